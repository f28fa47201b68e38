"""The shape of a region's linear rules: whether it is empty, its true bounds, its centre, points in it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.study.region import Region

_TOLERANCE = 1e-9  # by which a proportion may pass a rule
_ROUNDING = 1e-12  # a bound that moves by less keeps its stated value
_NO_LIMIT = 2  # a rule's weights are at most 1 in size, so on the simplex its value stays in −1…1
_FILL_ORDERS = 40  # random orders tried for each component, to find the vertices of a region of bounds alone
_MOST_MIXED = 4
_MIXED_COUNTS = (1, 2, 2, 3, 4, 4, 4, 4)  # the number of vertices in a random blend is drawn from these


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
        share = (1 - self.lower.sum()) / width.sum() if width.sum() > _TOLERANCE else 0.0
        return self.lower + width * share

    def points(self, rng: np.random.Generator, count: int) -> Array:
        """Random blends in the region: vertices, and mixes of a few, so that its faces are covered too."""
        vertices = self.vertices[rng.integers(len(self.vertices), size=(count, _MOST_MIXED))]
        # Exponential draws over their sum are uniform on the simplex.
        weights = rng.exponential(size=(count, _MOST_MIXED))
        is_mixed = np.arange(_MOST_MIXED) < rng.choice(_MIXED_COUNTS, (count, 1))
        weights = weights * is_mixed
        return np.einsum("ij,ijk->ik", weights / weights.sum(axis=1, keepdims=True), vertices)


def box_bounds(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds tightened by the sum to one alone: 1 − Σⱼ upperⱼ <= xᵢ <= 1 − Σⱼ lowerⱼ, over j ≠ i."""
    implied_lower = np.maximum(lower, 1 - (upper.sum() - upper))
    implied_upper = np.minimum(upper, 1 - (lower.sum() - lower))
    low = np.where(np.abs(implied_lower - lower) > _ROUNDING, implied_lower, lower)
    high = np.where(np.abs(implied_upper - upper) > _ROUNDING, implied_upper, upper)
    return low, np.maximum(low, high)


def geometry(region: Region) -> Geometry | None:
    """That of the region's polytope, or None if no blend meets the bounds and the linear rules."""
    return _geometry(region.polytope)


def within_ends(values: Any, low: Array, high: Array) -> list[Any]:
    """cvxpy's constraints on the values of a region's linear rules, with no infinite end."""
    return [values >= np.maximum(low, -_NO_LIMIT), values <= np.minimum(high, _NO_LIMIT)]


@lru_cache(maxsize=512)
def _geometry(region: Region) -> Geometry | None:
    lower, upper = region.bounds
    if lower.sum() > 1 + _TOLERANCE or upper.sum() < 1 - _TOLERANCE or (lower > upper + _TOLERANCE).any():
        return None
    lower, upper = box_bounds(lower, upper)
    rng = np.random.default_rng(0)
    if region.hull is not None:
        return _within_hull(region, lower, upper, rng)
    matrix, _, _ = region.rows
    if len(matrix) > 1:  # the first row is the sum to one
        return _under_constraints(region, lower, upper, rng)
    return _under_bounds_alone(lower, upper, rng)


def _under_bounds_alone(lower: Array, upper: Array, rng: np.random.Generator) -> Geometry:
    """A vertex fills the components to their upper bounds, in some order, until the total is used."""
    size = len(lower)
    orders = rng.random((_FILL_ORDERS * size, size)).argsort(axis=1)
    room = (upper - lower)[orders]
    room_before = room.cumsum(axis=1) - room
    filled = np.clip(1 - lower.sum() - room_before, 0, room)
    vertices = lower + np.take_along_axis(filled, orders.argsort(axis=1), axis=1)
    return Geometry(lower, upper, _distinct(vertices))


def _within_hull(region: Region, lower: Array, upper: Array, rng: np.random.Generator) -> Geometry | None:
    """The blends that were tried stand for vertices, with those that the other rules make by cutting."""
    assert region.hull is not None
    tried = region.hull.blends
    allowed = np.clip(tried[region.without("hull").excess(tried) <= _ROUNDING], lower, upper)
    if len(allowed) == len(tried):
        return Geometry(allowed.min(axis=0), allowed.max(axis=0), allowed)
    cut = _under_constraints(region, lower, upper, rng)
    return cut and Geometry(cut.lower, cut.upper, _distinct(np.vstack([cut.vertices, allowed])))


def _under_constraints(
    region: Region, lower: Array, upper: Array, rng: np.random.Generator
) -> Geometry | None:
    """A vertex solves the linear program min dᵀx over the region, for a direction d.

    The axes, both ways, give the implied bounds. Random directions give more vertices. In a hull whose
    facets are not listed, the program's variables are the weights of the blends that were tried.
    """
    from scipy.optimize import linprog

    matrix, low, high = region.rows
    rows = np.vstack([-matrix, matrix])
    ends = np.minimum(np.concatenate([-low, high]), _NO_LIMIT)
    bounds = np.column_stack([lower, upper])
    options = {"primal_feasibility_tolerance": _TOLERANCE}
    to_blend = np.eye(region.size)
    if region.unlisted_hull is not None:
        to_blend = region.unlisted_hull.blends.T
        rows = np.vstack([rows @ to_blend, -to_blend, to_blend])
        ends = np.concatenate([ends, -lower, upper])
        can_bind = rows.max(axis=1) > ends + _ROUNDING
        can_bind[[0, len(matrix)]] = True  # the sum to one, from both sides
        rows = rows[can_bind]
        ends = ends[can_bind]
        bounds = np.array([0.0, 1.0])
        options["presolve"] = False  # it takes longer than the solve
    axes = np.eye(region.size)
    directions = np.vstack([axes, -axes, rng.normal(size=(2 * region.size, region.size))])
    vertices = []
    for direction in directions:
        # The simplex method ends on a vertex, even where a whole face is optimal.
        found = linprog(direction @ to_blend, rows, ends, bounds=bounds, method="highs-ds", options=options).x
        if found is None:
            return None
        vertices.append(np.clip(to_blend @ found, lower, upper))
    return Geometry(np.min(vertices, axis=0), np.max(vertices, axis=0), _distinct(np.array(vertices)))


def _distinct(points: Array) -> Array:
    _, first_of_each = np.unique(points.round(10), axis=0, return_index=True)
    return points[first_of_each]
