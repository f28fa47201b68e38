"""The runs that a simulation study makes: those of the truth's own experiment, or those of a given table."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.jmmd.batches import Batches
from robustmix.model.detection_limits import DetectionLimits
from robustmix.model.model import Model
from robustmix.study.batches import read_batches
from robustmix.study.cell_checks import refuse_rows
from robustmix.study.points import read_points
from robustmix.study.runs import Runs, read_other
from robustmix.study.sections import Response
from robustmix.tables.sheets import MAX_ROWS
from robustmix.tables.table import Table

if TYPE_CHECKING:
    from robustmix.tables.reading import TableLike


class SimulatedDesign(NamedTuple):
    """A coded row for each result of one response, with the results' batches and limits if they have any."""

    coded: Array
    batches: Batches | None
    limits: DetectionLimits | None

    def repeated(self, times: int) -> SimulatedDesign:
        """So many copies, each made in batches of its own."""
        batches = self.batches
        if batches is not None:
            copies = np.arange(times)[:, None]
            pairs = zip(batches.labels, batches.counts, strict=True)
            batches = Batches(tuple((labels + count * copies).ravel() for labels, count in pairs))
        limits = self.limits
        if limits is not None:
            limits = DetectionLimits(np.tile(limits.lower, times), np.tile(limits.upper, times))
        return SimulatedDesign(np.tile(self.coded, (times, 1)), batches, limits)


def designs_for(model: Model, design: TableLike | None) -> dict[str, SimulatedDesign]:
    """Each response's runs. Responses differ in their limits, and in the replicates behind their rows."""
    study = model.study
    if design is None:
        if model.runs is None:
            raise InputError(
                "the truth has no data to take the design from. Give a design: a table with a row for each"
                " run."
            )
        return {name: _as_it_was_run(model.runs, name) for name in study.response}
    table = read_other(study, design)
    coded, _ = read_points(study, model.layout, table, partial=True)
    missing = np.argwhere(np.isnan(coded)).tolist()
    if missing:
        row, slot = missing[0]
        raise table.error(
            row,
            None,
            f"there is no value for '{model.layout.slots[slot].name}'. A design sets every variable.",
        )
    batches = read_batches(study, model.layout, table, coded)
    coded = model.layout.without_unused_types(coded)
    designs = {}
    for name, response in study.response.items():
        counts = _replicates(response, table)
        if counts.sum() > MAX_ROWS:
            raise InputError(
                f"{table.source}: its rows stand for over {MAX_ROWS:,} results of {name}, which is the limit."
                " Check that n is the number of replicates in a row."
            )
        rows = np.repeat(np.arange(len(table)), counts.astype(int))
        limits = None if model.runs is None else _limits(model.runs, name)
        designs[name] = _at_rows(coded, batches, rows, None if limits is None else limits.usual(len(rows)))
    return designs


def _as_it_was_run(runs: Runs, name: str) -> SimulatedDesign:
    """The experiment, with a result too for each run that lacked one."""
    measured = runs.responses[name].runs
    counts = np.bincount(measured, minlength=len(runs.coded))
    rows = np.repeat(np.arange(len(counts)), np.maximum(counts, 1))
    own_limits = _limits(runs, name)
    limits = None
    if own_limits is not None:
        limits = own_limits.usual(len(rows))
        was_measured = counts[rows] > 0
        limits.lower[was_measured] = own_limits.lower
        limits.upper[was_measured] = own_limits.upper
    return _at_rows(runs.coded, runs.batches, rows, limits)


def _limits(runs: Runs, name: str) -> DetectionLimits | None:
    observed = runs.responses[name]
    return DetectionLimits.of(observed.values, observed.censoring)


def _at_rows(
    coded: Array, batches: dict[str, Array], rows: Array, limits: DetectionLimits | None
) -> SimulatedDesign:
    grouped = Batches.of([labels[rows] for labels in batches.values()]) if batches else None
    return SimulatedDesign(coded[rows], grouped, limits)


def _replicates(response: Response, table: Table) -> Array:
    """The results behind each row of a design: the response's `n`, if that is a number or a column of it."""
    if not isinstance(response.n, str):
        return np.full(len(table), response.n or 1)
    if not table.has(response.n):
        return np.ones(len(table))
    counts = table.numbers(response.n)
    is_count = (counts >= 1) & (counts % 1 == 0)
    refuse_rows(table, ~is_count, response.n, "n must be a whole number, 1 or more. Correct it.")
    return counts
