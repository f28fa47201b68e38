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
    """A link function, with the derivatives of its inverse that Newton's method needs.

    Attributes
    ----------
    name
        Its name, as `get_link` takes it.
    notation
        link(μ), as an equation shows it.
    link
        η as a function of μ.
    inverse_in
        μ as a function of η, written in the given special functions.
    inverse_derivative
        μ' = dμ/dη, as a function of η.
    relative_curvature
        μ''/μ' = d log|μ'|/dη, as a function of η.
    needs_positive_eta
        Whether the link is defined for η > 0 alone.
    unitless
        Whether η is a pure number. If not, it has the response's units to some power.
    """

    name: str
    notation: str
    link: Curve
    inverse_in: Callable[[SpecialFunctions, Any], Any]
    inverse_derivative: Curve
    relative_curvature: Curve
    needs_positive_eta: bool = False
    unitless: bool = True

    def inverse(self, eta: Array) -> Array:
        """μ at η."""
        return self.inverse_in(_ON_ARRAYS, eta)

    def __reduce__(self) -> tuple[Any, ...]:
        # Lambdas cannot be pickled, so a link travels to a worker by its name.
        return get_link, (self.name,)


def _power_link(name: str, notation: str, power: float) -> Link:
    """The link whose inverse is μ = η ** power."""
    return Link(
        name=name,
        notation=notation,
        link=lambda mu: mu ** (1 / power),
        inverse_in=lambda functions, eta: functions.power(eta, power),
        inverse_derivative=lambda eta: power * eta ** (power - 1),
        relative_curvature=lambda eta: (power - 1) / eta,
        needs_positive_eta=True,
        unitless=False,
    )


_LINKS = (
    Link(
        name="identity",
        notation="μ",
        # Unary plus copies an array, so that μ and η never share memory.
        link=np.positive,
        inverse_in=lambda _, eta: +eta,
        inverse_derivative=np.ones_like,
        relative_curvature=np.zeros_like,
        unitless=False,
    ),
    Link(
        name="log",
        notation="log μ",
        link=np.log,
        inverse_in=lambda functions, eta: functions.exp(eta),
        inverse_derivative=np.exp,
        relative_curvature=np.ones_like,
    ),
    _power_link("inverse", "1/μ", -1.0),
    _power_link("inverse_squared", "1/μ²", -0.5),
    _power_link("sqrt", "√μ", 2.0),
    Link(
        name="logit",
        notation="logit μ",
        link=special.logit,
        inverse_in=lambda functions, eta: functions.expit(eta),
        # μ(1 − μ), without the subtraction that loses its digits near μ = 1.
        inverse_derivative=lambda eta: special.expit(eta) * special.expit(-eta),
        relative_curvature=lambda eta: -np.tanh(eta / 2),
    ),
    Link(
        name="probit",
        notation="probit μ",
        link=special.ndtri,
        inverse_in=lambda functions, eta: functions.normal_cdf(eta),
        inverse_derivative=lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
        relative_curvature=np.negative,
    ),
    Link(
        name="cloglog",
        notation="log(−log(1 − μ))",
        link=lambda mu: np.log(-np.log1p(-mu)),
        inverse_in=lambda functions, eta: -functions.expm1(-functions.exp(eta)),
        inverse_derivative=lambda eta: np.exp(eta - np.exp(eta)),
        relative_curvature=lambda eta: -np.expm1(eta),
    ),
)


def get_link(name: str) -> Link:
    return next(link for link in _LINKS if link.name == name)
