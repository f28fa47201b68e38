"""When no blend will do: which rules conflict, what can be reached, and what comes closest."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice
from typing import Any, TypeAlias

from robustmix.arrays import Array
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question, least_mean
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import ExpectedMiss, Extreme, Goal, TotalMiss, Variance
from robustmix.optimization.limits import FEASIBILITY_TOLERANCE, Limit
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.quantities import Measure
from robustmix.optimization.solvers.solve import Solution, certified, searched, solve
from robustmix.results.recipes import AttainableRange
from robustmix.results.status import Status
from robustmix.study.region import Rule

# The subsets of rules grow exponentially in number, so the search for a smallest conflict is cut short.
_MOST_SUBSETS = 50_000
_MOST_SOLVES = 150
_STARTS = 3  # few, since any feasible point will do, and the proof looks for one that the search misses
_SUBSET_SHARE = 0.3  # of the time that is left, so that one hard subset does not use it all

Memo: TypeAlias = dict[Any, Solution]  # the extremes that a sweep need not solve again


@dataclass(frozen=True)
class Conflict:
    """Rules that no blend meets together. If `is_smallest`, no fewer rules conflict."""

    rules: list[str]
    is_smallest: bool


def nearest(problem: Problem, effort: Effort, warm: Sequence[Array] = ()) -> Point | None:
    """The point of the region that misses the limits by least, as far as the search finds.

    Where the study charges for a mean's error, so is a miss of that mean. The furthest that a mean seems to
    reach is otherwise just where the model knows least.
    """
    if not problem.limits:
        return None
    effort = replace(effort, certify=False)
    least_miss = replace(problem, goal=TotalMiss(problem.limits), limits=())
    closest = searched(least_miss, effort.share(0.5) if any(problem.errors) else effort, warm).best
    if closest is None:
        return None
    quantities = problem.quantities(closest.at[None])
    met = tuple(limit for limit in problem.limits if limit.excess(quantities)[0] <= FEASIBILITY_TOLERANCE)
    missed = tuple(limit for limit in problem.limits if limit not in met)
    expected_miss = replace(problem, goal=ExpectedMiss(missed), limits=met)
    if not expected_miss.charges:
        return closest
    return searched(expected_miss, effort, [closest.at]).best or closest


def attainable(
    question: Question, problem: Problem, effort: Effort, memo: Memo
) -> tuple[list[AttainableRange], bool]:
    """The range of each limited quantity, and whether there was time for them all."""
    if geometry(problem.space.region) is None:
        return [], True
    limited = list(dict.fromkeys((limit.measure, limit.response) for limit in problem.limits))
    ranges = []
    is_complete = True
    for done, (measure, response) in enumerate(limited):
        share = effort.share(1 / (len(limited) - done))
        found = None
        if not share.deadline.has_passed:
            found = range_of(question, problem, measure, response, share, memo)
        if found:
            ranges.append(found)
        if share.deadline.has_passed and not (found and found.proven):
            is_complete = False
    return ranges, is_complete


def range_of(
    question: Question, problem: Problem, measure: Measure, response: int, effort: Effort, memo: Memo
) -> AttainableRange | None:
    """One quantity's range: within the other limits if they leave any blend, or else without them."""

    def extreme(goal: Goal, limits: tuple[Limit, ...], share: float) -> Solution:
        key = (question.model, problem.space, problem.prices, goal, limits)
        if key not in memo:
            memo[key] = solve(replace(problem, goal=goal, limits=limits), effort.share(share))
        return memo[key]

    # Only the low end of a cost or an SD can be in the way.
    signs = (1.0, -1.0) if measure == "mean" else (1.0,)
    goals: list[Goal] = [Variance(response)]
    name = list(question.study.response)[response]
    if measure != "variance":
        least = least_mean(question.model, name) if measure == "mean" else -math.inf
        gauge = problem.gauge(measure, response)
        goals = [Extreme(measure, response, sign, gauge, least=least) for sign in signs]
    others = tuple(
        limit for limit in problem.limits if (limit.measure, limit.response) != (measure, response)
    )
    kept = others if others and extreme(goals[0], others, 1 / (len(goals) + 1)).best else ()
    solutions = [extreme(goal, kept, 1 / (len(goals) - done)) for done, goal in enumerate(goals)]
    ends = []
    for goal, solution in zip(goals, solutions, strict=True):
        if solution.best is None:
            return None
        ends.append(goal.reported(solution.best.value))
    return AttainableRange(
        response=None if measure == "cost" else name,
        quantity="sd" if measure == "variance" else measure,
        low=math.sqrt(ends[0]) if measure == "variance" else ends[0],
        high=ends[1] if measure == "mean" else None,
        within_other_limits=kept == others,
        proven=all(solution.status == Status.OPTIMAL for solution in solutions),
    )


def conflict(problem: Problem, effort: Effort) -> Conflict:
    """A smallest set of an infeasible problem's rules and limits that is infeasible too.

    The deletion filter of Chinneck and Dravnieks (1991) drops each rule in turn if the rest still conflict,
    which leaves an irreducible infeasible set. A different set may be smaller, so those are tried by size.
    """
    subsets = _Subsets(problem, effort)
    numbers = range(len(subsets.rules))
    kept = list(numbers)
    for dropped in _deletions(subsets.rules):
        rest = [number for number in kept if number not in dropped]
        if len(rest) < len(kept) and subsets.is_infeasible(rest):
            kept = rest

    smaller = chain.from_iterable(combinations(numbers, size) for size in range(1, len(kept)))
    was_cut_short = False
    for subset in islice(smaller, _MOST_SUBSETS):
        if effort.deadline.has_passed:
            was_cut_short = True
            break
        if subsets.is_infeasible(subset):
            kept = list(subset)
            break
    else:
        was_cut_short = next(smaller, None) is not None
    texts = dict.fromkeys(subsets.rules[number].text for number in kept)
    return Conflict(list(texts), is_smallest=subsets.all_decided and not was_cut_short)


def _deletions(rules: Sequence[Rule | Limit]) -> Iterator[Sequence[int]]:
    """What to try dropping, by number, in an order that leaves a short list if the time runs out.

    Each limit, count or step that goes makes the later proofs easier. The many linear rules go by halves.
    """
    is_linear = [isinstance(rule, Rule) and rule.kind in ("bound", "linear") for rule in rules]
    yield from ([number] for number in range(len(rules)) if not is_linear[number])
    groups = deque([[number for number in range(len(rules)) if is_linear[number]]])
    while groups:
        group = groups.popleft()
        yield group
        if len(group) > 1:
            half = len(group) // 2
            groups += [group[:half], group[half:]]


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
        if self.solves > _MOST_SOLVES or self.effort.deadline.has_passed:
            self.all_decided = False
            return False
        problem = self._problem_under(subset)
        effort = replace(self.effort.share(_SUBSET_SHARE), starts=_STARTS)
        solution = searched(problem, effort)
        if solution.best is None:
            solution = certified(problem, solution, effort)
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

        def is_met(rule: Rule | Limit) -> bool:
            if isinstance(rule, Rule):
                return self.problem.space.meets(rule, point)
            return rule.excess(quantities)[0] <= FEASIBILITY_TOLERANCE

        return {number for number, rule in enumerate(self.rules) if is_met(rule)}
