"""The values that a constraint's parts can have: sums of the amounts, products of those, and ratios.

A product keeps its factors. Multiplied out, protein × fat would have a term for each pair of components, and
the prover a variable for each.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

MOST_FACTORS = 4
MOST_PRODUCTS = 100


@dataclass(frozen=True)
class Affine:
    """weights · amounts + constant."""

    weights: tuple[float, ...]
    constant: float = 0.0

    @property
    def is_constant(self) -> bool:
        return not any(self.weights)

    def __add__(self, other: "Affine") -> "Affine":
        weights = tuple(a + b for a, b in zip(self.weights, other.weights, strict=True))
        return Affine(weights, self.constant + other.constant)

    def __mul__(self, factor: float) -> "Affine":
        return Affine(tuple(weight * factor for weight in self.weights), self.constant * factor)

    def __truediv__(self, divisor: float) -> "Affine":
        return Affine(tuple(weight / divisor for weight in self.weights), self.constant / divisor)

    def at(self, amounts: Iterable[Any]) -> Any:
        """The value, for an amount of each component in any kind of number."""
        terms = (amount * weight for amount, weight in zip(amounts, self.weights, strict=True) if weight)
        return sum(terms, self.constant)


@dataclass(frozen=True)
class Form:
    """A polynomial in the amounts: its `linear` part, plus `products` of two or more sums."""

    linear: Affine
    products: tuple[tuple[Affine, ...], ...] = ()

    @property
    def is_constant(self) -> bool:
        return self.linear.is_constant and not self.products

    @property
    def terms(self) -> list[tuple[Affine, ...]]:
        """Each term as its factors. A linear part of zero is left out."""
        has_linear_part = self.linear.constant or not self.linear.is_constant
        return [(self.linear,), *self.products] if has_linear_part else list(self.products)

    def __add__(self, other: "Form") -> "Form":
        products = self.products + other.products
        if len(products) > MOST_PRODUCTS:
            raise ValueError(f"multiplied out, it has over {MOST_PRODUCTS} products. Write it more simply")
        return Form(self.linear + other.linear, products)

    def __mul__(self, other: "Form") -> "Form":
        if other.is_constant:
            return self.scaled(other.linear.constant)
        if self.is_constant:
            return other.scaled(self.linear.constant)
        total = self.scaled(0.0)
        zero = total.linear
        for own in self.terms:
            for others in other.terms:
                factors = [factor for factor in own + others if not factor.is_constant]
                if len(factors) > MOST_FACTORS:
                    raise ValueError(
                        f"multiplied out, it has a product of over {MOST_FACTORS} sums. Write it more simply"
                    )
                multiple = math.prod(factor.constant for factor in own + others if factor.is_constant)
                if not factors:
                    term = Form(Affine(zero.weights, 1.0))
                else:
                    term = Form(factors[0]) if len(factors) == 1 else Form(zero, (tuple(factors),))
                total = total + term.scaled(multiple)
        return total

    def scaled(self, multiple: float) -> "Form":
        products = tuple((first * multiple, *rest) for first, *rest in self.products) if multiple else ()
        return Form(self.linear * multiple, products)

    def mapped(self, change: Callable[[Affine], Affine]) -> "Form":
        """The form with each of its sums changed."""
        return Form(change(self.linear), tuple(tuple(map(change, factors)) for factors in self.products))

    def value(self, of_sum: Callable[[Affine], Any]) -> Any:
        """The value in any kind of number, given that of each sum."""
        return sum((math.prod(map(of_sum, factors)) for factors in self.products), of_sum(self.linear))

    def at(self, amounts: Collection[Any]) -> Any:
        return self.value(lambda each: each.at(amounts))


@dataclass(frozen=True)
class Ratio:
    """`numerator` over the product of the `denominators`, none of which is constant."""

    numerator: Form
    denominators: tuple[Form, ...] = ()

    @classmethod
    def of(cls, value: Affine) -> Self:
        return cls(Form(value))

    @property
    def is_constant(self) -> bool:
        return self.numerator.is_constant and not self.denominators

    def __add__(self, other: "Ratio") -> "Ratio":
        """The sum over the least common denominator, so that a/c + b/c is a ratio of sums."""
        own_only = _without(self.denominators, other.denominators)
        others_only = _without(other.denominators, self.denominators)
        numerator = product(self.numerator, others_only) + product(other.numerator, own_only)
        return Ratio(numerator, self.denominators + others_only)

    def __neg__(self) -> "Ratio":
        return Ratio(self.numerator.scaled(-1.0), self.denominators)

    def __mul__(self, other: "Ratio") -> "Ratio":
        if len(self.denominators + other.denominators) > MOST_FACTORS:
            raise ValueError(f"it divides by over {MOST_FACTORS} sums at once. Write it more simply")
        return Ratio(self.numerator * other.numerator, self.denominators + other.denominators)

    def __truediv__(self, other: "Ratio") -> "Ratio":
        multiple, factors = _factorised(other.numerator)
        if not multiple:
            raise ValueError("it divides by zero")
        # A denominator that both have cancels, as in (a/c)/(b/c).
        numerator = product(self.numerator, _without(other.denominators, self.denominators))
        numerator = Form(numerator.linear / multiple, numerator.scaled(1 / multiple).products)
        one = Form(Affine(numerator.scaled(0.0).linear.weights, 1.0))
        return Ratio(numerator, _without(self.denominators, other.denominators)) * Ratio(one, factors)


def product(first: Form, others: Sequence[Form]) -> Form:
    for other in others:
        first = first * other
    return first


def _without(forms: Sequence[Form], taken: Sequence[Form]) -> tuple[Form, ...]:
    """The forms, less one copy of each that is `taken`."""
    left = list(forms)
    for form in taken:
        if form in left:
            left.remove(form)
    return tuple(left)


def _factorised(form: Form) -> tuple[float, tuple[Form, ...]]:
    """A number and the factors that it multiplies. Sums that are multiples of one another come out equal."""
    if form.is_constant:
        return form.linear.constant, ()
    if len(form.terms) > 1:
        return 1.0, (form,)
    (factors,) = form.terms
    largest = [max(factor.weights, key=abs) for factor in factors]
    normalised = tuple(Form(factor / weight) for factor, weight in zip(factors, largest, strict=True))
    return math.prod(largest), normalised
