"""One descent among the mixes of the blends that were tried, where their hull has too many facets to list.

The blend is x = Σ wⱼ·vⱼ, and SLSQP moves the weights of a few of the tried blends vⱼ. A linear program then
finds the best mix of them all for the problem as it is to first order at x, and the blends in that mix join
the few. That is simplicial decomposition. It ends when they bring no gain.
"""

import math

import numpy as np
from scipy.optimize import linprog

from robustmix.arrays import Array
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers import slsqp
from robustmix.optimization.solvers.charts import FIXED, box_chart, weights_chart
from robustmix.study.hull import Hull

_MOST_ROUNDS = 40
_LEAST_GAIN = 1e-9  # in the goal's scale, or of the violation
_MISS_PRICE = 1e4  # in the linear program, of a margin that cannot be met. The goal is of order one


def descend(problem: Problem, start: Array, lower: Array, upper: Array, deadline: Deadline) -> Point:
    """`slsqp.descend`, for any region."""
    region = problem.space.region
    size = region.size
    if region.unlisted_hull is None or not (upper - lower)[:size].max() > FIXED:
        return slsqp.descend(problem, start, lower, upper, deadline)
    first = problem.point(np.clip(start, lower, upper))
    # No mix can cancel a component, so one that is left out rules out the blends that have it.
    blends = region.unlisted_hull.blends
    left_out = (upper[:size] <= FIXED) & (blends.min(axis=0) >= 0)
    usable = Hull(blends[(blends[:, left_out] <= FIXED).all(axis=1)])
    if not len(usable.blends) or not math.isfinite(first.value):
        return first

    # A descent that ignores the hull is far quicker, and may end inside it.
    unheld = slsqp.descend(problem.with_region(region.without("hull")), first.at, lower, upper, deadline)
    unheld = problem.point(unheld.at)
    if unheld.feasible:
        return min(unheld, first, key=lambda each: each.rank)
    return min(_decomposed(problem, usable, first, lower, upper, deadline), first, key=lambda each: each.rank)


def _decomposed(
    problem: Problem, hull: Hull, first: Point, lower: Array, upper: Array, deadline: Deadline
) -> Point:
    size = problem.space.region.size
    best = None
    at = first.at
    in_use = np.flatnonzero(hull.weights(at[:size]))
    for _ in range(_MOST_ROUNDS):
        joining = None if deadline.has_passed else _promising(problem, hull, at, lower, upper)
        if joining is None:
            break
        few = np.union1d(in_use, joining)
        corners = Hull(hull.blends[few])
        chart = weights_chart(problem.space.region, corners, at, lower, upper)
        point = slsqp.descend_in(problem, chart, first.scale if best is None else best.scale, deadline)
        if point is None or not math.isfinite(point.value):
            break
        if best is not None and not _gains(point, best):
            return min(point, best, key=lambda each: each.rank)
        best = point
        at = point.at
        in_use = few[corners.weights(at[:size]) > 0]
    return best or first


def _gains(point: Point, best: Point) -> bool:
    if not best.feasible:
        return point.violation < best.violation - _LEAST_GAIN
    return point.feasible and point.value < best.value - _LEAST_GAIN * best.scale


def _promising(problem: Problem, hull: Hull, at: Array, lower: Array, upper: Array) -> Array | None:
    """The blends of the best mix to first order, and those that just miss being in it.

    None means that no mix meets the linear rules. The program's variables are the chart's, the goal's
    auxiliary ones, the weights, and a miss for each margin that is not linear.
    """
    size = problem.space.region.size
    count = len(hull.blends)
    chart = box_chart(problem.space.region, at, lower, upper)
    tangent = slsqp.tangent(problem, chart, problem.point(at).scale)
    slopes, offsets, is_equality = tangent.margins
    is_soft = np.arange(len(offsets)) >= len(chart.linear.offsets)
    misses = np.eye(len(offsets))[:, is_soft]
    margins = np.hstack([slopes, np.zeros((len(offsets), count)), misses])
    # An equality holds from both sides, each with the same miss.
    mirrored = np.hstack([-slopes, np.zeros((len(offsets), count)), misses])[is_equality]

    to_blend = np.zeros((size, slopes.shape[1]))
    to_blend[:, : len(chart.start)] = chart.to_slots[:, :size].T
    is_mix = np.hstack([-to_blend, hull.blends.T, np.zeros((size, misses.shape[1]))])
    solved = linprog(
        c=np.concatenate([tangent.gradient, np.zeros(count), np.full(misses.shape[1], _MISS_PRICE)]),
        A_ub=-np.vstack([margins, mirrored]),
        b_ub=np.concatenate([offsets, -offsets[is_equality]]),
        A_eq=is_mix,
        b_eq=chart.origin[:size],
        bounds=np.vstack([tangent.bounds, np.tile([0, np.inf], (count + misses.shape[1], 1))]),
        method="highs-ds",
        options={"presolve": False},  # it takes longer than the solve
    )
    if solved.x is None:
        return None
    of_weights = slice(slopes.shape[1], slopes.shape[1] + count)
    reduced_costs = solved.lower.marginals[of_weights]
    return np.union1d(np.flatnonzero(solved.x[of_weights] > 0), np.argsort(reduced_costs)[: 2 * size])
