"""Sparse polynomials: dictionaries to build them, and a table to evaluate many at once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.functions import Operations

Monomial: TypeAlias = tuple[int, ...]  # variables by number, sorted and with repeats
Polynomial: TypeAlias = Mapping[Monomial, float]

WORKING_NUMBERS = 2**21  # held at once while evaluating, so that many points need no more memory than few


def collect(pieces: Iterable[tuple[Monomial, float]]) -> dict[Monomial, float]:
    """The polynomial that these pieces add up to, with like terms collected."""
    result: dict[Monomial, float] = defaultdict(float)
    for monomial, coefficient in pieces:
        result[monomial] += coefficient
    return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}


def multiply(*factors: Polynomial) -> Polynomial:
    """The product of polynomials."""
    result: Polynomial = {(): 1.0}
    for factor in factors:
        result = collect(
            (tuple(sorted(left + right)), left_coefficient * right_coefficient)
            for left, left_coefficient in result.items()
            for right, right_coefficient in factor.items()
        )
    return result


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Polynomials over shared monomials: row k of `coefficients` is the k-th."""

    monomials: tuple[Monomial, ...]
    coefficients: Array

    @cached_property
    def _in_use(self) -> tuple[Array, Array]:
        """The monomials that have a coefficient, and their columns of the table.

        A refit's table has every candidate term, and most are zero. Each monomial is a column of its
        variables, padded with -1, which stands for the number 1.
        """
        columns = np.flatnonzero(self.coefficients.any(axis=0))
        monomials = [self.monomials[column] for column in columns]
        degree = max([1, *map(len, monomials)])
        padded = [monomial + (-1,) * (degree - len(monomial)) for monomial in monomials]
        return np.array(padded, dtype=np.intp).reshape(-1, degree).T, self.coefficients[:, columns]

    def __call__(self, points: Array) -> Array:
        """The values at each row of `points`: one row a polynomial, one column a point."""
        factors, coefficients = self._in_use
        variables = np.ones((points.shape[1] + 1, len(points)), points.dtype)
        variables[:-1] = points.T
        return coefficients @ variables[factors].prod(axis=0)

    def apply(self, operations: Operations, variables: Sequence[Any]) -> list[Any]:
        """Each polynomial's value, for variables of any kind of number."""
        monomials = [monomial_value(monomial, variables) for monomial in self.monomials]
        return [operations.dot(row, monomials) for row in self.coefficients.tolist()]

    def as_dicts(self) -> list[dict[Monomial, float]]:
        """Each polynomial as a dictionary, without its zeros."""
        return [
            {self.monomials[column]: float(row[column]) for column in np.flatnonzero(row)}
            for row in self.coefficients
        ]

    def rescaled(self, origin: Sequence[float], width: Sequence[float]) -> list[dict[Monomial, float]]:
        """The polynomials in t, where variable i is origin[i] + width[i] × t[i]."""
        variables_in_t = [
            collect([((), intercept), ((index,), slope)])
            for index, (intercept, slope) in enumerate(zip(origin, width, strict=True))
        ]
        # The polynomials share their monomials, so each is multiplied out once.
        monomials_in_t = {}
        for column in np.flatnonzero(self.coefficients.any(axis=0)):
            monomial = self.monomials[column]
            monomials_in_t[monomial] = multiply(*(variables_in_t[index] for index in monomial))
        return [
            collect(
                (in_t, coefficient * factor)
                for monomial, coefficient in polynomial.items()
                for in_t, factor in monomials_in_t[monomial].items()
            )
            for polynomial in self.as_dicts()
        ]


def monomial_value(monomial: Monomial, variables: Sequence[Any] | Mapping[int, Any] | Array) -> Any:
    """A monomial's value, for variables of any kind that can be multiplied."""
    result = 1
    for index in monomial:
        result = result * variables[index]
    return result
