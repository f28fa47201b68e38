"""The map: the mean and the SD over the blends, as ternary contours or, for two components, as lines."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import plotly.graph_objects as go

from robustmix.arrays import Array
from robustmix.errors import listed
from robustmix.formatting import number
from robustmix.optimization.goals import Limit
from robustmix.reporting import style
from robustmix.reporting.findings import Findings, round_values
from robustmix.reporting.style import Panel, text
from robustmix.reporting.triangles import CORNERS, HEIGHT, MARGIN, Triangle, with_hole

MOST_IN_SLICES = 6
_SCALES = {"mean": ["#f3f8fc", "#a9cfe8", "#4d97c9"], "sd": ["#fffaf0", "#f8d596", "#e39a2d"]}
_WORDS = {"mean": "Mean", "sd": "SD"}
_RUN = {"symbol": "circle", "size": 7, "color": "white", "line": {"color": style.INK, "width": 1.4}}
_CLOUD = {"size": 4, "color": "rgba(90, 40, 120, 0.45)"}
_NOW = {"symbol": "square", "size": 10, "color": style.GREEN, "line": {"color": "white", "width": 1}}
_VEIL = "rgba(235, 237, 240, 0.92)"


def slices(findings: Findings) -> list[tuple[int, ...]]:
    """The sets of components to map: those that the recipe uses most, and is free to change, first."""
    size = findings.model.layout.size
    if size <= 3:
        return [tuple(range(size))]
    lower, upper = (bound[:size] for bound in findings.question.problem.space.bounds)
    merit = findings.point[:size] + (upper - lower) / 2 + (upper - lower > 1e-9)
    order = np.argsort(-merit, kind="stable")[:MOST_IN_SLICES]
    return [tuple(sorted(three)) for three in combinations(order.tolist(), 3)]


def panels(findings: Findings, chosen: tuple[int, ...]) -> dict[str, Panel]:
    """The map's figures for these two or three components."""
    drawing = _Line(findings) if len(chosen) == 2 else _Ternary(findings, chosen)
    found = {
        f"map.{name}.{key}": drawing.panel(name, key) for name in findings.study.response for key in _WORDS
    }
    if len(findings.study.response) > 1 and isinstance(drawing, _Ternary):
        found["overlay"] = drawing.overlay()
    return found


