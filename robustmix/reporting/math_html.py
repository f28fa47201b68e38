"""Sympy expressions as HTML that wraps on a narrow page."""

from typing import NamedTuple

import sympy as sp
from markupsafe import Markup
from sympy.core.function import AppliedUndef

from robustmix.formatting import number
from robustmix.moments.functions import Expr

EXPECTATION = sp.Function("E")
COMPONENT_LETTER = "x"

_NARROW_SPACE = Markup("&#8239;")  # at which no line breaks
_NEGLIGIBLE = 1e-99  # hides the 1e-100 that keeps a root in moments/formula.py differentiable
_LARGEST_WHOLE = 1e6  # a whole number below this is written with no decimals


class SignedTerm(NamedTuple):
    """A term of a sum. Its sign is apart, as that is written differently at the start of the sum."""

    is_negative: bool
    magnitude: Markup


def expression_html(expression: Expr) -> Markup:
    if expression.is_Symbol:
        return _name_html(expression.name)
    if expression.is_number:
        return _number_html(float(expression))
    if expression.is_Add or expression.is_Mul:
        return sum_html(signed_terms(expression))
    if expression.is_Pow:
        exponent = str(expression.exp).replace("-", "−")
        return _base_html(expression.base) + Markup("<sup>{}</sup>").format(exponent)
    name = expression.func.__name__
    argument = expression_html(expression.args[0])
    if expression.func == EXPECTATION:
        return Markup("{}[{}]").format(name, argument)
    return Markup("{}({})").format(
        _name_html(name) if isinstance(expression, AppliedUndef) else name, argument
    )


def _name_html(name: str) -> Markup:
    letter = name.rstrip("0123456789")
    return Markup("<i>{}</i><sub>{}</sub>").format(letter, name[len(letter) :])


def sum_html(terms: list[SignedTerm]) -> Markup:
    """A line may break before a sign, and nowhere else."""
    html = Markup()
    for index, term in enumerate(terms):
        if index > 0:
            html += " −\u00a0" if term.is_negative else " +\u00a0"
        elif term.is_negative:
            html += "−"
        html += term.magnitude
    return html


def signed_terms(expression: Expr) -> list[SignedTerm]:
    """A sum's terms, the simplest first. Anything else is a sum of one term."""
    return [_signed(term) for term in _flat_terms(expression)]


def coefficient_html(value: float) -> Markup:
    """A number that factors may follow."""
    return _number_html(value) + _NARROW_SPACE


def _flat_terms(expression: Expr) -> list[Expr]:
    if not expression.is_Add:
        return [expression]
    terms = [term for argument in expression.args for term in _flat_terms(argument)]
    terms = [term for term in terms if not (term.is_Number and abs(term) < _NEGLIGIBLE)]
    return sorted(terms, key=_term_order) or [sp.S.Zero]


def _term_order(term: Expr) -> tuple[bool, int, str]:
    """The simplest first, and a named function after the polynomial."""
    _, without_coefficient = term.as_coeff_Mul()
    return (
        isinstance(without_coefficient, AppliedUndef),
        sp.count_ops(without_coefficient),
        str(without_coefficient),
    )


def _signed(term: Expr) -> SignedTerm:
    coefficient = 1.0
    factors = []
    # After a substitution that was not evaluated, a factor can itself be a product.
    for outer in sp.Mul.make_args(term):
        for factor in sp.Mul.make_args(outer):
            if factor.is_number:
                coefficient *= float(factor)
            else:
                factors.append(factor)
    magnitude = Markup().join(_factor_html(factor) for factor in sorted(factors, key=_factor_order))
    if abs(coefficient) != 1 or not factors:
        magnitude = coefficient_html(abs(coefficient)) + magnitude
    return SignedTerm(coefficient < 0, magnitude)


def _factor_order(factor: Expr) -> tuple[bool, bool, str]:
    """The components come first and bracketed sums last."""
    text = str(factor)
    return factor.is_Add, not text.startswith(COMPONENT_LETTER), text


def _factor_html(factor: Expr) -> Markup:
    return _bracketed(factor) if factor.is_Add else expression_html(factor)


def _base_html(base: Expr) -> Markup:
    """The base of a power."""
    needs_brackets = base.is_Add or base.is_Mul or base.is_Pow or base.is_negative
    return _bracketed(base) if needs_brackets else expression_html(base)


def _bracketed(expression: Expr) -> Markup:
    return Markup("({})").format(expression_html(expression))


def _number_html(value: float) -> Markup:
    is_whole = value == int(value) and abs(value) < _LARGEST_WHOLE
    text = str(int(value)) if is_whole else number(value, 4)
    mantissa, _, exponent = text.partition("e")
    if exponent:
        return Markup("{}×10<sup>{}</sup>").format(mantissa, int(exponent))
    return Markup.escape(text.replace("-", "−"))
