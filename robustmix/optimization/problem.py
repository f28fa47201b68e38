"""The one form in which every question reaches a solver."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd.families import Family
from robustmix.moments.formula import Row
from robustmix.moments.functions import NUMPY, Operations
from robustmix.moments.mean_error import MeanError
from robustmix.moments.surface import Surface, Values
from robustmix.optimization.choices import Choices
from robustmix.optimization.gauges import Axis, Gauge
from robustmix.optimization.geometry import box_bounds, geometry
from robustmix.optimization.goals import Goal
from robustmix.optimization.limits import FEASIBILITY_TOLERANCE, Limit
from robustmix.optimization.quantities import Measure, Quantities, SquaredError
from robustmix.study.region import TOLERANCE, Region, Rule

NEGLIGIBLE = 1e-9  # a coded amount or range that counts as zero
_REGION_WEIGHT = 20  # puts the region's own tolerance, 1e-8, at FEASIBILITY_TOLERANCE
_VIOLATION_PENALTY = 30  # the share of its scale that a feasible point is charged for each unit of violation
_SAMPLE_SIZE = 400
_OVERSHOOT = 0.15  # settings are drawn this far past their ranges and clipped, which puts some on the ends


class Point(NamedTuple):
    """A coded point, the goal's value and scale there, and the worst violation of a rule or limit."""

    at: Array
    value: float
    scale: float
    violation: float

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBILITY_TOLERANCE

    @property
    def rank(self) -> tuple[float, float]:
        """A key to sort by, best first: the feasible points by value, then the others by violation."""
        if not self.feasible:
            return self.violation, self.value
        # The penalty keeps a point from gaining by leaning on the tolerance.
        return 0.0, self.value + _VIOLATION_PENALTY * self.violation * self.scale


@dataclass(frozen=True)
class Space:
    """Where a coded point may lie.

    Attributes
    ----------
    region
        The rules on the blend, which takes the first slots.
    ranges
        The lowest and highest value of each later slot. One that is not chosen is held at 0.
    categoricals
        For each categorical process variable that is free, its slots. Exactly one is 1.
    types
        Pairs of a slot and the component without which it has no effect.
    """

    region: Region
    ranges: tuple[tuple[float, float], ...] = ()
    categoricals: tuple[tuple[int, ...], ...] = ()
    types: tuple[tuple[int, int], ...] = ()

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """Each slot's lower and upper bound."""
        return self.slot_bounds(*box_bounds(*self.region.bounds))

    def slot_bounds(self, blend_lower: Array, blend_upper: Array) -> tuple[Array, Array]:
        """These bounds on the blend, followed by those of the other slots."""
        low, high = np.array(self.ranges).reshape(-1, 2).T
        for rule in self.region.rules:
            if rule.settings:
                low, high = np.clip([low, high], *np.array(rule.settings).T)
        return np.concatenate([blend_lower, low]), np.concatenate([blend_upper, high])

    @cached_property
    def open_levels(self) -> list[list[int]]:
        """For each of the `categoricals`, the slots of the levels that the rules allow."""
        _, upper = self.bounds
        return [[slot for slot in slots if upper[slot]] for slots in self.categoricals]

    @cached_property
    def choices(self) -> Choices:
        return Choices.of(self.region)

    def bounds_keeping(self, point: Array, choice: Array | None = None) -> tuple[Array, Array]:
        """New bounds that hold each categorical setting at a point's leading level, and keep to a choice.

        By default, that is the choice of components that is near the point's blend.
        """
        size = self.region.size
        lower, upper = (bound.copy() for bound in self.bounds)
        for slots in self.open_levels:
            lower[slots] = upper[slots] = np.eye(len(slots))[point[slots].argmax()]
        if self.region.has_choices:
            choice = self.choices.near(point[:size]) if choice is None else choice
            lower[:size], upper[:size] = self.choices.bounds(choice)
        return lower, upper

    def meets(self, rule: Rule, point: Array) -> bool:
        """Whether a point meets a rule, on its blend and on its settings."""
        blend, settings = np.split(point, [self.region.size])
        excess = rule.excess(blend[None])[0]
        if rule.settings:
            low, high = np.array(rule.settings).T
            excess = max(excess, (low - settings).max(), (settings - high).max())
        return bool(excess <= TOLERANCE)

    @cached_property
    def widths(self) -> Array:
        """Each slot's range, and 1 where it has none: the unit of distance between points."""
        lower, upper = self.bounds
        width = upper - lower
        return np.where(width > NEGLIGIBLE, width, 1.0)

    def distance(self, first: Array, second: Array) -> Array:
        """The largest difference in any slot, as a share of that slot's range.

        A type counts only if both points have its component. Recipes without it do not differ by it.
        """
        differences = np.abs(first - second) / self.widths
        for slot, component in self.types:
            differences[..., slot] *= np.minimum(first[..., component], second[..., component]) > NEGLIGIBLE
        return differences.max(axis=-1)

    @property
    def is_discrete(self) -> bool:
        return bool(self.categoricals or self.region.steps or self.region.has_choices)

    @property
    def dimensions(self) -> int:
        """In how many directions a point can move, as far as its bounds say. A category counts as none."""
        lower, upper = self.bounds
        is_free = upper - lower > NEGLIGIBLE
        of_blend = max(int(is_free[: self.region.size].sum()) - 1, 0)
        return of_blend + int(is_free[self.region.size :].sum()) - sum(map(len, self.open_levels))

    def sample(self, seed: int = 0) -> Array:
        """Seeded random points that meet the linear rules, which must leave some."""
        return _sample(replace(self, region=self.region.polytope), seed)

    def scale_sample(self) -> Array:
        """Points to take scales from. An empty region still needs them, to find its conflict."""
        return (self if geometry(self.region) else replace(self, region=Region(self.region.size))).sample()


