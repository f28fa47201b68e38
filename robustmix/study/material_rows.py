"""Which row of the sheet of raw materials is each component's.

A sheet lists near relatives, such as `Soya (oil)` beside `Soya`. So a name must match in full, and not
loosely as a header does.
"""

import re
import unicodedata
from typing import NamedTuple

from robustmix.errors import InputError, listed
from robustmix.study.study import Study
from robustmix.tables.table import Table

# What tells materials apart: letters, whole numbers with their decimals, and marks as in `Mix+` or `S'`.
_PARTS = re.compile(r"(?P<number>\d+(?:[.,]\d+)?)|[^\W\d_]|[+'′]")

ADVICE = 'give its name in the sheet as material = "..."'


class MaterialRows(NamedTuple):
    """The column of names, and the index of each component's row, for those that have one."""

    column: str
    of_component: dict[str, int]


def material_rows(study: Study, table: Table, name_column: str | None) -> MaterialRows:
    """By default the names are in the column that has most of the components."""
    columns = [name_column] if name_column else list(filter(None, table.names))
    found_in = {column: _rows_found(study, table.words(column)) for column in columns}
    column, found = max(found_in.items(), key=lambda pair: len(pair[1]))
    if not found:
        raise study.error(
            "materials",
            f"no column of {table.source} has the components' names ({listed(study.mixture.components, 4)})."
            " It needs a row for each. If each is a column, set transposed = true.",
        )
    rivals = [other for other, rows in found_in.items() if _is_rival(rows, found)]
    if rivals:
        raise study.error(
            "materials",
            f"both '{column}' and '{rivals[0]}' in {table.source} have the components' names, in different"
            ' rows. Choose with name_column = "...".',
        )
    owners: dict[int, str] = {}
    for name, rows in found.items():
        if len(rows) > 1:
            raise InputError(
                f"{table.source}: '{name}' fits more than one material under '{column}'"
                f" ({table.row_list(rows)}). Keep one, or {ADVICE}."
            )
        if owners.setdefault(rows[0], name) != name:
            raise table.error(
                rows[0], column, f"it fits both '{owners[rows[0]]}' and '{name}'. Give each a row of its own."
            )
    return MaterialRows(column, {name: rows[0] for name, rows in found.items()})


def _is_rival(other: dict[str, list[int]], found: dict[str, list[int]]) -> bool:
    """Whether a column such as `Replaces` has half as many of the names, and one of them in another row."""
    is_elsewhere = any(name in found and not set(rows) & set(found[name]) for name, rows in other.items())
    return is_elsewhere and 2 * len(other) >= len(found)


def _rows_found(study: Study, words: list[str | None]) -> dict[str, list[int]]:
    """Every row that each component fits, by its `material`, or else by its name, `column` or `label`."""
    keys = [_key(word or "") for word in words]
    found = {}
    for name, component in study.mixture.components.items():
        spellings = [component.material] if component.material else [name, component.column, component.label]
        wanted = {_key(spelling) for spelling in spellings if spelling} - {""}
        exact = [row for row, word in enumerate(words) if word and word == component.material]
        if rows := exact or [row for row, key in enumerate(keys) if key in wanted]:
            found[name] = rows
    return found


def _key(name: str) -> str:
    """A name without case, accents or separators. `milk 1.5` and `milk 15` stay apart."""
    parts = _PARTS.finditer(unicodedata.normalize("NFKD", name).casefold())
    return "".join(f"<{part[0].replace(',', '.')}>" if part["number"] else part[0] for part in parts)
