"""The recipe that can be weighed: the best blend in whole dosing steps.

Such a blend almost never hits a target T exactly. Unless the study gives a `tolerance`, E(Y) = T becomes
|E(Y) − T| <= m, and the recipe is the best of those within that allowed miss. At first

    m = min(SD/10, (maxᵢ gᵢ − minᵢ gᵢ)/(2S))

where S steps make the total and gᵢ = ∂E(Y)/∂xᵢ, at the optimum without steps. The second term is half of what
moving one step can change the mean, so that fine steps keep close to the target. Then:

- m narrows if the best recipe misses by more than a tenth of its own SD;
- m widens to the nearest recipe's miss if no recipe is within it.

The variance objective becomes Var(Y) + (E(Y) − T)², so that a miss is not free.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import exact
from robustmix.optimization.effort import Effort
from robustmix.optimization.gauges import Axis
from robustmix.optimization.goals import Goal, TotalMiss, Variance
from robustmix.optimization.limits import Limit, NearTarget
from robustmix.optimization.problem import NEGLIGIBLE, Point, Problem
from robustmix.optimization.solvers.slsqp import COMPLEX_STEP
from robustmix.optimization.solvers.solve import Solution, certified, searched, solve
from robustmix.results.status import Status
from robustmix.results.wording.reasons import Obstacle

MISS_IN_SDS = 0.1  # a miss of this size adds 1% to the expected squared loss
_LEAST_HALF_STEP = 1e-6  # of the target's scale, for a mean that no step changes
_HAIR_WIDER = 1 + 1e-9  # so that rounding cannot shut out the blend that set an allowed miss
_NARROWER = 0.99  # than the tenth that a recipe has broken, so that the next one has room for a lower SD
_NEARER = 0.999  # a recipe counts as nearer if its miss is below this share of another's
_NEARNESS_SHARE = 0.6  # of the time that is left, for proving that no recipe is nearer
_MOST_ROUNDS = 40
_MOST_WARM_STARTS = 6
_FRESH_STARTS = 3  # of a search that follows a full one


def unstepped(problem: Problem) -> Problem:
    """The problem without its dosing steps."""
    return problem.with_region(problem.space.region.without("step"))


@dataclass(frozen=True)
class ExactTargets:
    """A problem's targets that have no tolerance. An array of misses has an entry for each."""

    problem: Problem

    @cached_property
    def limits(self) -> list[Limit]:
        return [limit for limit in self.problem.limits if limit.is_target and limit.is_equality]

    def misses(self, point: Point) -> Array:
        means = self.problem.quantities(point.at[None]).means
        return np.array([abs(means[target.response][0] - target.low) for target in self.limits])

    def tenths(self, point: Point) -> Array:
        """A tenth of each response's SD at a point."""
        variances = self.problem.quantities(point.at[None]).variances
        return MISS_IN_SDS * np.sqrt([variances[target.response][0] for target in self.limits])

    def half_steps(self, point: Point) -> Array:
        """Half the largest change in each mean from moving one step between two components in use."""
        space = self.problem.space
        assert space.region.steps is not None
        least = [_LEAST_HALF_STEP * target.scale * target.axis.stretch(target.low) for target in self.limits]
        lower, upper = space.bounds
        free = np.flatnonzero((upper - lower)[: space.region.size] > NEGLIGIBLE)
        if not len(free):
            return np.array(least)
        used = free[point.at[free] > 0]
        movable = used if len(used) > 1 else free
        means = self.problem.quantities(point.at + 1j * COMPLEX_STEP * np.eye(len(lower))[movable]).means
        changes = [np.ptp(means[target.response].imag) / COMPLEX_STEP for target in self.limits]
        return np.maximum(np.array(changes) / space.region.steps / 2, least)

    def allowing(self, misses: Array) -> Problem:
        """The problem in which each target may be missed by so much."""
        goal = self.problem.goal
        widened = {}
        for target, miss in zip(self.limits, misses.tolist(), strict=True):
            if isinstance(goal, Variance) and (goal.response, goal.target) == (target.response, None):
                goal = replace(goal, target=target.low)
            text = f"{target.text} ± {exact(float(f'{miss:.3g}'))}"
            widened[target] = replace(target, text=text, low=target.low - miss, high=target.high + miss)
        limits = tuple(widened.get(limit, limit) for limit in self.problem.limits)
        return replace(self.problem, goal=goal, limits=limits)

    def are_within(self, point: Point, misses: Array) -> bool:
        """Whether a point misses by no more, to the tolerance of any limit."""
        return self.allowing(misses).point(point.at).feasible

    def dropped(self) -> Problem:
        """The problem of finding any recipe that meets the other limits."""
        others = tuple(limit for limit in self.problem.limits if limit not in self.limits)
        return replace(self.problem, goal=Goal(), limits=others)

    def within_own_tenths(self) -> Problem:
        """The problem of finding any recipe that misses each target by a tenth of its own SD at most."""
        others = self.dropped()
        return replace(others, limits=others.limits + tuple(map(_within_own_tenth, self.limits)))

    def approached(self, rules: Problem, wanted: Array, near: Point) -> Problem:
        """The problem of coming as close to `wanted` misses as `rules` let, in SDs at the point `near`."""
        bands = []
        units = np.maximum(self.tenths(near), self.half_steps(near) * _LEAST_HALF_STEP) / MISS_IN_SDS
        for target, miss, unit in zip(self.limits, wanted.tolist(), units.tolist(), strict=True):
            low = target.low - miss
            high = target.high + miss
            bands.append(replace(target, low=low, high=high, axis=Axis.LINEAR, scale=unit))
        return replace(rules, goal=TotalMiss(tuple(bands)))


