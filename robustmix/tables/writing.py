"""Writing .xlsx files in which text stays text."""

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Font

from robustmix.formatting import printable

# Column widths, in characters.
_MIN_WIDTH = 12
_MAX_WIDTH = 110
_MARGIN = 2


def to_xlsx(sheets: Mapping[str, Iterable[Sequence[Any]]]) -> bytes:
    """A workbook with a sheet for each table. A table's first row is its header."""
    book = Workbook()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        _fill(book.create_sheet(title), rows)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _fill(sheet: Any, rows: Iterable[Sequence[Any]]) -> None:
    longest_texts: dict[str, int] = {}  # by the column's letter
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            if isinstance(value, str):
                cell = sheet.cell(number, column, printable(value))
                cell.data_type = "s"  # or a name that starts with = would be a formula
                letter = cell.column_letter
                longest_texts[letter] = max(longest_texts.get(letter, 0), len(value))
            else:
                cell = sheet.cell(number, column, value)
            if number == 1:
                cell.font = Font(bold=True)
    for letter, length in longest_texts.items():
        sheet.column_dimensions[letter].width = min(max(length + _MARGIN, _MIN_WIDTH), _MAX_WIDTH)
    sheet.freeze_panes = "A2"
