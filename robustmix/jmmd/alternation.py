"""The two posteriors of `auto`, each fitted in turn under the other.

This is the paper's Algorithm 1 with a model average in place of the mean's fit, and a ridge in place of the
dispersion's. Outside the normal family with the identity link, each average is one step of iteratively
reweighted least squares. The method is this project's own (docs/method.md).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.averaging import Posterior, average
from robustmix.jmmd.failures import Cause, FitError
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.newton import Batch, orthonormal
from robustmix.jmmd.scans import Pool
from robustmix.jmmd.screening import Screened, screen
from robustmix.jmmd.shrinkage import RidgeModel, Shrunk, shrink

_MAX_ROUNDS = 10
_MAX_MEAN_ONLY_ROUNDS = 4  # after these, the dispersion is fitted even if the mean has not settled
_NEARLY_SETTLED = 0.3  # a round's largest change in η, relative to the predictor's scale
_SETTLED = 0.02  # likewise
_MAX_HALVINGS = 30


@dataclass(frozen=True)
class AutoProblem:
    """What stays fixed while `auto` fits."""

    sample: Sample
    mean: Pool
    dispersion: Pool

    @property
    def runs(self) -> int:
        return len(self.sample.y)

    @property
    def kept(self) -> tuple[int, ...]:
        """The mean's terms that are always in, and never shrunk."""
        return self.mean.linear_model

    @property
    def residual_df(self) -> int:
        """The degrees of freedom that the kept terms leave."""
        return self.runs - len(self.kept)

    @cached_property
    def kept_design(self) -> Array:
        return self.mean.design(self.kept)

    @property
    def ridge(self) -> RidgeModel | None:
        """The dispersion's columns, unless its terms are listed or its coefficients known."""
        pool = self.dispersion
        return pool.memo.recall("ridge", lambda: RidgeModel.of(pool)) if pool.is_selected else None

    def mean_loss(self, eta: Array, log_phi: Array) -> float:
        """The mean's half deviance, without units. It is infinite where η gives no valid mean."""
        with np.errstate(all="ignore"):
            loss = self.sample.loss(np.exp(log_phi))
            return float(loss(eta[None]).value[0])


@dataclass(frozen=True)
class WorkingRegression:
    """The weighted least-squares problem that approximates the mean model about a predictor η.

    Attributes
    ----------
    sqrt_weights
        √w, for the working weights w scaled to average 1.
    response
        The weighted working response, √w·(η − offset + (y − μ)/(dμ/dη)).
    basis
        An orthonormal basis of the weighted kept terms.
    residuals
        `response` with that basis projected out.
    offset
        The mean's.
    """

    sqrt_weights: Array
    response: Array
    basis: Array
    residuals: Array
    offset: Array

    def predictor(self, explained: Array) -> Array:
        """η, where the kept terms are fitted and other terms explain this much of `residuals`."""
        kept_part = self.response - self.residuals
        return self.offset + (kept_part + explained) / self.sqrt_weights


@dataclass(frozen=True)
class ModelAverage:
    """The posterior of the shortlisted terms' effects, with the regression in which it was found.

    Attributes
    ----------
    columns
        Runs × shortlisted terms: weighted, standardised, and with the kept terms projected out.
    """

    shortlist: Screened
    regression: WorkingRegression
    columns: Array
    posterior: Posterior


@dataclass(frozen=True)
class MeanState:
    """The mean after a round. It has no `average` if there is no term beyond the kept ones."""

    eta: Array
    leverages: Array
    average: ModelAverage | None = None


@dataclass(frozen=True)
class DispersionState:
    """The dispersion after a round.

    Attributes
    ----------
    deviances
        The deviance components d that it was fitted to.
    run_df
        The degrees of freedom in each, 1 − h. Both are 0 at a run of leverage 1.
    log_phi
        The fit at the runs.
    shrunk
        Its posterior, if its terms are selected.
    """

    deviances: Array
    run_df: Array
    log_phi: Array
    shrunk: Shrunk | None = None


@dataclass(frozen=True)
class AutoFit:
    """Both posteriors, before either is condensed."""

    mean: MeanState
    dispersion: DispersionState


@dataclass(frozen=True)
class ExactMean:
    """Mean terms that leave no residual, and so nothing to average over and no dispersion to fit."""

    terms: tuple[int, ...]


def fit_auto(problem: AutoProblem) -> AutoFit | ExactMean:
    """Shortlist the mean's candidates, then fit the two posteriors in turn.

    Raises
    ------
    FitError
        If either model has no finite solution.
    """
    sample = problem.sample
    log_phi = problem.dispersion.offset
    first = glm.fit_mean(sample, problem.kept_design, problem.mean.offset, np.exp(log_phi))
    if first.exact:
        return ExactMean(problem.kept)
    shortlist = None
    # A candidate needs a degree of freedom of its own, beside the two that condensing leaves over.
    if problem.mean.candidates and problem.residual_df > 2:
        regression = _working_regression(problem, first.eta, log_phi)
        screened = screen(
            problem.mean, regression.sqrt_weights, regression.residuals, find_exact=sample.family.is_linear
        )
        if screened.exact_model is not None:
            return ExactMean(screened.exact_model)
        if screened.terms:
            shortlist = screened
    return _alternate(problem, shortlist, MeanState(first.eta, first.leverages))


def log_mean_deviance(deviances: Array, run_df: Array) -> Array:
    """log(Σd/Σ(1 − h)) at every run: the REML estimate of a constant log φ."""
    return np.full(len(deviances), math.log(deviances.sum() / run_df.sum()))


