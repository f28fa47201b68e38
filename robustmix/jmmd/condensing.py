"""The fewest terms that reproduce each of `auto`'s posteriors, so that a user gets a short equation.

The terms are chosen to fit the posterior's own predictor, and not the data, so their coefficients stay
shrunk. The method is this project's own (docs/method.md, step 4 of `auto`).
"""

import math
from typing import NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.alternation import AutoFit, AutoProblem, DispersionState, ModelAverage, log_mean_deviance
from robustmix.jmmd.glm import MeanFit
from robustmix.jmmd.newton import orthonormal, project_out
from robustmix.jmmd.scans import Pool, first_best
from robustmix.jmmd.screening import EXHAUSTED, Screened
from robustmix.jmmd.selection import Step

MEAN_LOSS = 0.05  # what condensing may add to the mean's posterior variance, as a share of it
EFFECT_WEIGHT = 0.3  # of keeping each effect near its own average, beside keeping the fit at the runs
DISPERSION_LOSS = 0.01  # the SD in log φ that condensing may lose
CONSTANT_ABOVE = 0.65  # the posterior probability above which the dispersion is taken as constant
_MANY_RUNS = 1000
_TINY = 1e-300  # keeps a column of zeros from dividing by zero


class CondensedMean(NamedTuple):
    terms: tuple[int, ...]
    fit: MeanFit
    steps: tuple[Step, ...]


class CondensedDispersion(NamedTuple):
    """The terms and their coefficients, whose covariance is root·rootᵀ."""

    terms: tuple[int, ...]
    coefficients: Array
    root: Array


class _Addition(NamedTuple):
    """A column that was chosen, and the share of the target's sum of squares reproduced by then."""

    column: int
    share: float


def condense_dispersion(problem: AutoProblem, dispersion: DispersionState) -> CondensedDispersion:
    """A constant if that is probable. Otherwise the linear model, and the terms that log E[φ] needs."""
    pool = problem.dispersion
    shrunk = dispersion.shrunk
    if shrunk is None:
        return _unshrunk_dispersion(pool, pool.forced, dispersion.log_phi, dispersion.run_df)
    if shrunk.probability_constant > CONSTANT_ABOVE and not pool.forced:
        constant = log_mean_deviance(dispersion.deviances, dispersion.run_df)
        return _unshrunk_dispersion(pool, (pool.constant,), constant, dispersion.run_df)

    kept = pool.linear_model
    basis = orthonormal(pool.design(kept))
    candidates = pool.design(pool.candidates)
    outside = candidates - basis @ (basis.T @ candidates)
    lengths = np.maximum(np.linalg.norm(candidates, axis=0), _TINY)
    additions = _forward_approximation(
        outside / lengths,
        target=shrunk.expected - basis @ (basis.T @ shrunk.expected),
        budget=problem.runs * DISPERSION_LOSS**2,
        max_columns=problem.runs - len(kept),
    )
    terms = kept + tuple(sorted(pool.candidates[addition.column] for addition in additions))
    projected = glm.least_squares(pool.design(terms), np.column_stack([shrunk.expected, shrunk.root]))
    return CondensedDispersion(terms, coefficients=projected[:, 0], root=projected[:, 1:])


def _unshrunk_dispersion(
    pool: Pool, terms: tuple[int, ...], log_phi: Array, run_df: Array
) -> CondensedDispersion:
    """The coefficients of a plain gamma fit, with covariance (Uᵀdiag((1 − h)/2)U)⁻¹."""
    design = pool.design(terms)
    _, r = np.linalg.qr(design * np.sqrt(run_df / 2)[:, None])
    root = np.linalg.inv(r)
    return CondensedDispersion(terms, glm.least_squares(design, log_phi - pool.offset), root)


def condense_mean(problem: AutoProblem, fit: AutoFit, phi: Array) -> CondensedMean:
    """The kept terms and those that the average needs, with leverages under the condensed dispersion φ."""
    sample = problem.sample
    pool = problem.mean
    average = fit.mean.average
    if average is None:
        kept_fit = glm.fit_mean(sample, problem.kept_design, pool.offset, phi, fit.mean.eta)
        return CondensedMean(problem.kept, kept_fit, steps=())

    additions, eta = _approximate_average(problem, average, effective_df=fit.mean.leverages.sum())
    chosen = problem.kept
    steps = [Step(1, "mean", "start", problem.kept, criterion=0.0)]
    for addition in additions:
        term = average.shortlist.terms[addition.column]
        chosen += (term,)
        steps.append(Step(1, "mean", "add", (term,), criterion=addition.share))

    terms = _with_parents(problem, chosen)
    design = pool.design(terms)
    if terms != chosen:
        sqrt_weights = average.regression.sqrt_weights
        eta = design @ glm.least_squares(design * sqrt_weights[:, None], fit.mean.eta * sqrt_weights)

    if math.isfinite(problem.mean_loss(eta, fit.dispersion.log_phi)):
        mean = glm.mean_at(sample, design, eta, phi)
    else:
        # Dropping terms took some run's mean out of the family's range. A plain fit stays inside it.
        mean = glm.fit_mean(sample, design, pool.offset, phi)
    return CondensedMean(terms, mean, tuple(steps))


