"""From a file or a DataFrame to a table."""

from __future__ import annotations

import gc
import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

from robustmix.errors import InputError, listed
from robustmix.files import PathLike, read_bytes
from robustmix.tables.delimited import read_text_sheet
from robustmix.tables.headers import Header
from robustmix.tables.locating import Located, locate
from robustmix.tables.options import ReadOptions
from robustmix.tables.sheets import MAX_ROWS, too_large
from robustmix.tables.spreadsheets import is_workbook, read_sheets
from robustmix.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

    TableLike: TypeAlias = "pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]] | PathLike | Table"


def read_table(data: TableLike, options: ReadOptions | None = None, wanted: Sequence[str] = ()) -> Table:
    """A file, a DataFrame, or anything that makes one.

    The `wanted` columns help to find the table in a file.
    """
    if isinstance(data, Table):
        return data
    options = options or ReadOptions()
    table = (
        _from_file(data, options, wanted)
        if isinstance(data, str | os.PathLike)
        else _from_frame(data, options)
    )
    if not len(table):
        raise InputError(
            f"{table.source}: there are no rows of data. It needs a header row, then a row a run."
        )
    return table


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows hold no cycles, and the collector would walk them all again and again as they pile up."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def _from_file(path: PathLike, options: ReadOptions, wanted: Sequence[str]) -> Table:
    content, source = read_bytes(path), str(path)
    grids = (
        read_sheets(source, content, options.sheet)
        if is_workbook(content)
        else [read_text_sheet(source, content, options, wanted)]
    )
    found = _chosen(source, [locate(grid, wanted, options.header_row) for grid in grids], wanted)
    cells = [[row[k] if k < len(row) else None for _, row in found.rows] for k in range(len(found.headers))]
    rows, notices = [number for number, _ in found.rows], (*found.grid.notices, *found.notices)
    digest = hashlib.sha256(content).hexdigest()
    return Table(
        found.grid.source, found.headers, cells, rows, digest, notices, options.decimal, found.grid.delimiter
    )


def _chosen(source: str, tables: list[Located], wanted: Sequence[str]) -> Located:
    """The sheet that has the wanted columns or, when none are known, by far the most numbers."""
    if not tables:
        raise InputError(f"{source}: the workbook has no sheet of cells.")
    best, *others = sorted(tables, key=lambda table: table.merit, reverse=True)
    if wanted:
        rivals = [t for t in others if t.merit[0] == best.merit[0] > 0 and t.rows and t.rows != best.rows]
    else:
        rivals = [table for table in others if table.merit[1] > best.merit[1] / 4]
    if rivals:
        sheets = listed(f"'{table.grid.title}'" for table in tables if table is best or table in rivals)
        raise InputError(
            f'{source}: the table may be on any of the sheets {sheets}. Set sheet = "..." under [table], or'
            " give init --sheet."
        )
    return best


def _from_frame(data: Any, options: ReadOptions) -> Table:
    import pandas as pd

    if isinstance(data, Mapping) and not any(pd.api.types.is_list_like(value) for value in data.values()):
        data = [data]
    try:
        frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"data: cannot be read as a table ({error}). Give a DataFrame or a path.") from None
    if len(frame) > MAX_ROWS:
        raise too_large("data", "rows", MAX_ROWS)
    cells = frame.to_numpy(dtype=object, copy=True)
    cells[frame.isna().to_numpy(dtype=bool)] = None
    headers = [Header(str(name).strip()) for name in frame.columns]
    return Table("data", headers, cells.T.tolist(), range(1, len(frame) + 1), decimal=options.decimal)
