"""From a study's question to a problem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import exact
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.moments.surface import Surface
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import (
    LEAST_RAMP,
    DesirabilityFunction,
    Extreme,
    Goal,
    OutOfSpec,
    OverallDesirability,
    Ramp,
    Variance,
)
from robustmix.optimization.problem import Problem, Space
from robustmix.optimization.quantities import Limit, Measure, Quantities, scale_within_range, typical_range
from robustmix.results.notice import Notice
from robustmix.results.wording import recipe_notices
from robustmix.study.layout import Layout
from robustmix.study.region import Region
from robustmix.study.sections import Desirability, Response
from robustmix.study.study import Study

_EXTREME_MEANS = ("max_mean", "min_mean")
_NEEDS_ONE_RESPONSE = ("variance", "loss", "out_of_spec", *_EXTREME_MEANS)
_QUADRATURE_POINTS = 24  # of the sample, at which the order of the Gauss rules is chosen


@dataclass(frozen=True)
class Question:
    """A study's problem. `study` may differ from the model's own in its targets, bounds and prices."""

    model: Model
    study: Study
    problem: Problem
    notices: tuple[Notice, ...]


def formulate(model: Model, study: Study) -> Question:
    """The problem that a study poses for a model. Its scales come from a sample of the region.

    Raises
    ------
    InputError
        If the objective lacks something that it needs, or a response has no finite moments.
    """
    space = space_of(study, model.layout)
    # An empty region still has a problem, so that its conflict can be found. The simplex gives the scales.
    sampled_space = space if geometry(space.region) else replace(space, region=Region(space.region.size))
    points = sampled_space.sample()
    surfaces = tuple(_surface(model, study, name, points) for name in study.response)
    problem = Problem(space, surfaces, _prices(study), Goal())
    sample = problem.quantities(points)
    notices = [*_undefined_notices(study, surfaces, points, sample), *_objective_notices(study)]
    goal = _goal(study, sample)
    limits = tuple(_limits(study, sample, goal))
    return Question(model, study, replace(problem, goal=goal, limits=limits), tuple(notices))


def main_response(study: Study) -> str:
    """The response that the objective is about: the one named, or else the first that suits it."""
    if study.optimize.response:
        return study.optimize.response
    objective = study.optimize.objective
    for name, response in study.response.items():
        if objective == "out_of_spec":
            suits = response.spec is not None
        elif objective in _EXTREME_MEANS:
            suits = response.target is None
        else:
            suits = response.target is not None
        if suits:
            return name
    return next(iter(study.response))


def space_of(study: Study, layout: Layout) -> Space:
    """The blends and settings that a study allows, coded."""
    ranges = [(0.0, 0.0)] * len(layout.slots)
    categoricals = []
    for name, process in study.process.items():
        indices = layout.by_name[name]
        slot = layout.slots[indices[0]]
        if process.fixed is not None:
            coded = layout.code({name: process.fixed})
            for index in indices:
                ranges[index] = (float(coded[index]), float(coded[index]))
        elif slot.level is not None:
            categoricals.append(indices)
            for index in indices:
                ranges[index] = (0.0, 1.0)
        else:
            low = -1.0 if process.min is None else slot.code(process.min)
            high = 1.0 if process.max is None else slot.code(process.max)
            if low > high:
                raise study.error(
                    f"process.{name}", "its min is above its max, which default to low and high. Give both."
                )
            ranges[indices[0]] = (low, high)
    return Space(Region.of(study), tuple(ranges[layout.size :]), tuple(categoricals))


def _surface(model: Model, study: Study, name: str, points: Array) -> Surface:
    with errors_at(study, f"response.{name}"):
        surface = model.surface(name, delta=study.optimize.moments == "delta")
        return surface.with_converged_quadrature(points[:_QUADRATURE_POINTS], strict=False)


def _prices(study: Study) -> tuple[float, ...]:
    """Each component's price, or none if any is missing."""
    costs = {name: component.cost for name, component in study.mixture.components.items()}
    missing = [name for name, cost in costs.items() if cost is None]
    if not missing:
        return tuple(cost or 0.0 for cost in costs.values())
    if study.optimize.objective == "cost" or study.optimize.max_cost is not None:
        raise study.error(
            f"mixture.components.{missing[0]}", "has no cost. Give every component a `cost`, 0 if it is free."
        )
    return ()


def _undefined_notices(
    study: Study, surfaces: tuple[Surface, ...], points: Array, sample: Quantities
) -> Iterator[Notice]:
    """A notice for each response whose moments are not finite at some points. At all, it is an error."""
    for index, name in enumerate(study.response):
        undefined = ~np.isfinite(sample.means[index] + sample.variances[index])
        if not undefined.any():
            continue
        why = surfaces[index].why_undefined(points[undefined.argmax()])
        if undefined.all():
            raise study.error(f"response.{name}", f"{why}.")
        yield recipe_notices.region_undefined(name, why)


