"""Work on a pool's columns that one fit can leave for the next, as a bootstrap refits the same columns."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")


class Memo:
    """The latest result of each piece of work. A result is shared, so it must not be changed."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[Hashable, Any]] = {}

    def recall(self, name: str, work: Callable[[], T], inputs: Hashable = None) -> T:
        """The result of `work`, which depends on nothing but the pool and `inputs`."""
        latest = self._latest.get(name)
        if latest is None or latest[0] != inputs:
            latest = self._latest[name] = (inputs, work())
        return latest[1]
