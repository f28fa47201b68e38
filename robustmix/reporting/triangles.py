"""A ternary diagram's geometry: three components that share an amount, the others held still."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from robustmix.arrays import Array
from robustmix.study.region import Region

HEIGHT = 3**0.5 / 2
CORNERS = np.array([[0.5, HEIGHT], [0.0, 0.0], [1.0, 0.0]])  # the first component is at the top
MARGIN = 0.04


@dataclass(frozen=True)
class Triangle:
    """At corner k, component k has `span` more than in `origin`, a whole blend but for that span."""

    three: tuple[int, ...]
    origin: Array
    span: float
    allowed: Array  # the corners of the feasible polygon, as blends

    @classmethod
    def through(cls, region: Region, blend: Array, three: tuple[int, ...], runs: Array) -> Self:
        """The smallest triangle about the feasible part of the slice through `blend`, and about `runs`."""
        rest = blend.copy()
        rest[list(three)] = 0
        whole = 1 - rest.sum()
        if whole < 1e-6:  # none of the three is in the blend: let them displace a little of the others
            rest, whole = 0.9 * rest, 0.1
        allowed = rest + whole * np.eye(len(blend))[list(three)]
        for rule in region.without("count", "step").rules:
            for end, sign in ((rule.low, 1), (rule.high, -1)):
                if np.isfinite(end):
                    allowed = _clipped(allowed, sign * (allowed @ rule.weights - end) + 1e-9)
        lowest = np.vstack([allowed, runs, blend])[:, three].min(axis=0)
        if not len(allowed) or whole - lowest.sum() < 1e-4:
            lowest = np.zeros(3)
        rest[list(three)] = lowest
        return cls(three, rest, float(whole - lowest.sum()), allowed)

    def place(self, blends: Array) -> Array:
        """Each blend's x and y. One from outside the slice is placed by its shares of the three."""
        own = blends[:, self.three]
        whole = self.origin[list(self.three)].sum() + self.span
        shares = (
            own * whole / np.maximum(own.sum(axis=1, keepdims=True), 1e-12) - self.origin[list(self.three)]
        ) / self.span
        return np.where(
            (shares > -0.02).all(axis=1, keepdims=True) & own.any(axis=1, keepdims=True),
            shares @ CORNERS,
            np.nan,
        )

    @cached_property
    def axes(self) -> tuple[Array, Array]:
        count = 61 if len(self.origin) == 3 else 41
        return np.linspace(-MARGIN, 1 + MARGIN, count), np.linspace(
            -MARGIN, HEIGHT + MARGIN, int(count * HEIGHT)
        )

    @cached_property
    def grid(self) -> tuple[Array, Array]:
        """The blend at each node, row by row, and how far inside the triangle each is."""
        x, y = (values.ravel() for values in np.meshgrid(*self.axes))
        shares = np.column_stack([y / HEIGHT, 1 - x - y / HEIGHT / 2, x - y / HEIGHT / 2])
        blends = np.tile(self.origin, (len(x), 1))
        blends[:, self.three] += self.span * shares
        return blends, shares.min(axis=1)

    def as_grid(self, values: Array) -> Array:
        """Values at the nodes as a matrix, kept a little past the edges so that the contours reach them."""
        return np.where(self.grid[1] > -MARGIN - 0.005, values, np.nan).reshape(len(self.axes[1]), -1)


def _clipped(polygon: Array, room: Array) -> Array:
    """The part of a convex polygon where a linear function, given at its corners, is not negative."""
    kept = []
    for index, (corner, here) in enumerate(zip(polygon, room, strict=True)):
        before, there = polygon[index - 1], room[index - 1]
        if (here >= 0) != (there >= 0):
            kept.append(before + (corner - before) * there / (there - here))
        if here >= 0:
            kept.append(corner)
    return np.array(kept).reshape(-1, polygon.shape[1])


def with_hole(outer: Array, hole: Array) -> Array:
    """One closed path that fills what is inside `outer` and outside `hole`. Both run the same way round."""
    return np.vstack([outer, outer[:1], hole[:1], hole[::-1], outer[:1]])
