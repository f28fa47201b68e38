"""A model's equations as HTML, in short symbols with a key."""

from typing import NamedTuple

import numpy as np
import sympy as sp
from markupsafe import Markup

from robustmix.formatting import exact
from robustmix.jmmd.links import get_link
from robustmix.model.equations import Equation
from robustmix.model.model import Model
from robustmix.moments.formula import POOLED, random_symbol
from robustmix.moments.functions import Expr, written_out
from robustmix.moments.polynomials import Polynomial, monomial_value
from robustmix.reporting.math_html import (
    COMPONENT_LETTER,
    EXPECTATION,
    SignedTerm,
    coefficient_html,
    expression_html,
    signed_terms,
    sum_html,
)
from robustmix.study.layout import Layout, Slot

_LETTERS = {"component": COMPONENT_LETTER, "noise": "z", "process": "p", "block": "b"}
_MOST_COEFFICIENTS = 2000  # some twenty pages of formula


class TypesetEquation(NamedTuple):
    left: str
    right: Markup


class MomentEquations(NamedTuple):
    equations: list[TypesetEquation]
    notes: list[str]  # on what each random variable in an expectation is


def symbol_key(layout: Layout) -> list[tuple[Markup, str]]:
    """Each symbol, and what it stands for."""
    return [
        (expression_html(symbol), _meaning(slot))
        for symbol, slot in zip(_symbols(layout), layout.slots, strict=True)
    ]


def _symbols(layout: Layout) -> list[Expr]:
    """x1, x2 … for the components, z1 … for noise, p1 … for settings and b1 … for blocks."""
    symbols = []
    for index, slot in enumerate(layout.slots):
        subscript = layout.of_kind(slot.kind).index(index) + 1
        symbols.append(sp.Symbol(f"{_LETTERS[slot.kind]}{subscript}"))
    return symbols


def _meaning(slot: Slot) -> str:
    if slot.kind == "component":
        return f"{slot.name}, as a proportion"
    if slot.level:
        return f"1 where {slot.name} is {slot.level}, else 0"
    return f"{slot.name}, coded −1 at {exact(slot.natural(-1))} and 1 at {exact(slot.natural(1))}"


def fitted_equations(model: Model, response: str) -> list[TypesetEquation]:
    """The linear predictors of the mean and the dispersion."""
    symbols = _symbols(model.layout)
    fitted = model.fitted[response]
    link = get_link(model.study.response[response].link_name)
    return [
        TypesetEquation(link.notation, _linear_predictor(fitted.mean, symbols)),
        TypesetEquation("log φ", _linear_predictor(fitted.dispersion, symbols)),
    ]


def _linear_predictor(equation: Equation, symbols: list[Expr]) -> Markup:
    terms = []
    for term, coefficient in zip(equation.terms, equation.coefficients.tolist(), strict=True):
        magnitude = coefficient_html(abs(coefficient))
        if term.slots:
            magnitude += expression_html(monomial_value(term.slots, symbols))
        if term.difference:
            first, second = (expression_html(symbols[index]) for index in term.difference)
            magnitude += Markup("({} − {})").format(first, second)
        terms.append(SignedTerm(coefficient < 0, magnitude))
    return sum_html(terms)


def moment_equations(model: Model, response: str) -> MomentEquations | None:
    """E(Y), and Var(Y) = Var[μ] + E[φ·V(μ)], with each Gauss sum shown as the expectation it stands for.

    None if they are too long to read, as they are with a dosing error in each of many components.
    """
    surface = model.surface(response)
    if np.count_nonzero(surface.rows.coefficients) > _MOST_COEFFICIENTS:
        return None
    template = surface.template
    formula = template.formula
    symbols = _symbols(model.layout)
    polynomials = [_polynomial(row, symbols) for row in surface.rows.as_dicts()]
    coefficients = dict(zip(formula.symbols, polynomials, strict=True))

    # The random variables that remain in an expectation are numbered afresh, as u1, u2 …
    substitutions = {}
    notes = []
    averaged_over = sorted({variable for average in formula.averages for variable in average.over})
    for subscript, variable in enumerate(averaged_over, 1):
        symbol = sp.Symbol(f"u{subscript}")
        substitutions[random_symbol(variable)] = symbol
        if variable == POOLED:
            notes.append(f"{symbol} is a standard normal, for the normal errors together")
        else:
            notes.append(f"{symbol} is {template.variation.randoms[variable].source}, standardised")

    if template.orthonormal:
        # Under the identity link each coefficient appears once, so it can stand in its place.
        substitutions |= coefficients
        definitions = []
    else:
        definitions = [
            TypesetEquation(expression_html(symbol), expression_html(polynomial))
            for symbol, polynomial in coefficients.items()
        ]

    expectations = {
        average.symbol: EXPECTATION(written_out(average.integrand)) for average in formula.averages
    }
    moments = [written_out(sp.Add(moment)).xreplace(expectations) for moment in formula.function.expressions]
    with sp.evaluate(False):  # so that the formula keeps the form in which it was derived
        mean, transmitted, residual = (moment.xreplace(substitutions) for moment in moments)
    variance_terms = []
    for part in (transmitted, residual):
        if part != 0:
            variance_terms += signed_terms(part)
    equations = [
        TypesetEquation("E(Y)", expression_html(mean)),
        TypesetEquation("Var(Y)", sum_html(variance_terms)),
        *definitions,
    ]
    return MomentEquations(equations, notes)


def _polynomial(polynomial: Polynomial, symbols: list[Expr]) -> Expr:
    return sp.Add(
        *(coefficient * monomial_value(monomial, symbols) for monomial, coefficient in polynomial.items())
    )
