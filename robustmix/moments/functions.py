"""Sympy expressions as Python functions that work on any kind of number."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy as sp
from scipy import special
from sympy.printing.pycode import PythonCodePrinter

from robustmix.arrays import Array

Expr: TypeAlias = Any


def balanced_sum(values: list[Any]) -> Any:
    """A sum as a balanced tree: expression libraries copy or recurse at each addition."""
    if len(values) == 1:
        return values[0]
    middle = len(values) // 2
    return balanced_sum(values[:middle]) + balanced_sum(values[middle:])


def _dot(weights: Sequence[Any], values: Sequence[Any]) -> Any:
    products = []
    for weight, value in zip(weights, values, strict=True):
        is_number = isinstance(weight, int | float)  # a solver's expression may not be compared
        if not is_number or weight != 0:
            products.append(value if is_number and weight == 1 else weight * value)
    return balanced_sum(products or [0.0])


def _no_erfcinv(_: Any) -> Any:
    raise NotImplementedError("this kind of number has no inverse of erfc")


class Operations(NamedTuple):
    """What a kind of number needs beside + - * / and powers: numpy's, sympy's, or a solver's.

    Only the probit link's `mean_se` needs `erfcinv`. `dot` is Σ weights·values. `squared_distance` is
    Σ (values − centre)², for a kind of number that has it as one step.
    """

    exp: Callable[[Any], Any]
    log: Callable[[Any], Any]
    erfc: Callable[[Any], Any]
    expm1: Callable[[Any], Any]
    log1p: Callable[[Any], Any]
    erfcinv: Callable[[Any], Any] = _no_erfcinv
    dot: Callable[[Sequence[Any], Sequence[Any]], Any] = _dot
    squared_distance: Callable[[Sequence[Any], Sequence[float]], Any] | None = None


def _log1p(x: Any) -> Any:
    """log(1 + x) with a complex step. numpy's loses the real part's digits where x is small and complex."""
    return np.log1p(x.real) + 1j * x.imag / (1 + x.real) if np.iscomplexobj(x) else np.log1p(x)


def _erfcinv(x: Any) -> Any:
    """The inverse of erfc with a complex step. scipy's takes real numbers only."""
    value = special.erfcinv(np.real(x))
    if not np.iscomplexobj(x):
        return value
    return value - 1j * x.imag * np.sqrt(np.pi) / 2 * np.exp(value**2)


def real_times(matrix: Array, values: Array) -> Array:
    """matrix @ values for a real matrix, which numpy would copy to a complex one for complex values."""
    if not np.iscomplexobj(values):
        return matrix @ values
    return (matrix @ np.ascontiguousarray(values).view(float)).view(complex)


def _unevaluated_dot(weights: Sequence[Any], values: Sequence[Any]) -> Expr:
    """The sum as it is written. Over hundreds of bumps, sympy's search for like terms is slow."""
    products = [
        value if weight == 1 else sp.Mul(weight, value, evaluate=False)
        for weight, value in zip(weights, values, strict=True)
        if weight != 0
    ]
    return sp.Add(*products, evaluate=False)


NUMPY = Operations(np.exp, np.log, special.erfc, np.expm1, _log1p, _erfcinv)
SYMPY = Operations(
    exp=sp.exp,
    log=sp.log,
    erfc=sp.erfc,
    expm1=lambda x: sp.exp(x) - 1,
    log1p=lambda x: sp.log(1 + x),
    erfcinv=lambda x: sp.erfinv(1 - x),  # sympy cannot evaluate its own erfcinv
    dot=_unevaluated_dot,
)

_EXPM1 = sp.Function("expm1")
_LOG1P = sp.Function("log1p")


def expm1(x: Expr) -> Expr:
    """exp(x) − 1 in a formula, where it must keep its digits as x nears zero."""
    return sp.S.Zero if x == 0 else _EXPM1(x)


def log1p(x: Expr) -> Expr:
    """log(1 + x) in a formula, likewise."""
    return _LOG1P(x)


def written_out(expression: Expr) -> Expr:
    """A formula in exp and log alone, for a reader."""
    return expression.replace(_EXPM1, SYMPY.expm1).replace(_LOG1P, SYMPY.log1p)


class Function:
    """Expressions of some symbols. The symbols are of our own making, so no user's text becomes code."""

    def __init__(self, arguments: Sequence[Expr], expressions: Sequence[Expr]) -> None:
        self.arguments = tuple(arguments)
        self.expressions = tuple(expressions)

    def __call__(self, operations: Operations, *values: Any) -> list[Any]:
        """Each expression at these values of the arguments."""
        return self._compiled(*operations, *values)

    @cached_property
    def _compiled(self) -> Callable[..., list[Any]]:
        """A function that takes the operations as its first arguments, so that one serves every kind."""
        names = {name: f"_{name}" for name in Operations._fields}
        printer = _Printer({"fully_qualified_modules": False, "user_functions": names})
        arguments = [*map(sp.Symbol, names.values()), *self.arguments]
        # The empty module keeps out numpy's own functions. A docstring would print each expression again.
        return sp.lambdify(
            arguments, list(self.expressions), modules=[{}], printer=printer, docstring_limit=0
        )


class _Printer(PythonCodePrinter):  # type: ignore[misc]
    """Plain arithmetic, with powers for roots and every digit of a float."""

    def _print_Pow(self, expr: Expr, rational: bool = False) -> str:
        power = int(expr.exp) if expr.exp.is_Integer else float(expr.exp)
        return f"(({self._print(expr.base)})**{power})"

    def _print_Float(self, expr: Expr) -> str:
        return repr(float(expr))
