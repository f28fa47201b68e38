"""The truths that an experiment leaves plausible, to simulate from.

The bootstrap, `confirm` and the choice of added runs all draw on this one posterior. A truth's mean is the
fitted equation plus a draw of its `Doubt`, and its dispersion is drawn given the fit's residuals. Each random
block's variance is drawn from its own posterior.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from robustmix.arrays import Array
from robustmix.errors import ConvergenceError
from robustmix.jmmd import glm
from robustmix.jmmd.batches import Batches, BatchVariance
from robustmix.jmmd.families import Family
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.shrinkage import RidgeModel, shrink
from robustmix.model.detection_limits import DetectionLimits
from robustmix.model.equations import Equation, Fitted
from robustmix.model.errors_of_fit import error_roots, residuals_of, standardised_errors
from robustmix.model.estimation import estimate, sample_of
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.model.structure import ModelStructure
from robustmix.model.submodel import Submodel
from robustmix.moments.correction import Doubt
from robustmix.study.layout import Layout
from robustmix.study.terms import Term, columns

_TRIES = 30
_SAME_RECIPE = 1e-9  # the largest difference in any coded amount or setting
_LARGEST_POISSON_MEAN = 1e15  # a count must stay exact as a float, and numpy refuses far larger means


class Normal(NamedTuple):
    """A normal over coefficients: mean + root·(independent standard normals)."""

    mean: Array
    root: Array


class Parameters(NamedTuple):
    """A truth: the mean's β, the dispersion's γ and each random block's variance. Many have a row each."""

    beta: Array
    gamma: Array
    batch_variances: Array


