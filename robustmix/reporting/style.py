"""The look that all figures share.

The colours are Okabe and Ito's, which colour-blind readers can tell apart.
"""

import html
from typing import Any, NamedTuple, TypeAlias

import plotly.graph_objects as go

from robustmix.formatting import printable
from robustmix.presentation.recipes import unit_of
from robustmix.study.study import Study

Figure: TypeAlias = Any

INK, MUTED, RULE = "#1c2733", "#5b6875", "#dfe4e9"
BLUE, VERMILION, GREEN = "#0072b2", "#d55e00", "#009e73"
SERIES = (BLUE, "#e69f00", GREEN, "#cc79a7", "#56b4e9", VERMILION, "#000000")
DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
FONT = "system-ui, 'Segoe UI', 'Helvetica Neue', 'Liberation Sans', Arial, sans-serif"
STAR = {"symbol": "star", "size": 17, "color": VERMILION, "line": {"color": "white", "width": 1}}
RING = {"symbol": "circle-open", "size": 21, "color": INK, "line": {"width": 2.5}}
SLIDER = "slider"  # the `meta` of a trace that the page's slider moves


class Panel(NamedTuple):
    """A figure, and a line on what it shows. `moves` has the slider marker's x and y at each what-if row."""

    title: str
    figure: Figure
    note: str = ""
    moves: list[tuple[float, float] | None] | None = None


def text(words: str, most: int = 26) -> str:
    """The user's words for plotly, which reads tags, cut to a length that fits."""
    words = printable(words)
    return html.escape(words if len(words) <= most else words[: most - 1] + "…", quote=False)


def named(study: Study, name: str, before: str = "") -> str:
    """A variable's label with its unit, as in `SD of volume (ml)`."""
    unit = study.mixture.unit if name in study.mixture.components else unit_of(study, name).strip()
    return before + study.label(name) + (f" ({unit})" if unit else "")


def amount_title(study: Study, what: str = "amount") -> str:
    mixture = study.mixture
    return (
        f"{what}"
        f" ({mixture.unit or ('proportion' if mixture.total == 1 else f'of a total of {mixture.total:g}')})"
    )


def line(index: int) -> dict[str, Any]:
    return {"color": SERIES[index % len(SERIES)], "dash": DASHES[index % len(DASHES)], "width": 2.2}


def figure(
    traces: list[Any], x: str = "", y: str = "", *, height: int = 300, legend: bool = False, **more: Any
) -> Figure:
    def axis(title: str) -> dict[str, Any]:
        look = {
            "gridcolor": "#eef1f4",
            "linecolor": RULE,
            "showline": True,
            "zeroline": False,
            "automargin": True,
        }
        return {
            "title": {"text": text(title, 44), "standoff": 8},
            "fixedrange": True,
            "exponentformat": "power",
            **look,
        }

    layout = {
        "template": {},
        "height": height,
        "font": {"family": FONT, "size": 12, "color": INK},
        "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "xaxis": axis(x),
        "yaxis": axis(y),
        "showlegend": legend,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "font": {"size": 11}},
        "hovermode": "closest",
    }
    return go.Figure(traces, layout).update_layout(more)


def rule(y: float) -> dict[str, Any]:
    """A dotted line across the plot."""
    look = {"color": MUTED, "width": 1, "dash": "dot"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": look}


def marker(x: Any, y: Any, look: dict[str, Any], name: str, **more: Any) -> Any:
    return go.Scatter(
        x=x, y=y, mode="markers", marker=look, name=name, hoverinfo="name", cliponaxis=False, **more
    )
