"""Refusing a table's faulty cells, with a message that says where they are."""

from collections.abc import Callable

import numpy as np

from robustmix.arrays import Array
from robustmix.tables.table import Table


def refuse_rows(table: Table, faulty: Array, column: str | None, reason: str | Callable[[int], str]) -> None:
    """Raise an error at the first faulty row, if there is one. `reason` may depend on that row's index."""
    if not faulty.any():
        return
    first, *others = np.flatnonzero(faulty).tolist()
    message = reason if isinstance(reason, str) else reason(first)
    if others and not faulty.all():
        message += f" Also check {table.row_list(others)}."
    raise table.error(first, column, message)


def row_numbers(table: Table, selected: Array) -> list[int]:
    """The user's numbers for the rows where `selected` is true."""
    return [table.rows[index] for index in np.flatnonzero(selected).tolist()]
