"""Finding the table in a sheet: its header under any titles, and its rows above any footnotes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from robustmix.errors import InputError
from robustmix.results.notice import Notice
from robustmix.results.wording import data_notices
from robustmix.tables.headers import Header, matches
from robustmix.tables.numbers import is_number, is_text
from robustmix.tables.sheets import Row, Sheet
from robustmix.values import level_text

_SEARCHED = 300  # rows in which a header is looked for
_ROLE = re.compile(r"(component|factor|response)s?( [0-9]+)?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand )?(totals?|sum|mean|average|avg|median|min|max|sd|st\.? ?dev|std\.? ?dev|count):?", re.IGNORECASE
)


@dataclass(frozen=True)
class Located:
    """`merit` ranks the tables of a workbook: the names that were found, then the size."""

    grid: Sheet
    headers: list[Header]
    rows: list[Row]
    notices: list[Notice]
    merit: tuple[int, int]


def locate(grid: Sheet, wanted: Sequence[str], header_row: int | None) -> Located:
    rows = grid.rows
    if not rows:
        return Located(grid, [], [], [], (0, 0))
    head = [cells for _, cells in rows[:_SEARCHED]]
    counts = Counter(index for cells in head for index, cell in enumerate(cells) if is_number(cell))
    numeric = sorted(index for index, count in counts.items() if 2 * count > max(counts.values()))
    options = [index for index, cells in enumerate(head) if _heads(cells, numeric)] or [0]
    if header_row is not None:
        options = [index for index, (number, _) in enumerate(rows) if number == header_row]
        if not options:
            raise InputError(f"{grid.source}: row {header_row} is empty. Correct `header_row` under [table].")
    # Of rows in a stack, the last is the one that data follow.
    following = dict(zip(options, [*options[1:], len(rows)], strict=True))
    options = [index for index in options if following[index] > index + 1] or options[-1:]
    tried = {index: _headers(rows, index, numeric) for index in options[:20]}
    merits = {
        i: (sum(bool(matches(name, headers)) for name in wanted), following[i] - i)
        for i, headers in tried.items()
    }
    best = max(tried, key=lambda index: (merits[index][0], not wanted and merits[index][1] > 3))
    body, notices = _body(
        grid, rows[best + 1 :], [cells for _, cells in rows[max(best - 3, 0) : best + 1]], len(tried[best])
    )
    return Located(grid, tried[best], body, notices, (merits[best][0], len(body) * len(numeric)))


def _at(cells: list[Any], index: int) -> Any:
    return cells[index] if index < len(cells) else None


def _is_word(cell: Any) -> bool:
    """Text that could be a name. A dash for "none" could not."""
    return is_text(cell) and any(letter.isalpha() for letter in str(cell))


def _heads(cells: list[Any], numeric: list[int]) -> bool:
    """Whether a row has words above the columns of numbers, with no number before them."""
    words = [index for index in numeric if _is_word(_at(cells, index))]
    return len(words) >= max(min(2, len(numeric)), 1) and not any(
        is_number(_at(cells, index)) for index in numeric if index < words[-1]
    )


def _headers(rows: list[Row], last: int, numeric: list[int]) -> list[Header]:
    """The header that ends in this row. The rows just above join it if they are about as full."""
    stack, filled = [rows[last][1]], sum(cell is not None for cell in rows[last][1])
    for index in range(last - 1, max(last - 4, -1), -1):
        cells = rows[index][1]
        if (
            sum(cell is not None for cell in cells) < max(filled / 2, 2)
            and _levels(cells, len(cells)) is None
        ):
            break
        stack.append(cells)
    width = max(map(len, stack))
    if any(_levels(cells, width) for cells in stack):  # the last merged cell may reach further
        width = max(width, max(numeric, default=0) + 1)
    crossed = {index: found for index, cells in enumerate(stack) if (found := _levels(cells, width))}
    texts = [
        ["" if (cell := _at(cells, k)) is None else level_text(cell) for k in range(width)] for cells in stack
    ]
    if any(min(found[1]) > min(numeric, default=0) for found in crossed.values()):
        return _crossed_headers(texts, crossed)
    # The names are in the row with the most that differ, and are not mere roles or units.
    worth = [
        len({text for text in row if text and not _ROLE.fullmatch(text) and text[0] not in "([%"})
        for row in texts
    ]
    order = sorted(range(len(texts)), key=lambda index: -worth[index])
    columns = ([texts[index][k] for index in order if texts[index][k]] for k in range(width))
    return [Header(words[0], tuple(words[1:])) if words else Header("") for words in columns]


def _levels(cells: list[Any], width: int) -> tuple[int, dict[int, str]] | None:
    """For a row that ends in a name and then its levels: the name's column, and each later column's level."""
    label = max((index for index, cell in enumerate(cells) if _is_word(cell)), default=-1)
    if label < 0 or sum(map(is_number, cells[label + 1 :])) < 2 or any(map(is_number, cells[:label])):
        return None
    levels, level = {}, None
    for index in range(label + 1, width):
        level = level if _at(cells, index) is None else cells[index]  # a merged cell covers those after it
        if level is not None:
            levels[index] = level_text(level)
    return label, levels


def _crossed_headers(texts: list[list[str]], crossed: dict[int, tuple[int, dict[int, str]]]) -> list[Header]:
    """A column under levels is named after them, as in `mixing=5; proofing=35`."""
    headers = []
    for column in range(len(texts[0])):
        settings = [
            f"{texts[row][label]}={levels[column]}"
            for row, (label, levels) in crossed.items()
            if column in levels
        ]
        words = [
            own[column]
            for row, own in enumerate(texts)
            if own[column] and not (row in crossed and column >= crossed[row][0])
        ]
        name = f"{words[0] if words and 0 not in crossed else ''} ({'; '.join(reversed(settings))})".strip()
        headers.append(
            Header(name) if settings else Header(words[0], tuple(words[1:])) if words else Header("")
        )
    return headers


def _body(
    grid: Sheet, rows: list[Row], header: list[list[Any]], width: int
) -> tuple[list[Row], list[Notice]]:
    """The rows of data: not repeats of the header, comments, footnotes or summaries."""

    def is_aside(cells: list[Any]) -> bool:
        first = next(cell for cell in cells if cell is not None)
        if isinstance(first, str) and _SUMMARY.fullmatch(first):
            return True
        return (
            is_text(first)
            and not any(map(is_number, cells))
            and sum(cell is not None for cell in cells) <= max(2, width / 3)
        )

    end = len(rows)
    while end and is_aside(rows[end - 1][1]):
        end -= 1
    kept, skipped = [], [number for number, _ in rows[end:]]
    for number, cells in rows[:end]:
        first = cells[0]
        if (
            isinstance(first, str)
            and first.startswith("#")
            and is_text(first)
            and not first[1:].isdigit()
            and not first.endswith(("!", "?"))
        ):
            skipped.append(number)
        elif cells not in header and not (
            isinstance(first, str) and not "".join(map(str, cells)).strip("-=_:+")
        ):
            if grid.delimiter and len(cells) > width and any(map(is_number, cells[width:])):
                raise InputError(
                    f"{grid.source}, row {number}: it has {len(cells)} cells, and the header has {width}."
                    " Give every column a name, and put a number with a comma in quotation marks, or write"
                    " it with a point."
                )
            kept.append((number, cells))
    return kept, [data_notices.rows_skipped(grid.source, skipped)] if skipped else []
