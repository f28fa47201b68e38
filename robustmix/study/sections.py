"""The tables of a study file, and the rules that each can check alone."""

import math
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    field_validator,
    model_validator,
)

from robustmix.errors import suggest
from robustmix.tables.options import ReadOptions
from robustmix.values import LARGEST, is_number, level_text

MAX_COMPONENTS = 50


def _not_tiny(value: float) -> float:
    if value < 1 / LARGEST:
        raise ValueError(f"must be at least {1 / LARGEST:g}")
    return value


Number: TypeAlias = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount: TypeAlias = Annotated[float, Field(ge=0, le=LARGEST)]
Positive: TypeAlias = Annotated[float, Field(gt=0, le=LARGEST), AfterValidator(_not_tiny)]

# The first link of each family is its default.
LINKS = {
    "normal": ("identity", "log", "inverse"),
    "gamma": ("log", "inverse", "identity"),
    "inverse_gaussian": ("log", "inverse_squared", "inverse", "identity"),
    "poisson": ("log", "sqrt", "identity"),
    "binomial": ("logit", "probit", "cloglog"),
}


def _model_spec(value: Any) -> Any:
    if isinstance(value, str) or (value and isinstance(value, list) and all(map(_is_term, value))):
        return [str(term) for term in value] if isinstance(value, list) else value
    if value and isinstance(value, dict):
        for term, coefficient in value.items():
            if not _is_term(term) or not is_number(coefficient):
                raise ValueError(f"the coefficient of '{term}' must be a finite number")
        return {str(term): float(coefficient) for term, coefficient in value.items()}
    raise ValueError(
        'must be a list of terms, a name such as "quadratic", or a table of coefficients. '
        "Leave it out to have the terms selected"
    )


def _is_term(value: Any) -> bool:
    return isinstance(value, str) or (type(value) is int and value == 1)


def _level(value: Any) -> str:
    if not (isinstance(value, str) or is_number(value)) or not level_text(value):
        raise ValueError("must be a word or a number")
    return level_text(value)


def _word_or_number(value: Any) -> str | float:
    if isinstance(value, str):
        return value
    if is_number(value):
        return float(value)
    raise ValueError("must be text or a finite number")


ModelSpec: TypeAlias = Annotated[Any, PlainValidator(_model_spec)]
Level: TypeAlias = Annotated[Any, PlainValidator(_level)]
WordOrNumber: TypeAlias = Annotated[Any, PlainValidator(_word_or_number)]


