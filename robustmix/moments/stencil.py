"""A smooth function of the recipe, as a polynomial in the dosing errors and the errors in settings.

A bump is no polynomial, so it cannot be multiplied out as a term is. Instead it is evaluated at the recipe x,
and at the points xᵢ₊ and xᵢ₋ where the standardised error uᵢ alone is h and −h. The quadratic through
those is

    g(x, u) ≈ g(x) + Σᵢ uᵢ·(gᵢ₊ − gᵢ₋)/(2h) + Σᵢ uᵢ²·(gᵢ₊ − 2g(x) + gᵢ₋)/(2h²)

At h = √3 the points are those of the three-node Gauss–Hermite rule, so one error's effect on the mean is
exact up to the fifth degree. Products of two different errors are left out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd.kernel import RadialBasis
from robustmix.moments.functions import Operations
from robustmix.moments.polynomials import Polynomial, multiply
from robustmix.moments.variation import Variation
from robustmix.study.terms import Term

GAUSS_STEP = math.sqrt(3)
TANGENT_STEP = 0.01  # for the delta method, which wants the slope at the recipe itself


@dataclass(frozen=True, eq=False)
class Stencil:
    """The points scales·x + shifts, one a row. The first is x itself, and without errors there is no other.

    `weights` has what multiplies the value at each point: a polynomial in the errors.
    """

    scales: Array
    shifts: Array
    weights: tuple[Polynomial, ...]

    @classmethod
    def of(cls, variation: Variation, step: float = GAUSS_STEP) -> Self:
        """The stencil with h = `step`."""
        layout = variation.layout
        errors = variation.dosing_errors | variation.setting_errors
        sds = variation.dosing_sds | variation.setting_sds
        scales = np.ones((1 + 2 * len(errors), len(layout.slots)))
        shifts = np.zeros_like(scales)
        weights: list[Polynomial] = [{(): 1.0} | {(error, error): -1 / step**2 for error in errors.values()}]
        for slot, error in errors.items():
            for sign in (1, -1):
                row = len(weights)
                displacement = sign * step * sds[error]
                shifts[row, slot] = displacement
                if slot in variation.dosing_errors:  # the batch's total changes too
                    scales[row, : layout.size] /= 1 + displacement
                    shifts[row] /= 1 + displacement
                weights.append({(error,): sign / (2 * step), (error, error): 1 / (2 * step**2)})
        return cls(scales, shifts, tuple(weights))

    def __len__(self) -> int:
        return len(self.weights)

    def multipliers(self, variation: Variation, factors: Sequence[Term]) -> list[Polynomial]:
        """Each point's weight times each factor as it is in production. The factor changes fastest."""
        in_production = [variation.expand(factor) for factor in factors]
        return [multiply(weight, factor) for weight in self.weights for factor in in_production]

    def bumps(self, basis: RadialBasis, points: Array) -> Array:
        """Points × the stencil's points × bumps."""
        if len(self) > 1:
            displaced = points[:, None, :] * self.scales + self.shifts
            return basis(displaced.reshape(-1, points.shape[1])).reshape(len(points), len(self), len(basis))
        return basis(points)[:, None, :]

    def bumps_at(
        self, operations: Operations, basis: RadialBasis, coordinates: Sequence[Any]
    ) -> list[list[Any]]:
        """The bumps at each of the stencil's points, for coordinates of any kind of number."""
        points = np.empty((len(self), len(coordinates)), dtype=object)
        for row, slot in np.ndindex(points.shape):
            scale = float(self.scales[row, slot])
            shift = float(self.shifts[row, slot])
            scaled = coordinates[slot] if scale == 1 else coordinates[slot] * scale
            points[row, slot] = scaled + shift if shift else scaled
        if operations.squared_distance is None:
            return [list(bumps) for bumps in basis(points)]
        centres = basis.centres.tolist()
        distances = [
            [operations.squared_distance(u, centre) for centre in centres] for u in basis.metric(points)
        ]
        return [list(bumps) for bumps in basis.at_distances(np.array(distances, dtype=object))]
