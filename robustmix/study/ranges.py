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
    if isinstance(given, str):
        values: list[Any] = _parsed(key, given)
    else:
        values = list(islice(given, MAX_SWEEP + 1)) if isinstance(given, Iterable) else [given]
    if not 1 <= len(values) <= MAX_SWEEP:
        raise InputError(
            f"{key}: a sweep takes 1 to {MAX_SWEEP} values, which is the limit. Give fewer, or longer steps."
        )
    for value in values:
        if not is_number(value):
            raise InputError(f"{key}: {value!r} is not a finite number.")
    return [float(value) for value in values]


def _parsed(key: str, text: str) -> list[float]:
    """Decimal arithmetic, so that 0:0.3:0.1 ends on 0.3."""
    try:
        if ":" not in text:
            return [float(Decimal(part)) for part in text.split(",")]
        start, stop, step = map(Decimal, text.split(":"))
        if (
            all(math.isfinite(number) for number in (start, stop, step))
            and step
            and (stop - start) / step >= 0
        ):
            count = int(min((stop - start) / step, Decimal(MAX_SWEEP))) + 1
            return [float(start + index * step) for index in range(count)]
    except (DecimalException, ValueError):
        pass
    raise InputError(
        f"{key}: cannot read '{text[:100]}'. Write start:stop:step, with a step that leads from start to"
        " stop, as in 480:540:5, or a list, as in 480,500,530."
    )
