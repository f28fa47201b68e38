"""The blends that the study allows, as named rules on proportions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from robustmix.arrays import Array
from robustmix.study.hull import Hull
from robustmix.study.rational import Form

TOLERANCE = 1e-8  # in proportions: a smaller amount counts as none, and a smaller excess as no breach
# The least that counts towards a `min_count`, where nothing else sets a least amount. A study is refused for
# that, so this only serves a search that has set some of its rules aside.
_TRACE = 1e-5
_NOT_CONVEX = ("optional", "count", "product", "step")


class Multiplied(NamedTuple):
    """How a constraint with a ratio or a product became a rule. The forms are in proportions.

    Attributes
    ----------
    denominator
        What it was multiplied by. This is never negative.
    limit
        Its right side, times the denominator.
    may_vanish
        Whether the denominator is zero at some blend that the plainer rules allow.
    """

    denominator: Form
    limit: Form
    may_vanish: bool


@dataclass(frozen=True)
class Rule:
    """low <= weights · proportions <= high, for a `bound` or a `linear` rule.

    One unit of it is `unit` in the terms that the user wrote it in. `content` names the property that it
    limits, if it is one of a property's own. The other kinds are:

    - `optional`: the component that `weights` marks is absent, or at least `low`.
    - `count`: of the components that `weights` marks, from `low` to `high` are used.
    - `product`: low <= form <= high, for a polynomial that is of order one.
    - `step`: each proportion is a multiple of 1/`high`.
    - `hull`: it keeps to what the experiment covered. That is the blends of its `hull`, and for each slot
      after the components, a lowest and a highest coded value, in `settings`.
    """

    text: str
    kind: Literal["bound", "linear", "optional", "count", "product", "step", "hull"]
    low: float = -math.inf
    high: float = math.inf
    weights: tuple[float, ...] = ()
    unit: float = 1.0
    hull: Hull | None = None
    settings: tuple[tuple[float, float], ...] = ()
    form: Form | None = None
    multiplied: Multiplied | None = None
    content: str | None = None

    def values(self, blends: Array) -> Array:
        """What a bound, linear or product rule limits, at each blend. The blends may be complex."""
        if self.form is None:
            return blends @ np.array(self.weights)
        return np.asarray(self.form.value(lambda each: blends @ np.array(each.weights) + each.constant))

    def excess(self, blends: Array) -> Array:
        """By how much each blend, a row, breaks the rule."""
        if self.hull is not None:
            return self.hull.excess(blends)
        if self.kind == "step":
            steps = blends * self.high
            return np.abs(steps - steps.round()).max(axis=-1) / self.high
        value = self.values(blends > TOLERANCE if self.kind == "count" else blends)
        if self.kind == "optional":
            return np.maximum(np.minimum(value, self.low - value), 0.0)
        return np.maximum(np.maximum(self.low - value, value - self.high), 0.0)


@dataclass(frozen=True)
class Region:
    """The simplex of `size` components, cut by rules. `region_of` makes a study's."""

    size: int
    rules: tuple[Rule, ...] = ()

    def without(self, *kinds: str) -> Self:
        return replace(self, rules=tuple(rule for rule in self.rules if rule.kind not in kinds))

    def of_kind(self, *kinds: str) -> list[Rule]:
        return [rule for rule in self.rules if rule.kind in kinds]

    @cached_property
    def polytope(self) -> Self:
        """The region of the linear rules alone, which holds this one."""
        return self.without(*_NOT_CONVEX)

    @property
    def is_polytope(self) -> bool:
        return not self.of_kind(*_NOT_CONVEX)

    @cached_property
    def has_choices(self) -> bool:
        """Whether a rule is about which components are used."""
        return bool(self.of_kind("optional", "count"))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Each proportion's lower and upper bound, as stated. That of an optional component is 0."""
        lower = np.zeros(self.size)
        upper = np.ones(self.size)
        for rule in self.of_kind("bound"):
            index = rule.weights.index(1.0)
            lower[index] = max(lower[index], rule.low)
            upper[index] = min(upper[index], rule.high)
        return lower, upper

    @cached_property
    def least_used(self) -> Array:
        """Each proportion's least value other than 0. It is 0 where no rule minds how little is used."""
        least = self._optional_floors.copy()
        for rule in self.of_kind("count"):
            if rule.low > 0:
                least = np.maximum(least, np.array(rule.weights) * (1 / self.steps if self.steps else _TRACE))
        return least

    @cached_property
    def rows(self) -> tuple[Array, Array, Array]:
        """The linear rules as (matrix, low, high). The first row is the sum to one.

        A hull's facets are among them, unless it is the `unlisted_hull`.
        """
        sum_to_one = Rule("", "linear", low=1.0, high=1.0, weights=(1.0,) * self.size)
        rules = [sum_to_one, *self.of_kind("linear")]
        matrix = np.array([rule.weights for rule in rules])
        low = np.array([rule.low for rule in rules])
        high = np.array([rule.high for rule in rules])
        facets = self.hull.facets if self.hull else None
        if facets is None:
            return matrix, low, high
        return np.vstack([matrix, facets.matrix]), np.append(low, facets.low), np.append(high, facets.high)

    @cached_property
    def products(self) -> list[Rule]:
        return self.of_kind("product")

    @cached_property
    def hull(self) -> Hull | None:
        """That of the blends that were tried, if the region keeps to it."""
        return next((rule.hull for rule in self.of_kind("hull")), None)

    @property
    def unlisted_hull(self) -> Hull | None:
        """The hull, if it has too many facets to be in `rows`. A solver must then keep to it by weights."""
        return self.hull if self.hull and self.hull.facets is None else None

    @cached_property
    def steps(self) -> int | None:
        """How many dosing steps make the total."""
        return next((int(rule.high) for rule in self.of_kind("step")), None)

    def excess(self, blends: Array) -> Array:
        """By how much each blend, a row, breaks its worst rule, the simplex included."""
        matrix, ends = self._half_spaces
        worst = (blends @ matrix.T - ends).max(axis=-1)
        if self.has_choices:  # the optional components all at once, as there may be many
            worst = np.maximum(worst, np.minimum(blends, self._optional_floors - blends).max(axis=-1))
        for rule in self.rules:
            if rule.kind in ("count", "product", "step") or (rule.kind == "hull" and self.unlisted_hull):
                worst = np.maximum(worst, rule.excess(blends))
        return worst

    @cached_property
    def _optional_floors(self) -> Array:
        floors = np.zeros(self.size)
        for rule in self.of_kind("optional"):
            floors[rule.weights.index(1.0)] = rule.low
        return floors

    @cached_property
    def _half_spaces(self) -> tuple[Array, Array]:
        """The simplex, the bounds and the linear rules, as matrix·blend <= ends."""
        matrix, low, high = self.rows
        lower, upper = self.bounds
        matrix = np.vstack([matrix, np.eye(self.size)])
        ends = np.concatenate([high, upper, -low, -lower])
        is_finite = np.isfinite(ends)
        return np.vstack([matrix, -matrix])[is_finite], ends[is_finite]
