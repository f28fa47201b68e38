"""The truths that an experiment leaves plausible, to simulate from."""

from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import ConvergenceError
from robustmix.jmmd import glm
from robustmix.jmmd.auto import NormalPosterior, auto_posteriors
from robustmix.jmmd.families import Family
from robustmix.jmmd.glm import Sample
from robustmix.model.equations import Equation
from robustmix.model.model import Model
from robustmix.model.structure import ModelStructure
from robustmix.model.submodel import Submodel
from robustmix.study.terms import Term, columns

_FEWEST_RESIDUALS = 25  # degrees of freedom, for the residuals to stand for the errors' shape
_TRIES = 30


@dataclass(frozen=True)
class PosteriorPredictive:
    """A normal over each model's coefficients, with the design and the shape of the errors."""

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
        """Both sets of coefficients. The larger the dispersion drawn, the less sure the mean is."""
        gamma, beta = self.dispersion.draw(rng), self.mean.draw(rng)
        rise = self.dispersion_design @ (gamma - self.dispersion.mean)
        return self.mean.mean + (beta - self.mean.mean) * np.exp(rise.sum() / max(len(rise), 1) / 2), gamma

    def is_valid(self, eta: Array, mu: Array, phi: Array) -> Array:
        """Whether a response can be drawn."""
        is_countable = np.abs(mu) < (1e15 if self.family.name == "poisson" else np.inf)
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
                eta, phi = self.mean_design @ beta, np.exp(self.dispersion_design @ gamma)
                mu = self.family.link.inverse(eta)
            if self.is_valid(eta, mu, phi).all():
                return beta, gamma, self.draw_responses(rng, mu, phi, self.trials)
        raise ConvergenceError("no truth with a valid mean at every run could be drawn")


def posterior_predictive(model: Model, name: str) -> PosteriorPredictive:
    """Where terms were selected, by any method, this is `auto`'s posterior over all the candidates.

    A world of the selected terms alone would be simpler than the real one, and its intervals too narrow.
    """
    fitted = model.fitted[name]
    structure = ModelStructure.of(model.study.changed({("selection", "method"): "auto"}), model.layout, name)
    parts = [(equation.terms, _about(equation)) for equation in (fitted.mean, fitted.dispersion)]
    if model.runs is None:
        none = [np.empty((0, len(terms))) for terms, _ in parts]
        return PosteriorPredictive(
            structure.family,
            parts[0][0],
            parts[1][0],
            parts[0][1],
            parts[1][1],
            none[0],
            none[1],
            np.empty(0),
            None,
        )
    observed = model.runs.responses[name]
    coded, sample = (
        model.runs.coded[observed.runs],
        Sample(observed.values, structure.family, observed.trials),
    )
    uncondensed = None
    if structure.selects and not fitted.exact:
        uncondensed = auto_posteriors(sample, *structure.pools(coded))
    if uncondensed is not None:
        posteriors = zip((structure.mean, structure.dispersion), uncondensed, parts, strict=True)
        parts = [
            given if submodel.known else (_terms(submodel, posterior), posterior)
            for submodel, posterior, given in posteriors
        ]
    (mean_terms, mean), (dispersion_terms, dispersion) = parts
    designs = columns(mean_terms, coded), columns(dispersion_terms, coded)
    errors = _errors(sample, model, name, coded)
    return PosteriorPredictive(
        structure.family, mean_terms, dispersion_terms, mean, dispersion, *designs, observed.trials, errors
    )


def _terms(submodel: Submodel, posterior: NormalPosterior) -> tuple[Term, ...]:
    return tuple(submodel.terms[index] for index in posterior.columns)


def _about(equation: Equation) -> NormalPosterior:
    size = len(equation.terms)
    if equation.covariance is None:
        return NormalPosterior(tuple(range(size)), equation.coefficients, np.zeros((size, 0)))
    scale = np.sqrt(equation.covariance.diagonal())
    values, vectors = np.linalg.eigh(equation.covariance / np.outer(scale, scale))
    return NormalPosterior(
        tuple(range(size)), equation.coefficients, scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    )


def _errors(sample: Sample, model: Model, name: str, coded: Array) -> Array | None:
    """The standardised residuals of a normal response, if there are enough, so that heavy tails
    carry over.
    """
    fitted = model.fitted[name]
    if (
        sample.family.name != "normal"
        or fitted.exact
        or len(coded) - len(fitted.mean.terms) < _FEWEST_RESIDUALS
    ):
        return None
    phi = np.exp(fitted.dispersion(coded))
    fit = glm.mean_at(sample, fitted.mean.part(coded).design, fitted.mean(coded), phi)
    usable = fit.leverages < 0.9
    errors = (sample.y - fit.mu)[usable] / np.sqrt((phi * (1 - fit.leverages))[usable])
    return np.sort(errors - errors.mean()) / errors.std()
