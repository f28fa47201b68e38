"""Families: a link, a variance function and a unit deviance.

The definitions are the usual ones of McCullagh and Nelder (1989). Every family has a dispersion φ, the
Poisson and the binomial included, as in the extended quasi-likelihood of Nelder and Pregibon (1987).
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.jmmd.links import Link, get_link

# Nelder and Pregibon's (1987) shift, which keeps log V(y) finite at a count of zero.
COUNT_SHIFT = 1 / 6


def parabola_arc_length(t: Array) -> Array:
    """The length of the curve y = t² from 0 to t: ∫√(1 + 4t²) dt = (asinh 2t + 2t·√(1 + 4t²))/4."""
    return (np.arcsinh(2 * t) + 2 * t * np.sqrt(1 + 4 * t * t)) / 4


@dataclass(frozen=True)
class Family:
    """Var(Y) = φ·V(μ)/trials, with V(μ) = μ ** power unless a subclass says otherwise.

    μ lies strictly between `min_mean` and `max_mean`. The deviance and φ have the response's units to the
    power 2 − `power`.
    """

    link: Link
    name: ClassVar[str]
    power: ClassVar[int]
    min_mean: ClassVar[float] = 0.0
    max_mean: ClassVar[float] = np.inf

    @property
    def is_linear(self) -> bool:
        """Whether one weighted least squares is the whole fit."""
        return self.name == "normal" and self.link.name == "identity"

    def variance(self, mu: Array) -> Array:
        """The variance function V(μ)."""
        return mu**self.power

    def log_variance_slope(self, mu: Array) -> Array:
        """d log V/dμ = V'(μ)/V(μ)."""
        return self.power / mu

    def deviance(self, y: Array, mu: Array) -> Array:
        """The unit deviance, 2∫(y − t)/V(t) dt from μ to y (the paper's equation 3.1)."""
        raise NotImplementedError

    def arc_length(self, t: Array, phi: Array) -> Array:
        """An antiderivative A(t) of √(1 + φ²V'(t)²).

        The distance from a to b in R̃²m (the paper's equation 3.5) is [A(b) − A(a)]².
        """
        raise NotImplementedError

    def observed_variance(self, y: Array, trials: Array) -> Array:
        """V(y) in the extended quasi-likelihood."""
        return self.variance(y)

    def response_scale(self, y: Array) -> float:
        """The scale that takes the units out of y."""
        scale = float(np.abs(y).mean())
        return scale or 1.0  # responses that are all zero have no scale

    def valid(self, eta: Array, mu: Array) -> Array:
        """Whether each mean is in the family's range, and its predictor in the link's domain."""
        in_range = (mu > self.min_mean) & (mu < self.max_mean)
        if self.link.needs_positive_eta:
            return in_range & (eta > 0)
        return in_range

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        """Random responses with mean μ and variance φ·V(μ)/trials."""
        raise NotImplementedError


class Normal(Family):
    name = "normal"
    power = 0
    min_mean = -np.inf

    def log_variance_slope(self, mu: Array) -> Array:
        return np.zeros_like(mu)

    def deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2

    def arc_length(self, t: Array, phi: Array) -> Array:
        return t

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        return rng.normal(mu, np.sqrt(phi))


class Gamma(Family):
    name = "gamma"
    power = 2

    def deviance(self, y: Array, mu: Array) -> Array:
        ratio = y / mu
        return 2 * (ratio - 1 - np.log(ratio))

    def arc_length(self, t: Array, phi: Array) -> Array:
        return parabola_arc_length(phi * t) / phi

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        ratio = rng.gamma(shape=1 / phi, scale=phi)
        # Under a large φ a draw can underflow to zero, where the deviance is infinite.
        return np.maximum(ratio, np.finfo(float).eps) * mu


class InverseGaussian(Family):
    name = "inverse_gaussian"
    power = 3

    def deviance(self, y: Array, mu: Array) -> Array:
        return (y / mu - 1) ** 2 / y

    def arc_length(self, t: Array, phi: Array) -> Array:
        # ∫√(1 + 9φ²t⁴) dt is an elliptic integral. This is its binomial series, integrated term by term.
        return t * special.hyp2f1(-0.5, 0.25, 1.25, -9 * phi**2 * t**4)

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        return rng.wald(mu, 1 / phi)


class Poisson(Family):
    name = "poisson"
    power = 1

    def deviance(self, y: Array, mu: Array) -> Array:
        # kl_div is y·log(y/μ) − y + μ, with the right limit at y = 0.
        return 2 * special.kl_div(y, mu)

    def arc_length(self, t: Array, phi: Array) -> Array:
        return t * np.sqrt(1 + phi**2)

    def observed_variance(self, y: Array, trials: Array) -> Array:
        return y + COUNT_SHIFT

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        """Negative binomial where φ > 1, and φ times a Poisson count elsewhere."""
        # The gamma is drawn for every run, so the floor keeps it defined even where it goes unused.
        overdispersion = np.maximum(phi - 1, 1e-9)
        random_rate = rng.gamma(shape=mu / overdispersion, scale=overdispersion)
        rate = np.where(phi > 1, random_rate, mu / phi)
        return rng.poisson(rate) * np.minimum(phi, 1)


class Binomial(Family):
    """The response is a proportion. Its `power` of 2 says that φ has no units."""

    name = "binomial"
    power = 2
    max_mean = 1.0

    def variance(self, mu: Array) -> Array:
        return mu * (1 - mu)

    def log_variance_slope(self, mu: Array) -> Array:
        return 1 / mu - 1 / (1 - mu)

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * (special.kl_div(y, mu) + special.kl_div(1 - y, 1 - mu))

    def arc_length(self, t: Array, phi: Array) -> Array:
        return parabola_arc_length(phi * (t - 0.5)) / phi

    def observed_variance(self, y: Array, trials: Array) -> Array:
        successes = y * trials
        failures = trials - successes
        return (successes + COUNT_SHIFT) * (failures + COUNT_SHIFT) / (trials * (trials + COUNT_SHIFT))

    def response_scale(self, y: Array) -> float:
        return 1.0

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        """A binomial proportion of trials/φ trials, that number rounded up or down at random."""
        effective_trials = np.maximum(trials / phi, 1)
        rounded_down = np.floor(effective_trials)
        # This probability keeps the expectation of 1/count, and so the variance, exact.
        probability_up = (1 - rounded_down / effective_trials) * (rounded_down + 1)
        rounds_up = rng.random(len(mu)) < probability_up
        count = np.where(rounds_up, rounded_down + 1, rounded_down).astype(np.int64)
        return rng.binomial(count, mu) / count


_FAMILIES = (Normal, Gamma, InverseGaussian, Poisson, Binomial)


def get_family(name: str, link: str) -> Family:
    family_class = next(family for family in _FAMILIES if family.name == name)
    return family_class(get_link(link))
