"""How much the residuals say of the dispersion, beside what the gamma model takes them to say.

The gamma model gives a run the information (1 − h)/2 on log φ. That holds for normal errors about a mean that
is fitted by least squares. Heavier tails hold less, and so do the residuals of a mean whose flexibility was
itself learnt from them.
"""

import numpy as np
from scipy import special

from robustmix.arrays import Array

# The errors' shapes, as Student's degrees of freedom ν, and their prior chances. The first is all but normal.
_SHAPES = np.array([1e4, 16, 10, 7, 5, 4.5])
_SHAPE_PRIOR = np.array([0.6, 0.08, 0.08, 0.08, 0.08, 0.08])
_SCALE_ITERATIONS = 8
_LEAST_INFORMATION = 1.0  # in degrees of freedom. The observed information need not be positive


def relative_variance(ratios: Array, run_df: Array) -> float:
    """κ = Var(d)/(2φ²), which is 1 for normal errors and 1 + 3/(ν − 4) for Student's.

    It is averaged over the posterior of ν. The sample's own kurtosis would not do: it is lowest in just those
    samples that missed the tails, and whose variance is too low.

    Parameters
    ----------
    ratios
        Each run's d*/φ, which is taken as the square of a scaled t.
    run_df
        Each run's weight in the likelihood, 1 − h.
    """
    shapes = _SHAPES[:, None]
    squared_scales = np.full_like(shapes, ratios @ run_df / run_df.sum())
    for _ in range(_SCALE_ITERATIONS):
        # Each shape's most likely scale, by EM. Dividing by the weights' own sum speeds it up.
        weights = run_df / (shapes + ratios / squared_scales)
        squared_scales = (weights @ ratios / weights.sum(axis=1))[:, None]
    log_densities = (
        -special.betaln(shapes / 2, 0.5)
        - np.log(shapes * squared_scales) / 2
        - (shapes + 1) / 2 * np.log1p(ratios / (shapes * squared_scales))
    )
    chances = special.softmax(np.log(_SHAPE_PRIOR) + log_densities @ run_df)
    return float(chances @ (1 + 3 / (_SHAPES - 4)))


def information_share(residuals: Array, mean_root: Array, run_df: Array) -> float:
    """The share of Σ(1 − h)/2 that the residuals hold on the level of log φ, given the doubt about the mean.

    Let r be the residuals and H the covariance of the mean at the runs, both in units of the runs' SDs. The
    information is what the true errors would hold, less the posterior variance of their score (Louis, 1982):

        2·I = rᵀr + tr H − tr H² − 2·rᵀHr

    Under least squares H is a projection and Hr = 0, which leaves Σ(1 − h).

    Parameters
    ----------
    residuals
        r, with their signs.
    mean_root
        Runs × independent normals, such that H = root·rootᵀ.
    run_df
        Each run's 1 − h.
    """
    df = run_df.sum()
    # At the estimate of φ's level, rᵀr is Σ(1 − h).
    along_doubt = residuals @ mean_root * np.sqrt(df / (residuals @ residuals))
    gram = mean_root.T @ mean_root  # it has the eigenvalues of H, and does not grow with the runs
    information = df + gram.trace() - np.vdot(gram, gram) - 2 * along_doubt @ along_doubt
    return float(min(max(information, _LEAST_INFORMATION) / df, 1.0))
