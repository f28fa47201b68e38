"""Workbooks: xlsx, xls and ods. A cell is read as it shows: an error as its text, a percentage as one."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, TypeAlias

from robustmix.errors import InputError, suggest
from robustmix.tables.numbers import Percent
from robustmix.tables.sheets import MAX_COLUMNS, MAX_ROWS, MAX_UNPACKED_BYTES, Sheet, tidy, too_large

Rows: TypeAlias = Iterator[tuple[int, list[Any]]]

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def read_sheets(source: str, content: bytes, sheet: str | int | None) -> list[Sheet]:
    """The sheets that have cells, or the one asked for by name or by number from 1."""
    grids, titles = [], []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl tells of every style and extension that it skips
            for number, (title, rows) in enumerate(_sheets(source, content), 1):
                titles.append(title)
                if sheet in (None, title, number, str(number)):
                    place = f"{source}, sheet '{title}'"
                    grids.append(Sheet(place, tidy(place, rows), title=title))
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file, and leaks others
        raise InputError(
            f"{source}: this workbook cannot be read ({type(error).__name__}). It may be damaged or have a "
            "password. Open it, and save it again as xlsx or CSV."
        ) from None
    if sheet is not None and not grids:
        raise InputError(f"{source}: there is no sheet '{sheet}'. {suggest(str(sheet), titles)}")
    named = [grid for grid in grids if grid.title == str(sheet)]
    return named or [grid for grid in grids if grid.rows] or grids[:1]


def _sheets(source: str, content: bytes) -> Iterator[tuple[str, Rows]]:
    if content.startswith(_OLE):
        return _xls(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise too_large(source, "MB when unpacked", MAX_UNPACKED_BYTES // 2**20)
    return _ods(archive) if "content.xml" in archive.namelist() else _xlsx(content)


def _shown(value: Any, number_format: str) -> Any:
    is_percent = (
        type(value) in (int, float)
        and "%" in number_format
        and not any(f in number_format for f in ('"%', '" %', "\\%"))
    )
    return Percent(f"{100 * value:.15g}") if is_percent else value


def _xlsx(content: bytes) -> Iterator[tuple[str, Rows]]:
    from openpyxl import load_workbook

    for sheet in load_workbook(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    ).worksheets:
        sheet.reset_dimensions()  # the stated size is often wrong
        rows = (
            [None if c.value is None else _shown(c.value, c.number_format) for c in row]
            for row in sheet.iter_rows()
        )
        yield sheet.title, enumerate(rows, 1)


def _xls(content: bytes) -> Iterator[tuple[str, Rows]]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return _shown(cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        yield sheet.name, enumerate((list(map(value, row)) for row in sheet.get_rows()), 1)


def _ods(archive: zipfile.ZipFile) -> Iterator[tuple[str, Rows]]:
    """The XML is streamed, and empty repeats are skipped: a sheet usually ends in a million of them."""
    from defusedxml.ElementTree import iterparse

    events = iterparse(archive.open("content.xml"), ("start", "end"))

    def rows() -> Rows:
        number = 0
        for event, element in events:
            if event == "end" and element.tag == f"{_TABLE}table":
                return
            if event == "end" and element.tag == f"{_TABLE}table-row":
                cells, repeats = _ods_cells(element), int(element.get(f"{_TABLE}number-rows-repeated", 1))
                element.clear()
                yield from (
                    (number + k + 1, cells) for k in range(min(repeats, MAX_ROWS + 1) if cells else 0)
                )
                number += repeats

    for event, element in events:
        if event == "start" and element.tag == f"{_TABLE}table":
            yield element.get(f"{_TABLE}name", ""), rows()


def _ods_cells(row: Any) -> list[Any]:
    cells: list[Any] = []
    gap = 0
    for cell in row:
        kind, repeats = cell.get(f"{_OFFICE}value-type"), int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        value: Any = " ".join("".join(part.itertext()) for part in cell.findall(f"{_TEXT}p"))
        if kind in ("float", "currency", "percentage") and not value.startswith(("#", "Err:")):
            value = _shown(float(cell.get(f"{_OFFICE}value")), "%" * (kind == "percentage"))
        if value == "":
            gap += repeats
        elif len(cells) <= MAX_COLUMNS:
            cells += [None] * min(gap, MAX_COLUMNS) + [value] * min(repeats, MAX_COLUMNS + 1)
            gap = 0
    return cells
