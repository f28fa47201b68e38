"""The moments in sympy: the one place where E(Y) and Var(Y) are derived.

Both linear predictors are polynomials in the random variables. Their coefficients are themselves
polynomials in the blend, and stand here as one symbol each. So a formula does not depend on fitted values:
it is derived once, and serves every refit. It also hands the solver the variance as E[φV] plus a sum of
squares, which is the form that it proves quickly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Literal, TypeAlias

import sympy as sp

from robustmix.errors import InputError
from robustmix.jmmd.families import Family, get_family
from robustmix.jmmd.links import SpecialFunctions, get_link
from robustmix.moments.functions import Expr, Function
from robustmix.moments.polynomials import Monomial, product

# "eta" and "xi" rows are coefficients of monomials in the mean's and the dispersion's predictor. "mu" rows
# are coefficients of orthonormal polynomials in the mean itself, under the identity link.
Row: TypeAlias = tuple[Literal["mu", "eta", "xi"], Monomial]
Series: TypeAlias = dict[Monomial, Expr]

POOLED = -1  # the standard normal that stands for all the normals that enter linearly

# Written in exp and erfc alone, since those are what every solver's operations have.
_ON_EXPRESSIONS = SpecialFunctions(
    power=lambda base, exponent: base ** sp.Rational(exponent),
    exp=sp.exp,
    expm1=lambda x: sp.exp(x) - 1,
    expit=lambda x: 1 / (1 + sp.exp(-x)),
    normal_cdf=lambda x: sp.erfc(-math.sqrt(0.5) * x) / 2,
)
_WIDE = "The noise is normal, and so unbounded. Give it a bounded distribution, such as triangular"


def inverse_link(link: str, eta: Expr) -> Expr:
    """μ as an expression in η."""
    return get_link(link).inverse_in(_ON_EXPRESSIONS, eta)


@dataclass(frozen=True)
class Average:
    """`symbol` is the Gauss sum of `integrand` over these random variables."""

    symbol: Expr
    integrand: Expr
    over: tuple[int, ...]
    function: Function


@dataclass(frozen=True)
class Condition:
    """The moments exist where `margin` is positive at every value of these random variables."""

    why: str
    over: tuple[int, ...]
    function: Function


@dataclass(frozen=True)
class Formula:
    """E(Y), Var[μ] and E[φ·V(μ)], in the rows' symbols and the averages'."""

    symbols: tuple[Expr, ...]
    averages: tuple[Average, ...]
    conditions: tuple[Condition, ...]
    function: Function
    paired: bool  # the first two averages are of μ and μ², over the same nodes


def random_symbol(number: int) -> Expr:
    return sp.Symbol("w" if number == POOLED else f"u{number}")


@lru_cache(maxsize=256)
def derive(
    family: str, link: str, rows: tuple[Row, ...], randoms: tuple[tuple[int, str, int], ...], delta: bool
) -> Formula:
    """The formula for these rows. `randoms` has each random variable's number, kind and group."""
    work = _Derivation(
        get_family(family, link),
        link,
        tuple(sp.Symbol(f"c{index}") for index in range(len(rows))),
        {number: kind for number, kind, _ in randoms},
        {number: group for number, _, group in randoms},
    )
    mu, eta, xi = (
        {key: symbol for (role, key), symbol in zip(rows, work.symbols, strict=True) if role == wanted}
        for wanted in ("mu", "eta", "xi")
    )
    moments = work.delta(eta, xi) if delta else work.exact(mu, eta, xi)
    paired = link not in ("identity", "log") and not delta and len(eta) > 1
    arguments = (*work.symbols, *(average.symbol for average in work.averages))
    return Formula(
        work.symbols, tuple(work.averages), tuple(work.conditions), Function(arguments, moments), paired
    )


