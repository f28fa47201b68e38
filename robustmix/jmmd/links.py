"""Link functions: the scale on which a model's terms add up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from robustmix.arrays import Array

Curve: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class Link:
    """η = link(μ). `slope` is dμ/dη and `bend` is d log|slope|/dη, both as functions of η.

    `positive` links are defined for η > 0 alone. η has the response's units, to some power, unless the
    link is `unitless`.
    """

    name: str
    link: Curve
    inverse: Curve
    slope: Curve
    bend: Curve
    positive: bool = False
    unitless: bool = True

    def __reduce__(self) -> tuple[Any, ...]:
        return get_link, (self.name,)


def _power(name: str, power: float) -> Link:
    """μ = η ** power."""
    return Link(
        name,
        lambda mu: mu ** (1 / power),
        lambda eta: eta**power,
        lambda eta: power * eta ** (power - 1),
        lambda eta: (power - 1) / eta,
        positive=True,
        unitless=False,
    )


_ALL = (
    Link("identity", np.positive, np.positive, np.ones_like, np.zeros_like, unitless=False),
    Link("log", np.log, np.exp, np.exp, np.ones_like),
    _power("inverse", -1.0),
    _power("inverse_squared", -0.5),
    _power("sqrt", 2.0),
    Link(
        "logit",
        special.logit,
        special.expit,
        lambda eta: special.expit(eta) * special.expit(-eta),
        lambda eta: -np.tanh(eta / 2),
    ),
    Link(
        "probit",
        special.ndtri,
        special.ndtr,
        lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
        np.negative,
    ),
    Link(
        "cloglog",
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: -np.expm1(-np.exp(eta)),
        lambda eta: np.exp(eta - np.exp(eta)),
        lambda eta: -np.expm1(eta),
    ),
)


def get_link(name: str) -> Link:
    return next(link for link in _ALL if link.name == name)
