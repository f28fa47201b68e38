"""What a problem minimises. Each goal is written once, for every kind of number that a solver uses."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.functions import Operations

Measure: TypeAlias = Literal["mean", "variance", "cost"]
LEAST_RAMP = 1e-6  # a desirability below this counts as none


class Quantities(NamedTuple):
    """The coded settings, each response's moments, and the cost."""

    settings: Any
    means: list[Any]
    variances: list[Any]
    cost: Any

    def get(self, measure: Measure, response: int) -> Any:
        return (
            self.cost
            if measure == "cost"
            else (self.means if measure == "mean" else self.variances)[response]
        )


@dataclass(frozen=True)
class Limit:
    """low <= a measure <= high. It is met to within a small share of `scale`."""

    text: str
    measure: Measure
    response: int
    low: float
    high: float
    scale: float
    is_target: bool = False
    bare_text: str | None = None  # the rule alone, where `text` also says where it comes from

    def margins(self, quantities: Quantities) -> list[Any]:
        """What must not be negative, in units of `scale`."""
        value = quantities.get(self.measure, self.response)
        ends = ((self.low, self.scale), (self.high, -self.scale))
        return [(value - end) * (1 / scale) for end, scale in ends if math.isfinite(end)]

    def excess(self, quantities: Quantities) -> Array:
        value = quantities.get(self.measure, self.response)
        return np.maximum(np.maximum(self.low - value, value - self.high), 0) / self.scale


class Goal:
    """Nothing to minimise: any blend that meets the rules will do.

    A goal with kinks is made smooth by `helpers`, extra variables that its `margins` tie to the quantities.
    """

    positive: ClassVar[bool] = False  # its value is above zero, and may span orders of magnitude
    floor: ClassVar[float] = -math.inf  # no value is lower

    @property
    def helpers(self) -> list[tuple[float, float]]:
        """Each helper's bounds."""
        return []

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        """The quantities that it depends on. A response's variance stands for its mean too."""
        return []

    def value(self, operations: Operations, quantities: Quantities, helpers: Any) -> Any:
        return 0.0

    def margins(self, operations: Operations, quantities: Quantities, helpers: Any) -> list[Any]:
        """What must not be negative."""
        return []

    def best_helpers(self, quantities: Quantities) -> list[Array]:
        return []

    def scale(self, value: float) -> float:
        """What a gap at this value is relative to."""
        return value if self.positive else 1.0

    def shown(self, value: float) -> float:
        """The value as the user knows it."""
        return value


@dataclass(frozen=True)
class Variance(Goal):
    """A response's variance, plus its squared distance from a target if there is one."""

    response: int
    target: float | None = None
    positive, floor = True, 0.0

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [("variance", self.response)]

    def value(self, operations: Operations, quantities: Quantities, helpers: Any) -> Any:
        variance = quantities.variances[self.response]
        return (
            variance
            if self.target is None
            else variance + (quantities.means[self.response] - self.target) ** 2
        )


@dataclass(frozen=True)
class Extreme(Goal):
    """The lowest value of a measure, or with a `sign` of -1 the highest. `typical_range` is its range."""

    measure: Measure
    response: int
    sign: float
    typical_range: float

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [(self.measure, self.response)]

    def value(self, operations: Operations, quantities: Quantities, helpers: Any) -> Any:
        return quantities.get(self.measure, self.response) * self.sign

    def scale(self, value: float) -> float:
        # A large offset must not loosen the gap, and a value near zero must not make it unreachable.
        return max(min(abs(value), self.typical_range), self.typical_range / 100)

    def shown(self, value: float) -> float:
        return value * self.sign + 0.0


@dataclass(frozen=True)
class OutOfSpec(Goal):
    """The chance that a normal variable with the response's moments is outside the specification."""

    response: int
    low: float | None
    high: float | None
    positive, floor = True, 1e-300  # the floor keeps its logarithm finite

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [("variance", self.response)]

    def value(self, operations: Operations, quantities: Quantities, helpers: Any) -> Any:
        mean, unit = quantities.means[self.response], (quantities.variances[self.response] * 2.0) ** -0.5
        distances = [
            (mean - end) * sign for end, sign in ((self.low, 1.0), (self.high, -1.0)) if end is not None
        ]
        return sum((operations.erfc(distance * unit) * 0.5 for distance in distances), self.floor)

    def shown(self, value: float) -> float:
        return max(value - self.floor, 0.0)


