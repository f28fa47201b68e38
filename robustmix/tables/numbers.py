"""Numbers as people write them: decimal commas, thousands separators, percent signs, a Unicode minus."""

import math
import re
from functools import lru_cache
from typing import Any, NamedTuple

from robustmix.values import LARGEST

MISSING = {"na", "n/a", "nan", "*", ".", "#n/a", "#nv", "#n/d", "<na>"}
_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "％": "%"}
)
_SIGNS |= str.maketrans(dict(zip("０１２３４５６７８９．，－＋", "0123456789.,-+", strict=True)))
_PLAIN = re.compile(r"-?[0-9]+(?:([.,])(?:[0-9]{1,2}|[0-9]{4,}))?")  # three decimals might be thousands
_FORM = re.compile(r"'?([+-]?) ?([0-9.,][0-9.,' ]*?)([eE][+-]?[0-9]{1,3})? ?(%?)")
# For each decimal mark: digits in groups of three, or not grouped, then the decimals.
_STYLES = {
    mark: re.compile(rf"([1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(\2[0-9]{{3}})*|[0-9]*)(\{mark}[0-9]*)?")
    for mark, other in (".,", ",.")
}


class Percent(float):
    """A workbook's cell that shows this many percent."""


class Reading(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma. Either is None if it cannot be."""

    point: float | None
    comma: float | None
    is_percent: bool = False

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves."""
        return "." if self.comma is None else "," if self.point is None else None


def read(cell: Any) -> Reading | None:
    """What a cell may mean, with NaN for a missing value. None if it is not a number."""
    if isinstance(cell, str):
        return _read_text(cell) if len(cell) < 60 else None
    try:
        value = math.nan if cell is None else float(cell)
    except (TypeError, ValueError, OverflowError):
        return None
    return (
        None
        if isinstance(cell, bool) or abs(value) > LARGEST
        else Reading(value, value, isinstance(cell, Percent))
    )


def is_number(cell: Any) -> bool:
    """Whether a cell is a number that is not missing."""
    reading = read(cell)
    return reading is not None and not math.isnan(reading.point or 0.0)


def is_text(cell: Any) -> bool:
    return read(cell) is None


@lru_cache(maxsize=4096)
def _read_text(cell: str) -> Reading | None:
    if plain := _PLAIN.fullmatch(cell):  # most cells, and quick
        value = float(cell.replace(",", "."))
        return Reading(None if plain[1] == "," else value, None if plain[1] == "." else value)
    text = cell.translate(_SIGNS).strip()
    if not text or text.casefold() in MISSING:
        return Reading(math.nan, math.nan)
    form = _FORM.fullmatch(text)
    if form is None or not form[2].strip(".,' "):
        return None
    sign, digits, exponent, percent = form.groups("")
    point, comma = (
        float(sign + re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".") + exponent)
        if style.fullmatch(digits) and not (exponent and digits.strip(f"0123456789{mark}"))
        else None
        for mark, style in _STYLES.items()
    )
    is_usable = (point, comma) != (None, None) and max(abs(point or 0), abs(comma or 0)) <= LARGEST
    return Reading(point, comma, bool(percent)) if is_usable else None
