"""Tables and summaries as JSON of plain text, for the page to lay out."""

from typing import Any

from robustmix.app.faults import Fault
from robustmix.app.phrases import in_the_apps_words
from robustmix.formatting import exact, printable
from robustmix.places import column_letters
from robustmix.presentation.elements import Bullets, Element, Heading, Lines, TextTable
from robustmix.tables.headers import matches
from robustmix.tables.numbers import Percent
from robustmix.tables.table import Table
from robustmix.values import is_number

_MOST_ROWS = 200
_MOST_CELLS = 10_000
_LONGEST_CELL = 80  # characters


def cell_text(cell: Any) -> str:
    if cell is None:
        return ""
    if is_number(cell):
        return exact(cell) + ("%" if isinstance(cell, Percent) else "")
    return printable(str(cell))


def table_view(table: Table, fault: Fault | None = None) -> dict[str, Any]:
    """The first rows, and the row of any fault. "faulty" has its place among those."""
    count = min(len(table), _MOST_ROWS, max(_MOST_CELLS // len(table.headers), 1))
    indexes = list(range(count))
    faulty = None
    if fault and fault.cell and fault.cell[0] == table.file and fault.cell[1] in table.rows:
        _, number, header = fault.cell
        index = list(table.rows).index(number)
        if index >= count:
            indexes.append(index)
        columns = matches(header, table.headers) if header else []
        faulty = {"row": indexes.index(index), "column": columns[0] if columns else None}
    label = column_letters if table.is_transposed else str
    return {
        "columns": table.names,
        "labels": [label(table.rows[index]) for index in indexes],
        "rows": [[cell_text(cells[index])[:_LONGEST_CELL] for cells in table.cells] for index in indexes],
        "count": len(table),
        "is_transposed": table.is_transposed,
        "faulty": faulty,
    }


def element_view(element: Element) -> dict[str, Any]:
    match element:
        case Heading():
            return {"heading": element.text}
        case Bullets():
            return {"items": list(map(in_the_apps_words, element.items))}
        case Lines():
            return {"text": " ".join(element.lines)}
        case TextTable():
            return {"header": element.header, "rows": element.rows, "text_columns": element.text_columns}
    return {"text": in_the_apps_words(element)}
