"""The average of all mean models, weighted by how well each explains the data.

The model for the columns X of `features.py` and the response y is a regression,

    y = Xb + ε,   ε ~ N(0, σ²I)

in which a candidate term has a spike-and-slab prior:

    bⱼ ~ (1 − π)·N(0, v₀) + π·Σₖ ωₖ·N(0, vₖ),   k = 1…K

The spike v₀ is zero but for rounding, and the slab variances vₖ grow geometrically. The prior inclusion
probability π falls with the term's order, and is learned for each order from the data. So are the slabs'
shares ω, for all orders together. The other columns have the variance components of `regression.py`, which
are learned with σ².

Expectation propagation (Minka, 2001; for this kind of prior, Hernández-Lobato, Hernández-Lobato and
Suárez, 2015) approximates the posterior with a normal. It is deterministic, and it shares an effect among
terms that the design cannot tell apart, where a stepwise search would bet on one. The prior, its constants
and the update of π are this project's own, set on simulated experiments (docs/method.md).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.jmmd.regression import Kind, Normal, Regression, Sites

# π before the data, by a term's degree in the components (rows) and in the other variables (columns).
# The terms that share a cell are a "tier".
PRIOR_INCLUSION = np.array(
    [
        [0.5, 0.5, 0.2],
        [0.5, 0.4, 0.06],
        [0.35, 0.06, 0.005],
        [0.08, 0.005, 0.001],
    ]
)
# Beside the correction, which can bend the blend's surface itself, its products have this share of that.
BESIDE_CORRECTION = np.array([[1, 1, 1], [1, 1, 1], [0.35, 1, 1], [0.2, 1, 1]])
PRIOR_STRENGTH = 2.0  # a tier's entry above counts for this many candidates, divided by √π
NARROWEST_SLAB = 0.3  # its SD, in residual SDs
WIDEST_SLAB = 0.5  # its SD, in SDs of all that the candidates could explain
SLAB_STRENGTH = 1.0  # the slabs' shares have a Dirichlet prior, with this many terms in each
SWEEPS = 14  # a fixed number, so that no stopping rule makes the result jump with the data. Half if warm
_EVIDENCE_SWEEPS = 7  # the last ones
_SLAB_RATIO = 16  # about how much a slab's variance exceeds that of the one before


def tiers_of(degrees: Array) -> Array:
    """Each term's place in PRIOR_INCLUSION, flattened, from its two degrees."""
    rows, columns = PRIOR_INCLUSION.shape
    blend_degree = np.minimum(degrees[:, 0], rows - 1)
    process_degree = np.minimum(degrees[:, 1], columns - 1)
    return blend_degree * columns + process_degree


@dataclass(frozen=True)
class Candidates:
    """What the prior of the candidates depends on.

    Attributes
    ----------
    tiers
        Each one's.
    tier_counts
        The number of candidates in each tier. Those screened out count as excluded.
    unexplained_variance
        What the linear model leaves for them to explain.
    """

    tiers: Array
    tier_counts: Array
    unexplained_variance: float


@dataclass(frozen=True)
class Average:
    """The approximate posterior, at the mode of the variance components.

    Attributes
    ----------
    normal
        That of the coefficients b, with the sites and the variances that it has.
    inclusion_probability
        Each candidate's posterior probability of coming from a slab.
    log_evidence
        The log marginal likelihood, up to a constant that depends on the number of runs and of candidates.
    """

    normal: Normal
    inclusion_probability: Array
    log_evidence: float


class _Marginals(NamedTuple):
    """Each candidate's posterior mean and variance."""

    mean: Array
    variance: Array


class _Cavity(NamedTuple):
    """What the data and the other terms say of each effect, without its own prior."""

    mean: Array
    precision: Array


class _Tilted(NamedTuple):
    """Each cavity times the effect's true prior. `weights` are the spike's and each slab's, by effect."""

    mean: Array
    variance: Array
    weights: Array
    log_integral: Array


