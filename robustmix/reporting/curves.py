"""The line and bar figures: what-if, traces, and the sources of variance."""

import numpy as np
import plotly.graph_objects as go

from robustmix.arrays import Array
from robustmix.formatting import percent
from robustmix.moments.surface import RESIDUAL
from robustmix.presentation.recipes import SMALLEST_SHARE, source_label, unit_of
from robustmix.reporting import style
from robustmix.reporting.findings import Findings
from robustmix.reporting.style import Panel, text

_MOST_LINES = 10


def whatif_panels(findings: Findings) -> dict[str, Panel]:
    rows, study, name = findings.sweep, findings.study, findings.swept
    if rows is None:
        return {}
    x_title, targets = style.named(study, name, "target for "), [row.target for row in rows]

    def trace(values: list[float | None], **look: object) -> object:
        """A line that breaks where the recipe jumps."""
        points = [
            point
            for row, value in zip(rows, values, strict=True)
            for point in [(row.jump_at, None)] * (row.jump_at is not None) + [(row.target, value)]
        ]
        return go.Scatter(
            x=[x for x, _ in points],
            y=[y for _, y in points],
            mode="lines+markers",
            marker={"size": 3.5},
            yhoverformat=".3~g",
            **look,
        )

    sds = [row.responses[name].sd if row.blend else None for row in rows]
    ring = style.marker([], [], style.RING | {"size": 14}, "slider", meta=style.SLIDER, showlegend=False)
    spread = style.figure(
        [trace(sds, line=style.line(0), name="SD"), ring], x_title, style.named(study, name, "SD of ")
    )
    known = [sd for sd in sds if sd is not None]
    if max(known) - min(known) < 0.02 * max(known):
        spread.update_yaxes(range=[0, 1.2 * max(known)])
    used = sorted(study.mixture.components, key=lambda c: -max((row.blend or {}).get(c, 0) for row in rows))[
        :_MOST_LINES
    ]
    lines = [
        trace(
            [row.blend[c] if row.blend else None for row in rows],
            line=style.line(index),
            name=text(study.label(c), 18),
        )
        for index, c in enumerate(study.mixture.components)
        if c in used
    ]
    jumps = " A break in the lines is a jump to a different blend." * any(
        row.jump_at is not None for row in rows
    )
    blend = style.figure(lines, x_title, style.amount_title(study), legend=True, meta=style.SLIDER)
    moves = [
        None if sd is None or target is None else (target, sd)
        for target, sd in zip(targets, sds, strict=True)
    ]
    return {
        "whatif.sd": Panel("The spread at each target", spread, "", moves),
        "whatif.blend": Panel("The recipe at each target", blend, jumps.strip()),
    }


def trace_panels(findings: Findings) -> dict[str, Panel]:
    """Each component is moved from the recipe in Piepel's direction, for as far as the rules allow."""
    shape, study = findings.shape, findings.study
    if shape is None:
        return {}
    region, blend = (
        findings.question.problem.space.region.without("count", "step"),
        findings.point[: len(shape.lower)],
    )
    paths: dict[int, Array] = {}
    for index in np.argsort(-blend, kind="stable")[:_MOST_LINES].tolist():
        if shape.upper[index] - shape.lower[index] > 1e-9:
            amounts = np.unique(
                np.append(np.linspace(shape.lower[index], shape.upper[index], 61), blend[index])
            )
            paths[index] = _piepel(blend, index, amounts, shape.lower, shape.upper)
    found, names = {}, list(study.mixture.components)
    values = {index: findings.values(path) for index, path in sorted(paths.items())}
    for name in study.response if paths else ():
        for key, word in (("mean", "Mean"), ("sd", "SD")):
            traces = [
                go.Scatter(
                    x=(paths[index][:, index] - blend[index]) * study.mixture.total,
                    y=np.where(region.excess(paths[index]) < 1e-7, own[name, key], np.nan),
                    mode="lines",
                    line=style.line(index),
                    name=text(study.label(names[index]), 18),
                    hoverinfo="name",
                )
                for index, own in values.items()
            ]
            traces.append(
                style.marker(
                    [0],
                    findings.values(blend[None])[name, key],
                    style.STAR | {"size": 13},
                    "recipe",
                    showlegend=False,
                )
            )
            figure = style.figure(
                traces,
                style.amount_title(study, "change in the component"),
                style.named(study, name, f"{word} of "),
                legend=True,
            )
            found[f"trace.{name}.{key}"] = Panel(
                f"{word} of {study.label(name)} as one component changes", figure
            )
    return found


def _piepel(blend: Array, index: int, amounts: Array, lower: Array, upper: Array) -> Array:
    """The others make room in proportion to what they have above their lower bounds, until they are full."""
    others = np.arange(len(blend)) != index
    path = np.tile(blend, (len(amounts), 1))
    path[:, index] = amounts
    for _ in range(len(blend) + 1):
        short = 1 - path.sum(axis=1, keepdims=True)
        shares = (path - lower) * others * ((path < upper - 1e-12) | (short < 0))
        shares = np.where(shares.sum(axis=1, keepdims=True) > 1e-9, shares, (upper - path) * others)
        path = np.clip(
            path + short * shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300), lower, upper
        )
    return path


def source_panels(findings: Findings) -> dict[str, Panel]:
    found, study = {}, findings.study
    for name, entry in findings.result.responses.items():
        sources = [source for source in entry.sources or [] if source.share >= SMALLEST_SHARE][::-1]
        labels = [text(source_label(study, source.source, brief=True), 24) for source in sources]
        sizes = [source.variance for source in sources]
        bars = go.Bar(
            x=sizes,
            y=list(range(len(sources))),
            orientation="h",
            text=[percent(source.share) for source in sources],
            marker_color=["#9aa7b3" if source.source == RESIDUAL else style.BLUE for source in sources],
            textposition="outside",
            cliponaxis=False,
            hoverinfo="skip",
        )
        unit = unit_of(study, name).strip()
        figure = style.figure(
            [bars], f"variance ({unit}²)" if unit.isalpha() else "variance", height=80 + 38 * len(sources)
        )
        figure.update_yaxes(tickvals=list(range(len(sources))), ticktext=labels, showgrid=False)
        figure.update_xaxes(range=[0, 1.25 * max(sizes, default=1)])
        found[f"sources.{name}"] = Panel(f"The variance of {study.label(name)}, by source", figure)
    return found
