"""The shape of a region's linear rules: whether it is empty, its true bounds, its centre, points in it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from robustmix.arrays import Array
from robustmix.study.region import Region

_TIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class Geometry:
    """`lower` and `upper` are the bounds that the rules imply together. `vertices` has some, not all."""

    lower: Array
    upper: Array
    vertices: Array

    @property
    def centre(self) -> Array:
        """The blend that takes each component the same share of the way through its range."""
        width = self.upper - self.lower
        return self.lower + width * ((1 - self.lower.sum()) / width.sum() if width.sum() > _TIGHT else 0.0)

    def points(self, rng: np.random.Generator, count: int) -> Array:
        """Random blends in the region: vertices, and mixes of a few, so that its faces are covered too."""
        corners = self.vertices[rng.integers(len(self.vertices), size=(count, 4))]
        weights = rng.exponential(size=(count, 4)) * (
            np.arange(4) <= rng.choice([0, 1, 1, 2, 3, 3, 3, 3], (count, 1))
        )
        return np.einsum("ij,ijk->ik", weights / weights.sum(axis=1, keepdims=True), corners)


def box_bounds(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds tightened by the sum to one alone."""
    tight = np.maximum(lower, 1 - (upper.sum() - upper)), np.minimum(upper, 1 - (lower.sum() - lower))
    low, high = (
        np.where(np.abs(new - old) > 1e-12, new, old) for new, old in zip(tight, (lower, upper), strict=True)
    )
    return low, np.maximum(low, high)


def geometry(region: Region) -> Geometry | None:
    """The geometry, or None if no blend meets the bounds and constraints."""
    return _geometry(region.without("count", "step"))


@lru_cache(maxsize=512)
def _geometry(region: Region) -> Geometry | None:
    lower, upper = region.bounds
    if lower.sum() > 1 + _TIGHT or upper.sum() < 1 - _TIGHT or (lower > upper + _TIGHT).any():
        return None
    lower, upper = box_bounds(lower, upper)
    rng = np.random.default_rng(0)
    if len(region.rows[0]) > 1:
        return _constrained(region, lower, upper, rng)
    # A vertex fills the components to their upper bounds, in some order, until the total is used.
    order = rng.random((40 * region.size, region.size)).argsort(axis=1)
    room = (upper - lower)[order]
    filled = np.clip(1 - lower.sum() - (room.cumsum(axis=1) - room), 0, room)
    vertices = lower + np.take_along_axis(filled, order.argsort(axis=1), axis=1)
    return Geometry(lower, upper, _distinct(vertices))


def _constrained(region: Region, lower: Array, upper: Array, rng: np.random.Generator) -> Geometry | None:
    import cvxpy as cp

    matrix, low, high = region.rows
    blend, direction = cp.Variable(region.size), cp.Parameter(region.size)
    # No row of unit weights leaves -1…1 on the simplex, so 2 is as good as no limit.
    rules = [
        blend >= lower,
        blend <= upper,
        matrix @ blend >= np.maximum(low, -2),
        matrix @ blend <= np.minimum(high, 2),
    ]
    problem = cp.Problem(cp.Minimize(direction @ blend), rules)
    axes, vertices = np.eye(region.size), []
    options = {"method": "highs-ds", "primal_feasibility_tolerance": _TIGHT}
    for direction.value in np.vstack([axes, -axes, rng.normal(size=(2 * region.size, region.size))]):
        problem.solve(solver=cp.SCIPY, scipy_options=dict(options))
        if blend.value is None:
            return None
        vertices.append(np.clip(blend.value, lower, upper))
    return Geometry(np.min(vertices, axis=0), np.max(vertices, axis=0), _distinct(np.array(vertices)))


def _distinct(points: Array) -> Array:
    return points[np.unique(points.round(10), axis=0, return_index=True)[1]]
