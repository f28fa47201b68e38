"""What counts as a number, a whole number and a category's name, in a study, a table or an argument."""

import numbers
from typing import Any

from robustmix.errors import InputError

LARGEST = 1e100  # so that a square or a cube of any input is still a finite number


def is_number(value: Any) -> bool:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_real and abs(value) <= LARGEST


def level_text(value: Any) -> str:
    """A category's name: the number 2, 2.0 and the text "2" are one level."""
    if is_number(value) and value == int(value):
        return str(int(value))
    return str(value).strip()


def whole_number(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """An argument that counts something, or a seed. `name` is what the message calls it."""
    # True is an Integral too, but nobody means it as a count.
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if is_whole and least <= value and (most is None or value <= most):
        return int(value)
    allowed = f", {least} or more" if most is None else f" from {least} to {most:,}"
    raise InputError(f"{name}: must be a whole number{allowed}, not {value!r}.")
