"""Local search among the blends that are whole numbers of dosing steps.

With S steps in the total, those are the simplex lattice x = n/S, for whole nᵢ >= 0 with Σ nᵢ = S. The search
is a steepest descent: from n to its best neighbour n + d, over moves d with Σ dᵢ = 0, until n is best. Moves
of one step are tried first, with multiples of the last move, which cross a fine lattice quickly. The far more
numerous moves of several steps are for when those fail.
"""

from functools import cache

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.functions import NUMPY
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.limits import FEASIBILITY_TOLERANCE
from robustmix.optimization.problem import NEGLIGIBLE, Point, Problem
from robustmix.optimization.solvers.slsqp import COMPLEX_STEP
from robustmix.study.region import TOLERANCE, Region

_MOST_MOVES = 3000  # every round scores them all
_MOST_STEPS_MOVED = 6
_MOST_ROUNDS = 200
_STRIDES = 2.0 ** np.arange(1, 11)  # the multiples of the last move
_SCORED_AT_ONCE = 500  # neighbours, between two looks at the clock
_NEWTON_STEPS = 5
_RESTING = 1e-6  # in its scale: a mean this near to a limit rests on it
_ROUNDING = 1e-7  # in steps: a bound this near a whole number is that number


def rounded(blend: Array, steps: int, lower: Array, upper: Array) -> Array:
    """The nearest counts of steps that sum exactly, within the bounds if any counts are.

    Each is rounded, and the sum is then mended by largest remainders.
    """
    fewest = np.ceil(lower * steps - _ROUNDING)
    most = np.floor(upper * steps + _ROUNDING)
    exact = blend * steps
    counts = np.maximum(np.minimum(exact.round(), most), fewest)
    for _ in range(2 * len(blend)):
        shortfall = steps - counts.sum()
        room = most - counts if shortfall > 0 else counts - fewest
        if not shortfall or room.max() <= 0:
            break
        direction = np.sign(shortfall)
        # A component that is left out stays out if it can, for the sake of max_components.
        priority = direction * (exact - counts) - (exact < NEGLIGIBLE) * steps
        index = np.where(room > 0, priority, -np.inf).argmax()
        # A large shortfall is made up in bulk, and the last steps one at a time.
        change = max(abs(shortfall) - len(blend), 1)
        counts[index] += direction * min(room[index], change)
    return counts


def descend(problem: Problem, start: Array, deadline: Deadline) -> Point:
    """Round the blend, then move steps between components while that helps. The settings stay."""
    region = problem.space.region
    steps = region.steps
    assert steps is not None
    blend = start[: region.size]
    choices = problem.space.choices
    counts = rounded(
        blend, steps, *(choices.bounds(choices.near(blend)) if region.has_choices else region.bounds)
    )
    stay = np.zeros((1, region.size))
    single = moves(region.size, most_steps=1)
    several = moves(region.size)
    unstepped = region.without("step")
    tried = single
    for _ in range(_MOST_ROUNDS):
        neighbours = _neighbours(unstepped, counts + (stay if deadline.has_passed else tried), steps)
        points = np.tile(start, (len(neighbours), 1))
        points[:, : region.size] = neighbours / steps
        value, violation = _scores_in_time(problem, points, deadline)
        infeasibility = np.where(violation > FEASIBILITY_TOLERANCE, violation, 0)
        best = int(np.lexsort((value, infeasibility))[0])  # by infeasibility, and then by value
        if best > 0:  # the first move is to stay
            tried = np.vstack([single, np.outer(_STRIDES, neighbours[best] - counts)])
            counts = neighbours[best]
        elif tried is several or len(several) == len(single):
            break
        else:
            tried = several
    return problem.scored(points[best], float(value[best]), float(violation[best]))


def neighbours_with_settings(
    problem: Problem, at: Array, lower: Array, upper: Array, deadline: Deadline
) -> Array:
    """The neighbours of a point in whole steps, each with settings that keep its limited means as they are.

    `descend` holds the settings, so a target shuts out all but a few of its moves. Here the settings follow
    by Newton's method, within `lower` and `upper`. Each neighbour has its own slopes, since those at the
    point itself may be nil.
    """
    region = problem.space.region
    assert region.steps is not None
    size = region.size
    counts = (at[:size] * region.steps).round()
    neighbours = _neighbours(region.without("step"), counts + moves(size), region.steps)
    points = np.tile(at, (len(neighbours), 1))
    points[:, :size] = neighbours / region.steps

    here = problem.quantities(at[None])
    held = {
        limit.response
        for limit in problem.limits
        if limit.measure == "mean"
        and (limit.is_target or min(limit.margins(NUMPY, here), default=1) < _RESTING)
    }
    surfaces = [problem.surfaces[response] for response in sorted(held)]
    if not surfaces:
        return points
    directions = np.diag(upper - lower)[size:]
    directions = directions[directions.any(axis=1)]
    wanted = np.array([surface(at[None]).mean[0] for surface in surfaces])
    for _ in range(_NEWTON_STEPS):
        if deadline.has_passed:
            break
        stepped = (points[:, None] + 1j * COMPLEX_STEP * directions).reshape(-1, len(at))
        means = np.array([surface(stepped).mean for surface in surfaces])
        means = means.reshape(len(surfaces), len(points), len(directions)).swapaxes(0, 1)
        # A neighbour whose moments do not exist gets no slope, and stays.
        means = np.where(np.isfinite(means), means, 0)
        changes = means.real[:, :, 0] - wanted
        moved = (np.linalg.pinv(means.imag / COMPLEX_STEP) @ changes[:, :, None])[:, :, 0] @ directions
        points[:, size:] = np.clip(points - moved, lower, upper)[:, size:]
    return points


def _neighbours(region: Region, moved: Array, steps: int) -> Array:
    """Those of some counts that are worth scoring. If the first is in the region, only others in it are."""
    moved = moved[(moved >= 0).all(axis=1)]
    is_inside = region.excess(moved / steps) <= TOLERANCE
    return moved[is_inside] if is_inside[0] else moved


def _scores_in_time(problem: Problem, points: Array, deadline: Deadline) -> tuple[Array, Array]:
    """The scores of as many of the first points as there is time for."""
    batches = []
    for first in range(0, len(points), _SCORED_AT_ONCE):
        batches.append(problem.scores(points[first : first + _SCORED_AT_ONCE]))
        if deadline.has_passed:
            break
    values, violations = zip(*batches, strict=True)
    return np.concatenate(values), np.concatenate(violations)


@cache
def moves(size: int, most_steps: int = _MOST_STEPS_MOVED) -> Array:
    """Changes that keep the total: none first, then one step moved, and several where they are few."""
    axes = np.eye(size)
    single = np.unique((axes[:, None] - axes[None]).reshape(-1, size), axis=0)
    found = single
    for _ in range(most_steps - 1):
        if len(found) * len(single) > 10 * _MOST_MOVES:  # too many to list, even with their repeats to drop
            break
        further = np.unique((found[:, None] + single[None]).reshape(-1, size), axis=0)
        if len(further) > _MOST_MOVES:
            break
        found = further
    lengths = np.abs(found).sum(axis=1)
    return found[lengths.argsort(kind="stable")]
