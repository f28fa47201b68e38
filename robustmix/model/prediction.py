"""Predictions at the user's points."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from robustmix.arrays import Array
from robustmix.display import Displayed, Grid, Summary, number
from robustmix.errors import InputError, listed
from robustmix.model.coverage import outside_runs
from robustmix.model.failures import errors_at
from robustmix.moments.surface import Surface
from robustmix.study.runs import read_other, read_points
from robustmix.tables.headers import matches
from robustmix.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

    from robustmix.model.model import Model
    from robustmix.tables.reading import TableLike


def moments_dict(mean: float, variance: float) -> dict[str, float]:
    variance = max(float(variance), 0.0)
    return {"mean": float(mean) + 0.0, "variance": variance, "sd": math.sqrt(variance)}


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Displayed):
    """For each response, its mean and its variance at each row."""

    mean: Mapping[str, Array]
    variance: Mapping[str, Array]
    rows: tuple[int, ...]
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> list[dict[str, dict[str, float]]]:
        return [
            {name: moments_dict(self.mean[name][index], self.variance[name][index]) for name in self.mean}
            for index in range(len(self.rows))
        ]

    def to_frame(self) -> pd.DataFrame:
        """Columns such as `volume_mean`, `volume_variance` and `volume_sd`, one row a point."""
        import pandas as pd

        return pd.DataFrame(
            [
                {f"{name}_{key}": value for name, part in row.items() for key, value in part.items()}
                for row in self.to_dict()
            ]
        )

    def summary(self) -> Summary:
        header = ["row", *(f"{name} {key}" for name in self.mean for key in ("mean", "variance", "SD"))]
        rows = [
            [str(row), *(number(value, 5) for part in parts.values() for value in part.values())]
            for row, parts in zip(self.rows, self.to_dict(), strict=True)
        ]
        return Summary.of([Grid(header, rows)])


def predict(model: Model, points: TableLike) -> Prediction:
    study, layout, table = model.study, model.layout, read_other(model.study, points)
    coded, warnings = read_settings(model, table)
    optional = [*study.noise, *study.block]
    stated = ~np.isnan(coded[:, [layout.by_name[name][0] for name in optional]])
    outside = outside_runs(model, coded)
    if outside.any():
        rows = listed((table.rows[index] for index in np.flatnonzero(outside).tolist()), 6)
        warnings.append(
            f"These rows lie outside what the experiment covered, so they are extrapolations: {rows}."
        )
    warnings += _misspelt(model, table)
    coded = np.nan_to_num(coded)
    mean, variance = ({name: np.empty(len(table)) for name in model.fitted} for _ in range(2))
    for pattern in np.unique(stated, axis=0) if optional else stated[:1]:
        at = np.flatnonzero((stated == pattern).all(axis=1))
        given = frozenset(name for name, is_given in zip(optional, pattern, strict=True) if is_given)
        for name in model.fitted:
            surface = model.surface(name, given)
            with errors_at(study, f"response.{name}"):
                values = surface.settled(coded[at])(coded[at])
            _refuse_undefined(table, name, surface, coded, at[~np.isfinite(values.mean + values.variance)])
            mean[name][at], variance[name][at] = values.mean, values.variance
    return Prediction(mean, variance, tuple(table.rows), tuple(warnings))


def read_settings(model: Model, table: Table) -> tuple[Array, list[str]]:
    """Coded points in which every process setting is known. Noise and blocks that are left out are NaN."""
    layout = model.layout
    coded, notes = read_points(model.study, layout, table, partial=True)
    for name, process in model.study.process.items():
        slots = list(layout.by_name[name])
        empty = np.isnan(coded[:, slots[0]])
        if empty.any() and process.fixed is None:
            raise InputError(
                f"{table.place(int(empty.argmax()))}: there is no value for the setting '{name}'. "
                "Add that column, or set `fixed` for it in the study."
            )
        if empty.any():
            coded[np.ix_(empty, np.array(slots))] = layout.code({name: process.fixed})[slots]
    return coded, notes


def _misspelt(model: Model, table: Table) -> list[str]:
    """A noise column with a slip in its name would be averaged over without a word."""
    variables = model.study.variables()
    known = [
        *variables,
        *model.study.column_names(),
        *(r.trials for r in model.study.response.values() if isinstance(r.trials, str)),
    ]
    used = {index for name in known for index in matches(name, table.headers)}
    unused = [name for index, name in enumerate(table.names) if name and index not in used]
    absent = [
        n for n, noise in model.study.noise.items() if not (table.has(n) or table.has(noise.column or n))
    ]
    if unused and absent:
        return [
            f"Predictions are over the noise in {listed(absent)}. These columns were not used:"
            f" {listed(unused)}."
        ]
    return []


def _refuse_undefined(table: Table, name: str, surface: Surface, coded: Array, undefined: Array) -> None:
    if undefined.size:
        index = int(undefined[0])
        raise InputError(
            f"{table.place(index)}: {name} cannot be predicted here: {surface.why_undefined(coded[index])}."
        )