def _within_own_tenth(target: Limit) -> NearTarget:
    lowest, highest = target.axis.domain
    is_logarithmic = target.axis is not Axis.LINEAR and target.low > lowest
    # On the logarithmic axis in place of the logit, the scale keeps its size in the mean's own units.
    is_inside = lowest < target.low < highest
    natural_scale = target.scale * target.axis.stretch(target.low) if is_inside else 1.0
    return NearTarget(
        text=target.text,
        measure="mean",
        response=target.response,
        low=target.low,
        high=target.high,
        axis=Axis.LOG if is_logarithmic else Axis.LINEAR,
        scale=natural_scale / target.low if is_logarithmic else natural_scale,
        is_target=True,
        sds=MISS_IN_SDS,
    )


@dataclass(frozen=True)
class InSteps:
    """The solution in whole steps.

    Attributes
    ----------
    targets
        Those that had no tolerance.
    allowed
        The miss that each was allowed.
    least
        The nearest recipe's misses, if they set what is allowed, and otherwise zeros.
    solution
        That of `problem`.
    """

    targets: ExactTargets
    allowed: Array
    least: Array
    solution: Solution

    @cached_property
    def problem(self) -> Problem:
        return self.targets.allowing(self.allowed)

    def admits(self, point: Point) -> bool:
        """Whether a point is within a tenth of its own SD, or as near as the nearest recipe."""
        return self.targets.are_within(point, np.maximum(self.targets.tenths(point), self.least))

    def narrowed_to(self, point: Point) -> "InSteps":
        """No more allowed than a tenth of this point's SD, or its own miss. It stays the best of fewer."""
        needed = np.maximum(self.targets.tenths(point), self.targets.misses(point) * _HAIR_WIDER)
        allowed = np.minimum(self.allowed, needed)
        problem = self.targets.allowing(allowed)
        points = [each for each in self.solution.points if problem.point(each.at).feasible]
        return replace(self, allowed=allowed, solution=replace(self.solution, points=points or [point]))


