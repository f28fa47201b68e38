"""Run a job many times: here, with spare cores joining in, on joblib's workers, or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

from robustmix.model.model import Model
from robustmix.progress import Progress
from robustmix.resampling import dask_cluster, early_refits, joblib_pool, sharing
from robustmix.resampling.repeats import Job, Repeats, T
from robustmix.resampling.spare_cores import SpareCores
from robustmix.values import whole_number

MAX_REPEATS = 1_000_000
_ONE_A_CORE = -1  # joblib's count for that
_MOST_WORKERS = 256
# A bootstrap of this many takes seconds on a usual study. A smaller one is timed before any worker starts.
_RESAMPLES_TO_WARM_UP_FOR = 200
_WARMED_UP = 2  # workers; more follow if the resamples prove slow


@dataclass(frozen=True)
class Workers:
    """Who computes the repeats. That never changes the results.

    Attributes
    ----------
    count
        The processes on this machine, or -1 for one a core. With None, this process does the work, and
        workers on spare cores join it if the job is long enough to repay their start.
    scheduler
        The address of a Dask cluster to use in their place.
    """

    count: int | None = 1
    scheduler: str | None = None
    _spare_cores: SpareCores = field(default_factory=SpareCores, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.count is not None and self.count != _ONE_A_CORE:
            whole_number("workers", self.count, 1, _MOST_WORKERS)

    @contextmanager
    def warming_up(self, resamples: int) -> Iterator[None]:
        """Have workers load their libraries during the work before a bootstrap. None outlives the block."""
        with closing(self._spare_cores):
            if self.count is None and self.scheduler is None and resamples >= _RESAMPLES_TO_WARM_UP_FOR:
                self._spare_cores.grow_to(_WARMED_UP)
            yield

    def begin_refits(self, model: Model) -> None:
        """Have any workers that are warming up make the refits for the model's evidence."""
        early_refits.start(model, self._spare_cores.workers)

    def repeat(
        self,
        jobs: list[tuple[Job[T], tuple[int, ...]]],
        times: int,
        progress: Progress | None,
        meanwhile: Callable[[], object] | None = None,
    ) -> list[list[T]]:
        """Each job's results, in order. A job comes with its seed.

        `meanwhile` is other work that the caller will need. It is done here while spare cores get on with the
        repeats, if any do. Otherwise it is not called.

        Raises
        ------
        RobustmixError
            If workers that were asked for, by their count or their scheduler, cannot finish.
        """
        repeats = Repeats(jobs, times)
        results: list[T] = []
        # Closing ends the workers at once, even if `progress` raises and its traceback is kept.
        with closing(self._run(repeats)) as batches:
            for batch_results in batches:
                results += batch_results
                if progress:
                    progress(len(results), len(repeats))
                if meanwhile and self._spare_cores.workers:
                    meanwhile()
                    meanwhile = None
        return [results[first : first + times] for first in range(0, len(results), times)]

    def _run(self, repeats: Repeats[T]) -> Generator[list[T], None, None]:
        """The results of each batch, in order."""
        if self.scheduler is not None:
            return dask_cluster.run(repeats, self.scheduler)
        if self.count is None:
            return sharing.run(repeats, self._spare_cores)
        if self.count != 1 and joblib_pool.can_start():
            return joblib_pool.run(repeats, self.count)
        return sharing.run(repeats, None)
