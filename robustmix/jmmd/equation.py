"""From the mean's posterior to a short equation, and to the doubt about that equation.

Both are judged at the probes, where a miss counts in units of the posterior SD there. So the equation is
close where the runs say much, and may be loose where they say little. The method is this project's own
(docs/method.md).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.condensing import CondensedMean, condense_mean
from robustmix.jmmd.features import Bumps, Features, Variables
from robustmix.jmmd.newton import ALIASED, orthonormal
from robustmix.jmmd.regression import Kind, Mixture
from robustmix.jmmd.scans import Pool
from robustmix.jmmd.screening import SAME_COLUMN

MEAN_LOSS = 0.03  # what condensing may add to the mean's posterior variance, as a share of it
# What it may add in all, for the correction to be left out: where that is surely absent, and surely present.
VANISHING_LOSS = (0.6, 0.06)
_TERMS_FOR_CORRECTION = 3  # that the equation may gain in its place
_MOST_DOUBT_TERMS = 60  # of the blend alone, for those not shortlisted to carry the correction's doubt too
_MOST_ALWAYS_CUBIC = 3  # components and settings, for which a proof is quick under any doubt
_MOST_LEFT_BY_QUADRATIC = 0.15  # of the doubt's variance
_RIDGE = 1e-9  # on unit columns, so that a combination that the probes barely see gets no large coefficient


class SmoothPart(NamedTuple):
    """The correction: its bumps, and their weights as factors × bumps."""

    bumps: Bumps
    weights: Array


class Error(NamedTuple):
    """The truth less the equation, in the form of `moments.correction.Doubt`."""

    terms: tuple[int, ...]
    root: Array
    leftover: tuple[float, ...]


@dataclass(frozen=True)
class MeanEquation:
    """The condensed mean.

    Attributes
    ----------
    terms, coefficients, covariance
        The polynomial. Its coefficients are those of the posterior's projection on these terms.
    shares
        For the terms that condensing added first, how much of the average was reproduced with each.
    smooth
        The correction, unless it has vanished.
    error
        The doubt.
    """

    terms: tuple[int, ...]
    coefficients: Array
    covariance: Array
    shares: list[float]
    smooth: SmoothPart | None
    error: Error


@dataclass(frozen=True)
class ProbedPosterior:
    """The posterior of the features' coefficients, as it is seen at the probes.

    `favour` is how readily each candidate may stand in for others in the equation.
    """

    pool: Pool
    variables: Variables
    features: Features
    posterior: Mixture
    probability_smooth: float
    favour: Array

    @cached_property
    def term_columns(self) -> Array:
        return self.variables.probe_columns(self.features.terms)

    @cached_property
    def smooth_columns(self) -> Array:
        bumps = self.features.bumps
        probes = self.variables.probes
        return np.empty((len(probes), 0)) if bumps is None else bumps.columns(probes)

    @cached_property
    def columns(self) -> Array:
        return np.hstack([self.term_columns @ self.features.to_terms, self.smooth_columns])

    @cached_property
    def leftover(self) -> tuple[float, ...]:
        """The prior variance of each factor's smooth function."""
        bumps = self.features.bumps
        if bumps is None:
            return ()
        variances = self.posterior.variances
        return (float(variances[Kind.SMOOTH]), *[float(variances[Kind.SLOPING])] * len(bumps.noises))

    @property
    def lack_of_fit(self) -> float:
        """The variance of a blend's departure from the surface."""
        return float(self.posterior.variances[Kind.DEPARTURE])

    @cached_property
    def unexpressed(self) -> Array:
        """Probes × probes: the covariance of the smooth functions that the bumps leave out."""
        bumps = self.features.bumps
        probes = self.variables.probes
        if bumps is None:
            return np.zeros((len(probes), len(probes)))
        at_probes = replace(bumps.basis, centres=bumps.basis.metric(probes))
        whitened = self.smooth_columns[:, : len(bumps.basis)]
        factors = bumps.factors(probes)
        return (at_probes(probes) - whitened @ whitened.T) * (factors * self.leftover @ factors.T)

    @cached_property
    def variances(self) -> Array:
        """Var η at each probe."""
        expressed = np.vecdot(self.columns @ self.posterior.covariance, self.columns)
        return np.maximum(expressed + self.unexpressed.diagonal(), 1e-12 * expressed.max())

    @cached_property
    def sqrt_weights(self) -> Array:
        """So that a weighted sum of squares is the average of miss²/variance."""
        return (self.variances * len(self.variances)) ** -0.5

    def projection(self, columns: Array) -> Array:
        """The matrix that takes values at the probes to their weighted fit by these columns."""
        kept_count = len(self.pool.linear_model)
        weighted = columns * self.sqrt_weights[:, None]
        q, r = np.linalg.qr(weighted[:, :kept_count])
        overlap = q.T @ weighted[:, kept_count:]
        outside = weighted[:, kept_count:] - q @ overlap
        lengths = np.linalg.norm(outside, axis=0)
        is_usable = lengths > ALIASED * np.linalg.norm(weighted[:, kept_count:], axis=0)
        lengths = np.where(is_usable, lengths, np.inf)
        unit = outside / lengths
        others = np.linalg.solve(unit.T @ unit + _RIDGE * np.eye(len(lengths)), unit.T) / lengths[:, None]
        return np.vstack([np.linalg.solve(r, q.T - overlap @ others), others]) * self.sqrt_weights