def average(
    regression: Regression, candidates: Candidates, log_variances: Array, sites: Sites | None
) -> Average:
    """The posterior by expectation propagation, with every site updated in parallel.

    After the sites, each sweep takes one scoring step in the variance components, and updates

        π of a tier = (Σ its inclusion probabilities + m·π₀)/(its count + m),  m = PRIOR_STRENGTH/√π₀
        ω of a slab ∝ Σ the terms' probabilities of coming from it + SLAB_STRENGTH

    where π₀ is from PRIOR_INCLUSION. `log_variances` and `sites` are where it starts.

    Raises
    ------
    FitError
        If the posterior precision is not positive definite.
    """
    tiers = candidates.tiers
    total_variance = candidates.unexplained_variance
    is_candidate = regression.kinds == Kind.CANDIDATE
    is_beside_correction = Kind.SMOOTH in regression.kinds
    initial_prior = (BESIDE_CORRECTION * PRIOR_INCLUSION if is_beside_correction else PRIOR_INCLUSION).ravel()
    pseudo_counts = PRIOR_STRENGTH / np.sqrt(initial_prior)

    slab_count = max(3, round(1 + (math.log(total_variance) - log_variances[-1]) / math.log(_SLAB_RATIO)))
    slab_steps = np.linspace(0, 1, slab_count)
    slab_shares = np.full(slab_count, 1 / slab_count)
    pseudo_included = pseudo_counts * initial_prior
    total_counts = candidates.tier_counts + pseudo_counts
    prior_inclusion = initial_prior
    inclusion_probability = initial_prior[tiers]
    sweeps = SWEEPS if sites is None else SWEEPS // 2
    if sites is None:
        # About the prior's own variance: π times a slab of a twentieth of the response's.
        sites = Sites(20 / (initial_prior[tiers] * total_variance), np.zeros(len(tiers)))

    log_evidences = []
    for _ in range(sweeps):
        normal = regression.posterior(log_variances, sites)
        marginals = _Marginals(normal.mean[is_candidate], normal.covariance.diagonal()[is_candidate])

        residual_variance = math.exp(log_variances[-1])
        narrowest = NARROWEST_SLAB**2 * residual_variance
        widest = max(WIDEST_SLAB**2 * total_variance, 4 * narrowest)  # distinct, even with nothing to explain
        slab_variances = narrowest * (widest / narrowest) ** slab_steps
        prior_variances = np.concatenate([[1e-8 * residual_variance], slab_variances])
        log_priors = np.log([1 - prior_inclusion, *np.outer(slab_shares, prior_inclusion)])[:, tiers]

        cavity = _cavity(marginals, sites, least_precision=1e-12 / total_variance)
        tilted = _tilted(cavity, prior_variances, log_priors)
        # The regression's evidence has the sites where the true priors should be, so each is exchanged.
        exchange = tilted.log_integral - _log_site_integral(cavity, sites)
        log_evidences.append(normal.log_posterior + exchange.sum())
        sites = _updated_sites(marginals, cavity, tilted, least_precision=0.1 / widest)

        inclusion_probability = 1 - tilted.weights[0]
        slab_counts = tilted.weights[1:].sum(axis=1)
        slab_shares = (slab_counts + SLAB_STRENGTH) / (slab_counts + SLAB_STRENGTH).sum()
        expected_included = np.bincount(tiers, inclusion_probability, len(initial_prior))
        prior_inclusion = (expected_included + pseudo_included) / total_counts
        log_variances = regression.scored(normal)

    normal = regression.posterior(log_variances, sites)
    # Among nearly aliased terms a site can swing for a sweep, and the evidence with it.
    log_evidence = float(np.median(log_evidences[-_EVIDENCE_SWEEPS:])) + regression.log_laplace_volume(normal)
    # π was taken at its posterior mean, so its likelihood is exchanged for the beta-binomial's.
    excluded = np.bincount(tiers, minlength=len(total_counts)) - expected_included
    included = expected_included + pseudo_included
    of_tiers = (
        special.betaln(included, total_counts - included).sum()
        - special.betaln(pseudo_included, pseudo_counts - pseudo_included).sum()
        - expected_included @ np.log(prior_inclusion)
        - excluded @ np.log1p(-prior_inclusion)
    )
    # Likewise the slabs' shares, for the Dirichlet-multinomial's.
    of_slabs = (
        _log_beta(slab_counts + SLAB_STRENGTH)
        - _log_beta(np.full(slab_count, SLAB_STRENGTH))
        - slab_counts @ np.log(slab_shares)
    )
    return Average(normal, inclusion_probability, log_evidence + of_tiers + of_slabs)


