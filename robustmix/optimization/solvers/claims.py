"""Claims of optimality, written as a program whose feasible points would refute them.

A claim is that no feasible point has a value below a cutoff. Its program, in the lifted variables, is

    minimise s <= 0, subject to (goal(x) − cutoff)/unit <= s, the rules, the limits and the goal's margins.

The claim holds if that is infeasible. Otherwise cutoff + unit × (any lower bound on s) bounds the goal.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.optimization.gauges import Axis
from robustmix.optimization.goals import Goal
from robustmix.optimization.limits import Side
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.quantities import Quantities
from robustmix.optimization.solvers import charges, scaled
from robustmix.optimization.solvers.lifting import Lifted
from robustmix.optimization.solvers.program import Expression
from robustmix.optimization.solvers.scaled import Scaled, Value
from robustmix.optimization.solvers.unsupported import UnsupportedError, overflow_as_unsupported
from robustmix.results.wording.reasons import Obstacle

DEEPEST = 1e6  # s is kept above minus this, so a bound on s that reaches it says nothing
_MOST_SUMMANDS = 2000  # of Gauss sums, that are worth writing out
_TANGENTS = 250
_SCIP_ZERO = 1e-9
_FAR_ABOVE = 1e12
_REACH = math.log(1e6)
_OPERATIONS = scaled.operations(Expression.exp, Expression.log)


class Claim(NamedTuple):
    """That a problem has no point below `cutoff`, which is a hair under the value of `best`.

    With no `best`, it is that the problem has no feasible point at all. `closest` is then the point that
    came nearest, if there is one. With `anchors`, the charge for a mean's error is bounded from below, and
    is exact only at those points.
    """

    problem: Problem
    best: Point | None
    cutoff: float
    closest: Point | None = None
    anchors: tuple[Array, ...] = ()


def write_claims(claims: Sequence[Claim], lifted: Lifted, unit: float) -> None:
    """Add the program to `lifted`. The claims' problems may differ only in the ends of their limits.

    Raises
    ------
    UnsupportedError
        If SCIP cannot express the problem, or its magnitudes are beyond a float's.
    """
    problem, best, _, closest, _ = claims[len(claims) // 2]  # its point is the most typical of them all
    # The program's numbers are of order one at its centre, which is where the claim is hardest to prove.
    centre = best or closest or _least_violating(problem)
    if best is None:
        problem = replace(problem, goal=Goal())  # the goal has no part in this claim
        claims = [claims[0]._replace(problem=_within_reach(problem, centre))]
    with overflow_as_unsupported():
        quantities = _quantities(problem, centre.at, [at for claim in claims for at in claim.anchors], lifted)
        choice = _ClaimChoice(lifted, len(claims))
        _require_limits(claims, quantities, choice, lifted)
        objective = lifted.program.variable(0 if best is None else -DEEPEST, 0)
        if best is not None:
            value = _goal_value(problem, best, quantities, lifted)
            excess = scaled.in_units(value - choice.among([claim.cutoff for claim in claims]), unit)
            _require_at_most(lifted, excess, objective)
        lifted.program.objective = objective.step
        lifted.tie_products()


def _least_violating(problem: Problem) -> Point:
    """The point of the region's sample that comes nearest to the limits."""
    sample = problem.space.sample()
    _, violations = problem.with_region(problem.space.region.polytope).scores(sample)
    return problem.point(sample[violations.argmin()])


def _within_reach(problem: Problem, centre: Point) -> Problem:
    """The problem with no limit more than six decades from the centre's value.

    SCIP takes 1e-9 for zero and 1e20 for infinity, so it would call a limit that is further off infeasible
    without looking. If no point meets the eased limits, none meets the real ones.
    """
    quantities = problem.quantities(centre.at[None])
    limits = []
    for limit in problem.limits:
        value = float(quantities.get(limit.measure, limit.response)[0])
        limits.append(limit if limit.axis is Axis.LINEAR else limit.eased_to_within(_REACH, value))
    return replace(problem, limits=tuple(limits))


