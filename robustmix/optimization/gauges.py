"""How a quantity is measured: on which axis, and in what unit a miss or a gap is small.

A tolerance that is a share of a quantity's range means nothing where the quantity spans decades. So a mean
under any link but the identity is compared by ratios, and every tolerance follows the value that it is at.
"""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from robustmix.arrays import Array

_TINY = 1e-300  # added to a mean that has underflowed, to keep its logarithm finite
_ROUNDING_AT_ONE = 1e-15  # and this to 1 − p, which rounding can leave just below zero
_LEAST_RANGE = 1e-5  # of a value. A constant's range is rounding error, which must not become a unit
_MOST_DECADES = 7  # by which the unit of a gap may be below the range: floats resolve no more


class Axis(Enum):
    """The transform t under which a quantity's values are compared. Each is increasing."""

    LINEAR = "t = v"
    LOG = "t = log v"
    LOGIT = "t = log(v/(1 − v))"

    @property
    def domain(self) -> tuple[float, float]:
        """The values lie strictly between these."""
        if self is Axis.LINEAR:
            return -math.inf, math.inf
        return 0.0, 1.0 if self is Axis.LOGIT else math.inf

    def position(self, value: Any, log: Callable[[Any], Any] = np.log) -> Any:
        """t(value), for any kind of number that has this logarithm."""
        if self is Axis.LINEAR:
            return value
        if self is Axis.LOG:
            return log(value + _TINY)
        return log(value + _TINY) - log(1.0 + _ROUNDING_AT_ONE - value)

    def value_at(self, position: float) -> float:
        """The inverse of `position`."""
        if self is Axis.LINEAR:
            return position
        return float(special.expit(position)) if self is Axis.LOGIT else math.exp(position)

    def stretch(self, value: float) -> float:
        """dv/dt: the size, in the value's own units, of one unit of t there."""
        if self is Axis.LINEAR:
            return 1.0
        if self is Axis.LOG:
            return value + _TINY
        return (value + _TINY) * (1.0 + _ROUNDING_AT_ONE - value)


class Gauge(NamedTuple):
    """How one quantity is measured.

    Attributes
    ----------
    axis
        On which its values are compared.
    typical_range
        Of its positions on that axis, over the region.
    least_size
        On a linear axis, a value nearer to zero than this counts as being this large.
    """

    axis: Axis
    typical_range: float
    least_size: float = 0.0

    @classmethod
    def of(cls, axis: Axis, values: Array, least_size: float = 0.0) -> "Gauge":
        """The gauge of a quantity that has these values over the region."""
        with np.errstate(all="ignore"):
            positions = axis.position(values)
        if axis is not Axis.LINEAR:
            return cls(axis, max(_trimmed_range(positions)[0], _LEAST_RANGE))
        width, size = _trimmed_range(positions)
        width = max(width, _LEAST_RANGE * size) or 1.0
        return cls(axis, width, min(max(least_size, width / 10**_MOST_DECADES), width / 100))

    def scale(self, value: float) -> float:
        """The unit, on the axis, of a gap or a miss at this value.

        It is the value's own size, which on a logarithmic axis is 1. It is no more than the range, so that
        a large offset does not loosen a tolerance.
        """
        own_size = max(abs(value), self.least_size) if self.axis is Axis.LINEAR else 1.0
        return min(own_size, self.typical_range)


def _trimmed_range(values: Array) -> tuple[float, float]:
    """The range from the values' 5th percentile to their 95th, and the absolute size of the 95th."""
    values = np.sort(values[np.isfinite(values)])
    if not values.size:
        return 1.0, 1.0
    trimmed = len(values) // 20
    low = float(values[trimmed])
    high = float(values[-1 - trimmed])
    return high - low, abs(high)
