"""A range for each slot, and the recipes within them: those of the box whose blend sums to one."""

from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.geometry import box_bounds
from robustmix.optimization.problem import NEGLIGIBLE, Space
from robustmix.study.region import Region, Rule

_AT_END = 1e-7  # of a range
_FIRMLY = 3.0  # how far outside 0…1 a place is put, to stay at its end whatever the others do


@dataclass(frozen=True, eq=False)
class Box:
    """The first `size` slots are the components.

    A recipe is known by its `places`, which follow the box as it grows. With a place sᵢ for each slot,

        xᵢ = lowerᵢ + (upperᵢ − lowerᵢ)·clip(sᵢ + τ, 0, 1)

    where τ makes the blend sum to one, and is 0 for a setting. Places that are 1 or more apart give a vertex:
    the components are filled in their order.
    """

    lower: Array
    upper: Array
    size: int

    @property
    def widths(self) -> Array:
        return self.upper - self.lower

    def tightened(self) -> "Box":
        """The same recipes, in ranges whose every end some blend reaches."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[: self.size], upper[: self.size] = box_bounds(lower[: self.size], upper[: self.size])
        return Box(lower, upper, self.size)

    def space(self) -> Space:
        ends = list(zip(self.lower.tolist(), self.upper.tolist(), strict=True))
        rules = (
            Rule("", "bound", low, high, tuple(marks))
            for (low, high), marks in zip(ends, np.eye(self.size).tolist(), strict=False)
        )
        return Space(Region(self.size, tuple(rules)), tuple(ends[self.size :]))

    def at(self, places: Array) -> Array:
        """The coded point for each row of places. The blend's sum is piecewise linear in τ."""
        size = self.size
        free = np.flatnonzero(self.widths[:size] > 0)
        shares = np.clip(places, 0, 1)
        if len(free):
            own = places[:, free]
            knots = np.sort(np.hstack([-own, 1 - own]), axis=1)
            filled = np.clip(own[:, None] + knots[:, :, None], 0, 1) @ self.widths[free]
            wanted = 1 - self.lower[:size].sum()
            after = np.clip((filled < wanted).sum(axis=1), 1, knots.shape[1] - 1)
            rows = np.arange(len(places))
            rise = np.maximum(filled[rows, after] - filled[rows, after - 1], 1e-300)
            share = np.clip((wanted - filled[rows, after - 1]) / rise, 0, 1)
            shift = knots[rows, after - 1] + share * (knots[rows, after] - knots[rows, after - 1])
            shares[:, free] = np.clip(own + shift[:, None], 0, 1)
        return self.lower + self.widths * shares

    def places_of(self, points: Array) -> Array:
        """The inverse of `at`."""
        shares = (points - self.lower) / np.where(self.widths > 0, self.widths, 1.0)
        return np.where(shares < _AT_END, -_FIRMLY, np.where(shares > 1 - _AT_END, 1 + _FIRMLY, shares))

    def touches(self, point: Array) -> Array:
        """Whether a point is at each lower end, and in a second row, at each upper end."""
        return np.array([point - self.lower, self.upper - point]) <= _AT_END * self.widths

    def toward(self, origin: Array, points: Array) -> Array:
        """Each point, or else where the line to it from `origin`, which is inside, leaves the box."""
        moves = points - origin
        room = np.where(moves > 0, self.upper - origin, origin - self.lower)
        is_moved = np.abs(moves) > NEGLIGIBLE * self.widths.max()
        shares = np.where(is_moved, room / np.where(is_moved, np.abs(moves), 1.0), 1.0).min(
            axis=1, initial=1.0
        )
        return np.asarray(np.clip(origin + shares[:, None] * moves, self.lower, self.upper))

    def highest(self, weights: Array) -> Array:
        """The places of the vertex at which a linear function is highest, for each row of weights."""
        places = np.where(weights > 0, 1.0, 0.0)
        places[:, : self.size] = weights[:, : self.size].argsort(axis=1).argsort(axis=1)
        return places

    def random_places(self, rng: np.random.Generator, count: int) -> Array:
        """Half are vertices. The others are on the faces and inside."""
        vertices = self.highest(rng.normal(size=(count // 2, len(self.lower))))
        spreads = rng.choice([0.3, 1.0, 3.0], (count - count // 2, 1))
        return np.vstack([vertices, 0.5 + spreads * rng.normal(size=(len(spreads), len(self.lower)))])
