"""The sheet of raw materials, read into the study's own keys."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from robustmix.errors import InputError, listed, suggest
from robustmix.results.wording import study_notices
from robustmix.study import material_columns
from robustmix.study.material_rows import ADVICE, MaterialRows, material_rows
from robustmix.study.sections import Materials
from robustmix.study.study import Study
from robustmix.tables.reading import read_table
from robustmix.tables.table import Table

# How the reader of tables says where to settle a doubt about the experiment's own file.
_ADVICE_ON_DATA = re.compile(r"under \[table\](?:, or give init --[a-z-]+)?")


def with_materials(study: Study) -> Study:
    """The study with the sheet's values and prices in place of `[materials]`, so that it needs no file.

    A value or a price that the study gives takes the place of the sheet's.
    """
    if study.materials is None:
        return study
    try:
        return _with_sheet(study, study.materials)
    except InputError as error:
        error.args = (_ADVICE_ON_DATA.sub("under [materials]", str(error)),)
        raise


def _with_sheet(study: Study, materials: Materials) -> Study:
    path = study.path(materials.file)
    wanted = [content.column or name for name, content in study.property.items()]
    wanted += [materials.name_column] if materials.name_column else []
    wanted += [materials.cost_column] if materials.cost_column else material_columns.PRICE_WORDS
    table = replace(read_table(path, materials.read_options(study.table), wanted), has_runs=False)
    rows = material_rows(study, table, materials.name_column)

    changes: dict[tuple[str, ...], Any] = {("materials",): None}
    headers_read = []
    for name, content in study.property.items():
        given = content.values or {}
        if set(given) >= set(study.mixture.components):
            changes["property", name, "column"] = None
            continue
        column = _property_column(study, table, name)
        needed = _rows_needed(study, table, rows, column, given)
        changes["property", name, "values"] = given | material_columns.values_in(table, column, needed)
        changes["property", name, "unit"] = _unit(study, table, name, column, needed)
        changes["property", name, "column"] = None
        headers_read.append(table.names[column])
    priced = [name for name, each in study.mixture.components.items() if each.cost is not None]
    price_column = _price_column(study, materials, table, priced)
    if price_column is not None:
        needed = _rows_needed(study, table, rows, price_column, priced)
        material_columns.require_one_price_unit(table, price_column, needed)
        for name, price in material_columns.values_in(table, price_column, needed).items():
            changes["mixture", "components", name, "cost"] = price
        headers_read.append(table.names[price_column])
    if not headers_read:
        raise study.error(
            "materials",
            f"nothing is read from {table.source}, whose columns are {listed(table.names)}. Add a"
            ' [property.NAME] for each that matters, or name the prices with cost_column = "...".',
        )
    source = path.name if table.sheet is None else f"{path.name}, sheet '{table.sheet}',"
    read = study_notices.materials_read(
        source, len(rows.of_component), rows.column, headers_read, price_column is not None
    )
    return study.changed(changes).having_read(path, [*table.notices, read])


def _property_column(study: Study, table: Table, name: str) -> int:
    content = study.property[name]
    if content.values and content.column is None and not material_columns.columns_named(table, name):
        # A misspelt name must not leave the other components at 0.
        missing = [each for each in study.mixture.components if each not in content.values]
        raise study.error(
            f"property.{name}",
            f"{table.source} has no column '{name}', and `values` lacks {listed(missing, 4)}. Give the"
            ' header as column = "...", or give every component a value, with 0 for none.',
        )
    return material_columns.the_column(table, content.column or name, "column")


def _unit(study: Study, table: Table, name: str, column: int, rows: dict[str, int]) -> str | None:
    """The study's, or else the sheet's. No value is converted, so the two must agree."""
    stated = study.property[name].unit
    in_sheet = material_columns.unit_of(table, column, rows)
    if stated and in_sheet and not material_columns.are_same_unit(stated, in_sheet):
        raise study.error(
            f"property.{name}.unit",
            f"is '{stated}', but '{table.names[column]}' in {table.source} is in {in_sheet}. Values are not"
            f' converted. Set unit = "{in_sheet}", and give the limits in it.',
        )
    return stated or in_sheet


def _price_column(study: Study, materials: Materials, table: Table, priced: Collection[str]) -> int | None:
    """The `cost_column`, or else the only one about prices. Other cases matter only if a cost is needed."""
    if materials.cost_column:
        return material_columns.the_column(table, materials.cost_column, "cost_column")
    if len(priced) == len(study.mixture.components):
        return None
    found = material_columns.columns_about_prices(table)
    if len(found) == 1 and material_columns.is_plain_price(found[0]):
        return table.index(found[0])
    if study.optimize.objective != "cost" and study.optimize.max_cost is None:
        return None
    raise study.error(
        "materials",
        f"it is not clear which column of {table.source} has the price of an equal amount of each material."
        f' Name it with cost_column = "...". The columns are {listed(filter(None, table.names))}.',
    )


def _rows_needed(
    study: Study, table: Table, rows: MaterialRows, column: int, given: Collection[str]
) -> dict[str, int]:
    """The row of each component whose value in a column the study has not `given`."""
    needed = [name for name in study.mixture.components if name not in given]
    for name in needed:
        if name not in rows.of_component:
            material = study.mixture.components[name].material or name
            raise InputError(
                f"{table.source}: there is no row for '{material}', which needs a value of"
                f" '{table.names[column]}'. {suggest(material, filter(None, table.words(rows.column)))}"
                f" Add a row, or {ADVICE}."
            )
    return {name: rows.of_component[name] for name in needed}
