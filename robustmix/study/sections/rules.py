"""`[group]`, `[property]` and `[materials]`: which components a blend has, and what it contains."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from robustmix.study.key_errors import KeyFault
from robustmix.study.sections.base import Amount, Number, Positive, Section
from robustmix.study.sections.options import TableFormat
from robustmix.tables.options import ReadOptions


class Group(Section):
    """Components of which so many may be used, and whose amounts have limits together."""

    components: Annotated[list[str], Field(min_length=1)]
    min_count: Annotated[int, Field(ge=0)] | None = None
    max_count: Annotated[int, Field(ge=0)] | None = None
    min: Amount | None = None
    max: Amount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.components:
            if self.components.count(name) > 1:
                raise ValueError(f"'{name}' is listed twice. Remove one")
        self._require_order("min", "max")
        self._require_order("min_count", "max_count")
        if (self.min_count or 0) > len(self.components):
            raise KeyFault(
                "min_count",
                f"min_count ({self.min_count}) is more than its {len(self.components)} components. Lower it,"
                " or list more",
            )
        return self


class Property(Section):
    """What a blend contains: Σ value × proportion. A component that is left out of `values` has 0."""

    values: dict[str, Number] | None = None
    column: str | None = None  # its header in the sheet of materials, if that is not its name
    min: Number | None = None
    max: Number | None = None
    target: Number | None = None
    tolerance: Positive | None = None  # how far it may be from the target
    unit: str | None = None
    label: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._require_order("min", "max")
        if self.target is None:
            self._forbid("without a `target`", "tolerance")
            return self
        room = self.tolerance or 0.0
        if self.min is not None and self.target + room < self.min:
            raise KeyFault("target", f"target ({self.target:g}) is below min ({self.min:g}). Change one")
        if self.max is not None and self.target - room > self.max:
            raise KeyFault("target", f"target ({self.target:g}) is above max ({self.max:g}). Change one")
        return self


class Materials(TableFormat):
    """A table with a row for each raw material, which has the properties' values and the prices."""

    file: str
    name_column: str | None = None  # by default, the one that has most of the components' names
    cost_column: str | None = None  # by default, one that is headed cost or price

    def read_options(self, of_data: TableFormat) -> ReadOptions:
        """Its own, and else those of the experiment's file that say how the user saves any table."""
        options = {key: getattr(self, key) for key in TableFormat.model_fields}
        for key in ("decimal", "encoding", "hidden"):
            options[key] = options[key] or getattr(of_data, key)
        return ReadOptions(**options)
