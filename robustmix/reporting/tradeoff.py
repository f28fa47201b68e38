"""A Pareto front with its figures, and its page."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from robustmix.files import PathLike, check_output, write_atomically
from robustmix.optimization.whatifs import Front
from robustmix.presentation.whatif import sweep_amounts, traded_label
from robustmix.reporting import style
from robustmix.reporting.html import front_page
from robustmix.reporting.style import Panel, plotly_text, titled_figures

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

PAGE_SUFFIXES = (".html", ".htm")
_MARKER = {"size": 9, "color": style.BLUE, "line": {"color": "white", "width": 1}}


@dataclass(frozen=True, repr=False)
class Tradeoff(Front):
    """A `WhatIf` whose rows are a Pareto front. `whatif` makes one when it is given a `tradeoff`.

    The rows run from the best in the first quantity to the best in the second. Each one's `vary` has both.

    Attributes
    ----------
    rows : tuple[WhatIfRow, ...]
        The recipes on the front.
    directions : dict[str, str]
        For each quantity, "min" if less is better, and else "max".
    figures : dict[str, plotly.graph_objects.Figure]
        "front" has the first quantity against the second, and "blend" the recipes along it.

    Examples
    --------
    >>> import robustmix as rm
    >>> front = rm.whatif("examples/bread/published.toml", tradeoff="volume.sd,volume.mean", frontier=3)
    >>> front.directions, round(front[-1].vary["volume.mean"])
    ({'volume.sd': 'min', 'volume.mean': 'max'}, 553)
    """

    @property
    def directions(self) -> dict[str, str]:
        """For each quantity, "min" if less is better, and else "max"."""
        return {each.key: "min" if each.sign > 0 else "max" for each in self.traded}

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The figures "front" and "blend"."""
        return titled_figures(self._panels())

    def save(self, path: PathLike) -> None:
        """Write the figures and the table as a page that works offline.

        Parameters
        ----------
        path : path
            A .html file.

        Raises
        ------
        InputError
            If the file cannot be written, or is one that the study reads.

        Examples
        --------
        >>> import robustmix as rm
        >>> front = rm.whatif("examples/bread/published.toml", tradeoff="volume.sd,volume.mean", frontier=3)
        >>> front.save("front.html")
        """
        check_output(path, PAGE_SUFFIXES, self[0].study.files())
        write_atomically(path, front_page(self, self._panels()))

    def _panels(self) -> dict[str, Panel]:
        return {"front": self._front_panel(), "blend": self._blend_panel()}

    def _front_panel(self) -> Panel:
        study = self[0].study
        first, second = self.traded
        hover = []
        for shown in sweep_amounts(self):
            pairs = zip(study.mixture.components, shown or (), strict=True)
            used = (f"{plotly_text(study.label(name))} {text}" for name, text in pairs if float(text))
            hover.append("<br>".join(used))
        x, y = ([row.vary[each.key] for row in self] for each in (second, first))
        # Dotted, since the recipes between two rows were not solved, and a choice of components may jump.
        line = {"color": style.MUTED, "width": 1, "dash": "dot"}
        traces = [
            style.markers(
                x, y, _MARKER, "front", mode="lines+markers", line=line, text=hover, hoverinfo="text"
            )
        ]
        if current := self[0].current:
            traces.append(
                style.markers([second.value_in(current)], [first.value_in(current)], style.CURRENT, "current")
            )
        x_title, y_title = (traded_label(study, each) for each in (second, first))
        figure = style.figure(traces, x_title, y_title, height=380, showlegend=len(traces) > 1)
        return Panel(
            "The front",
            figure,
            "Each point is a recipe. None is better in one without being worse in the other.",
        )

    def _blend_panel(self) -> Panel:
        study = self[0].study
        second = self.traded[1]
        x = [row.vary[second.key] for row in self]
        amounts = {name: [(row.blend or {})[name] for row in self] for name in study.mixture.components}
        most_used = sorted(amounts, key=lambda name: -max(amounts[name]))[: style.MOST_LINES]
        traces = [
            style.trace(
                "scatter",
                x=x,
                y=amounts[name],
                mode="lines+markers",
                marker={"size": 5},
                line=style.series_line(index),
                name=plotly_text(study.label(name), max_length=18),
            )
            for index, name in enumerate(each for each in amounts if each in most_used and any(amounts[each]))
        ]
        figure = style.figure(
            traces, traded_label(study, second), style.amount_title(study), height=380, showlegend=True
        )
        return Panel("The recipe along it", figure)