def _others(findings: Findings) -> Iterator[tuple[str, dict[str, Any], Array]]:
    """The blends that a map marks, with their names and looks."""
    result, layout = findings.result, findings.model.layout
    if result.bootstrap and result.bootstrap.blends:
        yield (
            "resampled optima",
            _CLOUD,
            np.array([layout.code(blend) for blend in result.bootstrap.blends]),
        )
    if findings.model.runs is not None:
        tried, size = np.unique(findings.model.runs.coded[:, : layout.size].round(6), axis=0), layout.size
        yield (
            "blends tried",
            _RUN | ({"size": 4} if len(tried) > 100 else {}),
            tried[:: len(tried) // 2000 + 1, :size],
        )
    if result.current:
        yield "current", _NOW, findings.coded(result.current)[None]
    if findings.recipe:
        yield "recommended" if result.blend else "nearest", style.STAR, findings.point[None]


def _slid(findings: Findings) -> Array:
    """The blend at each position of the slider, NaN where there is none."""
    size = findings.model.layout.size
    rows = [
        findings.coded(row.recipe)[:size] if row.recipe else np.full(size, np.nan)
        for row in findings.sweep or ()
    ]
    return np.array(rows).reshape(-1, size)


def _moves(places: Array) -> list[tuple[float, float] | None]:
    return [(x, y) if np.isfinite(x + y) else None for x, y in places.tolist()]


class _Line:
    def __init__(self, findings: Findings) -> None:
        self.findings, self.total = findings, findings.study.mixture.total
        shape, runs = findings.shape, findings.model.runs
        self.allowed = (shape.lower[0], shape.upper[0]) if shape else (0.0, 0.0)
        ends = [*self.allowed, *(runs.coded[:, 0] if runs else (0, 1))] if shape else [0, 1]
        self.first = np.linspace(min(ends), max(ends), 201)

    def panel(self, name: str, key: str) -> Panel:
        findings, study, total = self.findings, self.findings.study, self.total

        def curve(first: Array) -> Array:
            return findings.values(np.column_stack([first, 1 - first]))[name, key]

        traces = [
            go.Scatter(
                x=self.first * total, y=curve(self.first), line=style.line(0), name="model", showlegend=False
            )
        ]
        for label, look, blends in _others(findings):
            traces.append(style.marker(blends[:, 0] * total, curve(blends[:, 0]), look, label))
        traces.append(style.marker([], [], style.RING, "slider", meta=style.SLIDER, showlegend=False))
        target, slid = study.response[name].target, _slid(findings)[:, 0]
        shapes = [style.rule(target)] if key == "mean" and target is not None else []
        for start, end in ((self.first[0], self.allowed[0]), (self.allowed[1], self.first[-1])):
            if end - start > 1e-9:
                veil = {
                    "type": "rect",
                    "yref": "paper",
                    "y0": 0,
                    "y1": 1,
                    "fillcolor": _VEIL,
                    "layer": "below",
                }
                shapes.append(veil | {"x0": start * total, "x1": end * total, "line": {"width": 0}})
        first, second = map(study.label, study.mixture.components)
        title = style.named(study, name, f"{_WORDS[key]} of ")
        figure = style.figure(
            traces, style.amount_title(study, first), title, height=340, legend=True, shapes=shapes
        )
        note = f"The rest of the blend is {second}." + " The dotted line is the target." * (
            key == "mean" and target is not None
        )
        return Panel(title, figure, note, _moves(np.column_stack([slid * total, curve(slid)])))


class _Ternary:
    def __init__(self, findings: Findings, three: tuple[int, ...]) -> None:
        self.findings, self.study, size = findings, findings.study, findings.model.layout.size
        self.region, blend = (
            findings.question.problem.space.region.without("count", "step"),
            findings.point[:size],
        )
        self.held = [index for index in range(size) if index not in three]
        widths = findings.question.problem.space.widths[self.held]
        self.marks = []
        for label, look, blends in _others(findings):
            near = (np.abs(blends[:, self.held] - blend[self.held]) <= 0.15 * widths).all(axis=1)
            self.marks.append((label, look, blends[near | (look is _CLOUD), :size]))
        shown = [blends for _, look, blends in self.marks if look is not _CLOUD and not self.held]
        self.triangle = Triangle.through(self.region, blend, three, np.vstack([np.empty((0, size)), *shown]))
        self.values = findings.values(self.triangle.grid[0])

    def panel(self, name: str, key: str) -> Panel:
        triangle, values = self.triangle, self.values[name, key]
        blends, depth = triangle.grid
        # The colours span the feasible region, which is what the reader chooses from.
        inside = (self.region.excess(blends) < 1e-9) & np.isfinite(values)
        seen = values[inside if inside.sum() > 8 else (depth >= 0) & np.isfinite(values)]
        title, note = style.named(self.study, name, f"{_WORDS[key]} of "), ""
        if not seen.size or np.ptp(seen) <= 1e-6 * np.abs(seen).max():
            note = (
                f"It is {number(seen[0], 3)} at every blend here."
                if seen.size
                else "The model has no finite value here."
            )
            traces = [_path(CORNERS, fill="toself", fillcolor=_SCALES[key][0])]
        else:
            levels = round_values(seen.min(), _top(seen), 9)
            step = levels[1] - levels[0]
            bar = {
                "len": 0.5,
                "x": 0.88,
                "y": 0.98,
                "yanchor": "top",
                "thickness": 10,
                "outlinewidth": 0,
                "nticks": 5,
            }
            contours = {
                "start": levels[0],
                "end": levels[-1],
                "size": step,
                "showlabels": True,
                "labelfont": {"size": 10, "color": style.MUTED},
            }
            traces = [
                self._contour(
                    np.clip(values, levels[0] - 3 * step, levels[-1] + 3 * step),
                    contours=contours,
                    colorscale=_SCALES[key],
                    colorbar=bar | {"tickfont": {"size": 10}, "xpad": 0},
                    line={"color": "rgba(60, 70, 80, 0.35)", "width": 0.8},
                )
            ]
        aimed = name if self.study.response[name].target is not None else self.findings.swept
        if (target := self.study.response[aimed].target) is not None:
            label = (
                "on target"
                if len(self.study.response) == 1
                else f"{text(self.study.label(aimed), 16)} on target"
            )
            traces += self._level(
                self.values[aimed, "mean"], target, label, {"color": style.INK, "width": 2.2}
            )
        return self._finished(title, traces, note)

    def overlay(self) -> Panel:
        """Each response's target and limits, and where all the limits are met."""
        findings, traces, margins = self.findings, [], []
        problem, names = findings.question.problem, list(self.study.response)
        for limit in problem.limits:
            values, index = self._limited(limit), len(names) if limit.measure == "cost" else limit.response
            ends = [
                end**0.5 if limit.measure == "variance" else end
                for end in (limit.low, limit.high)
                if np.isfinite(end)
            ]
            look = style.line(index) | {"dash": "solid" if limit.is_target else "dash"}
            for count, end in enumerate(dict.fromkeys(ends)):
                traces += self._level(
                    values, end, None if count else text(limit.bare_text or limit.text, 34), look
                )
            if not limit.is_target:
                margins.append((values - ends[0]) * (1 if np.isfinite(limit.low) else -1) / limit.scale)
        for index, name in enumerate(names):
            if findings.recipe and not any(
                limit.response == index and limit.measure != "cost" for limit in problem.limits
            ):
                level = findings.recipe.responses[name].mean
                label = f"{text(self.study.label(name), 20)} mean = {number(level, 3)}"
                traces += self._level(
                    self.values[name, "mean"], level, label, style.line(index) | {"dash": "dot"}
                )
        note = (
            "A solid line is a target and a dashed one a limit. A dotted one keeps a response as it is at the"
            " recipe."
        )
        if margins:
            shade = {
                "contours": {"start": 0, "end": 0, "size": 1},
                "colorscale": ["#ffffff", "#cdeee3"],
                "zmin": -1,
                "zmax": 1,
            }
            traces.insert(
                0,
                self._contour(
                    np.clip(np.min(margins, axis=0), -1, 1), showscale=False, line={"width": 0}, **shade
                ),
            )
            note = "The tinted part meets every limit. " + note
        return self._finished("All responses together", traces, note)

    def _limited(self, limit: Limit) -> Array:
        if limit.measure == "cost":
            return self.triangle.grid[0] @ np.array(self.findings.question.problem.prices)
        return self.values[
            list(self.study.response)[limit.response], "mean" if limit.measure == "mean" else "sd"
        ]

    def _contour(self, values: Array, **look: Any) -> Any:
        x, y = self.triangle.axes
        z = self.triangle.as_grid(values).astype(np.float32)
        return go.Contour(x0=x[0], dx=x[1] - x[0], y0=y[0], dy=y[1] - y[0], z=z, hoverinfo="skip", **look)

    def _level(self, values: Array, level: float, label: str | None, look: dict[str, Any]) -> list[Any]:
        """The line where the values cross a level, if they do in the triangle."""
        inside = values[(self.triangle.grid[1] >= 0) & np.isfinite(values)]
        if not (inside.size and inside.min() < level < inside.max()):
            return []
        contours = {"coloring": "none", "start": 0, "end": 0, "size": 1}
        crossing = np.clip((values - level) / np.ptp(inside), -9, 9)
        return [
            self._contour(
                crossing, contours=contours, line=look, showscale=False, name=label, showlegend=bool(label)
            )
        ]

    def _finished(self, title: str, traces: list[Any], note: str) -> Panel:
        triangle, study = self.triangle, self.study
        frame = np.array([[-3, HEIGHT + 3], [-3, -3], [4, -3], [4, HEIGHT + 3]]) * MARGIN + [
            [0, HEIGHT],
            [0, 0],
            [1, 0],
            [1, HEIGHT],
        ]
        allowed = triangle.place(triangle.allowed)
        traces.append(_path(with_hole(frame, CORNERS), fill="toself", fillcolor="white"))
        veiled = with_hole(CORNERS, allowed) if len(allowed) else CORNERS
        is_cut = not len(allowed) or _area(allowed) < 0.999 * _area(CORNERS)
        traces += [
            _path(veiled, fill="toself", fillcolor=_VEIL, name="breaks a rule", showlegend=True)
        ] * is_cut
        lines, annotations = self._scales()
        traces.append(_path(lines, line={"color": "rgba(28, 39, 51, 0.10)", "width": 1}))
        traces.append(_path(CORNERS[[0, 1, 2, 0]], line={"color": style.MUTED, "width": 1}))
        traces.append(_path(np.vstack([allowed, allowed[:1]]), line={"color": style.INK, "width": 1.3}))
        for label, look, blends in self.marks:
            places = triangle.place(blends)
            if np.isfinite(places).any():
                total, names = (
                    study.mixture.total,
                    [text(study.label(name)) for name in study.mixture.components],
                )
                hover = [
                    "<br>".join(f"{n} {a * total:z.4g}" for n, a in zip(names, blend, strict=True))
                    for blend in blends
                ]
                trace = style.marker(places[:, 0].round(4), places[:, 1].round(4), look, label)
                traces.append(
                    trace.update(hoverinfo="skip")
                    if len(blends) > 100
                    else trace.update(text=hover, hoverinfo="text")
                )
        traces.append(style.marker([], [], style.RING, "slider", meta=style.SLIDER, showlegend=False))
        hidden = {"visible": False, "constrain": "domain"}
        figure = style.figure(
            traces,
            height=430,
            legend=True,
            annotations=annotations,
            margin={"l": 0, "r": 0, "t": 0, "b": 0},
            xaxis=hidden | {"range": [-0.08, 1.08]},
            yaxis=hidden | {"range": [-0.16, HEIGHT + 0.1], "scaleanchor": "x"},
            legend_y=0,
            legend_yanchor="top",
        )
        names = list(map(study.label, study.mixture.components))
        held = listed(
            f"{names[index]} {number(triangle.origin[index] * study.mixture.total, 3)}" for index in self.held
        )
        return Panel(
            title,
            figure,
            " ".join(filter(None, [note, held and f"Held at: {held}."])),
            _moves(triangle.place(_slid(self.findings))),
        )

    def _scales(self) -> tuple[Array, list[dict[str, Any]]]:
        """Each component's grid lines with their amounts, and its name at its corner."""
        triangle, study, lines, labels = self.triangle, self.study, [], []
        total, names = study.mixture.total, list(study.mixture.components)
        sides = (
            {"xanchor": "right", "xshift": -3},
            {"yanchor": "top", "yshift": -2},
            {"xanchor": "left", "xshift": 3},
        )
        corners = (
            {"yanchor": "bottom", "yshift": 8},
            {"xanchor": "left", "yanchor": "top", "yshift": -17, "xshift": -12},
            {"xanchor": "right", "yanchor": "top", "yshift": -17, "xshift": 12},
        )
        for k, index in enumerate(triangle.three):
            low, span = triangle.origin[index] * total, triangle.span * total
            colour = ("#005a8d", "#8a5a00", "#00684c")[k]
            for amount in round_values(low, low + span, 6):
                share = (amount - low) / span
                ends = share * CORNERS[k] + (1 - share) * CORNERS[[(k + 1) % 3, (k + 2) % 3]]
                if 0.06 < share < 0.94:
                    lines += [*ends, [np.nan, np.nan]]
                    labels.append(
                        {
                            "x": ends[0, 0],
                            "y": ends[0, 1],
                            "text": f"{amount:g}",
                            "font": {"size": 10, "color": colour},
                            **sides[k],
                        }
                    )
            unit = f" {text(study.mixture.unit, 6)}" if study.mixture.unit else ""
            words = f"<b>{text(study.label(names[index]), 16)}</b> {low + span:.3g}{unit}"
            labels.append(
                {
                    "x": CORNERS[k, 0],
                    "y": CORNERS[k, 1],
                    "text": words,
                    "font": {"color": colour},
                    **corners[k],
                }
            )
        return np.array(lines), [label | {"showarrow": False} for label in labels]


def _top(values: Array) -> float:
    """The highest value worth a colour of its own: a steep corner must not flatten the rest."""
    high = float(np.quantile(values, 0.9))
    return high if 0 < 5 * (high - values.min()) < np.ptp(values) else float(values.max())


def _path(points: Array, **look: Any) -> Any:
    look = {"line": {"width": 0}, "showlegend": False} | look
    return go.Scatter(
        x=points[:, 0].round(5), y=points[:, 1].round(5), mode="lines", hoverinfo="skip", **look
    )


def _area(polygon: Array) -> float:
    x, y = polygon.T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)
