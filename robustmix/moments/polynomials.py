"""Sparse polynomials: dictionaries to build them, and a table to evaluate many at once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from robustmix.arrays import Array

Monomial: TypeAlias = tuple[int, ...]  # variables by number, sorted and with repeats
Polynomial: TypeAlias = Mapping[Monomial, float]


def total(pieces: Iterable[tuple[Monomial, float]]) -> dict[Monomial, float]:
    """The polynomial that these pieces add up to."""
    result: dict[Monomial, float] = defaultdict(float)
    for monomial, coefficient in pieces:
        result[monomial] += coefficient
    return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}


def times(*factors: Polynomial) -> Polynomial:
    result: Polynomial = {(): 1.0}
    for factor in factors:
        result = total((tuple(sorted(m + n)), a * b) for m, a in result.items() for n, b in factor.items())
    return result


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Polynomials over shared monomials: row k of `coefficients` is the k-th."""

    monomials: tuple[Monomial, ...]
    coefficients: Array

    @cached_property
    def _factors(self) -> Array:
        """Each monomial's variables, padded with -1, which stands for the number 1."""
        degree = max(1, *map(len, self.monomials))
        return np.array([m + (-1,) * (degree - len(m)) for m in self.monomials], dtype=np.intp).T

    def __call__(self, points: Array) -> Array:
        """The values at each row of `points`: one row a polynomial, one column a point."""
        variables = np.ones((points.shape[1] + 1, len(points)), points.dtype)
        variables[:-1] = points.T
        return self.coefficients @ variables[self._factors].prod(axis=0)

    def each(self) -> list[dict[Monomial, float]]:
        return [{self.monomials[i]: float(row[i]) for i in np.flatnonzero(row)} for row in self.coefficients]

    def rescaled(self, origin: Sequence[float], width: Sequence[float]) -> list[dict[Monomial, float]]:
        """The polynomials in t, where variable i is origin[i] + width[i] × t[i]."""
        lines = [total([((), a), ((i,), b)]) for i, (a, b) in enumerate(zip(origin, width, strict=True))]
        used = np.flatnonzero(self.coefficients.any(axis=0))
        expanded = {self.monomials[k]: times(*(lines[i] for i in self.monomials[k])) for k in used}
        return [
            total((n, a * b) for m, a in row.items() for n, b in expanded[m].items()) for row in self.each()
        ]


def product(monomial: Monomial, variables: Sequence[Any] | Mapping[int, Any]) -> Any:
    """A monomial's value, for variables of any kind that can be multiplied."""
    result = 1
    for index in monomial:
        result = result * variables[index]
    return result
