"""Scans, which score every candidate term for one model in a single pass, and the scan of the dispersion.

A scan holds the other model fixed. Its columns are the rows of one matrix, built once. The scans of the
mean are in `mean_scans`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.criteria import StepwiseOptions, is_r2, penalised_r2, small_sample_penalty
from robustmix.jmmd.joint import LinearPredictor
from robustmix.jmmd.newton import Batch, chunks, orthonormal, residualised

SCAN_TOLERANCE = 3e-3  # a Newton step this small leaves an error of about its square
_TIE = 1e-9  # the relative difference below which two scores are equal but for rounding


@dataclass(frozen=True)
class Pool:
    """The columns that one model may use, and the part that each plays.

    A model with no `linear` terms is not selected: it is its `forced` terms plus its offset.

    Attributes
    ----------
    columns
        Terms × runs. A term is the number of a row here.
    offset
        The known part of the linear predictor.
    forced
        The terms that are always in the model.
    constant
        The constant term.
    linear
        The linear blending terms, which add up to the constant.
    candidates
        The terms that selection may add.
    parents
        Under hierarchy, the terms that must be in the model with each candidate.
    degrees
        Each term's degree in the components, and its degree in the other variables.
    """

    columns: Array
    offset: Array
    forced: tuple[int, ...] = ()
    constant: int = 0
    linear: tuple[int, ...] = ()
    candidates: tuple[int, ...] = ()
    parents: dict[int, frozenset[int]] = field(default_factory=dict)
    degrees: Array = field(default_factory=lambda: np.empty((0, 2), int))

    @property
    def is_selected(self) -> bool:
        return bool(self.linear)

    @property
    def null_model(self) -> tuple[int, ...]:
        """The smallest model: the forced terms, after the constant if the model is selected."""
        return (self.constant, *self.forced) if self.is_selected else self.forced

    @property
    def linear_model(self) -> tuple[int, ...]:
        """The linear blending terms and the forced ones."""
        return self.linear + self.forced

    def design(self, terms: Sequence[int]) -> Array:
        """Runs × terms."""
        return self.columns[list(terms)].T

    def linear_predictor(self, terms: Sequence[int]) -> LinearPredictor:
        return LinearPredictor(self.design(terms), self.offset)


@dataclass(frozen=True, slots=True)
class ScanFit:
    """One model that a scan has fitted.

    Attributes
    ----------
    terms
        Its terms, in the order in which they entered.
    predictor
        Its linear predictor at the runs: η or log φ.
    distance
        The sum of squared arc lengths from the data to the fit, which enters R̃².
    deviance
        What enters its tests: D* = Σ d*/φ for a mean, and the gamma deviance for a dispersion.
    leverages
        Of a mean model.
    """

    terms: tuple[int, ...]
    predictor: Array
    distance: float
    deviance: float
    leverages: Array | None = None


class Scan(Protocol):
    """What forward selection needs of either model."""

    pool: Pool
    criterion: str
    max_terms: int  # terms in the largest model that the runs allow

    def start(self, terms: tuple[int, ...]) -> ScanFit | None:
        """The fit of these terms, or None if there is none."""

    def best_addition(self, current: ScanFit, candidates: Array) -> ScanFit | None:
        """The fit with the best candidate added, or None if none can be."""

    def criterion_value(self, fit: ScanFit, criterion: str) -> float:
        """The value of any of this model's criteria."""

    def test(self, smaller: ScanFit, larger: ScanFit) -> tuple[float, float]:
        """The statistic and p-value for two nested models."""


def first_best(scores: Array) -> int | None:
    """Where the lowest score is, if it is finite.

    Scores equal but for rounding go to the first, so that a choice depends on neither the order of the
    runs nor the response's units.
    """
    lowest = scores.min(initial=np.inf)
    if not np.isfinite(lowest):
        return None
    is_tied = scores <= lowest + _TIE * abs(lowest)
    return int(is_tied.argmax())


