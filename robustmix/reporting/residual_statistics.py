"""The statistics behind the diagnostic plots' readings.

scipy.stats has most of them, but takes longer to load than a report takes to draw all of its figures.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from robustmix.arrays import Array

# Royston's polynomials for the Shapiro–Wilk test, with the constant term first.
_OUTER_WEIGHTS = (  # the corrections to the largest weight and the next, in 1/√n
    (0, 0.221157, -0.147981, -2.07119, 4.434685, -2.706056),
    (0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
)
_SMALL_SAMPLE = 11  # up to this n, the next three apply, in n
_SMALL_BOUND = (-2.273, 0.459)
_SMALL_MEAN = (0.544, -0.39978, 0.025054, -0.0006714)
_SMALL_LOG_SD = (1.3822, -0.77857, 0.062767, -0.0020322)
_LARGE_MEAN = (-1.5861, -0.31082, -0.083751, 0.0038915)  # this and the next are in log n
_LARGE_LOG_SD = (-0.4803, -0.082676, 0.0030302)
_TINY = 1e-300  # a perfect fit leaves nothing to divide by, or to take the logarithm of


class Trend(NamedTuple):
    correlation: float
    p_value: float


def normal_scores(count: int) -> Array:
    """Φ⁻¹((i - 3/8)/(n + 1/4)), about where the ith smallest of n normal values lies (Blom, 1958)."""
    ranks = np.arange(1, count + 1)
    return special.ndtri((ranks - 3 / 8) / (count + 1 / 4))


def skewness(values: Array) -> float:
    deviations = values - values.mean()
    return float(np.mean(deviations**3) / np.mean(deviations**2) ** 1.5)


def spearman(x: Array, y: Array) -> Trend:
    """The rank correlation ρ, and the test of t = ρ·√((n - 2)/(1 - ρ²)). A constant shows no trend."""
    if not (np.ptp(x) and np.ptp(y)):
        return Trend(0.0, 1.0)
    correlation = float(np.corrcoef(_ranks(x), _ranks(y))[0, 1])
    df = len(x) - 2
    t_statistic = correlation * math.sqrt(df / max(1 - correlation**2, _TINY))
    return Trend(correlation, float(2 * special.stdtr(df, -abs(t_statistic))))


def _ranks(values: Array) -> Array:
    """Equal values share the average of their ranks."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[places]


def shapiro_wilk_p_value(values: Array) -> float:
    """The test of normality for three values or more, by the approximations of Royston (1995), AS R94.

    W is the squared correlation of the sorted values with their weights, and a transform of it is normal.
    """
    count = len(values)
    w_statistic = float(np.corrcoef(np.sort(values), _shapiro_wilk_weights(count))[0, 1] ** 2)
    if count == 3:  # the distribution is known exactly
        return max(1 - 6 / math.pi * math.acos(math.sqrt(w_statistic)), 0.0)
    transformed = math.log(max(1 - w_statistic, _TINY))
    if count <= _SMALL_SAMPLE:
        transformed = -math.log(max(polyval(count, _SMALL_BOUND) - transformed, _TINY))
        mean = polyval(count, _SMALL_MEAN)
        log_sd = polyval(count, _SMALL_LOG_SD)
    else:
        mean = polyval(math.log(count), _LARGE_MEAN)
        log_sd = polyval(math.log(count), _LARGE_LOG_SD)
    return float(special.ndtr((mean - transformed) / math.exp(log_sd)))


def _shapiro_wilk_weights(count: int) -> Array:
    """The normal scores at length 1, with the outermost corrected and the rest scaled to keep that length."""
    scores = normal_scores(count)
    weights = scores / np.linalg.norm(scores)
    if count == 3:
        return weights
    corrected = 2 if count > 5 else 1
    corrections = [polyval(count**-0.5, polynomial) for polynomial in _OUTER_WEIGHTS[:corrected]]
    outer = weights[::-1][:corrected] + corrections
    inner = weights[corrected:-corrected]
    inner = inner * math.sqrt((1 - 2 * outer @ outer) / (inner @ inner))
    return np.concatenate([-outer, inner, outer[::-1]])
