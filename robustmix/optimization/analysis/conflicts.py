"""When no blend will do: which rules conflict, what can be reached, and what comes closest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice
from typing import Any

from robustmix.arrays import Array
from robustmix.optimization.formulation import Question
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import Extreme, Goal, TotalMiss
from robustmix.optimization.problem import FEASIBILITY_TOLERANCE, Point, Problem
from robustmix.optimization.quantities import Limit, typical_range
from robustmix.optimization.solvers.solve import Effort, Solution, certified, searched, solve
from robustmix.results.recipes import AttainableRange
from robustmix.results.status import Status
from robustmix.study.region import TOLERANCE, Rule

_MOST_SUBSETS = 50_000
_MOST_SOLVES = 150


@dataclass(frozen=True)
class Conflict:
    """Rules that no blend meets together. If `is_smallest`, no fewer rules conflict."""

    rules: list[str]
    is_smallest: bool


def nearest(problem: Problem, effort: Effort) -> Point | None:
    """The point of the region that misses the limits by least."""
    if not problem.limits:
        return None
    return solve(replace(problem, goal=TotalMiss(problem.limits), limits=()), effort).best


def attainable(
    question: Question, problem: Problem, effort: Effort, memo: dict[Any, Solution]
) -> list[AttainableRange]:
    """The range of each limited quantity: within the other limits if they leave any blend, or else without.

    `memo` keeps what a sweep need not solve again.
    """
    if geometry(problem.space.region) is None:
        return []

    def extreme(goal: Extreme, limits: tuple[Limit, ...]) -> Solution:
        key = (question.model, problem.space, problem.prices, goal, limits)
        if key not in memo:
            memo[key] = solve(replace(problem, goal=goal, limits=limits), effort)
        return memo[key]

    sample, rows = problem.quantities(problem.space.sample()), []
    for measure, index in dict.fromkeys((limit.measure, limit.response) for limit in problem.limits):
        others = tuple(
            limit for limit in problem.limits if (limit.measure, limit.response) != (measure, index)
        )
        lowest, highest = (
            Extreme(measure, index, sign, typical_range(sample.get(measure, index))) for sign in (1.0, -1.0)
        )
        kept = others if others and extreme(lowest, others).best else ()
        # Only the low end of a cost or an SD can be in the way.
        ends = [
            (goal, extreme(goal, kept)) for goal in ((lowest, highest) if measure == "mean" else (lowest,))
        ]
        values = [goal.reported(end.best.value) for goal, end in ends if end.best]
        if len(values) == len(ends):
            rows.append(
                AttainableRange(
                    response=None if measure == "cost" else list(question.study.response)[index],
                    quantity="sd" if measure == "variance" else measure,
                    low=math.sqrt(values[0]) if measure == "variance" else values[0],
                    high=values[1] if measure == "mean" else None,
                    within_other_limits=kept == others,
                    proven=all(end.status == Status.OPTIMAL for _, end in ends),
                )
            )
    return rows


def conflict(problem: Problem, effort: Effort) -> Conflict:
    """A smallest set of an infeasible problem's rules and limits that is infeasible too."""
    oracle = _Oracle(problem, effort)
    everything = range(len(oracle.rules))
    kept = list(everything)
    for index in everything:
        fewer = [other for other in kept if other != index]
        if oracle.is_infeasible(fewer):
            kept = fewer
    # No rule can leave that set now, but a different set may still be smaller.
    smaller = chain.from_iterable(combinations(everything, size) for size in range(1, len(kept)))
    for subset in islice(smaller, _MOST_SUBSETS):
        if oracle.is_infeasible(subset):
            kept = list(subset)
            break
    else:
        oracle.is_sure &= next(smaller, None) is None
    return Conflict(list(dict.fromkeys(oracle.rules[index].text for index in kept)), oracle.is_sure)


class _Oracle:
    """Decides whether a subset of the rules is infeasible.

    Each feasible point found vouches for many subsets.
    """

    def __init__(self, problem: Problem, effort: Effort) -> None:
        self.problem, self.effort = replace(problem, goal=Goal()), effort
        # When the region alone is empty, that is the conflict to mend first.
        limits = problem.limits if geometry(problem.space.region) else ()
        self.rules: list[Rule | Limit] = [*problem.space.region.rules, *limits]
        self.met: list[set[int]] = []
        self.solves, self.is_sure = 0, True

    def is_infeasible(self, subset: Sequence[int]) -> bool:
        if any(met.issuperset(subset) for met in self.met):
            return False
        self.solves += 1
        if self.solves > _MOST_SOLVES:
            self.is_sure = False
            return False
        chosen, space = [self.rules[index] for index in subset], self.problem.space
        region = replace(space.region, rules=tuple(rule for rule in chosen if isinstance(rule, Rule)))
        limits = tuple(rule for rule in chosen if isinstance(rule, Limit))
        problem = replace(self.problem, space=replace(space, region=region), limits=limits)
        solution = searched(problem, replace(self.effort, starts=3))
        if solution.best is None:
            solution = certified(problem, solution, self.effort)
        self.met += [self._met_by(point.at) for point in solution.points]
        self.is_sure &= solution.status != Status.UNKNOWN
        return solution.status == Status.INFEASIBLE

    def _met_by(self, point: Array) -> set[int]:
        quantities, blend = (
            self.problem.quantities(point[None]),
            point[None, : self.problem.space.region.size],
        )
        return {
            index
            for index, rule in enumerate(self.rules)
            if (
                rule.excess(blend)[0] <= TOLERANCE
                if isinstance(rule, Rule)
                else rule.excess(quantities)[0] <= FEASIBILITY_TOLERANCE
            )
        }
