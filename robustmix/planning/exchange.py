"""Improve a design by exchange: take out each run in turn, and put the best candidate in its place.

This is the modified Fedorov algorithm (Cook and Nachtsheim, 1980). With A = Σ f(xᵢ)f(xᵢ)ᵀ over the other
runs, and d = fᵀA⁻¹f for a candidate's terms f, one inverse serves every candidate:

    D   det(A + ffᵀ) = det A·(1 + d)
    I   trace (A + ffᵀ)⁻¹ = trace A⁻¹ − fᵀA⁻²f/(1 + d)
"""

import numpy as np

from robustmix.arrays import Array
from robustmix.planning.criteria import Criterion

DISPERSION_WEIGHT = 0.5  # of a dispersion coefficient's precision, beside a mean coefficient's

_MOST_PASSES = 20
_RIDGE = 1e-7  # lets exchange start from a singular design
_TIE = 1e-9  # of candidates this close to the best, the first is taken, so that rounding does not choose
_LEAST_GAIN = 1e-6  # for which a run is exchanged
_LEAST_TRACE = 1e-12  # the trace is a difference, which rounding could leave with no logarithm


def exchanged(
    columns: Array,
    start: Array,
    criterion: Criterion,
    *,
    earlier_information: Array | None = None,
    dispersion_columns: Array | None = None,
) -> Array:
    """The candidate of each run, once no single exchange helps.

    Parameters
    ----------
    columns
        The mean's terms, with a row for each candidate.
    start
        The candidate of each run in the design to improve.
    criterion
        That of the mean.
    earlier_information
        XᵀX of the runs that were already made, if any.
    dispersion_columns
        The dispersion's terms at the candidates. If they are given, that model's D criterion counts too.
    """
    chosen = start.copy()
    for _ in range(_MOST_PASSES):
        changed = False
        for run in range(len(chosen)):
            others = np.delete(chosen, run)
            scores = _scores(columns, others, criterion, earlier_information)
            if dispersion_columns is not None:
                scores += DISPERSION_WEIGHT * _scores(dispersion_columns, others, Criterion.D_OPTIMAL)
            best = int((scores >= scores.max() - _TIE).argmax())
            if scores[best] > scores[chosen[run]] + _LEAST_GAIN:
                chosen[run] = best
                changed = True
        if not changed:
            break
    return chosen


def _scores(
    columns: Array, others: Array, criterion: Criterion, earlier_information: Array | None = None
) -> Array:
    """p times the log criterion, up to a constant, of the other runs with each candidate added."""
    size = columns.shape[1]
    information = columns[others].T @ columns[others]
    if earlier_information is not None:
        information += earlier_information
    covariance = np.linalg.inv(information + _RIDGE * np.eye(size))
    solved = columns @ covariance  # A⁻¹f, a row for each candidate
    determinant_ratios = 1 + np.maximum(np.vecdot(solved, columns), 0)
    if criterion is Criterion.D_OPTIMAL:
        return np.log(determinant_ratios)
    traces = covariance.trace() - np.vecdot(solved, solved) / determinant_ratios
    return -size * np.log(np.maximum(traces, _LEAST_TRACE))
