"""Matching a study's names to headers that differ in case, spacing, accents or units."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

_UNITS = (
    r"%|pct|percent|[kmµu]?g|[mµu]?l|cm3|[cmµun]m|mins?|minutes|sec|s|h|hrs?|hours|°[cf]|deg"
    r" ?[cf]|[km]?pa|k?n|rpm|ppm"
)
_UNIT = re.compile(
    rf"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|(?:[\s_,/]+(?:in )?|(?=%))({_UNITS}))\*?",
    re.IGNORECASE | re.DOTALL,
)
_LETTER = re.compile(r"[A-Z]\s*:\s*(?=\S)")  # as in A:Water
_SETTING = re.compile(r"([^=;,()]+?)\s*=\s*([^\s;()]+?)(?=[,;]?(?:\s|$|\))|[,;]\D)")


def key(name: str) -> str:
    """A name's letters and digits, without case or accents."""
    return "".join(letter for letter in unicodedata.normalize("NFKD", name).casefold() if letter.isalnum())


def without_unit(header: str) -> tuple[str, str | None]:
    """A header's bare name, and its unit if it has one."""
    name = " ".join(header.split())[:200]
    name = name[letter.end() :] if (letter := _LETTER.match(name)) else name
    parts = _UNIT.fullmatch(name)
    return (parts[1], (parts[2] or parts[3] or parts[4] or "").strip() or None) if parts else (name, None)


def settings_in(header: str) -> list[tuple[str, str]]:
    """The (words, value) pairs in a crossed layout's header, such as `volume (mixing=5, proofing=35)`."""
    return (
        [(words.strip(), value) for words, value in _SETTING.findall(header[:300]) if key(words)]
        if "=" in header
        else []
    )


@dataclass(frozen=True)
class Header:
    """A column's name, and what else stands above it."""

    name: str
    others: tuple[str, ...] = ()

    @cached_property
    def keys(self) -> tuple[set[str], ...]:
        """What it answers to, the closest first."""
        others = (*self.others, *(f"{other} {self.name}" for other in self.others))
        if settings_in(self.name):
            return set(), set(), set()
        return (
            {key(self.name)},
            {key(without_unit(self.name)[0])},
            {key(text) for o in others for text in (o, without_unit(o)[0])},
        )


def matches(name: str, headers: Sequence[Header]) -> list[int]:
    """The columns that a name fits best."""
    exact = [index for index, header in enumerate(headers) if header.name == name]
    whole, bare = key(name), key(without_unit(name)[0])
    for wanted, closeness in ((whole, 0), (whole, 1), (whole, 2), (bare, 0)):
        exact = exact or [
            index for index, header in enumerate(headers) if wanted and wanted in header.keys[closeness]
        ]
    return exact
