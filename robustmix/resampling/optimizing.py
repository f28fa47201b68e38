"""`optimize` as users call it: the recommendation, then its bootstrap if they ask for one."""

from collections.abc import Mapping

from robustmix.files import PathLike
from robustmix.model.fitting import as_model
from robustmix.model.model import Model
from robustmix.optimization.analysis.answer import best_blend
from robustmix.optimization.overrides import overridden
from robustmix.optimization.recommendation import Recommendation
from robustmix.progress import Progress
from robustmix.resampling.bootstrap import bootstrapped, checked_resamples
from robustmix.resampling.workers import Workers
from robustmix.study.study import Study
from robustmix.values import whole_number


def optimize(
    model: Model | Study | PathLike,
    target: float | Mapping[str, float] | None = None,
    *,
    objective: str | None = None,
    certify: bool = True,
    time_limit: float | None = None,
    bootstrap: int | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Recommendation:
    """The best blend for the study's objective: by default, the least variance at the target mean.

    `target` (a number, or one for each of some responses), `objective` and `time_limit` replace the
    study's. `certify=False` skips the proof, so the status is `feasible` or `unknown`. `bootstrap=N` adds
    90% intervals from N resamples, run on `workers` processes or on the Dask cluster at `scheduler`.
    """
    model, seed, pool = as_model(model), whole_number("seed", seed), Workers(workers, scheduler)
    resamples = checked_resamples(model, bootstrap) if bootstrap else 0
    result = best_blend(
        model, overridden(model.study, target, objective, time_limit), certify=certify, seed=seed
    )
    return bootstrapped(model, result, resamples, seed, pool, progress) if resamples else result
