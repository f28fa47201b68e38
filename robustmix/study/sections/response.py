"""`[response]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainValidator,
    model_validator,
)

from robustmix.study import validators
from robustmix.study.key_errors import KeyFault
from robustmix.study.sections.base import (
    Amount,
    ModelSpec,
    Number,
    Positive,
    Section,
    Variable,
    WordOrNumber,
)
from robustmix.values import LARGEST

# The first link of each family is its default.
LINKS = {
    "normal": ("identity", "log", "inverse"),
    "gamma": ("log", "inverse", "identity"),
    "inverse_gaussian": ("log", "inverse_squared", "inverse", "identity"),
    "poisson": ("log", "sqrt", "identity"),
    "binomial": ("logit", "probit", "cloglog"),
}


class Desirability(Section):
    """A response's desirability, in the form of Derringer and Suich (1980), between `low` and `high`."""

    goal: Literal["max", "min", "target"]
    low: Number
    high: Number
    shape: Annotated[float, Field(ge=0.1, le=10)] = 1.0  # the exponent
    shape_above: Annotated[float, Field(ge=0.1, le=10)] | None = None  # the exponent above a target
    importance: Positive = 1.0  # its weight in the geometric mean of the desirabilities

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("low", "high", strictly=True)
        if self.goal != "target":
            self._forbid('unless goal = "target"', "shape_above")
        return self


class Response(Variable):
    """A measured result: what is wanted of it, and how it is modelled."""

    unit: str | None = None
    target: Number | None = None
    tolerance: Positive | None = None  # how far the mean may be from the target
    min: Number | None = None  # of the mean
    max: Number | None = None  # of the mean
    max_sd: Positive | None = None
    spec: Annotated[Any, PlainValidator(validators.specification)] = None  # limits on a single batch
    desirability: Desirability | None = None
    family: Literal["normal", "gamma", "inverse_gaussian", "poisson", "binomial"] = "normal"
    link: str | None = None
    trials: WordOrNumber = None  # of a binomial response: a column's name, or a number
    future_trials: Annotated[float, Field(ge=1, le=LARGEST)] | None = None  # those behind a prediction
    columns: Annotated[Any, PlainValidator(validators.crossed_columns)] = None  # in a crossed layout
    # Of rows that summarise replicates, beside the mean's column or in cells such as 40.2 ± 0.74.
    sd_column: str | None = None
    n: Annotated[Any, PlainValidator(validators.replicate_count)] = None  # a column's name, or a number
    spread: Literal["sd", "se", "ci95"] = "sd"  # what `sd_column` holds, or what follows a ±
    # The models of the mean and of log φ. The terms of one that is left out are selected.
    mean: ModelSpec = None
    dispersion: ModelSpec = None
    variance_components: dict[str, Amount] | None = None  # by random block, beside given coefficients

    @property
    def shown_unit(self) -> str | None:
        """The unit of its results. A binomial response's are proportions, whatever its data are."""
        return None if self.family == "binomial" else self.unit

    @property
    def other_columns(self) -> list[str]:
        """The headers that it reads besides that of its results."""
        return [key for key in (self.trials, self.sd_column, self.n) if isinstance(key, str)]

    @property
    def link_name(self) -> str:
        return self.link or LINKS[self.family][0]

    @property
    def limits(self) -> tuple[float | None, float | None]:
        """The lower and the upper limit of the specification, where there is one."""
        if isinstance(self.spec, list):
            low, high = self.spec
            return low, high
        ends = self.spec or {}
        return ends.get("low"), ends.get("high")

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("min", "max")
        if self.link_name not in LINKS[self.family]:
            links = ", ".join(LINKS[self.family])
            raise KeyFault(
                "link", f"the {self.family} family has no link '{self.link}'. Choose from: {links}"
            )
        if self.family == "binomial":
            self._check_binomial()
        else:
            self._forbid('unless family = "binomial"', "trials", "future_trials")
        if self.columns:
            self._forbid("beside `columns`, whose cells can each be written as 40.2 ± 0.74", "sd_column")
        if not (isinstance(self.mean, dict) and isinstance(self.dispersion, dict)):
            self._forbid(
                "unless `mean` and `dispersion` are both given as coefficients", "variance_components"
            )
        return self

    def _check_binomial(self) -> None:
        self._forbid(
            "for a binomial response, which needs successes and `trials`", "sd_column", "n", "spread"
        )
        if self.trials is None:
            raise KeyFault("trials", "a binomial response needs `trials`: a column's name, or a number")
        proportions = [
            value for value in (self.target, self.min, self.max, *self.limits) if value is not None
        ]
        if not all(0 <= value <= 1 for value in proportions):
            raise ValueError("a binomial response's target and limits are proportions. Write 80% as 0.8")
        if not isinstance(self.trials, str) and self.trials < 1:
            raise KeyFault("trials", "trials must be 1 or more")
