"""The prior of a variance component: a half-t on its SD (Gelman, 2006).

With t = log(variance/scale²) and ν degrees of freedom, the density of t is proportional to

    exp(t/2)/(1 + exp(t)/ν)^((ν + 1)/2)

It is flat in the SD near zero. So a part that the runs do not need can shrink away at little cost.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from robustmix.arrays import Array

DEGREES_OF_FREEDOM = 3
AS = 0.5
AE = 1
LEAST_CURVATURE = 0.25  # for Newton's steps: the tail toward zero has none, and an SD of 2 in the log


class LogPrior(NamedTuple):
    """The sum of some log densities, and each one's slope and negative second derivative."""

    value: float
    slope: Array
    curvature: Array


def half_t(log_variances: Array, scales: Array) -> LogPrior:
    """The prior of these log variances, whose SDs have these scales."""
    shifted = log_variances - np.log(DEGREES_OF_FREEDOM * scales**2)
    a = np.where(np.arange(len(scales)) == len(scales) - 1, AE, AS)
    a[0] = 0.5
    exponent = DEGREES_OF_FREEDOM / 2 + a
    share = special.expit(shifted)
    return LogPrior(
        value=float((shifted * a - exponent * np.logaddexp(0, shifted)).sum()),
        slope=a - exponent * share,
        curvature=exponent * share * (1 - share),
    )
