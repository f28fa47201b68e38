"""Writing .xlsx files in which text stays text."""

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Font

from robustmix.formatting import printable


def to_xlsx(sheets: Mapping[str, Iterable[Sequence[Any]]]) -> bytes:
    """A workbook with a sheet for each table. A table's first row is its header."""
    book = Workbook()
    book.remove(book.worksheets[0])
    for title, rows in sheets.items():
        sheet, widths = book.create_sheet(title), dict[str, int]()
        for number, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                cell = sheet.cell(number, column, printable(value) if isinstance(value, str) else value)
                if isinstance(value, str):
                    cell.data_type = "s"  # or a name that starts with = would be a formula
                    widths[cell.column_letter] = max(widths.get(cell.column_letter, 0), len(value))
                if number == 1:
                    cell.font = Font(bold=True)
        for letter, width in widths.items():
            sheet.column_dimensions[letter].width = min(max(width + 2, 12), 110)
        sheet.freeze_panes = "A2"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
