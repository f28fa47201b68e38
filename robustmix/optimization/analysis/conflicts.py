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
from robustmix.optimization.quantities import Limit, Measure, typical_range
from robustmix.optimization.solvers.solve import Effort, Solution, certified, searched, solve
from robustmix.results.recipes import AttainableRange
from robustmix.results.status import Status
from robustmix.study.region import TOLERANCE, Rule

# The subsets of rules grow exponentially in number, so the search for a smallest conflict is cut short.
_MOST_SUBSETS = 50_000
_MOST_SOLVES = 150
_STARTS = 3  # few, since any feasible point will do, and the proof looks for one that the search misses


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
    sample = problem.quantities(problem.space.sample())

    def extreme(goal: Extreme, limits: tuple[Limit, ...]) -> Solution:
        key = (question.model, problem.space, problem.prices, goal, limits)
        if key not in memo:
            memo[key] = solve(replace(problem, goal=goal, limits=limits), effort)
        return memo[key]

    def range_of(measure: Measure, response: int) -> AttainableRange | None:
        others = tuple(
            limit for limit in problem.limits if (limit.measure, limit.response) != (measure, response)
        )
        lowest = Extreme(measure, response, 1.0, typical_range(sample.get(measure, response)))
        kept = others if others and extreme(lowest, others).best else ()
        # Only the low end of a cost or an SD can be in the way.
        goals = [lowest, replace(lowest, sign=-1.0)] if measure == "mean" else [lowest]
        solutions = [extreme(goal, kept) for goal in goals]
        ends = []
        for goal, solution in zip(goals, solutions, strict=True):
            if solution.best is None:
                return None
            ends.append(goal.reported(solution.best.value))
        return AttainableRange(
            response=None if measure == "cost" else list(question.study.response)[response],
            quantity="sd" if measure == "variance" else measure,
            low=math.sqrt(ends[0]) if measure == "variance" else ends[0],
            high=ends[1] if measure == "mean" else None,
            within_other_limits=kept == others,
            proven=all(solution.status == Status.OPTIMAL for solution in solutions),
        )

    limited = dict.fromkeys((limit.measure, limit.response) for limit in problem.limits)
    ranges = [range_of(measure, response) for measure, response in limited]
    return [each for each in ranges if each is not None]


def conflict(problem: Problem, effort: Effort) -> Conflict:
    """A smallest set of an infeasible problem's rules and limits that is infeasible too.

    The deletion filter of Chinneck and Dravnieks (1991) drops each rule in turn if the rest still conflict,
    which leaves an irreducible infeasible set. A different set may be smaller, so those are tried by size.
    """
    subsets = _Subsets(problem, effort)
    numbers = range(len(subsets.rules))
    kept = list(numbers)
    for dropped in numbers:
        rest = [number for number in kept if number != dropped]
        if subsets.is_infeasible(rest):
            kept = rest

    smaller = chain.from_iterable(combinations(numbers, size) for size in range(1, len(kept)))
    was_cut_short = False
    for subset in islice(smaller, _MOST_SUBSETS):
        if subsets.is_infeasible(subset):
            kept = list(subset)
            break
    else:
        was_cut_short = next(smaller, None) is not None
    texts = dict.fromkeys(subsets.rules[number].text for number in kept)
    return Conflict(list(texts), is_smallest=subsets.all_decided and not was_cut_short)


class _Subsets:
    """Decides which subsets of a problem's rules are infeasible.

    Attributes
    ----------
    rules
        The rules and limits. A subset lists their numbers.
    satisfiable
        For each point found so far, the rules that it meets. Their subsets need no solve.
    solves
        How many subsets have needed one.
    all_decided
        Whether every answer so far is proven. An undecided subset is taken as feasible.
    """

    def __init__(self, problem: Problem, effort: Effort) -> None:
        self.problem = replace(problem, goal=Goal())
        self.effort = effort
        # When the region alone is empty, that is the conflict to mend first.
        limits = problem.limits if geometry(problem.space.region) else ()
        self.rules: list[Rule | Limit] = [*problem.space.region.rules, *limits]
        self.satisfiable: list[set[int]] = []
        self.solves = 0
        self.all_decided = True

    def is_infeasible(self, subset: Sequence[int]) -> bool:
        if any(met.issuperset(subset) for met in self.satisfiable):
            return False
        self.solves += 1
        if self.solves > _MOST_SOLVES:
            self.all_decided = False
            return False
        problem = self._problem_under(subset)
        solution = searched(problem, replace(self.effort, starts=_STARTS))
        if solution.best is None:
            solution = certified(problem, solution, self.effort)
        self.satisfiable += [self._met_at(point.at) for point in solution.points]
        if solution.status == Status.UNKNOWN:
            self.all_decided = False
        return solution.status == Status.INFEASIBLE

    def _problem_under(self, subset: Sequence[int]) -> Problem:
        chosen = [self.rules[number] for number in subset]
        rules = tuple(rule for rule in chosen if isinstance(rule, Rule))
        limits = tuple(rule for rule in chosen if isinstance(rule, Limit))
        region = replace(self.problem.space.region, rules=rules)
        return replace(self.problem.with_region(region), limits=limits)

    def _met_at(self, point: Array) -> set[int]:
        quantities = self.problem.quantities(point[None])
        blend = point[None, : self.problem.space.region.size]

        def is_met(rule: Rule | Limit) -> bool:
            if isinstance(rule, Rule):
                return rule.excess(blend)[0] <= TOLERANCE
            return rule.excess(quantities)[0] <= FEASIBILITY_TOLERANCE

        return {number for number, rule in enumerate(self.rules) if is_met(rule)}