@dataclass
class _Derivation:
    family: Family
    link: str
    symbols: tuple[Expr, ...]
    kinds: dict[int, str]
    groups: dict[int, int]
    averages: list[Average] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)

    def delta(self, eta: Series, xi: Series) -> tuple[Expr, Expr, Expr]:
        """First order about the noise's mean."""
        mean = inverse_link(self.link, eta[()])
        self._require_range(eta[()])
        slope = sp.diff(mean, eta[()])
        if self.link == "probit":
            slope = 0.3989422804014327 * sp.exp(-(eta[()] ** 2) / 2)
        return mean, slope**2 * _squares(eta), sp.exp(xi[()]) * self.family.variance(mean)

    def exact(self, mu: Series, eta: Series, xi: Series) -> tuple[Expr, Expr, Expr]:
        inverse = partial(inverse_link, self.link)
        if self.link == "identity":
            mean, transmitted = mu[()], _squares(mu)
            self._require_range(mean)
        else:
            if self.link == "log":
                mean, second = (self.exponential({k: n * c for k, c in eta.items()}) for n in (1, 2))
            else:
                self._require_domain(eta)
                mean, second = self.smooth(inverse, eta, {}), self.smooth(lambda t: inverse(t) ** 2, eta, {})
            transmitted = second - mean**2 if len(eta) > 1 else sp.S.Zero
        if self.family.name == "normal" or self.link == "log":
            power = self.family.power
            residual = self.exponential(
                {k: xi.get(k, 0) + power * eta.get(k, 0) for k in (xi | eta if power else xi)}
            )
        else:
            self._without_normals(xi)
            residual = self.smooth(lambda t: self.family.variance(inverse(t)), eta, xi)
        return mean, transmitted, residual

    def exponential(self, exponent: Series) -> Expr:
        """E exp(exponent). Bounded variables that do not interact are summed apart."""
        outside, clusters = sp.S.Zero, list[tuple[set[int], Expr]]()
        for piece in sp.Add.make_args(self._without_normals(exponent)):
            groups = {self.groups[number] for number in self._over(piece)}
            if not groups:
                outside += piece
                continue
            for other, part in [cluster for cluster in clusters if cluster[0] & groups]:
                groups, piece = groups | other, piece + part
            clusters = [cluster for cluster in clusters if not cluster[0] & groups] + [(groups, piece)]
        parts = [part for _, part in clusters] or [sp.S.Zero]
        return sp.Mul(*(self._average(sp.exp(part)) for part in (outside + parts[0], *parts[1:])))

    def _without_normals(self, exponent: Series) -> Expr:
        """log E exp(exponent) over the normal variables alone, by completing one square at a time."""
        left = self._by_variables(
            exponent, {n for n, kind in self.kinds.items() if kind in ("normal", "dosing")}
        )
        if any(len(key) > 2 for key in left):
            raise InputError(
                f"its variance diverges: a cube of noise sits in an exponent. {_WIDE}, or drop the term."
            )
        for number in sorted({number for key in left for number in key}):
            pivot = 1 - 2 * left.pop((number, number), sp.S.Zero)
            if pivot != 1:
                self._require(
                    pivot,
                    "its moments diverge: a square or a product of noise grows too fast in an exponent."
                    f" {_WIDE}, or a smaller sd",
                )
                left[()] -= sp.log(pivot) / 2
            slope = {
                tuple(n for n in key if n != number): left.pop(key) for key in list(left) if number in key
            }
            for first, a in slope.items():
                for second, b in slope.items():
                    key = tuple(sorted(first + second))
                    left[key] = left.get(key, 0) + a * b / pivot / 2
        return left[()]

    def smooth(self, function: Callable[[Expr], Expr], eta: Series, xi: Series) -> Expr:
        """E[exp(ξ)·function(η)] by a Gauss rule. Normals that enter linearly share one dimension."""
        linear: set[int] = set()
        for number in sorted(n for n, kind in self.kinds.items() if kind in ("normal", "dosing")):
            if all(sum(n == number or n in linear for n in key) <= 1 for key in (*eta, *xi)):
                linear.add(number)
        a, b = self._by_variables(eta, linear), self._by_variables(xi, linear)
        slopes = [slope for key, slope in a.items() if key]
        # The small number keeps the root differentiable where every slope is zero.
        spread = sp.sqrt(_squares(a) + 1e-100) if len(slopes) > 1 else sum(slopes)
        shift = sum(slope * b.get(key, 0) for key, slope in a.items() if key)
        return self._average(
            sp.exp(b[()] + _squares(b) / 2) * function(a[()] + shift + spread * random_symbol(POOLED))
        )

    def _by_variables(self, series: Series, chosen: set[int]) -> Series:
        """The series in the chosen variables, with the others inside its coefficients."""
        symbols = {number: random_symbol(number) for number in self.kinds}
        result: Series = {(): sp.S.Zero}
        for key, coefficient in series.items():
            inner = tuple(n for n in key if n in chosen)
            result[inner] = result.get(inner, 0) + coefficient * product(
                tuple(n for n in key if n not in chosen), symbols
            )
        return result

    def _require_range(self, eta: Expr) -> None:
        if self.link in ("inverse", "inverse_squared", "sqrt") or (
            self.link == "identity" and self.family.name != "normal"
        ):
            self._require(
                eta,
                f"the {self.link} link gives a mean that is not a positive number. Use the log link, or"
                " narrow the bounds",
            )

    def _require_domain(self, eta: Series) -> None:
        if not self.link.startswith("inverse"):
            self._require_range(eta[()])
        elif any(self.kinds[number] == "normal" for key in eta for number in key):
            raise InputError(
                f"its mean diverges: noise can take the {self.link} link through zero. {_WIDE}, or use the"
                " log link."
            )
        else:
            dosing = {number for number, kind in self.kinds.items() if kind == "dosing"}
            why = (
                f"its mean diverges: the {self.link} link reaches zero. Use the log link, or narrow the"
                " bounds or the noise"
            )
            self._require(self._by_variables(eta, dosing)[()], why)

    def _require(self, margin: Expr, why: str) -> None:
        over = self._over(margin)
        self.conditions.append(Condition(why, over, self._function(margin, over)))

    def _average(self, integrand: Expr) -> Expr:
        over = self._over(integrand)
        if not over:
            return integrand
        symbol = sp.Symbol(f"m{len(self.averages)}")
        self.averages.append(Average(symbol, integrand, over, self._function(integrand, over)))
        return symbol

    def _function(self, expression: Expr, over: tuple[int, ...]) -> Function:
        return Function((*self.symbols, *map(random_symbol, over)), [expression])

    def _over(self, expression: Expr) -> tuple[int, ...]:
        free = expression.free_symbols
        return tuple(number for number in (POOLED, *self.kinds) if random_symbol(number) in free)


def _squares(series: Series) -> Expr:
    return sp.Add(*(coefficient**2 for key, coefficient in series.items() if key))