def in_steps(targets: ExactTargets, start: Point, effort: Effort, warm: Sequence[Array] = ()) -> InSteps:
    """The best recipe in whole steps. It has no point only if none was found that meets the other limits.

    `start` is the optimum without steps, or else a recipe in whole steps that is near the targets.
    """
    allowed = np.minimum(targets.half_steps(start), targets.tenths(start))
    found = searched(targets.allowing(allowed), effort, [start.at, *warm])
    state = InSteps(targets, allowed, np.zeros(len(allowed)), found)
    if not targets.limits:
        return replace(state, solution=certified(state.problem, found, effort))

    # Each round mends one thing. The search comes before any proof, so that the time limit leaves a recipe.
    known = [start, *(targets.problem.point(at) for at in warm)]
    nearness = _Nearness()
    is_certified = False
    last_found = start
    for _ in range(_MOST_ROUNDS):
        best = state.solution.best
        nearer = None
        if best is None:
            nearest = _nearest(targets, state.allowed, known, effort)
            if nearest.best is None:
                return replace(state, solution=nearest)
            nearer = nearest.best
        elif state.admits(best):
            nearer = nearness.recipe_nearer_than(best, targets, effort)
            if nearer is None and is_certified:
                return replace(state, solution=nearness.qualified(state.solution))
            if nearer is None:
                state = replace(state, solution=certified(state.problem, state.solution, effort))
                is_certified = True
                continue
        last_found = nearer or state.solution.points[0]
        known = [*([nearer] if nearer else []), *known[:1], *state.solution.points]
        state = _with_new_margins(state, nearer, known, effort)
        is_certified = False
    return _as_it_stands(state, last_found)


def _nearest(targets: ExactTargets, wanted: Array, known: Sequence[Point], effort: Effort) -> Solution:
    """The recipe that the search brings nearest to the targets, or the proof that there is none at all."""
    others = targets.dropped()
    approach = targets.approached(others, wanted, known[0])
    nearest = searched(approach, effort, [point.at for point in known[:_MOST_WARM_STARTS]])
    if nearest.best:
        return nearest
    any_recipe = certified(others, nearest, effort)
    if any_recipe.best is None:
        return any_recipe
    return searched(approach, replace(effort, starts=0), [any_recipe.best.at])


def _with_new_margins(
    state: InSteps, nearer: Point | None, known: Sequence[Point], effort: Effort
) -> InSteps:
    """Search again, within a tenth of the best recipe's SD, or as far as the nearest recipe needs."""
    targets = state.targets
    least = state.least if nearer is None else targets.misses(nearer) * _HAIR_WIDER
    allowed = state.allowed
    if state.solution.best:
        allowed = np.minimum(allowed, _NARROWER * targets.tenths(state.solution.best))
    allowed = np.maximum(allowed, least)
    warm = [point.at for point in known[:_MOST_WARM_STARTS]]
    solution = searched(targets.allowing(allowed), replace(effort, starts=_FRESH_STARTS), warm)
    return InSteps(targets, allowed, least, solution)


def _as_it_stands(state: InSteps, recipe: Point) -> InSteps:
    """A recipe with its own misses allowed, and unproven, where the rounds have not settled."""
    misses = state.targets.misses(recipe) * _HAIR_WIDER
    point = state.targets.allowing(misses).point(recipe.at)
    return InSteps(
        state.targets, misses, misses, Solution(Status.FEASIBLE, [point], obstacle=Obstacle.TOLERANCES)
    )


@dataclass
class _Nearness:
    """The search for a recipe nearer than one that misses by over a tenth of its SD.

    Attributes
    ----------
    empty_within
        The misses within which the last search found no recipe.
    outcome
        That search's solution, which says whether that is proven.
    """

    empty_within: Array | None = None
    outcome: Solution | None = None

    def recipe_nearer_than(self, best: Point, targets: ExactTargets, effort: Effort) -> Point | None:
        tenths = targets.tenths(best)
        if targets.are_within(best, tenths):
            self.empty_within = self.outcome = None
            return None
        misses = np.maximum(tenths, _NEARER * targets.misses(best))
        if self.empty_within is not None and (misses <= self.empty_within).all():
            return None
        nearer = replace(targets.allowing(misses), goal=Goal())
        outcome = solve(nearer, replace(effort.share(_NEARNESS_SHARE), starts=0), [best.at])
        # A miss within the limits' tolerance of the best one's is no nearer.
        if outcome.best is None or targets.are_within(best, misses):
            self.empty_within = misses
            self.outcome = outcome
            return None
        approach = targets.approached(nearer, tenths, best)
        return searched(approach, replace(effort, starts=0), [outcome.best.at]).best or outcome.best

    def qualified(self, solution: Solution) -> Solution:
        """The solution, which is not optimal if its allowed misses may be wider than they need be."""
        outcome = self.outcome
        if outcome is None or outcome.is_proven or solution.status != Status.OPTIMAL:
            return solution
        return replace(
            solution, status=Status.FEASIBLE, obstacle=outcome.obstacle, solver_message=outcome.solver_message
        )
