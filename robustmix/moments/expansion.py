"""The linear predictors, collected by powers of the random variables.

In production a predictor Σ βⱼ·termⱼ is a polynomial in the controlled variables x and the random ones u:

    Σₖ cₖ(x)·Pₖ(u)

Each Pₖ is a monomial, or an orthonormal polynomial under the identity link. Each cₖ is a "row": a polynomial
in x whose coefficients are linear in β and γ. That linear map is worked out here, once for all refits.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.formula import Role, Row
from robustmix.moments.polynomials import Monomial
from robustmix.moments.variation import Variation
from robustmix.study.terms import Term

# A monomial in the random variables, as a weighted sum of the Pₖ.
Rewrite: TypeAlias = Callable[[Monomial], Iterator[tuple[Monomial, float]]]

CONSTANT_OF_LOG_PHI = (0, 0)  # its row and monomial in a table of coefficients


class Predictor(NamedTuple):
    """One linear predictor to expand.

    Attributes
    ----------
    role
        That of its rows.
    terms
        Its terms.
    first_parameter
        Where its coefficients start in β followed by γ.
    rewrite
        What its monomials in the random variables become.
    random_blocks
        Whether a block's level is random, or else averaged over.
    """

    role: Role
    terms: Sequence[Term]
    first_parameter: int
    rewrite: Rewrite
    random_blocks: bool = False


@dataclass(frozen=True, eq=False)
class Expansion:
    """The sparse linear map from β and γ to a table of coefficients, rows × monomials.

    Entry i adds `factors[i]` times the parameter `parameters[i]` to the flattened table at `cells[i]`.
    """

    rows: tuple[Row, ...]
    monomials: tuple[Monomial, ...]
    cells: Array
    parameters: Array
    factors: Array

    def coefficients(self, beta: Array, gamma: Array) -> Array:
        contributions = self.factors * np.concatenate([beta, gamma])[self.parameters]
        table = np.bincount(self.cells, contributions, len(self.rows) * len(self.monomials))
        # With no entries at all, bincount gives integers.
        return table.astype(float).reshape(len(self.rows), len(self.monomials))


def expand(variation: Variation, predictors: Sequence[Predictor]) -> Expansion:
    """Rows and monomials are numbered as they are met, after those of CONSTANT_OF_LOG_PHI."""
    row_numbers: dict[Row, int] = {("xi", ()): 0}
    monomial_numbers: dict[Monomial, int] = {(): 0}
    rows = []
    columns = []
    parameters = []
    factors = []
    for predictor in predictors:
        # The formula needs every predictor's constant row, even where it is zero.
        row_numbers.setdefault((predictor.role, ()), len(row_numbers))
        for parameter, term in enumerate(predictor.terms, predictor.first_parameter):
            for controlled, random, factor in _summands(variation, predictor, term):
                rows.append(row_numbers.setdefault((predictor.role, random), len(row_numbers)))
                columns.append(monomial_numbers.setdefault(controlled, len(monomial_numbers)))
                parameters.append(parameter)
                factors.append(factor)
    return Expansion(
        rows=tuple(row_numbers),
        monomials=tuple(monomial_numbers),
        cells=np.array(rows, np.intp) * len(monomial_numbers) + np.array(columns, np.intp),
        parameters=np.array(parameters, np.intp),
        factors=np.array(factors),
    )


def first_order(monomial: Monomial) -> Iterator[tuple[Monomial, float]]:
    """The delta method's rewrite, which drops every square and product of random variables."""
    if len(monomial) <= 1:
        yield monomial, 1.0


def _summands(
    variation: Variation, predictor: Predictor, term: Term
) -> Iterator[tuple[Monomial, Monomial, float]]:
    """A term as a sum of (monomial in x, Pₖ, coefficient)."""
    for monomial, coefficient in variation.expand(term, random_blocks=predictor.random_blocks).items():
        controlled, random = variation.split(monomial)
        for rewritten, weight in predictor.rewrite(random):
            if weight:
                yield controlled, rewritten, coefficient * weight
