"""The last check of a recipe, against the study itself."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from robustmix.errors import RobustmixError
from robustmix.optimization.formulation import Question
from robustmix.optimization.quantities import Limit
from robustmix.results.recipes import Recipe
from robustmix.study.constraints import parse_constraint
from robustmix.study.study import Study

# These are looser than the solvers' own tolerances, so that only a fault fails a check.
_RULE_TOLERANCE = 1e-7  # of the total, or of a process variable's range
_LIMIT_TOLERANCE = 1e-5  # of a limit's scale
_ROUNDING = 1e-11  # of a setting, which is reported to twelve digits


class _Check(NamedTuple):
    """That low <= value <= high, to within `tolerance`."""

    what: str
    low: Any
    value: Any
    high: Any
    tolerance: float


def verify(question: Question, recipe: Recipe, limits: tuple[Limit, ...]) -> None:
    """Check the numbers that the user will see against the study itself, trusting no solver's form of it.

    Raises
    ------
    RobustmixError
        If the recipe breaks a rule.
    """
    study = question.study
    checks = [*_blend_checks(study, recipe), *_setting_checks(study, recipe), *_limit_checks(limits, recipe)]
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
        yield _Check(name, low, blend[name], high, tolerance)
        if mixture.step:
            off_step = abs(math.remainder(blend[name], mixture.step))
            yield _Check(f"the step of {name}", 0, off_step, 0, tolerance)
    for text in mixture.constraints:
        for row in parse_constraint(text, list(blend)):
            value = float(np.dot(row.weights, amounts))
            largest_weight = max(map(abs, row.weights))
            yield _Check(row.text, row.low, value, row.high, tolerance * largest_weight)
    yield _Check("max_components", 0, np.count_nonzero(amounts), mixture.max_components or len(amounts), 0)


def _setting_checks(study: Study, recipe: Recipe) -> Iterator[_Check]:
    for name, process in study.process.items():
        if process.low is None or process.high is None:  # it is categorical
            continue
        if process.fixed is None:
            low = process.low if process.min is None else process.min
            high = process.high if process.max is None else process.max
        else:
            low = high = float(process.fixed)
        tolerance = _RULE_TOLERANCE * (process.high - process.low) + _ROUNDING * abs(high)
        yield _Check(name, low, recipe.process[name], high, tolerance)


def _limit_checks(limits: tuple[Limit, ...], recipe: Recipe) -> Iterator[_Check]:
    predictions = list(recipe.responses.values())
    for limit in limits:
        value = recipe.cost if limit.measure == "cost" else predictions[limit.response][limit.measure]
        yield _Check(limit.text, limit.low, value, limit.high, _LIMIT_TOLERANCE * limit.scale)
