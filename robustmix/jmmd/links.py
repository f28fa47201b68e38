"""Link functions: the scale on which a model's terms add up."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from robustmix.arrays import Array

Curve: TypeAlias = Callable[[Array], Array]


class SpecialFunctions(NamedTuple):
    """What an inverse link is written in, so that one definition serves arrays and symbolic expressions."""

    power: Callable[[Any, float], Any]
    exp: Callable[[Any], Any]
    expm1: Callable[[Any], Any]
    expit: Callable[[Any], Any]
    normal_cdf: Callable[[Any], Any]


_ON_ARRAYS = SpecialFunctions(operator.pow, np.exp, np.expm1, special.expit, special.ndtr)


@dataclass(frozen=True)
class Link:
    """η = link(μ). `slope` is dμ/dη and `bend` is d log|slope|/dη, both as functions of η.

    `positive` links are defined for η > 0 alone. η has the response's units, to some power, unless the
    link is `unitless`.
    """

    name: str
    notation: str  # link(μ), as an equation shows it
    link: Curve
    inverse_in: Callable[[SpecialFunctions, Any], Any]
    slope: Curve
    bend: Curve
    positive: bool = False
    unitless: bool = True

    def inverse(self, eta: Array) -> Array:
        """μ at η."""
        return self.inverse_in(_ON_ARRAYS, eta)

    def __reduce__(self) -> tuple[Any, ...]:
        return get_link, (self.name,)


def _power(name: str, notation: str, power: float) -> Link:
    """μ = η ** power."""
    return Link(
        name,
        notation,
        lambda mu: mu ** (1 / power),
        lambda functions, eta: functions.power(eta, power),
        lambda eta: power * eta ** (power - 1),
        lambda eta: (power - 1) / eta,
        positive=True,
        unitless=False,
    )


_ALL = (
    Link("identity", "μ", np.positive, lambda _, eta: +eta, np.ones_like, np.zeros_like, unitless=False),
    Link("log", "log μ", np.log, lambda functions, eta: functions.exp(eta), np.exp, np.ones_like),
    _power("inverse", "1/μ", -1.0),
    _power("inverse_squared", "1/μ²", -0.5),
    _power("sqrt", "√μ", 2.0),
    Link(
        "logit",
        "logit μ",
        special.logit,
        lambda functions, eta: functions.expit(eta),
        lambda eta: special.expit(eta) * special.expit(-eta),
        lambda eta: -np.tanh(eta / 2),
    ),
    Link(
        "probit",
        "probit μ",
        special.ndtri,
        lambda functions, eta: functions.normal_cdf(eta),
        lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
        np.negative,
    ),
    Link(
        "cloglog",
        "log(−log(1 − μ))",
        lambda mu: np.log(-np.log1p(-mu)),
        lambda functions, eta: -functions.expm1(-functions.exp(eta)),
        lambda eta: np.exp(eta - np.exp(eta)),
        lambda eta: -np.expm1(eta),
    ),
)


def get_link(name: str) -> Link:
    return next(link for link in _ALL if link.name == name)
