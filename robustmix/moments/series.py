"""Polynomials in random variables with symbolic coefficients, and their expectation inside an exponential."""

from typing import TypeAlias

import sympy as sp

from robustmix.moments.functions import Expr, log1p
from robustmix.moments.polynomials import Monomial

# The coefficient of each monomial in the random variables. The monomial () holds the constant.
Series: TypeAlias = dict[Monomial, Expr]


def sum_of_squares(series: Series) -> Expr:
    """Σc² over all but the constant, which is the series' variance if its monomials are orthonormal."""
    return sp.Add(*(coefficient**2 for monomial, coefficient in series.items() if monomial))


def log_expected_exponential(quadratic: Series) -> tuple[Expr, list[Expr]]:
    """log E exp(quadratic), over independent standard normals, by completing one square at a time.

    For one variable u, with a coefficient c on u² and a slope s that may hold the other variables,

        log E exp(c·u² + s·u) = −log(1 − 2c)/2 + s²/(2·(1 − 2c))

    The right side is again quadratic in the others, so the step repeats. It is Gaussian elimination, with
    1 − 2c as the pivot.

    Returns
    -------
    The logarithm, and the pivots that must be positive for the expectation to be finite.
    """
    remaining = dict(quadratic)
    pivots = []
    for variable in sorted({variable for monomial in remaining for variable in monomial}):
        pivot = 1 - 2 * remaining.pop((variable, variable), sp.S.Zero)
        if pivot != 1:
            pivots.append(pivot)
            remaining[()] -= log1p(pivot - 1) / 2
        slope: Series = {}
        for monomial in list(remaining):
            if variable in monomial:
                others = tuple(other for other in monomial if other != variable)
                slope[others] = remaining.pop(monomial)
        for first, first_coefficient in slope.items():
            for second, second_coefficient in slope.items():
                monomial = tuple(sorted(first + second))
                gained = first_coefficient * second_coefficient / pivot / 2
                remaining[monomial] = remaining.get(monomial, 0) + gained
    return remaining[()], pivots
