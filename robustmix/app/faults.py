"""What is wrong, and the field or the cell that the page shows it beside."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from robustmix.app.phrases import in_the_apps_words
from robustmix.errors import InputError, RobustmixError

STUDY_SOURCE = "study"  # what the library's messages call the study that the forms make


class Place(NamedTuple):
    """A field of the forms. Without its `key` it is a whole row, and without its `row` a whole section."""

    section: str
    row: str | None = None
    key: str | None = None


class Fault(NamedTuple):
    """`cell` has a file's name, a row's number in it, and a column's header or None."""

    text: str
    place: Place | None = None
    cell: tuple[str | None, int, str | None] | None = None

    def to_dict(self) -> dict[str, Any]:
        return {"text": self.text, "place": self.place, "cell": self.cell}


class Refusal(Exception):
    """Work cannot go on until these faults are mended."""

    def __init__(self, *faults: Fault) -> None:
        super().__init__(*faults)
        self.faults = faults


def fault_of(error: RobustmixError, places: Mapping[str, Place] | None = None) -> Fault:
    """An error of the library's. `places` has the field of each key of the study that the forms show."""
    if not isinstance(error, InputError):
        return Fault(in_the_apps_words(str(error).removeprefix(f"{STUDY_SOURCE}: ")))
    whole = in_the_apps_words(error.without_source(STUDY_SOURCE))
    if error.cell is not None:
        return Fault(whole, cell=error.cell)
    enclosing = [key for key in places or () if f"{error.key}.".startswith(f"{key}.")]
    if not (places and enclosing):
        return Fault(whole)
    key = max(enclosing, key=len)
    place = places[key]
    is_exact = key == error.key or place.key is not None
    # Beside its own field, a message need not name the key.
    return Fault(in_the_apps_words(error.reason) if is_exact and error.reason else whole, place)
