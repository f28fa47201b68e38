"""Refusing a column whose numbers are not all on one scale, by what its cells show beside them."""

import re

import numpy as np

from robustmix.tables.cells import Quantity
from robustmix.tables.table import Table

_FRACTION_RATIO = 10  # a number this many times below some percentages is nearer to them as a fraction
_SHORT_FORMS = {"hr": "h", "hour": "h", "minute": "min", "sec": "s"}


def check_one_unit(table: Table, name: str) -> None:
    """Refuse number formats that show 30 min in one cell and 2 h in another."""
    column = table.index(name)
    cells = table.cells[column]
    if Quantity not in set(map(type, cells)):
        return
    first_rows: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if type(cell) is Quantity:
            first_rows.setdefault(cell.unit, row)
    rows = list({_unit_key(unit): row for unit, row in first_rows.items()}.values())
    if len(rows) > 1:
        one, other = (f"{cells[row]:g} {cells[row].unit}" for row in rows[:2])
        raise table.error(
            rows[1],
            table.names[column],
            f"its format shows {other}, and that of"
            f" {table.row_list(rows[:1])} shows {one}. Convert the numbers to one unit, and give them all one"
            " format.",
        )


def _unit_key(unit: str) -> str:
    """The same for `hrs` and `h`, and for `mPa·s` and `mPas`."""
    key = re.sub(r"[ .·]", "", unit).casefold()
    singular = key.removesuffix("s") if len(key) > 2 else key
    return _SHORT_FORMS.get(singular, singular)


def check_percent_cells(table: Table, name: str) -> None:
    """Refuse a cell that seems to be a hundred times too small or too large for the percentages around it."""
    column = table.index(name)
    values = table.results(column).values
    is_percent = table.are_percent(column)
    sizes = np.abs(values)
    percentages = sizes[is_percent & (sizes > 0)]
    if not percentages.size:
        return
    is_fraction = ~is_percent & (sizes > 0) & (sizes < percentages.min() / _FRACTION_RATIO)
    if is_fraction.any():
        row = int(is_fraction.argmax())
        raise table.error(
            row,
            table.names[column],
            f"{values[row]:g} stands among percentages, and may be"
            f" {values[row]:g}% or {100 * values[row]:g}%. Write it with its percent sign.",
        )
    # A cell that holds 58.3 shows 5830% once it is given a percent format.
    usual = percentages[percentages <= 100]
    huge_rows = np.flatnonzero(is_percent & (sizes > 100)).tolist()
    huge = sizes[huge_rows]
    if usual.size > 1 and huge.size and _FRACTION_RATIO * usual.max() < huge.min() and huge.max() <= 100**2:
        value = values[huge_rows[0]]
        raise table.error(
            huge_rows[0],
            table.names[column],
            f"{value:g}% stands among percentages of at"
            f" most {usual.max():g}%, and may be {value / 100:g}%. Check {table.row_list(huge_rows)}. If all"
            " are right, write the column as plain numbers, with % in its header.",
        )
