"""Results as headings, sentences and tables, shown as plain text or as HTML.

Users' text stays text: it is escaped in HTML, and loses its control characters in a terminal.
"""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Self, TypeAlias

from rich.cells import cell_len

WIDTH = 100
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Grid:
    """A table. The first `words` columns are aligned left and the rest, numbers, right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1


Block: TypeAlias = Heading | Bullets | Grid | str


class Summary(str):
    """Text that prints as it is, and shows as tables in a notebook."""

    blocks: Sequence[Block] = ()

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> Self:
        summary = cls("\n".join(line for line, _ in lines(blocks)))
        summary.blocks = blocks
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "\n".join(_html(block) for block in self.blocks)


class Displayed:
    """A result that shows its summary in a terminal and in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return _CONTROL.sub(" ", text)


def lines(blocks: Sequence[Block]) -> Iterator[tuple[str, bool]]:
    """Each line of the plain-text form, and whether it is a heading."""
    previous: Block | None = None
    for block in blocks:
        if previous is not None and not isinstance(previous, Heading):
            yield "", False
        if isinstance(block, Heading):
            yield printable(block.text), True
        elif isinstance(block, Grid):
            yield from ((line, False) for line in _aligned(block))
        elif isinstance(block, Bullets):
            yield from ((line, False) for item in block.items for line in _wrapped(item, "  - ", "    "))
        else:
            yield from ((line, False) for line in _wrapped(block, "", ""))
        previous = block


def number(value: float | None, digits: int = 4) -> str:
    """A number to `digits` significant digits. Whole digits are kept, and zero has no sign."""
    if value is None or not math.isfinite(value):
        return "-"
    if value == 0:
        return "0"
    size = int(f"{value:.{digits - 1}e}".partition("e")[2])
    if not -5 <= size < 9:
        return f"{value:.{digits - 1}e}"
    return fixed(value, max(digits - 1 - size, 0))


def fixed(value: float | None, decimals: int) -> str:
    """A number to so many decimals, never -0.00."""
    return "-" if value is None or not math.isfinite(value) else f"{value:z.{decimals}f}"


def to_sd(value: float, sd: float) -> str:
    """A value, to the digits that its SD deserves."""
    size = max(sd, 1e-4 * abs(value))
    if not 1e-5 < size < 1e9:
        return number(value, 4 if value == sd else 6)
    return fixed(value, max(2 - math.floor(math.log10(size)), 0))


def exact(value: float) -> str:
    """A number as the user would have typed it."""
    return f"{value:z.10g}"


def p_value(value: float | None) -> str:
    return "<0.0001" if value is not None and value < 0.00005 else fixed(value, 4)


def p_phrase(value: float) -> str:
    return "p < 0.0001" if value < 0.0001 else f"p = {value:.2g}"


def percent(share: float) -> str:
    """A share as a percentage, which reads as 0% or 100% only when it is."""
    if 0 < share < 1e-8:
        return "under 0.000001%"
    if 0 < share < 0.01:
        return f"{100 * share:.{1 - math.floor(math.log10(100 * share))}f}%"
    return "over 99.9%" if 0.9995 <= share < 1 else f"{100 * share:z.1f}%"


def _wrapped(text: str, first: str, rest: str) -> list[str]:
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _aligned(grid: Grid) -> Iterator[str]:
    rows = [[printable(cell) for cell in row] for row in (grid.header, *grid.rows) if row]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = []
        for index, (cell, width) in enumerate(zip(row, widths, strict=True)):
            pad = " " * (width - cell_len(cell))
            cells.append(cell + pad if index < grid.words else pad + cell)
        yield ("  " + "  ".join(cells)).rstrip()


def _breakable(cell: str) -> str:
    """A cell's text. A long term may wrap after a colon."""
    return escape(printable(cell)).replace(":", ":<wbr>") if len(cell) > 18 else escape(printable(cell))


def _html(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h4>{escape(block.text)}</h4>"
    if isinstance(block, Bullets):
        return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in block.items) + "</ul>"
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"

    def row(cells: Sequence[str], tag: str) -> str:
        return "".join(
            f"<{tag}"
            f' style="text-align:{"left" if index < block.words else "right"}">{_breakable(cell)}</{tag}>'
            for index, cell in enumerate(cells)
        )

    head = f"<thead><tr>{row(block.header, 'th')}</tr></thead>" if block.header else ""
    body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in block.rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"
