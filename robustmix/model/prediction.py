"""Predictions at the user's points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from robustmix.arrays import Array
from robustmix.model.core import ModelCore
from robustmix.model.coverage import outside_runs
from robustmix.model.dosing import dosing_notices
from robustmix.model.failures import errors_at
from robustmix.moments.surface import Surface
from robustmix.results.notice import Notice
from robustmix.results.prediction import Prediction
from robustmix.results.wording import model_notices
from robustmix.study.cell_checks import row_numbers
from robustmix.study.data_read import what_was_read
from robustmix.study.points import read_points
from robustmix.study.runs import read_other
from robustmix.tables.headers import matches
from robustmix.tables.table import Table

if TYPE_CHECKING:
    from robustmix.tables.reading import TableLike


def predict(model: ModelCore, points: TableLike, of_model: tuple[Notice, ...]) -> Prediction:
    """`of_model` are notices to put first."""
    study = model.study
    table = read_other(study, points)
    coded, notices = read_coded_points(model, table)
    outside = outside_runs(model, coded)
    if outside.any():
        notices.append(model_notices.points_extrapolate(row_numbers(table, outside)))
    notices += _unused_columns(model, table)

    optional = [*study.noise, *study.fixed_blocks]
    is_stated = ~np.isnan(coded[:, [model.layout.by_name[name][0] for name in optional]])
    coded = np.nan_to_num(coded)  # a surface does not read the columns that it averages over
    mean = {name: np.empty(len(table)) for name in model.fitted}
    variance = {name: np.empty(len(table)) for name in model.fitted}
    mean_se = {name: np.zeros(len(table)) for name in model.fitted}
    # Rows that state the same variables share a surface, which is slow to compile.
    patterns = np.unique(is_stated, axis=0) if optional else is_stated[:1]
    for pattern in patterns:
        rows = np.flatnonzero((is_stated == pattern).all(axis=1))
        given = frozenset(name for name, is_given in zip(optional, pattern, strict=True) if is_given)
        for name in model.fitted:
            surface = model.surface(name, given)
            with errors_at(study, f"response.{name}"):
                converged = surface.with_converged_quadrature(coded[rows])
                values = converged(coded[rows])
            _refuse_undefined(table, name, surface, coded, rows[~np.isfinite(values.mean + values.variance)])
            mean[name][rows] = values.mean
            variance[name][rows] = values.variance
            if error := model.mean_error(name, given):
                mean_se[name][rows] = np.sqrt(error(coded[rows], values.mean))
                _refuse_undefined(table, name, surface, coded, rows[~np.isfinite(mean_se[name][rows])])
        notices += dosing_notices(model, coded[rows], given, [table.rows[row] for row in rows.tolist()])
    notices += raise_to_zero(model, mean)
    return Prediction(
        mean,
        variance,
        tuple(table.rows),
        (*of_model, *notices),
        mean_se,
        data_read=model.data_read,
        points_read=what_was_read(study, table, subject="the points"),
    )


def raise_to_zero(model: ModelCore, means: dict[str, Array]) -> list[Notice]:
    """Put 0 in place of each negative mean of a response that is never negative, and say so."""
    notices = []
    for name, mean in means.items():
        if model.fitted[name].never_negative and (mean < 0).any():
            notices.append(model_notices.mean_below_zero(name, float(mean.min())))
            means[name] = np.maximum(mean, 0.0)
    return notices


def read_coded_points(model: ModelCore, table: Table) -> tuple[Array, list[Notice]]:
    """Coded points in which every process setting is known. Noise and blocks that are left out are NaN."""
    layout = model.layout
    coded, notices = read_points(model.study, layout, table, partial=True)
    for name, process in model.study.process.items():
        slots = list(layout.by_name[name])
        empty = np.isnan(coded[:, slots[0]])
        if not empty.any():
            continue
        if process.fixed is None:
            raise table.error(
                int(empty.argmax()),
                None,
                f"there is no value for the setting '{name}'. "
                "Add that column, or set `fixed` for it in the study.",
            )
        coded[np.ix_(empty, np.array(slots))] = layout.code({name: process.fixed})[slots]
    return coded, notices


def _unused_columns(model: ModelCore, table: Table) -> list[Notice]:
    """A noise column with a slip in its name would be averaged over without a word."""
    study = model.study
    of_responses = [column for response in study.response.values() for column in response.other_columns]
    known = [*study.variables(), *study.random_blocks, *study.column_names(), *of_responses]
    used = {index for name in known for index in matches(name, table.headers)}
    unused = [name for index, name in enumerate(table.names) if name and index not in used]
    absent = [
        name
        for name, noise in study.noise.items()
        if not (table.has(name) or table.has(noise.column or name))
    ]
    if unused and absent:
        return [model_notices.columns_unused(absent, unused)]
    return []


def _refuse_undefined(table: Table, name: str, surface: Surface, coded: Array, undefined: Array) -> None:
    if undefined.size:
        index = int(undefined[0])
        raise table.error(
            index, None, f"{name} cannot be predicted here: {surface.why_undefined(coded[index])}."
        )
