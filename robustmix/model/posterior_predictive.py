"""The truths that an experiment leaves plausible, to simulate from."""

from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import ConvergenceError
from robustmix.jmmd import glm
from robustmix.jmmd.auto import NormalPosterior, auto_posteriors
from robustmix.jmmd.families import Family
from robustmix.jmmd.glm import Sample
from robustmix.model.equations import Equation, Fitted
from robustmix.model.model import Model
from robustmix.model.structure import ModelStructure
from robustmix.study.terms import Term, columns

_FEWEST_RESIDUALS = 25  # degrees of freedom, for the residuals to stand for the errors' shape
_TRIES = 30
_MOST_LEVERAGE = 0.9  # above it, a residual is too small a part of its error to stand for it
_LARGEST_POISSON_MEAN = 1e15  # a count must stay exact as a float, and numpy refuses far larger means


@dataclass(frozen=True)
class PosteriorPredictive:
    """A normal over each model's coefficients, with the design and the shape of the errors.

    `errors` has standardised residuals to draw from, or is None where responses are drawn from the family.
    """

    family: Family
    mean_terms: tuple[Term, ...]
    dispersion_terms: tuple[Term, ...]
    mean: NormalPosterior
    dispersion: NormalPosterior
    mean_design: Array
    dispersion_design: Array
    trials: Array
    errors: Array | None

    def draw_coefficients(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The mean's coefficients β and the dispersion's γ.

        The covariance of β is proportional to φ. So β's distance from its posterior mean is scaled by
        exp(c/2), where c is how far the drawn γ moves log φ, on average over the runs.
        """
        gamma = self.dispersion.draw(rng)
        beta = self.mean.draw(rng)
        log_phi_change = self.dispersion_design @ (gamma - self.dispersion.mean)
        average_change = log_phi_change.sum() / max(len(log_phi_change), 1)  # 0 for a model with no runs
        return self.mean.mean + (beta - self.mean.mean) * np.exp(average_change / 2), gamma

    def is_valid(self, eta: Array, mu: Array, phi: Array) -> Array:
        """Whether a response can be drawn."""
        is_countable = np.abs(mu) < (_LARGEST_POISSON_MEAN if self.family.name == "poisson" else np.inf)
        return self.family.valid(eta, mu) & (phi > 0) & (phi < np.inf) & is_countable

    def draw_responses(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        if self.errors is None:
            return self.family.draw(rng, mu, phi, trials)
        return mu + np.sqrt(phi) * rng.choice(self.errors, len(mu))

    def draw_experiment(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """A truth's two sets of coefficients, and the responses of an experiment under it."""
        for _ in range(_TRIES):
            beta, gamma = self.draw_coefficients(rng)
            with np.errstate(all="ignore"):
                eta = self.mean_design @ beta
                phi = np.exp(self.dispersion_design @ gamma)
                mu = self.family.link.inverse(eta)
            if self.is_valid(eta, mu, phi).all():
                return beta, gamma, self.draw_responses(rng, mu, phi, self.trials)
        raise ConvergenceError("no truth with a valid mean at every run could be drawn")


def posterior_predictive(model: Model, name: str) -> PosteriorPredictive:
    """Where terms were selected, by any method, this is `auto`'s posterior over all the candidates.

    A truth of the selected terms alone would be simpler than the real one, and its intervals too narrow.
    """
    fitted = model.fitted[name]
    structure = ModelStructure.of(model.study.changed({("selection", "method"): "auto"}), model.layout, name)
    mean_terms = fitted.mean.terms
    dispersion_terms = fitted.dispersion.terms
    mean = _about_estimates(fitted.mean)
    dispersion = _about_estimates(fitted.dispersion)
    coded = np.empty((0, len(model.layout.slots)))
    trials = np.empty(0)
    errors = None
    if model.runs is not None:
        observed = model.runs.responses[name]
        coded = model.runs.coded[observed.runs]
        trials = observed.trials
        sample = Sample(observed.values, structure.family, trials)
        posteriors = None
        if structure.selects and not fitted.exact:
            posteriors = auto_posteriors(sample, *structure.pools(coded))
        if posteriors and not structure.mean.known:
            mean = posteriors[0]
            mean_terms = tuple(structure.mean.terms[index] for index in mean.columns)
        if posteriors and not structure.dispersion.known:
            dispersion = posteriors[1]
            dispersion_terms = tuple(structure.dispersion.terms[index] for index in dispersion.columns)
        errors = _standardised_errors(sample, fitted, coded)
    return PosteriorPredictive(
        family=structure.family,
        mean_terms=mean_terms,
        dispersion_terms=dispersion_terms,
        mean=mean,
        dispersion=dispersion,
        mean_design=columns(mean_terms, coded),
        dispersion_design=columns(dispersion_terms, coded),
        trials=trials,
        errors=errors,
    )


def _about_estimates(equation: Equation) -> NormalPosterior:
    """The normal with the estimates' own covariance. Coefficients that were given do not vary."""
    every_column = tuple(range(len(equation.terms)))
    if equation.covariance is None:
        return NormalPosterior(every_column, equation.coefficients, np.zeros((len(every_column), 0)))
    # The root comes from the correlations' eigenvalues: Cholesky's would fail on a singular covariance.
    std_errors = np.sqrt(equation.covariance.diagonal())
    eigenvalues, eigenvectors = np.linalg.eigh(equation.covariance / np.outer(std_errors, std_errors))
    root = std_errors[:, None] * eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    return NormalPosterior(every_column, equation.coefficients, root)


def _standardised_errors(sample: Sample, fitted: Fitted, coded: Array) -> Array | None:
    """A normal response's residuals, if there are enough, so that heavy tails carry over.

    They are (y - μ)/√(φ(1 - h)), shifted and scaled to a mean of 0 and an SD of 1.
    """
    residual_df = len(coded) - len(fitted.mean.terms)
    if sample.family.name != "normal" or fitted.exact or residual_df < _FEWEST_RESIDUALS:
        return None
    phi = np.exp(fitted.dispersion(coded))
    fit = glm.mean_at(sample, fitted.mean.linear_predictor(coded).design, fitted.mean(coded), phi)
    usable = fit.leverages < _MOST_LEVERAGE
    errors = (sample.y - fit.mu)[usable] / np.sqrt((phi * (1 - fit.leverages))[usable])
    return np.sort(errors - errors.mean()) / errors.std()