def _alternate(problem: AutoProblem, shortlist: Screened | None, mean: MeanState) -> AutoFit:
    dispersion: DispersionState | None = None
    for completed_rounds in range(_MAX_ROUNDS):
        log_phi = problem.dispersion.offset if dispersion is None else dispersion.log_phi
        previous_eta = mean.eta
        if shortlist is None:
            mean = _fit_kept_terms(problem, mean, log_phi)
        else:
            mean = _average_mean(problem, shortlist, mean, log_phi)
        change = _relative_change(problem.sample, previous_eta, mean.eta)
        # Under a curved link, the residuals mean little until the mean has nearly settled.
        if change < _NEARLY_SETTLED or completed_rounds >= _MAX_MEAN_ONLY_ROUNDS:
            mean_was_weighted = dispersion is not None
            dispersion = _fit_dispersion(problem, mean, dispersion)
            if mean_was_weighted and change < _SETTLED:
                break
    assert dispersion is not None
    return AutoFit(mean, dispersion)


def _relative_change(sample: Sample, before: Array, after: Array) -> float:
    """How far the mean may be from settled. A linear one is solved in one step, so it takes two rounds."""
    if sample.family.is_linear:
        return 0.0
    return np.abs(after - before).max() / sample.predictor_scale(before)


def _working_regression(problem: AutoProblem, eta: Array, log_phi: Array) -> WorkingRegression:
    sample = problem.sample
    link = sample.family.link
    offset = problem.mean.offset
    weights = sample.working_weights(eta, np.exp(log_phi))
    sqrt_weights = np.sqrt(weights / weights.mean())
    working_residuals = (sample.y - link.inverse(eta)) / link.inverse_derivative(eta)
    response = sqrt_weights * (eta - offset + working_residuals)
    basis = orthonormal(problem.kept_design * sqrt_weights[:, None])
    residuals = response - basis @ (response @ basis)
    return WorkingRegression(sqrt_weights, response, basis, residuals, offset)


def _fit_kept_terms(problem: AutoProblem, previous: MeanState, log_phi: Array) -> MeanState:
    fit = glm.fit_mean(
        problem.sample, problem.kept_design, problem.mean.offset, np.exp(log_phi), previous.eta
    )
    return MeanState(fit.eta, fit.leverages)


def _average_mean(
    problem: AutoProblem, shortlist: Screened, previous: MeanState, log_phi: Array
) -> MeanState:
    """The model average in the working regression about the previous mean.

    With B the kept terms' basis, X the other columns and Σ their effects' posterior covariance, the hat
    matrix is BBᵀ + XΣXᵀ/σ².
    """
    regression = _working_regression(problem, previous.eta, log_phi)
    basis = regression.basis
    standardised = problem.mean.design(shortlist.terms) * (
        regression.sqrt_weights[:, None] / shortlist.scales
    )
    columns = standardised - basis @ (basis.T @ standardised)
    earlier = previous.average.posterior if previous.average else None
    posterior = average(
        columns,
        regression.residuals,
        problem.residual_df,
        shortlist.tiers,
        shortlist.tier_counts,
        residual_variance=earlier.residual_variance if earlier else shortlist.residual_variance,
        sites=earlier.sites if earlier else None,
    )

    fitted_root = columns @ posterior.root.T
    shrunk_leverages = np.vecdot(fitted_root, fitted_root) / posterior.residual_variance
    leverages = np.minimum(np.vecdot(basis, basis) + shrunk_leverages, 1)

    step = regression.predictor(columns @ posterior.mean) - previous.eta
    if not problem.sample.family.is_linear:
        step = _without_overshoot(problem, previous.eta, step, log_phi)
    return MeanState(previous.eta + step, leverages, ModelAverage(shortlist, regression, columns, posterior))


def _without_overshoot(problem: AutoProblem, eta: Array, step: Array, log_phi: Array) -> Array:
    """The step in η, halved as often as it takes, or no step if halving does not help."""
    # An average may fit a little worse than the model before it, but an overshoot fits far worse.
    allowed = 1.5 * problem.mean_loss(eta, log_phi)
    for halvings in range(_MAX_HALVINGS):
        shortened = step / 2**halvings
        if problem.mean_loss(eta + shortened, log_phi) <= allowed:
            return shortened
    return 0 * step


def _fit_dispersion(
    problem: AutoProblem, mean: MeanState, previous: DispersionState | None
) -> DispersionState:
    """The dispersion for this mean's residuals: shrunk if selected, plain if listed, or else as known."""
    sample = problem.sample
    pool = problem.dispersion
    informative = mean.leverages < glm.FULL_LEVERAGE
    run_df = np.where(informative, 1 - mean.leverages, 0.0)
    deviances = np.where(informative, sample.deviances(sample.family.link.inverse(mean.eta)), 0.0)
    if not deviances.any():
        raise FitError(Cause.NO_RESIDUAL, "the mean leaves no residual for the dispersion")

    if problem.ridge is not None:
        shrunk = shrink(problem.ridge, deviances, run_df, previous.shrunk if previous else None)
        return DispersionState(deviances, run_df, shrunk.expected, shrunk)
    if not pool.forced:
        return DispersionState(deviances, run_df, pool.offset)

    basis = orthonormal(pool.design(pool.forced))
    start = basis @ (log_mean_deviance(deviances, run_df) @ basis)
    loss = glm.gamma_loss(glm.adjust_for_leverage(deviances, mean.leverages), run_df / 2)
    fit = Batch(basis).fit(None, start, loss, tolerance=1e-8)
    if not fit.converged[0]:
        raise FitError(Cause.DISPERSION_DIVERGES, "the dispersion model did not converge")
    return DispersionState(deviances, run_df, fit.predictors[0])
