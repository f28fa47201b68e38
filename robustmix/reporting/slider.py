"""The what-if slider's positions, as the JSON that target_slider.js reads."""

import math
from typing import Any

from robustmix.formatting import exact, number, to_sd
from robustmix.optimization.whatifs import WhatIfRow
from robustmix.presentation.evidence import trust_in_recipe
from robustmix.presentation.recipes import format_setting
from robustmix.presentation.whatif import sweep_amounts
from robustmix.reporting.findings import Findings
from robustmix.results.notice import NoticeCode
from robustmix.results.status import Status

_NO_VALUE = "–"
_STATUS_PHRASES = {
    Status.OPTIMAL: "proven best for this model",
    Status.FEASIBLE: "best found for this model",
    Status.INFEASIBLE: "no blend reaches this",
    Status.UNKNOWN: "no blend found",
}


def slider_rows(findings: Findings) -> list[dict[str, Any]]:
    """What the page shows at each position."""
    sweep = findings.sweep
    if not sweep:
        return []
    total = findings.study.mixture.total
    return [
        {
            "target": row.target,
            "label": exact(row.target or 0.0),
            "cells": _readout_cells(findings, row, amount_texts),
            "shares": [amount / total for amount in (row.blend or {}).values()],
            "status": _status_phrase(row),
        }
        for row, amount_texts in zip(sweep, sweep_amounts(sweep), strict=True)
    ]


def starting_position(findings: Findings) -> int:
    """The position nearest to the study's target or, with none, the solved one nearest the recipe's."""
    sweep = findings.sweep
    if not sweep:
        return 0
    response = findings.target_sweep.response
    target = findings.study.response[response].target
    if target is not None:
        distances = [abs((row.target or 0.0) - target) for row in sweep]
    else:
        mean = findings.recipe.responses[response].mean if findings.recipe else 0.0
        distances = [abs((row.target or 0.0) - mean) if row.blend else math.inf for row in sweep]
    return distances.index(min(distances))


def _readout_cells(findings: Findings, row: WhatIfRow, amount_texts: list[str] | None) -> list[str]:
    """A row's numbers, in the order of the entries of `#readout` in report.html."""
    study = findings.study
    cells = list(amount_texts or [_NO_VALUE] * len(study.mixture.components))
    for name in study.process:
        cells.append(format_setting(row.process[name]) if row.blend else _NO_VALUE)
    for name in study.response:
        prediction = row.responses.get(name)
        if prediction:
            cells += [to_sd(prediction.mean, prediction.sd), number(prediction.sd, 3)]
        else:
            cells += [_NO_VALUE, _NO_VALUE]
        if name in findings.doubted:
            cells.append(number(prediction.mean_se, 3) if prediction else _NO_VALUE)
    cells += [number(row.properties[name], 3) if row.blend else _NO_VALUE for name in study.property]
    if findings.question.problem.prices:
        cells.append(number(row.cost, 3) if row.blend else _NO_VALUE)
    return cells


def _status_phrase(row: WhatIfRow) -> str:
    phrase = _STATUS_PHRASES[row.status]
    if row.blend and trust_in_recipe(row).verdict == "none":
        phrase = "best only on paper"
    if any(notice.code == NoticeCode.RECIPE_EXTRAPOLATES for notice in row.notices):
        phrase += "; an extrapolation"
    return phrase
