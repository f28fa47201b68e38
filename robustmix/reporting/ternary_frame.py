"""What every ternary figure has, whatever it shows: its outline, its scales and its feasible region."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import number
from robustmix.reporting import style
from robustmix.reporting.style import Figure, Look, Trace, plotly_text
from robustmix.reporting.ticks import round_values
from robustmix.reporting.triangles import CORNERS, HEIGHT, MARGIN, Triangle, area, with_hole
from robustmix.study.region import TOLERANCE, Region
from robustmix.study.study import Study

_MOST_TICKS = 6
_EDGE_POINTS = 101
_TICK_SHARES = (0.06, 0.94)  # of an edge: a tick outside these would crowd a corner
_ALL_FEASIBLE = 0.999  # of the triangle's area: with this much, there is nothing to veil


class _AxisLook(NamedTuple):
    """The colour of one component's labels, and how they are set off from their points."""

    colour: str
    tick_anchor: Look
    corner_anchor: Look


# In the order of CORNERS: the top, with its ticks on the left edge; the left, with its ticks on the bottom
# edge; and the right, with its ticks on the right edge.
_AXIS_LOOKS = (
    _AxisLook("#005a8d", {"xanchor": "right", "xshift": -3}, {"yanchor": "bottom", "yshift": 8}),
    _AxisLook(
        "#8a5a00",
        {"yanchor": "top", "yshift": -2},
        {"xanchor": "left", "yanchor": "top", "yshift": -17, "xshift": -12},
    ),
    _AxisLook(
        "#00684c",
        {"xanchor": "left", "xshift": 3},
        {"xanchor": "right", "yanchor": "top", "yshift": -17, "xshift": 12},
    ),
)


class _Tick(NamedTuple):
    """A round amount of one component, and the line across the triangle on which blends have it."""

    amount: float
    start: Array  # on the edge that has the component's scale
    end: Array


def framed_figure(
    study: Study, triangle: Triangle, region: Region, contours: list[Trace], markers: list[Trace]
) -> Figure:
    """A ternary figure, with the contours under its frame and the markers over it."""
    parts = triangle.allowed_parts(region)
    feasible = triangle.to_xy(parts.get(triangle.components, triangle.feasible_polygon[:0]))
    # An edge or a corner needs a line of its own only if the polygon does not reach it.
    apart = [
        triangle.to_xy(_where_products_hold(part, region))
        for used, part in parts.items()
        if len(used) < 3
        and (
            not len(feasible)
            or any(region.least_used[each] for each in triangle.components if each not in used)
        )
    ]
    traces = [
        *contours,
        _outside_mask(),
        *_infeasible_veil(feasible, is_needed=bool(region.products)),
        path(_grid_lines(study, triangle), line={"color": "rgba(28, 39, 51, 0.10)", "width": 1}),
        path(closed(CORNERS), line={"color": style.MUTED, "width": 1}),
        path(closed(feasible), line={"color": style.INK, "width": 1.3}),
        *_allowed_edges(apart),
        *markers,
    ]
    hidden_axis = {"visible": False, "constrain": "domain"}
    return style.figure(
        traces,
        height=430,
        showlegend=True,
        annotations=list(_axis_labels(study, triangle)),
        margin={"l": 0, "r": 0, "t": 0, "b": 0},
        xaxis=hidden_axis | {"range": [-0.08, 1.08]},
        yaxis=hidden_axis | {"range": [-0.16, HEIGHT + 0.1], "scaleanchor": "x"},
        legend={"y": 0, "yanchor": "top"},
    )


def path(xy: Array, **properties: Any) -> Trace:
    """Straight lines through the points. They have no width or entry in the legend unless given one."""
    properties = {"line": {"width": 0}, "showlegend": False} | properties
    return style.trace(
        "scatter", x=xy[:, 0].round(5), y=xy[:, 1].round(5), mode="lines", hoverinfo="skip", **properties
    )


def closed(polygon: Array) -> Array:
    return np.vstack([polygon, polygon[:1]])