@dataclass(frozen=True)
class DesirabilityFunction:
    """One response's desirability: the least of 1 and of each ramp (worst, best, power)."""

    response: int
    weight: float
    ramps: tuple[tuple[float, float, float], ...]

    def log(self, mean: Array) -> Array:
        logs = (
            s * np.log(np.clip((mean - worst) / (best - worst), LEAST_RAMP, 1))
            for worst, best, s in self.ramps
        )
        return np.minimum.reduce(list(logs))


@dataclass(frozen=True)
class OverallDesirability(Goal):
    """Minus the logarithm of Derringer and Suich's overall desirability. A helper is one log desirability."""

    desirabilities: tuple[DesirabilityFunction, ...]
    floor = 0.0

    @property
    def helpers(self) -> list[tuple[float, float]]:
        return [
            (max(s for *_, s in desirability.ramps) * math.log(LEAST_RAMP) - 1, 0.0)
            for desirability in self.desirabilities
        ]

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [("mean", desirability.response) for desirability in self.desirabilities]

    def value(self, operations: Operations, quantities: Quantities, helpers: Any) -> Any:
        return sum(
            helper * -desirability.weight
            for desirability, helper in zip(self.desirabilities, helpers, strict=True)
        )

    def margins(self, operations: Operations, quantities: Quantities, helpers: Any) -> list[Any]:
        return [
            (quantities.means[desirability.response] - worst) * (1 / (best - worst))
            - operations.exp(helper * (1 / power))
            for desirability, helper in zip(self.desirabilities, helpers, strict=True)
            for worst, best, power in desirability.ramps
        ]

    def best_helpers(self, quantities: Quantities) -> list[Array]:
        return [
            desirability.log(quantities.means[desirability.response]) for desirability in self.desirabilities
        ]

    def shown(self, value: float) -> float:
        return math.exp(-max(value, 0.0))


@dataclass(frozen=True)
class Nearest(Goal):
    """The total by which some limits are missed, each in its own scale. A helper is one miss."""

    limits: tuple[Limit, ...]
    floor = 0.0

    @property
    def helpers(self) -> list[tuple[float, float]]:
        return [(0.0, math.inf)] * len(self.limits)

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [(limit.measure, limit.response) for limit in self.limits]

    def value(self, operations: Operations, quantities: Quantities, helpers: Any) -> Any:
        return sum(helpers)

    def margins(self, operations: Operations, quantities: Quantities, helpers: Any) -> list[Any]:
        pairs = zip(self.limits, helpers, strict=True)
        return [margin + helper for limit, helper in pairs for margin in limit.margins(quantities)]

    def best_helpers(self, quantities: Quantities) -> list[Array]:
        return [limit.excess(quantities) for limit in self.limits]

    def scale(self, value: float) -> float:
        return min(max(value, 0.1), 1.0)


@dataclass(frozen=True)
class Closest(Goal):
    """The weighted squared distance from a point."""

    point: tuple[float, ...]
    weights: tuple[float, ...]

    def value(self, operations: Operations, quantities: Quantities, helpers: Any) -> Any:
        parts = zip(quantities.settings, self.point, self.weights, strict=True)
        return sum((setting - at) ** 2 * weight for setting, at, weight in parts if weight)


@dataclass(frozen=True)
class TieBreak(Goal):
    """A second goal, among the blends that keep the first at `level`."""

    first: Goal
    level: float
    second: Goal

    @property
    def helpers(self) -> list[tuple[float, float]]:
        return self.first.helpers

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return self.first.measures + self.second.measures

    def value(self, operations: Operations, quantities: Quantities, helpers: Any) -> Any:
        return self.second.value(operations, quantities, ())

    def margins(self, operations: Operations, quantities: Quantities, helpers: Any) -> list[Any]:
        room = (self.level - self.first.value(operations, quantities, helpers)) / self.first.scale(self.level)
        return [*self.first.margins(operations, quantities, helpers), room + 1e-9]

    def best_helpers(self, quantities: Quantities) -> list[Array]:
        return self.first.best_helpers(quantities)

    def scale(self, value: float) -> float:
        return self.second.scale(value)
