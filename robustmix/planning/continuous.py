"""The continuous optimal design on a set of candidates, and its rounding to whole runs.

A continuous design gives each candidate a weight, with Σ wᵢ = 1, and has M = Σ wᵢ·f(xᵢ)f(xᵢ)ᵀ. How much a
candidate would help it is measured by its sensitivity:

    D   s(x) = f(x)ᵀM⁻¹f(x) / p
    I   s(x) = f(x)ᵀM⁻²f(x) / trace M⁻¹

By the equivalence theorem (Kiefer and Wolfowitz, 1960, for D), the weights are optimal exactly when no
sensitivity is above 1. Whatever the weights, no design is better than they are by more than the factor max s.
"""

import math
from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.planning.criteria import Criterion, log_criterion
from robustmix.quiet import quietly

_MOST_STEPS = 500
_CONVERGED_SENSITIVITY = 1.001  # the design is then within 0.1% of the optimum
_LEAST_WEIGHT = 1e-100  # a weight that underflowed to 0 could never grow again
_MOST_TERMS_FOR_CVXPY = 30  # its conic form grows as their fourth power
_MOST_CANDIDATES_FOR_CVXPY = 300
_NEGLIGIBLE_WEIGHT = 1e-6  # as a share of the largest
_WHOLE = 1e-9  # a count that falls short of a whole number by less than this is that number
_LEAST_REMAINDER = 1e-12  # remainders are divided by


@dataclass(frozen=True)
class ContinuousDesign:
    """Weights on the candidates. No design on them has a `log_criterion` above `bound`."""

    weights: Array
    bound: float
    solver: str


def continuous_optimum(columns: Array, criterion: Criterion) -> ContinuousDesign:
    """Multiplicative steps find the candidates that matter, and cvxpy the weights on those.

    The bound comes from the equivalence theorem, so it holds however well either has converged.
    """
    rough = _multiplicative(columns, criterion)
    if columns.shape[1] > _MOST_TERMS_FOR_CVXPY:
        return rough
    support_size = int((rough.weights > _NEGLIGIBLE_WEIGHT * rough.weights.max()).sum())
    heaviest_first = np.argsort(-rough.weights, kind="stable")
    support = heaviest_first[: min(_MOST_CANDIDATES_FOR_CVXPY, support_size)]
    support_weights = _conic_weights(columns[support], criterion)
    if support_weights is None:
        return rough
    weights = np.bincount(support, support_weights, len(columns))
    if not math.isfinite(log_criterion(columns.T * weights @ columns, criterion)):
        return rough
    _, bound = _sensitivities_and_bound(columns, weights, criterion)
    return ContinuousDesign(weights, min(rough.bound, bound), "cvxpy")


def _multiplicative(columns: Array, criterion: Criterion) -> ContinuousDesign:
    """From equal weights, repeat w ← w·s for D or w ← w·√s for I (Silvey, Titterington and Torsney, 1978)."""
    weights = np.full(len(columns), 1 / len(columns))
    for _ in range(_MOST_STEPS):
        sensitivities, bound = _sensitivities_and_bound(columns, weights, criterion)
        if sensitivities.max() < _CONVERGED_SENSITIVITY:
            break
        factors = sensitivities if criterion is Criterion.D_OPTIMAL else np.sqrt(sensitivities)
        weights = np.maximum(weights * factors, _LEAST_WEIGHT)
        weights /= weights.sum()
    return ContinuousDesign(weights, bound, "multiplicative")


def _sensitivities_and_bound(columns: Array, weights: Array, criterion: Criterion) -> tuple[Array, float]:
    """Each candidate's s, and the bound that they give: these weights' log criterion plus log max s."""
    information = columns.T * weights @ columns
    covariance = np.linalg.inv(information)
    solved = columns @ covariance  # M⁻¹f(x), a row for each candidate
    if criterion is Criterion.D_OPTIMAL:
        sensitivities = np.vecdot(solved, columns) / len(covariance)
    else:
        sensitivities = np.vecdot(solved, solved) / covariance.trace()
    return sensitivities, log_criterion(information, criterion) + math.log(sensitivities.max())


def _conic_weights(columns: Array, criterion: Criterion) -> Array | None:
    """The optimal weights from a convex programme, or None if its solver fails.

    D maximises log det M. I takes the form of Elfving (1952): minimise Σ‖aᵢ‖ subject to Σ f(xᵢ)aᵢᵀ being the
    identity, and then the weights are in proportion to the ‖aᵢ‖.
    """
    import cvxpy as cp

    count, size = columns.shape
    if criterion is Criterion.D_OPTIMAL:
        weights = cp.Variable(count, nonneg=True)
        outer_products = (columns[:, :, None] * columns[:, None, :]).reshape(count, -1)
        information = cp.reshape(outer_products.T @ weights, (size, size), "C")
        problem = cp.Problem(cp.Maximize(cp.log_det(information)), [cp.sum(weights) == 1])
    else:
        rows = cp.Variable((count, size))
        weights = cp.norm(rows, 2, axis=1)
        problem = cp.Problem(cp.Minimize(cp.sum(weights)), [columns.T @ rows == np.eye(size)])
    try:
        with quietly():  # of inaccuracy, which the bound allows for
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    if weights.value is None:
        return None
    nonnegative = np.maximum(weights.value, 0)
    return nonnegative / nonnegative.sum()


def apportioned(weights: Array, runs: int, rng: np.random.Generator | None = None) -> Array:
    """The candidate of each run. Each candidate first gets the whole part of runs·w.

    The runs that are left go to the largest remainders or, with `rng`, by lot in proportion to them.
    """
    counts = np.floor(runs * weights + _WHOLE).astype(int)
    remainders = np.maximum(runs * weights - counts, _LEAST_REMAINDER)
    # Sorting exponential waiting times, with the remainders as their rates, samples without replacement.
    keys = -remainders if rng is None else rng.exponential(size=len(remainders)) / remainders
    order = np.argsort(keys, kind="stable")
    counts[order[: runs - counts.sum()]] += 1
    return np.repeat(np.arange(len(weights)), counts)
