"""Round numbers for a scale: the slider's targets, the contours' levels and a triangle's ticks."""

import math

_STEP_MULTIPLES = (1, 2, 2.5, 5, 10)  # of a power of ten
_END_TOLERANCE = 1e-9  # of a step, so that rounding error does not drop an end that is itself round


def round_values(low: float, high: float, max_count: int) -> list[float]:
    """Up to `max_count` evenly spaced round numbers from low to high."""
    width = high - low
    power_of_ten = 10.0 ** math.floor(math.log10(width / max_count))
    steps = [multiple * power_of_ten for multiple in _STEP_MULTIPLES]
    step = next(step for step in steps if width / step < max_count)
    first = math.ceil(low / step - _END_TOLERANCE)
    last = math.floor(high / step + _END_TOLERANCE)
    # Twelve digits turn a product such as 0.30000000000000004 back into 0.3.
    return [float(f"{k * step:.12g}") for k in range(first, last + 1)]
