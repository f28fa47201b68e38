"""Between a key's value and the text in its field."""

import math
import re
from typing import Any

from robustmix.app.fields import Field, Kind
from robustmix.formatting import exact
from robustmix.tables import numbers
from robustmix.values import is_number

# A choice's value where the study has what no choice stands for, such as a list of terms.
AS_IN_THE_FILE = "(file)"
_TRUTHS = {"true": True, "false": False}


def text_of(value: Any, field: Field) -> str:
    """What a field shows. It is never read back unless it is edited, so no digit is lost here."""
    if value is None:
        return ""
    if field.kind is Kind.FLAG:
        return "true" if value else ""
    if field.kind is Kind.CHOICE and isinstance(value, list | dict):
        return AS_IN_THE_FILE
    if field.kind is Kind.PERCENT:
        return exact(100 * value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return ", ".join(text_of(each, field) for each in value)
    return exact(value) if is_number(value) else str(value)


def value_of(text: str, field: Field) -> Any:
    """What a field's text means, or None if the key is to be left out. A ValueError says how to mend it."""
    if field.kind is Kind.CHOICE:
        is_truth = text in _TRUTHS and text in field.choices
        return _TRUTHS[text] if is_truth else text or None
    if field.kind is Kind.FILE:
        return text or None
    text = text.strip()
    if not text:
        return None
    match field.kind:
        case Kind.FLAG:
            return True
        case Kind.NUMBER | Kind.NUMBER_FOR_EACH:
            return number_in(text)
        case Kind.WHOLE:
            return _whole_number_in(text)
        case Kind.PERCENT:
            return _chance_in(text)
        case Kind.NUMBERS:
            return _numbers_in(text)
        case Kind.WORDS:
            return [word.strip() for word in re.split("[,;]", text) if word.strip()]
        case Kind.WORD_OR_NUMBER:
            return number_in(text) if is_a_number(text) else text
    return text


def is_a_number(text: str) -> bool:
    """Whether it is a plain one, under either decimal mark."""
    reading = numbers.read(text)
    return reading is not None and not reading.is_percent and not math.isnan(reading.point or 0)


def number_in(text: str) -> float:
    """A typed number, which may have a decimal comma. A point is always decimal, as in what the app shows."""
    reading = numbers.read(text)
    if reading is None or not is_a_number(text):
        raise ValueError(f"'{text[:40]}' is not a number. Type one such as 2.5, with no unit or % sign.")
    if "," in text and None not in (reading.point, reading.comma) and reading.point != reading.comma:
        raise ValueError(
            f"'{text}' may be {reading.point:g} or {reading.comma:g}. Type it in one of those ways."
        )
    value = reading.comma if reading.point is None else reading.point
    assert value is not None
    # So that the study that is downloaded says 530, and a count is a whole number.
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _whole_number_in(text: str) -> int:
    value = number_in(text)
    if not isinstance(value, int):
        raise ValueError(f"'{text}' is not a whole number.")
    return value


def _chance_in(text: str) -> float:
    percent = number_in(text.removesuffix("%").strip())
    if not 50 <= percent < 100:
        raise ValueError("Type a percentage of 50 or more, and below 100, such as 90.")
    return round(percent / 100, 12)


def _numbers_in(text: str) -> list[float]:
    if re.search(r"\d,\d", text):
        raise ValueError("Write decimals with a point, and put a space after each comma: 0.5, 1, 1.5.")
    return [number_in(part) for part in re.split(r"[,;\s]+", text) if part]