class Section(BaseModel):
    """A table of the study file: immutable, strictly typed, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        for key in value:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return {key: item for key, item in value.items() if item is not None}

    def _ordered(self, low: str, high: str, *, strictly: bool = False) -> None:
        a, b = getattr(self, low), getattr(self, high)
        if a is not None and b is not None and (a >= b if strictly else a > b):
            raise ValueError(f"{low} ({a:g}) must be below {high} ({b:g})")

    def _without(self, reason: str, *keys: str) -> None:
        for key in keys:
            if key in self.model_fields_set:
                raise ValueError(f"'{key}' has no meaning {reason}. Remove it")


class Variable(Section):
    """What every column of the experiment may carry."""

    label: str | None = None
    column: str | None = None


class Component(Variable):
    min: Amount | None = None
    max: Amount | None = None
    fixed: Amount | None = None
    held: bool = False
    cost: Number | None = None
    sd: Amount | None = None
    current: Amount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._ordered("min", "max")
        if self.fixed is not None and not (self.min or 0) <= self.fixed <= (
            math.inf if self.max is None else self.max
        ):
            raise ValueError(f"fixed ({self.fixed:g}) must lie between min and max")
        if self.held and self.fixed is None:
            raise ValueError("a held component needs its amount. Add `fixed`")
        return self


class Mixture(Section):
    components: dict[str, Component]
    total: Annotated[float, Field(ge=1 / LARGEST, le=LARGEST)] = 1.0
    unit: str | None = None
    batch: Positive | None = None
    batch_unit: str | None = None
    normalize: bool = False
    constraints: list[str] = Field(default_factory=list)
    step: Positive | None = None
    max_components: Annotated[int, Field(ge=1)] | None = None

    @field_validator("components", mode="before")
    @classmethod
    def _names_alone(cls, value: Any) -> Any:
        if isinstance(value, list) and all(isinstance(name, str) for name in value):
            if len(set(value)) < len(value):
                raise ValueError("a name is listed twice")
            return {name: {} for name in value}
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 2 <= len(self.components) <= MAX_COMPONENTS:
            raise ValueError(f"needs 2 to {MAX_COMPONENTS} components, and has {len(self.components)}")
        if self.step is not None:
            steps = self.total / self.step
            if steps > 1e6 + 0.5:
                raise ValueError(f"step ({self.step:g}) is under a millionth of the total. Leave it out")
            if steps < 0.5 or abs(steps - round(steps)) > 1e-9 * steps:
                raise ValueError(
                    f"step ({self.step:g}) must divide the total ({self.total:g}), or no recipe adds up"
                )
        for name, component in self.components.items():
            for key in ("min", "max", "fixed", "sd"):
                amount = getattr(component, key)
                if amount is not None and amount > self.total * (1 + 1e-12):
                    raise ValueError(
                        f"the {key} of '{name}' ({amount:g}) is above the total ({self.total:g}). "
                        "Give amounts in the units of `total`, or set total = 100 for percentages"
                    )
        current = [c.current for c in self.components.values() if c.current is not None]
        if current and abs(sum(current) / self.total - 1) > 0.0101:
            raise ValueError(f"the current amounts sum to {sum(current):g}, not to the total {self.total:g}")
        return self


class Ranged(Variable):
    """A numeric variable, coded so that `low` is -1 and `high` is 1."""

    low: Number | None = None
    high: Number | None = None
    unit: str | None = None
    min: Number | None = None
    max: Number | None = None
    sd: Amount | None = None

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        self._ordered("low", "high", strictly=True)
        self._ordered("min", "max")
        return self


class Noise(Ranged):
    distribution: Literal["uniform", "normal", "triangular", "discrete", "empirical"] | None = None
    mean: Number | None = None
    mode: Number | None = None
    values: Annotated[list[Number], Field(min_length=1)] | None = None
    probabilities: list[Amount] | None = None
    file: str | None = None
    file_column: str | None = None
    correlation: dict[str, Annotated[float, Field(gt=-1, lt=1)]] = Field(default_factory=dict)

    @property
    def shape(self) -> str:
        """The distribution: as named, or as the other keys imply."""
        if self.distribution:
            return self.distribution
        if self.file is not None:
            return "empirical"
        if self.values is not None:
            return "discrete"
        if self.mode is not None:
            return "triangular"
        return "uniform" if self.sd is None else "normal"

    @model_validator(mode="after")
    def _check(self) -> Self:
        shape = self.shape
        own = {
            "uniform": {"min", "max"},
            "triangular": {"min", "max", "mode"},
            "normal": {"correlation"},
            "discrete": {"values", "probabilities"},
            "empirical": {"values", "file", "file_column"},
        }
        self._without(f"for {shape} noise", *sorted(set().union(*own.values()) - own[shape]))
        if shape == "normal" and self.sd is None:
            raise ValueError("normal noise needs its sd in production. Add `sd = ...`")
        if shape == "discrete" and self.values is None:
            raise ValueError("discrete noise needs `values = [...]`")
        if shape == "empirical" and self.values is None and self.file is None:
            raise ValueError('empirical noise needs measurements. Add `file = "..."` or `values = [...]`')
        if self.probabilities is not None:
            if len(self.probabilities) != len(self.values or ()):
                raise ValueError("give one probability for each value")
            if abs(sum(self.probabilities) - 1) > 0.0101:
                raise ValueError(f"the probabilities sum to {sum(self.probabilities):g}, not to 1")
        return self


class Categorical(Variable):
    levels: list[Level] | None = None

    @field_validator("levels")
    @classmethod
    def _distinct(cls, levels: list[str]) -> list[str]:
        if len(set(levels)) < max(len(levels), 2):
            raise ValueError("needs two or more levels, all different")
        if any(":" in level for level in levels):
            raise ValueError("a level cannot contain ':', which joins the parts of a term. Rename it")
        return levels


class Block(Categorical):
    pass


class Process(Ranged, Categorical):
    fixed: WordOrNumber = None
    current: WordOrNumber = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.levels:
            self._without("beside `levels`", "low", "high", "min", "max", "sd")
        for key in ("fixed", "current"):
            value = getattr(self, key)
            if value is None:
                continue
            if self.levels and level_text(value) not in self.levels:
                raise ValueError(f"{key} = '{value}' is not a level. {suggest(str(value), self.levels)}")
            if not self.levels and isinstance(value, str):
                raise ValueError(f"{key} must be a number, unless `levels = [...]` lists the choices")
        return self


class Desirability(Section):
    goal: Literal["max", "min", "target"]
    low: Number
    high: Number
    shape: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    shape_above: Annotated[float, Field(ge=0.1, le=10)] | None = None
    importance: Positive = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._ordered("low", "high", strictly=True)
        if self.goal != "target":
            self._without('unless goal = "target"', "shape_above")
        return self


class Response(Variable):
    unit: str | None = None
    target: Number | None = None
    tolerance: Positive | None = None
    min: Number | None = None
    max: Number | None = None
    max_sd: Positive | None = None
    spec: Annotated[Any, PlainValidator(lambda value: _spec(value))] = None
    desirability: Desirability | None = None
    family: Literal["normal", "gamma", "inverse_gaussian", "poisson", "binomial"] = "normal"
    link: str | None = None
    trials: WordOrNumber = None
    future_trials: Annotated[float, Field(ge=1, le=LARGEST)] | None = None
    columns: Annotated[Any, PlainValidator(lambda value: _columns(value))] = None
    mean: ModelSpec = None
    dispersion: ModelSpec = None

    @property
    def shown_unit(self) -> str | None:
        """The unit of its results. A binomial response's are proportions, whatever its data are."""
        return None if self.family == "binomial" else self.unit

    @property
    def link_name(self) -> str:
        return self.link or LINKS[self.family][0]

    @property
    def limits(self) -> tuple[float | None, float | None]:
        """The lower and the upper limit of the specification, where there is one."""
        spec = self.spec or {}
        return (spec[0], spec[1]) if isinstance(spec, list) else (spec.get("low"), spec.get("high"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._ordered("min", "max")
        if self.link_name not in LINKS[self.family]:
            links = ", ".join(LINKS[self.family])
            raise ValueError(f"the {self.family} family has no link '{self.link}'. Choose from: {links}")
        if self.family != "binomial":
            self._without('unless family = "binomial"', "trials", "future_trials")
        elif self.trials is None:
            raise ValueError("a binomial response needs `trials`: a column's name, or a number")
        elif any(
            value is not None and not 0 <= value <= 1
            for value in (self.target, self.min, self.max, *self.limits)
        ):
            raise ValueError("a binomial response's target and limits are proportions. Write 80% as 0.8")
        elif not isinstance(self.trials, str) and self.trials < 1:
            raise ValueError("trials must be 1 or more")
        return self


def _columns(value: Any) -> Any:
    """A list of replicate columns, or a table that gives each column's settings."""
    is_list = (
        isinstance(value, list)
        and all(isinstance(name, str) for name in value)
        and len(set(value)) == len(value)
    )
    if value and (
        is_list
        or (
            isinstance(value, dict)
            and all(isinstance(n, str) and isinstance(own, dict) for n, own in value.items())
        )
    ):
        return (
            value
            if is_list
            else {n: {k: _word_or_number(v) for k, v in own.items()} for n, own in value.items()}
        )
    raise ValueError(
        'must list different columns, or give the settings of each, as in { "v1" = { time = 5 } }'
    )


def _spec(value: Any) -> Any:
    """[low, high], or a table with either key. An infinite end is an open one, and is stored as absent."""
    ends = dict(zip(("low", "high"), value, strict=True)) if _is_pair(value) else value
    if isinstance(ends, dict) and set(ends) <= {"low", "high"}:
        open_ends = {"low": -math.inf, "high": math.inf}
        ends = {key: end for key, end in ends.items() if end is not None and end != open_ends[key]}
        if ends and all(map(is_number, ends.values())):
            if len(ends) == 1:
                return {key: float(end) for key, end in ends.items()}
            if ends["low"] < ends["high"]:
                return [float(ends["low"]), float(ends["high"])]
    raise ValueError("must be [low, high] with low below high, or { low = ... } or { high = ... }")


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2


class TableFormat(Section):
    """What a data file leaves in doubt."""

    sheet: Annotated[Any, PlainValidator(_level)] = None
    header_row: Annotated[int, Field(ge=1)] | None = None
    delimiter: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    def for_data(self) -> ReadOptions:
        """How to read the study's own data."""
        return ReadOptions(self.sheet, self.header_row, self.delimiter, self.decimal, self.encoding)

    def for_other_files(self) -> ReadOptions:
        """What also holds for the user's other tables, such as points to predict at."""
        return ReadOptions(decimal=self.decimal, encoding=self.encoding)


class Selection(Section):
    method: Literal["auto", "stepwise", "published"] = "auto"
    mixture: Literal["linear", "quadratic", "special_cubic", "cubic"] = "cubic"
    process: Literal["linear", "interaction", "quadratic"] = "quadratic"
    candidates: list[str] | None = None
    mean_criterion: Literal["r2", "r2_sqrt_n", "r2_log_n", "eaic"] = "r2_sqrt_n"
    dispersion_criterion: Literal["r2", "r2_sqrt_n", "r2_log_n", "aicc"] = "r2"
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.1
    initial_test: bool = True
    hierarchy: bool = False
    force_mean: list[str] = Field(default_factory=list)
    force_dispersion: list[str] = Field(default_factory=list)


class Fit(Section):
    estimator: Literal["reml", "ml"] = "reml"


class Optimize(Section):
    objective: Literal["variance", "loss", "cost", "out_of_spec", "max_mean", "min_mean", "desirability"] = (
        "variance"
    )
    response: str | None = None
    max_cost: Number | None = None
    moments: Literal["exact", "delta"] = "exact"
    time_limit: Annotated[float, Field(ge=0, le=1e9)] = 20.0