@dataclass(frozen=True, eq=False)
class PosteriorPredictive:
    """A normal over each model's coefficients, with the design and the shape of the errors.

    Attributes
    ----------
    family
        With its link.
    doubt
        The mean's. Its features are what `mean` has coefficients for.
    dispersion_terms
        Every term that the truth's dispersion may have.
    mean, dispersion
        The posteriors of β and γ.
    batch_variances
        Those of the random blocks, in the study's order.
    error_roots
        Where β's covariance is that at the fitted variances, its parts, as `errors_of_fit` splits it. None
        for `auto`'s, which is already averaged over them.
    recipe_slots
        The components and the process settings.
    coded, trials, batches, limits
        The experiment's runs. The last two are None without random blocks and without censoring.
    errors
        Standardised residuals to draw from, or None where responses are drawn from the family.
    level_df
        If given, the average of log φ over the runs is drawn with the skew of −log χ² on so many degrees of
        freedom, and not as a normal. An upper limit on an SD needs that, though a two-sided interval hardly
        does.
    """

    family: Family
    doubt: Doubt
    dispersion_terms: tuple[Term, ...]
    mean: Normal
    dispersion: Normal
    batch_variances: tuple[BatchVariance, ...]
    error_roots: list[Array] | None
    recipe_slots: tuple[int, ...]
    coded: Array
    trials: Array
    batches: Batches | None = None
    limits: DetectionLimits | None = None
    errors: Array | None = None
    level_df: float | None = None

    @cached_property
    def _mean_design(self) -> Array:
        return self.doubt.features(self.coded)

    @cached_property
    def _dispersion_design(self) -> Array:
        return columns(self.dispersion_terms, self.coded)

    @cached_property
    def _average_dispersion_row(self) -> Array:
        return self._dispersion_design.sum(axis=0) / max(len(self.coded), 1)  # 0 for a model with no runs

    @cached_property
    def _drawing_roots(self) -> list[Array]:
        """That of γ, and then those of β's parts."""
        return list(map(symmetric_root, [self.dispersion.root, *(self.error_roots or [self.mean.root])]))

    def draw_many(self, rng: np.random.Generator, count: int) -> Parameters:
        """So many truths.

        Where β's covariance is given the variances, each of its parts is proportional to one of them. The
        runs' own errors are then scaled by exp(c/2), where c is how far the drawn γ moves log φ on average
        over the runs, and each random block's by its drawn SD. That gives β the tails of Student's t.
        """
        gamma_root, own_root, *batch_roots = self._drawing_roots
        for_gamma = gamma_root.shape[1]
        normals = rng.standard_normal((count, for_gamma + own_root.shape[1]))
        gamma_errors = normals[:, :for_gamma] @ gamma_root.T
        if self.level_df is not None:
            gamma_errors = _skewed(gamma_errors, gamma_root, self._average_dispersion_row, self.level_df)
        beta_errors = normals[:, for_gamma:] @ own_root.T
        if self.error_roots is not None:
            beta_errors *= np.exp(gamma_errors @ self._average_dispersion_row / 2)[:, None]
        variances = np.empty((count, len(self.batch_variances)))
        for block, variance in enumerate(self.batch_variances):
            variances[:, block] = variance.draw(rng, count)
        for block, root in enumerate(batch_roots):
            sds = np.sqrt(variances[:, [block]])
            beta_errors += sds * (rng.standard_normal((count, root.shape[1])) @ root.T)
        return Parameters(self.mean.mean + beta_errors, self.dispersion.mean + gamma_errors, variances)

    def draw_coefficients(self, rng: np.random.Generator) -> Parameters:
        """One truth."""
        return Parameters(*(rows[0] for rows in self.draw_many(rng, 1)))

    def unexpressed_covariance(self, first: Array, second: Array) -> Array:
        """The covariance of the unexpressed part between two sets of points, for a leftover of 1.

        With a basis, it is the kernel less what the bumps hold of it. Without one, nothing says how two
        recipes are related, so only the runs of one recipe share it.
        """
        basis = self.doubt.basis
        whitener = self.doubt.whitener
        if basis is None or whitener is None:
            slots = list(self.recipe_slots)
            return (cdist(first[:, slots], second[:, slots], "chebyshev") < _SAME_RECIPE).astype(float)
        kernel = replace(basis, centres=basis.metric(second))(first)
        return kernel - (basis(first) @ whitener.T) @ (basis(second) @ whitener.T).T

    def draw_unexpressed(self, rng: np.random.Generator, points: Array, count: int) -> Array:
        """Each factor's coefficient in the unexpressed part, as truths × points × factors."""
        sds = np.sqrt(self.doubt.leftover)
        if not sds.any():
            return np.zeros((count, len(points), len(sds)))
        _, firsts, recipe_of_point = np.unique(
            points[:, list(self.recipe_slots)], axis=0, return_index=True, return_inverse=True
        )
        eigenvalues, eigenvectors = np.linalg.eigh(
            self.unexpressed_covariance(points[firsts], points[firsts])
        )
        # The symmetric root, for the reason in `symmetric_root`.
        root = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T
        normals = rng.standard_normal((count, len(sds), len(firsts)))
        by_recipe = np.tensordot(normals, root, axes=(2, 1))
        return by_recipe.transpose(0, 2, 1)[:, recipe_of_point.ravel()] * sds

    def is_valid(self, eta: Array, mu: Array, phi: Array) -> Array:
        """Whether a response can be drawn."""
        is_countable = np.abs(mu) < (_LARGEST_POISSON_MEAN if self.family.name == "poisson" else np.inf)
        return self.family.valid(eta, mu) & (phi > 0) & (phi < np.inf) & is_countable

    def draw_responses(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        if self.errors is None:
            return self.family.draw(rng, mu, phi, trials)
        return mu + np.sqrt(phi) * rng.choice(self.errors, len(mu))

    def draw_experiment(self, rng: np.random.Generator) -> tuple[Parameters, Sample]:
        """A truth, and an experiment under it: in new batches, and censored at the real one's limits.

        The unexpressed part is left out, since it is what lies away from these runs.
        """
        for _ in range(_TRIES):
            truth = self.draw_coefficients(rng)
            with np.errstate(all="ignore"):
                eta = self._mean_design @ truth.beta
                if self.batches is not None:
                    eta = eta + self.batches.draw(rng, truth.batch_variances)
                phi = np.exp(self._dispersion_design @ truth.gamma)
                mu = self.family.link.inverse(eta)
            if self.is_valid(eta, mu, phi).all():
                results = self.draw_responses(rng, mu, phi, self.trials)
                return truth, as_recorded(results, self.family, self.trials, self.batches, self.limits)
        raise ConvergenceError("no truth with a valid mean at every run could be drawn")


def _skewed(errors: Array, root: Array, average_row: Array, df: float) -> Array:
    """Normal errors of γ, with their average over the runs moved to the same quantile of −log(χ²/ν).

    That is the exact posterior of a constant log φ on ν degrees of freedom. Its normal has the variance 2/ν.
    Where the level's variance is larger than that, as when several terms share the residuals, the shape is
    kept and stretched. A ν taken from that variance could be below 1, with a tail that the data rule out.
    """
    covariances = root @ (root.T @ average_row)
    variance = float(average_row @ covariances)
    if not variance:
        return errors
    levels = errors @ average_row
    shape = max(df / 2, 1 / variance)  # a prior that narrows the level also adds to its degrees of freedom
    chi_squares_per_df = special.gammaincinv(shape, special.ndtr(-levels / variance**0.5)) / shape
    skewed = -np.log(chi_squares_per_df) * np.sqrt(variance * shape)
    return errors + np.outer(skewed - levels, covariances / variance)


def symmetric_root(root: Array) -> Array:
    """The one root of root·rootᵀ that is the SDs times a positive semidefinite matrix.

    A root from eigenvectors has arbitrary signs, and in a symmetric design an arbitrary rotation. Rounding
    decides those, so with such a root one seed would give other draws on another processor.
    """
    sds = np.linalg.norm(root, axis=1, keepdims=True)
    if not sds.any():
        return root[:, :0]
    axes, sizes, _ = np.linalg.svd(root / np.where(sds > 0, sds, 1.0), full_matrices=False)
    return sds * ((axes * sizes) @ axes.T)


def as_recorded(
    results: Array, family: Family, trials: Array, batches: Batches | None, limits: DetectionLimits | None
) -> Sample:
    """Simulated results as a fit would get them."""
    labels = () if batches is None else batches.labels
    if limits is None:
        return Sample(results, family, trials, labels)
    return Sample(limits.recorded(results), family, trials, labels, limits.censoring(results))


def posterior_predictive(model: Model, name: str) -> PosteriorPredictive:
    """Where terms were selected, by any method, this is `auto`'s posterior over all the candidates.

    A truth of the selected terms alone would be simpler than the real one, and its intervals too narrow.

    Raises
    ------
    ConvergenceError
        If `auto` has no finite fit of the model's data.
    """
    fitted = model.fitted[name]
    if model.runs is None:
        no_runs = np.empty((0, len(model.layout.slots)))
        return _predictive(model.layout, fitted, *_about_estimates(fitted.dispersion), no_runs, np.empty(0))
    observed = model.runs.responses[name]
    coded = model.runs.coded[observed.runs]
    sample = sample_of(observed, fitted.family)
    structure = ModelStructure.of(model.study.changed({("selection", "method"): "auto"}), model.layout, name)
    with errors_at(model.study, f"response.{name}"):
        source = fitted
        if structure.selects and fitted.doubt is None and not fitted.exact:
            refitted = estimate(structure, coded, sample)
            # An exact fit has no posterior to lend.
            source = fitted if refitted.exact else refitted
        if source.dispersion_posterior is not None:
            terms, mean, root = source.dispersion_posterior
            dispersion = terms, Normal(mean, root)
        elif structure.dispersion.is_selected and not source.exact:
            dispersion = _shrunk_dispersion(structure.dispersion, sample, source, coded)
        else:
            dispersion = _about_estimates(source.dispersion)
        predictive = _predictive(model.layout, source, *dispersion, coded, observed.trials)
        if source.doubt is None and not source.exact:
            predictive = replace(
                predictive, error_roots=error_roots(sample, source, coded, predictive.mean.root)
            )
        return replace(
            predictive,
            batches=sample.groups,
            limits=DetectionLimits.of(sample.y, sample.censoring),
            errors=standardised_errors(sample, fitted, coded, observed.is_summarised),
        )


def with_skewed_level(model: Model, name: str, predictive: PosteriorPredictive) -> PosteriorPredictive:
    """The truths, with the skew that the fit's residual degrees of freedom give the level of log φ."""
    if model.runs is None:
        return predictive
    fitted = model.fitted[name]
    sample = sample_of(model.runs.responses[name], fitted.family)
    residual_df = float(residuals_of(sample, fitted, predictive.coded).run_df.sum())
    return replace(predictive, level_df=max(residual_df, 1.0))


def with_shrunk_dispersion(model: Model, name: str, predictive: PosteriorPredictive) -> PosteriorPredictive:
    """A listed dispersion's truths, with `auto`'s posterior in place of the normal about its estimates.

    That one allows for heavy tails, and is not misled where a recipe was chosen for its low estimate.
    """
    assert model.runs is not None
    fitted = model.fitted[name]
    observed = model.runs.responses[name]
    study = model.study.changed({("selection", "method"): "auto", ("response", name, "dispersion"): None})
    submodel = ModelStructure.of(study, model.layout, name).dispersion
    with errors_at(model.study, f"response.{name}"):
        terms, normal = _shrunk_dispersion(
            submodel, sample_of(observed, fitted.family), fitted, predictive.coded
        )
    return replace(predictive, dispersion_terms=terms, dispersion=normal)


def _predictive(
    layout: Layout,
    fitted: Fitted,
    dispersion_terms: tuple[Term, ...],
    dispersion: Normal,
    coded: Array,
    trials: Array,
) -> PosteriorPredictive:
    doubt = fitted.mean_doubt or _no_doubt(fitted.mean)
    mean = Normal(_on_features(fitted.mean, doubt), doubt.root)
    return PosteriorPredictive(
        family=fitted.family,
        doubt=doubt,
        dispersion_terms=dispersion_terms,
        mean=mean,
        dispersion=dispersion,
        batch_variances=tuple(fitted.batch_variances.values()),
        error_roots=[doubt.root] if fitted.doubt is None else None,
        recipe_slots=tuple(layout.of_kind("component", "process")),
        coded=coded,
        trials=trials,
    )


def _no_doubt(equation: Equation) -> Doubt:
    return Doubt(equation.terms, np.zeros((len(equation.terms), 0)))


def _on_features(equation: Equation, doubt: Doubt) -> Array:
    """The equation as a coefficient for each of the doubt's features."""
    of_terms = np.zeros(len(doubt.terms))
    of_terms[[doubt.terms.index(term) for term in equation.terms]] = equation.coefficients
    if doubt.basis is None:
        return of_terms
    weights = np.zeros((len(doubt.factors), len(doubt.basis)))
    if correction := equation.correction:
        weights[[doubt.factors.index(factor) for factor in correction.factors]] = correction.weights
    return np.concatenate([of_terms, weights.ravel()])


def _about_estimates(equation: Equation) -> tuple[tuple[Term, ...], Normal]:
    """The normal with the estimates' own covariance. Coefficients that were given do not vary."""
    if equation.covariance is None:
        doubt = _no_doubt(equation)
    else:
        doubt = Doubt.of_covariance(equation.terms, equation.covariance)
    return equation.terms, Normal(equation.coefficients, doubt.root)


def _shrunk_dispersion(
    submodel: Submodel, sample: Sample, fitted: Fitted, coded: Array
) -> tuple[tuple[Term, ...], Normal]:
    """The posterior over every candidate term, given a listed mean's residuals."""
    pool = submodel.pool(columns(submodel.terms, coded).T)
    residuals = residuals_of(sample, fitted, coded)
    informative = residuals.leverages < glm.FULL_LEVERAGE
    run_df = np.where(informative, residuals.run_df, 0.0)
    deviances = np.where(informative, residuals.deviances, 0.0)
    if not deviances.any():
        return _about_estimates(fitted.dispersion)
    ridge = RidgeModel.of(pool)
    shrunk = shrink(ridge, deviances, run_df, None)
    return submodel.terms, Normal(
        ridge.to_terms @ shrunk.coefficients, ridge.to_terms @ shrunk.coefficient_root
    )
