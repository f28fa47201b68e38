"""Tables as they arrive: cells that remember their file, row and column."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, suggest
from robustmix.files import PathLike, read_text
from robustmix.study.sections import LARGEST, level_text

if TYPE_CHECKING:
    import pandas as pd

    TableLike: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]] | PathLike

_MISSING = {"", "na", "n/a", "nan", "*", ".", "#n/a"}
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


@dataclass(frozen=True)
class Table:
    """Named columns of cells. `rows` holds the number by which the user knows each row."""

    source: str
    header: Sequence[str]
    cells: Sequence[Sequence[Any]]
    rows: Sequence[int]
    sha256: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, name: str) -> bool:
        return name in self.header

    def place(self, index: int, column: str | None = None) -> str:
        """Where a row or a cell is, for a message."""
        row = self.rows[index]
        run = "" if row == index + 1 else f" (run {index + 1})"
        return f"{self.source}, row {row}{run}" + ("" if column is None else f", column '{column}'")

    def numbers(self, name: str) -> Array:
        """A column as numbers, with NaN where a value is missing."""
        cells = self._column(name)
        if set(map(type, cells)) == {float} and not (np.abs(values := np.array(cells)) > LARGEST).any():
            return values
        values = np.empty(len(self))
        for index, cell in enumerate(cells):
            value = _number(cell)
            if value is None:
                raise InputError(
                    f"{self.place(index, name)}: '{str(cell)[:60]}' is not a usable number. "
                    "Correct it, or empty the cell if the value is missing."
                )
            values[index] = value
        return values

    def words(self, name: str) -> list[str | None]:
        """A column as the names of categories, with None where a cell is empty."""
        return [None if cell is None else level_text(cell) or None for cell in self._column(name)]

    def _column(self, name: str) -> Sequence[Any]:
        if not self.has(name):
            raise InputError(
                f"{self.source}: there is no column '{name}'. {suggest(name, self.header)} "
                'Rename the column, or name it in the study with column = "...".'
            )
        if self.header.count(name) > 1:
            raise InputError(f"{self.source}: two columns are called '{name}'. Rename one.")
        return self.cells[self.header.index(name)]


def read_table(data: TableLike) -> Table:
    """A CSV file, a DataFrame, or anything that makes one."""
    table = _from_file(data) if isinstance(data, str | os.PathLike) else _from_frame(data)
    if not len(table):
        raise InputError(
            f"{table.source}: there are no rows of data. It needs a header row, then a row a run."
        )
    return table


def _from_file(path: PathLike) -> Table:
    reader = csv.reader(io.StringIO(read_text(path), newline=""))
    try:
        records = [(reader.line_num, record) for record in reader if any(cell.strip() for cell in record)]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}. Save the table as CSV.") from None
    header = [name.strip() for name in records[0][1]] if records else []
    for row, record in records[1:]:
        if any(cell.strip() for cell in record[len(header) :]):
            raise InputError(
                f"{path}, row {row}: it has {len(record)} cells, and the header has {len(header)}. "
                "Separate cells with commas, and write decimals with a point."
            )
    cells = [[r[index] if index < len(r) else "" for _, r in records[1:]] for index in range(len(header))]
    return Table(str(path), header, cells, [row for row, _ in records[1:]])


def _from_frame(data: Any) -> Table:
    import pandas as pd

    if isinstance(data, Mapping) and not any(pd.api.types.is_list_like(value) for value in data.values()):
        data = [data]
    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"data: cannot be read as a table ({error}). Give a DataFrame or a path.") from None
    cells = frame.to_numpy(dtype=object, copy=True)
    cells[frame.isna().to_numpy(dtype=bool)] = None
    return Table(
        "data", [str(name).strip() for name in frame.columns], cells.T.tolist(), range(1, len(frame) + 1)
    )


def _number(cell: Any) -> float | None:
    if isinstance(cell, str):
        text = cell.strip()
        if text.casefold() in _MISSING:
            return math.nan
        if not _NUMBER.fullmatch(text):
            return None
    if cell is None:
        return math.nan
    try:
        value = float(cell)
    except (TypeError, ValueError, OverflowError):
        return None
    return None if abs(value) > LARGEST else value
