"""D- and I-optimal designs on a set of candidates: the continuous optimum, its rounding, and exchange.

A row of `columns` holds the model's terms at one candidate. The I criterion is trace(M⁻¹), so for it the
columns must be orthonormal over the region.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from robustmix.arrays import Array

Criterion: TypeAlias = Literal["d", "i"]

MOST_FOR_CVXPY = 30  # terms; its conic form grows as their fourth power
DISPERSION_WEIGHT = 0.5  # of a dispersion coefficient's precision, beside a mean coefficient's
_RIDGE = 1e-7  # lets exchange start from a singular design
_SUPPORT = 300


def merit(information: Array, criterion: Criterion) -> float:
    """The criterion on a log scale, such that exp(a difference) is an efficiency."""
    values = np.linalg.eigvalsh(information)
    if values[0] <= 1e-11 * values[-1]:
        return -math.inf
    return float(np.log(values).mean() if criterion == "d" else -np.log((1 / values).sum()))


@dataclass(frozen=True)
class Continuous:
    """Weights on the candidates. No design on them has a merit per run above `bound`."""

    weights: Array
    bound: float
    solver: str


def continuous(columns: Array, criterion: Criterion) -> Continuous:
    """Multiplicative steps find the candidates that matter, and cvxpy the weights on those.

    The bound comes from the equivalence theorem, so it holds however well either has converged.
    """
    weights = np.full(len(columns), 1 / len(columns))
    for _ in range(500):
        gains, bound = _gains(columns, weights, criterion)
        if gains.max() < 1.001:
            break
        weights = np.maximum(weights * (gains if criterion == "d" else np.sqrt(gains)), 1e-100)
        weights /= weights.sum()
    found = Continuous(weights, bound, "multiplicative")
    if columns.shape[1] > MOST_FOR_CVXPY:
        return found
    support = np.argsort(-weights, kind="stable")[
        : min(_SUPPORT, int((weights > 1e-6 * weights.max()).sum()))
    ]
    polished = _with_cvxpy(columns[support], criterion)
    if polished is None:
        return found
    weights = np.bincount(support, polished, len(columns))
    if not math.isfinite(merit(columns.T * weights @ columns, criterion)):
        return found
    return Continuous(weights, min(bound, _gains(columns, weights, criterion)[1]), "cvxpy")


def _gains(columns: Array, weights: Array, criterion: Criterion) -> tuple[Array, float]:
    """The criterion's slope toward each candidate, which is at most 1 at the optimum, and the bound."""
    information = columns.T * weights @ columns
    inverse = np.linalg.inv(information)
    spread = columns @ inverse
    gains = (
        np.vecdot(spread, columns) / len(inverse)
        if criterion == "d"
        else np.vecdot(spread, spread) / inverse.trace()
    )
    return gains, merit(information, criterion) + math.log(gains.max())


def _with_cvxpy(columns: Array, criterion: Criterion) -> Array | None:
    import cvxpy as cp

    count, size = columns.shape
    if criterion == "d":
        weights = cp.Variable(count, nonneg=True)
        information = cp.reshape(
            (columns[:, :, None] * columns[:, None, :]).reshape(count, -1).T @ weights, (size, size), "C"
        )
        problem = cp.Problem(cp.Maximize(cp.log_det(information)), [cp.sum(weights) == 1])
    else:  # Elfving's form: the weights are in proportion to the lengths of these rows
        rows = cp.Variable((count, size))
        weights = cp.norm(rows, 2, axis=1)
        problem = cp.Problem(cp.Minimize(cp.sum(weights)), [columns.T @ rows == np.eye(size)])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of inaccuracy, which the bound allows for
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    return (
        None if weights.value is None else np.maximum(weights.value, 0) / np.maximum(weights.value, 0).sum()
    )


def apportioned(weights: Array, runs: int, rng: np.random.Generator | None = None) -> Array:
    """The candidate of each run: whole shares first, then the largest remainders, or remainders by lot."""
    counts = np.floor(runs * weights + 1e-9).astype(int)
    left = np.maximum(runs * weights - counts, 1e-12)
    order = np.argsort(-left if rng is None else rng.exponential(size=len(left)) / left, kind="stable")
    counts[order[: runs - counts.sum()]] += 1
    return np.repeat(np.arange(len(weights)), counts)


def exchanged(
    columns: Array, chosen: Array, criterion: Criterion, given: Array, dispersion: Array | None = None
) -> Array:
    """Swap each run for the best candidate, until none helps. `given` is the information already held.

    With `dispersion`, the candidates' columns for that model, its D criterion counts too.
    """
    chosen = chosen.copy()
    parts = [(columns, criterion, given, 1.0)]
    if dispersion is not None:
        parts.append((dispersion, "d", np.zeros((dispersion.shape[1],) * 2), DISPERSION_WEIGHT))
    for _ in range(20):
        changed = False
        for run in range(len(chosen)):
            others = np.delete(chosen, run)
            gains = sum(weight * _adding(own, others, kind, held) for own, kind, held, weight in parts)
            assert isinstance(gains, np.ndarray)
            best = int((gains >= gains.max() - 1e-9).argmax())
            if gains[best] > gains[chosen[run]] + 1e-6:
                chosen[run], changed = best, True
        if not changed:
            break
    return chosen


def _adding(columns: Array, others: Array, criterion: str, given: Array) -> Array:
    """The merit, times the number of terms and up to a constant, with each candidate added to the
    other runs.
    """
    size = columns.shape[1]
    inverse = np.linalg.inv(given + columns[others].T @ columns[others] + _RIDGE * np.eye(size))
    spread = columns @ inverse
    variance = 1 + np.maximum(np.vecdot(spread, columns), 0)
    if criterion == "d":
        return np.log(variance)
    return -size * np.log(np.maximum(inverse.trace() - np.vecdot(spread, spread) / variance, 1e-12))
