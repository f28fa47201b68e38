"""Which columns of the sheet of raw materials hold a property or the prices, and their numbers."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from robustmix.errors import InputError, listed, suggest
from robustmix.tables import numbers
from robustmix.tables.cells import Uncalculated
from robustmix.tables.headers import Header, match_key, matches
from robustmix.tables.table import Table
from robustmix.tables.units import is_unit

PRICE_WORDS = ("cost", "price")

_CURRENCY = r"[€$£¥₹]|eur|euros?|usd|gbp|chf|cad|aud|nzd|jpy|cny|inr|brl|sek|nok|dkk|pln"
_QUANTITY = r"(?:/|per\b)\s*\d*\s*(?:[km]?g|m?t|tons?|tonnes?|lbs?|cwt|m?l|lit(?:re|er)|gal)"
# The whole header, since `Cost centre`, `Price year` and `Price per bag` are no prices of equal amounts.
_PRICE_HEADER = re.compile(
    rf"(?:unit )?(?:cost|price)s?(?:[\s,()\[\]]|in\b|{_CURRENCY}|{_QUANTITY})*", re.IGNORECASE
)
_SIGNED_PRICE = re.compile(
    rf"(?P<before>{_CURRENCY})?\s*(?P<number>-?\d[\d.,\s]*?)\s*(?P<after>(?:{_CURRENCY})\s*(?:{_QUANTITY})?)?",
    re.IGNORECASE,
)
_LONGEST_PRICE = 60  # characters
_HEADERS_OF_UNITS = ("unit", "units", "uom", "per", "priceunit", "costunit", "currency")
_CONTENT_UNIT = re.compile(r".*[%‰/].*|[km]?(?:cal|j)|iu", re.IGNORECASE)
_PERCENT = re.compile(r".*%.*|pct|percent|g ?/ ?100 ?g", re.IGNORECASE)


def columns_named(table: Table, name: str) -> list[int]:
    """Those headed by the name, with a unit or without. `Fat (saturated)` is not `fat`."""

    def is_same_quantity(header: Header) -> bool:
        if match_key(name) in header.keys.full | header.keys.others or header.unit is None:
            return match_key(name) in header.keys.full | header.keys.others | header.keys.bare
        return _is_real_unit(header.unit)

    return [column for column in matches(name, table.headers) if is_same_quantity(table.headers[column])]


def _is_real_unit(text: str) -> bool:
    """Other words in a header's brackets say which quantity it is."""
    return is_unit(text) or _CONTENT_UNIT.fullmatch(text) is not None


def the_column(table: Table, name: str, key: str) -> int:
    """The one column of that name. `key` is the study's, by which the user can name another."""
    columns = columns_named(table, name)
    if not columns:
        raise InputError(
            f"{table.source}: there is no column '{name}'. {suggest(name, filter(None, table.names))}"
            f' Give its header in full, as {key} = "...".'
        )
    if len(columns) > 1:
        headers = listed(f"'{table.names[column]}'" for column in columns)
        raise InputError(
            f"{table.source}: '{name}' fits more than one column: {headers}. Give one's header in full, as"
            f' {key} = "...".'
        )
    return columns[0]


def columns_about_prices(table: Table) -> list[str]:
    return [name for name in table.names if any(word in name.casefold() for word in PRICE_WORDS)]


def is_plain_price(header: str) -> bool:
    """Whether it says cost or price, and no more than a currency and a quantity."""
    return _PRICE_HEADER.fullmatch(header.replace("_", " ")) is not None


def unit_of(table: Table, column: int, rows: dict[str, int]) -> str | None:
    """The unit in its header, or else % if its cells are written as percentages."""
    readings = [numbers.read(table.cells[column][row]) for row in rows.values()]
    is_percent = any(reading is not None and reading.is_percent for reading in readings)
    unit = table.headers[column].unit
    if unit and _is_real_unit(unit):
        return unit
    return "%" if is_percent else None


def are_same_unit(one: str, other: str) -> bool:
    spellings = {unit.casefold().replace(" ", "") for unit in (one, other)}
    return len(spellings) == 1 or all(map(_PERCENT.fullmatch, (one, other)))


def require_one_price_unit(table: Table, column: int, rows: dict[str, int]) -> None:
    """A column of units beside the prices must have one entry, unless the prices' header has their unit."""
    if re.search(_QUANTITY, table.names[column], re.IGNORECASE):
        return
    for name in table.names:
        if match_key(name) not in _HEADERS_OF_UNITS:
            continue
        words = table.words(name)
        units = sorted({word.casefold() for row in rows.values() if (word := words[row])})
        if len(units) > 1:
            raise InputError(
                f"{table.source}: the materials differ in '{name}' ({listed(units)}), so their prices cannot"
                " be compared. Convert them to one unit, and head them with it, as in 'Price (EUR/t)'."
            )


def values_in(table: Table, column: int, rows: dict[str, int]) -> dict[str, float]:
    """Each component's number in its row. A gap is never taken for 0, and other rows cannot be at fault."""
    used = _without_currency({row: table.cells[column][row] for row in rows.values()})
    readings = {name: numbers.read(used[row]) for name, row in rows.items()}
    for name, row in rows.items():
        if readings[name] is None and not isinstance(used[row], Uncalculated):
            raise table.error(
                row,
                table.names[column],
                f"'{str(used[row])[:60]}' is not one number. Write"
                f" the value to use for '{name}', with 0 for none.",
            )
    cells = list(table.cells)
    cells[column] = [used.get(row) for row in range(len(table))]
    values = replace(table, cells=cells).numbers(column)
    for name, row in rows.items():
        if np.isnan(values[row]):
            raise table.error(
                row, table.names[column], f"'{name}' has no value. Fill it in, with 0 for none."
            )
    as_percent = [name for name, reading in readings.items() if reading and reading.is_percent]
    # Beside percentages, a plain number up to 1 may be a percentage or a fraction.
    doubtful = [name for name, row in rows.items() if name not in as_percent and 0 < values[row] <= 1]
    if as_percent and doubtful:
        value = values[rows[doubtful[0]]]
        raise table.error(
            rows[doubtful[0]],
            table.names[column],
            f"{value:g} stands among percentages, and"
            f" may be {value:g}% or {100 * value:g}%. Write it with a % too.",
        )
    return {name: float(values[row]) for name, row in rows.items()}


def _without_currency(cells: dict[int, Any]) -> dict[int, Any]:
    """Text such as `€210`, as a CSV file has a formatted price, less its sign if all have the same one."""
    signed = {
        row: _SIGNED_PRICE.fullmatch(cell.strip()) for row, cell in cells.items() if _is_short_text(cell)
    }
    signs = {(parts["before"], parts["after"]) for parts in signed.values() if parts} - {(None, None)}
    if len(signs) != 1:
        return cells
    return cells | {row: parts["number"] for row, parts in signed.items() if parts}


def _is_short_text(cell: Any) -> bool:
    """A long cell is no price, and would make the pattern backtrack."""
    return isinstance(cell, str) and len(cell) <= _LONGEST_PRICE