def mean_equation(probed: ProbedPosterior, *, is_loose: bool = True) -> MeanEquation:
    """The equation without the correction if that loses little, and else with it.

    Unless it `is_loose`, it reproduces the posterior mean but for rounding.
    """
    features = probed.features
    count = features.polynomial_count
    mean = probed.posterior.mean
    weighted = probed.term_columns * probed.sqrt_weights[:, None]
    budget = MEAN_LOSS if is_loose else 1e-12
    favour = probed.favour if is_loose else np.ones_like(probed.favour)

    polynomial = probed.columns[:, :count] @ mean[:count] * probed.sqrt_weights
    alone = condense_mean(weighted, favour, polynomial, budget, most=len(features.terms))
    if features.bumps is None:
        return _without_correction(probed, alone)
    whole = probed.columns @ mean * probed.sqrt_weights
    together = condense_mean(weighted, favour, whole, budget, len(alone.shares) + _TERMS_FOR_CORRECTION)
    basis = orthonormal(weighted[:, together.places])
    misses = whole - basis @ (whole @ basis)
    allowed = np.interp(probed.probability_smooth, (0, 1), VANISHING_LOSS)
    if is_loose and misses @ misses <= allowed:
        return _without_correction(probed, together)
    return _with_correction(probed, features.bumps, alone)


def _with_correction(probed: ProbedPosterior, bumps: Bumps, condensed: CondensedMean) -> MeanEquation:
    features = probed.features
    count = features.polynomial_count
    mean = probed.posterior.mean
    places = _completed(probed, condensed.places)
    to_equation = _onto(probed, places, probed.columns[:, :count])
    coefficients = to_equation @ mean[:count]

    to_weights = [bumps.whitener.T] * len(probed.leftover)
    to_features = block_diag(features.to_terms, *to_weights)
    full = to_features @ mean
    weights = full[len(features.terms) :].reshape(len(to_weights), -1)
    lost = np.zeros(len(full))
    lost[: len(features.terms)] = full[: len(features.terms)]
    lost[places] -= coefficients
    # Beside bumps, `leftover` vanishes at the runs. So a departure is written as an error in the level, which
    # has the right variance at any one recipe.
    departure = np.zeros(len(full))
    kept = probed.term_columns[:, : len(probed.pool.linear_model)]
    departure[: kept.shape[1]] = glm.least_squares(kept, np.full(len(kept), np.sqrt(probed.lack_of_fit)))
    root = _triangular(
        np.column_stack([to_features @ glm.covariance_root(probed.posterior.covariance), lost, departure])
    )
    return MeanEquation(
        terms=tuple(features.terms[place] for place in places),
        coefficients=coefficients,
        covariance=to_equation @ probed.posterior.covariance[:count, :count] @ to_equation.T,
        shares=condensed.shares,
        smooth=SmoothPart(bumps, weights),
        error=Error(features.terms, root, probed.leftover),
    )


def _without_correction(probed: ProbedPosterior, condensed: CondensedMean) -> MeanEquation:
    posterior = probed.posterior
    places = _completed(probed, condensed.places)
    to_equation = _onto(probed, places, probed.columns)
    terms = tuple(probed.features.terms[place] for place in places)
    coefficients = to_equation @ posterior.mean
    return MeanEquation(
        terms=terms,
        coefficients=coefficients,
        covariance=to_equation @ posterior.covariance @ to_equation.T,
        shares=condensed.shares,
        smooth=None,
        error=_polynomial_error(probed, terms, coefficients),
    )


