"""The report, as users ask for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robustmix.errors import InputError, suggest
from robustmix.files import PathLike, check_output, write_atomically
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.whatifs import WhatIf
from robustmix.optimization.window.result import Window
from robustmix.reporting import maps
from robustmix.reporting.findings import Findings
from robustmix.reporting.html import page
from robustmix.reporting.residuals import diagnostic_panels
from robustmix.reporting.sources import source_panels
from robustmix.reporting.style import Panel, titled_figures
from robustmix.reporting.traces import trace_panels
from robustmix.reporting.whatif import whatif_panels
from robustmix.results.displayed import Displayed, Summary

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

SUFFIXES = (".html", ".htm", ".xlsx")


@dataclass(frozen=True, repr=False)
class Report(Displayed):
    """A recommendation with its what-if sweep and its figures. `report` makes one.

    Attributes
    ----------
    recommendation : Recommendation
        The answer.
    whatif : WhatIf or None
        The positions of the page's slider. None if no target can be reached.
    window : Window
        The ranges about the recipe.
    figures : dict[str, plotly.graph_objects.Figure]
        The page's figures, by names such as "map.volume.sd" and "whatif.blend".

    Examples
    --------
    >>> import robustmix as rm
    >>> made = rm.report("examples/bread/published.toml", bootstrap=0, certify=False)
    >>> print(made.recommendation.status)
    feasible
    """

    _findings: Findings

    @property
    def recommendation(self) -> Recommendation:
        return self._findings.result

    @property
    def whatif(self) -> WhatIf | None:
        """The slider's positions, if any target can be reached."""
        return self._findings.sweep

    @property
    def window(self) -> Window:
        """The ranges about the recipe."""
        return self._findings.window

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """Each of the page's plotly figures, by a name such as "map.volume.sd" or "whatif.blend"."""
        return titled_figures(self._panels)

    def map(self, components: Sequence[str]) -> dict[str, Figure]:
        """The map's figures for a slice through the recipe.

        Parameters
        ----------
        components : list of str
            The three that trade places, or both if there are two. The first is at the top, or on the axis.

        Returns
        -------
        dict[str, plotly.graph_objects.Figure]
            Each response's mean and SD, and the standard error of a mean that was fitted. Where the objective
            counts that error, "total_sd" is the root of the sum of their squares.

        Examples
        --------
        >>> import robustmix as rm
        >>> made = rm.report("examples/bread/published.toml", bootstrap=0, certify=False)
        >>> list(made.map(["folke", "tjalve", "hard_red_spring"]))
        ['map.volume.mean', 'map.volume.sd', 'map.volume.mean_se']
        """
        names = list(self._findings.study.mixture.components)
        for name in components:
            if name not in names:
                raise InputError(f"'{name}' is not a component. {suggest(str(name), names)}")
        needed = min(len(names), 3)
        if len(components) != needed or len(set(components)) != needed:
            raise InputError(f"a map takes {needed} different components.")
        indices = tuple(names.index(name) for name in components)
        return titled_figures(maps.panels(self._findings, indices))

    def save(self, path: PathLike) -> None:
        """Write the page, or the tables.

        Parameters
        ----------
        path : path
            A .html file for the page, or an .xlsx file for the tables.

        Raises
        ------
        InputError
            If the file cannot be written, or is one that the study reads.

        Examples
        --------
        >>> import robustmix as rm
        >>> made = rm.report("examples/bread/published.toml", bootstrap=0, certify=False)
        >>> made.save("report.xlsx")
        """
        check_output(path, SUFFIXES, self._findings.study.files())
        if Path(path).suffix.lower() == ".xlsx":
            from robustmix.reporting.workbook import workbook  # openpyxl is slow to load

            write_atomically(path, workbook(self._findings))
        else:
            write_atomically(path, page(self._findings, self._panels))

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `robustmix report`.

        Returns
        -------
        dict
            That of the four commands behind it.

        Examples
        --------
        >>> import robustmix as rm
        >>> made = rm.report("examples/bread/published.toml", bootstrap=0, certify=False)
        >>> list(made.to_dict())
        ['optimize', 'whatif', 'fit', 'window']
        """
        rows = self.whatif.to_dict() if self.whatif else []
        return {
            "optimize": self.recommendation.to_dict(),
            "whatif": rows,
            "fit": self._findings.model.to_dict(),
            "window": self.window.to_dict(),
        }

    def summary(self, *, warnings: bool = True) -> Summary:
        return self.recommendation.summary(warnings=warnings)

    @cached_property
    def _panels(self) -> dict[str, Panel]:
        findings = self._findings
        panels = whatif_panels(findings)
        panels |= maps.panels(findings, maps.slices(findings)[0])
        panels |= trace_panels(findings)
        panels |= source_panels(findings)
        for name in findings.study.response:
            panels |= diagnostic_panels(findings.model, name)
        return panels
