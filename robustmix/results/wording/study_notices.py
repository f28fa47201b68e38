"""Notices on how a study's text and its sheet of materials were read."""

from collections.abc import Sequence

from robustmix.errors import listed
from robustmix.results.notice import Notice, NoticeCode, notice


def punctuation_straightened(source: str, line: int, corrected: str) -> Notice:
    return notice(
        NoticeCode.PUNCTUATION_STRAIGHTENED,
        f"{source} has a word processor's curly quotes or no-break spaces, first on line {line}. They were"
        f" read as straight quotes and plain spaces. Write the line as: {corrected}",
    )


def decimal_comma_suspected(source: str, line: int, corrected: str) -> Notice:
    return notice(
        NoticeCode.DECIMAL_COMMA_SUSPECTED,
        f"Line {line} of {source} seems to have decimal commas, but every comma in a list divides two"
        f" numbers. If that is meant, put a space after each. If not, write the line as: {corrected}",
    )


def materials_read(source: str, count: int, names: str, headers: Sequence[str], has_prices: bool) -> Notice:
    """The last of the `headers` is that of the prices, if it `has_prices`."""
    quoted = [f"'{header}'" for header in headers]
    if has_prices:
        quoted[-1] += " as the prices"
    return notice(
        NoticeCode.MATERIALS_READ, f"Read {source} for {count} components under '{names}': {listed(quoted)}."
    )
