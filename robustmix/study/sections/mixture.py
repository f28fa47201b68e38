"""`[mixture]` and its components."""

import math
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    field_validator,
    model_validator,
)

from robustmix.study.key_errors import KeyFault
from robustmix.study.sections.base import (
    SUM_TOLERANCE,
    Amount,
    Number,
    Positive,
    Section,
    Variable,
)
from robustmix.values import LARGEST

MAX_COMPONENTS = 50
_MAX_STEPS = 1e6  # dosing steps in the total


class Component(Variable):
    """An ingredient. Its amounts are in the units of the total, and bound the recipe but not the runs."""

    min: Amount | None = None
    max: Amount | None = None
    fixed: Amount | None = None
    optional: bool = False  # it may also be absent, whatever its bounds
    held: bool = False  # fixed in the experiment too, and so without terms; a fit sets it from the data
    cost: Number | None = None  # a blend costs Σ cost × proportion
    material: str | None = None  # its name in the sheet of materials, if that is another
    sd: Amount | None = None  # of its dosing error
    current: Amount | None = None  # in today's recipe

    @property
    def least(self) -> float:
        """Its smallest amount, where it is used."""
        if self.is_ruled_out:
            return 0.0
        return (self.min or 0.0) if self.fixed is None else self.fixed

    @property
    def is_ruled_out(self) -> bool:
        """An optional component may have a `max` of 0 beside its `min`, to ask how to do without it."""
        return self.optional and self.max == 0

    @property
    def most(self) -> float | None:
        return self.max if self.fixed is None else self.fixed

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.is_ruled_out:
            self._require_order("min", "max")
        low = self.min or 0
        high = math.inf if self.max is None else self.max
        if self.fixed is not None and not low <= self.fixed <= high:
            raise KeyFault("fixed", f"fixed ({self.fixed:g}) must lie between min and max")
        if self.held and self.fixed is None:
            raise ValueError("a held component needs its amount. Add `fixed`")
        if self.held and self.optional and self.fixed:
            raise ValueError(
                "it has the same amount in every run, so no model can say what leaving it out would do."
                " Remove `optional`, or add runs without it"
            )
        return self


class Mixture(Section):
    """The components, what they sum to, and the rules that a recipe must keep."""

    components: dict[str, Component]
    total: Annotated[float, Field(ge=1 / LARGEST, le=LARGEST)] = 1.0
    unit: str | None = None
    batch: Positive | None = None  # the size that the report scales the recipe to
    batch_unit: str | None = None
    normalize: bool = False  # turn each run's amounts into proportions, whatever they sum to
    empty_is_zero: bool = False  # an empty amount is 0, even where the row's sum cannot show it
    constraints: list[str] = Field(default_factory=list)
    step: Positive | None = None  # each amount in a recipe is a multiple of it
    max_components: Annotated[int, Field(ge=1)] | None = None  # the most that a recipe may use

    @field_validator("components", mode="before")
    @classmethod
    def _names_alone(cls, value: Any) -> Any:
        """A list of names stands for components that have no keys."""
        if isinstance(value, list) and all(isinstance(name, str) for name in value):
            if len(set(value)) < len(value):
                raise ValueError("a name is listed twice")
            return {name: {} for name in value}
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 2 <= len(self.components) <= MAX_COMPONENTS:
            raise KeyFault(
                "components", f"needs 2 to {MAX_COMPONENTS} components, and has {len(self.components)}"
            )
        self._check_step()
        self._check_amounts()
        return self

    def _check_step(self) -> None:
        if self.step is None:
            return
        steps = self.total / self.step
        if steps > _MAX_STEPS + 0.5:
            raise KeyFault("step", f"step ({self.step:g}) is under a millionth of the total. Leave it out")
        is_whole = steps >= 0.5 and abs(steps - round(steps)) <= 1e-9 * steps
        if not is_whole:
            raise KeyFault(
                "step", f"step ({self.step:g}) must divide the total ({self.total:g}), or no recipe adds up"
            )

    def _check_amounts(self) -> None:
        largest_allowed = self.total * (1 + 1e-12)  # a computed amount may be over by rounding
        for name, component in self.components.items():
            for key in ("min", "max", "fixed", "sd"):
                amount = getattr(component, key)
                if amount is not None and amount > largest_allowed:
                    raise KeyFault(
                        f"components.{name}.{key}",
                        f"the {key} of '{name}' ({amount:g}) is above the total ({self.total:g}). "
                        "Give amounts in the units of `total`, or set total = 100 for percentages",
                    )
        current = [each.current for each in self.components.values() if each.current is not None]
        if current and abs(sum(current) / self.total - 1) > SUM_TOLERANCE:
            raise KeyFault(
                "components", f"the current amounts sum to {sum(current):g}, not to the total {self.total:g}"
            )
