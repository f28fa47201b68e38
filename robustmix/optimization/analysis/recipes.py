"""A point as the user meets it: amounts, settings and predictions in the study's units."""

import math
from typing import Any

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.model.failures import errors_at
from robustmix.model.prediction import moments_dict
from robustmix.optimization.formulation import Question
from robustmix.optimization.goals import OverallDesirability
from robustmix.study.sections import Response


def recipe(question: Question, point: Array, *, detailed: bool = False) -> dict[str, Any]:
    """The `blend`, `process`, `responses` and `cost` at a coded point."""
    study, layout, problem = question.study, question.model.layout, question.problem
    desirabilities = (
        {desirability.response: desirability for desirability in problem.goal.desirabilities}
        if isinstance(problem.goal, OverallDesirability)
        else {}
    )
    responses = {}
    for index, (name, response) in enumerate(study.response.items()):
        with errors_at(study, f"response.{name}"):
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
        if index in desirabilities:
            inside = all(
                (entry["mean"] - worst) / (best - worst) > 0 for worst, best, _ in desirabilities[index].ramps
            )
            entry["desirability"] = math.exp(desirabilities[index].log(values.mean)[0]) if inside else 0.0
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