class _ClaimChoice:
    """Binary variables with which SCIP chooses the claim to refute.

    With b₁ >= b₂ >= …, a number that is v₀, v₁, … in the claims is v₀ + Σ (vₖ − vₖ₋₁)·bₖ. So bₖ is 1 from
    claim k on, and a branch on it splits the claims in two.
    """

    def __init__(self, lifted: Lifted, count: int) -> None:
        self._program = lifted.program
        self._binaries = [lifted.program.variable(0, 1, integer=True) for _ in range(count - 1)]
        for earlier, later in pairwise(self._binaries):
            lifted.require(0.0, earlier - later, np.inf)

    def among(self, values: list[float]) -> Value:
        """The chosen claim's value, given one for each claim."""
        span = max(values) - min(values) if self._binaries else 0.0
        if not span:
            return values[0]
        rises = [(later - earlier) / span for earlier, later in pairwise(values)]
        total = self._program.sum(rise * binary for rise, binary in zip(rises, self._binaries, strict=True))
        return Scaled(values[0], span, total)


def _quantities(problem: Problem, centre: Array, anchors: Sequence[Array], lifted: Lifted) -> Quantities:
    """The quantities in the lifted variables, with the point kept to where the moments exist."""
    row = _row_variables(problem, centre, lifted)

    def predictor_variance(response: int) -> Value:
        if anchors:
            others = [anchor for anchor in anchors if anchor is not centre]
            return charges.variance_from_below(problem.charges[response], [centre, *others], lifted)
        return charges.exact_variance(problem.charges[response], centre, lifted)

    quantities = problem.expressions(
        _OPERATIONS, lifted.coordinates(), row, predictor_variance, lifted.named, lifted.not_negative
    )
    for response, surface in enumerate(problem.surfaces):
        # The program has only a corrected row's polynomial part, whose margins would rule out real points.
        if not surface.template.formula.conditions or surface.smooth is not None:
            continue
        rows = [row(response, number) for number in range(len(surface.template.rows))]
        for margin in surface.margins(_OPERATIONS, rows):
            magnitude = margin.magnitude if isinstance(margin, Scaled) else abs(margin) or 1
            lifted.require(0.0, scaled.in_units(margin, magnitude), np.inf)
    return quantities


def _row_variables(problem: Problem, centre: Array, lifted: Lifted) -> Callable[[int, int], Value]:
    """A function from a response's number and a row's to that row, which gets its variable on first use."""
    sample = problem.space.sample()
    polynomials = []
    typical_values = []
    ranges = []
    for surface, needed in zip(problem.surfaces, problem.needed_rows, strict=True):
        if any(needed) and surface.template.summand_count(surface.order) > _MOST_SUMMANDS:
            raise UnsupportedError(Obstacle.TOO_MANY_TERMS)
        sampled = surface.rows(sample)
        polynomials.append(surface.rows.rescaled(lifted.origin.tolist(), lifted.width.tolist()))
        typical_values.append(surface.rows(centre[None])[:, 0])
        ranges.append(np.ptp(sampled, axis=1))

    @cache
    def row(response: int, number: int) -> Value:
        polynomial = polynomials[response][number]
        return lifted.row(polynomial, typical_values[response][number], float(ranges[response][number]))

    return row


def _require_limits(
    claims: Sequence[Claim], quantities: Quantities, choice: _ClaimChoice, lifted: Lifted
) -> None:
    for limit_in_each_claim in zip(*(claim.problem.limits for claim in claims), strict=True):
        sides = list(
            zip(*(limit.sides(_OPERATIONS, quantities) for limit in limit_in_each_claim), strict=True)
        )
        is_equality = limit_in_each_claim[0].is_equality
        is_met_variance = claims[0].best is not None and limit_in_each_claim[0].measure == "variance"
        for in_each_claim in sides[:1] if is_equality else sides:
            if not is_equality and all(map(_is_far_above_centre, in_each_claim)):
                continue  # leaving a limit out rules out no point
            if is_met_variance and any(map(_is_lost, in_each_claim)):
                continue
            end = choice.among([side.end for side in in_each_claim])
            unit = min((side.unit for side in in_each_claim), key=abs)
            margin = scaled.in_units(in_each_claim[0].value - end, unit)
            lifted.require(0.0, margin, 0.0 if is_equality else np.inf)


def _is_far_above_centre(side: Side) -> bool:
    """Whether a high end is so many times the value at the centre that SCIP would take it for infinity."""
    is_high_end = side.unit < 0
    return is_high_end and isinstance(side.value, Scaled) and side.value.magnitude * _FAR_ABOVE < side.end


