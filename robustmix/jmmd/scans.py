"""The selection kernel: score every candidate for one model in a single pass.

A scan holds one half of the joint model fixed. `start` fits a list of columns, and `best` returns the
fit that the best candidate gives when added. Columns are the rows of one matrix, built once.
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
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.joint import Part
from robustmix.jmmd.newton import ALIASED, Batch, chunks, orthonormal, residualised

_SCAN_TOLERANCE = 3e-3  # a Newton step this small leaves an error of about its square


@dataclass(frozen=True)
class Pool:
    """The columns that one model may use, one a row, and the part that each plays.

    A model with no `linear` columns is not selected: it is its `forced` columns plus its offset.
    """

    columns: Array
    offset: Array
    forced: tuple[int, ...] = ()
    constant: int = 0
    linear: tuple[int, ...] = ()
    candidates: tuple[int, ...] = ()
    parents: dict[int, frozenset[int]] = field(default_factory=dict)
    orders: Array = field(
        default_factory=lambda: np.empty((0, 2), int)
    )  # degrees: in components, in the rest

    anywhere: Array | None = None  # the columns at arbitrary points, which show what is dependent by algebra

    def design(self, terms: Sequence[int]) -> Array:
        return self.columns[list(terms)].T

    def part(self, terms: Sequence[int]) -> Part:
        return Part(self.design(terms), self.offset)


@dataclass(frozen=True, slots=True)
class Trial:
    """One fitted model. `misfit` is its distance from the data in R̃², and `deviance` enters its tests."""

    terms: tuple[int, ...]
    predictor: Array
    misfit: float
    deviance: float
    leverages: Array | None = None


class Scan(Protocol):
    pool: Pool
    criterion: str
    most: int  # the largest model that the runs allow

    def start(self, terms: tuple[int, ...]) -> Trial | None: ...
    def best(self, current: Trial, candidates: Array) -> Trial | None: ...
    def value(self, trial: Trial, criterion: str) -> float: ...
    def test(self, smaller: Trial, larger: Trial) -> tuple[float, float]: ...


def first_best(scores: Array) -> int | None:
    """The lowest finite score. Scores equal but for rounding go to the first."""
    lowest = scores.min(initial=np.inf)
    return int((scores <= lowest + 1e-9 * abs(lowest)).argmax()) if np.isfinite(lowest) else None


class MeanScan:
    """Mean models under fixed dispersions, for any family: the candidates are fitted as a batch."""

    def __init__(
        self, sample: Sample, pool: Pool, phi: Array, dispersion_size: int, options: StepwiseOptions
    ) -> None:
        self.sample, self.pool, self.phi, self.dispersion_size = sample, pool, phi, dispersion_size
        self.criterion, self.conventions = options.mean_criterion, options.conventions
        self.runs = len(sample.y)
        self.most = self.runs - max(dispersion_size, 1) - 1
        family = sample.family
        self.unit = family.unit(sample.y) if self.conventions.unit_free else 1.0
        self.curvature = phi / sample.trials * self.unit ** (family.power - 2)
        self.weights = 1 / phi if self.conventions.weighted_r2 else np.ones(self.runs)
        self.observed = family.arc(sample.y / self.unit, self.curvature)
        centre = self.weights @ sample.y / self.weights.sum()
        self.centred = float(self._misfit(np.full(self.runs, centre)))
        about_zero = self.conventions.weighted_r2 and family.name == "normal"
        self.uncentred = float(self._misfit(np.zeros(self.runs))) if about_zero else self.centred

    def start(self, terms: tuple[int, ...], eta: Array | None = None) -> Trial:
        fit = glm.fit_mean(self.sample, self.pool.design(terms), self.pool.offset, self.phi, eta)
        deviance = glm.adjusted_total(fit.deviances / self.phi, fit.leverages)
        return Trial(terms, fit.eta, float(self._misfit(fit.mu)), float(deviance), fit.leverages)

    def best(self, current: Trial, candidates: Array) -> Trial | None:
        sample, batch = self.sample, Batch(orthonormal(self.pool.design(current.terms)))
        loss, tolerance = sample.loss(self.phi), sample.tolerance(current.predictor, _SCAN_TOLERANCE / 1000)
        scores = np.full(len(candidates), np.inf)
        for chunk in chunks(len(candidates), self.runs):
            extra, usable = residualised(self.pool.columns[candidates[chunk]], batch.basis)
            if not len(extra):
                continue
            eta, _, done = batch.fit(extra, current.predictor, loss, tolerance)
            usable[usable] = done
            eta, extra = eta[done], extra[done]
            mu = sample.family.link.inverse(eta)
            if is_r2(self.criterion):
                scores[chunk][usable] = self._misfit(mu)
            elif len(extra):
                leverages = batch.leverages(extra, sample.weights(eta, self.phi))
                scores[chunk][usable] = glm.adjusted_total(sample.deviances(mu) / self.phi, leverages)
        index = first_best(scores)
        return (
            None if index is None else self.start((*current.terms, int(candidates[index])), current.predictor)
        )

    def value(self, trial: Trial, criterion: str) -> float:
        size, runs = len(trial.terms), self.runs
        if is_r2(criterion):
            total = self.centred if self.pool.constant in trial.terms else self.uncentred
            return penalised_r2(criterion, trial.misfit, total, runs, size)
        if trial.deviance == 0:
            return -math.inf
        # φ is known up to a factor, as in the F test. Estimating it frees EAIC from the response's units.
        sample = self.sample
        spread = self.phi * trial.deviance / runs * sample.family.observed_variance(sample.y, sample.trials)
        likelihood = runs + np.log(2 * np.pi * spread / sample.trials).sum()
        return float(likelihood) + small_sample_penalty(runs, size + self.dispersion_size)

    def test(self, smaller: Trial, larger: Trial) -> tuple[float, float]:
        added, free = len(larger.terms) - len(smaller.terms), self.runs - len(larger.terms)
        if larger.deviance == 0:
            return (math.inf, 0.0) if smaller.deviance > 0 else (0.0, 1.0)
        statistic = (smaller.deviance - larger.deviance) / (larger.deviance / free)
        statistic /= added if self.conventions.divide_initial_f else 1
        return statistic, float(special.fdtrc(added, free, max(statistic, 0)))

    def _misfit(self, mu: Array) -> Array:
        return (self.observed - self.sample.family.arc(mu / self.unit, self.curvature)) ** 2 @ self.weights


class LinearScan(MeanScan):
    """The normal family with the identity link: one factorisation, then a rank-one update for each term.

    It keeps the weighted candidates orthogonal to the model, so `best` must be given its own last fit.
    """

    _terms: tuple[int, ...] | None = None

    def start(self, terms: tuple[int, ...], eta: Array | None = None) -> Trial:
        self._root = self.phi**-0.5
        self._pending = orthonormal(self.pool.design(terms) * self._root[:, None])
        self._rest: Array | None = None
        weighted = (self.sample.y - self.pool.offset) * self._root
        residual = weighted - self._pending @ (weighted @ self._pending)
        return self._trial(terms, residual, np.vecdot(self._pending, self._pending))

    def best(self, current: Trial, candidates: Array) -> Trial | None:
        if current.terms != self._terms:
            current = self.start(current.terms)
        if self._rest is None:
            self._rest = self.pool.columns * self._root
            self._floor = ALIASED**2 * np.vecdot(self._rest, self._rest)
        residual, leverages, basis = self._residual, current.leverages, self._pending
        assert leverages is not None
        by_weight = is_r2(self.criterion) and self.conventions.weighted_r2
        scores = np.empty(len(self._rest))
        for chunk in chunks(len(scores), self.runs):
            rest = self._rest[chunk]
            rest -= (rest @ basis) @ basis.T
            squares = np.vecdot(rest, rest)
            squares[squares <= self._floor[chunk]] = np.inf
            products = rest @ residual
            slopes = products / squares
            if by_weight:
                score = residual @ residual - slopes * products
            else:
                left = (residual - slopes[:, None] * rest) ** 2
                if is_r2(self.criterion):
                    score = left @ self.phi
                else:
                    score = glm.adjusted_total(left, leverages + rest**2 / squares[:, None])
            scores[chunk] = np.where(squares < np.inf, score, np.inf)
        index = first_best(scores[candidates])
        if index is None:
            return None
        added = self._rest[candidates[index]]
        added = added / math.sqrt(added @ added)
        self._pending = added[:, None]
        terms = (*current.terms, int(candidates[index]))
        return self._trial(terms, residual - added * (added @ residual), leverages + added**2)

    def _trial(self, terms: tuple[int, ...], residual: Array, leverages: Array) -> Trial:
        self._terms, self._residual = terms, residual
        error = residual / self._root
        exact = np.abs(error).max() <= self.sample.rounding
        misfit = float(error**2 @ self.weights) / self.unit**2
        deviance = 0.0 if exact else float(glm.adjusted_total(residual**2, leverages))
        return Trial(terms, self.sample.y - error, misfit, deviance, leverages)


class DispersionScan:
    """Gamma models for d*, with the candidates fitted as a batch from the current model."""

    def __init__(self, pool: Pool, response: Array, leverages: Array, options: StepwiseOptions) -> None:
        conventions = options.conventions
        self.pool, self.criterion, self.arc = pool, options.dispersion_criterion, conventions.arc
        self.informative = (leverages < glm.FULL_LEVERAGE).astype(float)
        self.runs = int(self.informative.sum())
        self.most = round(len(leverages) - leverages.sum()) - 1
        self.weights = self.informative * ((1 - leverages) / 2 if conventions.leverage_weights else 1.0)
        # Without prior weights, the gamma model's dispersion of 2 divides its deviance instead.
        self.scale = 1.0 if conventions.leverage_weights else 2.0
        self.response, self.loss = response, glm.gamma_loss(response, self.weights)
        self.floor = glm.gamma_floor(response, self.weights)
        average = response.sum() / self.runs
        self.unit = average if conventions.unit_free else 1.0
        self.observed = self.arc(response / self.unit)
        self.total = float(self._misfit(np.log(np.array([average]))))

    def start(self, terms: tuple[int, ...]) -> Trial | None:
        xi = np.full(len(self.response), math.log(self.weights @ self.response / self.weights.sum()))
        if self.pool.linear and terms == (self.pool.constant,):
            return self._trial(terms, xi, self.loss(xi[None])[0][0])
        basis = orthonormal(self.pool.design(terms))
        fitted, losses, done = Batch(basis).fit(None, basis @ (xi @ basis), self.loss, _SCAN_TOLERANCE)
        return self._trial(terms, fitted[0], losses[0]) if done[0] else None

    def best(self, current: Trial, candidates: Array) -> Trial | None:
        batch = Batch(orthonormal(self.pool.design(current.terms)))
        best, lowest = None, np.inf
        for chunk in chunks(len(candidates), len(self.response)):
            extra, usable = residualised(self.pool.columns[candidates[chunk]], batch.basis)
            if not len(extra):
                continue
            xi, losses, done = batch.fit(extra, current.predictor, self.loss, _SCAN_TOLERANCE)
            with np.errstate(all="ignore"):
                scores = np.where(
                    done, self._misfit(xi) if is_r2(self.criterion) else losses - self.floor, np.inf
                )
            index = first_best(scores)
            if index is not None and scores[index] + 1e-9 * abs(scores[index]) < lowest:
                lowest, term = scores[index], int(candidates[chunk][usable][index])
                best = self._trial((*current.terms, term), xi[index].copy(), losses[index])
        return best

    def value(self, trial: Trial, criterion: str) -> float:
        if is_r2(criterion):
            return penalised_r2(criterion, trial.misfit, self.total, self.runs, len(trial.terms))
        return trial.deviance / self.scale + small_sample_penalty(self.runs, len(trial.terms))

    def test(self, smaller: Trial, larger: Trial) -> tuple[float, float]:
        statistic = max(smaller.deviance - larger.deviance, 0) / self.scale
        return statistic, float(special.chdtrc(len(larger.terms) - len(smaller.terms), statistic))

    def _trial(self, terms: tuple[int, ...], xi: Array, loss: float) -> Trial:
        return Trial(terms, xi, float(self._misfit(xi)), 2 * float(loss - self.floor))

    def _misfit(self, xi: Array) -> Array:
        return (self.observed - self.arc(np.exp(xi) / self.unit)) ** 2 @ self.informative