def _approximate_average(
    problem: AutoProblem, average: ModelAverage, effective_df: float
) -> tuple[list[_Addition], Array]:
    """The shortlisted columns that stand for the average, and the predictor η that they give.

    With X the columns and b their posterior mean, it looks for a sparse c such that

        ‖X(b − c)‖² + EFFECT_WEIGHT·n·‖P(b − c)‖²  ≤  MEAN_LOSS·σ²·Σh

    σ²·Σh is the fitted mean's posterior variance, summed over the runs. P is from `_identifiable_directions`,
    and its rows stand for blends and settings between the runs, where aliased terms part ways.
    """
    posterior = average.posterior
    at_runs = average.columns
    if problem.runs > _MANY_RUNS:
        # A square root of XᵀX gives the same sums of squares in far fewer rows.
        eigenvalues, eigenvectors = np.linalg.eigh(at_runs.T @ at_runs)
        at_runs = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))).T
    between_runs = math.sqrt(EFFECT_WEIGHT * problem.runs) * _identifiable_directions(
        problem, average.shortlist
    )
    augmented = np.vstack([at_runs, between_runs])
    target = augmented @ posterior.mean

    column_length = math.sqrt(problem.runs)
    additions = _forward_approximation(
        augmented / column_length,
        target,
        budget=MEAN_LOSS * posterior.residual_variance * effective_df,
        max_columns=problem.residual_df - 2,  # the dispersion and the tests need the rest
        independent_in=at_runs / column_length,
    )
    chosen = [addition.column for addition in additions]
    effects = glm.least_squares(augmented[:, chosen], target)
    return additions, average.regression.predictor(average.columns[:, chosen] @ effects)


def _identifiable_directions(problem: AutoProblem, shortlist: Screened) -> Array:
    """An orthonormal basis, as rows, of the changes in the effects that change the mean somewhere.

    The others, such as z against the sum of every x:z, only spell the same model in another way.
    """
    pool = problem.mean
    terms = shortlist.terms
    # A small study has the same shortlist, of all its candidates, in every refit.
    directions, lengths = pool.memo.recall("directions", lambda: _unit_directions(pool, terms), terms)
    # These are for columns of unit length, and the effects are those of the standardised ones.
    return orthonormal(directions * (lengths / shortlist.scales)[:, None]).T


def _unit_directions(pool: Pool, terms: tuple[int, ...]) -> tuple[Array, Array]:
    """The identifiable directions, as columns, for the terms' columns at length 1. And their own lengths."""
    anywhere = pool.anywhere
    assert anywhere is not None
    kept_basis = orthonormal(anywhere[list(pool.linear_model)].T)
    shortlisted = anywhere[list(terms)]
    lengths = np.linalg.norm(shortlisted, axis=1) + _TINY
    outside = (shortlisted - shortlisted @ kept_basis @ kept_basis.T) / lengths[:, None]
    eigenvalues, eigenvectors = np.linalg.eigh(outside @ outside.T)
    return eigenvectors[:, eigenvalues > EXHAUSTED], lengths


def _with_parents(problem: AutoProblem, terms: tuple[int, ...]) -> tuple[int, ...]:
    """Under hierarchy, each term's parents join it, as far as the runs can estimate them."""
    pool = problem.mean
    closure = list(terms)
    for term in closure:  # the list grows as it is read, which brings in the parents' parents
        parents = pool.parents.get(term, frozenset())
        closure.extend(sorted(parents.difference(closure)))
    if len(closure) == len(terms):
        return terms
    aliased = glm.aliases(pool.design(closure))
    estimable = tuple(term for place, term in enumerate(closure) if place not in aliased)
    return estimable[: problem.runs - 2]


def _forward_approximation(
    columns: Array, target: Array, budget: float, max_columns: int, independent_in: Array | None = None
) -> list[_Addition]:
    """Add columns until they reproduce `target`, by forward selection.

    Each step takes the column whose part c outside the chosen ones most lowers the sum of squares of the
    residuals r, which it does by (cᵀr)²/(cᵀc).

    Parameters
    ----------
    columns
        Of about unit length.
    target
        What to reproduce.
    budget
        The sum of squares that may be left over.
    max_columns
        The most to choose.
    independent_in
        The same columns in other rows, where the chosen ones must be independent too.
    """
    outside = columns.T.copy()
    outside_elsewhere = None if independent_in is None else independent_in.T.copy()
    residuals = target
    additions: list[_Addition] = []
    while residuals @ residuals > budget and len(additions) < max_columns:
        squared_lengths = np.vecdot(outside, outside)
        gains = (outside @ residuals) ** 2 / np.maximum(squared_lengths, _TINY)
        if outside_elsewhere is None:
            independent_part = squared_lengths
        else:
            independent_part = np.vecdot(outside_elsewhere, outside_elsewhere)
        # A remainder that is shared thinly among many columns is not worth a term for each.
        worthwhile = (independent_part > EXHAUSTED) & (gains > budget / 8)
        index = first_best(np.where(worthwhile, -gains, np.inf))
        if index is None:
            break

        direction = outside[index] / math.sqrt(squared_lengths[index])
        project_out(outside, direction[:, None])
        if outside_elsewhere is not None:
            direction_elsewhere = outside_elsewhere[index] / math.sqrt(independent_part[index])
            project_out(outside_elsewhere, direction_elsewhere[:, None])
        residuals = residuals - direction * (direction @ residuals)
        unexplained_share = float(residuals @ residuals / (target @ target))
        additions.append(_Addition(index, share=1 - unexplained_share))
    return additions
