"""Which candidates are worth averaging over: a greedy pass that keeps `auto` quick in a large study.

The method is this project's own (docs/method.md).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.averaging import PRIOR_INCLUSION, tiers_of
from robustmix.jmmd.newton import ALIASED, orthonormal, project_out
from robustmix.jmmd.scans import Pool, first_best

SHORTLIST = 80  # candidates averaged over, beside those that a forward search takes
_MOST_TIED = 200  # that may join them, by a tie with the last
CUBIC_SHARE = 0.5  # about how much a cubic term varies over a region, beside a pair
EXHAUSTED = 1e-10  # a unit column with this squared length left outside a model adds nothing to it
SAME_COLUMN = 1 - 1e-6  # the correlation at the runs from which two terms are aliased
_LEAST_SCALE = 1e-12  # of a column of zeros, until the pilot gives it one
_PATIENCE = 6  # steps that the forward search goes on without a gain, as some terms help only together
LIKELY = 0.1  # terms of a higher prior inclusion probability are shortlisted ahead of the rest


@dataclass(frozen=True)
class Screened:
    """The shortlist.

    Attributes
    ----------
    terms
        The shortlisted terms, in the pool's order.
    scales
        What to divide each one's weighted column by, to standardise it.
    tiers
        Each one's place in PRIOR_INCLUSION, flattened.
    tier_counts
        The number of pairs, and of estimable candidates in each other tier, shortlisted or not.
    residual_variance
        That of the best model that the forward search met.
    exact_model
        The terms of a model that leaves no residual, if the search met one.
    """

    terms: tuple[int, ...]
    scales: Array
    tiers: Array
    tier_counts: Array
    residual_variance: float
    exact_model: tuple[int, ...] | None = None

    @classmethod
    def empty(cls, residual_variance: float) -> Self:
        return cls((), np.empty(0), np.empty(0, int), np.zeros(PRIOR_INCLUSION.size, int), residual_variance)


@dataclass(frozen=True)
class _BestModel:
    """The model of lowest BIC that a forward search met.

    Attributes
    ----------
    added
        Its candidates, by their places among all of them.
    bic_changes
        What adding each candidate to it would do to the BIC. For an exact model, these are
        from the step before.
    """

    added: list[int]
    residual_variance: float
    bic_changes: Array
    is_exact: bool


def screen(pool: Pool, sqrt_weights: Array, response: Array, *, find_exact: bool) -> Screened:
    """Shortlist the terms that a forward search takes, and those that come closest to joining them.

    Parameters
    ----------
    pool
        The mean's. Its linear model is always kept.
    sqrt_weights
        The square roots of the working weights.
    response
        The weighted working response, with the linear model projected out.
    find_exact
        Whether an exact fit of that response is an exact fit of the data.
    """
    runs = len(sqrt_weights)
    basis = orthonormal(pool.design(pool.linear_model) * sqrt_weights[:, None])
    candidates = np.array(pool.candidates)
    degrees = pool.degrees[candidates]
    tiers = tiers_of(degrees)
    prior_inclusion = PRIOR_INCLUSION.ravel()[tiers]

    # Each candidate's part outside the linear model, at length 1, or zero if it cannot be estimated.
    outside = pool.columns[list(pool.candidates)] * sqrt_weights
    whole_lengths = np.sqrt(np.vecdot(outside, outside))
    project_out(outside, basis)
    lengths = np.sqrt(np.vecdot(outside, outside))
    usable = lengths > ALIASED * whole_lengths
    outside /= np.where(usable, lengths, np.inf)[:, None]
    usable &= _estimable(outside, usable, degrees.sum(axis=1))
    outside[~usable] = 0

    penalties = math.log(runs) - 2 * np.log(prior_inclusion)
    blend_only = np.flatnonzero(degrees[:, 1] == 0)
    of_blend = outside[blend_only]
    best = _forward_search(outside, response, penalties, residual_df=runs - len(pool.linear_model))
    exact_model = None
    # An exact fit by one of several aliased terms is no reason to believe in that one.
    added = of_blend[np.isin(blend_only, best.added)]
    is_ambiguous = (np.abs(added @ of_blend.T) > SAME_COLUMN).sum() > len(added)
    if best.is_exact and find_exact and not is_ambiguous:
        exact_model = _pruned(pool, candidates[best.added].tolist(), sqrt_weights, response)

    # Rounded, so that ties go to the earlier term whatever the order of the runs.
    ranks = best.bic_changes.round(6)
    ranks[prior_inclusion > LIKELY] -= 1e3
    # A pair that the runs cannot show stays a candidate, so that its prior remains as doubt between them.
    is_offered = usable | (degrees == (2, 0)).all(axis=1)
    ranks[~is_offered] = np.inf
    ranks[best.added] = -np.inf
    count = min(len(best.added) + SHORTLIST, is_offered.sum())
    order = np.argsort(ranks, kind="stable")
    if count:
        # Terms that the runs cannot tell apart have one rank, and stay together if there is room.
        count = min(int((ranks <= ranks[order[count - 1]]).sum()), count + _MOST_TIED)
    shortlist = np.sort(order[:count])

    least_lengths = _least_lengths(lengths[usable], tiers[usable])[tiers]
    return Screened(
        terms=tuple(candidates[shortlist].tolist()),
        scales=np.maximum(np.maximum(lengths, least_lengths)[shortlist] / math.sqrt(runs), _LEAST_SCALE),
        tiers=tiers[shortlist],
        tier_counts=np.bincount(tiers[is_offered], minlength=PRIOR_INCLUSION.size),
        residual_variance=best.residual_variance,
        exact_model=exact_model,
    )


def _forward_search(outside: Array, response: Array, penalties: Array, residual_df: int) -> _BestModel:
    """Forward selection under BIC (Schwarz, 1978), with higher orders charged more.

    Adding a candidate whose partial correlation with the residuals is ρ changes the criterion by

        df·log(1 − ρ²) + log n − 2·log π

    where df is the current model's residual degrees of freedom, and π the candidate's prior inclusion
    probability. The last two terms are `penalties`. `outside` has a candidate a row, and is overwritten.
    """
    residuals = response
    path: list[int] = []
    bic = 0.0
    best_bic = 0.0
    best_size = 0
    best_variance = float(response @ response) / residual_df
    while True:
        squared_lengths = np.vecdot(outside, outside)
        available = squared_lengths > EXHAUSTED
        explained = (outside @ residuals) ** 2 / np.where(available, squared_lengths, np.inf)
        partial_r_squared = explained / float(residuals @ residuals)
        unexplained_share = np.maximum(1 - partial_r_squared, 1e-14)  # an exact fit has no logarithm
        bic_changes = penalties + (residual_df - len(path)) * np.log(unexplained_share)
        if len(path) == best_size:
            best_changes = bic_changes

        index = first_best(np.where(available, bic_changes, np.inf))
        # As the degrees of freedom run out, the criterion comes to reward fitting the errors.
        if index is None or len(path) >= min(residual_df // 2, best_size + _PATIENCE):
            return _BestModel(path[:best_size], best_variance, best_changes, is_exact=False)

        direction = outside[index] / math.sqrt(squared_lengths[index])
        residuals = residuals - direction * (direction @ residuals)
        project_out(outside, direction[:, None])
        path.append(index)
        if residuals @ residuals <= 1e-20 * (response @ response):  # glm.ROUNDING, squared
            return _BestModel(path, 0.0, best_changes, is_exact=True)
        bic = bic + bic_changes[index]
        if bic < best_bic:
            best_bic = bic
            best_size = len(path)
            best_variance = float(residuals @ residuals) / (residual_df - len(path))


def _least_lengths(lengths: Array, tiers: Array) -> Array:
    """The least length by which to standardise each tier's columns.

    A prior on a column's effect at the runs would allow any coefficient to one that they barely vary, and
    so any mean between them. Such a column gets its tier's median, and a cubic one a share of the pairs'.
    """
    medians = np.zeros(PRIOR_INCLUSION.size)
    for tier in set(tiers.tolist()):
        medians[tier] = np.median(lengths[tiers == tier])
    by_degree = medians.reshape(PRIOR_INCLUSION.shape)
    by_degree[3] = np.maximum(by_degree[3], CUBIC_SHARE * by_degree[2])
    return by_degree.ravel()


def _estimable(unit_rows: Array, usable: Array, degrees: Array) -> Array:
    """Whether each term of degree 3 or more can be told from all the terms of lower degree."""
    estimable = np.ones(len(unit_rows), bool)
    high_degrees = degrees[usable & (degrees > 2)]
    for degree in sorted(set(high_degrees.tolist())):
        lower = unit_rows[usable & (degrees < degree)]
        if len(lower) > 4 * SHORTLIST:
            break  # in so large a study the prior on such terms is caution enough
        # The lower terms may be aliased among themselves, so their span needs a rank-revealing method.
        eigenvalues, eigenvectors = np.linalg.eigh(lower @ lower.T)
        nonzero = eigenvalues > 1e-11
        lower_basis = (eigenvectors[:, nonzero] / np.sqrt(eigenvalues[nonzero])).T @ lower
        projections = unit_rows[degrees == degree] @ lower_basis.T
        r_squared = np.vecdot(projections, projections)
        estimable[degrees == degree] = r_squared < 1 - 1e-6
    return estimable


def _pruned(pool: Pool, added: list[int], sqrt_weights: Array, response: Array) -> tuple[int, ...]:
    """An exact model without the terms that the search took on the way and no longer needs."""
    kept = pool.linear_model
    design = pool.design((*kept, *added)) * sqrt_weights[:, None]
    contributions = np.abs(glm.least_squares(design, response)) * np.linalg.norm(design, axis=0)
    is_needed = contributions[len(kept) :] > 1e-11 * np.linalg.norm(response)
    return kept + tuple(added[place] for place in np.flatnonzero(is_needed))
