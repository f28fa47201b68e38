"""Text files: their encoding, and their cells, whatever divides them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

from robustmix.errors import InputError
from robustmix.files import decoded, unicode_text
from robustmix.results.notice import Notice
from robustmix.results.wording import data_notices
from robustmix.tables.headers import key
from robustmix.tables.numbers import is_number, is_text
from robustmix.tables.options import ReadOptions
from robustmix.tables.sheets import MAX_CELLS, MAX_ROWS, Sheet, tidy, too_large

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_CODE_PAGES = (
    "cp1252",
    "mac_roman",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "cp932",
    "gbk",
    "cp949",
    "big5",
)
_SAMPLE = 20_000  # characters from which the form of a file is judged
_WORD = re.compile(r'"[^"]*"|[^ \t]+')


def read_text_sheet(source: str, content: bytes, options: ReadOptions, wanted: Sequence[str]) -> Sheet:
    text, notices = _text(source, content, options.encoding, wanted)
    if text.count("\n") > 4 * MAX_ROWS or (
        text.count("\n") > MAX_ROWS and len(re.findall("\n(?=[^\n])", text)) > MAX_ROWS
    ):
        raise too_large(source, "rows", MAX_ROWS)
    if "\x00" in text:
        raise InputError(f"{source}: this is not a table that can be read. Save it as CSV, xlsx, xls or ods.")
    delimiter: str | None = options.delimiter
    if declared := re.match(r'"?sep=(.)"?[,; \t]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = delimiter or max(_DELIMITERS, key=lambda option: _fit(text[:_SAMPLE], option))
    if (len(text) // 4 if delimiter == SPACES else text.count(delimiter)) > MAX_CELLS:
        raise too_large(source, "cells", MAX_CELLS)
    rows = _aligned(source, text) if delimiter == SPACES else _split(source, text, delimiter)
    return Sheet(source, tidy(source, rows), delimiter, notices)


def _text(
    source: str, content: bytes, encoding: str | None, wanted: Sequence[str]
) -> tuple[str, tuple[Notice, ...]]:
    """Unicode shows itself. Of the code pages, the one in which the study's names appear is taken."""
    text = unicode_text(content)
    if text is not None:
        return text, ()
    if encoding is not None:
        try:
            return decoded(content, encoding, "strict"), ()
        except (LookupError, ValueError):
            raise InputError(
                f"{source}: it cannot be read as '{encoding}'. Correct `encoding` under [table], or save the"
                " file as UTF-8."
            ) from None
    accented = [name.casefold() for name in wanted if not name.isascii()]
    plain = [key(name) for name in wanted]

    def found(page: str) -> int:
        head = decoded(content[:_SAMPLE], page)
        letters = key(head)
        return sum(name in head.casefold() for name in accented) + sum(name in letters for name in plain)

    page = max(_CODE_PAGES, key=found)
    if wanted:  # the study's names vouch for the code page
        return decoded(content, page), ()
    return decoded(content, page), (data_notices.code_page_assumed(source, page),)


def _fit(sample: str, delimiter: str) -> float:
    """How well a delimiter explains some text: its numbers, less its broken ones, in rows of
    several cells.
    """
    try:
        rows = (
            [_WORD.findall(line) for line in sample.split("\n")]
            if delimiter == SPACES
            else [cells for _, cells in islice(_split("", sample, delimiter), 300)]
        )
    except InputError:
        return 0.0
    cells = [cell.strip().strip('"') for row in rows if len(row) > 1 for cell in row]
    broken = sum(is_text(cell) and cell[:1] in "+-.0123456789" for cell in cells)
    widths = [len(row) for row in rows if any(cell.strip() for cell in row)]
    width = Counter(widths).most_common(1)[0][0] if widths else 0
    # A comma is a delimiter only if a header uses it as one: a lone column of 1,5 has none.
    has_header = any(
        len(row) >= width - 1
        and len(row) > 1
        and any(is_text(cell) and cell[:1] not in "+-.0123456789" for cell in row)
        for row in rows
    )
    return (sum(map(is_number, cells)) - broken + len(cells) / 1000) * has_header - 0.5 * (
        width < 2 and delimiter != "\t"
    )


def _split(source: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            if source and any(
                cell.count("\n")
                and cell.count(delimiter) > 1
                and len(re.findall(rf"[0-9]\{delimiter}", cell)) > 1
                for cell in cells
            ):
                raise InputError(
                    f"{source}, row {number}: a quotation mark is not closed, and swallows the rows after it."
                    " Remove it."
                )
            yield number, cells
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"{source}, row {number + 1}: {error}. Check its quotation marks, or save the table again as CSV."
        ) from None


def _aligned(source: str, text: str) -> Iterator[tuple[int, list[str]]]:
    """Cells divided by spaces. A row with too few or too many is placed by where the columns stand."""
    lines = text.expandtabs().split("\n")
    split = (list(_WORD.finditer(line)) for line in lines[:2000])
    full = [words for words in split if sum(is_number(word[0]) for word in words) > 1]
    width = Counter(map(len, full)).most_common(1)[0][0] if full else 0
    spans = [
        (min(w.start() for w in column), max(w.end() for w in column))
        for column in zip(*(row for row in full if len(row) == width), strict=True)
    ]
    is_aligned = all(left[1] <= right[0] for left, right in pairwise(spans)) and "  " in text
    for number, line in enumerate(lines, 1):
        words = list(_WORD.finditer(line))
        cells = [word[0].strip('"') for word in words]
        has_numbers = sum(map(is_number, cells)) > max(len(cells) / 2, 1) if len(cells) != width else True
        if not has_numbers:  # a header: its names may hold single spaces, and R leaves out the first
            phrases = list(re.finditer(r"\S+( \S+)*", line))
            if len(phrases) == width or len(cells) == width - 1:
                cells = [phrase[0] for phrase in phrases] if len(phrases) == width else cells
                words = phrases if len(phrases) == width else words
        if len(cells) != width and words and spans:
            if is_aligned:
                cells = _placed(words, spans)
            elif has_numbers:
                raise InputError(
                    f"{source}, row {number}: it has {len(cells)} values, and most rows have {width}. With"
                    " spaces between cells, write a missing value as NA."
                )
            elif len(cells) == width - 1:
                cells = ["", *cells]
        yield number, cells


def _placed(words: list[re.Match[str]], spans: list[tuple[int, int]]) -> list[str]:
    cells = [""] * len(spans)
    for word in words:
        index = max(
            range(len(spans)), key=lambda k: min(word.end(), spans[k][1]) - max(word.start(), spans[k][0])
        )
        cells[index] = (
            f"{cells[index]}  {word[0]}"
            if is_number(word[0]) and cells[index]
            else f"{cells[index]} {word[0]}"
        )
    return cells
