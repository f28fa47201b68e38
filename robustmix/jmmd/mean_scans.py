"""Scans of the mean model under fixed dispersions: one for any family, and a quicker one for the normal."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.criteria import StepwiseOptions, is_r2, penalised_r2, small_sample_penalty
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.newton import ALIASED, Batch, chunks, orthonormal, residualised
from robustmix.jmmd.scans import SCAN_TOLERANCE, Pool, ScanFit, first_best


class MeanScan:
    """Mean models for any family, with the candidates fitted as a batch.

    As in the paper's section 3.2, with D* = Σ d*/φ, p terms in the mean and q in the dispersion:

        test    F = [(D*₀ − D*₁)/(p₁ − p₀)] / [D*₁/(n − p₁)]                             (equation 3.3)
        EAIC    n + Σ log(2π·τφ·V(y)/trials) + 2κn/(n − κ − 1), with κ = p + q          (equation 3.4)
        R̃²m     from the distance Σ [A(y) − A(μ)]², with A the family's arc length       (equation 3.5)

    The factor τ = D*/n is this project's own (docs/method.md). The F test takes φ as known up to such a
    factor, and estimating it frees EAIC from the response's units.
    """

    def __init__(
        self, sample: Sample, pool: Pool, phi: Array, dispersion_size: int, options: StepwiseOptions
    ) -> None:
        family = sample.family
        conventions = options.conventions
        self.sample = sample
        self.pool = pool
        self.phi = phi
        self.dispersion_size = dispersion_size
        self.criterion = options.mean_criterion
        self.conventions = conventions
        self.runs = len(sample.y)
        self.max_terms = self.runs - max(dispersion_size, 1) - 1

        self._unit = family.response_scale(sample.y) if conventions.unit_free else 1.0
        self._phi_in_units = phi / sample.trials * self._unit ** (family.power - 2)  # that of y/unit
        self._distance_weights = 1 / phi if conventions.weighted_r2 else np.ones(self.runs)
        self._observed_arc = family.arc_length(sample.y / self._unit, self._phi_in_units)

        average = self._distance_weights @ sample.y / self._distance_weights.sum()
        self._null_distance = float(self._distance(np.full(self.runs, average)))
        self._null_distance_without_constant = self._null_distance
        if conventions.weighted_r2 and family.name == "normal":
            self._null_distance_without_constant = float(self._distance(np.zeros(self.runs)))

    def start(self, terms: tuple[int, ...]) -> ScanFit:
        return self._fit(terms, start_eta=None)

    def best_addition(self, current: ScanFit, candidates: Array) -> ScanFit | None:
        sample = self.sample
        batch = Batch(orthonormal(self.pool.design(current.terms)))
        loss = sample.loss(self.phi)
        # A mean's residuals can be a tiny part of its predictor, so it needs more digits than a dispersion.
        tolerance = SCAN_TOLERANCE / 1000 * sample.predictor_scale(current.predictor)
        scores = np.full(len(candidates), np.inf)
        for chunk in chunks(len(candidates), self.runs):
            extra, usable = residualised(self.pool.columns[candidates[chunk]], batch.basis)
            if not len(extra):
                continue
            fits = batch.fit(extra, current.predictor, loss, tolerance)
            if not fits.converged.any():
                continue
            scored = chunk.start + np.flatnonzero(usable)[fits.converged]
            eta = fits.predictors[fits.converged]
            mu = sample.family.link.inverse(eta)
            # The models are all of one size, so the distance ranks them as R̃² does, and D* as EAIC does.
            if is_r2(self.criterion):
                scores[scored] = self._distance(mu)
            else:
                leverages = batch.leverages(extra[fits.converged], sample.working_weights(eta, self.phi))
                scores[scored] = glm.adjusted_deviance(sample.deviances(mu) / self.phi, leverages)
        index = first_best(scores)
        if index is None:
            return None
        return self._fit((*current.terms, int(candidates[index])), current.predictor)

    def criterion_value(self, fit: ScanFit, criterion: str) -> float:
        size = len(fit.terms)
        if is_r2(criterion):
            has_constant = self.pool.constant in fit.terms
            null_distance = self._null_distance if has_constant else self._null_distance_without_constant
            return penalised_r2(criterion, fit.distance, null_distance, self.runs, size)
        if fit.deviance == 0:
            return -math.inf
        sample = self.sample
        rescaled_phi = self.phi * fit.deviance / self.runs
        variances = rescaled_phi * sample.family.observed_variance(sample.y, sample.trials)
        quasi_deviance = self.runs + np.log(2 * np.pi * variances / sample.trials).sum()
        return float(quasi_deviance) + small_sample_penalty(self.runs, size + self.dispersion_size)

    def test(self, smaller: ScanFit, larger: ScanFit) -> tuple[float, float]:
        if larger.deviance == 0:
            # An exact fit beats any that is not, and does not beat another exact one.
            return (math.inf, 0.0) if smaller.deviance > 0 else (0.0, 1.0)
        added_df = len(larger.terms) - len(smaller.terms)
        residual_df = self.runs - len(larger.terms)
        statistic = (smaller.deviance - larger.deviance) / (larger.deviance / residual_df)
        if self.conventions.divide_initial_f:  # only the initial test adds more than one term
            statistic /= added_df
        # F can be negative, because an added term raises the leverages that D* divides by.
        p_value = special.fdtrc(added_df, residual_df, max(statistic, 0))
        return statistic, float(p_value)

    def _fit(self, terms: tuple[int, ...], start_eta: Array | None) -> ScanFit:
        fit = glm.fit_mean(self.sample, self.pool.design(terms), self.pool.offset, self.phi, start_eta)
        deviance = glm.adjusted_deviance(fit.deviances / self.phi, fit.leverages)
        return ScanFit(terms, fit.eta, float(self._distance(fit.mu)), float(deviance), fit.leverages)

    def _distance(self, mu: Array) -> Array:
        fitted_arc = self.sample.family.arc_length(mu / self._unit, self._phi_in_units)
        return (self._observed_arc - fitted_arc) ** 2 @ self._distance_weights


@dataclass(frozen=True)
class _WeightedColumns:
    """All the pool's columns times 1/√φ.

    Attributes
    ----------
    outside
        Terms × runs. It is overwritten, as the model grows, with each term's part outside it.
    aliased_below
        For each term, the squared length at which what is left of it is rounding error.
    """

    outside: Array
    aliased_below: Array


@dataclass
class _LinearState:
    """The model that a `LinearScan` fitted last.

    Attributes
    ----------
    residuals
        (y − μ)/√φ.
    pending
        The model's orthonormal directions that have yet to be projected out of `columns`.
    columns
        None until candidates are scored, since many models are fitted only to be tested.
    """

    terms: tuple[int, ...]
    residuals: Array
    leverages: Array
    pending: Array
    columns: _WeightedColumns | None = None


class LinearScan(MeanScan):
    """The normal family with the identity link: one factorisation, then a rank-one update for each term.

    Let r be the weighted residuals, and c the part of a weighted candidate that is outside the model.
    Adding that candidate gives

        r ← r − c·(cᵀr)/(cᵀc)        h ← h + c²/(cᵀc)

    which is a step of modified Gram–Schmidt. The scan keeps every c from one step to the next, so it is
    quickest when `best_addition` is given its own last fit.
    """

    def __init__(
        self, sample: Sample, pool: Pool, phi: Array, dispersion_size: int, options: StepwiseOptions
    ) -> None:
        super().__init__(sample, pool, phi, dispersion_size, options)
        self._sqrt_weights = phi**-0.5
        self._state: _LinearState | None = None

    def start(self, terms: tuple[int, ...]) -> ScanFit:
        self._state = self._factorise(terms)
        return self._scan_fit(self._state)

    def best_addition(self, current: ScanFit, candidates: Array) -> ScanFit | None:
        if self._state is None or self._state.terms != current.terms:
            self._state = self._factorise(current.terms)
        state = self._state
        if state.columns is None:
            weighted = self.pool.columns * self._sqrt_weights
            state.columns = _WeightedColumns(weighted, ALIASED**2 * np.vecdot(weighted, weighted))
        columns = state.columns

        scores = np.empty(len(columns.outside))
        for chunk in chunks(len(scores), self.runs):
            # Each chunk is updated and scored together, while it is in the processor's cache.
            outside = columns.outside[chunk]
            outside -= (outside @ state.pending) @ state.pending.T
            scores[chunk] = self._scores(state, outside, columns.aliased_below[chunk])
        index = first_best(scores[candidates])
        if index is None:
            return None

        term = int(candidates[index])
        added = columns.outside[term]
        direction = added / math.sqrt(added @ added)
        self._state = _LinearState(
            terms=(*state.terms, term),
            residuals=state.residuals - direction * (direction @ state.residuals),
            leverages=state.leverages + direction**2,
            pending=direction[:, None],
            columns=columns,
        )
        return self._scan_fit(self._state)

    def _factorise(self, terms: tuple[int, ...]) -> _LinearState:
        basis = orthonormal(self.pool.design(terms) * self._sqrt_weights[:, None])
        weighted_response = (self.sample.y - self.pool.offset) * self._sqrt_weights
        residuals = weighted_response - basis @ (weighted_response @ basis)
        return _LinearState(terms, residuals, leverages=np.vecdot(basis, basis), pending=basis)

    def _scores(self, state: _LinearState, outside: Array, aliased_below: Array) -> Array:
        """For each row of `outside`, what ranks the model with it added. Lower is better."""
        residuals = state.residuals
        squared_lengths = np.vecdot(outside, outside)
        # An infinite length gives an aliased term a slope of zero, where its own would divide by zero.
        squared_lengths[squared_lengths <= aliased_below] = np.inf
        cross_products = outside @ residuals
        slopes = cross_products / squared_lengths
        if is_r2(self.criterion) and self.conventions.weighted_r2:
            # This distance is the weighted residual sum of squares, which needs no new residuals.
            scores = residuals @ residuals - slopes * cross_products
        else:
            scaled_deviances = (residuals - slopes[:, None] * outside) ** 2
            if is_r2(self.criterion):
                scores = scaled_deviances @ self.phi
            else:
                leverages = state.leverages + outside**2 / squared_lengths[:, None]
                scores = glm.adjusted_deviance(scaled_deviances, leverages)
        return np.where(squared_lengths < np.inf, scores, np.inf)

    def _scan_fit(self, state: _LinearState) -> ScanFit:
        raw_residuals = state.residuals / self._sqrt_weights
        distance = float(raw_residuals**2 @ self._distance_weights) / self._unit**2
        is_exact = np.abs(raw_residuals).max() <= self.sample.rounding
        deviance = 0.0 if is_exact else float(glm.adjusted_deviance(state.residuals**2, state.leverages))
        return ScanFit(state.terms, self.sample.y - raw_residuals, distance, deviance, state.leverages)
