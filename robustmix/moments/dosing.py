"""Dosing error: the Taylor series of the weighed proportions, and the plan of how much of it to keep.

Weighing errors e turn the proportions x into (x + e)/(1 + S), with S = Σe. The treatment is this project's
own (docs/method.md).
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from math import comb, factorial, prod

from robustmix.moments.polynomials import Monomial, Polynomial, collect, multiply


@dataclass(frozen=True)
class DosingPlan:
    """What becomes of each product of dosing errors inside a link or an exponent.

    A product that the plan does not name is replaced by its expectation, which is enough for mild errors.

    Attributes
    ----------
    exact
        The monomials in the random variables that are kept as they are.
    matched
        The products of two errors that become a normal variable with the same mean and variance.
    nodes
        For each error that has a Gauss rule of its own, the number of nodes. The others stay normal.
    """

    exact: frozenset[Monomial] = frozenset()
    matched: frozenset[Monomial] = frozenset()
    nodes: Mapping[int, int] = field(default_factory=dict)


MILD = DosingPlan()


class DosingSeries:
    """Products of the weighed proportions, as Taylor series in the standardised errors.

    A series has every product of up to two errors, and the `higher` ones that are asked for. All series
    keep the same products, because a potent additive's terms are huge and nearly cancel.

    Parameters
    ----------
    errors
        The number of each dosed component's error, by the component's slot.
    sds
        Each error's SD as a proportion, by its number.
    higher
        Products of three or more errors.
    """

    def __init__(
        self, errors: Mapping[int, int], sds: Mapping[int, float], higher: Iterable[Monomial]
    ) -> None:
        self._errors = errors
        self._sds = sds
        products = [product for order in range(3) for product in combinations_with_replacement(sds, order)]
        self._products = [*products, *sorted(higher)]
        self._series: dict[Monomial, Polynomial] = {}
        self._multiples: dict[tuple[Monomial, int], Polynomial] = {}

    def __call__(self, slots: Monomial) -> Polynomial:
        """The product of the k proportions in these slots: Π(x + e)/(1 + S)ᵏ."""
        if slots not in self._series:
            summands = []
            for monomial, coefficient in multiply(*map(self._weighed, slots)).items():
                errors = tuple(number for number in monomial if number in self._sds)
                amounts = monomial[: len(monomial) - len(errors)]
                for product, factor in self._over_total(errors, len(slots)).items():
                    summands.append((amounts + product, coefficient * factor))
            self._series[slots] = collect(summands)
        return self._series[slots]

    def _weighed(self, slot: int) -> Polynomial:
        """x + e."""
        if slot not in self._errors:
            return {(slot,): 1.0}
        error = self._errors[slot]
        return {(slot,): 1.0, (error,): self._sds[error]}

    def _over_total(self, errors: Monomial, degree: int) -> Polynomial:
        """A product of standardised errors, divided by (1 + S)ᵏ with k = `degree`.

        By the binomial and multinomial theorems, with n = Σnᵢ,

            (1 + S)⁻ᵏ = Σ (−1)ⁿ·C(k + n − 1, n)·n!·Π(eᵢ^nᵢ/nᵢ!)
        """
        if not degree:
            return {errors: 1.0}
        if (errors, degree) not in self._multiples:
            given = Counter(errors)
            series = {}
            for product in self._products:
                powers = Counter(product)
                if not given <= powers:
                    continue
                order = len(product) - len(errors)
                binomial = (-1) ** order * comb(degree + order - 1, order)
                factors = (self._sds[error] ** n / factorial(n) for error, n in (powers - given).items())
                series[product] = binomial * factorial(order) * prod(factors)
            self._multiples[errors, degree] = series
        return self._multiples[errors, degree]