def _objective_notices(study: Study) -> Iterator[Notice]:
    """Where the objective may not be the one that the user had in mind."""
    objective = study.optimize.objective
    name = main_response(study)
    response = study.response[name]
    if objective in _NEEDS_ONE_RESPONSE and len(study.response) > 1 and not study.optimize.response:
        yield recipe_notices.response_assumed(name)
    if objective in _EXTREME_MEANS and response.target is not None:
        yield recipe_notices.target_unused(name, objective)
    mean_is_free = response.target is None and response.min is None and response.max is None
    if objective == "variance" and mean_is_free:
        yield recipe_notices.no_target(name)


def _goal(study: Study, sample: Quantities) -> Goal:
    objective = study.optimize.objective
    name = main_response(study)
    response = study.response[name]
    index = list(study.response).index(name)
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
    if objective in _EXTREME_MEANS:
        sign = -1.0 if objective == "max_mean" else 1.0
        return Extreme("mean", index, sign, typical_range(sample.means[index]))
    if objective == "loss":
        if response.target is None:
            raise study.error(f"response.{name}", "the objective loss needs a `target`. Add one.")
        return Variance(index, response.target)
    return Variance(index)


def _desirabilities(study: Study) -> tuple[DesirabilityFunction, ...]:
    stated = {name: each.desirability for name, each in study.response.items() if each.desirability}
    if not stated:
        raise study.error(
            "optimize.objective",
            'no response says what is desirable. Add desirability = { goal = "max", low = ..., high = ... }'
            " to each that matters.",
        )
    total_importance = sum(desirability.importance for desirability in stated.values())
    return tuple(
        DesirabilityFunction(
            response=list(study.response).index(name),
            weight=desirability.importance / total_importance,
            ramps=_ramps(study, name, desirability),
        )
        for name, desirability in stated.items()
    )


def _ramps(study: Study, name: str, desirability: Desirability) -> tuple[Ramp, ...]:
    if desirability.goal == "max":
        return (Ramp(desirability.low, desirability.high, desirability.shape),)
    if desirability.goal == "min":
        return (Ramp(desirability.high, desirability.low, desirability.shape),)
    target = study.response[name].target
    if target is None or not desirability.low < target < desirability.high:
        raise study.error(f"response.{name}", "its desirability needs a `target` between its low and high.")
    return (
        Ramp(desirability.low, target, desirability.shape),
        Ramp(desirability.high, target, desirability.shape_above or desirability.shape),
    )


def _limits(study: Study, sample: Quantities, goal: Goal) -> Iterator[Limit]:
    ramps = {}
    if isinstance(goal, OverallDesirability):
        ramps = {desirability.response: desirability.ramps for desirability in goal.desirabilities}
    for index, (name, response) in enumerate(study.response.items()):
        if response.target is not None and _holds_target(study, name, response):
            yield _target_limit(sample, name, index, response.target, response.tolerance or 0.0)
        if response.min is not None:
            yield _limit(sample, f"{name} mean >= {exact(response.min)}", "mean", index, low=response.min)
        if response.max is not None:
            yield _limit(sample, f"{name} mean <= {exact(response.max)}", "mean", index, high=response.max)
        if response.max_sd is not None:
            text = f"{name} SD <= {exact(response.max_sd)}"
            yield _limit(sample, text, "variance", index, high=response.max_sd**2)
        for ramp in ramps.get(index, ()):
            yield _ramp_limit(name, index, ramp)
    max_cost = study.optimize.max_cost
    if max_cost is not None:
        yield _limit(sample, f"cost <= {exact(max_cost)}", "cost", 0, high=max_cost)


def _limit(
    sample: Quantities,
    text: str,
    measure: Measure,
    response: int,
    low: float = -math.inf,
    high: float = math.inf,
) -> Limit:
    magnitude = abs(low if math.isfinite(low) else high)
    if measure == "variance":
        scale = magnitude  # a variance may span orders of magnitude, so its range says little
    else:
        scale = scale_within_range(magnitude, typical_range(sample.get(measure, response)))
    return Limit(text, measure, response, low, high, scale)


def _target_limit(sample: Quantities, name: str, response: int, target: float, tolerance: float) -> Limit:
    text = f"{name} mean = {exact(target)}"
    if tolerance:
        text += f" ± {exact(tolerance)}"
    limit = _limit(sample, text, "mean", response, target - tolerance, target + tolerance)
    return replace(limit, is_target=True)


def _ramp_limit(name: str, response: int, ramp: Ramp) -> Limit:
    """The limit that keeps a desirability above zero, and clear of where its logarithm is clipped."""
    rise = ramp.best - ramp.worst
    edge = ramp.worst + 10 * LEAST_RAMP * rise
    low, high = (edge, math.inf) if rise > 0 else (-math.inf, edge)
    bare_text = f"{name} mean {'>' if rise > 0 else '<'} {exact(ramp.worst)}"
    return Limit(f"{bare_text} (desirability)", "mean", response, low, high, abs(rise), bare_text=bare_text)


def _holds_target(study: Study, name: str, response: Response) -> bool:
    """Whether the target is a constraint. Otherwise the objective has its own use for it, or none."""
    objective = study.optimize.objective
    if objective == "desirability":
        return not (response.desirability and response.desirability.goal == "target")
    return not (objective in ("loss", *_EXTREME_MEANS) and name == main_response(study))
