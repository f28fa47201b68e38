"""Limits on a mean, a variance or the cost, and how closely a recipe must meet them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.functions import NUMPY, Operations
from robustmix.optimization.gauges import Axis
from robustmix.optimization.quantities import Measure, Quantities

FEASIBILITY_TOLERANCE = 2e-7  # the largest miss, in the unit that it is judged in, that counts as none
_MOST_SDS = 100  # in that unit, so that a mean is never off by more than 0.00002 of the SD
# The unit is no smaller than the search can resolve: these shares of the limit's scale and of its end.
_FINEST_OF_SCALE = 1e-5
_FINEST_OF_END = 1e-7


class End(NamedTuple):
    """One end of a limit.

    Attributes
    ----------
    value
        In the measure's own units.
    inward
        1 at the low end, and −1 at the high one.
    position
        On the limit's axis.
    natural_scale
        The limit's scale there, in the measure's own units.
    """

    value: float
    inward: float
    position: float
    natural_scale: float


class Side(NamedTuple):
    """That (value − end)/unit >= 0, as a solver is given it. The unit is negative at a high end."""

    value: Any
    end: float
    unit: float


@dataclass(frozen=True)
class Limit:
    """low <= a measure <= high.

    Attributes
    ----------
    text
        The limit as the user reads it.
    measure
        What is limited. A limit on an SD is held as one on the variance.
    response
        Whose measure it is, by number.
    low, high
        The ends, in the measure's own units. One that is absent is infinite.
    axis
        On which the measure is compared with them.
    scale
        The unit of the margins on that axis, which makes them of order one for the solvers.
    is_target
        Whether it holds a mean at its target.
    bare_text
        The limit alone, where `text` also says where it comes from.
    is_implicit
        Whether it only keeps a mean from a value that is impossible, so that easing it means nothing.
    is_on_true_sd
        Whether it is a study's `max_sd` that must hold with its `confidence`.
    sd_ratio
        By which that was divided, to allow for the doubt about the SD.
    """

    text: str
    measure: Measure
    response: int
    low: float
    high: float
    axis: Axis
    scale: float
    is_target: bool = False
    bare_text: str | None = None
    is_implicit: bool = False
    is_on_true_sd: bool = False
    sd_ratio: float = 1.0

    @property
    def is_equality(self) -> bool:
        return self.low == self.high

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        """The quantities that it depends on."""
        return [(self.measure, self.response)]

    @property
    def charged(self) -> list[int]:
        """The responses whose standard errors it counts. It must never gain from a larger one."""
        return []

    @cached_property
    def ends(self) -> list[End]:
        """The ends that some value could pass, kept within the axis's domain."""
        lowest, highest = self.axis.domain
        ends = []
        if self.low > lowest:
            ends.append(self._end(min(self.low, highest), 1.0))
        if self.high < highest:
            ends.append(self._end(max(self.high, lowest), -1.0))
        return ends

    def margins(self, operations: Operations, quantities: Quantities) -> list[Any]:
        """±(t(value) − t(end))/scale for each end, on the axis t. They must not be negative."""
        position = quantities.position(self.measure, self.response, self.axis, operations.log)
        return [(position - end.position) * (end.inward / self.scale) for end in self.ends]

    def sides(self, operations: Operations, quantities: Quantities) -> list[Side]:
        """The same margins without a logarithm of the solver's expression, which would hide its convexity."""
        if not (self.axis is Axis.LOG and quantities.has_log(self.measure, self.response)):
            value = quantities.get(self.measure, self.response)
            return [self._side(value, end) for end in self.ends]
        log_mean = quantities.log_means[self.response]
        return [Side(log_mean, end.position, end.inward * self.scale) for end in self.ends]

    def excess(self, quantities: Quantities) -> Array:
        """By how much each point misses the limit, in units of `scale`.

        A miss that is within FEASIBILITY_TOLERANCE in those units is judged again, in `judged_unit`. If it
        fails there it is counted as twice the tolerance, so that larger misses keep their order.
        """
        excess = np.zeros(np.shape(quantities.get(self.measure, self.response)))
        with np.errstate(all="ignore"):
            for end, margin in zip(self.ends, self.margins(NUMPY, quantities), strict=True):
                judged = -margin * end.natural_scale / self.judged_unit(quantities, end)
                counted = np.maximum(-margin, np.minimum(judged, 2 * FEASIBILITY_TOLERANCE))
                excess = np.maximum(excess, counted)
        return excess

    def judged_unit(self, quantities: Quantities, end: End) -> Array:
        """The unit in which each point's miss of an end is judged, in the measure's own units.

        It is the end's own size, or the SD at the point where the end is nearer to zero than that. It is no
        more than 100 of those SDs.
        """
        unit: Any = abs(end.value)
        if self.measure == "mean":
            sd = np.sqrt(quantities.variances[self.response])
            unit = np.minimum(np.maximum(unit, sd), _MOST_SDS * sd)
        finest = _FINEST_OF_SCALE * end.natural_scale + _FINEST_OF_END * abs(end.value)
        return np.maximum(np.minimum(unit, end.natural_scale), finest)

    def eased_to_within(self, distance: float, value: float) -> "Limit":
        """The limit, with an end that a value misses by more than `distance` on the axis moved that near."""
        eased = self
        position = self.axis.position(value, math.log)
        for end in self.ends:
            if end.value not in self.axis.domain and (end.position - position) * end.inward > distance:
                nearer = self.axis.value_at(position + distance * end.inward)
                eased = replace(eased, low=nearer) if end.inward > 0 else replace(eased, high=nearer)
        return eased

    def _end(self, value: float, inward: float) -> End:
        return End(value, inward, self.axis.position(value, math.log), self.scale * self.axis.stretch(value))

    def _side(self, value: Any, end: End) -> Side:
        if end.value in self.axis.domain:  # no mean reaches it, so the side is −1 >= 0
            return Side(-1.0, 0.0, 1.0)
        return Side(value, end.value, end.inward * end.natural_scale)


@dataclass(frozen=True)
class NearTarget(Limit):
    """|E(Y) − T| <= k·SD, with the SD at the point itself. T is `low` and `high`, and k is `sds`.

    The axis must not be the logit, since a proportion plus its margin may pass 1.
    """

    sds: float = 0.0

    @property
    def is_equality(self) -> bool:
        return False

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [("variance", self.response)]

    @cached_property
    def ends(self) -> list[End]:
        return [self._end(self.low, 1.0), self._end(self.high, -1.0)]

    def margins(self, operations: Operations, quantities: Quantities) -> list[Any]:
        """(t(E(Y) + k·SD) − t(T))/scale and (t(T + k·SD) − t(E(Y)))/scale."""
        mean = quantities.means[self.response]
        room = self._room(quantities)
        pairs = ((mean + room, self.low), (self.high + room, mean))
        return [
            (self.axis.position(upper, operations.log) - self.axis.position(lower, operations.log))
            * (1 / self.scale)
            for upper, lower in pairs
        ]

    def sides(self, operations: Operations, quantities: Quantities) -> list[Side]:
        mean = quantities.means[self.response]
        room = self._room(quantities)
        return [
            Side(mean + room * end.inward, end.value, end.inward * end.natural_scale) for end in self.ends
        ]

    def _room(self, quantities: Quantities) -> Any:
        return quantities.variances[self.response] ** 0.5 * self.sds
