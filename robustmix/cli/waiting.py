"""What the user sees during a long wait: a bar in a terminal, and a line now and then elsewhere."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from robustmix.cli.output import console, note

_LONG_JOB = 200  # steps: a shorter job reports no count outside a terminal, unless it falls silent
_LONGEST_SILENCE = 5.0  # seconds, outside a terminal


class Wait(Protocol):
    """The library's two callbacks."""

    def count(self, done: int, total: int) -> None: ...

    def begin(self, stage: str) -> None: ...


@contextmanager
def waiting(label: str) -> Iterator[Wait]:
    """Show progress on stderr for as long as the block runs. `label` says what is counted."""
    errors = console(stderr=True)
    if not errors.is_terminal:
        lines = _Lines(label)
        speaker = threading.Thread(target=lines.break_silences, daemon=True)
        speaker.start()
        try:
            yield lines
        finally:
            lines.has_ended.set()
            speaker.join()
        return
    from rich import progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=errors, transient=True, redirect_stdout=False) as display:
        yield _Bar(display, label)


class _Bar:
    """It pulses during a stage of unknown length, and fills as steps are counted."""

    def __init__(self, display: Any, label: str) -> None:
        self._display = display
        self._label = label
        self._stage = display.add_task("Working", total=None)
        self._counted = display.add_task(label, total=None, visible=False)

    def count(self, done: int, total: int) -> None:
        self._display.update(self._stage, visible=False)
        self._display.update(self._counted, completed=done, total=total, visible=True)

    def begin(self, stage: str) -> None:
        self._display.update(self._counted, visible=False)
        self._display.update(self._stage, description=f"Working on {stage}", visible=True)


class _Lines:
    """A line at each tenth of a long job, and whenever there has been none for some seconds."""

    def __init__(self, label: str) -> None:
        self.has_ended = threading.Event()
        self._label = label
        self._doing = "Working"
        self._tenths = 0
        self._began = self._last_line = time.monotonic()

    def count(self, done: int, total: int) -> None:
        self._doing = f"{self._label}: {done} of {total}"
        tenths = 10 * done // total
        if total >= _LONG_JOB and tenths > self._tenths:
            self._tenths = tenths
            self._say(self._doing)

    def begin(self, stage: str) -> None:
        self._doing = f"Working on {stage}"

    def break_silences(self) -> None:
        while not self.has_ended.wait(self._last_line + _LONGEST_SILENCE - time.monotonic()):
            if time.monotonic() >= self._last_line + _LONGEST_SILENCE:
                self._say(f"{self._doing} ({time.monotonic() - self._began:.0f} s so far)")

    def _say(self, text: str) -> None:
        self._last_line = time.monotonic()
        note(text)
