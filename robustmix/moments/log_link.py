"""E(Y) and Var[μ] under the log link, in a form that keeps its digits.

E[μ²] − E[μ]² loses every digit where the SD is small against the mean, and a solver can put no lower bound
on it. So the variance is built from parts that are each positive.

Normal random variables are integrated in closed form, and the others, u, by Gauss rules. Given u, let
L = log E exp(η) and Δ = log E exp(2η) − 2L over the normal ones. Each is a constant, L₀ or Δ₀, plus a part j
for each set of the u that shares no term with the rest. With each Lⱼ centred, and dⱼ = exp(Lⱼ) − 1,

    mⱼ = E exp(Lⱼ),   vⱼ = E[dⱼ² + exp(2Lⱼ)·(exp(Δⱼ) − 1)] − (mⱼ − 1)²

are part j's mean and variance. The one term that is taken away is of the fourth order in the noise. Then
μ is exp(L₀) times a product of independent factors, and for two such factors

    Var[XY] = Var[X]·(E[Y]² + Var[Y]) + E[X]²·Var[Y]
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import sympy as sp

from robustmix.moments.functions import Expr, expm1


class Part(NamedTuple):
    """Lⱼ and Δⱼ, and the bounded variables that are in them."""

    log_mean: Expr
    log_spread: Expr
    variables: Sequence[Expr] = ()


def mean_and_variance(
    constant: Part, parts: Sequence[Part], average: Callable[[Expr], Expr]
) -> tuple[Expr, Expr]:
    """E[μ] and Var[μ]. `average` gives an expression's expectation over the bounded variables."""
    log_level = constant.log_mean
    mean = sp.S.One
    variance = expm1(constant.log_spread)
    for part in parts:
        centre = _typical_value(part)
        log_level += centre
        centred = part.log_mean - centre
        part_mean = average(sp.exp(centred))
        about_one = average(expm1(centred) ** 2 + sp.exp(2 * centred) * expm1(part.log_spread))
        part_variance = about_one - (part_mean - 1) ** 2
        variance = variance * (part_mean**2 + part_variance) + mean**2 * part_variance
        mean *= part_mean
    return sp.exp(log_level) * mean, sp.exp(2 * log_level) * variance


def _typical_value(part: Part) -> Expr:
    """Lⱼ with each variable at its mean of 0, and each square at its mean of 1. Any value would be exact."""
    squares = {variable**2: sp.S.One for variable in part.variables}
    return part.log_mean.xreplace(squares).xreplace(dict.fromkeys(part.variables, sp.S.Zero))
