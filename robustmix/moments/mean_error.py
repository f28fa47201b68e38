"""The variance of the estimate of E(Y), whose root is `mean_se`.

The true predictor is the fitted one plus the error that a `Doubt` describes, which is linear in its
features f. So the predictor's average η̄ over the noise, the blocks and the errors in doses and settings has

    Var η̄ = ‖rootᵀ·E[f]‖² + Σₖ E[mₖ]²·leftoverₖ·(1 − ‖whitener·b‖²)

The second part is taken at the recipe itself. The delta method then gives

    mean_se² = μ'(link(E(Y)))²·Var η̄

That is exact under the identity link. Under another it is exact to first order where nothing varies. With
noise it takes the link's slope at the mean for the slope at every value of the noise. That errs by a few
percent where the noise gives η an SD of 0.3, and the error grows about as the square of that SD.

Batch effects can be far larger, so the slope is averaged over them. To first order in their total variance
s², at a given E(Y), that multiplies its square by 1 + s²·(log |μ'|)''. Where this is below 1 it is taken as
1/(1 − s²·(log |μ'|)''), which stays positive, and is exact under the probit link. s² is taken as known.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import linalg

from robustmix.arrays import Array
from robustmix.jmmd.kernel import RadialBasis
from robustmix.moments.batch_effects import batch_sds
from robustmix.moments.correction import Doubt
from robustmix.moments.expansion import averaged
from robustmix.moments.functions import NUMPY, Operations, real_times
from robustmix.moments.polynomials import WORKING_NUMBERS, Polynomials
from robustmix.moments.stencil import Stencil
from robustmix.moments.variation import Variation

_ROUNDING = 1e-13  # as a share of a feature's own SD, or of a coded variable's half range

# (dμ/dη)² as a function of μ.
_SQUARED_SLOPES: dict[str, Callable[[Operations, Any], Any]] = {
    "identity": lambda _, mu: 1,
    "log": lambda _, mu: mu**2,
    "inverse": lambda _, mu: mu**4,
    "inverse_squared": lambda _, mu: mu**6 / 4,
    "sqrt": lambda _, mu: 4 * mu,
    "logit": lambda _, mu: (mu * (1 - mu)) ** 2,
    "probit": lambda operations, mu: operations.exp(-2 * operations.erfcinv(2 * mu) ** 2) / (2 * math.pi),
    "cloglog": lambda operations, mu: ((1 - mu) * operations.log1p(-mu)) ** 2,
}

# What batch effects of variance s² multiply that by, as a function of μ and s². The other links have 1.
_OVER_BATCHES: dict[str, Callable[[Operations, Any, float], Any]] = {
    "inverse": lambda _, mu, variance: 1 + 2 * variance * mu**2,
    "inverse_squared": lambda _, mu, variance: 1 + 1.5 * variance * mu**4,
    "sqrt": lambda _, mu, variance: mu * (mu + variance) ** -1,
    "logit": lambda _, mu, variance: (1 + 2 * variance * mu * (1 - mu)) ** -1,
    "probit": lambda _, mu, variance: 1 / (1 + variance),
    "cloglog": lambda operations, mu, variance: (1 - variance * operations.log1p(-mu)) ** -1,
}


@dataclass(frozen=True, eq=False)
class _PolynomialVariance:
    """Var η̄ = Σ squares(x)² + constant."""

    squares: Polynomials
    constant: float

    @classmethod
    def of(cls, variation: Variation, doubt: Doubt) -> Self:
        features = averaged(variation, [*doubt.terms, *doubt.factors])
        of_terms, of_factors = np.split(features.coefficients, [len(doubt.terms)])
        # The average of a factor is a number, unless its noise is given or is correlated with noise that is.
        leftover = np.sqrt(doubt.leftover)[:, None] * of_factors
        varies = leftover[:, 1:].any(axis=1)
        loadings = np.vstack([doubt.root.T @ of_terms, leftover[varies]])
        return cls(
            Polynomials(features.monomials, _fewest_rows(loadings)), float((leftover[~varies] ** 2).sum())
        )

    @property
    def numbers_per_point(self) -> int:
        return 5 * len(self.squares.monomials)

    def __call__(self, points: Array) -> Array:
        return (self.squares(points) ** 2).sum(axis=0) + self.constant

    def apply(self, operations: Operations, coordinates: Sequence[Any]) -> Any:
        return _sum_of_squares(operations, self.squares.apply(operations, coordinates)) + self.constant


@dataclass(frozen=True, eq=False)
class _SmoothVariance:
    """Var η̄ where the doubt has bumps. Factors that average to zero are left out.

    Attributes
    ----------
    terms
        The terms' averages.
    weights
        For each factor and each of the stencil's points, what the bumps there have in E[mₖ·b].
    loadings
        Independent normals × features: the terms, and then each factor's bumps.
    """

    terms: Polynomials
    weights: Polynomials
    loadings: Array
    leftover: Array
    stencil: Stencil
    basis: RadialBasis
    whitener: Array

    @classmethod
    def of(cls, variation: Variation, doubt: Doubt, basis: RadialBasis) -> Self:
        stencil = Stencil.of(variation)
        terms = averaged(variation, doubt.terms)
        weights = averaged(variation, stencil.multipliers(variation, doubt.factors))
        by_factor = weights.coefficients.reshape(len(stencil), len(doubt.factors), -1).swapaxes(0, 1)
        has_factor = np.abs(by_factor).max(axis=(1, 2)) > _ROUNDING
        has_term = terms.coefficients.any(axis=1)
        has_feature = np.concatenate([has_term, np.repeat(has_factor, len(basis))])
        whitener = np.zeros((0, len(basis))) if doubt.whitener is None else doubt.whitener
        return cls(
            terms=Polynomials(terms.monomials, terms.coefficients[has_term]),
            weights=Polynomials(weights.monomials, by_factor[has_factor].reshape(-1, len(weights.monomials))),
            loadings=_fewest_rows(doubt.root[has_feature].T),
            leftover=np.array(doubt.leftover)[has_factor],
            stencil=stencil,
            basis=basis,
            whitener=whitener,
        )

    @property
    def numbers_per_point(self) -> int:
        return 4 * (len(self.terms.monomials) + len(self.stencil) * len(self.basis) + self.loadings.shape[1])

    def __call__(self, points: Array) -> Array:
        bumps = self.stencil.bumps(self.basis, points)
        weights = self.weights(points).T.reshape(len(points), len(self.leftover), len(self.stencil))
        of_bumps = (weights @ bumps).reshape(len(points), len(self.leftover) * len(self.basis))
        errors = real_times(self.loadings, np.vstack([self.terms(points), of_bumps.T]))

        share = 1 - (real_times(self.whitener, bumps[:, 0].T) ** 2).sum(axis=0)
        share -= np.minimum(share.real, 0.0)  # at a centre, it can round to below zero
        return (errors**2).sum(axis=0) + share * (weights.sum(axis=2) ** 2 @ self.leftover)

    def apply(self, operations: Operations, coordinates: Sequence[Any]) -> Any:
        bumps = self.stencil.bumps_at(operations, self.basis, coordinates)
        weights = self.weights.apply(operations, coordinates)
        features = self.terms.apply(operations, coordinates)
        leftover = 0.0
        for factor, variance in enumerate(self.leftover.tolist()):
            own = weights[factor * len(self.stencil) : (factor + 1) * len(self.stencil)]
            features += [operations.dot(own, at_points) for at_points in zip(*bumps, strict=True)]
            leftover = leftover + variance * sum(own) ** 2
        share = 1 - _squared_norm(operations, self.whitener, bumps[0])
        return _squared_norm(operations, self.loadings, features) + leftover * share


class MeanError:
    """mean_se² of one response, over all recipes.

    Parameters
    ----------
    variation
        What the mean is averaged over.
    link
        The link's name.
    doubt
        That of the predictor.
    batch_variances
        One for each random block, if the study has any.

    Attributes
    ----------
    squares : Polynomials or None
        The fewest polynomials that give Var η̄ = Σ squares² + constant. None if the doubt has bumps.
    constant : float
        That constant.
    """

    def __init__(
        self, variation: Variation, link: str, doubt: Doubt, *, batch_variances: Array | None = None
    ) -> None:
        self.link = link
        self._batch_variance = float((batch_sds(variation.random_blocks, batch_variances) ** 2).sum())
        self.squares: Polynomials | None = None
        self.constant = 0.0
        self._variance: _PolynomialVariance | _SmoothVariance
        if doubt.basis is None:
            self._variance = _PolynomialVariance.of(variation, doubt)
            self.squares = self._variance.squares
            self.constant = self._variance.constant
        else:
            self._variance = _SmoothVariance.of(variation, doubt, doubt.basis)

    def __call__(self, points: Array, mean: Array) -> Array:
        """mean_se² at each row of `points`, where E(Y) is `mean`. Both may have a complex step."""
        variance = self.of_predictor(points)
        if self.link == "identity":
            return variance
        with np.errstate(all="ignore"):
            squared_slope = self.squared_slope(NUMPY, mean)
        if self.link in ("probit", "cloglog"):
            # A chance that has rounded to 1, or to just over it, gives 0 × ∞ where the slope is 0.
            squared_slope = np.where(mean.real >= 1, 0.0, squared_slope)
        return np.asarray(squared_slope * variance)

    def of_predictor(self, points: Array) -> Array:
        """Var η̄ at each row of `points`."""
        chunk_size = max(WORKING_NUMBERS // self._variance.numbers_per_point, 1)
        if len(points) <= chunk_size:
            return self._variance(points)
        starts = range(0, len(points), chunk_size)
        return np.concatenate([self._variance(points[start : start + chunk_size]) for start in starts])

    def squared_slope(self, operations: Operations, mean: Any) -> Any:
        """mean_se²/Var η̄, for a mean of any kind of number."""
        return squared_slope(operations, self.link, mean, self._batch_variance)

    def apply_to_predictor(self, operations: Operations, coordinates: Sequence[Any]) -> Any:
        """Var η̄ for a coded point of any kind of number."""
        return self._variance.apply(operations, coordinates)


def squared_slope(operations: Operations, link: str, mean: Any, batch_variance: float) -> Any:
    """(dE(Y)/dη)² where E(Y) is `mean`, under batch effects with this total variance."""
    in_one_batch = _SQUARED_SLOPES[link](operations, mean)
    if batch_variance and link in _OVER_BATCHES:
        return in_one_batch * _OVER_BATCHES[link](operations, mean, batch_variance)
    return in_one_batch


def _fewest_rows(matrix: Array) -> Array:
    """R with RᵀR = AᵀA, as many rows as A's rank, and zeros that make it triangular in some column order."""
    # Columns are scaled first, since a trace component's coefficients are huge and would set the rank alone.
    norms = np.linalg.norm(matrix, axis=0)
    used = np.flatnonzero(norms)
    if not used.size:
        return np.zeros((0, len(norms)))
    triangle, order = linalg.qr(matrix[:, used] / norms[used], mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _ROUNDING)
    rows = np.zeros((rank, len(norms)))
    rows[:, used[order]] = triangle[:rank]
    return rows * norms


def _squared_norm(operations: Operations, matrix: Array, values: Sequence[Any]) -> Any:
    """‖matrix·values‖²."""
    return _sum_of_squares(operations, [operations.dot(row, values) for row in matrix.tolist()])


def _sum_of_squares(operations: Operations, values: Sequence[Any]) -> Any:
    return operations.dot([1.0] * len(values), [value**2 for value in values])
