"""A figure as the JSON that plotly.js reads, in the form that plotly's own `to_json` gives it."""

import base64
import math
from typing import Any

import numpy as np

from robustmix.arrays import Array

_INTEGER_TYPES = (np.int8, np.int16, np.int32)  # plotly.js has none of 64 bits


def to_json(value: Any) -> Any:
    """A figure, or any part of one, with nothing in it that JSON lacks."""
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, np.ndarray):
        return _typed_array(value) if value.size else []
    if isinstance(value, np.generic):
        return to_json(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _typed_array(values: Array) -> dict[str, str]:
    """The array's bytes in base 64, which take less space than its digits and can hold NaN."""
    if values.dtype.kind == "i":
        fitting = (kind for kind in _INTEGER_TYPES if (values.astype(kind) == values).all())
        values = values.astype(next(fitting, np.float64))
    little_endian = values.astype(values.dtype.newbyteorder("<"))
    typed = {
        "dtype": f"{values.dtype.kind}{values.itemsize}",
        "bdata": base64.b64encode(little_endian.tobytes()).decode("ascii"),
    }
    if values.ndim > 1:
        typed["shape"] = ", ".join(map(str, values.shape))
    return typed
