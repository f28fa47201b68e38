"""The map of a mixture of two components: a response's moments against the amount of one."""

import numpy as np

from robustmix.arrays import Array
from robustmix.presentation.recipes import label_with_unit
from robustmix.reporting import style
from robustmix.reporting.findings import Findings, Statistic
from robustmix.reporting.marks import map_marks, ring_positions, slider_blends
from robustmix.reporting.style import Look, Panel
from robustmix.study.region import TOLERANCE

_POINTS_ON_CURVE = 201
_POINTS_FOR_GAPS = 2001
_POINTS_IN_WINDOW = 21
_NEGLIGIBLE = 1e-9  # a proportion that is only rounding error


class TwoComponentMap:
    """Draws the figures. In here, a proportion is always that of the component `along` the axis."""

    def __init__(self, findings: Findings, along: int) -> None:
        self.along = along
        self.findings = findings
        self.study = findings.study
        self.grid = np.linspace(*_axis_range(findings, along), _POINTS_ON_CURVE)

    def panel(self, response: str, statistic: Statistic) -> Panel:
        study = self.study
        total = study.mixture.total

        def predict(proportions: Array) -> Array:
            return self.findings.moments_at(self._blends(proportions))[response].of(statistic)

        curve = style.trace(
            "scatter",
            x=self.grid * total,
            y=predict(self.grid),
            line=style.series_line(0),
            name="model",
            showlegend=False,
        )
        traces = [curve]
        if (bounds := self.findings.window_bounds) is not None:
            inside = np.linspace(bounds[0][self.along], bounds[1][self.along], _POINTS_IN_WINDOW)
            look = {"color": style.VERMILION, "width": 5}
            traces.append(
                style.trace("scatter", x=inside * total, y=predict(inside), line=look, name="window")
            )
        for mark in map_marks(self.findings):
            marked = mark.blends[:, self.along]
            traces.append(style.markers(marked * total, predict(marked), mark.look, mark.label))
        traces.append(style.slider_ring())

        labels = [study.label(name) for name in study.mixture.components]
        note = f"{statistic.note} The rest of the blend is {labels[1 - self.along]}.".lstrip()
        shapes = self._infeasible_bands()
        target = study.response[response].target
        if statistic is Statistic.MEAN and target is not None:
            shapes.insert(0, style.reference_line(target))
            note += " The dotted line is the target."

        title = label_with_unit(study, response, f"{statistic.label} of ")
        x_title = style.amount_title(study, labels[self.along])
        figure = style.figure(traces, x_title, title, height=340, showlegend=True, shapes=shapes or None)
        on_slider = slider_blends(self.findings)[:, self.along]
        ring_xy = np.column_stack([on_slider * total, predict(on_slider)])
        return Panel(title, figure, note, ring_positions(ring_xy), {"component": self.along, "total": total})

    def _infeasible_bands(self) -> list[Look]:
        """A grey band over each stretch of the axis that breaks a rule."""
        geometry = self.findings.geometry
        total = self.study.mixture.total
        if geometry is None:
            return [_band(self.grid[0] * total, self.grid[-1] * total)]
        low = geometry.lower[self.along]
        high = geometry.upper[self.along]
        # Between the linear rules' ends, the other rules may leave gaps.
        between = np.linspace(low, high, _POINTS_FOR_GAPS)
        breaks_rule = self.findings.region.excess(self._blends(between)) > TOLERANCE
        starts, ends = np.flatnonzero(np.diff(breaks_rule, prepend=False, append=False)).reshape(-1, 2).T
        stretches = [
            (self.grid[0], low),
            *zip(between[starts], between[ends - 1], strict=True),
            (high, self.grid[-1]),
        ]
        return [_band(start * total, end * total) for start, end in stretches if end - start > _NEGLIGIBLE]

    def _blends(self, proportions: Array) -> Array:
        return np.roll(np.column_stack([proportions, 1 - proportions]), self.along, axis=1)


def _axis_range(findings: Findings, along: int) -> tuple[float, float]:
    """The feasible proportions and those of the runs. Without either of the two, every proportion."""
    geometry = findings.geometry
    runs = findings.model.runs
    if geometry is None:
        return 0, 1
    tried = (0, 1) if runs is None else runs.coded[:, along]
    proportions = [geometry.lower[along], geometry.upper[along], *tried]
    return min(proportions), max(proportions)


def _band(start: float, end: float) -> Look:
    return {
        "type": "rect",
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": style.VEIL,
        "layer": "below",
        "x0": start,
        "x1": end,
        "line": {"width": 0},
    }
