"""The recommendations behind the report's slider."""

from dataclasses import dataclass, replace
from functools import cached_property

from robustmix.model.model import Model
from robustmix.optimization.analysis.attainable import range_of
from robustmix.optimization.analysis.sweep import sweep as run_sweep
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question, formulate
from robustmix.optimization.geometry import geometry
from robustmix.optimization.overrides import overridden, targeted_response
from robustmix.optimization.solvers.dosing_steps import unstepped
from robustmix.optimization.solvers.proof import foreseen_obstacle
from robustmix.optimization.whatifs import WhatIf
from robustmix.reporting.ticks import round_values
from robustmix.study.stated_rules import region_of
from robustmix.study.study import Study

_ROW_SECONDS = 3.0  # for each slider position, so that a hard problem does not stall the report
_LEAST_SECONDS = 5.0  # for all the positions, however short the time limit, so that each has a recipe
# Each slider position is a solve, so a problem that is discrete or has many components gets fewer. So does
# one without a proof: nothing would catch what a warm start misses, so each position is searched afresh.
_MOST_TARGETS_IF_QUICK = 40
_MOST_TARGETS_IF_SLOW = 16
_MOST_COMPONENTS_IF_QUICK = 6
_RANGE_SHARE = 0.2  # of the slider's time, for finding its ends
_CONSTANT_MEAN = 1e-7  # the relative range of a mean that leaves no targets to choose from


@dataclass(frozen=True)
class TargetSweep:
    """A study's answer at each of many targets. `has_recipe` is whether it has one at its own target."""

    model: Model
    study: Study
    has_recipe: bool
    seed: int
    certify: bool

    @property
    def objective(self) -> str:
        """The study's objective, unless that has no use for a target."""
        objective = self.study.optimize.objective
        return "variance" if objective in ("max_mean", "min_mean", "desirability") else objective

    @cached_property
    def response(self) -> str:
        """The response whose target the slider moves."""
        return targeted_response(overridden(self.study, None, self.objective, None))

    @cached_property
    def rows(self) -> WhatIf | None:
        """The recommendation at round targets across all that can be reached, the study's own among them."""
        time_limit = min(self.study.optimize.time_limit, _ROW_SECONDS)
        study = overridden(self.study, None, self.objective, time_limit)
        if geometry(region_of(self.study)) is None:
            return None
        # The slider as a whole has the time limit once more.
        deadline = Deadline.after(max(self.study.optimize.time_limit, _LEAST_SECONDS))
        targets = self._targets(study, deadline.share(_RANGE_SHARE))
        if targets is None:
            return None
        model = replace(self.model, study=study)
        rows = run_sweep(model, study, targets, certify=self.certify, seed=self.seed, deadline=deadline)
        return rows if any(row.blend for row in rows) else None

    def _targets(self, study: Study, deadline: Deadline) -> list[float] | None:
        """The slider's targets, or None if the mean has no range to choose from."""
        # The other responses' targets hold, as they do under these objectives at every position.
        objective = "variance" if self.objective in ("loss", "out_of_spec") else self.objective
        question = formulate(self.model, overridden(study, {self.response: 0.0}, objective, None))
        mean_range = self._attainable_means(question, deadline)
        if mean_range is None:
            return None
        low, high = mean_range
        response = study.response[self.response]
        if response.min is not None:
            low = max(low, response.min)
        if response.max is not None:
            high = min(high, response.max)
        if low >= high:
            return None

        is_quick = (
            not question.problem.space.is_discrete
            and len(study.mixture.components) <= _MOST_COMPONENTS_IF_QUICK
            and self.certify
            and foreseen_obstacle(question.problem) is None
        )
        targets = round_values(low, high, _MOST_TARGETS_IF_QUICK if is_quick else _MOST_TARGETS_IF_SLOW)
        if response.target is not None and (low <= response.target <= high or self.has_recipe):
            targets = sorted({*targets, response.target})
        return targets

    def _attainable_means(self, question: Question, deadline: Deadline) -> tuple[float, float] | None:
        """The lowest and highest mean of the swept response, or None if none was found or they coincide."""
        effort = Effort(certify=False, deadline=deadline, seed=self.seed)
        index = list(self.study.response).index(self.response)
        means = range_of(question, unstepped(question.problem), "mean", index, effort, {})
        if means is None or means.high is None or means.high - means.low <= _CONSTANT_MEAN * abs(means.high):
            return None
        return means.low, means.high
