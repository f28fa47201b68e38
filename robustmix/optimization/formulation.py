"""From a study's question to a problem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import exact
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import (
    LEAST_RAMP,
    DesirabilityFunction,
    Extreme,
    Goal,
    Limit,
    Measure,
    OutOfSpec,
    OverallDesirability,
    Quantities,
    Variance,
)
from robustmix.optimization.problem import Problem, Space
from robustmix.results.notice import Notice
from robustmix.results.wording import recipe_notices
from robustmix.study.layout import Layout
from robustmix.study.region import Region
from robustmix.study.sections import Response
from robustmix.study.study import Study

_NEEDS_ONE_RESPONSE = ("variance", "loss", "out_of_spec", "max_mean", "min_mean")


@dataclass(frozen=True)
class Question:
    """A study's problem. `study` may differ from the model's own in its targets, bounds and prices."""

    model: Model
    study: Study
    problem: Problem
    notices: tuple[Notice, ...]


def main_response(study: Study) -> str:
    """The response that the objective is about: the one named, or else the first that suits it."""
    if study.optimize.response:
        return study.optimize.response
    objective = study.optimize.objective
    for name, response in study.response.items():
        if objective == "out_of_spec":
            suits = response.spec is not None
        else:
            suits = (response.target is None) == objective.endswith("_mean")
        if suits:
            return name
    return next(iter(study.response))


def space_of(study: Study, layout: Layout) -> Space:
    ranges, choices = [(0.0, 0.0)] * len(layout.slots), []
    for name, process in study.process.items():
        slots = layout.by_name[name]
        slot = layout.slots[slots[0]]
        if process.fixed is not None:
            coded = layout.code({name: process.fixed})
            for index in slots:
                ranges[index] = (float(coded[index]), float(coded[index]))
        elif slot.level is not None:
            choices.append(slots)
            ranges[slots[0] : slots[-1] + 1] = [(0.0, 1.0)] * len(slots)
        else:
            low = -1.0 if process.min is None else slot.code(process.min)
            high = 1.0 if process.max is None else slot.code(process.max)
            if low > high:
                raise study.error(
                    f"process.{name}", "its min is above its max, which default to low and high. Give both."
                )
            ranges[slots[0]] = (low, high)
    return Space(Region.of(study), tuple(ranges[layout.size :]), tuple(choices))


def formulate(model: Model, study: Study) -> Question:
    space = space_of(study, model.layout)
    notices: list[Notice] = []
    # An empty region still has a problem, so that its conflict can be found. The simplex gives the scales.
    cloud = (space if geometry(space.region) else replace(space, region=Region(space.region.size))).cloud()
    surfaces = []
    for name in study.response:
        with errors_at(study, f"response.{name}"):
            surface = model.surface(name, delta=study.optimize.moments == "delta").settled(
                cloud[:24], strict=False
            )
        surfaces.append(surface)
    bare = Problem(space, tuple(surfaces), _prices(study), Goal())
    sample = bare.quantities(cloud)
    for index, name in enumerate(study.response):
        undefined = ~np.isfinite(sample.means[index] + sample.variances[index])
        if undefined.any():
            why = surfaces[index].why_undefined(cloud[undefined.argmax()])
            if undefined.all():
                raise study.error(f"response.{name}", f"{why}.")
            notices.append(recipe_notices.region_undefined(name, why))
    goal = _goal(study, sample, notices)
    limits = tuple(_limits(study, sample, goal))
    return Question(model, study, replace(bare, goal=goal, limits=limits), tuple(notices))


def typical_range(values: Array) -> float:
    """How far a quantity ranges over the region, leaving out its extremes, and never zero."""
    values = np.sort(values[np.isfinite(values)])
    if not values.size:
        return 1.0
    low, high = values[len(values) // 20], values[-1 - len(values) // 20]
    return float(max(high - low, 1e-5 * abs(high))) or 1.0


def _prices(study: Study) -> tuple[float, ...]:
    costs = {name: component.cost for name, component in study.mixture.components.items()}
    needed = study.optimize.objective == "cost" or study.optimize.max_cost is not None
    missing = [name for name, cost in costs.items() if cost is None]
    if missing and needed:
        raise study.error(
            f"mixture.components.{missing[0]}", "has no cost. Give every component a `cost`, 0 if it is free."
        )
    return () if missing else tuple(cost or 0.0 for cost in costs.values())


def _goal(study: Study, sample: Quantities, notices: list[Notice]) -> Goal:
    objective, name = study.optimize.objective, main_response(study)
    index, response = list(study.response).index(name), study.response[name]
    if objective in _NEEDS_ONE_RESPONSE and len(study.response) > 1 and not study.optimize.response:
        notices.append(recipe_notices.response_assumed(name))
    if objective == "cost":
        return Extreme("cost", 0, 1.0, typical_range(sample.cost))
    if objective == "desirability":
        return OverallDesirability(_desirabilities(study))
    if objective == "out_of_spec":
        if response.spec is None:
            raise study.error(
                f"response.{name}", "the objective out_of_spec needs `spec = [low, high]`. Add it."
            )
        return OutOfSpec(index, *response.limits)
    if objective.endswith("_mean"):
        if response.target is not None:
            notices.append(recipe_notices.target_unused(name, objective))
        return Extreme(
            "mean", index, -1.0 if objective == "max_mean" else 1.0, typical_range(sample.means[index])
        )
    if response.target is None:
        if objective == "loss":
            raise study.error(f"response.{name}", "the objective loss needs a `target`. Add one.")
        if response.min is None and response.max is None:
            notices.append(recipe_notices.no_target(name))
    return Variance(index, response.target if objective == "loss" else None)


def _desirabilities(study: Study) -> tuple[DesirabilityFunction, ...]:
    wanted = {name: r.desirability for name, r in study.response.items() if r.desirability}
    if not wanted:
        raise study.error(
            "optimize.objective",
            'no response says what is desirable. Add desirability = { goal = "max", low = ..., high = ... }'
            " to each that matters.",
        )
    desirabilities, importance = [], sum(desirability.importance for desirability in wanted.values())
    for name, desirability in wanted.items():
        target = study.response[name].target
        ramps = [
            (desirability.low, desirability.high, desirability.shape)
            if desirability.goal == "max"
            else (desirability.high, desirability.low, desirability.shape)
        ]
        if desirability.goal == "target":
            if target is None or not desirability.low < target < desirability.high:
                raise study.error(
                    f"response.{name}", "its desirability needs a `target` between its low and high."
                )
            ramps = [
                (desirability.low, target, desirability.shape),
                (desirability.high, target, desirability.shape_above or desirability.shape),
            ]
        desirabilities.append(
            DesirabilityFunction(
                list(study.response).index(name), desirability.importance / importance, tuple(ramps)
            )
        )
    return tuple(desirabilities)


def _limits(study: Study, sample: Quantities, goal: Goal) -> Iterator[Limit]:
    def limit(
        text: str, measure: Measure, index: int, low: float = -math.inf, high: float = math.inf
    ) -> Limit:
        level = abs(low if math.isfinite(low) else high)
        width = typical_range(sample.get(measure, index))
        return Limit(
            text,
            measure,
            index,
            low,
            high,
            level if measure == "variance" else max(min(width, level), width / 100),
        )

    desirabilities = (
        {desirability.response: desirability for desirability in goal.desirabilities}
        if isinstance(goal, OverallDesirability)
        else {}
    )
    for index, (name, response) in enumerate(study.response.items()):
        if response.target is not None and _holds_target(study, name, response):
            room = response.tolerance or 0.0
            text = f"{name} mean = {exact(response.target)}" + (f" ± {exact(room)}" if room else "")
            yield replace(
                limit(text, "mean", index, response.target - room, response.target + room), is_target=True
            )
        if response.min is not None:
            yield limit(f"{name} mean >= {exact(response.min)}", "mean", index, low=response.min)
        if response.max is not None:
            yield limit(f"{name} mean <= {exact(response.max)}", "mean", index, high=response.max)
        if response.max_sd is not None:
            yield limit(f"{name} SD <= {exact(response.max_sd)}", "variance", index, high=response.max_sd**2)
        for worst, best, _ in desirabilities[index].ramps if index in desirabilities else ():
            edge = worst + 10 * LEAST_RAMP * (best - worst)
            bare_text = f"{name} mean {'>' if best > worst else '<'} {exact(worst)}"
            text = f"{bare_text} (desirability)"
            yield Limit(
                text,
                "mean",
                index,
                *((edge, math.inf) if best > worst else (-math.inf, edge)),
                abs(best - worst),
                bare_text=bare_text,
            )
    if study.optimize.max_cost is not None:
        yield limit(f"cost <= {exact(study.optimize.max_cost)}", "cost", 0, high=study.optimize.max_cost)


def _holds_target(study: Study, name: str, response: Response) -> bool:
    """Whether the target is a constraint. Otherwise the objective has its own use for it, or none."""
    objective = study.optimize.objective
    if objective == "desirability":
        return not (response.desirability and response.desirability.goal == "target")
    return not (objective in ("loss", "max_mean", "min_mean") and name == main_response(study))