@lru_cache(maxsize=64)
def _sample(space: Space, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    shape = geometry(space.region)
    assert shape is not None
    lower, upper = space.bounds
    shares = rng.uniform(-_OVERSHOOT, 1 + _OVERSHOOT, (_SAMPLE_SIZE, len(lower)))
    points = lower + (upper - lower) * np.clip(shares, 0, 1)
    points[:, : space.region.size] = shape.points(rng, _SAMPLE_SIZE)
    for slots in space.open_levels:
        levels = rng.integers(len(slots), size=_SAMPLE_SIZE)
        points[:, slots] = np.eye(len(slots))[levels]
    points.flags.writeable = False  # every caller shares the cached array
    return points


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `goal` over `space`, within `limits`.

    `surfaces` has each response's moments, and `families` its family.
    `prices` has one for each component, or none.
    `errors` has the error of each response's mean, where a goal or a limit may count it. With none, the
    surfaces are taken as true.
    `runs` are coded points near which the optimum may be, for the search to start from.
    """

    space: Space
    surfaces: tuple[Surface, ...]
    prices: tuple[float, ...]
    goal: Goal
    limits: tuple[Limit, ...] = ()
    families: tuple[Family, ...] = ()
    errors: tuple[MeanError | None, ...] = ()
    runs: Array | None = None

    def with_surfaces(self, surfaces: Iterable[Surface], errors: Iterable[MeanError | None] = ()) -> Self:
        """The same problem for other models. They are taken as true, unless their `errors` are given.

        A response that this problem does not charge for stays so.
        """
        charged = (new if own else None for own, new in zip(self.errors, errors, strict=False))
        return replace(self, surfaces=tuple(surfaces), errors=tuple(charged))

    @cached_property
    def charges(self) -> dict[int, MeanError]:
        """The errors that the goal or a limit counts, by the response's number."""
        charged = [*self.goal.charged, *(response for limit in self.limits for response in limit.charged)]
        return {
            response: error for response, error in enumerate(self.errors) if error and response in charged
        }

    def with_region(self, region: Region) -> Self:
        """The same problem under other rules on the blend."""
        return replace(self, space=replace(self.space, region=region))

    def quantities(self, points: Array) -> Quantities:
        """The quantities at each row of `points`, which may be complex."""
        moments = [surface(points) for surface in self.surfaces]
        cost = points[:, : len(self.prices)] @ np.array(self.prices)
        quantities = _quantities(points.T, moments, cost)
        if not self.charges:
            return quantities
        errors = {}
        for response, error in self.charges.items():
            mean = moments[response].mean
            absolute = error(points, mean)
            with np.errstate(all="ignore"):
                errors[response] = SquaredError(
                    absolute, 0.0 if error.link == "identity" else absolute / mean**2
                )
        return quantities._replace(errors=errors)

    @cached_property
    def sampled(self) -> Quantities:
        """The quantities over a sample of the region, or of the simplex if the region is empty."""
        return self.quantities(self.space.scale_sample())

    def gauge(self, measure: Measure, response: int, *, for_limit: bool = False) -> Gauge:
        """How a quantity is measured. A limit on a proportion tells values near 1 apart too."""
        values = self.sampled.get(measure, response)
        if measure == "cost":
            least_price = min((abs(price) for price in self.prices if price), default=0.0)
            return Gauge.of(Axis.LINEAR, values, least_price / 100)
        if measure == "variance":
            return Gauge(Axis.LOG, 1.0)
        family = self.families[response]
        if family.link.name != "identity":
            return Gauge.of(Axis.LOGIT if for_limit and family.name == "binomial" else Axis.LOG, values)
        variances = self.sampled.variances[response]
        least_variance = variances.min(initial=np.inf, where=np.isfinite(variances))
        return Gauge.of(Axis.LINEAR, values, float(least_variance) ** 0.5)

    def expressions(
        self,
        operations: Operations,
        coordinates: Sequence[Any],
        row: Callable[[int, int], Any],
        predictor_variance: Callable[[int], Any],
        name: Callable[[Any], Any] | None = None,
        not_negative: Callable[[Any], Any] | None = None,
    ) -> Quantities:
        """The quantities in a solver's own expressions.

        Only the rows that the goal and the limits depend on are asked for. The others are 0, so a
        quantity that is not needed is meaningless.

        Parameters:
            operations: The solver's functions.
            coordinates: Its expression for each slot.
            row: Its expression for a row of a surface, given the response's number and the row's.
            predictor_variance: Its expression for Var η̄ of a response that is charged, or for a lower bound.
            name: Gives an expression a variable of its own, as `Surface.apply` describes.
            not_negative: Does the same for an expression that is known to be 0 or more.
        """
        moments = []
        log_means = {}
        for response, (surface, needed) in enumerate(zip(self.surfaces, self.needed_rows, strict=True)):
            rows = [row(response, number) if is_needed else 0.0 for number, is_needed in enumerate(needed)]
            moments.append(surface.apply(operations, rows, name) if any(needed) else Values(0.0, 0.0, 0.0))
            if any(needed) and self.families[response].link.name == "log":
                log_means[response] = _log_mean(surface, operations, rows)
                if not_negative:
                    moments[-1] = moments[-1]._replace(transmitted=not_negative(moments[-1].transmitted))
        priced = zip(coordinates, self.prices, strict=False)  # only the components have prices
        cost = sum((proportion * price for proportion, price in priced), 0.0)
        errors = {
            response: _squared_error(error, operations, predictor_variance(response), moments[response].mean)
            for response, error in self.charges.items()
        }
        return _quantities(coordinates, moments, cost)._replace(log_means=log_means, errors=errors)

    @cached_property
    def needed_rows(self) -> list[list[bool]]:
        """For each surface, which of its rows the goal and the limits depend on."""
        used = {*self.goal.measures, *(measure for limit in self.limits for measure in limit.measures)}
        needed = []
        for response, surface in enumerate(self.surfaces):
            rows = surface.template.rows
            # Where the moments have conditions, a row left at 0 could make the formula itself undefined.
            needs_all = ("mean", response) in used and surface.template.formula.conditions
            if ("variance", response) in used or needs_all:
                needed.append([True] * len(rows))
            elif ("mean", response) in used:
                needed.append([_enters_mean(surface, row) for row in rows])
            else:
                needed.append([False] * len(rows))
        return needed

    @property
    def has_bumps(self) -> bool:
        """Whether the goal or a limit depends on a smooth correction, or on the doubt about one."""
        in_rows = (
            surface.smooth is not None and np.logical_and(surface.smooth.in_rows, needed).any()
            for surface, needed in zip(self.surfaces, self.needed_rows, strict=True)
        )
        return any(in_rows) or any(error.squares is None for error in self.charges.values())

    def scores(self, points: Array) -> tuple[Array, Array]:
        """The goal's value and the worst violation at each row. Both are infinite where a moment is."""
        goal = self.goal
        region = self.space.region
        quantities = self.quantities(points)
        violation = _REGION_WEIGHT * region.excess(points[:, : region.size])
        with np.errstate(all="ignore"):
            auxiliaries = goal.best_auxiliaries(quantities)
            # The zeros give a constant goal one value for each point.
            value = goal.value(NUMPY, quantities, auxiliaries) + np.zeros(len(points))
            for limit in self.limits:
                violation = np.maximum(violation, limit.excess(quantities))
            for margin in goal.margins(NUMPY, quantities, auxiliaries):
                violation = np.maximum(violation, -margin)
            defined = np.isfinite(value + violation + sum(quantities.means) + sum(quantities.variances))
        return np.where(defined, value, np.inf), np.where(defined, violation, np.inf)

    def point(self, at: Array) -> Point:
        """One point with its scores."""
        value, violation = self.scores(at[None])
        return self.scored(at, float(value[0]), float(violation[0]))

    def scored(self, at: Array, value: float, violation: float) -> Point:
        return Point(at, value, self.goal.scale(value), violation)


def _quantities(coordinates: Any, moments: Sequence[Values], cost: Any) -> Quantities:
    means = [each.mean for each in moments]
    variances = [each.variance for each in moments]
    return Quantities(coordinates, means, variances, cost)


def _squared_error(
    error: MeanError, operations: Operations, predictor_variance: Any, mean: Any
) -> SquaredError:
    absolute = predictor_variance * error.squared_slope(operations, mean)
    if error.link == "identity":
        return SquaredError(absolute)
    # Under the log link the mean cancels, which a solver would not see.
    return SquaredError(absolute, predictor_variance if error.link == "log" else absolute * mean**-2)


def _log_mean(surface: Surface, operations: Operations, rows: list[Any]) -> Any:
    """log E(Y) under the log link, as η₀ + log M, where M is the mean with η's constant row η₀ set to 0.

    η₀ holds nearly all of a range of many decades, so a limit on the mean is then almost linear.
    """
    constant = surface.template.rows.index(("eta", ()))
    without_constant = [*rows[:constant], 0.0, *rows[constant + 1 :]]
    return rows[constant] + operations.log(surface.apply(operations, without_constant).mean)


def _enters_mean(surface: Surface, row: Row) -> bool:
    """Whether E(Y) depends on a row. In orthonormal polynomials it is the mean's constant row alone."""
    if surface.template.orthonormal:
        return row == ("mu", ())
    role, _ = row
    return role != "xi"
