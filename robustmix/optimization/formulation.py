"""From a study's question to a problem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import exact
from robustmix.jmmd.families import get_family
from robustmix.model.coverage import distinct_recipes
from robustmix.model.failures import errors_at
from robustmix.model.model import Model
from robustmix.moments.mean_error import MeanError
from robustmix.moments.surface import Surface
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
from robustmix.optimization.limits import Limit
from robustmix.optimization.problem import Problem, Space
from robustmix.optimization.quantities import Measure, Quantities
from robustmix.optimization.sure_limits import SureLimit
from robustmix.optimization.tried import within_runs
from robustmix.results.notice import Notice
from robustmix.results.wording import recipe_notices
from robustmix.study.layout import Layout
from robustmix.study.sections import Desirability
from robustmix.study.stated_rules import region_of
from robustmix.study.study import Study

_EXTREME_MEANS = ("max_mean", "min_mean")
_EXTREME_PROPERTIES = ("max_property", "min_property")
SPREAD_OBJECTIVES = ("variance", "loss", "out_of_spec")
_NEEDS_ONE_RESPONSE = (*SPREAD_OBJECTIVES, *_EXTREME_MEANS)
_QUADRATURE_POINTS = 24  # of the sample, at which the order of the Gauss rules is chosen
_CLEAR_OF_ZERO = 1e-5  # of its limit's scale: how far a mean is kept from where its desirability is zero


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
        model.mean_error(name) if is_charged(model, study, name) or _has_sure_limit(study, name) else None
        for name in study.response
    )
    problem = Problem(
        space, surfaces, _prices(study), Goal(), (), families, errors, _runs(model, study, errors)
    )
    notices = [*_undefined_notices(study, surfaces, points, problem.sampled), *_objective_notices(study)]
    goal = _goal(model, study, problem)
    limits = (*_limits(model, study, problem, goal), *_floors(model, study, problem))
    return Question(model, study, replace(problem, goal=goal, limits=limits), tuple(notices))


def is_charged(model: Model, study: Study, name: str) -> bool:
    """Whether the study counts the error of a response's mean. By default, only a posterior's counts."""
    if study.optimize.uncertainty is None:
        return model.fitted[name].doubt is not None
    return study.optimize.uncertainty == "charge" and model.mean_error(name) is not None


def _has_sure_limit(study: Study, name: str) -> bool:
    """Whether a limit on a response's mean is to hold with a stated chance. An exact target cannot."""
    response = study.response[name]
    has_tolerance = response.target is not None and response.tolerance and holds_target(study, name)
    has_limit = has_tolerance or response.min is not None or response.max is not None
    return study.optimize.confidence is not None and bool(has_limit)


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


def main_property(study: Study) -> str:
    """The property that the objective is about: the one named, or the only one."""
    name = study.optimize.property or (next(iter(study.property)) if len(study.property) == 1 else None)
    if name is None:
        fix = (
            'Name it with property = "..." under [optimize].' if study.property else "Add a [property.NAME]."
        )
        raise study.error("optimize.objective", f"{study.optimize.objective} needs one property. {fix}")
    return name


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
    if objective in _EXTREME_MEANS and response.target is not None:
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
    if objective in _EXTREME_PROPERTIES:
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
    if objective in _EXTREME_MEANS:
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


def _limits(model: Model, study: Study, problem: Problem, goal: Goal) -> Iterator[Limit]:
    ramps = {}
    if isinstance(goal, OverallDesirability):
        ramps = {desirability.response: desirability.ramps for desirability in goal.desirabilities}
    for index, (name, response) in enumerate(study.response.items()):
        for limit in _limits_on_mean(study, problem, name):
            confidence = study.optimize.confidence
            if confidence is None or limit.is_equality or problem.errors[index] is None:
                yield limit
            else:
                stated = {each.name: getattr(limit, each.name) for each in fields(limit)}
                yield SureLimit(**stated, confidence=confidence, df=model.fitted[name].error_df)
        if response.max_sd is not None:
            text = f"{name} SD <= {exact(response.max_sd)}"
            limit = limit_on(problem, text, "variance", index, high=response.max_sd**2)
            is_doubted = study.optimize.confidence is not None and model.fitted[name].is_estimated
            yield replace(limit, is_on_true_sd=is_doubted)
        for ramp in ramps.get(index, ()):
            yield _ramp_limit(problem, name, index, ramp)
    max_cost = study.optimize.max_cost
    if max_cost is not None:
        yield limit_on(problem, f"cost <= {exact(max_cost)}", "cost", 0, high=max_cost)


