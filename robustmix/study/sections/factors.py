"""`[noise]`, `[process]` and `[block]`."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    field_validator,
    model_validator,
)

from robustmix.errors import suggest
from robustmix.study.key_errors import KeyFault
from robustmix.study.sections.base import (
    SUM_TOLERANCE,
    Amount,
    Level,
    Number,
    Variable,
    WordOrNumber,
)
from robustmix.values import level_text

# The keys that only some distributions of noise take.
_DISTRIBUTION_KEYS = {
    "uniform": {"min", "max"},
    "triangular": {"min", "max", "mode"},
    "normal": {"correlation"},
    "discrete": {"values", "probabilities"},
    "empirical": {"values", "file", "file_column"},
}


class Ranged(Variable):
    """A numeric variable, coded so that `low` is -1 and `high` is 1. They default to the data's range."""

    low: Number | None = None
    high: Number | None = None
    unit: str | None = None
    min: Number | None = None
    max: Number | None = None
    sd: Amount | None = None

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        self._require_order("low", "high", strictly=True)
        self._require_order("min", "max")
        return self


class Noise(Ranged):
    """A variable that is set in the experiment, and random in production.

    `low` and `high` are about the experiment. `min`, `max`, `sd` and the keys here describe its distribution
    in production, which `mean` and `sd` move and stretch.
    """

    distribution: Literal["uniform", "normal", "triangular", "discrete", "empirical"] | None = None
    mean: Number | None = None
    mode: Number | None = None
    values: Annotated[list[Number], Field(min_length=1)] | None = None
    probabilities: list[Amount] | None = None  # of the values; equal by default
    file: str | None = None  # of measurements in production, which a fit reads into `values`
    file_column: str | None = None
    # With other normal noise variables, by name.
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
        other_shapes_keys = set().union(*_DISTRIBUTION_KEYS.values()) - _DISTRIBUTION_KEYS[shape]
        self._forbid(f"for {shape} noise", *sorted(other_shapes_keys))
        if shape == "normal" and self.sd is None:
            raise KeyFault("sd", "normal noise needs its sd in production. Add `sd = ...`")
        if shape == "discrete" and self.values is None:
            raise KeyFault("values", "discrete noise needs `values = [...]`")
        if shape == "empirical" and self.values is None and self.file is None:
            raise KeyFault(
                "file", 'empirical noise needs measurements. Add `file = "..."` or `values = [...]`'
            )
        if self.probabilities is not None:
            if len(self.probabilities) != len(self.values or ()):
                raise KeyFault("probabilities", "give one probability for each value")
            if abs(sum(self.probabilities) - 1) > SUM_TOLERANCE:
                raise KeyFault(
                    "probabilities", f"the probabilities sum to {sum(self.probabilities):g}, not to 1"
                )
        return self


class Categorical(Variable):
    """A variable that may have named levels. The first is the baseline of its terms."""

    levels: list[Level] | None = None

    @field_validator("levels")
    @classmethod
    def _distinct(cls, levels: list[str]) -> list[str]:
        if len(levels) < 2 or len(set(levels)) < len(levels):
            raise ValueError("needs two or more levels, all different")
        if any(":" in level for level in levels):
            raise ValueError("a level cannot contain ':', which joins the parts of a term. Rename it")
        return levels


class Block(Categorical):
    """A grouping of the runs, such as the day or the mix.

    A fixed block always enters the mean, and predictions average over it. A random one has no terms: each of
    its batches shifts the mean by a normal amount, which production draws anew.
    """

    random: bool = False
    same: Annotated[list[str], Field(min_length=1)] | None = None  # the variables that a batch's runs share

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.random:
            self._forbid("for a random block, whose batches are those in the data", "levels")
        else:
            self._forbid("unless random = true", "same")
        return self


class Process(Ranged, Categorical):
    """A variable whose setting the user chooses: a number, or one of `levels`.

    `min` and `max` are the range that the optimiser may use. `sd` is that of a normal error in the setting.
    """

    fixed: WordOrNumber = None  # the setting at which to hold it
    current: WordOrNumber = None  # today's setting
    type_of: str | None = None  # the component that it describes, and without which it has no effect
    is_total: bool = False  # it has no column: each run's value is the sum of its components' amounts

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.is_total:
            self._forbid(
                "beside is_total, whose values are the components' sums", "levels", "column", "type_of"
            )
        if self.levels:
            self._forbid("beside `levels`", "low", "high", "min", "max", "sd")
        for key in ("fixed", "current"):
            value = getattr(self, key)
            if value is None:
                continue
            if self.levels and level_text(value) not in self.levels:
                raise KeyFault(key, f"{key} = '{value}' is not a level. {suggest(str(value), self.levels)}")
            if not self.levels and isinstance(value, str):
                raise KeyFault(key, f"{key} must be a number, unless `levels = [...]` lists the choices")
        return self
