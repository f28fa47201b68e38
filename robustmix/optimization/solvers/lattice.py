"""Local search among the blends that are whole numbers of dosing steps."""

from functools import cache

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.problem import FEASIBILITY_TOLERANCE, Point, Problem

_MOST_MOVES = 3000
_MOST_ROUNDS = 200


def rounded(blend: Array, steps: int, lower: Array, upper: Array) -> Array:
    """The nearest counts of steps that sum exactly, within the bounds if any counts are."""
    fewest, most = np.ceil(lower * steps - 1e-7), np.floor(upper * steps + 1e-7)
    wanted = blend * steps
    counts = np.maximum(np.minimum(wanted.round(), most), fewest)
    for _ in range(2 * len(blend)):
        short = steps - counts.sum()
        room = most - counts if short > 0 else counts - fewest
        if not short or room.max() <= 0:
            break
        # A component that is left out stays out if it can, for the sake of max_components.
        need = np.sign(short) * (wanted - counts) - (wanted < 1e-9) * steps
        index = np.where(room > 0, need, -np.inf).argmax()
        counts[index] += np.sign(short) * min(room[index], max(abs(short) - len(blend), 1))
    return counts


def descend(problem: Problem, start: Array) -> Point:
    """Round the blend, then move steps between components while that helps. Other settings stay."""
    region = problem.space.region
    size, steps = region.size, region.steps
    assert steps is not None
    counts, changes = rounded(start[:size], steps, *region.bounds), moves(size)
    for _ in range(_MOST_ROUNDS):
        near = counts + changes
        near = near[(near >= 0).all(axis=1)]
        points = np.tile(start, (len(near), 1))
        points[:, :size] = near / steps
        value, violation = problem.scores(points)
        best = int(np.lexsort((value, np.where(violation > FEASIBILITY_TOLERANCE, violation, 0)))[0])
        if best == 0:
            break
        counts = near[best]
    return Point(points[best], float(value[best]), float(violation[best]))


@cache
def moves(size: int) -> Array:
    """Changes that keep the total: none first, then one step moved, and several where they are few."""
    axes = np.eye(size)
    single = np.unique((axes[:, None] - axes[None]).reshape(-1, size), axis=0)
    found = single
    for _ in range(5):
        if len(found) * len(single) > 10 * _MOST_MOVES:
            break
        further = np.unique((found[:, None] + single[None]).reshape(-1, size), axis=0)
        if len(further) > _MOST_MOVES:
            break
        found = further
    return found[np.abs(found).sum(axis=1).argsort(kind="stable")]
