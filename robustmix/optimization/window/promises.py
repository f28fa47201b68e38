"""What a window promises, as margins that are 0 or more wherever it is kept.

Each margin is a goal, so the worst recipe in a window is an optimum like any other, and is proven like one.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import exact, number
from robustmix.moments.functions import NUMPY, Operations
from robustmix.optimization.aims import EXTREME_MEANS, holds_target, main_response
from robustmix.optimization.formulation import Question
from robustmix.optimization.goals import Goal, OutOfSpec, TotalMiss
from robustmix.optimization.limits import Limit
from robustmix.optimization.problem import Problem
from robustmix.optimization.quantities import Measure, Quantities
from robustmix.optimization.solvers.dosing_steps import MISS_IN_SDS
from robustmix.optimization.stated_limits import limit_on
from robustmix.study.rational import Affine, Form
from robustmix.study.region import Rule

NEARLY_BEST_SD = 1.05  # times the recipe's


@dataclass(frozen=True)
class SpecMargin(Goal):
    """Minimise log(allowed/P), where P is the sum of the responses' chances out of specification.

    By Bonferroni's inequality, a batch then meets them all with a chance of 1 − P or more, however the
    responses are correlated.
    """

    chances: tuple[OutOfSpec, ...]
    allowed: float

    seeks_doubt = True

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [measure for chance in self.chances for measure in chance.measures]

    @property
    def charged(self) -> list[int]:
        return [response for chance in self.chances for response in chance.charged]

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        total = sum(chance.value(operations, quantities, ()) for chance in self.chances)
        return operations.log(total * (1 / self.allowed)) * -1.0

    def chance_at(self, value: float) -> float:
        return self.allowed * math.exp(-value)


@dataclass(frozen=True)
class LimitMargin(Goal):
    """Minimise the margin that a limit has at one of its `ends`, by that end's number."""

    limit: Limit
    end: int

    seeks_doubt = True

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return self.limit.measures

    @property
    def charged(self) -> list[int]:
        return self.limit.charged

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        return self.limit.margins(operations, quantities)[self.end]


@dataclass(frozen=True)
class RuleMargin(Goal):
    """Minimise the margin that a linear or product rule has at an `end`. `inward` is 1 at its low end."""

    rule: Rule
    end: float
    inward: float

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        def sum_at(affine: Affine) -> Any:
            return affine.at(quantities.coordinates[: len(affine.weights)])

        form = self.rule.form or Form(Affine(self.rule.weights))
        return (form.value(sum_at) - self.end) * self.inward


@dataclass(frozen=True)
class _Needs(Goal):
    """Makes a problem give every quantity that some goals need."""

    goals: tuple[Goal, ...]

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [measure for goal in self.goals for measure in goal.measures]

    @property
    def charged(self) -> list[int]:
        return [response for goal in self.goals for response in goal.charged]


@dataclass(frozen=True, eq=False)
class Promise:
    """Margins that must all be kept. The first is the one by which a recipe is called the worst.

    Attributes
    ----------
    problem
        It has no limits, and gives every quantity that the margins need.
    limits
        Those that are promised.
    """

    problem: Problem
    goals: tuple[Goal, ...]
    limits: tuple[Limit, ...] = ()

    def margins(self, points: Array) -> Array:
        """A row for each goal and a column for each point. Where the moments do not exist, they are −∞."""
        quantities = self.problem.quantities(points)
        with np.errstate(all="ignore"):
            margins = np.array([goal.value(NUMPY, quantities, ()) for goal in self.goals])
        return np.where(np.isnan(margins), -np.inf, margins)


def in_specification(question: Question) -> Promise:
    """That batches meet every specification as often as the study asks, with each mean's error counted."""
    model = question.model
    study = question.study
    errors = tuple(model.mean_error(name) for name in study.response)
    chances = tuple(
        OutOfSpec(index, *response.limits, is_charged=errors[index] is not None)
        for index, response in enumerate(study.response.values())
        if response.spec is not None
    )
    goal = SpecMargin(chances, 1 - study.optimize.in_spec)
    return Promise(replace(question.problem, goal=goal, limits=(), errors=errors), (goal,))


def with_rules(promise: Promise, rules: Sequence[Rule], limits: Sequence[Limit]) -> Promise:
    """The promise, and that these inequalities hold too."""
    of_rules = [
        RuleMargin(rule, end, inward)
        for rule in rules
        for end, inward in ((rule.low, 1.0), (rule.high, -1.0))
        if math.isfinite(end)
    ]
    of_limits = [LimitMargin(limit, end) for limit in limits for end in range(len(limit.ends))]
    goals = (*promise.goals, *of_rules, *of_limits)
    return Promise(replace(promise.problem, goal=_Needs(goals)), goals, (*promise.limits, *limits))


def nearly_best(question: Question, at: Array) -> Promise:
    """That the main SD is nearly that at a coded recipe, and that each mean and SD keeps its limits."""
    study = question.study
    problem = question.problem
    name = main_response(study)
    index = list(study.response).index(name)
    most_sd = NEARLY_BEST_SD * math.sqrt(problem.quantities(at[None]).variances[index][0])
    text = f"{name} SD <= {number(most_sd)} ({NEARLY_BEST_SD - 1:.0%} above the recipe's)"
    stated = [
        limit
        for limit in problem.limits
        if limit.measure != "cost" and not limit.is_equality and limit.bare_text is None
    ]
    limits = (limit_on(problem, text, "variance", index, high=most_sd**2), *stated, *_on_means(question, at))
    goals = tuple(LimitMargin(limit, end) for limit in limits for end in range(len(limit.ends)))
    return Promise(replace(problem, goal=TotalMiss(limits), limits=()), goals, limits)


def _on_means(question: Question, at: Array) -> Iterator[Limit]:
    """A tolerance for each mean that matters and has none: a tenth of its SD, as in whole dosing steps."""
    study = question.study
    objective = study.optimize.objective
    quantities = question.problem.quantities(at[None])
    for index, (name, response) in enumerate(study.response.items()):
        is_main = name == main_response(study)
        wish: str | None = None
        if response.desirability and objective == "desirability":
            wish = response.desirability.goal
        if is_main and objective in EXTREME_MEANS:
            wish = objective.removesuffix("_mean")
        is_held = response.target is not None and holds_target(study, name)
        has_limit = response.min is not None or response.max is not None
        if (is_held and response.tolerance) or (
            response.target is None and not wish and (has_limit or not is_main)
        ):
            continue
        mean = float(quantities.means[index][0])
        tenth = MISS_IN_SDS * math.sqrt(quantities.variances[index][0])
        if wish in ("max", "min") and not is_held:
            end = mean - tenth if wish == "max" else mean + tenth
            text = f"{name} mean {'>=' if wish == 'max' else '<='} {number(end, 5)}"
            ends = {"low" if wish == "max" else "high": end}
        else:
            centre = mean if response.target is None else response.target
            miss = abs(mean - centre)
            tolerance = response.tolerance if (response.tolerance or 0) > miss else None
            half_width = tolerance or miss + tenth
            middle = number(centre, 5) if response.target is None else exact(centre)
            text = f"{name} mean = {middle} ± {number(half_width, 3)}"
            ends = {"low": centre - half_width, "high": centre + half_width}
        yield limit_on(question.problem, text, "mean", index, **ends)
