"""From a study's keys to the limits on its means, its SDs and its cost."""

import math
from collections.abc import Iterator
from dataclasses import fields, replace

from robustmix.formatting import exact
from robustmix.model.model import Model
from robustmix.optimization.aims import (
    holds_target,
    main_response,
)
from robustmix.optimization.gauges import Axis
from robustmix.optimization.goals import (
    Goal,
    OverallDesirability,
    Ramp,
)
from robustmix.optimization.limits import Limit
from robustmix.optimization.problem import Problem
from robustmix.optimization.quantities import Measure
from robustmix.optimization.sure_limits import SureLimit
from robustmix.study.study import Study

_CLEAR_OF_ZERO = 1e-5  # of its limit's scale: how far a mean is kept from where its desirability is zero


def limits_of(model: Model, study: Study, problem: Problem, goal: Goal) -> tuple[Limit, ...]:
    """Those that the study states or implies. `problem` gives their scales."""
    return *_stated(model, study, problem, goal), *_floors(model, study, problem)


def _stated(model: Model, study: Study, problem: Problem, goal: Goal) -> Iterator[Limit]:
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


def has_sure_limit(study: Study, name: str) -> bool:
    """Whether a limit on a response's mean is to hold with a stated chance. An exact target cannot."""
    response = study.response[name]
    has_tolerance = response.target is not None and response.tolerance and holds_target(study, name)
    has_limit = has_tolerance or response.min is not None or response.max is not None
    return study.optimize.confidence is not None and bool(has_limit)


def _limits_on_mean(study: Study, problem: Problem, name: str) -> Iterator[Limit]:
    response = study.response[name]
    index = list(study.response).index(name)
    if response.target is not None and holds_target(study, name):
        yield _target_limit(problem, name, index, response.target, response.tolerance or 0.0)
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


def _target_limit(problem: Problem, name: str, response: int, target: float, tolerance: float) -> Limit:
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
