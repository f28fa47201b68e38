"""The one form in which every question reaches a solver."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.functions import NUMPY, Operations
from robustmix.moments.surface import Surface, Values
from robustmix.optimization.geometry import box_bounds, geometry
from robustmix.optimization.goals import Goal, Limit, Quantities
from robustmix.study.region import Region

FEASIBLE = 2e-7  # the largest violation, in each limit's scale, that counts as none
_CLOUD = 400


class Point(NamedTuple):
    """Coded settings, the goal's value there, and the worst violation of a rule or limit."""

    at: Array
    value: float
    violation: float

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better. A point gains nothing by leaning on the tolerance."""
        return (
            (0.0, self.value + 30 * self.violation * abs(self.value))
            if self.feasible
            else (self.violation, self.value)
        )


@dataclass(frozen=True)
class Space:
    """Where the settings may lie: the blend in `region`, and each later slot within its `ranges` entry.

    Each of `choices` is the slots of a categorical setting, of which exactly one is 1.
    """

    region: Region
    ranges: tuple[tuple[float, float], ...] = ()
    choices: tuple[tuple[int, ...], ...] = ()

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.around(*box_bounds(*self.region.bounds))

    def around(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Bounds on the blend, followed by those of the other slots."""
        low, high = np.array(self.ranges).reshape(-1, 2).T
        return np.concatenate([lower, low]), np.concatenate([upper, high])

    @cached_property
    def widths(self) -> Array:
        """Each slot's range, and 1 where it has none: the unit of distance between points."""
        width = self.bounds[1] - self.bounds[0]
        return np.where(width > 1e-9, width, 1.0)

    def distance(self, first: Array, second: Array) -> Array:
        return (np.abs(first - second) / self.widths).max(axis=-1)

    @property
    def is_discrete(self) -> bool:
        return bool(self.choices or self.region.steps or self.region.max_components)

    def cloud(self, seed: int = 0) -> Array:
        """Seeded points that meet the linear rules, which must leave some."""
        return _cloud(Space(self.region.without("count", "step"), self.ranges, self.choices), seed)


@lru_cache(maxsize=64)
def _cloud(space: Space, seed: int) -> Array:
    rng, shape, size = np.random.default_rng(seed), geometry(space.region), space.region.size
    assert shape is not None
    lower, upper = space.bounds
    points = lower + (upper - lower) * np.clip(rng.uniform(-0.15, 1.15, (_CLOUD, len(lower))), 0, 1)
    points[:, :size] = shape.points(rng, _CLOUD)
    for slots in space.choices:
        points[:, slots] = np.eye(len(slots))[rng.integers(len(slots), size=_CLOUD)]
    points.flags.writeable = False
    return points


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `goal` over `space`, within `limits`. `prices` has one for each component, or none."""

    space: Space
    surfaces: tuple[Surface, ...]
    prices: tuple[float, ...]
    goal: Goal
    limits: tuple[Limit, ...] = ()

    def quantities(self, points: Array) -> Quantities:
        """At each row of `points`, which may be complex."""
        values = [surface(points) for surface in self.surfaces]
        cost = points[:, : len(self.prices)] @ np.array(self.prices)
        return Quantities(points.T, [v.mean for v in values], [v.variance for v in values], cost)

    def written(
        self,
        operations: Operations,
        settings: Sequence[Any],
        row: Callable[[int, int], Any],
        name: Callable[[Any], Any] | None = None,
    ) -> Quantities:
        """The quantities in a solver's own expressions. `row` gives one row of one surface.

        Only the rows that the goal and the limits depend on are asked for. The others are 0, so a
        quantity that is not needed is meaningless.
        """
        values = []
        for index, (surface, needed) in enumerate(zip(self.surfaces, self.needs, strict=True)):
            rows = [row(index, number) if wanted else 0.0 for number, wanted in enumerate(needed)]
            values.append(surface.apply(operations, rows, name) if any(needed) else Values(0.0, 0.0, 0.0))
        cost = sum((setting * price for setting, price in zip(settings, self.prices, strict=False)), 0.0)
        return Quantities(settings, [v.mean for v in values], [v.variance for v in values], cost)

    @cached_property
    def needs(self) -> list[list[bool]]:
        """For each surface, which of its rows the goal and the limits depend on."""
        used = {*self.goal.measures, *((limit.measure, limit.response) for limit in self.limits)}
        return [
            [
                ("variance", index) in used
                or (
                    ("mean", index) in used
                    and role != "xi"
                    and not (surface.template.orthonormal and (key or role == "eta"))
                )
                for role, key in surface.template.rows
            ]
            for index, surface in enumerate(self.surfaces)
        ]

    def scores(self, points: Array) -> tuple[Array, Array]:
        """The goal's value and the worst violation at each row. Both are infinite where a moment is."""
        quantities, goal = self.quantities(points), self.goal
        violation = 20 * self.space.region.excess(points[:, : self.space.region.size])
        with np.errstate(all="ignore"):
            helpers = goal.best_helpers(quantities)
            value = goal.value(NUMPY, quantities, helpers) + np.zeros(len(points))
            for limit in self.limits:
                violation = np.maximum(violation, limit.excess(quantities))
            for margin in goal.margins(NUMPY, quantities, helpers):
                violation = np.maximum(violation, -margin)
            defined = np.isfinite(value + violation + sum(quantities.means) + sum(quantities.variances))
        return np.where(defined, value, np.inf), np.where(defined, violation, np.inf)

    def point(self, at: Array) -> Point:
        value, violation = self.scores(at[None])
        return Point(at, float(value[0]), float(violation[0]))
