"""Run a job many times: here, on joblib's workers, or on a Dask cluster.

Each repeat gets a generator of its own, made from the seed and its number, and one thread for its linear
algebra. So the results depend on the seed alone, and not on who computes them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from robustmix.errors import InputError, RobustmixError
from robustmix.progress import Progress
from robustmix.values import whole_number

T = TypeVar("T")
# Takes one generator for each repeat of a batch, so that it can prepare once for all of them.
Job: TypeAlias = Callable[[list[np.random.Generator]], list[T]]

MAX_REPEATS = 1_000_000
_BATCH_SIZE = 50  # repeats that share one preparation of their job, and one report of progress
_ONE_A_CORE = -1  # joblib's count for that
_MOST_WORKERS = 256
_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60


@dataclass(frozen=True)
class _Batch(Generic[T]):
    """Some of a job's repeats, by their numbers."""

    job: Job[T]
    seed: tuple[int, ...]
    repeats: range

    def run(self) -> list[T]:
        with threadpool_limits(1):
            return self.job([np.random.default_rng([*self.seed, index]) for index in self.repeats])


@dataclass(frozen=True)
class Workers:
    """`count` processes on this machine (-1 for one a core), or the Dask cluster at `scheduler`."""

    count: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count != _ONE_A_CORE:
            whole_number("workers", self.count, 1, _MOST_WORKERS)

    def repeat(
        self, jobs: list[tuple[Job[T], tuple[int, ...]]], times: int, progress: Progress | None
    ) -> list[list[T]]:
        """Each job's results, in order. A job comes with its seed."""
        batches = [
            _Batch(job, seed, range(first, min(first + _BATCH_SIZE, times)))
            for job, seed in jobs
            for first in range(0, times, _BATCH_SIZE)
        ]
        results: list[T] = []
        for batch_results in self._run(batches):
            results += batch_results
            if progress:
                progress(len(results), len(jobs) * times)
        return [results[first : first + times] for first in range(0, len(results), times)]

    def _run(self, batches: list[_Batch[T]]) -> Iterator[list[T]]:
        if self.scheduler is not None:
            return self._on_dask(batches)
        from joblib import Parallel, delayed

        parallel = Parallel(self.count, return_as="generator", batch_size=1)
        return parallel(delayed(batch.run)() for batch in batches)

    def _on_dask(self, batches: list[_Batch[T]]) -> Iterator[list[T]]:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                'a scheduler needs Dask. In the project\'s folder, run: pip install ".[dask]"'
            ) from None
        try:
            client = Client(self.scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError):
            raise InputError(
                f"scheduler: no Dask scheduler answers at '{self.scheduler}'. Check the address, which looks "
                "like tcp://HOST:8786, and that the cluster is running."
            ) from None
        with client:
            try:
                client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
            except TimeoutError:
                raise RobustmixError(
                    f"the Dask cluster at '{self.scheduler}' has no workers. Start some."
                ) from None
            # All are submitted before any is awaited, so that they run side by side.
            futures = [client.submit(batch.run, pure=False) for batch in batches]
            for future in futures:
                yield future.result()
