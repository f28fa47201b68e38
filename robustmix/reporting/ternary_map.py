"""The map of three components: contours of a response's moments on a triangle, and the responses overlaid."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import listed
from robustmix.formatting import number
from robustmix.moments.functions import NUMPY
from robustmix.optimization.limits import Limit
from robustmix.optimization.sure_limits import SureLimit
from robustmix.presentation.recipes import label_with_unit
from robustmix.reporting import style
from robustmix.reporting.findings import Findings, Statistic
from robustmix.reporting.marks import MANY_BLENDS, Mark, map_marks, ring_positions, slider_blends
from robustmix.reporting.style import Look, Panel, Trace, plotly_text
from robustmix.reporting.ternary_frame import closed, framed_figure, path
from robustmix.reporting.ticks import round_values
from robustmix.reporting.triangles import CORNERS, Triangle, within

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
_ZERO_CONTOUR = {"start": 0, "end": 0, "size": 1}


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
        return self._framed_panel(title, [surface, *self._target_line(response)], note)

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
        return self._contour(
            np.clip(values, levels[0] - 3 * step, levels[-1] + 3 * step),
            contours=contours,
            colorscale=_evenly_spaced(colours),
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
        return self._level_line(self.moments[response].mean, target, label, look)

    # All the responses together

    def overlay(self) -> Panel:
        """Each response's target and limits, the rules on the blend, and where all the limits are met."""
        limits = self.findings.question.problem.limits
        traces = []
        note = (
            "A solid line is a target and a dashed one a limit. A dotted one keeps a response as it is at the"
            " recipe."
        )
        inequalities = [limit for limit in limits if not limit.is_target]
        if inequalities:
            traces.append(self._tint_where_met(inequalities))
            note = "The tinted part meets every limit. " + note
        for limit in limits:
            traces += self._limit_lines(limit)
        traces += self._unlimited_response_lines()
        title = (
            "All responses together" if len(self.study.response) > 1 else "The limits and the rules together"
        )
        rule_lines = self._rule_lines()
        if rule_lines:
            note += " Dashes with dots are a rule on the blend."
        return self._framed_panel(title, traces, note, rule_lines)

    def _rule_lines(self) -> list[Trace]:
        """A line for each constraint, and each limit on a property or a group, that crosses the triangle."""
        lines: list[Trace] = []
        series: dict[str, int] = {}  # a constraint's two ends share their look and their legend
        for rule in self.findings.region.of_kind("linear", "product"):
            for end in dict.fromkeys(each for each in (rule.low, rule.high) if np.isfinite(each)):
                label = None if rule.text in series else plotly_text(rule.text, max_length=34)
                index = series.get(rule.text, len(self.study.response) + 1 + len(series))
                look = style.series_line(index) | {"dash": "dashdot", "width": 2.6}
                if rule.form is not None:
                    line = self._level_line(rule.values(self.mesh.blends), end, label, look)
                else:  # a path, unlike a contour, can be drawn over the feasible region's outline
                    xy = self.triangle.to_xy(self.triangle.where_equal(np.array(rule.weights), end))
                    line = [path(xy, line=look, name=label, showlegend=bool(label))] if len(xy) else []
                if line:
                    series[rule.text] = index
                lines += line
        return lines

    def _tint_where_met(self, inequalities: list[Limit]) -> Trace:
        """The tint is where the least of the limits' slacks is positive. Each limit has one finite end."""
        slacks = []
        for limit in inequalities:
            above_end = self._limited_values(limit) - _finite_ends(limit)[0]
            if isinstance(limit, SureLimit):
                above_end = self._sure_margins(limit) * (1 if np.isfinite(limit.low) else -1)
            slack = above_end if np.isfinite(limit.low) else -above_end
            slacks.append(slack / (np.nanmax(np.abs(slack), initial=0.0) or 1.0))
        return self._contour(
            np.clip(np.min(slacks, axis=0), -1, 1),
            showscale=False,
            line={"width": 0},
            contours=_ZERO_CONTOUR,
            colorscale=_evenly_spaced(["#ffffff", "#cdeee3"]),
            zmin=-1,
            zmax=1,
        )

    def _limit_lines(self, limit: Limit) -> list[Trace]:
        """A line at each end of a limit. A target with a tolerance has two, and one legend entry."""
        values = self._limited_values(limit)
        # The cost takes the colour that follows the responses'.
        series = len(self.study.response) if limit.measure == "cost" else limit.response
        look = style.series_line(series) | {"dash": "solid" if limit.is_target else "dash"}
        label = plotly_text(limit.bare_text or limit.text, max_length=34)
        if isinstance(limit, SureLimit):
            sure_label = f"{plotly_text(limit.text, max_length=26)}, {limit.confidence:.0%} sure"
            return self._level_line(self._sure_margins(limit), 0.0, sure_label, look)
        lines = []
        for index, end in enumerate(_finite_ends(limit)):
            lines += self._level_line(values, end, label if index == 0 else None, look)
        return lines

    def _sure_margins(self, limit: SureLimit) -> Array:
        """At each node, the least margin of a limit that counts the mean's error."""
        points = self.findings.points_at(self.mesh.blends)
        with np.errstate(all="ignore"):
            margins = limit.margins(NUMPY, self.findings.question.problem.quantities(points))
        return np.min(margins, axis=0) if margins else np.ones(len(points))

    def _unlimited_response_lines(self) -> list[Trace]:
        """For each response that has no target or limit, the line on which its mean is the recipe's."""
        recipe = self.findings.recipe
        if recipe is None:
            return []
        limits = self.findings.question.problem.limits
        limited = {limit.response for limit in limits if limit.measure != "cost"}
        lines = []
        for index, response in enumerate(self.study.response):
            if index not in limited:
                level = recipe.responses[response].mean
                label = f"{plotly_text(self.study.label(response), max_length=20)} mean = {number(level, 3)}"
                look = style.series_line(index) | {"dash": "dot"}
                lines += self._level_line(self.moments[response].mean, level, label, look)
        return lines

    def _limited_values(self, limit: Limit) -> Array:
        """What a limit is on, at each node. A limit on the variance is drawn as one on the SD."""
        if limit.measure == "cost":
            return self.mesh.blends @ np.array(self.findings.question.problem.prices)
        response = list(self.study.response)[limit.response]
        moments = self.moments[response]
        return moments.mean if limit.measure == "mean" else moments.sd

    # What both kinds of figure are made of

    def _contour(self, values: Array, **properties: Any) -> Trace:
        x = self.mesh.x
        y = self.mesh.y
        z = self.mesh.as_matrix(values).astype(np.float32)  # which takes half the space in the page
        return style.trace(
            "contour", x0=x[0], dx=x[1] - x[0], y0=y[0], dy=y[1] - y[0], z=z, hoverinfo="skip", **properties
        )

    def _level_line(self, values: Array, level: float, label: str | None, look: Look) -> list[Trace]:
        """The line where the values cross a level, if they do in the triangle."""
        inside = values[self.mesh.is_inside & np.isfinite(values)]
        if not (inside.size and inside.min() < level < inside.max()):
            return []
        # Centred and scaled, the values keep their precision near the level in 32 bits.
        deviations = np.clip((values - level) / np.ptp(inside), -9, 9)
        contours = {"coloring": "none"} | _ZERO_CONTOUR
        line = self._contour(
            deviations, contours=contours, line=look, showscale=False, name=label, showlegend=bool(label)
        )
        return [line]

    def _framed_panel(
        self, title: str, contours: list[Trace], note: str, lines: Sequence[Trace] = ()
    ) -> Panel:
        contours = [*contours, *self._product_veils]
        markers = [*lines, *self._window_outline, *self._markers, style.slider_ring()]
        figure = framed_figure(self.study, self.triangle, self.findings.region, contours, markers)
        sentences = [note] if note else []
        if self.held:
            sentences.append(self._held_sentence())
        ring_xy = self.triangle.to_xy(slider_blends(self.findings))
        return Panel(title, figure, " ".join(sentences), ring_positions(ring_xy))

    @cached_property
    def _product_veils(self) -> list[Trace]:
        """Grey where a rule with a product is broken. One that is an equality leaves only a line."""
        traces = []
        edge = {"color": style.INK, "width": 1.3}
        for rule in self.findings.region.products:
            values = rule.values(self.mesh.blends)
            if rule.low == rule.high:
                traces += self._level_line(values, 0.0, plotly_text(rule.text, max_length=34), edge)
                continue
            excess = (-values if rule.low == 0 else values) / (np.abs(values).max() or 1.0)
            shades = [(0, _CLEAR), (0.5, _CLEAR), (0.5, style.VEIL), (1, style.VEIL)]
            look = {"colorscale": shades, "zmin": -1, "zmax": 1, "showscale": False, "line": edge}
            traces.append(self._contour(excess, contours=_ZERO_CONTOUR, **look))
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


def _evenly_spaced(colours: list[str]) -> list[tuple[float, str]]:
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


def _finite_ends(limit: Limit) -> list[float]:
    """A limit's distinct finite ends, low first. Those of a variance are given as SDs."""
    ends = [end for end in (limit.low, limit.high) if np.isfinite(end)]
    if limit.measure == "variance":
        ends = [end**0.5 for end in ends]
    return list(dict.fromkeys(ends))
