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
_BATCH = 50
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class _Batch(Generic[T]):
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
        if self.count != -1:
            whole_number("workers", self.count, 1, 256)

    def repeat(
        self, jobs: list[tuple[Job[T], tuple[int, ...]]], times: int, progress: Progress | None
    ) -> list[list[T]]:
        """Each job's results, in order. A job comes with its seed."""
        tasks = [
            _Batch(job, seed, range(first, min(first + _BATCH, times)))
            for job, seed in jobs
            for first in range(0, times, _BATCH)
        ]
        flat: list[T] = []
        for batch in self._run(tasks):
            flat += batch
            if progress:
                progress(len(flat), len(jobs) * times)
        return [flat[first : first + times] for first in range(0, len(flat), times)]

    def _run(self, tasks: list[_Batch[T]]) -> Iterator[list[T]]:
        if self.scheduler is not None:
            return self._on_dask(tasks)
        from joblib import Parallel, delayed

        return Parallel(self.count, return_as="generator", batch_size=1)(
            delayed(task.run)() for task in tasks
        )

    def _on_dask(self, tasks: list[_Batch[T]]) -> Iterator[list[T]]:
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
                client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
            except TimeoutError:
                raise RobustmixError(
                    f"the Dask cluster at '{self.scheduler}' has no workers. Start some."
                ) from None
            for future in [client.submit(task.run, pure=False) for task in tasks]:
                yield future.result()
