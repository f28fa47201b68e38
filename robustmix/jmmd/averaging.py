"""The average of all mean models, weighted by how well each explains the data.

The model for the standardised columns X and the response y is a spike-and-slab regression:

    y = Xb + ε,   ε ~ N(0, σ²I)
    bⱼ ~ (1 − π)·N(0, v₀) + (π/K)·Σₖ N(0, vₖ),   k = 1…K

The spike v₀ is zero but for rounding, and the slab variances vₖ grow geometrically. The prior inclusion
probability π falls with the term's order, and is learned for each order from the data, as is σ².

Expectation propagation (Minka, 2001; for this kind of prior, Hernández-Lobato, Hernández-Lobato and
Suárez, 2015) approximates the posterior with a normal. It is deterministic, and it shares an effect among
terms that the design cannot tell apart, where a stepwise search would bet on one. The prior, its constants
and the updates of π and σ² are this project's own, set on simulated experiments (docs/method.md).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from robustmix.arrays import Array
from robustmix.jmmd.failures import Cause, FitError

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
PRIOR_STRENGTH = 2.0  # a tier's entry above counts for this many candidates, divided by √π
NARROWEST_SLAB = 0.3  # its SD, in residual SDs
WIDEST_SLAB = 0.3  # its SD, in SDs of all that the candidates could explain
SWEEPS = 14  # a fixed number, so that no stopping rule makes the result jump with the data
_SLAB_RATIO = 16  # about how much a slab's variance exceeds that of the one before
_LEAST_RESIDUAL = 1e-12  # σ² as a share of the response's variance, which keeps XᵀX/σ² finite


def tiers_of(degrees: Array) -> Array:
    """Each term's place in PRIOR_INCLUSION, flattened, from its two degrees."""
    rows, columns = PRIOR_INCLUSION.shape
    blend_degree = np.minimum(degrees[:, 0], rows - 1)
    process_degree = np.minimum(degrees[:, 1], columns - 1)
    return blend_degree * columns + process_degree


class Sites(NamedTuple):
    """The normal factors exp(shift·b − precision·b²/2) that stand in for each effect's prior."""

    precision: Array
    shift: Array


@dataclass(frozen=True)
class Posterior:
    """The approximate posterior of the effects b.

    Attributes
    ----------
    mean
        Their posterior mean.
    root
        A matrix such that rootᵀ·root is their covariance.
    inclusion_probability
        Each one's posterior probability of coming from a slab.
    residual_variance
        σ².
    sites
        For a later call to start from.
    """

    mean: Array
    root: Array
    inclusion_probability: Array
    residual_variance: float
    sites: Sites


class _Normal(NamedTuple):
    """A normal over the effects, with covariance rootᵀ·root, whose diagonal is `variance`."""

    mean: Array
    variance: Array
    root: Array


class _Cavity(NamedTuple):
    """What the data and the other terms say of each effect, without its own prior."""

    mean: Array
    precision: Array


class _Tilted(NamedTuple):
    """The moments of each cavity times the effect's true prior."""

    mean: Array
    variance: Array
    inclusion_probability: Array


def average(
    columns: Array,
    response: Array,
    residual_df: int,
    tiers: Array,
    tier_counts: Array,
    residual_variance: float,
    sites: Sites | None,
) -> Posterior:
    """The posterior by expectation propagation, with every site updated in parallel.

    After the sites, each sweep updates

        π of a tier    (Σ its inclusion probabilities + m·π₀)/(its count + m),  m = PRIOR_STRENGTH/√π₀
        σ²             √(σ²·‖y − Xb‖²/(residual_df − Σ(1 − site precision × posterior variance)))

    where π₀ is from PRIOR_INCLUSION, and the last sum is the trace of the hat matrix.

    Parameters
    ----------
    columns
        X, as runs × terms.
    response
        y.
    residual_df
        The degrees of freedom in y.
    tiers
        Each column's tier.
    tier_counts
        The number of candidates in each tier. Those screened out count as excluded.
    residual_variance
        A first guess at σ².
    sites
        Those of an earlier posterior for the same terms, if there is one.

    Raises
    ------
    FitError
        If the posterior precision is not positive definite.
    """
    gram = np.asfortranarray(columns.T @ columns)  # in LAPACK's order, so that it needs no copy in each sweep
    cross_products = response @ columns
    total_variance = float(response @ response) / residual_df
    least_variance = _LEAST_RESIDUAL * total_variance
    initial_prior = PRIOR_INCLUSION.ravel()
    pseudo_counts = PRIOR_STRENGTH / np.sqrt(initial_prior)

    residual_variance = max(residual_variance, least_variance)
    slab_count = max(3, round(1 + math.log(total_variance / residual_variance, _SLAB_RATIO)))
    slab_steps = np.linspace(0, 1, slab_count)
    pseudo_included = pseudo_counts * initial_prior
    total_counts = tier_counts + pseudo_counts
    prior_inclusion = initial_prior
    inclusion_probability = initial_prior[tiers]
    if sites is None:
        # About the prior's own variance: π times a slab of a twentieth of the response's.
        sites = Sites(20 / (initial_prior[tiers] * total_variance), np.zeros_like(cross_products))

    for _ in range(SWEEPS):
        normal = _normal_posterior(gram, cross_products, residual_variance, sites)
        effective_df = float((1 - sites.precision * normal.variance).sum())
        residuals = response - columns @ normal.mean

        narrowest = NARROWEST_SLAB**2 * residual_variance
        widest = max(WIDEST_SLAB**2 * total_variance, 4 * narrowest)  # distinct, even with nothing to explain
        slab_variances = narrowest * (widest / narrowest) ** slab_steps
        prior_variances = np.concatenate([[1e-8 * residual_variance], slab_variances])
        spike_log_odds = np.log(slab_count * (1 - prior_inclusion) / prior_inclusion)[tiers]

        cavity = _cavity(normal, sites, least_precision=1e-12 / total_variance)
        tilted = _tilted(cavity, prior_variances, spike_log_odds)
        sites = _updated_sites(normal, cavity, tilted, least_precision=0.1 / widest)

        inclusion_probability = tilted.inclusion_probability
        expected_included = np.bincount(tiers, inclusion_probability, len(initial_prior))
        prior_inclusion = (expected_included + pseudo_included) / total_counts
        # The geometric mean of the old σ² and the new estimate damps it, as the sites are damped.
        remaining_df = max(residual_df - effective_df, 0.5)
        damped_variance = math.sqrt(residual_variance * (residuals @ residuals) / remaining_df)
        residual_variance = max(damped_variance, least_variance)

    normal = _normal_posterior(gram, cross_products, residual_variance, sites)
    return Posterior(normal.mean, normal.root, inclusion_probability, residual_variance, sites)


