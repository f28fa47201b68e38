"""The values of a sweep: a list, or text such as `480:540:5` or `480,500,530`."""

import math
from collections.abc import Iterable
from decimal import Decimal, DecimalException
from itertools import islice
from typing import Any

from robustmix.errors import InputError
from robustmix.values import is_number

MAX_SWEEP = 5000


def sweep_values(key: str, given: Any) -> list[float]:
    """The numbers in text, in an iterable or alone. `key` is what a message calls them."""
    values: list[Any]
    if isinstance(given, str):
        values = _parsed(key, given)
    elif isinstance(given, Iterable):
        values = list(islice(given, MAX_SWEEP + 1))  # one too many is enough to be refused
    else:
        values = [given]
    if not 1 <= len(values) <= MAX_SWEEP:
        raise InputError(
            f"{key}: a sweep takes 1 to {MAX_SWEEP} values, which is the limit. Give fewer, or longer steps."
        )
    for value in values:
        if not is_number(value):
            raise InputError(f"{key}: {value!r} is not a finite number.")
    return [float(value) for value in values]


def _parsed(key: str, text: str) -> list[float]:
    try:
        if ":" in text:
            start, stop, step = map(Decimal, text.split(":"))
            return _progression(start, stop, step)
        return [float(Decimal(part)) for part in text.split(",")]
    except (DecimalException, ValueError):
        raise InputError(
            f"{key}: cannot read '{text[:100]}'. Write start:stop:step, with a step that leads from start to"
            " stop, as in 480:540:5, or a list, as in 480,500,530."
        ) from None


def _progression(start: Decimal, stop: Decimal, step: Decimal) -> list[float]:
    """Decimal arithmetic, so that 0:0.3:0.1 ends on 0.3. It stops at one value more than is allowed."""
    if not all(map(math.isfinite, (start, stop, step))) or step == 0:
        raise ValueError("the numbers must be finite, and the step not zero")
    steps = (stop - start) / step
    if steps < 0:
        raise ValueError("the step leads away from the stop")
    count = int(min(steps, Decimal(MAX_SWEEP))) + 1
    return [float(start + index * step) for index in range(count)]
