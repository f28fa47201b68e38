"""The look that all figures share.

The colours are Okabe and Ito's, which colour-blind readers can tell apart.

Figures are plain dicts in plotly's schema, since its classes take many times longer to check a figure than it
takes to compute one. So properties are nested, with no shorthand such as `marker_color`. `Report.figures`
makes plotly's objects from them, and the tests check the page's figures that way.
"""

import html
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from robustmix.formatting import printable
from robustmix.study.study import Study

if TYPE_CHECKING:
    import plotly.graph_objects as go

Figure: TypeAlias = dict[str, Any]  # its traces under "data", and its "layout"
Trace: TypeAlias = dict[str, Any]  # plotly's word for one series in a figure
Look: TypeAlias = dict[str, Any]  # plotly's properties of a line, a marker or a shape
# The x and y of the slider's ring at each what-if row, or None where the figure has no place for it.
RingPositions: TypeAlias = list[tuple[float, float] | None]

INK = "#1c2733"
MUTED = "#5b6875"
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
VEIL = "rgba(235, 237, 240, 0.92)"  # over the blends that break a rule

STAR = {"symbol": "star", "size": 17, "color": VERMILION, "line": {"color": "white", "width": 1}}
CURRENT = {"symbol": "square", "size": 10, "color": GREEN, "line": {"color": "white", "width": 1}}
SLIDER = "slider"  # the `meta` by which target_slider.js finds a trace or a figure that follows the slider
MOST_LINES = 10  # in a figure that has one for each component

_SERIES_COLOURS = (BLUE, "#e69f00", GREEN, "#cc79a7", "#56b4e9", VERMILION, "#000000")
_SERIES_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_FONT = "system-ui, 'Segoe UI', 'Helvetica Neue', 'Liberation Sans', Arial, sans-serif"


class Panel(NamedTuple):
    """A figure, with its title and a line on what it shows."""

    title: str
    figure: Figure
    note: str = ""
    ring_positions: RingPositions | None = None
    placement: dict[str, Any] | None = None  # of a map: how markers.js finds a blend's place on it


def plotly_text(text: str, max_length: int = 26) -> str:
    """The user's words for plotly, which reads tags, cut to a length that fits."""
    text = printable(text)
    if len(text) > max_length:
        text = text[: max_length - 1] + "…"
    return html.escape(text, quote=False)


def amount_title(study: Study, label: str = "amount") -> str:
    """The title of an axis that is in the components' units."""
    mixture = study.mixture
    if mixture.unit:
        return f"{label} ({mixture.unit})"
    if mixture.total == 1:
        return f"{label} (proportion)"
    return f"{label} (of a total of {mixture.total:g})"


def series_line(index: int) -> Look:
    """The line of a figure's series with this number."""
    return {
        "color": _SERIES_COLOURS[index % len(_SERIES_COLOURS)],
        "dash": _SERIES_DASHES[index % len(_SERIES_DASHES)],
        "width": 2.2,
    }


def figure(
    traces: list[Trace],
    x_title: str = "",
    y_title: str = "",
    *,
    height: int = 300,
    showlegend: bool = False,
    **layout_changes: Any,
) -> Figure:
    layout = {
        "template": {},
        "height": height,
        "font": {"family": _FONT, "size": 12, "color": INK},
        "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "xaxis": _axis(x_title),
        "yaxis": _axis(y_title),
        "showlegend": showlegend,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "font": {"size": 11}},
        "hovermode": "closest",
    }
    return {"data": traces, "layout": _merged(layout, layout_changes)}


def _merged(properties: Look, changes: Look) -> Look:
    """The properties with these changes, at any depth."""
    merged = dict(properties)
    for key, change in changes.items():
        is_nested = isinstance(change, dict) and key in properties
        merged[key] = _merged(properties[key], change) if is_nested else change
    return merged


def trace(kind: str, **properties: Any) -> Trace:
    return {"type": kind, **properties}


def _axis(title: str) -> Look:
    return {
        "title": {"text": plotly_text(title, max_length=44), "standoff": 8},
        "fixedrange": True,
        "exponentformat": "power",
        "gridcolor": "#eef1f4",
        "linecolor": "#dfe4e9",
        "showline": True,
        "zeroline": False,
        "automargin": True,
    }


def reference_line(y: float) -> Look:
    """A dotted line across the plot."""
    look = {"color": MUTED, "width": 1, "dash": "dot"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": look}


def markers(x: Any, y: Any, look: Look, name: str, **properties: Any) -> Trace:
    properties = {"mode": "markers", "hoverinfo": "name", "cliponaxis": False} | properties
    return trace("scatter", x=x, y=y, marker=look, name=name, **properties)


def slider_ring(size: int = 21) -> Trace:
    """A marker with no position yet: target_slider.js takes one from its panel's `ring_positions`."""
    look = {"symbol": "circle-open", "size": size, "color": INK, "line": {"width": 2.5}}
    return markers([], [], look, "slider", meta=SLIDER, showlegend=False)


def titled_figures(panels: dict[str, Panel]) -> dict[str, "go.Figure"]:
    return {name: _titled_figure(panel) for name, panel in panels.items()}


def _titled_figure(panel: Panel) -> "go.Figure":
    """A panel's figure as plotly's own object. It carries its title, which the page sets as text."""
    import plotly.graph_objects as go

    title = {
        "text": plotly_text(panel.title, max_length=70),
        "x": 0.01,
        "y": 0.98,
        "yanchor": "top",
        "font": {"size": 14},
    }
    titled = go.Figure(panel.figure["data"], panel.figure["layout"])
    return titled.update_layout(title=title, margin_t=70, height=titled.layout.height + 100)