def _is_lost(side: Side) -> bool:
    """Whether a high end that the centre meets is so far below the value's scale that SCIP takes it for zero.

    That happens where a variance is the difference of nearly equal terms, as with an SD of a millionth of the
    mean under the log link. SCIP then cuts off recipes that meet the limit.
    """
    is_high_end = side.unit < 0
    return is_high_end and isinstance(side.value, Scaled) and side.end < _SCIP_ZERO * abs(side.value.scale)


def _goal_value(problem: Problem, best: Point, quantities: Quantities, lifted: Lifted) -> Value:
    """The goal's value. Its auxiliary variables and its margins are added to `lifted`."""
    goal = problem.goal
    # The only erfc in a goal is a tail of the chance out of specification.
    bounded_erfc = _erfc_from_above if goal.seeks_doubt else _erfc_from_below
    operations = scaled.operations(
        Expression.exp, Expression.log, lambda z: bounded_erfc(lifted, z, goal.chance_at(best.value))
    )
    auxiliaries = [
        Scaled(0.0, 1.0, lifted.program.variable(low, high)) for low, high in goal.auxiliary_bounds
    ]
    for margin in goal.margins(operations, quantities, auxiliaries):
        lifted.require(0.0, scaled.in_units(margin), np.inf)
    return goal.value(operations, quantities, auxiliaries)


def _require_at_most(lifted: Lifted, excess: Any, objective: Any) -> None:
    """excess <= s. A constant above zero is required of itself, which settles the claim without SCIP."""
    is_positive_constant = isinstance(excess, float) and excess > 0
    lifted.require(-np.inf, excess if is_positive_constant else excess - objective, 0.0)


def _erfc_from_below(lifted: Lifted, argument: Scaled, chance: float) -> Value:
    """A variable that may lie a hair below erfc(argument), for a tail erfc/2 that is at most `chance`.

    SCIP has no erfc. But h(z) = erfc(z)/(2·chance) is convex for z > 0, so it is above its tangents:

        h(z) >= h(zₖ) + h'(zₖ)·(z − zₖ),   with h'(z) = −exp(−z²)/(chance·√π)

    The K tangents touch where h = (k/K)². A lower bound keeps the proof sound, since it rules out no point.
    """
    if chance >= 0.5:  # z could then be negative, where erfc is concave
        raise UnsupportedError(Obstacle.LARGE_CHANCE)
    touching, heights, slopes = _tangents(chance)
    # As h falls with z, z <= argument is enough. That lets z be bounded above.
    z = lifted.program.variable(float(touching[-1]), float(touching[0]) + 1)
    h = lifted.program.variable(0, 1)
    lifted.require(0.0, scaled.in_units(argument) - z, np.inf)
    for at, height, slope in zip(touching.tolist(), heights.tolist(), slopes.tolist(), strict=True):
        lifted.require(height - slope * at, h - slope * z, np.inf)
    return Scaled(0.0, 2 * chance, h)


def _erfc_from_above(lifted: Lifted, argument: Scaled, chance: float) -> Value:
    """A value that may lie a hair above erfc(argument), for a search for tails that add up to over `chance`.

    log h is concave everywhere, so it is below its tangents, whose slopes are h'(zₖ)/h(zₖ).
    """
    if chance >= 0.5:
        raise UnsupportedError(Obstacle.LARGE_CHANCE)
    touching, heights, slopes = _tangents(chance)
    z = lifted.program.apply("named", scaled.in_units(argument))
    log_h = lifted.program.variable(high=-math.log(chance))  # a tail is at most 1
    for at, height, slope in zip(
        touching.tolist(), heights.tolist(), (slopes / heights).tolist(), strict=True
    ):
        lifted.require(-np.inf, log_h - slope * z, math.log(height) - slope * at)
    return Scaled(0.0, 2 * chance, log_h.exp())


def _tangents(chance: float) -> tuple[Array, Array, Array]:
    """zₖ, h(zₖ) and h'(zₖ)."""
    heights = (np.arange(1, _TANGENTS + 1) / _TANGENTS) ** 2
    touching = special.erfcinv(2 * chance * heights)
    return touching, heights, -np.exp(-(touching**2) - math.log(chance)) / math.sqrt(math.pi)
