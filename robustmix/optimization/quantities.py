"""The quantities that a problem is about, and limits on them."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from robustmix.arrays import Array

Measure: TypeAlias = Literal["mean", "variance", "cost"]


class Quantities(NamedTuple):
    """What goals and limits are written in. Each is an array over points, or a solver's expression.

    Attributes
    ----------
    coordinates
        The coded point, with one entry for each slot.
    means
        E(Y) for each response.
    variances
        Var(Y) for each response.
    cost
        Σ price × proportion.
    """

    coordinates: Any
    means: list[Any]
    variances: list[Any]
    cost: Any

    def get(self, measure: Measure, response: int) -> Any:
        """One quantity. The cost belongs to no response, and is asked for as that of response 0."""
        if measure == "cost":
            return self.cost
        return self.means[response] if measure == "mean" else self.variances[response]


@dataclass(frozen=True)
class Limit:
    """low <= a measure <= high. It is met to within a small share of `scale`.

    Attributes
    ----------
    text
        The limit as the user reads it.
    measure
        What is limited. A limit on an SD is held as one on the variance.
    response
        Whose measure it is, by number.
    low, high
        The ends. One that is absent is infinite.
    scale
        The unit in which a miss is judged, in the measure's own units.
    is_target
        Whether it holds a mean at its target.
    bare_text
        The limit alone, where `text` also says where it comes from.
    """

    text: str
    measure: Measure
    response: int
    low: float
    high: float
    scale: float
    is_target: bool = False
    bare_text: str | None = None

    @property
    def is_equality(self) -> bool:
        return self.low == self.high

    def margins(self, quantities: Quantities) -> list[Any]:
        """(value − low)/scale and (high − value)/scale, for each finite end. They must not be negative."""
        value = quantities.get(self.measure, self.response)
        ends = ((self.low, self.scale), (self.high, -self.scale))
        return [(value - end) * (1 / scale) for end, scale in ends if math.isfinite(end)]

    def excess(self, quantities: Quantities) -> Array:
        """By how much each point misses the limit, in units of `scale`."""
        value = quantities.get(self.measure, self.response)
        return np.maximum(np.maximum(self.low - value, value - self.high), 0) / self.scale


def typical_range(values: Array) -> float:
    """The range of a quantity's values without the outer twentieth at each end. It is never zero."""
    values = np.sort(values[np.isfinite(values)])
    if not values.size:
        return 1.0
    trimmed = len(values) // 20
    low = values[trimmed]
    high = values[-1 - trimmed]
    # A constant's range is rounding error, which must not become the unit that misses are judged in.
    least_range = 1e-5 * abs(high)
    return float(max(high - low, least_range)) or 1.0


def scale_within_range(magnitude: float, typical_range: float) -> float:
    """A magnitude, kept between a hundredth of the quantity's range and all of it.

    A large offset must not loosen a tolerance, and a value near zero must not make it unreachable.
    """
    return max(min(magnitude, typical_range), typical_range / 100)