def _log_beta(counts: Array) -> float:
    """The log of the multivariate beta function."""
    return float(special.gammaln(counts).sum() - special.gammaln(counts.sum()))


def _log_site_integral(cavity: _Cavity, sites: Sites) -> Array:
    """log ∫ N(b; m, 1/τ)·exp(s·b − λb²/2) db = [log(τ/(τ + λ)) + (2τms + s² − λτm²)/(τ + λ)]/2."""
    cavity_shift = cavity.precision * cavity.mean
    precision = cavity.precision + sites.precision
    exponent = 2 * cavity_shift * sites.shift + sites.shift**2 - sites.precision * cavity_shift * cavity.mean
    return (np.log(cavity.precision / precision) + exponent / precision) / 2


def _cavity(normal: _Marginals, sites: Sites, least_precision: float) -> _Cavity:
    """Each effect's marginal with its own site divided out."""
    # Where the data say nothing of an effect, this difference is zero, or below it by rounding.
    cavity_precision = np.maximum(1 / normal.variance - sites.precision, least_precision)
    cavity_mean = (normal.mean / normal.variance - sites.shift) / cavity_precision
    return _Cavity(cavity_mean, cavity_precision)


def _tilted(cavity: _Cavity, prior_variances: Array, log_priors: Array) -> _Tilted:
    """The cavity N(m, 1/τ) times the prior, which is again a mixture of normals.

    For the prior's component of variance v, and with s = v/(v + 1/τ):

        weight ∝ its prior probability × N(m; 0, v + 1/τ)        mean s·m        variance s/τ

    Parameters
    ----------
    cavity
        m and τ, for each effect.
    prior_variances
        The spike's v, then each slab's.
    log_priors
        Their log prior probabilities, as components × effects.
    """
    variances = prior_variances[:, None]  # from here on, components × effects
    marginal_variances = variances + 1 / cavity.precision
    log_weights = log_priors - (np.log(marginal_variances) + cavity.mean**2 / marginal_variances) / 2
    largest = log_weights.max(axis=0)  # taken off, so that not all can underflow
    weights = np.exp(log_weights - largest)
    total = weights.sum(axis=0)
    weights /= total

    shrinkage_factors = variances / marginal_variances
    mean = np.vecdot(weights.T, shrinkage_factors.T) * cavity.mean
    within = shrinkage_factors / cavity.precision
    between = (shrinkage_factors * cavity.mean - mean) ** 2
    variance = (weights * (within + between)).sum(axis=0)
    return _Tilted(mean, variance, weights, largest + np.log(total))


def _updated_sites(normal: _Marginals, cavity: _Cavity, tilted: _Tilted, least_precision: float) -> Sites:
    """The sites that take each marginal halfway to its tilted moments. Full steps in parallel oscillate."""
    # A tilted distribution can be wider than its cavity. Matching that would take a site of negative
    # precision, which could make the posterior improper.
    largest_variance = 1 / (cavity.precision + least_precision)
    damped_variance = (np.minimum(tilted.variance, largest_variance) + normal.variance) / 2
    damped_mean = (tilted.mean + normal.mean) / 2
    precision = np.maximum(1 / damped_variance - cavity.precision, least_precision)
    shift = damped_mean * (precision + cavity.precision) - cavity.mean * cavity.precision
    return Sites(precision, shift)
