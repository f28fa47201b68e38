"""The average of all mean models, weighted by how well each explains the data.

Each candidate's effect is zero, or is drawn from one of a few normal slabs of growing width. The chance of
not being zero falls with the term's order, and is learned for each order from the data. Expectation
propagation approximates the posterior with a normal. It is deterministic, and it shares an effect among
terms that the design cannot tell apart, where a stepwise search would bet on one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from robustmix.arrays import Array
from robustmix.jmmd.failures import Cause, FitError

# The prior chance that a term is active, by its degree in the components (rows) and in the other variables.
ACTIVE = np.array([[0.5, 0.5, 0.2], [0.5, 0.4, 0.06], [0.35, 0.06, 0.005], [0.08, 0.005, 0.001]])
CONFIDENCE = 2.0  # in those chances, as a weight against the data's own counts
NARROWEST = 0.3  # the narrowest slab's SD, in residual SDs
WIDEST = 0.3  # the widest slab's SD, in SDs of all that the candidates could explain
SWEEPS = 14


def tiers_of(orders: Array) -> Array:
    """Each term's place in ACTIVE, flattened, from its two degrees."""
    return np.minimum(orders[:, 0], 3) * 3 + np.minimum(orders[:, 1], 2)


@dataclass(frozen=True)
class Posterior:
    """Of the effects: their mean, a `root` with covariance rootᵀ·root, and each one's chance of being active.

    `noise` is the residual variance. `precision` and `shift` are the normal factors that stand for the prior.
    """

    mean: Array
    root: Array
    active: Array
    noise: float
    precision: Array
    shift: Array


def average(
    columns: Array,
    response: Array,
    free: int,
    tiers: Array,
    counts: Array,
    noise: float,
    warm: Posterior | None,
) -> Posterior:
    """The posterior for standardised `columns` (runs × terms) and a response with `free` degrees of freedom.

    `counts` has the number of candidates in each tier, those screened out included. `noise` is a first
    guess at the residual variance.
    """
    gram, projected = columns.T @ columns, response @ columns
    total, prior = float(response @ response) / free, ACTIVE.ravel()
    chance, pull = prior, CONFIDENCE / np.sqrt(prior)
    precision, shift = (warm.precision, warm.shift) if warm else (20 / (prior[tiers] * total), 0 * projected)
    noise = max(noise, 1e-12 * total)
    slabs = np.linspace(0, 1, max(3, round(1 + math.log(total / noise, 16))))
    active, diagonal = prior[tiers], np.diag_indices(len(gram))
    for sweep in range(SWEEPS + 1):
        matrix = gram / noise
        matrix[diagonal] = matrix[diagonal] * (1 + 1e-13) + precision
        factor, failed = dpotrf(matrix, lower=1)
        if failed:
            raise FitError(Cause.AVERAGE_SINGULAR, "the average of the mean models did not converge")
        root = dtrtri(factor, lower=1)[0]
        mean, variance = (root @ (projected / noise + shift)) @ root, np.vecdot(root.T, root.T)
        if sweep == SWEEPS:
            break
        # What the data and the other terms say of each effect, without its own prior.
        sharpness = np.maximum(1 / variance - precision, 1e-12 / total)
        estimate = (mean / variance - shift) / sharpness
        low = NARROWEST**2 * noise
        high = max(WIDEST**2 * total, 4 * low)
        widths = np.concatenate([[1e-8 * noise], low * (high / low) ** slabs])[:, None]
        spread = widths + 1 / sharpness
        odds = -0.5 * (np.log(spread) + estimate**2 / spread)
        odds[0] += np.log(len(slabs) * (1 - chance) / chance)[tiers]
        weights = np.exp(odds - odds.max(axis=0))
        weights /= weights.sum(axis=0)
        kept = widths / spread
        target = np.vecdot(weights.T, kept.T) * estimate
        target_variance = (weights * (kept / sharpness + (kept * estimate - target) ** 2)).sum(axis=0)
        # Move half way to those moments. A factor of negative precision is not allowed.
        used, error = float((1 - precision * variance).sum()), response - columns @ mean
        halfway = (np.minimum(target_variance, 1 / (sharpness + 0.1 / high)) + variance) / 2
        precision = np.maximum(1 / halfway - sharpness, 0.1 / high)
        shift = (target + mean) / 2 * (precision + sharpness) - estimate * sharpness
        active = 1 - weights[0]
        chance = (np.bincount(tiers, active, len(prior)) + pull * prior) / (counts + pull)
        noise = max(math.sqrt(noise * (error @ error) / max(free - used, 0.5)), 1e-12 * total)
    return Posterior(mean, root, active, noise, precision, shift)
