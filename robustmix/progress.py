"""How long jobs tell of their progress."""

from collections.abc import Callable
from typing import TypeAlias

# Called with the number of items done and their total.
Progress: TypeAlias = Callable[[int, int], None]
