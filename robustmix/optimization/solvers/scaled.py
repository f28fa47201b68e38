"""Numbers for a solver's expressions that keep their own units apart.

Solvers have absolute tolerances, so a variance of 1e-12 would pass for zero. A `Scaled` value is a + b·e,
where the floats a and b carry the magnitude and the solver's expression e is of order one. Arithmetic keeps
that form. With m = max(|a|, |b|), and ê = (a + b·e)/m:

    (a + b·e) + (a' + b'·e') = (a + a') + b·(e + (b'/b)·e'),   where |b| >= |b'|
    (a + b·e)·(a' + b'·e')   = m·m'·(ê·ê')
    (a + b·e)^p              = m^p·ê^p
    exp(a + b·e)             = exp(a)·exp(b·e),   by its series where b is small
    log(a + b·e)             = log m + log ê
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from robustmix.moments.functions import Operations
from robustmix.optimization.solvers.unsupported import UnsupportedError
from robustmix.results.wording.reasons import Obstacle

Value: TypeAlias = "Scaled | float"

FIXED_WIDTH = 1e-10  # a slot with no more range than this is a constant to the solvers
CONSTANT_ROW = 1e-13  # and so is a row that changes by no more than this share of its value
_SMALL_EXPONENT = 3e-3  # up to which three terms of the series give exp(x) − 1 to nine digits


@dataclass(frozen=True, slots=True)
class Scaled:
    """offset + scale × expression."""

    offset: float
    scale: float
    expression: Any

    def over(self, unit: float) -> Any:
        """The solver's expression for this value divided by `unit`."""
        varying = self.expression if self.scale == unit else (self.scale / unit) * self.expression
        return varying + self.offset / unit if self.offset else varying

    @property
    def magnitude(self) -> float:
        return max(abs(self.offset), abs(self.scale))

    @property
    def normalised(self) -> Any:
        """The solver's expression for this value divided by its magnitude."""
        return self.over(self.magnitude)

    def __add__(self, other: Value) -> "Scaled":
        if not isinstance(other, Scaled):
            return Scaled(self.offset + other, self.scale, self.expression)
        large, small = (self, other) if abs(self.scale) >= abs(other.scale) else (other, self)
        expression = large.expression + (small.scale / large.scale) * small.expression
        return Scaled(self.offset + other.offset, large.scale, expression)

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Scaled):
            return _multiple(self.magnitude * other.magnitude, self.normalised * other.normalised)
        scale = self.scale * other
        return Scaled(self.offset * other, scale, self.expression) if scale else self.offset * other

    def __pow__(self, power: float) -> Value:
        return _multiple(self.magnitude**power, self.normalised**power)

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


def _multiple(scale: float, expression: Any) -> Value:
    """scale × expression. A scale that has underflowed gives a constant, so that no sum divides by it."""
    return Scaled(0.0, scale, expression) if scale else 0.0


def in_units(value: Value, unit: float = 1.0) -> Any:
    """value/unit, as a solver's expression, or as a float where the value is constant."""
    return value.over(unit) if isinstance(value, Scaled) else value / unit


def no_erfc(_: Scaled) -> Value:
    """In place of erfc, which neither cvxpy nor SCIP has."""
    raise UnsupportedError(Obstacle.PROBIT)


def operations(
    exp: Callable[[Any], Any], log: Callable[[Any], Any], erfc: Callable[[Scaled], Value] = no_erfc
) -> Operations:
    """A solver's functions, made to work on scaled values and on constants."""

    def scaled_exp(value: Value) -> Value:
        if not isinstance(value, Scaled):
            return math.exp(value)
        if abs(value.scale) > _SMALL_EXPONENT:
            return _multiple(math.exp(value.offset), exp(value.scale * value.expression))
        # To a solver's tolerance this would be a constant. The series keeps its changes of order one.
        small = Scaled(0.0, value.scale, value.expression)
        return (small + small**2 * (1 / 2) + small**3 * (1 / 6) + 1.0) * math.exp(value.offset)

    def scaled_expm1(value: Value) -> Value:
        return scaled_exp(value) - 1.0 if isinstance(value, Scaled) else math.expm1(value)

    def scaled_log(value: Value) -> Value:
        if not isinstance(value, Scaled):
            return _constant_log(value)
        return Scaled(_constant_log(value.magnitude), 1.0, log(value.normalised))

    def scaled_log1p(value: Value) -> Value:
        return scaled_log(value + 1.0)

    def scaled_erfc(value: Value) -> Value:
        return erfc(value) if isinstance(value, Scaled) else math.erfc(value)

    return Operations(scaled_exp, scaled_log, scaled_erfc, scaled_expm1, scaled_log1p)


def _constant_log(value: float) -> float:
    if value <= 0:
        raise UnsupportedError(Obstacle.OVERFLOW)
    return math.log(value)
