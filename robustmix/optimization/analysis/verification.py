"""The last check of a recipe, against the study itself.

It reads the rules from the study, and the moments from the model at the amounts that are reported. It shares
no limit, scale or tolerance with the solvers, so that a fault in those cannot hide itself here.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import linprog

from robustmix.errors import RobustmixError
from robustmix.formatting import exact
from robustmix.optimization.aims import holds_target
from robustmix.optimization.formulation import Question
from robustmix.optimization.geometry import geometry
from robustmix.optimization.solvers.slsqp import COMPLEX_STEP
from robustmix.optimization.sure_limits import chance_below
from robustmix.optimization.tried import tried_points
from robustmix.results.recipes import Recipe
from robustmix.study.rational import Affine
from robustmix.study.stated_rules import region_of
from robustmix.study.study import Study

# These are looser than the solvers' own tolerances, so that only a fault fails a check.
_RULE_TOLERANCE = 1e-7  # of the total, or of a process variable's range
_HULL_TOLERANCE = 1e-5  # of the total. A point can be this far past a sharp edge, and barely past a facet
_LIMIT_TOLERANCE = 1e-5  # of a limit's own value, or of the SD where the limit is nearer to zero than that
_CHANCE_TOLERANCE = 1e-5
_MOST_SDS = 100  # that the value counts for, so that a mean is never off by a thousandth of the SD
_ROUNDING = 1e-11  # of an amount or a setting, which is reported to twelve digits


class _Check(NamedTuple):
    """That low <= value <= high, to within `tolerance`."""

    what: str
    low: Any
    value: Any
    high: Any
    tolerance: float


def verify(question: Question, recipe: Recipe) -> None:
    """Check the numbers that the user will see against the study itself, trusting no solver's form of it.

    Raises
    ------
    RobustmixError
        If the recipe breaks a rule.
    """
    study = question.study
    checks = chain(
        _blend_checks(study, recipe),
        _constraint_checks(study, recipe),
        _group_checks(study, recipe),
        _property_checks(study, recipe),
        _setting_checks(study, recipe),
        () if study.optimize.extrapolate else _coverage_checks(question, recipe),
        _limit_checks(question, recipe),
    )
    for what, low, value, high, tolerance in checks:
        if not low - tolerance <= value <= high + tolerance:  # a value of NaN fails too
            raise RobustmixError(
                f"{study.source}: the solver's blend fails the check of {what} ({value:.10g}), so there is no"
                " recommendation. This is a fault in robustmix: please report it, with the study."
            )


def _blend_checks(study: Study, recipe: Recipe) -> Iterator[_Check]:
    mixture = study.mixture
    blend = recipe.blend
    amounts = list(blend.values())
    tolerance = _RULE_TOLERANCE * mixture.total
    yield _Check("the total", mixture.total, sum(amounts), mixture.total, tolerance)
    for name, component in mixture.components.items():
        if component.fixed is None:
            low = component.min or 0.0
            high = mixture.total if component.max is None else component.max
        else:
            low = high = component.fixed
        if component.optional and not blend[name]:
            continue
        yield _Check(name, low, blend[name], high, tolerance)
        if mixture.step:
            off_step = abs(math.remainder(blend[name], mixture.step))
            yield _Check(f"the step of {name}", 0, off_step, 0, tolerance)
    yield _Check("max_components", 0, np.count_nonzero(amounts), mixture.max_components or len(amounts), 0)


def _constraint_checks(study: Study, recipe: Recipe) -> Iterator[_Check]:
    """Each constraint, multiplied by its denominators as they are at the recipe."""
    amounts = list(recipe.blend.values())
    total = study.mixture.total
    shape = geometry(region_of(study))
    assert shape is not None

    def largest(value: Affine) -> float:
        return max(*(abs(weight) * total for weight in value.weights), abs(value.constant))

    for text in study.mixture.constraints:
        for constraint in study.constraints(text):
            numerator = constraint.difference.numerator
            value = numerator.at(amounts)
            for denominator in constraint.difference.denominators:
                at_recipe = denominator.at(amounts)
                if abs(at_recipe) <= _RULE_TOLERANCE * denominator.value(largest):
                    at_recipe = denominator.at(shape.vertices.mean(axis=0) * total)  # for its sign elsewhere
                value *= math.copysign(1.0, at_recipe)
            low = -math.inf if constraint.comparison == "<=" else 0.0
            high = math.inf if constraint.comparison == ">=" else 0.0
            yield _Check(constraint.text, low, value, high, _RULE_TOLERANCE * numerator.value(largest))


def _group_checks(study: Study, recipe: Recipe) -> Iterator[_Check]:
    total = study.mixture.total
    for name, group in study.group.items():
        amounts = [recipe.blend[member] for member in group.components]
        high = total if group.max is None else group.max
        yield _Check(f"the total of {name}", group.min or 0.0, sum(amounts), high, _RULE_TOLERANCE * total)
        most = len(amounts) if group.max_count is None else group.max_count
        yield _Check(f"the count of {name}", group.min_count or 0, np.count_nonzero(amounts), most, 0)


def _property_checks(study: Study, recipe: Recipe) -> Iterator[_Check]:
    for name, content in study.property.items():
        values = content.values or {}
        value = (
            sum(each * recipe.blend[component] for component, each in values.items()) / study.mixture.total
        )
        tolerance = _RULE_TOLERANCE * max(map(abs, values.values()))
        yield _Check(f"the figure for {name}", value, (recipe.properties or {})[name], value, tolerance)
        low = -math.inf if content.min is None else content.min
        high = math.inf if content.max is None else content.max
        yield _Check(name, low, value, high, tolerance)
        if content.target is not None:
            room = content.tolerance or 0.0
            yield _Check(name, content.target - room, value, content.target + room, tolerance)


def _setting_checks(study: Study, recipe: Recipe) -> Iterator[_Check]:
    for name, process in study.process.items():
        setting = recipe.process[name]
        if setting is None:
            yield _Check(f"the component of {name}", 0, recipe.blend[str(process.type_of)], 0, 0)
            continue
        if process.low is None or process.high is None:  # it is categorical
            allowed = [process.fixed] if process.fixed is not None else process.levels or []
            yield _Check(name, 1, int(setting in allowed), 1, 0)
            continue
        if process.fixed is None:
            low = process.low if process.min is None else process.min
            high = process.high if process.max is None else process.max
        else:
            low = high = float(process.fixed)
        tolerance = _RULE_TOLERANCE * (process.high - process.low) + _ROUNDING * abs(high)
        yield _Check(name, low, setting, high, tolerance)


def _coverage_checks(question: Question, recipe: Recipe) -> Iterator[_Check]:
    """That the settings are within the runs' range, and that some mix of their blends is the recipe's.

    A linear program finds the weights w and the least d with |Σ wⱼ·vⱼ − x| <= d in each component.
    """
    layout = question.model.layout
    runs = tried_points(question.model, question.study)
    point = layout.code(recipe.blend | recipe.process)
    for index in layout.of_kind("process"):
        slot = layout.slots[index]
        if recipe.process[slot.name] is None:
            continue
        tolerance = _RULE_TOLERANCE + _ROUNDING * abs(slot.centre) / slot.half_range
        tried = runs[:, index]
        yield _Check(f"the runs' range of {slot}", tried.min(), point[index], tried.max(), tolerance)
    offsets = (np.unique(runs[:, : layout.size], axis=0) - point[: layout.size]).T
    is_weight = np.append(np.ones(offsets.shape[1]), 0.0)
    rows = np.column_stack([np.vstack([offsets, -offsets]), -np.ones(2 * layout.size)])
    nearest = linprog(1 - is_weight, rows, np.zeros(len(rows)), is_weight[None], [1.0])
    distance = nearest.fun if nearest.success else math.nan
    yield _Check("the distance from the blends that were tried", 0, distance, 0, _HULL_TOLERANCE)


def _limit_checks(question: Question, recipe: Recipe) -> Iterator[_Check]:
    study = question.study
    if study.optimize.max_cost is not None:
        mixture = study.mixture
        prices = [component.cost or 0.0 for component in mixture.components.values()]
        costs = np.array(prices) * list(recipe.blend.values()) / mixture.total
        max_cost = study.optimize.max_cost
        tolerance = _LIMIT_TOLERANCE * abs(max_cost) + _ROUNDING * max(map(abs, prices))
        yield _Check(f"cost <= {exact(max_cost)}", -math.inf, costs.sum(), max_cost, tolerance)
    confidence = study.optimize.confidence
    for name, response in study.response.items():
        mean, sd, rounding = _moments(question, recipe, name)
        for what, low, high, is_sure in _limits_on_mean(study, recipe, name):
            nearer_end = low if abs(mean - low) < abs(mean - high) else high
            unit = min(max(abs(nearer_end), sd), _MOST_SDS * sd)
            tolerance = _LIMIT_TOLERANCE * unit + rounding
            yield _Check(what, low, mean, high, tolerance)
            if is_sure and confidence and recipe.responses[name].mean_se:
                chance = _chance_within(question, recipe, name, low - tolerance, high + tolerance)
                yield _Check(f"the chance that {what}", confidence, chance, 1.0, _CHANCE_TOLERANCE)
        if response.max_sd is not None:
            what = f"{name} SD <= {exact(response.max_sd)}"
            yield _Check(what, 0, sd, response.max_sd, _LIMIT_TOLERANCE * response.max_sd)


def _limits_on_mean(study: Study, recipe: Recipe, name: str) -> Iterator[tuple[str, float, float, bool]]:
    """Each limit's text and ends, and whether `confidence` applies to it."""
    response = study.response[name]
    if response.target is not None and holds_target(study, name):
        miss = response.tolerance or recipe.responses[name].allowed_miss or 0.0
        what = f"{name} mean = {exact(response.target)}"
        yield what, response.target - miss, response.target + miss, bool(response.tolerance)
    if response.min is not None:
        yield f"{name} mean >= {exact(response.min)}", response.min, math.inf, True
    if response.max is not None:
        yield f"{name} mean <= {exact(response.max)}", -math.inf, response.max, True
    desirability = response.desirability
    if desirability and study.optimize.objective == "desirability":
        low = -math.inf if desirability.goal == "min" else desirability.low
        high = math.inf if desirability.goal == "max" else desirability.high
        yield f"the desirability of {name}", low, high, False


