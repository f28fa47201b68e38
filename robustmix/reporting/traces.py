"""Response trace plots: the mean and the SD as one component at a time moves away from the recipe."""

from typing import NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.geometry import Geometry
from robustmix.presentation.recipes import label_with_unit
from robustmix.reporting import style
from robustmix.reporting.findings import Findings, Moments, Statistic
from robustmix.reporting.style import Panel, plotly_text

_POINTS_ON_PATH = 61
_NEGLIGIBLE = 1e-9  # a proportion that is only rounding error
_AT_BOUND = 1e-12
_RULE_TOLERANCE = 1e-7


class _ComponentTrace(NamedTuple):
    """The responses along one component's path."""

    component: int
    changes: Array  # in the component's amount, from the recipe's
    is_feasible: Array
    moments: dict[str, Moments]


def trace_panels(findings: Findings) -> dict[str, Panel]:
    """Each component is moved from the recipe in Piepel's direction, for as far as the rules allow."""
    geometry = findings.geometry
    if geometry is None:
        return {}
    most_used = np.argsort(-findings.reference_blend, kind="stable")[: style.MOST_LINES].tolist()
    is_free = geometry.upper - geometry.lower > _NEGLIGIBLE
    traces = [_trace(findings, geometry, component) for component in sorted(most_used) if is_free[component]]
    if not traces:
        return {}
    return {
        f"trace.{response}.{statistic}": _panel(findings, traces, response, statistic)
        for response in findings.study.response
        for statistic in (Statistic.MEAN, Statistic.SD)
    }


def _trace(findings: Findings, geometry: Geometry, component: int) -> _ComponentTrace:
    blend = findings.reference_blend
    grid = np.linspace(geometry.lower[component], geometry.upper[component], _POINTS_ON_PATH)
    proportions = np.unique(np.append(grid, blend[component]))  # so that the line passes through the recipe
    # The others keep to the recipe's choice of components, so that none is led below its least amount.
    choices = findings.question.problem.space.choices
    lower, upper = choices.bounds(choices.near(blend))
    is_other = np.arange(len(blend)) != component
    lower = np.where(is_other, np.clip(lower, geometry.lower, geometry.upper), geometry.lower)
    upper = np.where(is_other, np.clip(upper, geometry.lower, geometry.upper), geometry.upper)
    path = _piepel_path(blend, component, proportions, lower, upper)
    return _ComponentTrace(
        component,
        changes=(path[:, component] - blend[component]) * findings.study.mixture.total,
        is_feasible=findings.region.without("count").excess(path) < _RULE_TOLERANCE,
        moments=findings.moments_at(path),
    )


def _piepel_path(blend: Array, component: int, proportions: Array, lower: Array, upper: Array) -> Array:
    """The blends in which `component` takes each of `proportions`, and the others make up the total.

    In the direction of Piepel (1982), the others keep the ratios of their L-pseudocomponents. So with
    s = 1 - Σx the `shortfall` and L the `lower` bounds, each other component j moves by

        s·wⱼ/Σw,  where its weight is wⱼ = xⱼ - Lⱼ.

    The rest is this project's way to go on past a bound. A component stops at its `upper` bound U, and the
    others share what is left. If none of those is above its lower bound, the weights are Uⱼ - xⱼ.
    """
    is_other = np.arange(len(blend)) != component
    path = np.tile(blend, (len(proportions), 1))
    path[:, component] = proportions
    # A pass that leaves a shortfall has taken one more component to a bound, so this many are enough.
    for _ in range(len(blend) + 1):
        shortfall = 1 - path.sum(axis=1, keepdims=True)
        can_move = (path < upper - _AT_BOUND) | (shortfall < 0)
        weights = (path - lower) * is_other * can_move
        has_weight = weights.sum(axis=1, keepdims=True) > _NEGLIGIBLE
        weights = np.where(has_weight, weights, (upper - path) * is_other)
        total_weight = np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)  # 0 if all the others are full
        path = np.clip(path + shortfall * weights / total_weight, lower, upper)
    return path


def _panel(findings: Findings, traces: list[_ComponentTrace], response: str, statistic: Statistic) -> Panel:
    study = findings.study
    names = list(study.mixture.components)
    lines = [
        style.trace(
            "scatter",
            x=trace.changes,
            y=np.where(trace.is_feasible, trace.moments[response].of(statistic), np.nan),
            mode="lines",
            line=style.series_line(trace.component),
            name=plotly_text(study.label(names[trace.component]), max_length=18),
            hoverinfo="name",
        )
        for trace in traces
    ]
    at_recipe = findings.moments_at(findings.reference_blend[None])[response].of(statistic)
    star = style.markers([0], at_recipe, style.STAR | {"size": 13}, "recipe", showlegend=False)
    figure = style.figure(
        [*lines, star],
        style.amount_title(study, "change in the component"),
        label_with_unit(study, response, f"{statistic.label} of "),
        showlegend=True,
    )
    return Panel(f"{statistic.label} of {study.label(response)} as one component changes", figure)
