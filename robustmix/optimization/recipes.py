"""A point as the user meets it: amounts, settings and predictions in the study's units, checked afresh."""

import math
from typing import Any

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.errors import RobustmixError
from robustmix.model.plan import naming
from robustmix.model.prediction import moments_dict
from robustmix.optimization.formulation import Question
from robustmix.optimization.goals import Desirable, Limit
from robustmix.study.constraints import parse_constraint
from robustmix.study.sections import Response


def recipe(question: Question, point: Array, *, detailed: bool = False) -> dict[str, Any]:
    """The `blend`, `process`, `responses` and `cost` at a coded point."""
    study, layout, problem = question.study, question.model.layout, question.problem
    wishes = (
        {wish.response: wish for wish in problem.goal.wishes} if isinstance(problem.goal, Desirable) else {}
    )
    responses = {}
    for index, (name, response) in enumerate(study.response.items()):
        with naming(study, f"response.{name}"):
            surface = problem.surfaces[index].settled(point[None])
        values = surface(point[None])
        entry: dict[str, Any] = moments_dict(values.mean[0], values.variance[0])
        if response.target is not None:
            miss = entry["mean"] - response.target
            entry |= {
                "target": response.target,
                "off_target": miss if abs(miss) > 1e-9 * abs(response.target) else 0.0,
            }
        if response.spec is not None:
            entry |= capability(response, entry["mean"], entry["sd"])
        if index in wishes:
            inside = all(
                (entry["mean"] - worst) / (best - worst) > 0 for worst, best, _ in wishes[index].ramps
            )
            entry["desirability"] = math.exp(wishes[index].log(values.mean)[0]) if inside else 0.0
        if detailed:
            whole = entry["variance"] or 1.0
            entry["sources"] = [
                {"source": s, "variance": v, "share": v / whole} for s, v in surface.sources(point)
            ]
            delta = question.model.surface(name, delta=True)(point[None])
            defined = np.isfinite(delta.mean[0] + delta.variance[0])
            entry["delta_method"] = moments_dict(delta.mean[0], delta.variance[0]) if defined else None
        responses[name] = entry
    return {
        "blend": layout.natural(point, "component"),
        "process": layout.natural(point, "process"),
        "responses": responses,
        "cost": float(point[: layout.size] @ problem.prices) if problem.prices else None,
    }


def capability(response: Response, mean: float, sd: float) -> dict[str, float]:
    """The chance of being out of specification under a normal distribution, and Cpk."""
    ends = zip(response.limits, (1, -1), strict=True)
    distances = np.array([sign * (mean - end) / max(sd, 1e-150) for end, sign in ends if end is not None])
    return {"out_of_spec": float(special.ndtr(-distances).sum()), "cpk": float(distances.min() / 3)}


def verify(question: Question, shown: dict[str, Any], limits: tuple[Limit, ...]) -> None:
    """Check the numbers that the user will see against the study itself, trusting no solver's form of it."""
    study, mixture, blend = question.study, question.study.mixture, shown["blend"]
    slack, amounts = 1e-7 * mixture.total, list(blend.values())
    checks = [("the total", mixture.total, sum(amounts), mixture.total, slack)]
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
                    shown["process"][name],
                    high,
                    1e-7 * (process.high - process.low) + 1e-11 * abs(high),
                )
            )
    for limit in limits:
        value = (
            shown["cost"]
            if limit.measure == "cost"
            else list(shown["responses"].values())[limit.response][limit.measure]
        )
        checks.append((limit.text, limit.low, value, limit.high, 1e-5 * limit.scale))
    for what, low, value, high, room in checks:
        if not low - room <= value <= high + room:
            raise RobustmixError(
                f"{study.source}: the solver's blend fails the check of {what} ({value:.10g}), so there is no"
                " recommendation. This is a fault in robustmix: please report it, with the study."
            )
