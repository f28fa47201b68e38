"""The joint fit of mean and dispersion (the paper's Algorithm 1), run to convergence.

Algorithm 1 stops where the mean solves its score equations under weights 1/φ, and the dispersion solves
those of a gamma model for d* under weights (1 - h)/2. This module solves the same equations with Newton
steps in the dispersion coefficients, which take fewer rounds and do not oscillate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from robustmix.arrays import Array
from robustmix.jmmd.failures import Cause, FitError
from robustmix.jmmd.glm import MeanFit, Sample, coefficients, covariance, fit_mean

MAX_ITERATIONS = 100
TOLERANCE = 1e-8  # on log φ
MAX_STEP = 3.0  # on log φ
MAX_SPREAD = 30.0  # of log φ over the runs; beyond it, a dispersion is on its way to zero


@dataclass(frozen=True)
class Part:
    """A linear predictor: offset + design·coefficients. Known coefficients are an offset with no design."""

    design: Array
    offset: Array

    @property
    def size(self) -> int:
        return self.design.shape[1]


@dataclass(frozen=True)
class JointFit:
    """Both sets of coefficients with their covariances. `exact` means that no run has a residual."""

    beta: Array
    gamma: Array
    beta_covariance: Array
    gamma_covariance: Array
    mean: MeanFit
    log_phi: Array
    exact: bool = False


@dataclass(frozen=True)
class _State:
    """-2 × the (restricted) extended quasi-likelihood, with the mean profiled out."""

    gamma: Array
    log_phi: Array
    mean: MeanFit
    scaled: Array
    value: float
    gradient: Array


def fit_joint(sample: Sample, mean: Part, dispersion: Part, *, reml: bool = True) -> JointFit:
    """Fit both models."""
    problem = _Problem(sample, mean, dispersion, reml)
    state = problem.start()
    exact = state.mean.exact and dispersion.size > 0
    if dispersion.size and not exact:
        state = problem.solve(state)
    unscale = np.linalg.inv(problem.r)
    return JointFit(
        coefficients(mean.design, state.mean.eta - mean.offset),
        unscale @ state.gamma,
        covariance(state.mean.r),
        unscale @ np.linalg.inv(problem.information(state) / 2) @ unscale.T,
        state.mean,
        state.log_phi,
        exact,
    )


class _Problem:
    """The fit, with the dispersion's columns made orthonormal so that a thin region loses no digits."""

    def __init__(self, sample: Sample, mean: Part, dispersion: Part, reml: bool) -> None:
        self.sample, self.mean, self.offset, self.reml = sample, mean, dispersion.offset, reml
        self.u, self.r = np.linalg.qr(dispersion.design)

    def start(self) -> _State:
        """The fit with constant dispersion, or as near to constant as the terms allow."""
        sample, runs = self.sample, len(self.sample.y)
        if not self.u.shape[1]:
            return self.at(np.zeros(0), None)
        first = fit_mean(sample, self.mean.design, self.mean.offset, np.ones(runs))
        phi = first.deviances.sum() / (runs - self.reml * self.mean.size)
        if first.exact:
            phi = sample.rounding**2 / sample.family.variance(first.mu).mean()
        return self.at((np.log(phi) - self.offset) @ self.u, first.eta)

    def at(self, gamma: Array, eta: Array | None) -> _State:
        log_phi = self.offset + self.u @ gamma
        phi = np.exp(log_phi)
        fit = fit_mean(self.sample, self.mean.design, self.mean.offset, phi, eta)
        scaled = fit.deviances / phi
        value = scaled.sum() + log_phi.sum()
        if self.reml:
            value += 2 * np.log(np.abs(fit.r.diagonal())).sum()
        gradient = (1 - self.reml * fit.leverages - scaled) @ self.u
        return _State(gamma, log_phi, fit, scaled, value, gradient)

    def information(self, state: _State) -> Array:
        """The gamma model's expected Hessian."""
        return (self.u.T * (1 - self.reml * state.mean.leverages)) @ self.u

    def hessian(self, state: _State) -> Array:
        """The observed Hessian: exact for the normal family, and close for the others."""
        u, fit = self.u, state.mean
        pull = (fit.q.T * (np.sign(self.sample.y - fit.mu) * np.sqrt(state.scaled))) @ u
        hessian = (u.T * (state.scaled + self.reml * fit.leverages)) @ u - 2 * pull.T @ pull
        if self.reml:
            hats = np.array([((fit.q.T * column) @ fit.q).ravel() for column in u.T])
            hessian -= hats @ hats.T
        return hessian

    def solve(self, state: _State) -> _State:
        for _ in range(MAX_ITERATIONS):
            information = self.information(state)
            if np.linalg.eigvalsh(information)[0] < 1e-8 or np.ptp(state.log_phi - self.offset) > MAX_SPREAD:
                break
            scoring = -np.linalg.solve(information, state.gradient)
            if np.abs(self.u @ scoring).max() < TOLERANCE:
                return state
            _, newton, indefinite = dposv(self.hessian(state), -state.gradient)
            moved = None if indefinite else self._advance(state, newton, 2)
            moved = moved or self._advance(state, scoring, 12)
            if moved is None:
                break
            state = moved
        raise FitError(Cause.DISPERSION_VANISHES, "the dispersion model did not converge")

    def _advance(self, state: _State, step: Array, tries: int) -> _State | None:
        step = step * min(1.0, MAX_STEP / max(np.abs(self.u @ step).max(), TOLERANCE))
        slope = np.linalg.norm(state.gradient)
        # Away from the normal family the equations are not quite the value's gradient, and close to the
        # solution rounding hides its fall. There, a smaller score counts as progress too.
        slack = 1e-9 * (abs(state.value) + 1) if self.sample.family.is_linear else 0.1
        for _ in range(tries):
            try:
                moved = self.at(state.gamma + step, state.mean.eta)
            except FitError:
                moved = state
            rise = moved.value - state.value
            if rise < -slack or (rise < slack and np.linalg.norm(moved.gradient) < slope):
                return moved
            if rise < 0 and step @ moved.gradient < 0:
                return moved
            step = step / 2
        return None
