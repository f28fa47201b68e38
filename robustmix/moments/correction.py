"""The part of the mean's predictor that no polynomial holds, and the doubt about the whole predictor.

With the bumps bⱼ of the components and the process settings x, and factors mₖ of the noise z,

    η = Σ βₜ·termₜ(x, z) + Σₖ mₖ(z)·Σⱼ wₖⱼ·bⱼ(x)

The first factor is 1, and each other is one noise variable. So η is still a polynomial in the noise.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd.glm import covariance_root
from robustmix.jmmd.kernel import RadialBasis
from robustmix.study.terms import Term, columns


@dataclass(frozen=True, eq=False)
class Correction:
    """The smooth correction. `weights` is w, as factors × bumps."""

    basis: RadialBasis
    factors: tuple[Term, ...]
    weights: Array

    def __call__(self, coded: Array) -> Array:
        return np.vecdot(columns(self.factors, coded), self.basis(coded) @ self.weights.T)


@dataclass(frozen=True, eq=False)
class Doubt:
    """How far the true predictor may be from the fitted one: a normal error with a mean of zero.

    Let f be the `features`: the terms, and then each factor times each bump. The error at a point is

        fᵀ·root·ε + Σₖ mₖ·√(leftoverₖ·(1 − ‖whitener·b‖²))·εₖ(x)

    where every ε is a standard normal. The second part is what the features cannot express. It vanishes at
    the bumps' centres, and grows away from them. Where the correction has vanished there is no basis, so the
    variance is a polynomial.

    Attributes
    ----------
    terms
        Every term that the truth may have. They include the equation's own.
    root
        Features × independent normals.
    factors
        The mₖ.
    leftover
        A variance for each factor.
    basis
        That of the equation's correction, if it has one.
    whitener
        With a basis: a matrix W such that WᵀW is the inverse of the bumps' values at their centres.
    """

    terms: tuple[Term, ...]
    root: Array
    factors: tuple[Term, ...] = ()
    leftover: tuple[float, ...] = ()
    basis: RadialBasis | None = None
    whitener: Array | None = None

    @classmethod
    def of_covariance(cls, terms: tuple[Term, ...], covariance: Array) -> Self:
        """The doubt of plain estimates."""
        return cls(terms, covariance_root(covariance))

    def features(self, coded: Array) -> Array:
        """Points × features."""
        of_terms = columns(self.terms, coded)
        if self.basis is None:
            return of_terms
        bumps = self.basis(coded)
        return np.hstack([of_terms, *(factor[:, None] * bumps for factor in columns(self.factors, coded).T)])

    def unexpressed(self, coded: Array) -> Array:
        """The variance of the error's second part at each point."""
        variances = columns(self.factors, coded) ** 2 @ np.array(self.leftover)
        if self.basis is None or self.whitener is None:
            return variances
        whitened = self.basis(coded) @ self.whitener.T
        return variances * np.maximum(1 - np.vecdot(whitened, whitened), 0)

    def variance(self, coded: Array) -> Array:
        """Var η at each point, with every variable given."""
        errors = self.features(coded) @ self.root
        return np.vecdot(errors, errors) + self.unexpressed(coded)
