"""The blends that the study allows, as named rules on proportions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import exact
from robustmix.study.constraints import parse_constraint
from robustmix.study.hull import Hull
from robustmix.study.sections import Mixture
from robustmix.study.study import Study

TOLERANCE = 1e-8  # in proportions: a smaller amount counts as none, and a smaller excess as no breach


@dataclass(frozen=True)
class Rule:
    """low <= weights · proportions <= high.

    A `count` rule puts `high` on the number of components used; a `step` rule makes each proportion a
    multiple of 1/`high`. One unit of a linear rule is `unit` in the terms that the user wrote it in.

    A `hull` rule keeps to what the experiment covered: the blends of its `hull`, and for each slot after the
    components, a lowest and a highest coded value, in `settings`.
    """

    text: str
    kind: Literal["bound", "linear", "count", "step", "hull"]
    low: float = -math.inf
    high: float = math.inf
    weights: tuple[float, ...] = ()
    unit: float = 1.0
    hull: Hull | None = None
    settings: tuple[tuple[float, float], ...] = ()

    def excess(self, blends: Array) -> Array:
        """By how much each blend, a row, breaks the rule."""
        if self.hull is not None:
            return self.hull.excess(blends)
        if self.kind == "count":
            components_used = (blends > TOLERANCE).sum(axis=-1)
            return np.maximum(components_used - self.high, 0.0)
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
        size = len(mixture.components)
        rules = [*_bound_rules(mixture), *_linear_rules(mixture)]
        if mixture.max_components is not None and mixture.max_components < size:
            rules.append(
                Rule(f"max_components = {mixture.max_components}", "count", high=mixture.max_components)
            )
        if mixture.step is not None:
            steps = round(mixture.total / mixture.step)
            rules.append(Rule(f"step = {exact(mixture.step)}", "step", high=steps))
        return cls(size, tuple(rules))

    def without(self, *kinds: str) -> Self:
        return replace(self, rules=tuple(rule for rule in self.rules if rule.kind not in kinds))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Each proportion's lower and upper bound, as stated."""
        lower = np.zeros(self.size)
        upper = np.ones(self.size)
        for rule in self.rules:
            if rule.kind == "bound":
                index = rule.weights.index(1.0)
                lower[index] = max(lower[index], rule.low)
                upper[index] = min(upper[index], rule.high)
        return lower, upper

    @cached_property
    def rows(self) -> tuple[Array, Array, Array]:
        """The linear rules as (matrix, low, high). The first row is the sum to one.

        A hull's facets are among them, unless it is the `unlisted_hull`.
        """
        sum_to_one = Rule("", "linear", low=1.0, high=1.0, weights=(1.0,) * self.size)
        rules = [sum_to_one, *(rule for rule in self.rules if rule.kind == "linear")]
        matrix = np.array([rule.weights for rule in rules])
        low = np.array([rule.low for rule in rules])
        high = np.array([rule.high for rule in rules])
        facets = self.hull.facets if self.hull else None
        if facets is None:
            return matrix, low, high
        return np.vstack([matrix, facets.matrix]), np.append(low, facets.low), np.append(high, facets.high)

    @cached_property
    def hull(self) -> Hull | None:
        """That of the blends that were tried, if the region keeps to it."""
        return next((rule.hull for rule in self.rules if rule.kind == "hull"), None)

    @property
    def unlisted_hull(self) -> Hull | None:
        """The hull, if it has too many facets to be in `rows`. A solver must then keep to it by weights."""
        return self.hull if self.hull and self.hull.facets is None else None

    @property
    def max_components(self) -> int | None:
        return next((int(rule.high) for rule in self.rules if rule.kind == "count"), None)

    @property
    def steps(self) -> int | None:
        """How many dosing steps make the total."""
        return next((int(rule.high) for rule in self.rules if rule.kind == "step"), None)

    def excess(self, blends: Array) -> Array:
        """By how much each blend, a row, breaks its worst rule, the simplex included."""
        matrix, ends = self._half_spaces
        worst = (blends @ matrix.T - ends).max(axis=-1)
        for rule in self.rules:
            if rule.kind in ("count", "step") or (rule.kind == "hull" and self.unlisted_hull):
                worst = np.maximum(worst, rule.excess(blends))
        return worst

    @cached_property
    def _half_spaces(self) -> tuple[Array, Array]:
        """The simplex, the bounds and the linear rules, as matrix·blend <= ends."""
        matrix, low, high = self.rows
        lower, upper = self.bounds
        matrix = np.vstack([matrix, np.eye(self.size)])
        ends = np.concatenate([high, upper, -low, -lower])
        is_finite = np.isfinite(ends)
        return np.vstack([matrix, -matrix])[is_finite], ends[is_finite]


def _bound_rules(mixture: Mixture) -> list[Rule]:
    """Each component's bounds. A `min` of 0 or a `max` of the total adds nothing to the simplex."""
    rules = []
    for name, component in mixture.components.items():
        if component.fixed is not None:
            rules.append(_bound_rule(mixture, name, "=", component.fixed))
            continue
        if component.min:
            rules.append(_bound_rule(mixture, name, ">=", component.min))
        if component.max is not None and component.max != mixture.total:
            rules.append(_bound_rule(mixture, name, "<=", component.max))
    return rules


def _bound_rule(mixture: Mixture, name: str, comparison: str, amount: float) -> Rule:
    proportion = amount / mixture.total
    return Rule(
        f"{name} {comparison} {exact(amount)}",
        "bound",
        low=-math.inf if comparison == "<=" else proportion,
        high=math.inf if comparison == ">=" else proportion,
        weights=tuple(float(name == other) for other in mixture.components),
        unit=mixture.total,
    )


def _linear_rules(mixture: Mixture) -> list[Rule]:
    """The constraints on proportions, scaled to a largest weight of 1 so that one tolerance suits all."""
    rules = []
    for text in mixture.constraints:
        for constraint in parse_constraint(text, list(mixture.components)):
            largest = max(map(abs, constraint.weights))
            weights = tuple(weight / largest for weight in constraint.weights)
            unit = mixture.total * largest
            low = constraint.low / unit
            high = constraint.high / unit
            rules.append(Rule(constraint.text, "linear", low, high, weights, unit))
    return rules
