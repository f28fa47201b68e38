"""The quantities that a problem is about."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, TypeAlias

from robustmix.optimization.gauges import Axis

Measure: TypeAlias = Literal["mean", "variance", "cost"]


class SquaredError(NamedTuple):
    """mean_se², and (mean_se/E(Y))². The second is given only under a link other than the identity."""

    absolute: Any = 0.0
    relative: Any = 0.0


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
    log_means
        log E(Y), by the response's number, where a solver has a better form of it than a logarithm.
    errors
        The squared error of each mean that the goal or a limit counts, by the response's number.
    """

    coordinates: Any
    means: list[Any]
    variances: list[Any]
    cost: Any
    log_means: Mapping[int, Any] = MappingProxyType({})
    errors: Mapping[int, SquaredError] = MappingProxyType({})

    def error(self, response: int) -> SquaredError:
        """That of a mean. It is zero where the model is taken as true."""
        return self.errors.get(response, SquaredError())

    def get(self, measure: Measure, response: int) -> Any:
        """One quantity. The cost belongs to no response, and is asked for as that of response 0."""
        if measure == "cost":
            return self.cost
        return self.means[response] if measure == "mean" else self.variances[response]

    def has_log(self, measure: Measure, response: int) -> bool:
        return measure == "mean" and response in self.log_means

    def position(self, measure: Measure, response: int, axis: Axis, log: Callable[[Any], Any]) -> Any:
        """One quantity's position on an axis."""
        if axis is Axis.LOG and self.has_log(measure, response):
            return self.log_means[response]
        return axis.position(self.get(measure, response), log)
