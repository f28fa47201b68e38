"""The time by which work must end."""

import math
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Deadline:
    """A moment on the monotonic clock. By default it never comes."""

    at: float = math.inf

    @staticmethod
    def after(seconds: float) -> "Deadline":
        return Deadline(time.monotonic() + seconds)

    @property
    def seconds_left(self) -> float:
        return max(self.at - time.monotonic(), 0.0)

    @property
    def has_passed(self) -> bool:
        return time.monotonic() >= self.at

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, which leaves the rest of the time for later work."""
        return Deadline.after(fraction * self.seconds_left)

    def or_sooner(self, other: "Deadline") -> "Deadline":
        return Deadline(min(self.at, other.at))


NEVER = Deadline()
