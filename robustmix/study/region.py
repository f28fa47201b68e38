"""The blends that the study allows, as named rules on proportions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import exact
from robustmix.study.constraints import parse_constraint
from robustmix.study.study import Study

TOLERANCE = 1e-8


@dataclass(frozen=True)
class Rule:
    """low <= weights · proportions <= high.

    A `count` rule puts `high` on the number of components used; a `step` rule makes each proportion a
    multiple of 1/`high`. One unit of a linear rule is `unit` in the terms that the user wrote it in.
    """

    text: str
    kind: Literal["bound", "linear", "count", "step"]
    low: float = -math.inf
    high: float = math.inf
    weights: tuple[float, ...] = ()
    unit: float = 1.0

    def excess(self, blends: Array) -> Array:
        """By how much each blend, a row, breaks the rule."""
        if self.kind == "count":
            return np.maximum((blends > TOLERANCE).sum(axis=-1) - self.high, 0.0)
        if self.kind == "step":
            steps = blends * self.high
            return np.abs(steps - steps.round()).max(axis=-1) / self.high
        value = blends @ np.array(self.weights)
        return np.maximum(np.maximum(self.low - value, value - self.high), 0.0)


@dataclass(frozen=True)
class Region:
    """The simplex of `size` components, cut by rules."""

    size: int
    rules: tuple[Rule, ...] = ()

    @classmethod
    def of(cls, study: Study) -> Self:
        mixture = study.mixture
        names, total = list(mixture.components), mixture.total
        rules = []
        for name, component in mixture.components.items():
            alone = tuple(float(name == other) for other in names)
            low, high = component.min or None, None if component.max == total else component.max
            limits = [("=", component.fixed)] if component.fixed is not None else [(">=", low), ("<=", high)]
            for sign, amount in limits:
                if amount is not None:
                    ends = (
                        -math.inf if sign == "<=" else amount / total,
                        math.inf if sign == ">=" else amount / total,
                    )
                    rules.append(Rule(f"{name} {sign} {exact(amount)}", "bound", *ends, alone, total))
        for text in mixture.constraints:
            for row in parse_constraint(text, names):
                largest = max(map(abs, row.weights))
                unit, weights = total * largest, tuple(weight / largest for weight in row.weights)
                rules.append(Rule(row.text, "linear", row.low / unit, row.high / unit, weights, unit))
        if mixture.max_components is not None and mixture.max_components < len(names):
            rules.append(
                Rule(f"max_components = {mixture.max_components}", "count", high=mixture.max_components)
            )
        if mixture.step is not None:
            rules.append(Rule(f"step = {exact(mixture.step)}", "step", high=round(total / mixture.step)))
        return cls(len(names), tuple(rules))

    def without(self, *kinds: str) -> Self:
        return replace(self, rules=tuple(rule for rule in self.rules if rule.kind not in kinds))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Each proportion's lower and upper bound, as stated."""
        lower, upper = np.zeros(self.size), np.ones(self.size)
        for rule in self.rules:
            if rule.kind == "bound":
                index = rule.weights.index(1.0)
                lower[index], upper[index] = max(lower[index], rule.low), min(upper[index], rule.high)
        return lower, upper

    @cached_property
    def rows(self) -> tuple[Array, Array, Array]:
        """The linear rules as (matrix, low, high). The first row is the sum to one."""
        rules = [Rule("", "linear", 1.0, 1.0, (1.0,) * self.size)]
        rules += [rule for rule in self.rules if rule.kind == "linear"]
        return (
            np.array([rule.weights for rule in rules]),
            np.array([rule.low for rule in rules]),
            np.array([rule.high for rule in rules]),
        )

    @property
    def max_components(self) -> int | None:
        return next((int(rule.high) for rule in self.rules if rule.kind == "count"), None)

    @property
    def steps(self) -> int | None:
        """How many dosing steps make the total."""
        return next((int(rule.high) for rule in self.rules if rule.kind == "step"), None)

    def excess(self, blends: Array) -> Array:
        """By how much each blend, a row, breaks its worst rule, the simplex included."""
        worst = np.maximum(np.abs(blends.sum(axis=-1) - 1), -blends.min(axis=-1))
        for rule in self.rules:
            worst = np.maximum(worst, rule.excess(blends))
        return worst
