"""The sheet of raw materials, read into the study's own keys."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from robustmix.errors import InputError, listed, suggest
from robustmix.results.wording import study_notices
from robustmix.study.amount_cells import emptied
from robustmix.study.sections import Materials
from robustmix.study.study import Study
from robustmix.tables.headers import Header, matches
from robustmix.tables.reading import read_table
from robustmix.tables.table import Table

_PRICE_HEADERS = ("cost", "price")


def with_materials(study: Study) -> Study:
    """The study with the sheet's values and prices in place of `[materials]`, so that it needs no file.

    A value or a price that the study gives takes the place of the sheet's.
    """
    materials = study.materials
    if materials is None:
        return study
    path = study.path(materials.file)
    columns = {name: content.column or name for name, content in study.property.items()}
    wanted = [*columns.values(), *filter(None, [materials.name_column, materials.cost_column])]
    table = read_table(path, materials.read_options(study.table.encoding), wanted or _PRICE_HEADERS)
    rows = _rows_of_components(study, materials, table)

    changes: dict[tuple[str, ...], Any] = {("materials",): None}
    headers_read = []
    for name, content in study.property.items():
        if content.values is not None and content.column is None and not table.has(name):
            continue
        given = content.values or {}
        changes["property", name, "values"] = given | dict(_values(study, table, columns[name], rows, given))
        changes["property", name, "column"] = None
        headers_read.append(table.names[table.index(columns[name])])
    cost_column = materials.cost_column or _price_column(study, table)
    if cost_column is not None:
        priced = {name: each.cost for name, each in study.mixture.components.items() if each.cost is not None}
        for name, price in _values(study, table, cost_column, rows, priced):
            changes["mixture", "components", name, "cost"] = price
        headers_read.append(table.names[table.index(cost_column)])
    if not headers_read:
        raise study.error(
            "materials",
            f"nothing is read from {table.source}, whose columns are {listed(table.names)}. Add a"
            ' [property.NAME] for each that matters, or name the prices with cost_column = "...".',
        )
    read = study_notices.materials_read(path.name, len(rows), headers_read, has_prices=bool(cost_column))
    return study.changed(changes).having_read(path, [*table.notices, read])


def _price_column(study: Study, table: Table) -> str | None:
    """The one column whose header begins with cost or price."""
    found = [name for name in table.names if name.casefold().startswith(_PRICE_HEADERS)]
    if len(found) > 1:
        raise study.error(
            "materials",
            f'{table.source} has several prices: {listed(found)}. Choose with cost_column = "...".',
        )
    return found[0] if found else None


def _rows_of_components(study: Study, materials: Materials, table: Table) -> dict[str, int]:
    """The index of each component's row, for those that have one."""

    def rows_by(column: str) -> dict[str, list[int]]:
        words = [Header(word or "") for word in table.words(column)]
        found = {}
        for name, component in study.mixture.components.items():
            spellings = filter(None, (name, component.column, component.label))
            if rows := next(filter(None, (matches(spelling, words) for spelling in spellings)), None):
                found[name] = rows
        return found

    columns = [materials.name_column] if materials.name_column else list(filter(None, table.names))
    column, found = max(((each, rows_by(each)) for each in columns), key=lambda pair: len(pair[1]))
    if not found:
        raise study.error(
            "materials",
            f"no column of {table.source} has the components' names ({listed(study.mixture.components, 4)})."
            " It needs a row for each. If each is a column, set transposed = true.",
        )
    owners: dict[int, str] = {}
    for name, rows in found.items():
        if len(rows) > 1:
            raise InputError(
                f"{table.source}: '{name}' fits more than one material under '{column}'"
                f" ({table.row_list(rows)}). Keep one, or give its exact name as the component's `label`."
            )
        if owners.setdefault(rows[0], name) != name:
            raise InputError(
                f"{table.place(rows[0], column)}: it fits both '{owners[rows[0]]}' and '{name}'. Give each"
                " a row of its own."
            )
    return {name: rows[0] for name, rows in found.items()}


def _values(
    study: Study, table: Table, column: str, rows: dict[str, int], given: dict[str, Any]
) -> Iterator[tuple[str, float]]:
    """A column's number for each component that has none `given`. A gap is never taken for 0."""
    if not table.has(column):
        raise InputError(
            f"{table.source}: there is no column '{column}'. {suggest(column, filter(None, table.names))}"
            ' Name it in the study, with column = "..." for a property or cost_column = "..." for the prices.'
        )
    needed = [name for name in study.mixture.components if name not in given]
    for name in needed:
        if name not in rows:
            raise InputError(
                f"{table.source}: there is no row for '{name}', which needs a value of '{column}'. Add one,"
                " or give the name that the sheet has for it as the component's `label`."
            )
    numbers = _only_rows(table, column, {rows[name] for name in needed}).numbers(column)
    for name in needed:
        if np.isnan(numbers[rows[name]]):
            place = table.place(rows[name], table.names[table.index(column)])
            raise InputError(f"{place}: '{name}' has no value. Fill it in, with 0 for none.")
        yield name, float(numbers[rows[name]])


def _only_rows(table: Table, column: str, rows: set[int]) -> Table:
    """The table with a column's other cells empty, so that a material that is not used cannot be at fault."""
    is_unused = np.array([row not in rows for row in range(len(table))])
    return emptied(table, table.index(column), is_unused)
