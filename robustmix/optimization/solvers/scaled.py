"""Numbers for a solver's expressions that keep their own units apart.

Solvers have absolute tolerances, so a variance of 1e-12 would pass for zero. Arithmetic on `Scaled` values
collects each magnitude in ordinary floats, and leaves the solver expressions that are of order one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from robustmix.moments.functions import Operations
from robustmix.results.wording.reasons import Obstacle

Value: TypeAlias = "Scaled | float"


class UnsupportedError(Exception):
    """This solver cannot express the problem. `solver_message` is the solver's own, if it gave one."""

    def __init__(self, obstacle: Obstacle, solver_message: str = "") -> None:
        super().__init__(obstacle, solver_message)
        self.obstacle = obstacle
        self.solver_message = solver_message


@dataclass(frozen=True, slots=True)
class Scaled:
    """offset + scale × expression."""

    offset: float
    scale: float
    expression: Any

    def over(self, unit: float) -> Any:
        """The solver's expression for this value divided by `unit`."""
        part = self.expression if self.scale == unit else (self.scale / unit) * self.expression
        return part + self.offset / unit if self.offset else part

    @property
    def size(self) -> float:
        return max(abs(self.offset), abs(self.scale))

    def __add__(self, other: Value) -> "Scaled":
        if not isinstance(other, Scaled):
            return Scaled(self.offset + other, self.scale, self.expression)
        large, small = (self, other) if abs(self.scale) >= abs(other.scale) else (other, self)
        both = large.expression + (small.scale / large.scale) * small.expression
        return Scaled(self.offset + other.offset, large.scale, both)

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Scaled):
            return _made(self.size * other.size, self.over(self.size) * other.over(other.size))
        scale = self.scale * other
        return Scaled(self.offset * other, scale, self.expression) if scale else self.offset * other

    def __pow__(self, power: float) -> Value:
        return _made(self.size**power, self.over(self.size) ** power)

    def __neg__(self) -> Value:
        return self * -1.0

    def __sub__(self, other: Value) -> "Scaled":
        return self + -other

    def __rsub__(self, other: float) -> Value:
        return -self + other

    def __truediv__(self, other: Value) -> Value:
        return self * other**-1

    def __rtruediv__(self, other: float) -> Value:
        return self**-1 * other

    __radd__ = __add__
    __rmul__ = __mul__


def _made(scale: float, expression: Any) -> Value:
    return Scaled(0.0, scale, expression) if scale else 0.0


def plain(value: Value, unit: float = 1.0) -> Any:
    """A solver's expression, or a float where the value is constant."""
    return value.over(unit) if isinstance(value, Scaled) else value / unit


def operations(
    exp: Callable[[Any], Any], log: Callable[[Any], Any], erfc: Callable[[Scaled], Value]
) -> Operations:
    """A solver's functions, made to work on scaled values and on constants."""

    def scaled_exp(value: Value) -> Value:
        if not isinstance(value, Scaled):
            return math.exp(value)
        return _made(math.exp(value.offset), exp(value.scale * value.expression))

    def scaled_log(value: Value) -> Value:
        if not isinstance(value, Scaled):
            return math.log(value)
        return Scaled(math.log(value.size), 1.0, log(value.over(value.size)))

    return Operations(scaled_exp, scaled_log, lambda v: erfc(v) if isinstance(v, Scaled) else math.erfc(v))
