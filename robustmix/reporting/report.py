"""The report, as users ask for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from robustmix.display import Displayed, Summary
from robustmix.errors import InputError, suggest
from robustmix.files import PathLike, check_output, write_atomically
from robustmix.model.fitting import as_model
from robustmix.model.model import Model
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.whatifs import WhatIf
from robustmix.progress import Progress
from robustmix.reporting import curves, maps, residuals
from robustmix.reporting.findings import Findings
from robustmix.reporting.html import page
from robustmix.reporting.style import Figure, Panel, text
from robustmix.reporting.workbook import workbook
from robustmix.resampling.bootstrap import can_resample
from robustmix.resampling.optimizing import optimize
from robustmix.study.study import Study

RESAMPLES = 200
SUFFIXES = (".html", ".htm", ".xlsx")


@dataclass(frozen=True, repr=False)
class Report(Displayed):
    """A recommendation with its what-if sweep and its figures."""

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
        """The map's figures for a slice in any three components."""
        names = list(self._findings.study.mixture.components)
        for name in components:
            if name not in names:
                raise InputError(f"'{name}' is not a component. {suggest(str(name), names)}")
        if not len(components) == len(set(components)) == min(len(names), 3):
            raise InputError(f"a map takes {min(len(names), 3)} different components.")
        return _titled(maps.panels(self._findings, tuple(map(names.index, components))))

    def save(self, path: PathLike) -> None:
        """Write the page, or for a name that ends in .xlsx, the tables."""
        check_output(path, SUFFIXES, self._findings.study.files())
        is_workbook = Path(path).suffix.lower() == ".xlsx"
        write_atomically(
            path, workbook(self._findings) if is_workbook else page(self._findings, self._panels)
        )

    def to_dict(self) -> dict[str, Any]:
        rows = self.whatif.to_dict() if self.whatif else []
        return {
            "optimize": self.recommendation.to_dict(),
            "whatif": rows,
            "fit": self._findings.model.to_dict(),
        }

    def summary(self) -> Summary:
        return self.recommendation.summary()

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


def report(
    model: Model | Study | PathLike,
    path: PathLike | None = None,
    *,
    target: float | Mapping[str, float] | None = None,
    objective: str | None = None,
    batch: float | None = None,
    certify: bool = True,
    time_limit: float | None = None,
    bootstrap: int | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Report:
    """Recommend a blend and write the report to `path` (.html or .xlsx), if one is given.

    The options are those of `optimize`, and the `batch` size. A model with data is resampled 200 times,
    unless `bootstrap` gives another number, or 0.
    """
    model = as_model(model)
    if path is not None:
        check_output(path, SUFFIXES, model.study.files())
    if batch is not None:
        model = replace(model, study=model.study.changed({("mixture", "batch"): batch}))
    resamples = RESAMPLES * can_resample(model) if bootstrap is None else bootstrap
    result = optimize(
        model,
        target,
        objective=objective,
        certify=certify,
        time_limit=time_limit,
        bootstrap=resamples,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    made = Report(Findings(model, result, seed, certify))
    if path is not None:
        made.save(path)
    return made
