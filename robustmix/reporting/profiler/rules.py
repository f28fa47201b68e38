"""The study's rules and limits as programs, for rules.js.

Each program has an output for each rule: by how much it is broken, in units of its tolerance.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from robustmix.formatting import exact, number
from robustmix.optimization.analysis.sure_sds import TO_SPARE
from robustmix.optimization.limits import FEASIBILITY_TOLERANCE, Limit
from robustmix.optimization.quantities import Quantities, SquaredError
from robustmix.optimization.sure_limits import SureLimit
from robustmix.reporting.findings import Findings
from robustmix.reporting.profiler.tape import TAPE, Tape, dot, is_positive, maximum
from robustmix.study.region import TOLERANCE, Rule

# Ten times the solvers' own, so that a recipe that rests on a rule meets it once rounded to twelve digits.
_RULE_TOLERANCE = 10 * TOLERANCE
_LIMIT_TOLERANCE = 10 * FEASIBILITY_TOLERANCE
_HULL_TOLERANCE = 1e-5  # of the total, as in the check of a recommended recipe


class _Check(NamedTuple):
    """One output of a program, and what to say where it is above 1."""

    text: str
    excess: Any
    target_of: int | None = None  # the response, if this is an exact target, which nearly every blend misses
    is_stricter: bool = False  # than the check before it, and so not worth naming beside that one


def rules_data(findings: Findings) -> dict[str, Any]:
    """The rules on a point, the limits on its predictions, and the two rules that are no formula."""
    space = findings.question.problem.space
    region = space.region
    data = {"onPoint": _on_point(findings), "onPredictions": _on_predictions(findings)}
    for rule in region.of_kind("step"):
        data["step"] = {"text": rule.text, "count": region.steps, "tolerance": _RULE_TOLERANCE}
    for rule in region.of_kind("hull"):
        assert rule.hull is not None
        data["hull"] = {"text": rule.text, "blends": rule.hull.blends.ravel(), "tolerance": _HULL_TOLERANCE}
    return data


def _program(tape: Tape, checks: Sequence[_Check]) -> dict[str, Any]:
    return {
        "program": tape.program([check.excess for check in checks]),
        "checks": [
            {
                "text": check.text.replace("<=", "≤").replace(">=", "≥"),
                "targetOf": check.target_of,
                "isStricter": check.is_stricter,
            }
            for check in checks
        ],
    }


def _on_point(findings: Findings) -> dict[str, Any]:
    """From a coded point."""
    layout = findings.model.layout
    space = findings.question.problem.space
    tape = Tape()
    point = tape.inputs(len(layout.slots))
    blend = np.array(point[: layout.size], dtype=object)
    excesses = [(rule.text, _excess(rule, blend)) for rule in space.region.without("step", "hull").rules]
    excesses += _setting_excesses(findings, point)
    return _program(tape, [_Check(text, excess / _RULE_TOLERANCE) for text, excess in excesses])


def _excess(rule: Rule, blend: Any) -> Any:
    if rule.kind != "count":
        return rule.excess(blend)
    is_used = np.array([is_positive(proportion - TOLERANCE) for proportion in blend], dtype=object)
    return replace(rule, kind="linear").excess(is_used)


def _setting_excesses(findings: Findings, point: Sequence[Any]) -> Iterator[tuple[str, Any]]:
    """The ranges that the study states, which today's recipe may be outside, and those of the runs."""
    layout = findings.model.layout
    space = findings.question.problem.space
    for index in layout.of_kind("process"):
        slot = layout.slots[index]
        stated = space.ranges[index - layout.size]
        if slot.level is None and stated[0] < stated[1]:
            text = f"{exact(slot.natural(stated[0]))} <= {slot.name} <= {exact(slot.natural(stated[1]))}"
        else:
            fixed = findings.study.process[slot.name].fixed
            text = f"{slot.name} = {exact(fixed) if isinstance(fixed, float) else fixed}"
        ranges = [(text, stated)] if slot.level is None or stated[0] == stated[1] else []
        ranges += [(rule.text, rule.settings[index - layout.size]) for rule in space.region.of_kind("hull")]
        # A type means nothing without its component.
        matters = 1.0 if slot.component is None else is_positive(point[slot.component] - TOLERANCE)
        for text, (low, high) in ranges:
            yield text, matters * maximum(maximum(low - point[index], point[index] - high), 0.0)


def _on_predictions(findings: Findings) -> dict[str, Any]:
    """From the cost, and then each response's equation's mean, variance and SE."""
    tape = Tape()
    (cost,) = tape.inputs(1)
    means, variances, errors = zip(*(tape.inputs(3) for _ in findings.study.response), strict=True)
    squared_errors = {
        index: SquaredError(error**2, (error / mean) ** 2)
        for index, (mean, error) in enumerate(zip(means, errors, strict=True))
    }
    quantities = Quantities(None, list(means), list(variances), cost, errors=squared_errors)
    limits = findings.question.problem.limits
    return _program(tape, [check for limit in limits for check in _checks(findings, limit, quantities)])


def _checks(findings: Findings, limit: Limit, quantities: Quantities) -> Iterator[_Check]:
    """A limit on the prediction, and then the same with the study's confidence if that applies."""
    study = findings.study
    name = list(study.response)[limit.response]
    sure_text = f"{limit.text} with confidence = {exact(study.optimize.confidence or 0.0)}"
    if isinstance(limit, SureLimit):
        yield _Check(limit.text, _miss(limit.as_predicted(), quantities))
        yield _Check(sure_text, _miss(limit, quantities), is_stricter=True)
    elif limit.is_on_true_sd:
        yield _Check(limit.text, _miss(replace(limit, high=limit.high * limit.sd_ratio**2), quantities))
        sure_text += " (by the doubt about that SD at the starting recipe)"
        yield _Check(
            sure_text, _miss(replace(limit, high=limit.high * TO_SPARE**2), quantities), is_stricter=True
        )
    elif limit.is_target and limit.is_equality:
        # In whole steps no recipe is exactly on target, so the recommendation says how near counts.
        room = (findings.recipe.responses[name].allowed_miss if findings.recipe else None) or 0.0
        text = f"{limit.text} ± {number(room, 3)}" if room else limit.text
        eased = replace(limit, low=limit.low - room, high=limit.high + room)
        yield _Check(text, _miss(eased, quantities), target_of=limit.response)
    else:
        yield _Check(limit.text, _miss(limit, quantities))


def _miss(limit: Limit, quantities: Quantities) -> Any:
    misses = (
        -margin * end.natural_scale / limit.judged_unit(quantities, end)
        for end, margin in zip(limit.ends, limit.margins(TAPE, quantities), strict=True)
    )
    return reduce(maximum, misses, 0.0) / _LIMIT_TOLERANCE


def contents_program(findings: Findings) -> dict[str, Any]:
    """From a coded point to its cost, which is 0 without prices, and then each property."""
    study = findings.study
    tape = Tape()
    blend = tape.inputs(findings.model.layout.size)
    prices = findings.question.problem.prices
    contents = [dot(study.contents(name), blend) for name in study.property]
    return tape.program([dot(prices, blend) if prices else 0.0, *contents])