def _polynomial_error(probed: ProbedPosterior, terms: tuple[int, ...], coefficients: Array) -> Error:
    """The error of this equation, projected on polynomials so that a solver can prove things of it.

    Cubic terms make a proof many times slower, so a larger study does without them where they carry little.
    """
    variables = probed.variables
    misses = probed.columns @ probed.posterior.mean - variables.probe_columns(terms) @ coefficients
    root = np.column_stack([probed.columns @ glm.covariance_root(probed.posterior.covariance), misses])
    others = [term for term in (*probed.features.terms, *_other_blend_terms(probed)) if term not in terms]
    if len(variables.components) + len(variables.settings) > _MOST_ALWAYS_CUBIC:
        quadratic = [term for term in others if variables.controlled_degree(term) <= 2]
        error, share_left = _projected(probed, (*terms, *quadratic), root)
        if share_left <= _MOST_LEFT_BY_QUADRATIC:
            return error
    return _projected(probed, (*terms, *others), root)[0]


def _projected(probed: ProbedPosterior, terms: tuple[int, ...], root: Array) -> tuple[Error, float]:
    """An error with this root at the probes, as these terms give it, and the share of its variance left.

    That variance becomes a constant, beside the departures'. By Pythagoras, it is the weighted average of the
    difference.
    """
    columns = probed.variables.probe_columns(terms)
    projection = probed.projection(columns)
    unexpressed_root = glm.covariance_root(projection @ probed.unexpressed @ projection.T)
    on_terms = _triangular(np.column_stack([projection @ root, unexpressed_root]))
    variances = np.vecdot(root, root) + probed.unexpressed.diagonal()
    weights = probed.sqrt_weights**2
    left = max(float((variances - ((columns @ on_terms) ** 2).sum(axis=1)) @ weights), 0.0)
    constant = left / float(weights.sum()) + probed.lack_of_fit
    return Error(terms, on_terms, (constant,)), left / float(variances @ weights)


def _triangular(root: Array) -> Array:
    """A root of the same covariance that takes half the room in a file."""
    return np.linalg.qr(root.T).R.T


def _onto(probed: ProbedPosterior, places: list[int], columns: Array) -> Array:
    """The weighted least-squares coefficients of each column on the terms at these places."""
    sqrt_weights = probed.sqrt_weights[:, None]
    return glm.least_squares(probed.term_columns[:, places] * sqrt_weights, columns * sqrt_weights)


def _completed(probed: ProbedPosterior, places: list[int]) -> list[int]:
    """With each term's aliases, so that none is favoured, and under hierarchy its parents.

    Those that only respell the others, as one level of a category does the rest, are left out.
    """
    terms = probed.features.terms
    completed = list(places)
    for place in places:
        completed += [other for other in aliases_at_runs(probed, place) if other not in completed]
    for place in completed:  # the list grows as it is read, which brings in the parents' parents
        parents = sorted(probed.pool.parents.get(terms[place], ()))
        completed += [
            terms.index(term) for term in parents if term in terms and terms.index(term) not in completed
        ]
    redundant = glm.aliases(probed.term_columns[:, completed])
    return [place for index, place in enumerate(completed) if index not in redundant]


def aliases_at_runs(probed: ProbedPosterior, place: int) -> list[int]:
    """The places of the terms whose effect at the runs, beyond the linear model's, is that of this one."""
    features = probed.features
    kept_count = len(probed.pool.linear_model)
    if place < kept_count:
        return []
    correlations = features.candidate_correlations[place - kept_count]
    return (kept_count + np.flatnonzero(np.abs(correlations) > SAME_COLUMN)).tolist()


def _other_blend_terms(probed: ProbedPosterior) -> tuple[int, ...]:
    """The blend's candidates that are not shortlisted, which the runs may not even estimate."""
    pool = probed.pool
    if probed.features.bumps is None:
        return ()
    for degree in (3, 2):
        terms = [
            term for term in pool.candidates if pool.degrees[term, 0] <= degree and not pool.degrees[term, 1]
        ]
        if len(terms) <= _MOST_DOUBT_TERMS:
            return tuple(term for term in terms if term not in probed.features.terms)
    return ()
