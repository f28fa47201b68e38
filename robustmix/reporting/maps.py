"""The maps of each response over the blends: which components they show, and in which kind of figure."""

from itertools import combinations

import numpy as np

from robustmix.reporting.findings import Findings
from robustmix.reporting.overlay import Overlay
from robustmix.reporting.style import Panel
from robustmix.reporting.ternary_map import TernaryMap
from robustmix.reporting.two_component_map import TwoComponentMap

MOST_IN_SLICES = 6  # components, which make 20 slices of three
PANEL_PREFIXES = ("map.", "overlay")  # of the names of the map's figures
_FIXED_WIDTH = 1e-9  # a component with no more range than this is fixed


def slices(findings: Findings) -> list[tuple[int, ...]]:
    """The sets of components to map: those that the recipe uses most, and is free to change, first."""
    component_count = findings.model.layout.size
    if component_count <= 3:
        return [tuple(range(component_count))]
    lower, upper = findings.question.problem.space.bounds
    widths = (upper - lower)[:component_count]
    # No proportion is over 1, so this bonus ranks every free component ahead of the fixed ones.
    bonus = np.where(widths > _FIXED_WIDTH, 1.0, 0.0)
    priority = findings.reference_blend + widths / 2 + bonus
    leading = np.argsort(-priority, kind="stable")[:MOST_IN_SLICES].tolist()
    return [tuple(sorted(components)) for components in combinations(leading, 3)]


def panels(findings: Findings, components: tuple[int, ...]) -> dict[str, Panel]:
    """The map's figures for these two or three components."""
    responses = findings.study.response
    blend_map = (
        TwoComponentMap(findings, components[0]) if len(components) == 2 else TernaryMap(findings, components)
    )
    by_name = {
        f"map.{response}.{statistic}": blend_map.panel(response, statistic)
        for response in responses
        for statistic in findings.mapped(response)
    }
    has_named_rules = bool(findings.region.of_kind("linear", "product"))
    if (len(responses) > 1 or has_named_rules) and isinstance(blend_map, TernaryMap):
        by_name["overlay"] = Overlay(blend_map).panel()
    return by_name
