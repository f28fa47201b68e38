"""What a problem minimises. Each goal is written once, for every kind of number that a solver uses.

Below, E(Y) and Var(Y) are a response's moments in production, and are functions of the coded point x. So is
se, the standard error of E(Y). A goal that `is_charged` counts it, and for any other it is zero.

A prover may use a lower bound in place of se, so no goal may gain from a larger se unless it `seeks_doubt`.
The chance out of specification gains only where it is over a half, and there it is never proven.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.functions import Operations
from robustmix.optimization.gauges import Axis, Gauge
from robustmix.optimization.limits import Limit
from robustmix.optimization.quantities import Measure, Quantities

# k: the standard errors by which a mean is taken to be worse than predicted, where it is sought for its own
# sake. benchmarks/caution.py measures the choice.
CAUTION = 0.5
_LEAST_RAMP = 1e-30  # a ramp's height is kept above this, so that its logarithm is finite
_LEAST_POSITIVE = 1e-300  # and a positive goal's scale above this, so that a gap is
_TIE_ROOM = 1e-9  # in the first goal's scale, so that rounding cannot shut out the points that tie


class Goal:
    """Minimise 0: any point that meets the rules will do. Other goals subclass this.

    In general a goal is to minimise `value`(x, a) subject to `margins`(x, a) >= 0. The auxiliary variables
    a make a goal with kinks smooth: max(f, g) is the least a with a >= f and a >= g, its epigraph form.

    Attributes
    ----------
    positive
        Whether the value is above zero, and may span orders of magnitude.
    floor
        A number that no value is below.
    seeks_doubt
        Whether it looks for the worst recipe, and so may gain from a larger se or a larger chance.
    """

    positive: ClassVar[bool] = False
    floor: ClassVar[float] = -math.inf
    seeks_doubt: ClassVar[bool] = False

    @property
    def auxiliary_bounds(self) -> list[tuple[float, float]]:
        """Each auxiliary variable's lower and upper bound."""
        return []

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        """The quantities that it depends on. A response's variance stands for its mean too."""
        return []

    @property
    def charged(self) -> list[int]:
        """The responses whose standard errors it counts."""
        return []

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        """What is minimised."""
        return 0.0

    def margins(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> list[Any]:
        """What must not be negative."""
        return []

    def best_auxiliaries(self, quantities: Quantities) -> list[Array]:
        """The auxiliary variables that minimise the value at each point."""
        return []

    def scale(self, value: float) -> float:
        """What a gap at this value is relative to."""
        return max(value, _LEAST_POSITIVE) if self.positive else 1.0

    def reported(self, value: float) -> float:
        """The objective as the user knows it."""
        return value

    def chance_at(self, value: float) -> float:
        """Of a goal that has tails of the normal in it: their sum, where it has this value."""
        return value


def _charge(part: "Variance | OutOfSpec | DesirabilityFunction", quantities: Quantities) -> Any:
    """se², if this part of a goal counts it. The quantities may have it for a limit's sake alone."""
    return quantities.error(part.response).absolute if part.is_charged else 0.0


@dataclass(frozen=True)
class Variance(Goal):
    """Minimise Var(Y) + se², or with a target T the expected squared loss, Var(Y) + se² + (E(Y) − T)²."""

    response: int
    target: float | None = None
    is_charged: bool = False

    positive = True
    floor = 0.0

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [("variance", self.response)]

    @property
    def charged(self) -> list[int]:
        return [self.response] if self.is_charged else []

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        variance = quantities.variances[self.response] + _charge(self, quantities)
        if self.target is None:
            return variance
        return variance + (quantities.means[self.response] - self.target) ** 2


@dataclass(frozen=True)
class Extreme(Goal):
    """Minimise sign × t(q) + k·t'(q)·se, where q is a mean or the cost. A sign of −1 finds the highest q.

    t is the gauge's axis, which is linear or logarithmic. No value below `least` is reported.
    """

    measure: Measure
    response: int
    sign: float
    gauge: Gauge
    is_charged: bool = False
    least: float = -math.inf

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [(self.measure, self.response)]

    @property
    def charged(self) -> list[int]:
        return [self.response] if self.is_charged else []

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        axis = self.gauge.axis
        value = quantities.position(self.measure, self.response, axis, operations.log) * self.sign
        if not self.is_charged:
            return value
        error = quantities.error(self.response)
        return value + (error.absolute if axis is Axis.LINEAR else error.relative) ** 0.5 * CAUTION

    def scale(self, value: float) -> float:
        return self.gauge.scale(value)

    def reported(self, value: float) -> float:
        position = value * self.sign
        if self.gauge.axis is Axis.LINEAR:
            return max(position, self.least) + 0.0  # adding zero turns −0.0 into 0.0
        with np.errstate(over="ignore"):  # a weak bound may be beyond a float
            return float(np.exp(position))


@dataclass(frozen=True)
class Content(Goal):
    """Minimise sign × Σ value × proportion: a property of the blend. A sign of −1 finds its highest."""

    values: tuple[float, ...]
    sign: float
    gauge: Gauge

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        pairs = zip(quantities.coordinates, self.values, strict=False)  # only the components have values
        return sum((proportion * (value * self.sign) for proportion, value in pairs if value), 0.0)

    def scale(self, value: float) -> float:
        return self.gauge.scale(value)

    def reported(self, value: float) -> float:
        return value * self.sign + 0.0


@dataclass(frozen=True)
class OutOfSpec(Goal):
    """Minimise the chance that a normal variable with the response's moments is out of specification:

        Φ((low − E(Y))/σ) + Φ((E(Y) − high)/σ),   with σ² = Var(Y) + se² and Φ(−z) = erfc(z/√2)/2

    An end that is None has no term.
    """

    response: int
    low: float | None
    high: float | None
    is_charged: bool = False

    positive = True
    floor = 1e-300  # added to the chance, to keep its logarithm finite

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [("variance", self.response)]

    @property
    def charged(self) -> list[int]:
        return [self.response] if self.is_charged else []

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        mean = quantities.means[self.response]
        variance = quantities.variances[self.response] + _charge(self, quantities)
        erfc_factor = (variance * 2.0) ** -0.5  # 1/(σ√2)
        ends = ((self.low, 1.0), (self.high, -1.0))
        distances = [(mean - end) * inward for end, inward in ends if end is not None]
        tails = (operations.erfc(distance * erfc_factor) * 0.5 for distance in distances)
        return sum(tails, self.floor)

    def reported(self, value: float) -> float:
        return max(value - self.floor, 0.0)


class Ramp(NamedTuple):
    """((E(Y) − worst)/(best − worst))^power, which rises from 0 at `worst` to 1 at `best`."""

    worst: float
    best: float
    power: float


@dataclass(frozen=True)
class DesirabilityFunction:
    """One response's desirability d: the least of 1 and its ramps. The responses' weights add up to 1.

    The charge lengthens each ramp by k·se at its top. So d is 1 only if the mean less k·se reaches `best`,
    and is still above zero wherever the mean itself is acceptable.
    """

    response: int
    weight: float
    ramps: tuple[Ramp, ...]
    is_charged: bool = False

    def margin(self, quantities: Quantities) -> Any:
        """k·se."""
        return _charge(self, quantities) ** 0.5 * CAUTION

    def log(self, mean: Array, margin: Array | float = 0.0) -> Array:
        """log d at each mean, with each ramp longer by `margin`."""
        logs = []
        for worst, best, power in self.ramps:
            lengthening = 1 + margin / abs(best - worst)
            height = np.clip((mean - worst) / (best - worst) / lengthening, _LEAST_RAMP, 1)
            logs.append(power * np.log(height))
        return np.minimum.reduce(logs)


@dataclass(frozen=True)
class OverallDesirability(Goal):
    """Maximise D = Π dᵢ^wᵢ, the overall desirability of Derringer and Suich (1980), with weights wᵢ.

    With an auxiliary variable aᵢ <= 0 for each log dᵢ, that is to minimise −log D = −Σ wᵢaᵢ subject to

        exp(aᵢ/power)·(1 + k·seᵢ/|best − worst|) <= (E(Yᵢ) − worst)/(best − worst)

    for each ramp of response i.
    """

    desirabilities: tuple[DesirabilityFunction, ...]

    floor = 0.0

    @property
    def auxiliary_bounds(self) -> list[tuple[float, float]]:
        bounds = []
        for desirability in self.desirabilities:
            lowest_log = max(ramp.power for ramp in desirability.ramps) * math.log(_LEAST_RAMP)
            bounds.append((lowest_log - 1, 0.0))  # one lower, so that the bound never binds
        return bounds

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [("mean", desirability.response) for desirability in self.desirabilities]

    @property
    def charged(self) -> list[int]:
        return [desirability.response for desirability in self.desirabilities if desirability.is_charged]

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        pairs = zip(self.desirabilities, auxiliaries, strict=True)
        return sum(log_d * -desirability.weight for desirability, log_d in pairs)

    def margins(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> list[Any]:
        margins = []
        for desirability, log_d in zip(self.desirabilities, auxiliaries, strict=True):
            mean = quantities.means[desirability.response]
            margin = desirability.margin(quantities)
            for worst, best, power in desirability.ramps:
                height = (mean - worst) * (1 / (best - worst))
                lengthening = margin * (1 / abs(best - worst)) + 1.0
                margins.append(height - operations.exp(log_d * (1 / power)) * lengthening)
        return margins

    def best_auxiliaries(self, quantities: Quantities) -> list[Array]:
        return [
            desirability.log(quantities.means[desirability.response], desirability.margin(quantities))
            for desirability in self.desirabilities
        ]

    def reported(self, value: float) -> float:
        return math.exp(-max(value, 0.0))


@dataclass(frozen=True)
class TotalMiss(Goal):
    """Minimise the total by which quantities miss their limits, each on its own axis and in its own scale.

    With an auxiliary variable aᵢ >= 0 for each miss, that is to minimise Σ aᵢ subject to marginᵢ + aᵢ >= 0.
    """

    limits: tuple[Limit, ...]

    floor = 0.0

    @property
    def auxiliary_bounds(self) -> list[tuple[float, float]]:
        return [(0.0, math.inf)] * len(self.limits)

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return [measure for limit in self.limits for measure in limit.measures]

    @property
    def charged(self) -> list[int]:
        return [response for limit in self.limits for response in limit.charged]

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        return sum(auxiliaries)

    def margins(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> list[Any]:
        pairs = zip(self.limits, auxiliaries, strict=True)
        return [margin + miss for limit, miss in pairs for margin in limit.margins(operations, quantities)]

    def best_auxiliaries(self, quantities: Quantities) -> list[Array]:
        return [limit.excess(quantities) for limit in self.limits]

    def scale(self, value: float) -> float:
        # The misses are in their limits' scales already. A gap relative to a miss of zero cannot be closed.
        return min(max(value, 0.1), 1.0)


@dataclass(frozen=True)
class ExpectedMiss(TotalMiss):
    """Minimise Σ √(aᵢ² + seᵢ²): each miss as its root mean square, given the doubt about the mean.

    seᵢ is on the limit's axis and in its scale too. It is left out where the limit's own margins count it.
    Only the local search takes this goal.
    """

    @property
    def charged(self) -> list[int]:
        return [limit.response for limit in self.limits if limit.measure == "mean"]

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        total = 0.0
        for limit, miss in zip(self.limits, auxiliaries, strict=True):
            if limit.measure == "mean" and limit.response in quantities.errors and not limit.charged:
                unit = limit.scale * limit.axis.stretch(quantities.means[limit.response])
                miss = (miss**2 + quantities.error(limit.response).absolute / unit**2) ** 0.5
            total = total + miss
        return total


@dataclass(frozen=True)
class SquaredDistance(Goal):
    """Minimise Σ wⱼ·(xⱼ − cⱼ)², the weighted squared distance from the coded point c, the `centre`."""

    centre: tuple[float, ...]
    weights: tuple[float, ...]

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        slots = zip(quantities.coordinates, self.centre, self.weights, strict=True)
        return sum((coordinate - centre) ** 2 * weight for coordinate, centre, weight in slots if weight)


@dataclass(frozen=True)
class TieBreak(Goal):
    """Minimise second(x) subject to first(x) <= `tied_value`. The second goal has no auxiliary variables."""

    first: Goal
    tied_value: float
    second: Goal

    @property
    def auxiliary_bounds(self) -> list[tuple[float, float]]:
        return self.first.auxiliary_bounds

    @property
    def measures(self) -> list[tuple[Measure, int]]:
        return self.first.measures + self.second.measures

    @property
    def charged(self) -> list[int]:
        return self.first.charged + self.second.charged

    def value(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> Any:
        return self.second.value(operations, quantities, ())

    def margins(self, operations: Operations, quantities: Quantities, auxiliaries: Any) -> list[Any]:
        first_value = self.first.value(operations, quantities, auxiliaries)
        still_tied = (self.tied_value - first_value) / self.first.scale(self.tied_value)
        return [*self.first.margins(operations, quantities, auxiliaries), still_tied + _TIE_ROOM]

    def best_auxiliaries(self, quantities: Quantities) -> list[Array]:
        return self.first.best_auxiliaries(quantities)

    def scale(self, value: float) -> float:
        return self.second.scale(value)
