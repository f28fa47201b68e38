"""What a fit leaves behind for one response."""

from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd.inference import equality_test, wald_p_values
from robustmix.jmmd.joint import LinearPredictor
from robustmix.results.fits import CoefficientTable, CoefficientTables, HypothesisTest, TermSelection
from robustmix.study.layout import Layout
from robustmix.study.terms import Term, columns, scheffe


@dataclass(frozen=True, eq=False)
class Equation:
    """A linear predictor. Coefficients that were given, not fitted, have no covariance.

    `df` is the degrees of freedom of its t tests, or None where the reference is the normal.
    """

    terms: tuple[Term, ...]
    coefficients: Array
    covariance: Array | None = None
    df: int | None = None

    def __post_init__(self) -> None:
        for values in (self.coefficients, self.covariance):
            if values is not None:
                values.flags.writeable = False

    def __call__(self, coded: Array) -> Array:
        return columns(self.terms, coded) @ self.coefficients

    def linear_predictor(self, coded: Array) -> LinearPredictor:
        """The columns that were fitted, and the offset that was given."""
        if self.covariance is None:
            return LinearPredictor(np.empty((len(coded), 0)), self(coded))
        return LinearPredictor(columns(self.terms, coded), np.zeros(len(coded)))

    def linear_test(self, layout: Layout) -> HypothesisTest | None:
        """One test that the linear blending coefficients are equal.

        Testing each against zero means nothing.
        """
        linear = scheffe(layout, "linear")
        if self.covariance is None or not set(linear) <= set(self.terms):
            return None
        at = [self.terms.index(term) for term in linear]
        try:
            return equality_test(self.coefficients[at], self.covariance[np.ix_(at, at)], self.df)
        except np.linalg.LinAlgError:  # a fit with no residual has a singular covariance
            return None

    def by_term(self, layout: Layout, values: Array) -> dict[str, float]:
        """One value for each term, under the term's name."""
        return {term.spell(layout): value for term, value in zip(self.terms, values.tolist(), strict=True)}

    def table(self, layout: Layout, *, tests: bool = True) -> CoefficientTable:
        """The Wald table. Without `tests`, as for a fit with no residual, it has no t and p."""
        table = CoefficientTable(
            coefficients=self.by_term(layout, self.coefficients),
            std_errors={},
            t_values={},
            p_values={},
            df=self.df,
            linear_test=None,
        )
        if self.covariance is None:
            return table
        std_errors = np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        table = table.replace(std_errors=self.by_term(layout, std_errors))
        if not (tests and std_errors.all()):
            return table
        t_values = self.coefficients / std_errors
        return table.replace(
            t_values=self.by_term(layout, t_values),
            p_values=self.by_term(layout, wald_p_values(t_values, self.df)),
            linear_test=self.linear_test(layout),
        )


@dataclass(frozen=True)
class Fitted:
    """One response's two equations. `exact` means that the mean leaves no residual."""

    mean: Equation
    dispersion: Equation
    selection: TermSelection | None = None
    exact: bool = False

    def tables(self, layout: Layout) -> CoefficientTables:
        return CoefficientTables(
            mean=self.mean.table(layout, tests=not self.exact),
            dispersion=self.dispersion.table(layout, tests=not self.exact),
        )
