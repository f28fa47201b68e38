"""The blends that either kind of map marks: the recipes, the runs, the resampled optima and the slider's."""

from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.presentation.bootstrap import wording
from robustmix.presentation.recommendation import recipe_label
from robustmix.reporting import style
from robustmix.reporting.findings import Findings
from robustmix.reporting.style import Look, RingPositions

MANY_BLENDS = 100  # more than this in one mark are a crowd, not points to look at one by one
_MOST_BLENDS_TRIED = 2000  # of more, an even sample is drawn

_RESAMPLED_LOOK = {"size": 4, "color": "rgba(90, 40, 120, 0.45)"}
_RUN_LOOK = {"symbol": "circle", "size": 7, "color": "white", "line": {"color": style.INK, "width": 1.4}}
_CROWD_LOOK = {"size": 2.5, "color": "rgba(28, 39, 51, 0.55)"}  # rings would hide the contours


@dataclass(frozen=True)
class Mark:
    """Blends that share a symbol and an entry in the legend. `blends` has a row of proportions for each."""

    label: str
    look: Look
    blends: Array
    is_resampled: bool = False  # they are the bootstrap's optima


def map_marks(findings: Findings) -> list[Mark]:
    """The marks in the order in which they are drawn, so that the recipe is on top."""
    result = findings.result
    layout = findings.model.layout
    runs = findings.model.runs
    marks = []
    if result.bootstrap and result.bootstrap.blends:
        optima = np.array([layout.code(blend)[: layout.size] for blend in result.bootstrap.blends])
        marks.append(Mark(wording(result).optima, _RESAMPLED_LOOK, optima, is_resampled=True))
    if runs is not None:
        marks.append(_blends_tried(runs.coded[:, : layout.size]))
    if result.current:
        marks.append(Mark("current", style.CURRENT, findings.proportions(result.current)[None]))
    if findings.recipe:
        label = recipe_label(result) if result.blend else "nearest"
        marks.append(Mark(label, style.STAR, findings.reference_blend[None]))
    return marks


def _blends_tried(run_blends: Array) -> Mark:
    distinct = np.unique(run_blends.round(6), axis=0)
    look = _CROWD_LOOK if len(distinct) > MANY_BLENDS else _RUN_LOOK
    stride = len(distinct) // _MOST_BLENDS_TRIED + 1
    return Mark("blends tried", look, distinct[::stride])


def slider_blends(findings: Findings) -> Array:
    """The blend at each position of the slider, NaN where there is none."""
    rows = findings.sweep or ()
    blends = np.full((len(rows), findings.model.layout.size), np.nan)
    for index, row in enumerate(rows):
        if row.recipe:
            blends[index] = findings.proportions(row.recipe)
    return blends


def ring_positions(xy: Array) -> RingPositions:
    """Rows of x and y for the page's JSON, which has no NaN."""
    return [(x, y) if np.isfinite(x + y) else None for x, y in xy.tolist()]
