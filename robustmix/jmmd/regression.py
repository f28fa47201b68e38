"""A Bayesian regression whose columns fall into groups, each with a variance component of its own.

    y = Xb + ε,   ε ~ N(0, σ²I)

Given the components and the candidates' sites, the prior has the diagonal precision Λ and the shift s, and

    Σ = (XᵀX/σ² + Λ)⁻¹        E[b] = Σ·(Xᵀy/σ² + s)

The components have the priors of `variances.py`. `scored` moves them toward their posterior mode, and
`averaged` integrates over them, so that a correction of unsure size is not taken for one of known size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from robustmix.arrays import Array
from robustmix.jmmd.failures import Cause, FitError
from robustmix.jmmd.priors import REPEATED, Priors
from robustmix.jmmd.variances import LEAST_CURVATURE, log_prior


class Kind(IntEnum):
    """A column's prior. The first four are also places among the variance components, and σ² is last."""

    LINEAR = 0
    SMOOTH = 1
    SLOPING = 2
    DEPARTURE = 3
    FLAT = 4
    CANDIDATE = 5


# The prior scales of √v₃, √v₄ and σ, in SDs of the response. The other two are in `Priors`.
SLOPING_SCALE = 0.1
DEPARTURE_SCALE = 0.025
ERROR_SCALE = 0.45

_GROUPS = (Kind.LINEAR, Kind.SMOOTH, Kind.SLOPING, Kind.DEPARTURE)
_LEAST_VARIANCE = 1e-12  # as a share of the response's, which keeps XᵀX/σ² and Λ finite
_DAMPING = 0.7  # of a scoring step, since the sites move at the same time
_MOST_STEP = 1.5  # in a log variance
_GRID = (-2.4, -1.2, 0.0, 1.2, 2.4)  # in posterior SDs
_LEAST_WEIGHT = 0.02  # of the heaviest point of the grid, for another to count


class Sites(NamedTuple):
    """The normal factors exp(shift·b − precision·b²/2) that stand in for each candidate's prior."""

    precision: Array
    shift: Array


@dataclass(frozen=True)
class Normal:
    """The posterior of b, given the variance components and the sites.

    Attributes
    ----------
    cholesky
        The lower factor of the precision Σ⁻¹.
    prior_precision
        The diagonal of Λ.
    residual_squares
        ‖y − X·mean‖².
    log_posterior
        That of the log variances, up to a constant that depends on the sites.
    """

    log_variances: Array
    sites: Sites
    mean: Array
    cholesky: Array
    prior_precision: Array
    residual_squares: float
    log_posterior: float

    @cached_property
    def root(self) -> Array:
        """Such that Σ = rootᵀ·root."""
        return dtrtri(self.cholesky, lower=1)[0]

    @cached_property
    def covariance(self) -> Array:
        return self.root.T @ self.root


class Mixture(NamedTuple):
    """The posterior moments of b, and the posterior mean of each variance component."""

    mean: Array
    covariance: Array
    variances: Array

    def marginal(self, is_kept: Array) -> "Mixture":
        """That of some of the coefficients."""
        return Mixture(self.mean[is_kept], self.covariance[np.ix_(is_kept, is_kept)], self.variances)

    @classmethod
    def of(cls, parts: Sequence["Mixture"], weights: Array) -> "Mixture":
        """By the law of total covariance. The weights need not sum to 1."""
        weights = weights / weights.sum()
        means = np.array([part.mean for part in parts])
        mean = weights @ means
        covariance = (means - mean).T * weights @ (means - mean)
        for weight, part in zip(weights, parts, strict=True):
            covariance += weight * part.covariance
        return cls(mean, covariance, weights @ np.array([part.variances for part in parts]))


