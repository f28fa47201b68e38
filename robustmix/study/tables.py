"""Tables as they arrive: cells that remember their file, row and column."""

from __future__ import annotations

import gc
import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed, suggest
from robustmix.files import PathLike, read_bytes
from robustmix.study.reading import numbers
from robustmix.study.reading.delimited import read_text_grid
from robustmix.study.reading.grids import MAX_ROWS, too_large
from robustmix.study.reading.locating import Located, locate
from robustmix.study.reading.names import Header, matches
from robustmix.study.reading.spreadsheets import is_workbook, read_sheets
from robustmix.study.sections import LARGEST, TableFormat, level_text

if TYPE_CHECKING:
    import pandas as pd

    TableLike: TypeAlias = "pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]] | PathLike | Table"


@dataclass(frozen=True)
class Table:
    """Named columns of cells. `rows` holds the number by which the user knows each row.

    `decimal` is the mark to assume where no cell shows it, and `delimiter` is a text file's.
    """

    source: str
    headers: Sequence[Header]
    cells: Sequence[Sequence[Any]]
    rows: Sequence[int]
    sha256: str | None = None
    notes: tuple[str, ...] = ()
    decimal: str | None = None
    delimiter: str | None = None
    _read: dict[int, tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[str]:
        return [header.name for header in self.headers]

    def has(self, name: str) -> bool:
        return bool(matches(name, self.headers))

    def index(self, name: str) -> int:
        """The one column that a name fits."""
        found = matches(name, self.headers)
        if not found:
            raise InputError(
                f"{self.source}: there is no column '{name}'. {suggest(name, filter(None, self.names))} "
                'Rename the column, or name it in the study with column = "...".'
            )
        if len(found) > 1:
            twins = listed(f"'{self.names[index]}' (column {index + 1})" for index in found)
            raise InputError(
                f"{self.source}: '{name}' fits more than one column: {twins}. Rename all but one."
            )
        return found[0]

    def place(self, index: int, column: str | None = None) -> str:
        """Where a row or a cell is, for a message."""
        row = self.rows[index]
        run = "" if row == index + 1 or len(set(self.rows)) < len(self) else f" (run {index + 1})"
        return f"{self.source}, row {row}{run}" + ("" if column is None else f", column '{column}'")

    def numbers(self, name: str | int, *, whole: float = 100.0) -> Array:
        """A column as numbers, with NaN where a value is missing. A cell of 100% is worth `whole`."""
        values, is_percent = self._numbers(name if isinstance(name, int) else self.index(name))
        return np.where(is_percent, values / (100 / whole), values)

    def has_percent(self, name: str) -> bool:
        return bool(self._numbers(self.index(name))[1].any())

    def words(self, name: str) -> list[str | None]:
        """A column as the names of categories, with None where a cell is empty."""
        return [None if cell is None else level_text(cell) or None for cell in self.cells[self.index(name)]]

    def levels(self, name: str) -> dict[str, int]:
        """A column's categories and their counts. Spellings that differ in case are the commonest of them."""
        spellings: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for word, count in Counter(filter(None, self.words(name))).most_common():
            counts[spellings.setdefault(word.casefold(), word)] += count
        return {
            word: counts[word]
            for word in sorted(counts, key=lambda word: (len(word) * word[-1].isdigit(), word))
        }

    def _numbers(self, column: int) -> tuple[Array, Array]:
        if column not in self._read:
            cells = self.cells[column]
            if set(map(type, cells)) == {float} and not (np.abs(values := np.array(cells)) > LARGEST).any():
                self._read[column] = values, np.zeros(len(self), bool)
            else:
                self._read[column] = self._parsed(column)
        return self._read[column]

    def _parsed(self, column: int) -> tuple[Array, Array]:
        cells, name = self.cells[column], self.names[column]
        point, comma, is_percent = np.empty(len(self)), np.empty(len(self)), np.empty(len(self), bool)
        marks = set()
        for index, cell in enumerate(cells):
            reading = numbers.read(cell)
            if reading is None:
                raise InputError(
                    f"{self.place(index, name)}: '{str(cell)[:60]}' is not a usable number. "
                    "Correct it, or empty the cell if the value is missing."
                )
            marks.add(mark := reading.mark)
            point[index] = reading.comma if mark == "," else reading.point
            comma[index] = reading.point if mark == "." else reading.comma
            is_percent[index] = reading.is_percent
        unsure = np.abs(point - comma) > 0
        if not unsure.any():
            return point, is_percent
        mark = self._decimal_mark(marks - {None}, [cells[index] for index in np.flatnonzero(unsure).tolist()])
        values = comma if mark == "," else point
        # A lone 378,890 among numbers like 378.89 is more likely a slip than three hundred thousand.
        others = np.abs(values[~unsure & ~np.isnan(values)])
        wild = (
            unsure & (np.abs(values) > 100 * others.max())
            if others.size > 2 * unsure.sum() and not self.decimal
            else unsure & False
        )
        if mark is None or wild.any():
            index = int((unsure if mark is None else wild).argmax())
            raise InputError(
                f"{self.place(index, name)}: '{cells[index]}' may be {point[index]:g} or {comma[index]:g}. "
                'Say which mark is the decimal one: set decimal = "." or "," under [table].'
            )
        return values, is_percent

    def _decimal_mark(self, own: set[str | None], unsure: list[Any]) -> str | None:
        """From the column's other cells, then the study's setting, then the rest of the table, then
        the file's form.
        """
        for marks in (own, {self.decimal} - {None}, own or self._marks):
            if len(marks) == 1:
                return next(iter(marks))
        is_plain = (
            not (own or self._marks) and self.delimiter != ";" and not any("," in cell for cell in unsure)
        )
        return "." if is_plain else None

    @cached_property
    def _marks(self) -> set[str | None]:
        found: set[str | None] = set()
        for cells in self.cells:
            readings = list(map(numbers.read, cells[:1000]))
            found |= {reading.mark for reading in readings if reading} if all(readings) else set()
        return found - {None}


def read_table(data: TableLike, settings: TableFormat | None = None, wanted: Sequence[str] = ()) -> Table:
    """A file, a DataFrame, or anything that makes one.

    The `wanted` columns help to find the table in a file.
    """
    if isinstance(data, Table):
        return data
    settings = settings or TableFormat()
    table = (
        _from_file(data, settings, wanted)
        if isinstance(data, str | os.PathLike)
        else _from_frame(data, settings)
    )
    if not len(table):
        raise InputError(
            f"{table.source}: there are no rows of data. It needs a header row, then a row a run."
        )
    return table


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows hold no cycles, and the collector would walk them all again and again as they pile up."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def _from_file(path: PathLike, settings: TableFormat, wanted: Sequence[str]) -> Table:
    content, source = read_bytes(path), str(path)
    grids = (
        read_sheets(source, content, settings.sheet)
        if is_workbook(content)
        else [read_text_grid(source, content, settings, wanted)]
    )
    found = _chosen(source, [locate(grid, wanted, settings.header_row) for grid in grids], wanted)
    cells = [[row[k] if k < len(row) else None for _, row in found.rows] for k in range(len(found.headers))]
    rows, notes = [number for number, _ in found.rows], (*found.grid.notes, *found.notes)
    digest = hashlib.sha256(content).hexdigest()
    return Table(
        found.grid.source, found.headers, cells, rows, digest, notes, settings.decimal, found.grid.delimiter
    )


def _chosen(source: str, tables: list[Located], wanted: Sequence[str]) -> Located:
    """The sheet that has the wanted columns or, when none are known, by far the most numbers."""
    if not tables:
        raise InputError(f"{source}: the workbook has no sheet of cells.")
    best, *others = sorted(tables, key=lambda table: table.merit, reverse=True)
    if wanted:
        rivals = [t for t in others if t.merit[0] == best.merit[0] > 0 and t.rows and t.rows != best.rows]
    else:
        rivals = [table for table in others if table.merit[1] > best.merit[1] / 4]
    if rivals:
        sheets = listed(
            table.grid.source.removeprefix(f"{source}, sheet ")
            for table in tables
            if table is best or table in rivals
        )
        raise InputError(
            f'{source}: the table may be on any of the sheets {sheets}. Set sheet = "..." under [table], or'
            " give init --sheet."
        )
    return best


def _from_frame(data: Any, settings: TableFormat) -> Table:
    import pandas as pd

    if isinstance(data, Mapping) and not any(pd.api.types.is_list_like(value) for value in data.values()):
        data = [data]
    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"data: cannot be read as a table ({error}). Give a DataFrame or a path.") from None
    if len(frame) > MAX_ROWS:
        raise too_large("data", "rows", MAX_ROWS)
    cells = frame.to_numpy(dtype=object, copy=True)
    cells[frame.isna().to_numpy(dtype=bool)] = None
    headers = [Header(str(name).strip()) for name in frame.columns]
    return Table("data", headers, cells.T.tolist(), range(1, len(frame) + 1), decimal=settings.decimal)
