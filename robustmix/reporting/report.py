"""The report, as users ask for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from robustmix.errors import InputError, suggest
from robustmix.files import PathLike, check_output, write_atomically
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.whatifs import WhatIf
from robustmix.reporting import curves, maps, residuals
from robustmix.reporting.findings import Findings
from robustmix.reporting.html import page
from robustmix.reporting.style import Figure, Panel, text
from robustmix.reporting.workbook import workbook
from robustmix.results.displayed import Displayed, Summary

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

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """Each of the page's plotly figures, by a name such as "map.volume.sd" or "whatif.blend"."""
        return _titled(self._panels)

    def map(self, components: Sequence[str]) -> dict[str, Figure]:
        """The map's figures for a slice through the recipe.

        Parameters
        ----------
        components : list of str
            The three that trade places, or both if there are two.

        Returns
        -------
        dict[str, plotly.graph_objects.Figure]
            Each response's mean and SD.

        Examples
        --------
        >>> import robustmix as rm
        >>> made = rm.report("examples/bread/published.toml", bootstrap=0, certify=False)
        >>> list(made.map(["folke", "tjalve", "hard_red_spring"]))
        ['map.volume.mean', 'map.volume.sd']
        """
        names = list(self._findings.study.mixture.components)
        for name in components:
            if name not in names:
                raise InputError(f"'{name}' is not a component. {suggest(str(name), names)}")
        if not len(components) == len(set(components)) == min(len(names), 3):
            raise InputError(f"a map takes {min(len(names), 3)} different components.")
        return _titled(maps.panels(self._findings, tuple(map(names.index, components))))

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
        is_workbook = Path(path).suffix.lower() == ".xlsx"
        write_atomically(
            path, workbook(self._findings) if is_workbook else page(self._findings, self._panels)
        )

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `robustmix report`.

        Returns
        -------
        dict
            That of the three commands behind it.

        Examples
        --------
        >>> import robustmix as rm
        >>> made = rm.report("examples/bread/published.toml", bootstrap=0, certify=False)
        >>> list(made.to_dict())
        ['optimize', 'whatif', 'fit']
        """
        rows = self.whatif.to_dict() if self.whatif else []
        return {
            "optimize": self.recommendation.to_dict(),
            "whatif": rows,
            "fit": self._findings.model.to_dict(),
        }

    def summary(self, *, warnings: bool = True) -> Summary:
        return self.recommendation.summary(warnings=warnings)

    @cached_property
    def _panels(self) -> dict[str, Panel]:
        findings = self._findings
        panels = curves.whatif_panels(findings) | maps.panels(findings, maps.slices(findings)[0])
        panels |= curves.trace_panels(findings) | curves.source_panels(findings)
        for name in findings.study.response:
            panels |= residuals.diagnostic_panels(findings.model, name)
        return panels


def _titled(panels: dict[str, Panel]) -> dict[str, Figure]:
    """Copies that carry their titles, which the page sets as text."""
    return {
        name: type(panel.figure)(panel.figure).update_layout(
            title={
                "text": text(panel.title, 70),
                "x": 0.01,
                "y": 0.98,
                "yanchor": "top",
                "font": {"size": 14},
            },
            margin_t=70,
            height=panel.figure.layout.height + 100,
        )
        for name, panel in panels.items()
    }
