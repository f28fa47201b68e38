"""The what-if figures: the SD and the recipe at each target."""

from typing import Any

from robustmix.optimization.whatifs import WhatIf
from robustmix.presentation.recipes import SE_OF_MEAN, label_with_unit, left_out
from robustmix.reporting import style
from robustmix.reporting.findings import Findings
from robustmix.reporting.style import Panel, RingPositions, Trace, plotly_text
from robustmix.study.study import Study

_NEARLY_CONSTANT = 0.02  # the range of the SDs, over the largest


def whatif_panels(findings: Findings) -> dict[str, Panel]:
    sweep = findings.sweep
    if sweep is None:
        return {}
    study = findings.study
    x_title = label_with_unit(study, findings.target_sweep.response, "target for ")
    return {
        "whatif.sd": _sd_panel(study, sweep, findings.target_sweep.response, x_title),
        "whatif.blend": _blend_panel(study, sweep, x_title),
    }


def _sd_panel(study: Study, sweep: WhatIf, response: str, x_title: str) -> Panel:
    sds = [row.responses[response].sd if row.blend else None for row in sweep]
    traces = [_curve(sweep, sds, line=style.series_line(0), name="SD"), style.slider_ring(size=14)]
    known_sds = [sd for sd in sds if sd is not None]
    errors = [row.responses[response].mean_se if row.blend else None for row in sweep]
    if any(errors):
        traces.insert(1, _curve(sweep, errors, line=style.series_line(1), name=SE_OF_MEAN))
        known_sds += [error for error in errors if error is not None]
    y_title = label_with_unit(study, response, "SD of ")
    figure = style.figure(traces, x_title, y_title, showlegend=any(errors))

    largest = max(known_sds)
    if largest - min(known_sds) < _NEARLY_CONSTANT * largest:
        # An axis fitted to the values would make a trivial change look large.
        figure["layout"]["yaxis"]["range"] = [0, 1.2 * largest]

    ring_positions: RingPositions = [
        None if sd is None or row.target is None else (row.target, sd)
        for row, sd in zip(sweep, sds, strict=True)
    ]
    return Panel("The spread at each target", figure, ring_positions=ring_positions)


def _blend_panel(study: Study, sweep: WhatIf, x_title: str) -> Panel:
    def largest_amount(name: str) -> float:
        return max(row.blend[name] if row.blend else 0 for row in sweep)

    most_used = sorted(study.mixture.components, key=largest_amount, reverse=True)[: style.MOST_LINES]
    unused = left_out(study, [row.blend for row in sweep if row.blend])
    traces = []
    for index, name in enumerate(study.mixture.components):
        if name in most_used and name not in unused:
            amounts = [row.blend[name] if row.blend else None for row in sweep]
            label = plotly_text(study.label(name), max_length=18)
            traces.append(_curve(sweep, amounts, line=style.series_line(index), name=label))
    figure = style.figure(traces, x_title, style.amount_title(study), showlegend=True, meta=style.SLIDER)

    has_jump = any(row.jump_at is not None for row in sweep)
    note = "A break in the lines is a jump to a different blend." if has_jump else ""
    return Panel("The recipe at each target", figure, note)


def _curve(sweep: WhatIf, values: list[float | None], **properties: Any) -> Trace:
    """The values against the targets, as a line that breaks where the recipe jumps."""
    x: list[float | None] = []
    y: list[float | None] = []
    for row, value in zip(sweep, values, strict=True):
        if row.jump_at is not None:
            x.append(row.jump_at)
            y.append(None)  # plotly leaves a gap at a missing value
        x.append(row.target)
        y.append(value)
    return style.trace(
        "scatter", x=x, y=y, mode="lines+markers", marker={"size": 3.5}, yhoverformat=".3~g", **properties
    )
