"""A recommendation from start to end: the search, the proof, the bootstrap and the evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from robustmix.model.model import Model
from robustmix.optimization.analysis.answer import best_blend, unchecked_best_blend, with_evidence
from robustmix.optimization.recommendation import Recommendation
from robustmix.progress import Activity, Progress
from robustmix.resampling.bootstrap import bootstrapped, checked_resamples
from robustmix.resampling.workers import Workers
from robustmix.results.wording.reasons import Stage
from robustmix.study.study import Study


@dataclass(frozen=True)
class Procedure:
    """How a study is to be answered. `api.optimize` describes the attributes."""

    certify: bool
    bootstrap: int | None
    seed: int
    workers: Workers
    progress: Progress | None
    activity: Activity | None

    def recommend(self, model: Model, study: Study) -> Recommendation:
        """The answer. Without a bootstrap, the refits for its evidence count against the time limit."""
        if self.bootstrap:
            return self.recommend_with_all_refits(model, study)
        return best_blend(model, study, certify=self.certify, seed=self.seed, activity=self.activity)

    def recommend_with_all_refits(
        self, model: Model, study: Study, meanwhile: Callable[[Recommendation], object] | None = None
    ) -> Recommendation:
        """The answer, with the refits for its evidence outside the time limit.

        `meanwhile` is given the answer while other processes resample, if any do.
        """
        resamples = checked_resamples(model, self.bootstrap) if self.bootstrap else 0
        with self.workers.warming_up(resamples):
            self.workers.begin_refits(model)
            result = unchecked_best_blend(
                model, study, certify=self.certify, seed=self.seed, activity=self.activity
            )
            if resamples:
                self.announce(Stage.BOOTSTRAP)
                other_work = None if meanwhile is None else partial(meanwhile, result)
                result = bootstrapped(
                    model, result, resamples, self.seed, self.workers, self.progress, other_work
                )
        return with_evidence(result, model, model.evidence)

    def announce(self, stage: Stage) -> None:
        """Tell the caller that a stage begins."""
        if self.activity:
            self.activity(str(stage))
