"""Silencing a library's warnings, without disturbing another thread."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# The filters belong to the whole process. If two threads' blocks overlapped, the last to end would put back
# the other's filters, and the caller's warnings would stay off for good.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def quietly(category: type[Warning] = Warning) -> Iterator[None]:
    """A block in which these warnings are ignored. One thread is in such a block at a time."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=category):
        yield
