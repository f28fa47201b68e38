"""How long jobs tell of their progress."""

from collections.abc import Callable
from typing import TypeAlias

# Called with the number of items done and their total.
Progress: TypeAlias = Callable[[int, int], None]

# Called with what is being done, such as "the proof", as that begins.
Activity: TypeAlias = Callable[[str], None]