def _limits_on_mean(study: Study, problem: Problem, name: str) -> Iterator[Limit]:
    response = study.response[name]
    index = list(study.response).index(name)
    if response.target is not None and holds_target(study, name):
        yield target_limit(problem, name, index, response.target, response.tolerance or 0.0)
    if response.min is not None:
        yield limit_on(problem, f"{name} mean >= {exact(response.min)}", "mean", index, low=response.min)
    if response.max is not None:
        yield limit_on(problem, f"{name} mean <= {exact(response.max)}", "mean", index, high=response.max)


def _floors(model: Model, study: Study, problem: Problem) -> Iterator[Limit]:
    """mean >= 0, for each response that is never negative, and whose equation the study would drive below."""
    for index, (name, response) in enumerate(study.response.items()):
        has_own_floor = response.min is not None and response.min >= 0
        if model.fitted[name].never_negative and not has_own_floor and _drives_down(study, name):
            limit = limit_on(problem, f"{name} mean >= 0 (no run is negative)", "mean", index, low=0.0)
            yield replace(limit, bare_text=f"{name} mean >= 0", is_implicit=True)


def _drives_down(study: Study, name: str) -> bool:
    """Whether a mean below zero would count as a gain, or would meet a rule that zero does not."""
    objective = study.optimize.objective
    response = study.response[name]
    is_main = name == main_response(study)
    if is_main and objective == "min_mean":
        return True
    if is_main and objective == "out_of_spec" and (response.limits[0] is None or response.limits[0] < 0):
        return True
    if objective == "desirability" and response.desirability and response.desirability.goal == "min":
        return True
    ends = [response.max] if is_main and objective == "max_mean" else [response.max, response.target]
    return any(end is not None and end <= 0 for end in ends)


def limit_on(
    problem: Problem,
    text: str,
    measure: Measure,
    response: int,
    low: float = -math.inf,
    high: float = math.inf,
) -> Limit:
    gauge = problem.gauge(measure, response, for_limit=True)
    scale = gauge.scale(low if math.isfinite(low) else high)
    if gauge.axis is Axis.LINEAR:
        # An end near zero must not make the margins steep. A miss is judged apart, by the end's own size.
        scale = max(scale, gauge.typical_range / 100)
    return Limit(text, measure, response, low, high, gauge.axis, scale)


def target_limit(problem: Problem, name: str, response: int, target: float, tolerance: float) -> Limit:
    text = f"{name} mean = {exact(target)}"
    if tolerance:
        text += f" ± {exact(tolerance)}"
    limit = limit_on(problem, text, "mean", response, target - tolerance, target + tolerance)
    return replace(limit, is_target=True)


def _ramp_limit(problem: Problem, name: str, response: int, ramp: Ramp) -> Limit:
    """The limit that keeps a desirability above zero, where it has a logarithm."""
    rise = ramp.best - ramp.worst
    side = "low" if rise > 0 else "high"
    bare_text = f"{name} mean {'>' if rise > 0 else '<'} {exact(ramp.worst)}"
    limit = limit_on(problem, f"{bare_text} (desirability)", "mean", response, **{side: ramp.worst})
    for end in limit.ends:  # there is none if every mean is above a ramp's foot
        shrinkage = min(abs(rise) / end.natural_scale, 1.0)  # a short ramp sets the scale itself
        edge = end.value + end.inward * _CLEAR_OF_ZERO * shrinkage * end.natural_scale
        limit = replace(limit, low=edge) if rise > 0 else replace(limit, high=edge)
        limit = replace(limit, scale=shrinkage * limit.scale)
    return replace(limit, bare_text=bare_text)


def holds_target(study: Study, name: str) -> bool:
    """Whether the target is a constraint. Otherwise the objective has its own use for it, or none."""
    objective = study.optimize.objective
    response = study.response[name]
    if objective == "desirability":
        return not (response.desirability and response.desirability.goal == "target")
    return not (objective in ("loss", *_EXTREME_MEANS) and name == main_response(study))
