"""What the smooth correction adds to the rows of a formula.

The correction is Σₖ mₖ(z)·gₖ(x), with gₖ = Σⱼ wₖⱼ·bⱼ. In production each factor mₖ is a polynomial in the
noise, and `stencil` makes gₖ one in the errors. So a row gains a weighted sum of the gₖ at the stencil's
points. The weights are numbers, or polynomials in the noise that is given.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.correction import Correction
from robustmix.moments.expansion import Predictor, expand
from robustmix.moments.formula import Row
from robustmix.moments.functions import Operations
from robustmix.moments.polynomials import Monomial, Polynomial, collect, monomial_value
from robustmix.moments.stencil import GAUSS_STEP, TANGENT_STEP, Stencil
from robustmix.moments.variation import Variation
from robustmix.study.terms import Term


@dataclass(frozen=True, eq=False)
class SmoothRows:
    """The rows' smooth parts.

    Attributes
    ----------
    monomials
        In the noise that is given. The first is the constant.
    table
        Rows × those monomials × the values gₖ, at one of the stencil's points after another.
    """

    correction: Correction
    stencil: Stencil
    monomials: tuple[Monomial, ...]
    table: Array

    @cached_property
    def in_rows(self) -> list[bool]:
        """Which rows have a smooth part."""
        return [bool(weights.any()) for weights in self.table]

    @property
    def numbers_per_point(self) -> int:
        """About how many numbers one point needs while it is evaluated."""
        return 4 * len(self.stencil) * len(self.correction.basis) + 2 * len(self.table)

    def __call__(self, points: Array) -> Array:
        """The values at each row of `points`: one row for each of the formula's, one column a point."""
        bumps = self.stencil.bumps(self.correction.basis, points)
        smooth = bumps.reshape(-1, bumps.shape[2]) @ self.correction.weights.T
        by_point = smooth.reshape(len(points), self.table.shape[2]).T
        rows = self.table[:, 0] @ by_point
        for index, monomial in enumerate(self.monomials[1:], 1):
            rows += monomial_value(monomial, points.T) * (self.table[:, index] @ by_point)
        return rows

    def apply(self, operations: Operations, coordinates: Sequence[Any]) -> list[Any]:
        """Each row's smooth part, or 0.0, for a coded point of any kind of number."""
        at_points = self.stencil.bumps_at(operations, self.correction.basis, coordinates)
        bumps = [bump for at_point in at_points for bump in at_point]
        monomials = [monomial_value(monomial, coordinates) for monomial in self.monomials]
        rows = []
        for weights in self.table:
            by_factor = weights.reshape(len(monomials), len(self.stencil), -1)
            by_bump = (by_factor @ self.correction.weights).reshape(len(monomials), -1)
            used = np.flatnonzero(by_bump.any(axis=1)).tolist()
            sums = [operations.dot(by_bump[index].tolist(), bumps) for index in used]
            rows.append(operations.dot([monomials[index] for index in used], sums))
        return rows

    def without(self, rows: Iterable[int]) -> Self:
        """The same, with nothing in these rows."""
        table = self.table.copy()
        table[list(rows)] = 0
        return replace(self, table=table)


@dataclass(frozen=True, eq=False)
class SmoothMap:
    """The part of `SmoothRows` that depends on a correction's factors alone, and the formula's `rows`."""

    factors: tuple[Term, ...]
    rows: tuple[Row, ...]
    stencil: Stencil
    monomials: tuple[Monomial, ...]
    table: Array

    @classmethod
    def of(
        cls,
        variation: Variation,
        mean: Sequence[Predictor],
        factors: tuple[Term, ...],
        first_rows: Sequence[Row],
        *,
        delta: bool = False,
    ) -> Self:
        """The map to the roles that the `mean` has. Rows that the polynomials lack follow `first_rows`."""
        stencil = Stencil.of(variation, TANGENT_STEP if delta else GAUSS_STEP)
        multipliers = stencil.multipliers(variation, factors)
        quadratic = [_without_cubes(variation, multiplier) for multiplier in multipliers]
        predictors = [
            predictor._replace(terms=multipliers if delta or predictor.role == "mu" else quadratic)
            for predictor in mean
        ]
        expansion = expand(variation, predictors, first_rows)
        return cls(
            factors, expansion.rows, stencil, expansion.monomials, expansion.by_parameter(len(multipliers))
        )

    def bind(self, correction: Correction) -> SmoothRows:
        return SmoothRows(correction, self.stencil, self.monomials, self.table)


def _without_cubes(variation: Variation, multiplier: Polynomial) -> Polynomial:
    """A multiplier in which a squared error that multiplies noise is replaced by its expectation, 1.

    The stencil's quadratic holds only near the recipe. In an exponent, such a cube of normals would diverge.
    """
    errors = variation.dosing_sds | variation.setting_sds
    summands = []
    for monomial, coefficient in multiplier.items():
        is_cube = len(variation.split(monomial)[1]) > 2
        kept = tuple(number for number in monomial if not (is_cube and number in errors))
        summands.append((kept, coefficient))
    return collect(summands)
