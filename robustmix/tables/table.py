"""Tables as they arrive: cells that remember their file, row and column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed, suggest
from robustmix.results.notice import Notice
from robustmix.tables import numbers
from robustmix.tables.headers import Header, matches
from robustmix.values import LARGEST, level_text

_SAMPLE_ROWS = 1000  # in which other columns are searched for the decimal mark
_SLIP_RATIO = 100  # an ambiguous number this many times the largest clear one is not believed


class _NumericColumn(NamedTuple):
    """A column's numbers as they are written, so that 25% is 25, and which of them are percentages."""

    values: Array
    is_percent: Array


class _ColumnReadings(NamedTuple):
    """A column's numbers under each decimal mark. A cell that proves a mark has its one value under both."""

    with_point: Array
    with_comma: Array
    is_percent: Array
    proven_marks: set[str]


@dataclass(frozen=True)
class Table:
    """Named columns of cells.

    `cells` has a sequence for each column, and `rows` the number by which the user knows each row. `decimal`
    is the mark to assume where no cell shows it, and `delimiter` is a text file's.
    """

    source: str
    headers: Sequence[Header]
    cells: Sequence[Sequence[Any]]
    rows: Sequence[int]
    sha256: str | None = None
    notices: tuple[Notice, ...] = ()
    decimal: str | None = None
    delimiter: str | None = None
    _numeric_cache: dict[int, _NumericColumn] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[str]:
        return [header.name for header in self.headers]

    def has(self, name: str) -> bool:
        return bool(matches(name, self.headers))

    def index(self, name: str) -> int:
        """The one column that a name fits."""
        columns = matches(name, self.headers)
        if not columns:
            raise InputError(
                f"{self.source}: there is no column '{name}'. {suggest(name, filter(None, self.names))} "
                'Rename the column, or name it in the study with column = "...".'
            )
        if len(columns) > 1:
            candidates = listed(f"'{self.names[index]}' (column {index + 1})" for index in columns)
            raise InputError(
                f"{self.source}: '{name}' fits more than one column: {candidates}. Rename all but one."
            )
        return columns[0]

    def place(self, index: int, column: str | None = None) -> str:
        """Where a row or a cell is, for a message."""
        row = self.rows[index]
        place = f"{self.source}, row {row}"
        has_one_run_a_row = len(set(self.rows)) == len(self)
        if row != index + 1 and has_one_run_a_row:
            place += f" (run {index + 1})"
        if column is not None:
            place += f", column '{column}'"
        return place

    def numbers(self, name: str | int, *, hundred_percent: float = 100.0) -> Array:
        """A column as numbers, with NaN where a value is missing. `hundred_percent` is what 100% is worth."""
        column = name if isinstance(name, int) else self.index(name)
        values, is_percent = self._numeric_column(column)
        return np.where(is_percent, values / (100 / hundred_percent), values)

    def has_percent(self, name: str) -> bool:
        return bool(self._numeric_column(self.index(name)).is_percent.any())

    def words(self, name: str) -> list[str | None]:
        """A column as the names of categories, with None where a cell is empty."""
        return [None if cell is None else (level_text(cell) or None) for cell in self.cells[self.index(name)]]

    def levels(self, name: str) -> dict[str, int]:
        """A column's categories and their counts. Spellings that differ in case are the commonest of them."""
        commonest_spellings: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for word, count in Counter(filter(None, self.words(name))).most_common():
            level = commonest_spellings.setdefault(word.casefold(), word)
            counts[level] += count
        return {level: counts[level] for level in sorted(counts, key=_level_order)}

    def _numeric_column(self, column: int) -> _NumericColumn:
        if column not in self._numeric_cache:
            self._numeric_cache[column] = self._plain_floats(column) or self._parsed(column)
        return self._numeric_cache[column]

    def _plain_floats(self, column: int) -> _NumericColumn | None:
        """The quick way, for a column whose cells are all usable floats already."""
        cells = self.cells[column]
        if set(map(type, cells)) != {float}:
            return None
        values = np.array(cells)
        if (np.abs(values) > LARGEST).any():
            return None
        return _NumericColumn(values, np.zeros(len(self), bool))

    def _parsed(self, column: int) -> _NumericColumn:
        """A column read cell by cell. A cell such as 1.378 is ambiguous until the decimal mark is known."""
        cells = self.cells[column]
        readings = self._readings(column)
        ambiguous = np.abs(readings.with_point - readings.with_comma) > 0  # not !=, which holds for NaN
        if not ambiguous.any():
            return _NumericColumn(readings.with_point, readings.is_percent)
        ambiguous_cells = [cells[index] for index in np.flatnonzero(ambiguous).tolist()]
        mark = self._decimal_mark(readings.proven_marks, ambiguous_cells)
        values = readings.with_comma if mark == "," else readings.with_point
        doubtful = ambiguous if mark is None else self._likely_slips(values, ambiguous)
        if doubtful.any():
            index = int(doubtful.argmax())
            raise InputError(
                f"{self.place(index, self.names[column])}: '{cells[index]}' may be"
                f" {readings.with_point[index]:g} or {readings.with_comma[index]:g}. "
                'Say which mark is the decimal one: set decimal = "." or "," under [table].'
            )
        return _NumericColumn(values, readings.is_percent)

    def _readings(self, column: int) -> _ColumnReadings:
        with_point = np.empty(len(self))
        with_comma = np.empty(len(self))
        is_percent = np.empty(len(self), bool)
        proven_marks = set()
        for index, cell in enumerate(self.cells[column]):
            reading = numbers.read(cell)
            if reading is None:
                raise InputError(
                    f"{self.place(index, self.names[column])}: '{str(cell)[:60]}' is not a usable number. "
                    "Correct it, or empty the cell if the value is missing."
                )
            mark = reading.mark
            if mark is not None:
                proven_marks.add(mark)
            with_point[index] = reading.comma if mark == "," else reading.point
            with_comma[index] = reading.point if mark == "." else reading.comma
            is_percent[index] = reading.is_percent
        return _ColumnReadings(with_point, with_comma, is_percent, proven_marks)

    def _decimal_mark(self, column_marks: set[str], ambiguous_cells: list[str]) -> str | None:
        """The mark by which to read a column's ambiguous cells, or None if it stays in doubt.

        The column's other cells decide, then `decimal`, then the rest of the table, then the file's form.
        """
        if len(column_marks) == 1:
            return next(iter(column_marks))
        if self.decimal is not None:
            return self.decimal
        marks = column_marks or self._table_marks
        if marks:
            return next(iter(marks)) if len(marks) == 1 else None
        # Semicolons divide the cells in the countries that write a decimal comma.
        may_use_commas = self.delimiter == ";" or any("," in cell for cell in ambiguous_cells)
        return None if may_use_commas else "."

    def _likely_slips(self, values: Array, ambiguous: Array) -> Array:
        """Which ambiguous cells are too large to believe, if the user has not named the decimal mark.

        A lone 378,890 among numbers like 378.89 is more likely a slip than three hundred thousand.
        """
        clear_sizes = np.abs(values[~ambiguous & ~np.isnan(values)])
        is_mostly_clear = clear_sizes.size > 2 * ambiguous.sum()
        if self.decimal or not is_mostly_clear:
            return np.zeros(len(values), bool)
        return ambiguous & (np.abs(values) > _SLIP_RATIO * clear_sizes.max())

    @cached_property
    def _table_marks(self) -> set[str]:
        """The decimal marks that are proven in the columns that hold no text."""
        marks: set[str] = set()
        for cells in self.cells:
            readings = [numbers.read(cell) for cell in cells[:_SAMPLE_ROWS]]
            if None not in readings:
                marks |= {reading.mark for reading in readings if reading and reading.mark}
        return marks


def _level_order(level: str) -> tuple[int, str]:
    """Words in the order of their letters, then numbered levels by length, so that day 9 is before day 10."""
    return (len(level) if level[-1].isdigit() else 0), level
