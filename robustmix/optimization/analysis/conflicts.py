"""When no blend will do: which rules conflict, and what comes closest."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice

from robustmix.arrays import Array
from robustmix.formatting import exact
from robustmix.optimization.effort import Effort
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import ExpectedMiss, Goal, TotalMiss
from robustmix.optimization.limits import FEASIBILITY_TOLERANCE, Limit
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers.solve import any_point, searched
from robustmix.optimization.sure_limits import SureLimit
from robustmix.results.status import Status
from robustmix.study.region import Rule

# The subsets of rules grow exponentially in number, so the search for a smallest conflict is cut short.
_MOST_SUBSETS = 50_000
_MOST_SOLVES = 150
_SUBSET_SHARE = 0.3  # of the time that is left, so that one hard subset does not use it all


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


def conflict(problem: Problem, effort: Effort) -> Conflict:
    """A smallest set of an infeasible problem's rules and limits that is infeasible too.

    The deletion filter of Chinneck and Dravnieks (1991) drops each rule in turn if the rest still conflict,
    which leaves an irreducible infeasible set. A different set may be smaller, so those are tried by size.
    """
    subsets = _Subsets(problem, effort)
    # When the region alone is empty, that is the conflict to mend first.
    region = problem.space.region
    may_be_empty = not region.is_polytope or geometry(region) is None
    if problem.limits and may_be_empty and subsets.is_infeasible(range(len(region.rules))):
        subsets = _Subsets(replace(problem, limits=()), effort)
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
    if confidence := subsets.confidence_at_fault(kept):
        texts[f"confidence = {exact(confidence)}"] = None
    return Conflict(list(texts), is_smallest=subsets.all_decided and not was_cut_short)


def _deletions(rules: Sequence[Rule | Limit]) -> Iterator[Sequence[int]]:
    """What to try dropping, by number, in an order that leaves a short list if the time runs out.

    Each limit, count, product or step that goes makes the later proofs easier. The other rules may be many,
    and go by halves.
    """
    is_linear = [isinstance(rule, Rule) and rule.kind in ("bound", "optional", "linear") for rule in rules]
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
        self.rules: list[Rule | Limit] = [*problem.space.region.rules, *problem.limits]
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
        return self._has_no_point(self._problem_under(subset))

    def confidence_at_fault(self, subset: Sequence[int]) -> float | None:
        """That of an infeasible subset's limits, unless they conflict for the predicted means too."""
        problem = self._problem_under(subset)
        sure = [limit for limit in problem.limits if isinstance(limit, SureLimit)]
        limits = [limit.as_predicted() if isinstance(limit, SureLimit) else limit for limit in problem.limits]
        if not sure or self._has_no_point(replace(problem, limits=tuple(limits))):
            return None
        return sure[0].confidence

    def _has_no_point(self, problem: Problem) -> bool:
        solution = any_point(problem, self.effort.share(_SUBSET_SHARE))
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
