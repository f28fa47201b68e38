"""Tables as they arrive: cells that remember their file, row and column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed, suggest
from robustmix.results.notice import Notice
from robustmix.tables import numbers
from robustmix.tables.headers import Header, matches
from robustmix.values import LARGEST, level_text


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
    notices: tuple[Notice, ...] = ()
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
