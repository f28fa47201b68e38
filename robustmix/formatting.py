"""Numbers and users' text, as they appear in any message, table or page."""

import math
import re

# Control characters, marks that reverse the direction of text, and lone surrogates.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return _CONTROL.sub(" ", text)


def number(value: float | None, digits: int = 4) -> str:
    """A number to `digits` significant digits. Whole digits are kept, and zero has no sign."""
    if value is None or not math.isfinite(value):
        return "-"
    if value == 0:
        return "0"
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2])  # after rounding, so that 9.9996 counts as 10.00
    if not -5 <= exponent < 9:
        return scientific
    return fixed(value, max(digits - 1 - exponent, 0))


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
    """A p-value in a table."""
    return "<0.0001" if value is not None and value < 0.00005 else fixed(value, 4)


def p_phrase(value: float) -> str:
    """A p-value in a sentence."""
    return "p < 0.0001" if value < 0.0001 else f"p = {value:.2g}"


def percent(share: float) -> str:
    """A share as a percentage, which reads as 0% or 100% only when it is."""
    if 0 < share < 1e-8:
        return "under 0.000001%"
    if 0 < share < 0.01:
        return f"{100 * share:.{1 - math.floor(math.log10(100 * share))}f}%"
    return "over 99.9%" if 0.9995 <= share < 1 else f"{100 * share:z.1f}%"
