"""Equations as HTML that wraps on a narrow page, in short symbols with a key."""

import sympy as sp
from markupsafe import Markup

from robustmix.formatting import exact, number
from robustmix.jmmd.links import get_link
from robustmix.model.equations import Equation
from robustmix.model.model import Model
from robustmix.moments.formula import POOLED, random_symbol
from robustmix.moments.functions import Expr
from robustmix.moments.polynomials import Polynomial, product
from robustmix.study.layout import Layout

_LETTERS = {"component": "x", "noise": "z", "process": "p", "block": "b"}
_EXPECTATION = sp.Function("E")


def symbols(layout: Layout) -> list[Expr]:
    """x1, x2 … for the components, z1 … for noise, p1 … for settings and b1 … for blocks."""
    return [
        sp.Symbol(f"{_LETTERS[slot.kind]}{layout.of_kind(slot.kind).index(i) + 1}")
        for i, slot in enumerate(layout.slots)
    ]


def key(layout: Layout) -> list[tuple[Markup, str]]:
    """What each symbol stands for."""
    meanings = []
    for slot in layout.slots:
        if slot.kind == "component":
            meanings.append(f"{slot.name}, as a proportion")
        elif slot.level:
            meanings.append(f"1 where {slot.name} is {slot.level}, else 0")
        else:
            meanings.append(
                f"{slot.name}, coded −1 at {exact(slot.natural(-1))} and 1 at {exact(slot.natural(1))}"
            )
    return [(html(symbol), meaning) for symbol, meaning in zip(symbols(layout), meanings, strict=True)]


def fitted_equations(model: Model, name: str) -> list[tuple[str, Markup]]:
    letters, fitted = symbols(model.layout), model.fitted[name]

    def written(equation: Equation) -> Markup:
        pieces = []
        for term, value in zip(equation.terms, equation.coefficients.tolist(), strict=True):
            factors = html(product(term.slots, letters)) if term.slots else Markup()
            if term.difference:
                factors += Markup("({} − {})").format(*(html(letters[i]) for i in term.difference))
            pieces.append((value < 0, _number(abs(value)) + Markup("&#8239;") + factors))
        return _joined(pieces)

    return [
        (get_link(model.study.response[name].link_name).notation, written(fitted.mean)),
        ("log φ", written(fitted.dispersion)),
    ]


def moment_equations(model: Model, name: str) -> tuple[list[tuple[str, Markup]], list[str]]:
    """E(Y) and Var(Y), with each Gauss sum shown as the expectation that it stands for, and notes
    on the symbols.
    """
    surface, letters = model.surface(name), symbols(model.layout)
    template, formula = surface.template, surface.template.formula

    def polynomial(row: Polynomial) -> Expr:
        return sp.Add(*(value * product(monomial, letters) for monomial, value in row.items()))

    rows = dict(zip(formula.symbols, map(polynomial, surface.rows.each()), strict=True))
    averages = {average.symbol: _EXPECTATION(average.integrand) for average in formula.averages}
    mean, transmitted, residual = (sp.Add(part).xreplace(averages) for part in formula.function.expressions)
    used = sorted({n for average in formula.averages for n in average.over})
    renamed = {random_symbol(n): sp.Symbol(f"u{index}") for index, n in enumerate(used, 1)}
    notes = [
        f"{renamed[random_symbol(n)]} is "
        + (
            "a standard normal, for the normal errors together"
            if n == POOLED
            else f"{template.variation.randoms[n].source}, standardised"
        )
        for n in used
    ]
    # Under the identity link each coefficient appears once, so it can stand in its place.
    inline = rows if template.orthonormal else {}
    with sp.evaluate(False):
        mean, transmitted, residual = (
            part.xreplace(inline | renamed) for part in (mean, transmitted, residual)
        )
    variance = _joined(
        [_signed(term) for part in (transmitted, residual) if part != 0 for term in _terms(part)]
    )
    equations = [("E(Y)", html(mean)), ("Var(Y)", variance)]
    return equations + [(html(symbol), html(row)) for symbol, row in rows.items() if not inline], notes


def html(expression: Expr) -> Markup:
    if expression.is_Symbol:
        letter = expression.name.rstrip("0123456789")
        return Markup("<i>{}</i><sub>{}</sub>").format(letter, expression.name[len(letter) :])
    if expression.is_number:
        return _number(float(expression))
    if expression.is_Add:
        return _joined([_signed(term) for term in _terms(expression)])
    if expression.is_Mul:
        return _joined([_signed(expression)])
    if expression.is_Pow:
        power = str(expression.exp).replace("-", "−")
        return _factor(expression.base, is_base=True) + Markup("<sup>{}</sup>").format(power)
    brackets = "[]" if expression.func == _EXPECTATION else "()"
    return Markup("{}{}{}{}").format(
        expression.func.__name__, brackets[0], html(expression.args[0]), brackets[1]
    )


def _terms(expression: Expr) -> list[Expr]:
    """A sum's terms, flattened, the simplest first."""
    if not expression.is_Add:
        return [expression]
    terms = [
        term
        for argument in expression.args
        for term in _terms(argument)
        if not (term.is_Number and abs(term) < 1e-99)
    ]
    return sorted(
        terms, key=lambda term: (sp.count_ops(term.as_coeff_Mul()[1]), str(term.as_coeff_Mul()[1]))
    ) or [sp.S.Zero]


def _signed(term: Expr) -> tuple[bool, Markup]:
    factors, coefficient = [], 1.0
    for factor in (inner for outer in sp.Mul.make_args(term) for inner in sp.Mul.make_args(outer)):
        if factor.is_number:
            coefficient *= float(factor)
        else:
            factors.append(factor)
    shown = [_number(abs(coefficient)) + Markup("&#8239;")] if abs(coefficient) != 1 or not factors else []
    return coefficient < 0, Markup().join(
        shown
        + [
            _factor(factor)
            for factor in sorted(factors, key=lambda f: (f.is_Add, not str(f).startswith("x"), str(f)))
        ]
    )


def _factor(expression: Expr, *, is_base: bool = False) -> Markup:
    needs_brackets = expression.is_Add or (
        is_base and (expression.is_Mul or expression.is_Pow or expression.is_negative)
    )
    return Markup("({})").format(html(expression)) if needs_brackets else html(expression)


def _joined(pieces: list[tuple[bool, Markup]]) -> Markup:
    """A line may break before a sign, and nowhere else."""
    signs = [
        ("−" if negative else "") if not index else (" −\u00a0" if negative else " +\u00a0")
        for index, (negative, _) in enumerate(pieces)
    ]
    return Markup().join(sign + piece for sign, (_, piece) in zip(signs, pieces, strict=True))


def _number(value: float) -> Markup:
    digits, _, power = (
        str(int(value)) if value == int(value) and abs(value) < 1e6 else number(value, 4)
    ).partition("e")
    return (
        Markup("{}×10<sup>{}</sup>").format(digits, int(power))
        if power
        else Markup.escape(digits.replace("-", "−"))
    )
