"""The map of three components: contours of a response's moments on a triangle."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import listed
from robustmix.formatting import number
from robustmix.presentation.recipes import label_with_unit
from robustmix.reporting import style
from robustmix.reporting.findings import Findings, Statistic
from robustmix.reporting.marks import MANY_BLENDS, Mark, map_marks, ring_positions, slider_blends
from robustmix.reporting.style import Look, Panel, Trace, plotly_text
from robustmix.reporting.ternary_frame import closed, framed_figure, path
from robustmix.reporting.ticks import round_values
from robustmix.reporting.triangles import CORNERS, OVERHANG, Triangle, within

_NEAR_SLICE = 0.15  # of each held component's range: a blend this close to the slice is marked on it
_RULE_TOLERANCE = 1e-9
_FEWEST_FEASIBLE_NODES = 9  # with fewer, the colours span the whole triangle
_CONSTANT = 1e-6  # the relative range of values that have no contours
_MOST_LEVELS = 9
_STEEP = 5  # values are steep if their whole range is over this many times that of their lowest nine tenths

_COLOUR_SCALES = {
    Statistic.MEAN: ["#f3f8fc", "#a9cfe8", "#4d97c9"],
    Statistic.SD: ["#fffaf0", "#f8d596", "#e39a2d"],
    Statistic.MEAN_SE: ["#faf7fc", "#d9c7e8", "#a07cc4"],
    Statistic.TOTAL_SD: ["#fff8f4", "#f6c9b0", "#e08a5c"],
}
_COLOUR_BAR = {
    "len": 0.5,
    "x": 0.88,
    "y": 0.98,
    "yanchor": "top",
    "thickness": 10,
    "outlinewidth": 0,
    "nticks": 5,
    "tickfont": {"size": 10},
    "xpad": 0,
}
_CLEAR = "rgba(255, 255, 255, 0)"
ZERO_CONTOUR = {"start": 0, "end": 0, "size": 1}


class TernaryMap:
    """Draws the figures of one slice through the recipe, in which the other components are held."""

    def __init__(self, findings: Findings, components: tuple[int, ...]) -> None:
        self.findings = findings
        self.study = findings.study
        component_count = findings.model.layout.size
        self.held = [index for index in range(component_count) if index not in components]
        self.marks = [self._near_slice(mark) for mark in map_marks(findings)]

        enclosed = np.empty((0, component_count))
        if not self.held:  # the triangle is the whole mixture, so it can show every run and recipe
            enclosed = np.vstack([enclosed, *(mark.blends for mark in self.marks if not mark.is_resampled)])
        self.triangle = Triangle.through(findings.region, findings.reference_blend, components, enclosed)
        self.mesh = self.triangle.mesh
        self.moments = findings.moments_at(self.mesh.blends)

    def _near_slice(self, mark: Mark) -> Mark:
        """A mark without its blends that are far from the slice. The resampled optima are all kept."""
        if mark.is_resampled:
            return mark
        widths = self.findings.question.problem.space.widths[self.held]
        distances = np.abs(mark.blends[:, self.held] - self.findings.reference_blend[self.held])
        is_near = (distances <= _NEAR_SLICE * widths).all(axis=1)
        return replace(mark, blends=mark.blends[is_near])

    # One statistic of one response

    def panel(self, response: str, statistic: Statistic) -> Panel:
        values = self.moments[response].of(statistic)
        colours = _COLOUR_SCALES[statistic]
        spanned = self._values_to_span(values)
        if not spanned.size:
            surface = _plain_triangle(colours[0])
            note = "The model has no finite value here."
        elif np.ptp(spanned) <= _CONSTANT * np.abs(spanned).max():
            surface = _plain_triangle(colours[0])
            note = f"It is {number(spanned[0], 3)} at every blend here."
        else:
            surface = self._filled_contours(values, _contour_levels(spanned), colours)
            note = statistic.note
        title = label_with_unit(self.study, response, f"{statistic.label} of ")
        return self.framed_panel(title, [surface, *self._target_line(response)], note)

    def _values_to_span(self, values: Array) -> Array:
        """The values that set the colours: the feasible region's, which is what the reader chooses from."""
        is_finite = np.isfinite(values)
        is_feasible = self.findings.region.excess(self.mesh.blends) < _RULE_TOLERANCE
        feasible_values = values[is_feasible & is_finite]
        if len(feasible_values) >= _FEWEST_FEASIBLE_NODES:
            return feasible_values
        return values[self.mesh.is_inside & is_finite]

    def _filled_contours(self, values: Array, levels: list[float], colours: list[str]) -> Trace:
        step = levels[1] - levels[0]
        contours = {
            "start": levels[0],
            "end": levels[-1],
            "size": step,
            "showlabels": True,
            "labelfont": {"size": 10, "color": style.MUTED},
        }
        return self.contour(
            np.clip(values, levels[0] - 3 * step, levels[-1] + 3 * step),
            contours=contours,
            colorscale=evenly_spaced(colours),
            colorbar=_COLOUR_BAR,
            line={"color": "rgba(60, 70, 80, 0.35)", "width": 0.8},
        )

    def _target_line(self, response: str) -> list[Trace]:
        """Where this response is on target or, if it has no target, where the slider's response is."""
        study = self.study
        if study.response[response].target is None:
            response = self.findings.target_sweep.response
        target = study.response[response].target
        if target is None:
            return []
        label = "on target"
        if len(study.response) > 1:
            label = f"{plotly_text(study.label(response), max_length=16)} on target"
        look = {"color": style.INK, "width": 2.2}
        return self.level_line(self.moments[response].mean, target, label, look)

    # What these figures and the overlay are made of

    def contour(self, values: Array, **properties: Any) -> Trace:
        x = self.mesh.x
        y = self.mesh.y
        z = self.mesh.as_matrix(values).astype(np.float32)  # which takes half the space in the page
        return style.trace(
            "contour", x0=x[0], dx=x[1] - x[0], y0=y[0], dy=y[1] - y[0], z=z, hoverinfo="skip", **properties
        )

    def level_line(self, values: Array, level: float, label: str | None, look: Look) -> list[Trace]:
        """The line where the values cross a level, if they do in the triangle."""
        inside = values[self.mesh.is_inside & np.isfinite(values)]
        if not (inside.size and inside.min() < level < inside.max()):
            return []
        # Centred and scaled, the values keep their precision near the level in 32 bits.
        deviations = np.clip((values - level) / np.ptp(inside), -9, 9)
        contours = {"coloring": "none"} | ZERO_CONTOUR
        line = self.contour(
            deviations, contours=contours, line=look, showscale=False, name=label, showlegend=bool(label)
        )
        return [line]

    def framed_panel(
        self, title: str, contours: list[Trace], note: str, lines: Sequence[Trace] = ()
    ) -> Panel:
        contours = [*contours, *self._product_veils]
        markers = [*lines, *self._window_outline, *self._markers, style.slider_ring()]
        figure = framed_figure(self.study, self.triangle, self.findings.region, contours, markers)
        sentences = [note] if note else []
        if self.held:
            sentences.append(self._held_sentence())
        ring_xy = self.triangle.to_xy(slider_blends(self.findings))
        placement = {
            "components": self.triangle.components,
            "origin": self.triangle.origin.tolist(),
            "span": self.triangle.span,
            "corners": CORNERS.tolist(),
            "overhang": OVERHANG,
        }
        return Panel(title, figure, " ".join(sentences), ring_positions(ring_xy), placement)

    @cached_property
    def _product_veils(self) -> list[Trace]:
        """Grey where a rule with a product is broken. One that is an equality leaves only a line."""
        traces = []
        edge = {"color": style.INK, "width": 1.3}
        for rule in self.findings.region.products:
            values = rule.values(self.mesh.blends)
            if rule.low == rule.high:
                traces += self.level_line(values, 0.0, plotly_text(rule.text, max_length=34), edge)
                continue
            excess = (-values if rule.low == 0 else values) / (np.abs(values).max() or 1.0)
            shades = [(0, _CLEAR), (0.5, _CLEAR), (0.5, style.VEIL), (1, style.VEIL)]
            look = {"colorscale": shades, "zmin": -1, "zmax": 1, "showscale": False, "line": edge}
            traces.append(self.contour(excess, contours=ZERO_CONTOUR, **look))
        return traces

    @cached_property
    def _window_outline(self) -> list[Trace]:
        bounds = self.findings.window_bounds
        polygon = None if bounds is None else within(self.triangle.corners, *bounds)
        if polygon is None or not len(polygon):
            return []
        look = {"color": style.VERMILION, "width": 2}
        return [path(closed(self.triangle.to_xy(polygon)), line=look, name="window", showlegend=True)]

    @cached_property
    def _markers(self) -> list[Trace]:
        """The same in each of the slice's figures."""
        traces = []
        for mark in self.marks:
            xy = self.triangle.to_xy(mark.blends)
            if not np.isfinite(xy).any():
                continue
            trace = style.markers(xy[:, 0].round(4), xy[:, 1].round(4), mark.look, mark.label)
            if len(mark.blends) > MANY_BLENDS:
                trace.update(hoverinfo="skip")
            else:
                trace.update(text=[self._hover_text(blend) for blend in mark.blends], hoverinfo="text")
            traces.append(trace)
        return traces

    def _hover_text(self, blend: Array) -> str:
        mixture = self.study.mixture
        return "<br>".join(
            f"{plotly_text(self.study.label(name))} {proportion * mixture.total:z.4g}"
            for name, proportion in zip(mixture.components, blend, strict=True)
        )

    def _held_sentence(self) -> str:
        mixture = self.study.mixture
        labels = [self.study.label(name) for name in mixture.components]
        amounts = self.triangle.origin * mixture.total
        is_optional = [component.optional for component in mixture.components.values()]
        shown = [index for index in self.held if amounts[index] or not is_optional[index]]
        held = [f"{labels[index]} {number(amounts[index], 3)}" for index in shown]
        return f"Held at: {listed(held if len(shown) == len(self.held) else [*held, 'the others 0'])}."


def evenly_spaced(colours: list[str]) -> list[tuple[float, str]]:
    """A colour scale: each colour with its place from 0 to 1."""
    return [(index / (len(colours) - 1), colour) for index, colour in enumerate(colours)]


def _plain_triangle(colour: str) -> Trace:
    return path(CORNERS, fill="toself", fillcolor=colour)


def _contour_levels(values: Array) -> list[float]:
    """Round levels across the values. A steep corner is left out, so that it does not flatten the rest."""
    lowest = values.min()
    top_decile = float(np.quantile(values, 0.9))
    is_steep = 0 < _STEEP * (top_decile - lowest) < np.ptp(values)
    highest = top_decile if is_steep else float(values.max())
    return round_values(lowest, highest, _MOST_LEVELS)