class DispersionScan:
    """Gamma models with a log link for the `response` d*, with the candidates fitted as a batch.

    As in the paper's section 3.2, with a the prior weights, q terms, and n runs of leverage below 1:

        deviance    D = 2·Σ a·(d*/φ − 1 − log(d*/φ))
        test        χ² = the fall in D, on as many df as terms were added
        AICc        D + 2qn/(n − q − 1), up to a constant
        R̃²d         from the distance Σ [A(d*) − A(φ)]², with A the arc length of the conventions
    """

    def __init__(self, pool: Pool, response: Array, leverages: Array, options: StepwiseOptions) -> None:
        conventions = options.conventions
        self.pool = pool
        self.response = response
        self.criterion = options.dispersion_criterion
        # A run of leverage 1 has no residual, so it weighs nothing in any sum.
        self.informative = np.where(leverages < glm.FULL_LEVERAGE, 1.0, 0.0)
        self.runs = int(self.informative.sum())
        mean_residual_df = round(len(leverages) - leverages.sum())
        self.max_terms = mean_residual_df - 1

        if conventions.leverage_weights:
            self._prior_weights = self.informative * ((1 - leverages) / 2)
            self._deviance_divisor = 1.0
        else:
            # Without the 1/2 in the weights, the gamma model's dispersion of 2 divides its deviance.
            self._prior_weights = self.informative
            self._deviance_divisor = 2.0
        self._loss = glm.gamma_loss(response, self._prior_weights)
        self._saturated_loss = glm.saturated_gamma_loss(response, self._prior_weights)

        average = response.sum() / self.runs
        self._unit = average if conventions.unit_free else 1.0
        self._arc_length = conventions.arc_length
        self._observed_arc = self._arc_length(response / self._unit)
        self._null_distance = float(self._distance(np.log(np.array([average]))))

    def start(self, terms: tuple[int, ...]) -> ScanFit | None:
        # The constant model's estimate is the weighted mean, and the other models start from it.
        weighted_mean = self._prior_weights @ self.response / self._prior_weights.sum()
        constant = np.full(len(self.response), math.log(weighted_mean))
        if self.pool.is_selected and terms == (self.pool.constant,):
            return self._scan_fit(terms, constant, self._loss(constant[None]).value[0])
        basis = orthonormal(self.pool.design(terms))
        fit = Batch(basis).fit(None, basis @ (constant @ basis), self._loss, SCAN_TOLERANCE)
        if not fit.converged[0]:
            return None
        return self._scan_fit(terms, fit.predictors[0], fit.losses[0])

    def best_addition(self, current: ScanFit, candidates: Array) -> ScanFit | None:
        batch = Batch(orthonormal(self.pool.design(current.terms)))
        best = None
        best_score = np.inf
        for chunk in chunks(len(candidates), len(self.response)):
            extra, usable = residualised(self.pool.columns[candidates[chunk]], batch.basis)
            if not len(extra):
                continue
            fits = batch.fit(extra, current.predictor, self._loss, SCAN_TOLERANCE)
            with np.errstate(all="ignore"):  # a fit that diverged may overflow
                if is_r2(self.criterion):
                    scores = self._distance(fits.predictors)
                else:
                    scores = fits.losses - self._saturated_loss
            scores = np.where(fits.converged, scores, np.inf)
            index = first_best(scores)
            if index is None:
                continue
            score = scores[index]
            if score + _TIE * abs(score) < best_score:
                best_score = score
                term = int(candidates[chunk][usable][index])
                log_phi = fits.predictors[index].copy()  # a view would keep the whole batch in memory
                best = self._scan_fit((*current.terms, term), log_phi, fits.losses[index])
        return best

    def criterion_value(self, fit: ScanFit, criterion: str) -> float:
        size = len(fit.terms)
        if is_r2(criterion):
            return penalised_r2(criterion, fit.distance, self._null_distance, self.runs, size)
        return fit.deviance / self._deviance_divisor + small_sample_penalty(self.runs, size)

    def test(self, smaller: ScanFit, larger: ScanFit) -> tuple[float, float]:
        added_df = len(larger.terms) - len(smaller.terms)
        statistic = max(smaller.deviance - larger.deviance, 0) / self._deviance_divisor
        return statistic, float(special.chdtrc(added_df, statistic))

    def _scan_fit(self, terms: tuple[int, ...], log_phi: Array, loss: float) -> ScanFit:
        deviance = 2 * float(loss - self._saturated_loss)
        return ScanFit(terms, log_phi, float(self._distance(log_phi)), deviance)

    def _distance(self, log_phi: Array) -> Array:
        fitted_arc = self._arc_length(np.exp(log_phi) / self._unit)
        return (self._observed_arc - fitted_arc) ** 2 @ self.informative
