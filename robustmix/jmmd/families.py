"""Families: a link, a variance function and a unit deviance."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.jmmd.links import Link, get_link

# Nelder and Pregibon's (1987) shift, which keeps log V(y) finite at a count of zero.
COUNT_SHIFT = 1 / 6


def parabola_arc(t: Array) -> Array:
    """The length of the curve y = t² from 0 to t."""
    return (np.arcsinh(2 * t) + 2 * t * np.sqrt(1 + 4 * t * t)) / 4


@dataclass(frozen=True)
class Family:
    """Var(Y) = φ·V(μ)/trials, with V(μ) = μ ** power unless a subclass says otherwise."""

    link: Link
    name: ClassVar[str]
    power: ClassVar[int]
    lowest: ClassVar[float] = 0.0
    highest: ClassVar[float] = np.inf

    @property
    def is_linear(self) -> bool:
        """Whether one weighted least squares is the whole fit."""
        return self.name == "normal" and self.link.name == "identity"

    def variance(self, mu: Array) -> Array:
        return mu**self.power

    def variance_growth(self, mu: Array) -> Array:
        """V'(μ)/V(μ)."""
        return self.power / mu

    def deviance(self, y: Array, mu: Array) -> Array:
        raise NotImplementedError

    def arc(self, t: Array, phi: Array) -> Array:
        """An antiderivative of √(1 + φ²V'(t)²), the distance in R̃²m."""
        raise NotImplementedError

    def observed_variance(self, y: Array, trials: Array) -> Array:
        """V(y) in the extended quasi-likelihood."""
        return self.variance(y)

    def unit(self, y: Array) -> float:
        """The scale that takes the units out of y."""
        return float(np.abs(y).mean()) or 1.0

    def valid(self, eta: Array, mu: Array) -> Array:
        inside = (mu > self.lowest) & (mu < self.highest)
        return inside & (eta > 0) if self.link.positive else inside

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        """Random responses with mean μ and variance φ·V(μ)/trials."""
        raise NotImplementedError


class Normal(Family):
    name, power, lowest = "normal", 0, -np.inf

    def variance_growth(self, mu: Array) -> Array:
        return np.zeros_like(mu)

    def deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2

    def arc(self, t: Array, phi: Array) -> Array:
        return t

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        return rng.normal(mu, np.sqrt(phi))


class Gamma(Family):
    name, power = "gamma", 2

    def deviance(self, y: Array, mu: Array) -> Array:
        ratio = y / mu
        return 2 * (ratio - 1 - np.log(ratio))

    def arc(self, t: Array, phi: Array) -> Array:
        return parabola_arc(phi * t) / phi

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        return np.maximum(rng.gamma(1 / phi, phi), np.finfo(float).eps) * mu


class InverseGaussian(Family):
    name, power = "inverse_gaussian", 3

    def deviance(self, y: Array, mu: Array) -> Array:
        return (y / mu - 1) ** 2 / y

    def arc(self, t: Array, phi: Array) -> Array:
        return t * special.hyp2f1(-0.5, 0.25, 1.25, -9 * phi**2 * t**4)

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        return rng.wald(mu, 1 / phi)


class Poisson(Family):
    name, power = "poisson", 1

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * special.kl_div(y, mu)

    def arc(self, t: Array, phi: Array) -> Array:
        return t * np.sqrt(1 + phi**2)

    def observed_variance(self, y: Array, trials: Array) -> Array:
        return y + COUNT_SHIFT

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        """Negative binomial where φ > 1, and φ times a Poisson count elsewhere."""
        extra = np.maximum(phi - 1, 1e-9)
        rate = np.where(phi > 1, rng.gamma(mu / extra, extra), mu / phi)
        return rng.poisson(rate) * np.minimum(phi, 1)


class Binomial(Family):
    """The response is a proportion. Its `power` of 2 says that φ has no units."""

    name, power, highest = "binomial", 2, 1.0

    def variance(self, mu: Array) -> Array:
        return mu * (1 - mu)

    def variance_growth(self, mu: Array) -> Array:
        return 1 / mu - 1 / (1 - mu)

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * (special.kl_div(y, mu) + special.kl_div(1 - y, 1 - mu))

    def arc(self, t: Array, phi: Array) -> Array:
        return parabola_arc(phi * (t - 0.5)) / phi

    def observed_variance(self, y: Array, trials: Array) -> Array:
        count = y * trials
        return (count + COUNT_SHIFT) * (trials - count + COUNT_SHIFT) / (trials * (trials + COUNT_SHIFT))

    def unit(self, y: Array) -> float:
        return 1.0

    def draw(self, rng: np.random.Generator, mu: Array, phi: Array, trials: Array) -> Array:
        """A binomial proportion of trials/φ trials, that number rounded up or down at random."""
        effective = np.maximum(trials / phi, 1)
        low = np.floor(effective)
        # These odds keep the expectation of 1/count, and so the variance, exact.
        count = (low + (rng.random(len(mu)) < (1 - low / effective) * (low + 1))).astype(np.int64)
        return rng.binomial(count, mu) / count


def get_family(name: str, link: str) -> Family:
    families = (Normal, Gamma, InverseGaussian, Poisson, Binomial)
    return next(family for family in families if family.name == name)(get_link(link))
