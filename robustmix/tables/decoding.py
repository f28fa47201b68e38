"""The text of a data file, whichever encoding it has."""

from collections.abc import Sequence

from robustmix.errors import InputError
from robustmix.files import decoded, unicode_text
from robustmix.results.notice import Notice
from robustmix.results.wording import data_notices
from robustmix.tables.headers import match_key

# A tie goes to the earlier one, so the first is the default.
_CODE_PAGES = (
    "cp1252",
    "mac_roman",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp850",
    "cp932",
    "gbk",
    "cp949",
    "big5",
)
_SAMPLE_BYTES = 20_000  # in which the study's names are looked for


def decode_table(
    source: str, content: bytes, encoding: str | None, wanted: Sequence[str]
) -> tuple[str, tuple[Notice, ...]]:
    """A file's text, with a notice if its code page is a mere guess.

    Unicode shows itself, and comes before `encoding`. Failing both, the code page is the one in which most
    of the `wanted` names appear.
    """
    text = unicode_text(content)
    if text is not None:
        return text, ()
    if encoding is not None:
        try:
            return decoded(content, encoding, "strict"), ()
        except (LookupError, ValueError):
            raise InputError(
                f"{source}: it cannot be read as '{encoding}'. Correct `encoding` under [table], or save the"
                " file as UTF-8."
            ) from None
    sample = content[:_SAMPLE_BYTES]
    code_page = max(_CODE_PAGES, key=lambda page: _appearances(wanted, decoded(sample, page)))
    text = decoded(content, code_page)
    if wanted:  # the study's names vouch for the code page
        return text, ()
    return text, (data_notices.code_page_assumed(source, code_page),)


def _appearances(names: Sequence[str], text: str) -> int:
    """One for each name that is in the text but for accents, and one more if its accents are right too."""
    folded_text = text.casefold()
    letters = match_key(text)
    with_accents = sum(name.casefold() in folded_text for name in names if not name.isascii())
    without_accents = sum(match_key(name) in letters for name in names)
    return with_accents + without_accents
