"""From a report's findings to its profiler, or to the reason why it has none."""

import json
from typing import Any, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import exact, printable
from robustmix.optimization.aims import is_charged
from robustmix.presentation.recipes import amount_decimals, unit_of
from robustmix.presentation.recommendation import recipe_label
from robustmix.reporting.figure_json import to_json
from robustmix.reporting.findings import Findings
from robustmix.reporting.first_screen import specification_phrase
from robustmix.reporting.profiler import variables
from robustmix.reporting.profiler.coverage import coverage_data
from robustmix.reporting.profiler.responses import response_data
from robustmix.reporting.profiler.rules import contents_program, rules_data
from robustmix.reporting.profiler.tape import TooLargeError
from robustmix.study.sections import Property, Response

_MOST_BYTES = 4_000_000  # of JSON. The rest of a page has about 5 MB, and must still go by email
_TOO_LARGE = "too large for a browser to follow a slider with"


class Profiler(NamedTuple):
    """The JSON that the page's template and script both read. Without it, `refusal` says why."""

    data: dict[str, Any] | None
    refusal: str = ""


def make_profiler(findings: Findings) -> Profiler:
    study = findings.study
    responses = []
    size = 0
    for name, surface in zip(study.response, findings.question.problem.surfaces, strict=True):
        try:
            programs = to_json(response_data(findings.model, study, name, surface.order))
        except TooLargeError:
            return Profiler(None, f"The formulas for {study.label(name)} are {_TOO_LARGE}.")
        size += len(json.dumps(programs))
        if size > _MOST_BYTES:
            return Profiler(None, f"The formulas for the responses are {_TOO_LARGE}.")
        responses.append(to_json(_described(findings, name)) | programs)
    rest = to_json(_all_but_the_responses(findings))
    if size + len(json.dumps(rest)) > _MOST_BYTES:
        return Profiler(None, f"The rules, with the blends that were tried, are {_TOO_LARGE}.")
    return Profiler(_with_printable_text(rest | {"responses": responses}))


def _with_printable_text(value: Any) -> Any:
    """JSON with no mark in a user's label that could reverse the numbers after it."""
    if isinstance(value, dict):
        return {key: _with_printable_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_printable_text(item) for item in value]
    return printable(value) if isinstance(value, str) else value


def _all_but_the_responses(findings: Findings) -> dict[str, Any]:
    study = findings.study
    layout = findings.model.layout
    start = _starting_point(findings)
    recipes = [{"name": _starting_name(findings), **variables.position(findings, start)}]
    if current := findings.result.current:
        point = layout.code(current.blend | current.process)
        recipes.append({"name": "current", **variables.position(findings, point)})
    return {
        "slotCount": len(layout.slots),
        "total": study.mixture.total,
        "unit": study.mixture.unit or "",
        "decimals": amount_decimals(study, [layout.blend(start)]),
        "batch": findings.batch._asdict() | {"followsTotal": not study.mixture.batch},
        "components": variables.components(findings),
        "settings": variables.settings(findings),
        "spreads": variables.spreads(findings),
        "recipes": recipes,
        "contents": contents_program(findings),
        "hasCost": bool(findings.question.problem.prices),
        "properties": [
            {"label": study.label(name), "unit": unit_of(study, name), "limits": _ends(content)}
            for name, content in study.property.items()
        ],
        "costLimits": _given(study.optimize.max_cost),
        "rules": rules_data(findings),
        "coverage": coverage_data(findings.model),
    }


def _starting_point(findings: Findings) -> Array:
    """The recipe, or the centre. A type that the recipe leaves open takes a value that the study allows."""
    space = findings.question.problem.space
    point = findings.reference_point.copy()
    lower, upper = space.bounds_keeping(point)
    settings = slice(space.region.size, None)
    point[settings] = np.clip(point[settings], lower[settings], upper[settings])
    return point


def _starting_name(findings: Findings) -> str:
    if findings.result.blend:
        return recipe_label(findings.result)
    return "nearest" if findings.recipe else "central"


def _described(findings: Findings, name: str) -> dict[str, Any]:
    """What the page says about a response, and the numbers that its script must reproduce at the start."""
    study = findings.study
    response = study.response[name]
    is_never_negative = findings.model.fitted[name].never_negative or response.family != "normal"
    at_start = findings.recipe.responses[name] if findings.recipe else None
    return {
        "label": study.label(name),
        "unit": unit_of(study, name),
        "target": response.target,
        "specification": response.spec and specification_phrase(*response.limits),
        "specLimits": _given(*response.limits),
        "limits": {"mean": _ends(response), "sd": _given(response.max_sd)},
        "isDoubted": name in findings.doubted,
        "isCharged": is_charged(findings.model, study, name),
        "leastMean": 0.0 if is_never_negative or response.link_name == "log" else None,
        "mostMean": 1.0 if response.family == "binomial" else None,
        "atStart": at_start and {"mean": at_start.mean, "sd": at_start.sd, "se": at_start.mean_se},
    }


def _ends(limited: Property | Response) -> list[float]:
    """The ends of the range that the study allows. A number must not be rounded onto one that it misses."""
    ends = _given(limited.min, limited.max)
    if limited.target is not None and limited.tolerance is not None:
        ends += [float(exact(limited.target + side * limited.tolerance)) for side in (-1, 1)]
    return ends


def _given(*values: float | None) -> list[float]:
    return [value for value in values if value is not None]