def _outside_mask() -> Trace:
    """White over the parts of the contours that reach past the triangle's edges."""
    bounding_box = np.array([[0, HEIGHT], [0, 0], [1, 0], [1, HEIGHT]])
    padding = np.array([[-3, HEIGHT + 3], [-3, -3], [4, -3], [4, HEIGHT + 3]]) * MARGIN
    return path(with_hole(bounding_box + padding, CORNERS), fill="toself", fillcolor="white")


def _where_products_hold(stretch: Array, region: Region) -> Array:
    """Blends along a stretch of an edge, which are NaN where they break a rule with a product."""
    if not region.products:
        return stretch
    along = np.ptp(stretch, axis=0).argmax()
    blends = np.linspace(
        stretch[stretch[:, along].argmin()], stretch[stretch[:, along].argmax()], _EDGE_POINTS
    )
    is_broken = np.max([rule.excess(blends) for rule in region.products], axis=0) > TOLERANCE
    return np.where(is_broken[:, None], np.nan, blends)


def _allowed_edges(parts: list[Array]) -> list[Trace]:
    """The blends that leave one or two of the three out, as bold stretches of the edges and as dots."""
    if not parts:
        return []
    xy = np.vstack([row for part in parts for row in (part, np.full((1, 2), np.nan))])
    if np.isnan(xy).all():
        return []
    edges = path(xy, line={"color": style.BLUE, "width": 4}, name="allowed on the edge", showlegend=True)
    return [edges | {"mode": "lines+markers", "marker": {"size": 4, "color": style.BLUE}}]


def _infeasible_veil(feasible: Array, *, is_needed: bool) -> list[Trace]:
    """Grey over the part of the triangle that is outside the feasible polygon, if there is such a part.

    Where a product has a veil of its own, this `is_needed` for the legend.
    """
    if not len(feasible):
        outline = CORNERS
    elif is_needed or area(feasible) < _ALL_FEASIBLE * area(CORNERS):
        outline = with_hole(CORNERS, feasible)
    else:
        return []
    return [path(outline, fill="toself", fillcolor=style.VEIL, name="breaks a rule", showlegend=True)]


def _amount_range(study: Study, triangle: Triangle, corner: int) -> tuple[float, float]:
    """The least amount of a corner's component in the triangle, and how much more the corner has."""
    total = study.mixture.total
    return triangle.origin[triangle.components[corner]] * total, triangle.span * total


def _ticks(study: Study, triangle: Triangle, corner: int) -> Iterator[_Tick]:
    low, span = _amount_range(study, triangle, corner)
    least_share, most_share = _TICK_SHARES
    other_corners = CORNERS[[(corner + 1) % 3, (corner + 2) % 3]]
    for amount in round_values(low, low + span, _MOST_TICKS):
        share = (amount - low) / span
        if least_share < share < most_share:
            start, end = share * CORNERS[corner] + (1 - share) * other_corners
            yield _Tick(amount, start, end)


def _grid_lines(study: Study, triangle: Triangle) -> Array:
    """The lines of all three components' ticks as one path, which a NaN breaks after each."""
    points = []
    for corner in range(3):
        for tick in _ticks(study, triangle, corner):
            points += [tick.start, tick.end, np.full(2, np.nan)]
    return np.array(points)


def _axis_labels(study: Study, triangle: Triangle) -> Iterator[Look]:
    """Each component's amounts along its edge, and its name and largest amount at its corner."""
    names = list(study.mixture.components)
    unit = f" {plotly_text(study.mixture.unit, max_length=6)}" if study.mixture.unit else ""
    for corner, (component, look) in enumerate(zip(triangle.components, _AXIS_LOOKS, strict=True)):
        tick_font = {"size": 10, "color": look.colour}
        for tick in _ticks(study, triangle, corner):
            yield _annotation(tick.start, f"{tick.amount:g}", tick_font, look.tick_anchor)
        low, span = _amount_range(study, triangle, corner)
        label = plotly_text(study.label(names[component]), max_length=16)
        text = f"<b>{label}</b> {float(number(low + span, 3)):g}{unit}"
        yield _annotation(CORNERS[corner], text, {"color": look.colour}, look.corner_anchor)


def _annotation(xy: Array, text: str, font: Look, anchor: Look) -> Look:
    return {"x": xy[0], "y": xy[1], "text": text, "font": font, **anchor, "showarrow": False}
