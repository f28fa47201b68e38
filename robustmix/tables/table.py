"""Tables as they arrive: cells that remember their file, row and column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import Cell, InputError, listed, suggest
from robustmix.places import ColumnNumber, place_list
from robustmix.results.notice import Notice
from robustmix.tables import decimal_marks, numbers, result_cells
from robustmix.tables.cell_faults import (
    Fault,
    fault_in_number,
    fault_in_result,
    fault_in_spread,
    fault_in_type,
)
from robustmix.tables.cells import Uncalculated
from robustmix.tables.headers import Header, matches
from robustmix.tables.result_cells import ResultParts
from robustmix.values import level_text


class Results(NamedTuple):
    """A column of results. Where a row lacks a value, a spread or a count, that is NaN.

    `sides` is −1 where a result is below its value, 1 where it is above, and else 0.
    """

    values: Array
    sides: Array
    spreads: Array
    counts: Array

    @property
    def is_plain(self) -> bool:
        return not self.sides.any() and bool(np.isnan(self.spreads).all())

    def divided(self, divisor: Array | float) -> Results:
        return self._replace(values=self.values / divisor, spreads=self.spreads / divisor)

    def cells(self) -> list[float | str | None]:
        """Cells that JSON can hold, and that any table reads back as these results."""
        if self.is_plain:
            return np.where(np.isnan(self.values), None, self.values).tolist()  # type: ignore[call-overload]
        return list(map(result_cells.written, *(part.tolist() for part in self)))


class _ResultColumn(NamedTuple):
    results: Results
    is_percent: Array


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
    is the mark to assume where no cell shows it, and `delimiter` is a text file's. `notes` has the
    text of the file's titles, comments and footnotes. `file` and `sheet` say where the table was. If it
    `is_transposed`, each of its rows is a column in the file, and `rows` has those columns' numbers.
    `hints` are sentences on why a column may not have been found.
    """

    source: str
    headers: Sequence[Header]
    cells: Sequence[Sequence[Any]]
    rows: Sequence[int]
    sha256: str | None = None
    notices: tuple[Notice, ...] = ()
    decimal: str | None = None
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    file: str | None = None
    sheet: str | None = None
    is_transposed: bool = False
    hints: tuple[str, ...] = ()
    has_runs: bool = True  # false where the rows are something else, such as raw materials
    crossed_from: Table | None = None  # the table as it is written, if this has its runs stacked
    _numeric_cache: dict[int, _NumericColumn] = field(default_factory=dict, init=False, repr=False)
    _result_cache: dict[int, _ResultColumn] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if self.is_transposed:
            object.__setattr__(self, "rows", [ColumnNumber(number) for number in self.rows])

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[str]:
        return [header.name for header in self.headers]

    def has(self, name: str) -> bool:
        return bool(matches(name, self.headers))

    def index(self, name: str) -> int:
        """The one column that a name fits. Copies of a column count as one."""
        columns = matches(name, self.headers)
        noun = "row" if self.is_transposed else "column"
        if not columns:
            raise InputError(
                f"{self.source}: there is no {noun} '{name}'. {suggest(name, filter(None, self.names))} "
                + " ".join([f'Rename the {noun}, or name it in the study with column = "...".', *self.hints])
            )
        first, *others = columns
        if any(list(self.cells[other]) != list(self.cells[first]) for other in others):
            candidates = listed(f"'{self.names[index]}' ({self._header_place(index)})" for index in columns)
            raise InputError(
                f"{self.source}: '{name}' fits more than one {noun}: {candidates}. Rename all but one, or"
                ' name one in full, as column = "..." in the study. A response\'s replicates can be listed as'
                ' columns = ["...", "..."].'
            )
        return first

    def _header_place(self, column: int) -> str:
        position = self.headers[column].position or column + 1
        return place_list([position if self.is_transposed else ColumnNumber(position)])

    def error(self, index: int, column: str | None, reason: str) -> InputError:
        """An error, for the caller to raise, that names a cell, or without a `column` a row."""
        error = InputError(f"{self._place(index, column)}: {reason}")
        error.cell = Cell(self.file, int(self.rows[index]), column)
        error.reason = reason
        return error

    def _place(self, index: int, column: str | None) -> str:
        row = self.rows[index]
        place = f"{self.source}, {place_list([row])}"
        has_one_run_a_row = self.has_runs and len(set(self.rows)) == len(self)
        if (row != index + 1 or self.is_transposed) and has_one_run_a_row:
            place += f" (run {index + 1})"
        if column is not None:
            place += f", {'row' if self.is_transposed else 'column'} '{column}'"
        return place

    def row_list(self, indexes: Iterable[int]) -> str:
        """Where some rows are in the file, as in "rows 4, 9"."""
        return place_list(self.rows[index] for index in indexes)

    def numbers(self, name: str | int, *, hundred_percent: float = 100.0) -> Array:
        """A column as numbers, with NaN where a value is missing. `hundred_percent` is what 100% is worth."""
        column = name if isinstance(name, int) else self.index(name)
        values, is_percent = self._numeric_column(column)
        return np.where(is_percent, values / (100 / hundred_percent), values)

    def results(self, name: str | int, *, hundred_percent: float = 100.0) -> Results:
        """A column whose cells may also be limits, such as `<0.1`, or summaries, such as `40.2 ± 0.74`."""
        results, is_percent = self._result_column(name if isinstance(name, int) else self.index(name))
        return results.divided(np.where(is_percent, 100 / hundred_percent, 1.0))

    def spreads(self, name: str | int) -> Array:
        """A column of SDs or the like, each of which may follow a ±."""
        return self._spread_column(name if isinstance(name, int) else self.index(name)).values

    def has_percent(self, name: str) -> bool:
        return bool(self._result_column(self.index(name)).is_percent.any())

    def are_percent(self, column: int) -> Array:
        """Which of a column's results are written as percentages."""
        return self._result_column(column).is_percent

    def spreads_have_percent(self, name: str) -> bool:
        return bool(self._spread_column(self.index(name)).is_percent.any())

    def words(self, name: str) -> list[str | None]:
        """A column as the names of categories, with None where a cell is empty."""
        column = self.index(name)
        cells = self.cells[column]
        for index, cell in enumerate(cells):
            if isinstance(cell, Uncalculated):
                raise self._faulty_cell(index, column, fault_in_number)
        return [None if cell is None else (_word(cell) or None) for cell in cells]

    def levels(self, name: str) -> dict[str, int]:
        """A column's categories and their counts. Spellings that differ in case are the commonest of them."""
        commonest_spellings: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for word, count in Counter(filter(None, self.words(name))).most_common():
            level = commonest_spellings.setdefault(word.casefold(), word)
            counts[level] += count
        return {level: counts[level] for level in sorted(counts, key=_level_order)}

    def _numeric_column(self, column: int, fault_in: Fault = fault_in_number) -> _NumericColumn:
        if column not in self._numeric_cache:
            parsed = self._plain_numbers(column)
            if parsed is None:
                readings = self._readings(column, self.cells[column], fault_in)
                parsed = self._decided(column, readings, readings.proven_marks)
            self._numeric_cache[column] = parsed
        return self._numeric_cache[column]

    def _spread_column(self, column: int) -> _NumericColumn:
        if not result_cells.has_signs(self.cells[column]) and not any(
            map(result_cells.is_dash, self.cells[column])
        ):
            return self._numeric_column(column, fault_in_spread)
        cells = list(map(result_cells.without_plus_minus, self.cells[column]))
        readings = self._readings(column, cells, fault_in_spread)
        return self._decided(column, readings, readings.proven_marks)

    def _result_column(self, column: int) -> _ResultColumn:
        if column not in self._result_cache:
            if column not in self._numeric_cache and result_cells.has_signs(self.cells[column]):
                self._result_cache[column] = self._parsed_results(column)
            else:
                values, is_percent = self._numeric_column(column, fault_in_result)
                absent = np.full(len(self), np.nan)
                results = Results(values, np.zeros(len(self), int), absent, absent)
                self._result_cache[column] = _ResultColumn(results, is_percent)
        return self._result_cache[column]

    def _parsed_results(self, column: int) -> _ResultColumn:
        parts = [result_cells.parts_of(cell) or ResultParts(cell) for cell in self.cells[column]]
        value_cells, sides, spread_cells, counts = zip(*parts, strict=True)
        value_readings = self._readings(column, value_cells, fault_in_result)
        spread_readings = self._readings(column, spread_cells, fault_in_result)
        # Either number of a summary may show the mark for both.
        marks = value_readings.proven_marks | spread_readings.proven_marks
        values, is_percent = self._decided(column, value_readings, marks)
        spreads, _ = self._decided(column, spread_readings, marks)
        return _ResultColumn(Results(values, np.array(sides), spreads, np.array(counts)), is_percent)

    def _plain_numbers(self, column: int) -> _NumericColumn | None:
        """The quick way, for a column whose cells are all usable floats, or all plainly written numbers."""
        values = numbers.read_plain(self.cells[column])
        return None if values is None else _NumericColumn(values, np.zeros(len(self), bool))

    def _faulty_cell(self, index: int, column: int, fault_in: Fault) -> InputError:
        cells = self.cells[column]
        cell = cells[index]
        fault = fault_in_type(cell)
        if fault is None:
            fault = fault_in(cell)
        elif others := [row for row in range(index + 1, len(self)) if type(cells[row]) is type(cell)]:
            fault += f" The same holds for {self.row_list(others)}."  # on the screen they look like the rest
        return self.error(index, self.names[column], f"'{_word(cell)[:60]}' {fault}")

    def _decided(self, column: int, readings: _ColumnReadings, proven_marks: set[str]) -> _NumericColumn:
        """One reading of each cell. A cell such as 1.378 is ambiguous until the decimal mark is known."""
        cells = self.cells[column]
        ambiguous = np.abs(readings.with_point - readings.with_comma) > 0  # not !=, which holds for NaN
        if not ambiguous.any():
            return _NumericColumn(readings.with_point, readings.is_percent)
        ambiguous_cells = [cells[index] for index in np.flatnonzero(ambiguous).tolist()]
        mark = self._decimal_mark(proven_marks, ambiguous_cells)
        values = readings.with_comma if mark == "," else readings.with_point
        if self.decimal is not None:
            return _NumericColumn(values, readings.is_percent)
        doubtful = ambiguous if mark is None else decimal_marks.likely_slips(values, ambiguous)
        if mark is not None and not (proven_marks or self._table_marks):
            doubtful = doubtful | decimal_marks.likely_thousands(values, ambiguous)
        if doubtful.any():
            index = int(doubtful.argmax())
            raise self.error(
                index,
                self.names[column],
                f"'{cells[index]}' may be"
                f" {readings.with_point[index]:g} or {readings.with_comma[index]:g}. "
                'Say which mark is the decimal one: set decimal = "." or "," under [table], or give init'
                " --decimal.",
            )
        return _NumericColumn(values, readings.is_percent)

    def _readings(self, column: int, cells: Sequence[Any], fault_in: Fault) -> _ColumnReadings:
        """`cells` are those of the column, or one part of each."""
        with_point = np.empty(len(self))
        with_comma = np.empty(len(self))
        is_percent = np.empty(len(self), bool)
        proven_marks = set()
        for index, cell in enumerate(cells):
            reading = numbers.read(cell)
            if reading is None:
                raise self._faulty_cell(index, column, fault_in)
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
        return decimal_marks.likeliest(column_marks or self._table_marks, ambiguous_cells, self.delimiter)

    @cached_property
    def _table_marks(self) -> set[str]:
        return decimal_marks.proven_in(self.cells)


def _word(cell: Any) -> str:
    """A workbook holds a date as its midnight, whose colons a level cannot have."""
    text = level_text(cell)
    return text.removesuffix(" 00:00:00") if isinstance(cell, datetime) else text


def _level_order(level: str) -> tuple[int, str]:
    """Words in the order of their letters, then numbered levels by length, so that day 9 is before day 10."""
    return (len(level) if level[-1].isdigit() else 0), level