def _chance_within(question: Question, recipe: Recipe, name: str, low: float, high: float) -> float:
    """That the true mean is between two ends, by the mean and the standard error that are reported."""
    response = question.study.response[name]
    mean = recipe.responses[name].mean
    error = recipe.responses[name].mean_se
    values = np.array([low, mean, high])
    with np.errstate(divide="ignore"):
        if response.family == "binomial":
            values = special.logit(np.clip(values, 0, 1))
            error /= mean * (1 - mean)
        elif response.link_name != "identity":
            values = np.log(np.maximum(values, 0))
            error /= mean
        elif not mean and question.model.fitted[name].never_negative:
            values[1] = _moments(question, recipe, name)[0]  # the equation's mean is given as 0 if it is less
    below, above = (values[[0, 2]] - values[1]) / error
    df = question.model.fitted[name].error_df
    return chance_below(above, df) - chance_below(below, df)


def _moments(question: Question, recipe: Recipe, name: str) -> tuple[float, float, float]:
    """A response's mean and SD from the amounts as they are reported, and the rounding error in that mean."""
    point = question.model.layout.code(recipe.blend | recipe.process)
    surface = question.model.surface(name, delta=question.study.optimize.moments == "delta")
    surface = surface.with_converged_quadrature(point[None], strict=False)
    values = surface(point + 1j * COMPLEX_STEP * np.eye(len(point)))
    exact_values = surface(point[None])
    mean = float(exact_values.mean[0])
    # The amounts have twelve digits, and one that is absent is known to no better than a float's rounding.
    slopes = np.abs(values.mean.imag) / COMPLEX_STEP
    rounding = _ROUNDING * (abs(mean) + slopes @ (np.abs(point) + 0.01))
    return mean, math.sqrt(exact_values.variance[0]), float(rounding)
