"""From a study's question to a problem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd.families import get_family
from robustmix.model.coverage import distinct_recipes
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.moments.mean_error import MeanError
from robustmix.moments.surface import Surface
from robustmix.optimization.aims import (
    EXTREME_MEANS,
    EXTREME_PROPERTIES,
    SPREAD_OBJECTIVES,
    is_charged,
    main_property,
    main_response,
)
from robustmix.optimization.gauges import Axis, Gauge
from robustmix.optimization.goals import (
    Content,
    DesirabilityFunction,
    Extreme,
    Goal,
    OutOfSpec,
    OverallDesirability,
    Ramp,
    Variance,
)
from robustmix.optimization.problem import Problem, Space
from robustmix.optimization.quantities import Quantities
from robustmix.optimization.stated_limits import has_sure_limit, limits_of
from robustmix.optimization.tried import within_runs
from robustmix.results.notice import Notice
from robustmix.results.wording import recipe_notices
from robustmix.study.layout import Layout
from robustmix.study.sections import Desirability
from robustmix.study.stated_rules import region_of
from robustmix.study.study import Study

_NEEDS_ONE_RESPONSE = (*SPREAD_OBJECTIVES, *EXTREME_MEANS)
_QUADRATURE_POINTS = 24  # of the sample, at which the order of the Gauss rules is chosen


@dataclass(frozen=True)
class Question:
    """A study's problem. `study` may differ from the model's own in its targets, bounds and prices.

    A `second_goal` chooses among recipes that tie, before any of the usual rules.
    """

    model: Model
    study: Study
    problem: Problem
    notices: tuple[Notice, ...]
    second_goal: Goal | None = None


def formulate(model: Model, study: Study) -> Question:
    """The problem that a study poses for a model. Its scales come from a sample of the region.

    Raises
    ------
    InputError
        If the objective lacks something that it needs, or a response has no finite moments.
    """
    space = space_of(model, study)
    points = space.scale_sample()
    surfaces = tuple(_surface(model, study, name, points) for name in study.response)
    families = tuple(get_family(each.family, each.link_name) for each in study.response.values())
    errors = tuple(
        model.mean_error(name) if is_charged(model, study, name) or has_sure_limit(study, name) else None
        for name in study.response
    )
    problem = Problem(
        space, surfaces, _prices(study), Goal(), (), families, errors, _runs(model, study, errors)
    )
    notices = [*_undefined_notices(study, surfaces, points, problem.sampled), *_objective_notices(study)]
    goal = _goal(model, study, problem)
    limits = limits_of(model, study, problem, goal)
    return Question(model, study, replace(problem, goal=goal, limits=limits), tuple(notices))


def _runs(model: Model, study: Study, errors: tuple[MeanError | None, ...]) -> Array | None:
    """The runs, if the optimum may be near one.

    A correction has its bumps there, the standard error its dips, and the hull its corners.
    """
    has_correction = any(fitted.mean.correction for fitted in model.fitted.values())
    if model.runs is None or not (has_correction or any(errors) or not study.optimize.extrapolate):
        return None
    return distinct_recipes(model)


def least_mean(model: Model, name: str) -> float:
    """Below which a response's mean is never given, whatever its equation says."""
    return 0.0 if model.fitted[name].never_negative else -math.inf


def space_of(model: Model, study: Study) -> Space:
    """The blends and settings that a study allows, coded.

    Raises
    ------
    InputError
        If a setting has no value left, or the study keeps to runs that the model does not have.
    """
    space = _stated_space(study, model.layout)
    return space if study.optimize.extrapolate else within_runs(space, model, study)


def _stated_space(study: Study, layout: Layout) -> Space:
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
    # A dosing error brings some of a component even into a recipe that has none, so its type still counts.
    components = list(study.mixture.components.values())
    types = tuple(
        (slot, component) for slot, component in layout.types.items() if not components[component].sd
    )
    return Space(region_of(study), tuple(ranges[layout.size :]), tuple(categoricals), types)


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
    if objective in EXTREME_MEANS and response.target is not None:
        yield recipe_notices.target_unused(name, objective)
    mean_is_free = response.target is None and response.min is None and response.max is None
    if objective == "variance" and mean_is_free:
        yield recipe_notices.no_target(name)


def _goal(model: Model, study: Study, problem: Problem) -> Goal:
    objective = study.optimize.objective
    name = main_response(study)
    response = study.response[name]
    index = list(study.response).index(name)
    has_error = is_charged(model, study, name)
    if objective in EXTREME_PROPERTIES:
        return property_goal(
            study, problem, main_property(study), -1.0 if objective == "max_property" else 1.0
        )
    if objective == "cost":
        return Extreme("cost", 0, 1.0, problem.gauge("cost", 0))
    if objective == "desirability":
        return OverallDesirability(_desirabilities(model, study))
    if objective == "out_of_spec":
        if response.spec is None:
            raise study.error(
                f"response.{name}", "the objective out_of_spec needs `spec = [low, high]`. Add it."
            )
        return OutOfSpec(index, *response.limits, is_charged=has_error)
    if objective in EXTREME_MEANS:
        sign = -1.0 if objective == "max_mean" else 1.0
        return Extreme("mean", index, sign, problem.gauge("mean", index), has_error, least_mean(model, name))
    if objective == "loss":
        if response.target is None:
            raise study.error(f"response.{name}", "the objective loss needs a `target`. Add one.")
        return Variance(index, response.target, is_charged=has_error)
    return Variance(index, is_charged=has_error)


def property_goal(study: Study, problem: Problem, name: str, sign: float) -> Content:
    """The least of a property or, with a sign of −1, the most."""
    values = study.contents(name)
    sampled = problem.space.scale_sample()[:, : len(values)] @ np.array(values)
    least_value = min(abs(value) for value in values if value)
    return Content(values, sign, Gauge.of(Axis.LINEAR, sampled, least_value / 100))


def _desirabilities(model: Model, study: Study) -> tuple[DesirabilityFunction, ...]:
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
            is_charged=is_charged(model, study, name),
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
