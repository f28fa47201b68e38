"""A ternary diagram's geometry: three components that share an amount, the others held still."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from robustmix.arrays import Array
from robustmix.study.region import Region

HEIGHT = 3**0.5 / 2  # of a triangle whose sides are 1
CORNERS = np.array([[0.5, HEIGHT], [0.0, 0.0], [1.0, 0.0]])  # the first component is at the top
MARGIN = 0.04  # by which the mesh reaches past the triangle

_NODES_ACROSS = 61
_NODES_ACROSS_A_SLICE = 41  # fewer, as a page may hold many slices
_ABSENT = 1e-6  # a summed proportion below this counts as none
_SMALLEST_SPAN = 1e-4  # a feasible part smaller than this is shown as a point of the whole slice
_RULE_TOLERANCE = 1e-9  # so that a corner that lies on a rule, as with a fixed component, is kept
OVERHANG = 0.02  # a blend may lie this far outside the triangle, in pseudocomponents, and still be drawn


@dataclass(frozen=True)
class Mesh:
    """A rectangle of nodes that covers the triangle. Values at the nodes run row by row, from the bottom."""

    x: Array  # of each column
    y: Array  # of each row
    blends: Array
    depth: Array  # each node's smallest pseudocomponent, which is negative outside the triangle

    @property
    def is_inside(self) -> Array:
        return self.depth >= 0

    def as_matrix(self, values: Array) -> Array:
        """Values at the nodes as a matrix, kept a little past the edges so that the contours reach them."""
        is_kept = self.depth > -MARGIN - 0.005
        return np.where(is_kept, values, np.nan).reshape(len(self.y), -1)


@dataclass(frozen=True)
class Triangle:
    """The blends x = origin + span·Σₖ uₖ·eₖ, where eₖ is the pure kth of `components`.

    The uₖ are L-pseudocomponents: none is negative, and they add up to 1. So `origin` is a whole blend but
    for `span`. A blend is drawn at Σₖ uₖ·CORNERS[k].
    """

    components: tuple[int, ...]
    origin: Array
    span: float
    feasible_polygon: Array  # its corners, as blends

    @classmethod
    def through(cls, region: Region, blend: Array, components: tuple[int, ...], enclosed: Array) -> Self:
        """The smallest triangle about the feasible part of the slice through `blend`, and `enclosed`."""
        held = blend.copy()
        held[list(components)] = 0
        slice_total = 1 - held.sum()
        if slice_total < _ABSENT:  # none of the three is in the blend: let them displace a tenth of it
            held = 0.9 * held
            slice_total = 0.1
        slice_corners = held + slice_total * np.eye(len(blend))[list(components)]
        polygon = _feasible_part(slice_corners, region)

        lowest = np.vstack([polygon, enclosed, blend])[:, components].min(axis=0)
        if not len(polygon) or slice_total - lowest.sum() < _SMALLEST_SPAN:
            lowest = np.zeros(3)
        origin = held.copy()
        origin[list(components)] = lowest
        return cls(components, origin, float(slice_total - lowest.sum()), polygon)

    def allowed_parts(self, region: Region) -> dict[tuple[int, ...], Array]:
        """The part of the feasible polygon that each set of the three has, under `region`'s choices.

        With all three it is a polygon, with two a stretch of an edge, and with one a corner.
        """
        if not region.has_choices:
            return {self.components: self.feasible_polygon}
        choices = Region(region.size, tuple(region.of_kind("optional", "count")))
        parts = {}
        for used in (each for count in (3, 2, 1) for each in combinations(self.components, count)):
            lower = np.zeros(region.size)
            upper = np.ones(region.size)
            lower[list(used)] = region.least_used[list(used)]
            upper[[index for index in self.components if index not in used]] = 0.0
            part = within(self.feasible_polygon, lower, upper)
            if len(part) and not choices.excess(part.mean(axis=0, keepdims=True))[0] > _ABSENT:
                parts[used] = part
        return parts

    @property
    def corners(self) -> Array:
        """As blends."""
        return self.origin + self.span * np.eye(len(self.origin))[list(self.components)]

    def where_equal(self, weights: Array, value: float) -> Array:
        """The ends of the line on which weights·blend has a value, as blends, if it crosses."""
        corners = self.corners
        differences = corners @ weights - value
        if not differences.min() < -_RULE_TOLERANCE < _RULE_TOLERANCE < differences.max():
            return corners[:0]
        below = _clipped(corners, -differences)
        return below[np.abs(below @ weights - value) < _RULE_TOLERANCE]

    def to_xy(self, blends: Array) -> Array:
        """Each blend's x and y, or NaN if it falls outside the triangle or has none of the three.

        One from outside the slice is placed by its shares of the three.
        """
        lowest = self.origin[list(self.components)]
        slice_total = lowest.sum() + self.span
        proportions = blends[:, self.components]
        totals = np.maximum(proportions.sum(axis=1, keepdims=True), 1e-12)  # 0 if it has none of the three
        in_slice = proportions * slice_total / totals
        pseudocomponents = (in_slice - lowest) / self.span
        is_inside = (pseudocomponents > -OVERHANG).all(axis=1, keepdims=True)
        has_any = proportions.any(axis=1, keepdims=True)
        return np.where(is_inside & has_any, pseudocomponents @ CORNERS, np.nan)

    @cached_property
    def mesh(self) -> Mesh:
        """The nodes for contours. At (x, y), u = (y/H, 1 - x - y/(2H), x - y/(2H)), with H the HEIGHT."""
        column_count = _NODES_ACROSS if len(self.origin) == 3 else _NODES_ACROSS_A_SLICE
        columns = np.linspace(-MARGIN, 1 + MARGIN, column_count)
        rows = np.linspace(-MARGIN, HEIGHT + MARGIN, int(column_count * HEIGHT))
        x, y = (coordinate.ravel() for coordinate in np.meshgrid(columns, rows))
        top = y / HEIGHT
        pseudocomponents = np.column_stack([top, 1 - x - top / 2, x - top / 2])
        blends = np.tile(self.origin, (len(x), 1))
        blends[:, self.components] += self.span * pseudocomponents
        return Mesh(columns, rows, blends, depth=pseudocomponents.min(axis=1))


def _feasible_part(polygon: Array, region: Region) -> Array:
    """The part of a convex polygon of blends that meets the region's linear rules and its hull's facets."""
    matrix, lows, highs = region.rows
    return _cut(within(polygon, *region.bounds), matrix[1:], lows[1:], highs[1:])


def within(polygon: Array, lower: Array, upper: Array) -> Array:
    """The part of a convex polygon of blends that is within bounds."""
    return _cut(polygon, np.eye(len(lower)), lower, upper)


def _cut(polygon: Array, matrix: Array, lows: Array, highs: Array) -> Array:
    for weights, low, high in zip(matrix, lows, highs, strict=True):
        if np.isfinite(low):
            polygon = _clipped(polygon, polygon @ weights - low + _RULE_TOLERANCE)
        if np.isfinite(high):
            polygon = _clipped(polygon, high - polygon @ weights + _RULE_TOLERANCE)
    return polygon


def _clipped(polygon: Array, slacks: Array) -> Array:
    """The part of a convex polygon where a linear function, `slacks` at its corners, is not negative.

    This is one step of the clipping of Sutherland and Hodgman (1974). An edge from p to q whose slacks s
    differ in sign is cut at p + (q - p)·s(p)/(s(p) - s(q)).
    """
    if (slacks >= 0).all():  # as with most of a hull's facets
        return polygon
    kept = []
    for index, (corner, slack) in enumerate(zip(polygon, slacks, strict=True)):
        previous = polygon[index - 1]
        previous_slack = slacks[index - 1]
        if (slack >= 0) != (previous_slack >= 0):
            kept.append(previous + (corner - previous) * previous_slack / (previous_slack - slack))
        if slack >= 0:
            kept.append(corner)
    return np.array(kept).reshape(-1, polygon.shape[1])


def area(polygon: Array) -> float:
    """A plane polygon's area, by the shoelace formula |Σ (xᵢ·yᵢ₋₁ - yᵢ·xᵢ₋₁)|/2."""
    x, y = polygon.T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


def with_hole(outer: Array, hole: Array) -> Array:
    """One closed path that fills what is inside `outer` and outside `hole`. Both run the same way round."""
    return np.vstack([outer, outer[:1], hole[:1], hole[::-1], outer[:1]])
