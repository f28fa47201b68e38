"""The `auto` method: average over mean models, shrink the dispersion, and condense each to a few terms.

`alternation` fits the two posteriors. This module gives them as a selected model, by way of `condensing`,
or whole, for simulation. The method is this project's own (docs/method.md).
"""

from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.alternation import AutoFit, AutoProblem, DispersionState, ExactMean, fit_auto
from robustmix.jmmd.condensing import condense_dispersion, condense_mean
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.joint import JointFit, fit_joint
from robustmix.jmmd.scans import Pool
from robustmix.jmmd.selection import Averaging, Selected
from robustmix.jmmd.shrinkage import shrink

# Of the dispersion's prior variances, for the truths that a bootstrap draws. One averaged variance hides
# that it is itself unsure, and may be much larger.
PRIOR_INFLATION = 2.5


@dataclass(frozen=True)
class NormalPosterior:
    """A normal over the coefficients of some columns: mean + root·(independent standard normals)."""

    columns: tuple[int, ...]
    mean: Array
    root: Array

    def draw(self, rng: np.random.Generator) -> Array:
        return self.mean + self.root @ rng.standard_normal(self.root.shape[1])


def select_auto(sample: Sample, mean: Pool, dispersion: Pool) -> Selected:
    """The condensed models.

    The mean's covariance is that of weighted least squares on its terms, and the dispersion's is its
    posterior covariance.

    Raises
    ------
    FitError
        If either model has no finite solution.
    """
    problem = AutoProblem(sample, mean, dispersion)
    fit = fit_auto(problem)
    if isinstance(fit, ExactMean):
        exact_fit = fit_joint(
            sample, mean.linear_predictor(fit.terms), dispersion.linear_predictor(dispersion.null_model)
        )
        return Selected(fit.terms, dispersion.null_model, exact_fit)

    dispersion_terms, gamma, gamma_root = condense_dispersion(problem, fit.dispersion)
    log_phi = dispersion.offset + dispersion.design(dispersion_terms) @ gamma
    mean_terms, mean_fit, steps = condense_mean(problem, fit, np.exp(log_phi))
    joint_fit = JointFit(
        beta=glm.least_squares(mean.design(mean_terms), mean_fit.eta - mean.offset),
        gamma=gamma,
        beta_covariance=glm.covariance(mean_fit.r),
        gamma_covariance=gamma_root @ gamma_root.T,
        mean=mean_fit,
        log_phi=log_phi,
    )
    return Selected(mean_terms, dispersion_terms, joint_fit, steps, averaging=_report(problem, fit))


def auto_posteriors(
    sample: Sample, mean: Pool, dispersion: Pool
) -> tuple[NormalPosterior, NormalPosterior] | None:
    """The mean's and the dispersion's posteriors, uncondensed: what the truth may be, to simulate from.

    There are none if some mean model leaves no residual.

    Raises
    ------
    FitError
        If either model has no finite solution.
    """
    problem = AutoProblem(sample, mean, dispersion)
    fit = fit_auto(problem)
    if isinstance(fit, ExactMean):
        return None
    return _mean_posterior(problem, fit), _dispersion_posterior(problem, fit.dispersion)


def _report(problem: AutoProblem, fit: AutoFit) -> Averaging:
    average = fit.mean.average
    inclusion_probabilities: dict[int, float] = {}
    candidates = 0
    if average is not None:
        probabilities = average.posterior.inclusion_probability.tolist()
        inclusion_probabilities = dict(zip(average.shortlist.terms, probabilities, strict=True))
        candidates = int(average.shortlist.tier_counts.sum())
    return Averaging(
        inclusion_probabilities=inclusion_probabilities,
        candidates=candidates,
        mean_df=float(fit.mean.leverages.sum()),
        shrunk=fit.dispersion.shrunk,
        dispersion_df=0 if problem.ridge is None else problem.ridge.unshrunk_df,
    )


def _mean_posterior(problem: AutoProblem, fit: AutoFit) -> NormalPosterior:
    """Over the coefficients of the kept terms and the shortlisted ones.

    The average is of the shortlisted terms' coefficients b, with the kept terms projected out. Let K and X
    be the weighted columns of the two, z the weighted working response, and K⁺ least squares on K. Given
    b, the kept terms' coefficients are K⁺z − K⁺X·b, with the error that they would have if fitted alone.
    """
    pool = problem.mean
    kept_fit = glm.mean_at(problem.sample, problem.kept_design, fit.mean.eta, np.exp(fit.dispersion.log_phi))
    kept_root = np.linalg.inv(kept_fit.r)
    average = fit.mean.average
    if average is None:
        coefficients = glm.least_squares(problem.kept_design, fit.mean.eta - pool.offset)
        return NormalPosterior(problem.kept, coefficients, kept_root)

    shortlist = average.shortlist
    sqrt_weights = average.regression.sqrt_weights[:, None]
    kept_columns = problem.kept_design * sqrt_weights
    shortlisted_columns = pool.design(shortlist.terms) * sqrt_weights
    alias_matrix = glm.least_squares(kept_columns, shortlisted_columns)

    # The mean, in column 0, and the root, in the others, go through the same linear map.
    standardised = np.column_stack([average.posterior.mean, average.posterior.root.T])
    shortlisted = standardised / shortlist.scales[:, None]
    mean_and_root = np.vstack([-alias_matrix @ shortlisted, shortlisted])
    mean_and_root[: len(problem.kept), 0] += glm.least_squares(kept_columns, average.regression.response)

    kept_error = np.vstack([kept_root, np.zeros((len(shortlist.terms), len(problem.kept)))])
    root = np.hstack([mean_and_root[:, 1:], kept_error])
    return NormalPosterior(problem.kept + shortlist.terms, mean_and_root[:, 0], root)


def _dispersion_posterior(problem: AutoProblem, dispersion: DispersionState) -> NormalPosterior:
    """Over the coefficients of every term that the runs can tell apart, under an inflated prior."""
    if problem.ridge is None:
        return NormalPosterior(*condense_dispersion(problem, dispersion))
    pool = problem.dispersion
    shrunk = shrink(
        problem.ridge, dispersion.deviances, dispersion.run_df, dispersion.shrunk, PRIOR_INFLATION
    )
    every_term = pool.linear_model + pool.candidates
    aliased = glm.aliases(pool.design(every_term))
    terms = tuple(term for place, term in enumerate(every_term) if place not in aliased)
    mean_and_root = glm.least_squares(pool.design(terms), np.column_stack([shrunk.mode, shrunk.root]))
    return NormalPosterior(terms, mean_and_root[:, 0], mean_and_root[:, 1:])
