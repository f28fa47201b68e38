"""What the reader can move: the components, the process settings and the noise's spreads."""

from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.variation import noise_distributions
from robustmix.optimization.geometry import box_bounds
from robustmix.presentation.recipes import label_with_unit, unit_of
from robustmix.reporting.findings import Findings
from robustmix.reporting.profiler.coverage import widest_covered_sd
from robustmix.study.region import TOLERANCE

_WIDEST_SPREAD = 3  # times the study's SD


def components(findings: Findings) -> list[dict[str, Any]]:
    """Each one's bounds as proportions. One whose `least` is above its `lower` may be absent instead."""
    study = findings.study
    region = findings.region
    lower, upper = region.bounds
    if lower.sum() > 1 + TOLERANCE or upper.sum() < 1 - TOLERANCE or (lower > upper).any():
        # No blend is within these bounds. The sliders are set free, and the rules say which are broken.
        lower = np.zeros(region.size)
        upper = np.ones(region.size)
    floors = {rule.weights.index(1.0): rule.low for rule in region.of_kind("optional")}
    reach = list(zip(*box_bounds(lower, upper), strict=True))
    return [
        {
            "label": study.label(name),
            "title": label_with_unit(study, name),
            "lower": lower[index],
            "least": min(floors.get(index, lower[index]), upper[index]),
            "upper": upper[index],
            "isOptional": component.optional,
            "ends": reach[index],
            "isFixed": reach[index][1] - reach[index][0] <= TOLERANCE,
        }
        for index, (name, component) in enumerate(study.mixture.components.items())
    ]


def settings(findings: Findings) -> list[dict[str, Any]]:
    """Each one's slots and coding. A categorical one has `levels`, and its value is a level's number."""
    study = findings.study
    layout = findings.model.layout
    space = findings.question.problem.space
    needed_component = dict(space.types)
    described = []
    for name, process in study.process.items():
        indices = layout.by_name[name]
        slot = layout.slots[indices[0]]
        setting: dict[str, Any] = {
            "label": study.label(name),
            "title": label_with_unit(study, name),
            "slots": indices,
            "needs": needed_component.get(indices[0]) if process.fixed is None else None,
            "isTotal": name == study.total_setting,
        }
        low, high = space.ranges[indices[0] - layout.size]
        if slot.level is None:
            ends = [float(f"{slot.natural(end):.12g}") for end in (low, high)]
            setting |= {"centre": slot.centre, "halfRange": slot.half_range, "ends": ends}
        else:
            setting |= {"levels": [layout.slots[index].level for index in indices]}
        described.append(setting | {"isFixed": low == high})
    return described


def spreads(findings: Findings) -> list[dict[str, Any]]:
    """The noise variables that vary. One with an SD of 0 has nothing to stretch."""
    model = findings.model
    study = model.study
    return [
        {
            "label": study.label(name),
            "title": label_with_unit(study, name, "SD of "),
            "unit": unit_of(study, name),
            "shape": distribution.shape,
            "slot": model.layout.by_name[name][0],
            "sd": distribution.sd,
            "most": _WIDEST_SPREAD * distribution.sd,
            "widestCovered": widest_covered_sd(model, name, distribution, _WIDEST_SPREAD * distribution.sd),
        }
        for name, distribution in noise_distributions(study).items()
        if distribution.sd
    ]


def position(findings: Findings, point: Array) -> dict[str, Any]:
    """Where the sliders stand at a coded point."""
    layout = findings.model.layout
    natural = layout.natural(point, "process")
    values: list[Any] = []
    for name in findings.study.process:
        indices = list(layout.by_name[name])
        is_numeric = layout.slots[indices[0]].level is None
        values.append(natural[name] if is_numeric else int(point[indices].argmax()))
    return {"blend": point[: layout.size].tolist(), "settings": values}