def _normal_posterior(gram: Array, cross_products: Array, residual_variance: float, sites: Sites) -> _Normal:
    """Covariance Σ = (XᵀX/σ² + diag(site precision))⁻¹ and mean Σ·(Xᵀy/σ² + site shift)."""
    precision = gram / residual_variance
    diagonal = np.einsum("ii->i", precision)  # a view that can be written to
    # Aliased columns make XᵀX singular. Under a tiny σ², its rounding error would outweigh the sites.
    diagonal *= 1 + 1e-13
    diagonal += sites.precision
    cholesky, failed = dpotrf(precision, lower=1, overwrite_a=True)
    if failed:
        raise FitError(Cause.AVERAGE_SINGULAR, "the average of the mean models did not converge")
    root, _ = dtrtri(cholesky, lower=1, overwrite_c=True)
    shift = cross_products / residual_variance + sites.shift
    return _Normal(mean=(root @ shift) @ root, variance=np.vecdot(root.T, root.T), root=root)


def _cavity(normal: _Normal, sites: Sites, least_precision: float) -> _Cavity:
    """Each effect's marginal with its own site divided out."""
    # Where the data say nothing of an effect, this difference is zero, or below it by rounding.
    cavity_precision = np.maximum(1 / normal.variance - sites.precision, least_precision)
    cavity_mean = (normal.mean / normal.variance - sites.shift) / cavity_precision
    return _Cavity(cavity_mean, cavity_precision)


def _tilted(cavity: _Cavity, prior_variances: Array, spike_log_odds: Array) -> _Tilted:
    """The cavity N(m, 1/τ) times the prior, which is again a mixture of normals.

    For the prior's component of variance v, and with s = v/(v + 1/τ):

        weight ∝ its prior probability × N(m; 0, v + 1/τ)        mean s·m        variance s/τ

    Parameters
    ----------
    cavity
        m and τ, for each effect.
    prior_variances
        The spike's v, then each slab's.
    spike_log_odds
        For each effect, the log prior odds of the spike against any one slab.
    """
    variances = prior_variances[:, None]  # from here on, components × effects
    marginal_variances = variances + 1 / cavity.precision
    log_weights = -0.5 * (np.log(marginal_variances) + cavity.mean**2 / marginal_variances)
    log_weights[0] += spike_log_odds
    weights = np.exp(log_weights - log_weights.max(axis=0))  # shifted, so that not all can underflow
    weights /= weights.sum(axis=0)

    shrinkage_factors = variances / marginal_variances
    mean = np.vecdot(weights.T, shrinkage_factors.T) * cavity.mean
    within = shrinkage_factors / cavity.precision
    between = (shrinkage_factors * cavity.mean - mean) ** 2
    variance = (weights * (within + between)).sum(axis=0)
    return _Tilted(mean, variance, inclusion_probability=1 - weights[0])


def _updated_sites(normal: _Normal, cavity: _Cavity, tilted: _Tilted, least_precision: float) -> Sites:
    """The sites that take each marginal halfway to its tilted moments. Full steps in parallel oscillate."""
    # A tilted distribution can be wider than its cavity. Matching that would take a site of negative
    # precision, which could make the posterior improper.
    largest_variance = 1 / (cavity.precision + least_precision)
    damped_variance = (np.minimum(tilted.variance, largest_variance) + normal.variance) / 2
    damped_mean = (tilted.mean + normal.mean) / 2
    precision = np.maximum(1 / damped_variance - cavity.precision, least_precision)
    shift = damped_mean * (precision + cavity.precision) - cavity.mean * cavity.precision
    return Sites(precision, shift)
