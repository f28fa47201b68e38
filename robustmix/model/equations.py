"""What a fit leaves behind for one response."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from robustmix.arrays import Array
from robustmix.jmmd.inference import Test, equality_test, wald_p_values
from robustmix.jmmd.joint import Part
from robustmix.study.layout import Layout
from robustmix.study.terms import Term, columns, scheffe


class Record(BaseModel):
    """A plain value that is stored in a model file as it is."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, extra="forbid", defer_build=True)


class StepRecord(Record):
    """A row of the table of steps. `terms` is the model that was tried."""

    iteration: int
    model: Literal["mean", "dispersion"]
    action: Literal["initial_test", "start", "add"]
    term: str | None
    terms: list[str]
    criterion: float | None
    r_squared: float | None
    deviance: float | None
    statistic: float | None
    p_value: float | None
    accepted: bool


class ShrinkageRecord(Record):
    """How far `auto` shrank. The dispersion's entries are None unless it chose that model.

    `shrinkage` is the share of the dispersion terms' degrees of freedom given up: 1 is a constant.
    """

    candidates: int
    mean_effective_df: float
    inclusion: dict[str, float]
    shrinkage: float | None
    dispersion_effective_df: float | None
    prior_sd: dict[str, float] | None
    probability_constant: float | None


class SelectionRecord(Record):
    """How the terms were chosen. `iteration` is the one whose mean model was accepted."""

    method: str
    mean_criterion: str | None
    dispersion_criterion: str | None
    iteration: int | None
    steps: list[StepRecord]
    shrinkage: ShrinkageRecord | None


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

    def part(self, coded: Array) -> Part:
        """The columns that were fitted, and the offset that was given."""
        if self.covariance is None:
            return Part(np.empty((len(coded), 0)), self(coded))
        return Part(columns(self.terms, coded), np.zeros(len(coded)))

    def linear_test(self, layout: Layout) -> Test | None:
        """One test that the linear blending coefficients are equal.

        Testing each against zero means nothing.
        """
        linear = scheffe(layout, "linear")
        if self.covariance is None or not set(linear) <= set(self.terms):
            return None
        at = [self.terms.index(term) for term in linear]
        try:
            return equality_test(self.coefficients[at], self.covariance[np.ix_(at, at)], self.df)
        except np.linalg.LinAlgError:
            return None

    def table(self, layout: Layout, *, tests: bool = True) -> dict[str, Any]:
        """The Wald table. Without `tests`, as for a fit with no residual, it has no t and p."""
        names = [term.spell(layout) for term in self.terms]
        table: dict[str, Any] = {"coefficients": dict(zip(names, self.coefficients.tolist(), strict=True))}
        table |= {"std_errors": {}, "t_values": {}, "p_values": {}, "df": self.df, "linear_test": None}
        if self.covariance is None:
            return table
        errors = np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        table["std_errors"] = dict(zip(names, errors.tolist(), strict=True))
        if tests and errors.all():
            ratios, test = self.coefficients / errors, self.linear_test(layout)
            table["t_values"] = dict(zip(names, ratios.tolist(), strict=True))
            table["p_values"] = dict(zip(names, wald_p_values(ratios, self.df).tolist(), strict=True))
            table["linear_test"] = test and dict(vars(test))
        return table


@dataclass(frozen=True)
class Fitted:
    """One response's two equations. `exact` means that the mean leaves no residual."""

    mean: Equation
    dispersion: Equation
    selection: SelectionRecord | None = None
    exact: bool = False