@dataclass(frozen=True)
class Regression:
    """X and y, both weighted, with each column's kind and the SD that the priors are scaled by.

    σ² is no less than `known_variance`. It may be more, if a given dispersion is too small for the runs.
    """

    columns: Array
    response: Array
    kinds: Array
    response_sd: float
    known_variance: float = 0.0
    priors: Priors = REPEATED

    @cached_property
    def scales(self) -> Array:
        """The prior scale of each component's SD."""
        priors = self.priors
        shares = [priors.linear_scale, priors.smooth_scale, SLOPING_SCALE, DEPARTURE_SCALE, ERROR_SCALE]
        return np.array(shares) * self.response_sd

    @cached_property
    def _gram(self) -> Array:
        return np.asfortranarray(self.columns.T @ self.columns)  # in LAPACK's order, so that it needs no copy

    @cached_property
    def _cross_products(self) -> Array:
        return self.response @ self.columns

    @cached_property
    def _membership(self) -> Array:
        """Groups × columns."""
        return np.array([self.kinds == group for group in _GROUPS], float)

    @cached_property
    def _least_log_variances(self) -> Array:
        known = np.append(np.zeros(len(_GROUPS)), self.known_variance)
        return np.log(np.maximum(known, _LEAST_VARIANCE * self.response_sd**2))

    def posterior(self, log_variances: Array, sites: Sites) -> Normal:
        """The posterior, whose log marginal likelihood is, with b at its mean,

            −[n·log σ² + Σ log v + log det(XᵀX/σ² + Λ) + ‖y − Xb‖²/σ² + bᵀΛb − 2sᵀb]/2

        Raises
        ------
        FitError
            If the precision is not positive definite.
        """
        residual_variance = math.exp(log_variances[-1])
        is_candidate = self.kinds == Kind.CANDIDATE
        prior_precision = np.exp(-log_variances[:-1]) @ self._membership
        prior_precision[is_candidate] = sites.precision
        shift = self._cross_products / residual_variance
        shift[is_candidate] += sites.shift

        precision = self._gram / residual_variance
        diagonal = np.einsum("ii->i", precision)  # a view that can be written to
        # Aliased columns make XᵀX singular. Under a tiny σ², its rounding error would outweigh the prior.
        diagonal *= 1 + 1e-13
        diagonal += prior_precision
        cholesky, failed = dpotrf(precision, lower=1, overwrite_a=True)
        if failed:
            raise FitError(Cause.AVERAGE_SINGULAR, "the average of the mean models did not converge")
        mean, _ = dpotrs(cholesky, shift, lower=1)

        residuals = self.response - self.columns @ mean
        residual_squares = float(residuals @ residuals)
        counts = np.append(self._membership.sum(axis=1), len(residuals))
        log_determinants = counts @ log_variances + 2 * np.log(cholesky.diagonal()).sum()
        penalty = prior_precision @ mean**2 - 2 * sites.shift @ mean[is_candidate]
        log_likelihood = -(log_determinants + residual_squares / residual_variance + penalty) / 2
        log_posterior = log_likelihood + log_prior(log_variances, self.scales).value
        return Normal(log_variances, sites, mean, cholesky, prior_precision, residual_squares, log_posterior)

    def scored(self, normal: Normal) -> Array:
        """The log variances after one damped step of Fisher scoring."""
        score, information = self._score_and_information(normal)
        step = _DAMPING * np.linalg.solve(information, score)
        step *= min(1.0, _MOST_STEP / max(np.abs(step).max(), 1e-300))
        return np.maximum(normal.log_variances + step, self._least_log_variances)

    def _score_and_information(self, normal: Normal) -> tuple[Array, Array]:
        """Of the log variances, with their prior's. M = I − √Λ·Σ·√Λ has the hat matrix's eigenvalues.

                        a group g                   σ²
        2 × score       Σ (Λb² − Mⱼⱼ) over g        ‖y − Xb‖²/σ² − (n − tr M)
        2 × information ‖M_gh‖², with a group h     n − 2·tr M + ‖M‖²
                        Σ Mⱼⱼ − ‖M_g·‖², with σ²
        """
        membership = self._membership
        scales = np.sqrt(normal.prior_precision)
        determined = np.eye(len(scales)) - normal.covariance * np.outer(scales, scales)
        group_df = membership @ determined.diagonal()
        residual_df = len(self.response) - determined.trace()
        score = np.append(
            membership @ (normal.prior_precision * normal.mean**2) - group_df,
            normal.residual_squares * math.exp(-normal.log_variances[-1]) - residual_df,
        )
        squares = determined**2
        group_squares = membership @ squares
        information = np.empty((len(score), len(score)))
        information[:-1, :-1] = group_squares @ membership.T
        information[-1, :-1] = group_df - group_squares.sum(axis=1)
        information[:-1, -1] = information[-1, :-1]
        information[-1, -1] = residual_df - determined.trace() + squares.sum()
        prior = log_prior(normal.log_variances, self.scales)
        return score / 2 + prior.slope, information / 2 + np.diag(prior.curvature + LEAST_CURVATURE)

    def log_laplace_volume(self, mode: Normal) -> float:
        """What integrating the variance components out adds to `log_posterior`, by Laplace's method."""
        _, information = self._score_and_information(mode)
        return -float(np.linalg.slogdet(information)[1]) / 2

    def averaged(self, mode: Normal) -> Mixture:
        """The posterior over a grid of the correction's variance and σ², with the sites held.

        The grid lies along the normal approximation at the mode, and its weights are the exact densities.
        The other components follow their conditional means.
        """
        _, information = self._score_and_information(mode)
        covariance = np.linalg.inv(information)
        is_present = np.append(self._membership.any(axis=1), True)
        unsure = [place for place in (Kind.SMOOTH, len(covariance) - 1) if is_present[place]]
        axes = covariance[:, unsure] @ np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(unsure, unsure)])).T
        least = self._least_log_variances
        normals = [
            self.posterior(np.maximum(mode.log_variances + axes @ place, least), mode.sites)
            for place in product(_GRID, repeat=len(unsure))
        ]
        log_weights = np.array([normal.log_posterior for normal in normals])
        weights = np.exp(log_weights - log_weights.max())
        counted = np.flatnonzero(weights > _LEAST_WEIGHT)
        parts = [
            Mixture(normal.mean, normal.covariance, is_present * np.exp(normal.log_variances))
            for normal in (normals[index] for index in counted)
        ]
        return Mixture.of(parts, weights[counted])
