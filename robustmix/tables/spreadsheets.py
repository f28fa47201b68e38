"""Workbooks: which sheets are read, and what is said when they cannot be. `workbooks/` reads the cells."""

from collections.abc import Sequence

from robustmix.errors import InputError, suggest
from robustmix.places import column_letters
from robustmix.results.wording.workbook_notices import formulas_stale
from robustmix.tables.sheets import MAX_UNPACKED_BYTES, Sheet, Workbook, too_large
from robustmix.tables.workbooks.book import Tab, Unreadable
from robustmix.tables.workbooks.budget import Budget, OverLimit
from robustmix.tables.workbooks.grid import Grid
from robustmix.tables.workbooks.opening import is_workbook, open_book

__all__ = ["is_workbook", "read_sheets", "sheet_titles"]


def read_sheets(source: str, content: bytes, requested: str | int | None) -> Workbook:
    """The visible sheets that have cells, or the one that is requested by name or by number from 1."""
    budget = Budget(MAX_UNPACKED_BYTES, is_sheet_named=requested is not None)
    tabs: list[Tab] | None = None
    try:
        book = open_book(content, budget)
        tabs = book.tabs
        chosen = _chosen(source, tabs, requested)
        sheets = [_sheet(source, grid) for grid in book.read(chosen)]
    except (InputError, MemoryError):
        raise
    except Unreadable as error:
        raise InputError(f"{source}: {error}") from None
    except OverLimit as error:
        raise _too_large(source, error, budget, has_one_sheet=tabs is not None and len(tabs) == 1) from None
    except Exception as error:  # zipfile, expat and xlrd each have errors of their own, and leak others
        raise InputError(
            f"{source}: this workbook cannot be read ({type(error).__name__}). It may be damaged or have a "
            "password. Open it, and save it again as xlsx or CSV."
        ) from None

    hidden_titles = tuple(tab.title for tab in tabs if tab.is_hidden and requested is None)
    with_cells = [sheet for sheet in sheets if sheet.rows]
    return Workbook(with_cells if with_cells or hidden_titles else sheets[:1], hidden_titles)


def sheet_titles(content: bytes) -> list[str]:
    """Those of a workbook's sheets, hidden ones too. Any other file has none."""
    try:
        return [tab.title for tab in open_book(content, Budget(MAX_UNPACKED_BYTES, is_sheet_named=True)).tabs]
    except Exception:  # `read_sheets` says what is wrong with a damaged one
        return []


def _chosen(source: str, tabs: Sequence[Tab], requested: str | int | None) -> list[int]:
    """The places of the sheets to read."""
    visible = [index for index, tab in enumerate(tabs) if not tab.is_hidden]
    if requested is None:
        return visible
    titles = [tab.title for tab in tabs]
    wish = str(requested)
    if wish in titles:  # a sheet whose title is "2" comes before the second sheet
        return [titles.index(wish)]
    index = next((index for index in range(len(tabs)) if str(index + 1) == wish), None)
    if index is None:
        raise InputError(f"{source}: there is no sheet '{wish}'. {suggest(wish, titles)}")
    # The user may have counted the tabs that show, or all the sheets.
    if index < len(visible) and visible[index] != index:
        raise InputError(
            f"{source}: sheet {wish} is '{titles[visible[index]]}' among those that show, and"
            f" '{titles[index]}' if the hidden ones count. Give the sheet's name in place of its number."
        )
    if tabs[index].is_hidden:
        raise InputError(
            f"{source}: sheet {wish}, '{titles[index]}', is hidden. To read it, give its name in place of its"
            " number."
        )
    return [index]


def _sheet(source: str, grid: Grid) -> Sheet:
    place = f"{source}, sheet '{grid.title}'"
    return Sheet(
        place,
        grid.rows(),
        notices=() if grid.doubt is None else (formulas_stale(place, grid.doubt),),
        title=grid.title,
        hidden_rows=frozenset(grid.hidden_rows),
        hidden_columns=frozenset(grid.hidden_columns),
        merges=grid.merges,
        struck_cells=grid.struck_cells,
    )


def _too_large(source: str, excess: OverLimit, budget: Budget, *, has_one_sheet: bool) -> InputError:
    is_alone = has_one_sheet or budget.is_sheet_named
    if budget.title is None:
        place = source
    elif is_alone or excess.cell:
        place = f"{source}, sheet '{budget.title}'"
    else:
        place = f"{source}, up to its sheet '{budget.title}'"
    message = str(too_large(place, excess.what, excess.limit))
    if excess.cell:
        row, column = excess.cell
        message += f" If what is in cell {column_letters(column)}{row} is a stray entry, delete it."
    if not is_alone:
        message += (
            ' If the table has a sheet of its own, set sheet = "..." under [table], or give init --sheet: the'
            " others are then not read."
        )
    return InputError(message)
