"""Tests and diagnostics of a joint fit, on arrays."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.criteria import StepwiseOptions
from robustmix.jmmd.failures import FitError
from robustmix.jmmd.glm import MeanFit, Sample
from robustmix.jmmd.joint import Part
from robustmix.jmmd.newton import chunks, residualised
from robustmix.jmmd.scans import DispersionScan, Pool, first_best

GROSS = 8.0  # SDs: further than an ordinary change in dispersion takes a run


@dataclass(frozen=True)
class Test:
    """An F test, or a χ² test where `df_residual` is None."""

    statistic: float
    df: int
    df_residual: int | None
    p_value: float


def chi_square_test(statistic: float, df: int) -> Test:
    return Test(float(statistic), df, None, float(special.chdtrc(df, statistic)))


def f_test(statistic: float, df: int, df_residual: int) -> Test:
    return Test(float(statistic), df, df_residual, float(special.fdtrc(df, df_residual, statistic)))


def wald_p_values(ratios: Array, df: int | None) -> Array:
    """Two-sided, from Student's t, or from the normal where `df` is None."""
    return 2 * (special.ndtr(-np.abs(ratios)) if df is None else special.stdtr(df, -np.abs(ratios)))


def equality_test(estimates: Array, covariance: Array, df: int | None) -> Test:
    """Wald's test that the estimates are all equal."""
    count = len(estimates) - 1
    contrasts = np.eye(count, count + 1) - np.eye(count, count + 1, 1)
    differences = contrasts @ estimates
    statistic = max(
        float(differences @ np.linalg.solve(contrasts @ covariance @ contrasts.T, differences)), 0
    )
    return chi_square_test(statistic, count) if df is None else f_test(statistic / count, count, df)


def r_squared(y: Array, fit: MeanFit) -> tuple[float | None, float | None, float | None]:
    """The centred, adjusted and predicted R², on the response's own scale."""
    total, error, free = float(((y - y.mean()) ** 2).sum()), y - fit.mu, len(y) - fit.q.shape[1]
    if np.ptp(y) == 0 or total == 0:
        return None, None, None
    share = float(error @ error) / total
    full = fit.leverages.max() >= glm.FULL_LEVERAGE
    predicted = None if full else 1 - float(((error / (1 - fit.leverages)) ** 2).sum()) / total
    return 1 - share, 1 - share * max((len(y) - 1) / free, 1.0), predicted


def per_run(sample: Sample, fit: MeanFit, phi: Array) -> dict[str, Array]:
    """Residuals and influence for both models. A value that does not exist is NaN."""
    family, error = sample.family, sample.y - fit.mu
    free = np.where(fit.leverages < glm.FULL_LEVERAGE, 1 - fit.leverages, np.nan)
    residual = np.sign(error) * np.sqrt(fit.deviances / phi)
    pearson = np.where(fit.deviances > 0, error**2, 0) * sample.trials / (phi * family.variance(fit.mu))
    ratio = fit.deviances / free / phi
    gamma_deviance = 2 * (ratio - 1 - np.log(np.where(ratio > 0, ratio, np.nan)))
    return {
        "observed": sample.y,
        "fitted": fit.mu,
        "linear_predictor": fit.eta,
        "working_response": fit.eta + error / family.link.slope(fit.eta),
        "leverage": fit.leverages,
        "deviance_residual": residual,
        "standardized_residual": residual / np.sqrt(free),
        "cooks_distance": pearson * fit.leverages / free**2 / max(fit.q.shape[1], 1),
        "dispersion": phi,
        "dispersion_response": fit.deviances / free,
        "dispersion_residual": np.sign(ratio - 1) * np.sqrt(np.maximum(gamma_deviance, 0) * free / 2),
    }


def lack_of_fit(sample: Sample, fit: MeanFit, phi: Array, groups: Array) -> Test | None:
    """The mean model against a separate mean for each group of replicates."""
    count = int(groups.max()) + 1
    df, df_pure = count - fit.q.shape[1], len(groups) - count
    if min(df, df_pure) < 1:
        return None
    means = np.bincount(groups, sample.y * sample.trials) / np.bincount(groups, sample.trials)
    pure, whole = (sample.deviances(means[groups]) / phi).sum(), (fit.deviances / phi).sum()
    return f_test(max(whole - pure, 0) / df / (pure / df_pure), df, df_pure) if pure > 0 else None


def constant_dispersion(sample: Sample, mean: Part, alternative: Array) -> Test | None:
    """The gamma deviance test of a constant φ against those of these columns that the runs can tell apart."""
    runs = len(sample.y)
    fit = glm.fit_mean(sample, mean.design, mean.offset, np.ones(runs))
    if fit.exact:
        return None
    columns = np.column_stack([np.ones(runs), alternative])
    repeated = glm.aliases(columns[fit.leverages < glm.FULL_LEVERAGE])
    kept = tuple(index for index in range(columns.shape[1]) if index not in repeated)
    response = glm.adjusted(fit.deviances, fit.leverages)
    scan = DispersionScan(Pool(columns.T, np.zeros(runs)), response, fit.leverages, StepwiseOptions())
    if not 1 < len(kept) <= scan.most + 1:
        return None
    constant, varying = scan.start((0,)), scan.start(kept)
    if constant is None or varying is None:
        return None
    return chi_square_test(scan.test(constant, varying)[0], len(kept) - 1)


def gross_error(sample: Sample, mean: Part) -> tuple[int, float] | None:
    """A run far off under constant dispersion, and by how many SDs of the others.

    A dispersion model, or a flexible mean, bends toward such a run until its own residual looks ordinary.
    """
    runs = len(sample.y)
    free = runs - mean.size - 1
    if free < 3 or glm.aliases(mean.design):
        return None
    try:
        fit = glm.fit_mean(sample, mean.design, mean.offset, np.ones(runs))
    except FitError:
        return None
    own = glm.adjusted(fit.deviances, fit.leverages)
    index = int(own.argmax())
    others = (fit.deviances.sum() - own[index]) / free
    distance = float(np.sqrt(own[index] / max(others, 1e-6 * own[index]))) if own[index] else 0.0
    return (index, distance) if distance > max(GROSS, -special.stdtrit(free, 1e-4 / runs)) else None


def strongest_omission(
    sample: Sample, fit: MeanFit, phi: Array, candidates: Array
) -> tuple[int, Test] | None:
    """The candidate (a row) that best explains the residuals. Its p-value allows for all that were tried."""
    free = len(phi) - fit.q.shape[1] - 1
    if free < 1 or fit.exact:
        return None
    root = np.sqrt(sample.weights(fit.eta, phi))
    residual = root * (sample.y - fit.mu) / sample.family.link.slope(fit.eta)
    basis = fit.q
    residual = residual - basis @ (residual @ basis)
    losses = np.full(len(candidates), np.inf)
    for chunk in chunks(len(candidates), len(phi)):
        rest, usable = residualised(candidates[chunk] * root, basis)
        losses[chunk][usable] = -((rest @ residual) ** 2)
    index = first_best(losses)
    if index is None:
        return None
    whole = float(residual @ residual)
    single = f_test(-losses[index] * free / max(whole + losses[index], 1e-15 * whole), 1, free)
    return index, Test(single.statistic, 1, free, min(single.p_value * int(np.isfinite(losses).sum()), 1.0))
