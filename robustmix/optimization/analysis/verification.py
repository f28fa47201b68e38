"""The last check of a recipe, against the study itself."""

import math
from typing import Any

import numpy as np

from robustmix.errors import RobustmixError
from robustmix.optimization.formulation import Question
from robustmix.optimization.quantities import Limit
from robustmix.results.recipes import Recipe
from robustmix.study.constraints import parse_constraint


def verify(question: Question, recipe: Recipe, limits: tuple[Limit, ...]) -> None:
    """Check the numbers that the user will see against the study itself, trusting no solver's form of it."""
    study, mixture, blend = question.study, question.study.mixture, recipe.blend
    slack, amounts = 1e-7 * mixture.total, list(blend.values())
    checks: list[tuple[str, Any, Any, Any, float]] = [
        ("the total", mixture.total, sum(amounts), mixture.total, slack)
    ]
    for name, component in mixture.components.items():
        low, high = (component.min, component.max) if component.fixed is None else (component.fixed,) * 2
        checks.append((name, low or 0.0, blend[name], mixture.total if high is None else high, slack))
        if mixture.step:
            checks.append(
                (f"the step of {name}", 0, abs(math.remainder(blend[name], mixture.step)), 0, slack)
            )
    for row in (row for text in mixture.constraints for row in parse_constraint(text, list(blend))):
        checks.append(
            (
                row.text,
                row.low,
                float(np.dot(row.weights, amounts)),
                row.high,
                slack * max(map(abs, row.weights)),
            )
        )
    checks.append(("max_components", 0, np.count_nonzero(amounts), mixture.max_components or len(amounts), 0))
    for name, process in study.process.items():
        if process.low is not None and process.high is not None:
            ends = (
                process.low if process.min is None else process.min,
                process.high if process.max is None else process.max,
            )
            low, high = ends if process.fixed is None else (process.fixed,) * 2
            checks.append(
                (
                    name,
                    low,
                    recipe.process[name],
                    high,
                    1e-7 * (process.high - process.low) + 1e-11 * abs(high),
                )
            )
    for limit in limits:
        value = (
            recipe.cost
            if limit.measure == "cost"
            else list(recipe.responses.values())[limit.response][limit.measure]
        )
        checks.append((limit.text, limit.low, value, limit.high, 1e-5 * limit.scale))
    for what, low, value, high, room in checks:
        if not low - room <= value <= high + room:
            raise RobustmixError(
                f"{study.source}: the solver's blend fails the check of {what} ({value:.10g}), so there is no"
                " recommendation. This is a fault in robustmix: please report it, with the study."
            )
