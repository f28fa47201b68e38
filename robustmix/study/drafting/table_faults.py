"""Why an unknown table shows no mixture or no results, where its cells or its headers tell."""

import re
from collections import Counter

import numpy as np

from robustmix.errors import InputError, listed
from robustmix.study.amount_units import conversions, unlike_units
from robustmix.study.drafting import column_sums
from robustmix.study.drafting.assignment import Assignment
from robustmix.study.drafting.column_roles import Column, amounts_in
from robustmix.study.drafting.several_mixtures import STACKING_ADVICE, is_copy
from robustmix.study.few_totals import are_near
from robustmix.tables.numbers import is_number

_SAMPLE_CELLS = 200
_DITTO = re.compile(
    r"""["”“„〃″]|''|,,|-+ ?(?:"|''|//) ?-+|ditto|do\.|idem|(?:same )?as above|same""", re.IGNORECASE
)
_NUMBER_AND_UNIT = re.compile(r"[-+]?[0-9][0-9.,]* ?(?P<unit>(?:°|[^\W\d_])[^0-9]{0,8}[23]?)")
_BRACKETS_OR_COLONS = re.compile(r"\([0-9][0-9.,]*\)|[0-9]+(?::[0-9.]+){1,2}")


def refuse_text_for_numbers(assignment: Assignment) -> None:
    """Ditto marks, or a unit in each cell, make a column of numbers pass for words."""
    table = assignment.table
    with_units: dict[str, tuple[int, str]] = {}
    for column in assignment.unassigned():
        if column.values is not None or column.is_bookkeeping:
            continue
        cells = _sample_words(assignment, column)
        dittos = [row for row, cell in cells.items() if _DITTO.fullmatch(cell)]
        if dittos and any(cell[:1].isdigit() for cell in cells.values()):
            raise table.error(
                dittos[0],
                column.name,
                f"'{cells[dittos[0]]}' is a ditto mark. Write the number itself, here and in each such cell.",
            )
        units = {
            row: match["unit"] for row, cell in cells.items() if (match := _NUMBER_AND_UNIT.fullmatch(cell))
        }
        # Labels such as 1a, 1b and 1c have no one ending.
        if units and 2 * max(Counter(units.values()).values()) > len(cells):
            with_units[column.name] = (min(units), cells[min(units)])
    if with_units:
        (name, (row, cell)), *others = with_units.items()
        also = f" Do the same for {listed(other for other, _ in others)}." if others else ""
        raise table.error(
            row,
            name,
            f"'{cell}' is a number with a unit, and so counts as text. Move the"
            f" unit to the header, and leave only numbers, all in that unit, in the cells.{also}",
        )


def unreadable_number(assignment: Assignment, column: Column) -> str | None:
    """A cell of a column that is mostly such as `5220 cP`, `(30.8)` or 2:40, and so passes for words."""
    if column.values is not None or column.is_bookkeeping:
        return None
    words = [word for word in _sample_words(assignment, column).values() if not is_number(word)]
    are_numbers = [
        bool(_NUMBER_AND_UNIT.fullmatch(word) or _BRACKETS_OR_COLONS.fullmatch(word)) for word in words
    ]
    return words[are_numbers.index(True)] if 2 * sum(are_numbers) > len(words) else None


def _sample_words(assignment: Assignment, column: Column) -> dict[int, str]:
    """The text of a column's first cells, by row. Empty ones are left out."""
    cells = assignment.table.cells[column.index][:_SAMPLE_CELLS]
    return {row: str(cell).strip() for row, cell in enumerate(cells) if cell is not None}


def refuse_unlike_units(assignment: Assignment, candidates: list[Column]) -> None:
    """Milligrams among grams hide from the search for a constant sum, and would pass for results."""
    headers = [assignment.table.headers[column.index] for column in candidates]
    factors, _ = conversions(headers)
    if (factors == 1).all():
        return
    found = column_sums.constant_sum(amounts_in(candidates) * factors)
    if len(set(factors[found])) > 1:
        raise unlike_units(assignment.table, [headers[position] for position in found])


def refuse_second_block(assignment: Assignment, components: list[Column]) -> None:
    """Further runs under the same names would be left out, or taken for results."""
    others = {
        column.repeated_name: column
        for column in reversed(assignment.unassigned())
        if column.repeated_name and column not in components and column.values is not None
    }
    twins = [others[column.repeated_name] for column in components if column.repeated_name in others]
    if len(twins) < len(components):
        return
    sums = amounts_in(twins).sum(axis=1)
    has_the_total = (
        sums.any() and are_near(sums[sums > 0], np.median(amounts_in(components).sum(axis=1))).all()
    )
    if has_the_total and not is_copy(twins, components):
        names = listed(str(column.repeated_name) for column in components)
        raise InputError(
            f"{assignment.table.source}: {names} stand twice, with other blends. {STACKING_ADVICE}"
        )
