"""A mathematical program as plain lists, so that it can be sent to the solver's process.

Arithmetic on an `Expression` computes nothing. It adds a step to the program, such as ["exp", 7] for the
exponential of step 7. Among a step's operands, an integer is an earlier step and a float is a constant.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Operand: TypeAlias = "Expression | float"
Operator: TypeAlias = Literal["sum", "product", "power", "exp", "log", "named", "not_negative"]


@dataclass
class Program:
    """Minimise the step `objective`, subject to the constraints.

    Attributes
    ----------
    steps
        Each is an operator and its operands, or ["variable", low, high, whether it is whole].
    constraints
        Each is (low, step, high). An end may be infinite, as may a variable's.
    """

    steps: list[list[Any]] = field(default_factory=list)
    constraints: list[tuple[float, int, float]] = field(default_factory=list)
    objective: int = 0

    def variable(
        self, low: float = -math.inf, high: float = math.inf, *, integer: bool = False
    ) -> "Expression":
        return self._recorded(["variable", float(low), float(high), integer])

    def apply(self, operator: Operator, *operands: Operand) -> "Expression":
        """A new step.

        "named" gives its operand a variable of its own, if any constraint uses the step. "not_negative" does
        too, with a lower bound of 0.

        Raises
        ------
        OverflowError
            If a constant is not finite.
        """
        return self._recorded([operator, *map(_written, operands)])

    def sum(self, operands: Iterable[Operand]) -> "Expression":
        """A sum of any length, in one step."""
        return self.apply("sum", *operands)

    def require(self, low: float, expression: "Expression", high: float) -> None:
        self.constraints.append((float(low), expression.step, float(high)))

    def _recorded(self, step: list[Any]) -> "Expression":
        self.steps.append(step)
        return Expression(self, len(self.steps) - 1)


@dataclass(frozen=True, slots=True, eq=False)
class Expression:
    """The result of one of a program's steps."""

    program: Program
    step: int

    __array_ufunc__ = None  # so that a numpy scalar leaves the arithmetic to this class

    def exp(self) -> "Expression":
        return self.program.apply("exp", self)

    def log(self) -> "Expression":
        operator, *operands = self.program.steps[self.step]
        if operator == "exp":  # SCIP would keep both, and bound each loosely
            return Expression(self.program, operands[0])
        return self.program.apply("log", self)

    def __add__(self, other: Operand) -> "Expression":
        return self.program.apply("sum", self, other)

    def __mul__(self, other: Operand) -> "Expression":
        return self.program.apply("product", self, other)

    def __pow__(self, power: float) -> "Expression":
        return self.program.apply("power", self, power)

    def __sub__(self, other: Operand) -> "Expression":
        return self + other * -1.0

    def __rsub__(self, other: float) -> "Expression":
        return self * -1.0 + other

    __radd__ = __add__
    __rmul__ = __mul__


def _written(operand: Operand) -> int | float:
    if isinstance(operand, Expression):
        return operand.step
    if not math.isfinite(operand):  # a product of floats overflows without raising
        raise OverflowError
    return float(operand)
