"""Greedy passes for `auto`: which candidates are worth averaging over, and which few stand for the
average.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.averaging import ACTIVE, tiers_of
from robustmix.jmmd.newton import ALIASED, orthonormal
from robustmix.jmmd.scans import Pool, first_best

SHORTLIST = 80  # candidates averaged over, beside those that a forward search takes
CUBIC_SHARE = 0.5  # about how much a cubic term varies over a region, beside a pair
_PATIENCE = 6  # steps that the forward search goes on without a gain


@dataclass(frozen=True)
class Screened:
    """The shortlist, each term's scale and tier, every tier's count of candidates, and a residual variance.

    `exact` is a model that leaves no residual, if the search met one.
    """

    terms: tuple[int, ...]
    scales: Array
    tiers: Array
    counts: Array
    noise: float
    exact: tuple[int, ...] | None = None


def screen(pool: Pool, kept: tuple[int, ...], root: Array, response: Array, *, find_exact: bool) -> Screened:
    """`root` has the square roots of the weights.

    `response` is weighted, with the kept terms projected out.
    """
    runs, basis = len(root), orthonormal(pool.design(kept) * root[:, None])
    candidates, rest = np.array(pool.candidates), pool.columns[list(pool.candidates)] * root
    whole = np.sqrt(np.vecdot(rest, rest))
    _project_out(rest, basis)
    lengths = np.sqrt(np.vecdot(rest, rest))
    usable = lengths > ALIASED * whole
    rest /= np.where(usable, lengths, np.inf)[:, None]
    usable &= _estimable(rest, usable, pool.orders[candidates].sum(axis=1))
    rest[~usable] = 0
    tiers = tiers_of(pool.orders[candidates])
    penalty = math.log(runs) - 2 * np.log(ACTIVE.ravel()[tiers])

    # Forward selection under BIC, with higher orders charged more.
    residual, path, size, gained, lowest = response, list[int](), 0, 0.0, 0.0
    noise, scores, exact = float(response @ response) / (runs - len(kept)), None, None
    while True:
        squares, left = np.vecdot(rest, rest), float(residual @ residual)
        shares = (rest @ residual) ** 2 / np.where(squares > 1e-10, squares, np.inf) / left
        costs = penalty + (runs - len(kept) - len(path)) * np.log(np.maximum(1 - shares, 1e-14))
        scores = costs if size == len(path) else scores
        index = first_best(np.where(squares > 1e-10, costs, np.inf))
        if index is None or len(path) >= min((runs - len(kept)) // 2, size + _PATIENCE):
            break
        added = rest[index] / math.sqrt(squares[index])
        residual = residual - added * (added @ residual)
        _project_out(rest, added[:, None])
        path.append(index)
        if residual @ residual <= 1e-20 * (response @ response):
            exact = _needed(pool, kept, candidates[path].tolist(), root, response) if find_exact else None
            size, noise = len(path), 0.0
            break
        if (gained := gained + costs[index]) < lowest:
            lowest, size, noise = (
                gained,
                len(path),
                float(residual @ residual) / (runs - len(kept) - len(path)),
            )

    assert scores is not None
    rank = np.where(usable, scores.round(6) - 1e3 * (ACTIVE.ravel()[tiers] > 0.1), np.inf)
    rank[path[:size]] = -np.inf
    listed = np.sort(np.argsort(rank, kind="stable")[: min(size + SHORTLIST, usable.sum())])
    scales = np.maximum(lengths, _usual(lengths[usable], tiers[usable])[tiers])[listed] / math.sqrt(runs)
    counts = np.bincount(tiers[usable], minlength=ACTIVE.size)
    return Screened(tuple(candidates[listed].tolist()), scales, tiers[listed], counts, noise, exact)


def _usual(lengths: Array, tiers: Array) -> Array:
    """The least scale for each tier's columns.

    A prior on a column's effect at the runs would allow any coefficient to one that they barely vary, and
    so any mean between them. Such a column gets its tier's median, and a cubic one a share of the pairs'.
    """
    usual = np.zeros(ACTIVE.size)
    for tier in set(tiers.tolist()):
        usual[tier] = np.median(lengths[tiers == tier])
    by_degree = usual.reshape(ACTIVE.shape)
    by_degree[3] = np.maximum(by_degree[3], CUBIC_SHARE * by_degree[2])
    return usual


def _project_out(rows: Array, basis: Array) -> None:
    """In place. BLAS needs no second array for that, if the rows are contiguous."""
    result = dgemm(-1.0, basis, rows @ basis, beta=1.0, c=rows.T, trans_b=True, overwrite_c=True)
    if not np.may_share_memory(result, rows):
        rows[:] = result.T


def _estimable(rest: Array, usable: Array, degrees: Array) -> Array:
    """Whether each term of degree 3 or more can be told from all the terms of lower degree."""
    estimable = np.ones(len(rest), bool)
    for degree in sorted(set(degrees[usable & (degrees > 2)].tolist())):
        lower = rest[usable & (degrees < degree)]
        if len(lower) > 4 * SHORTLIST:
            break  # in so large a study the prior on such terms is caution enough
        values, vectors = np.linalg.eigh(lower @ lower.T)
        spans = (vectors[:, values > 1e-11] / np.sqrt(values[values > 1e-11])).T @ lower
        inside = rest[degrees == degree] @ spans.T
        estimable[degrees == degree] = np.vecdot(inside, inside) < 1 - 1e-6
    return estimable


def _needed(
    pool: Pool, kept: tuple[int, ...], added: list[int], root: Array, response: Array
) -> tuple[int, ...]:
    """An exact model without the terms that the search took on the way and no longer needs."""
    design = pool.design((*kept, *added)) * root[:, None]
    effects = np.abs(glm.least_squares(design, response)) * np.linalg.norm(design, axis=0)
    floor = 1e-11 * np.linalg.norm(response)
    return kept + tuple(
        term for term, effect in zip(added, effects[len(kept) :], strict=True) if effect > floor
    )


def condense(
    columns: Array, wanted: Array, budget: float, most: int, within: Array | None = None
) -> list[tuple[int, float]]:
    """Add columns until they reproduce `wanted` to within `budget`, a sum of squares.

    It gives each column's number and the share reproduced by then. The columns are of about unit length.
    They must stay independent in the rows `within` too, if those are given.
    """
    matrices = [columns.T.copy()] + ([] if within is None else [within.T.copy()])
    residual, path = wanted, list[tuple[int, float]]()
    while residual @ residual > budget and len(path) < most:
        squares = [np.vecdot(matrix, matrix) for matrix in matrices]
        gains = (matrices[0] @ residual) ** 2 / np.maximum(squares[0], 1e-300)
        index = first_best(np.where((squares[-1] > 1e-10) & (gains > budget / 8), -gains, np.inf))
        if index is None:
            break
        directions = [
            matrix[index] / math.sqrt(own[index]) for matrix, own in zip(matrices, squares, strict=True)
        ]
        for matrix, direction in zip(matrices, directions, strict=True):
            _project_out(matrix, direction[:, None])
        residual = residual - directions[0] * (directions[0] @ residual)
        path.append((index, 1 - float(residual @ residual / (wanted @ wanted))))
    return path
