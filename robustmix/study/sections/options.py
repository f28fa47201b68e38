"""`[table]`, `[selection]`, `[fit]` and `[optimize]`: how to read, to fit and to choose."""

from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    field_validator,
)

from robustmix.study.sections.base import (
    Level,
    Number,
    Section,
)
from robustmix.tables.options import ReadOptions
from robustmix.values import is_number


class TableFormat(Section):
    """What a data file leaves in doubt."""

    sheet: Level = None  # its name, or its number from 1
    header_row: Annotated[int, Field(ge=1)] | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    transposed: bool | None = None  # true if each run is a column
    hidden: Literal["use", "skip"] | None = (
        None  # for a workbook's hidden runs; by default used, with a warning
    )
    last_row: Annotated[int, Field(ge=1)] | None = None

    def for_data(self) -> ReadOptions:
        """How to read the study's own data."""
        return ReadOptions(**dict(self))

    def for_other_files(self) -> ReadOptions:
        """What also holds for the user's other tables, such as points to predict at."""
        return ReadOptions(decimal=self.decimal, encoding=self.encoding)


class Selection(Section):
    """How the terms are chosen for a model that the study leaves out. docs/method.md has the methods."""

    method: Literal["auto", "stepwise", "published"] = "auto"
    # The candidates are the terms of these two models, crossed, unless `candidates` lists them.
    mixture: Literal["linear", "quadratic", "special_cubic", "cubic"] = "cubic"
    process: Literal["linear", "interaction", "quadratic"] = "quadratic"
    candidates: list[str] | None = None
    # The method "auto" does not use the next four.
    mean_criterion: Literal["r2", "r2_sqrt_n", "r2_log_n", "eaic"] = "r2_sqrt_n"
    dispersion_criterion: Literal["r2", "r2_sqrt_n", "r2_log_n", "aicc"] = "r2"
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.1
    initial_test: bool = True  # false keeps the linear terms in both models
    hierarchy: bool = False  # keep a term's parents with it
    correction: bool = True  # false keeps `auto`'s mean a plain polynomial, with no smooth correction
    # Terms that are always in.
    force_mean: list[str] = Field(default_factory=list)
    force_dispersion: list[str] = Field(default_factory=list)


class Fit(Section):
    """How the coefficients are estimated: by restricted or by plain maximum likelihood."""

    estimator: Literal["reml", "ml"] = "reml"


class Optimize(Section):
    """What makes a recipe the best."""

    objective: Literal[
        "variance",
        "loss",
        "cost",
        "out_of_spec",
        "max_mean",
        "min_mean",
        "desirability",
        "max_property",
        "min_property",
    ] = "variance"
    response: str | None = None  # that the objective is about; by default the first that suits it
    property: str | None = None  # that max_property or min_property is about; by default the only one
    max_cost: Number | None = None
    # The chance with which each limit on a response holds, given the model's error.
    confidence: Annotated[float, Field(ge=0.5, le=0.9999)] | None = None
    in_spec: Annotated[float, Field(ge=0.5, le=1 - 1e-9)] = 0.99  # the least share that a window promises
    extrapolate: bool = True  # false keeps to mixes of the blends that were tried
    uncertainty: Literal["charge", "ignore"] | None = None  # by default, charged where `auto` chose the mean
    moments: Literal["exact", "delta"] = "exact"  # "delta" is the first-order approximation
    time_limit: Annotated[float, Field(ge=0, le=1e9)] = 20.0  # seconds for the answer

    @field_validator("confidence", "in_spec", mode="before")
    @classmethod
    def _is_a_share(cls, value: Any) -> Any:
        if is_number(value) and 1 < value < 100:
            raise ValueError(f"must be a share below 1. Write {value:g}% as {value / 100:g}")
        if is_number(value) and value == 1:
            raise ValueError("must be below 1, since no model is certain. Try 0.99")
        return value
