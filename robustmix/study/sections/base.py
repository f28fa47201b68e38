"""What every table of a study file has in common: its strictness, and the types of its values."""

from typing import Annotated, Any, TypeAlias

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from robustmix.errors import suggest
from robustmix.study import validators
from robustmix.study.key_errors import KeyFault
from robustmix.values import LARGEST

SUM_TOLERANCE = 0.0101  # relative: just over 1%, so that three thirds may be written as 0.33

Number: TypeAlias = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount: TypeAlias = Annotated[float, Field(ge=0, le=LARGEST)]
Positive: TypeAlias = Annotated[float, Field(gt=0, le=LARGEST), AfterValidator(validators.not_tiny)]
ModelSpec: TypeAlias = Annotated[Any, PlainValidator(validators.model_spec)]
Level: TypeAlias = Annotated[Any, PlainValidator(validators.level)]
WordOrNumber: TypeAlias = Annotated[Any, PlainValidator(validators.word_or_number)]


class Section(BaseModel):
    """A table of the study file: immutable, strictly typed, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        """Refuse an unknown key with a suggestion, and take a key whose value is None as left out."""
        if not isinstance(value, dict):
            return value
        for key in value:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return {key: item for key, item in value.items() if item is not None}

    def _require_order(self, low_key: str, high_key: str, *, strictly: bool = False) -> None:
        low = getattr(self, low_key)
        high = getattr(self, high_key)
        if low is None or high is None:
            return
        if low > high or (strictly and low == high):
            raise KeyFault(low_key, f"{low_key} ({low:g}) must be below {high_key} ({high:g})")

    def _forbid(self, reason: str, *keys: str) -> None:
        for key in keys:
            if key in self.model_fields_set:
                raise KeyFault(key, f"'{key}' has no meaning {reason}. Remove it")


class Variable(Section):
    """What every column of the experiment may carry."""

    label: str | None = None  # its name in output for people
    column: str | None = None  # its header in the data, if that is not its name
