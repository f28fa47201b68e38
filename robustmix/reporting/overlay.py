"""The map that has every target, limit and rule at once."""

import numpy as np

from robustmix.arrays import Array
from robustmix.formatting import number
from robustmix.moments.functions import NUMPY
from robustmix.optimization.limits import Limit
from robustmix.optimization.sure_limits import SureLimit
from robustmix.reporting import style
from robustmix.reporting.style import Panel, Trace, plotly_text
from robustmix.reporting.ternary_frame import path
from robustmix.reporting.ternary_map import ZERO_CONTOUR, TernaryMap, evenly_spaced


class Overlay:
    """Draws it on the slice of a `TernaryMap`."""

    def __init__(self, blend_map: TernaryMap) -> None:
        self.map = blend_map
        self.findings = blend_map.findings
        self.study = blend_map.study

    def panel(self) -> Panel:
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
        return self.map.framed_panel(title, traces, note, rule_lines)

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
                    line = self.map.level_line(rule.values(self.map.mesh.blends), end, label, look)
                else:  # a path, unlike a contour, can be drawn over the feasible region's outline
                    xy = self.map.triangle.to_xy(self.map.triangle.where_equal(np.array(rule.weights), end))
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
        return self.map.contour(
            np.clip(np.min(slacks, axis=0), -1, 1),
            showscale=False,
            line={"width": 0},
            contours=ZERO_CONTOUR,
            colorscale=evenly_spaced(["#ffffff", "#cdeee3"]),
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
            return self.map.level_line(self._sure_margins(limit), 0.0, sure_label, look)
        lines = []
        for index, end in enumerate(_finite_ends(limit)):
            lines += self.map.level_line(values, end, label if index == 0 else None, look)
        return lines

    def _sure_margins(self, limit: SureLimit) -> Array:
        """At each node, the least margin of a limit that counts the mean's error."""
        points = self.findings.points_at(self.map.mesh.blends)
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
                lines += self.map.level_line(self.map.moments[response].mean, level, label, look)
        return lines

    def _limited_values(self, limit: Limit) -> Array:
        """What a limit is on, at each node. A limit on the variance is drawn as one on the SD."""
        if limit.measure == "cost":
            return self.map.mesh.blends @ np.array(self.findings.question.problem.prices)
        response = list(self.study.response)[limit.response]
        moments = self.map.moments[response]
        return moments.mean if limit.measure == "mean" else moments.sd


def _finite_ends(limit: Limit) -> list[float]:
    """A limit's distinct finite ends, low first. Those of a variance are given as SDs."""
    ends = [end for end in (limit.low, limit.high) if np.isfinite(end)]
    if limit.measure == "variance":
        ends = [end**0.5 for end in ends]
    return list(dict.fromkeys(ends))
