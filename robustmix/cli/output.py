"""Results go to stdout; warnings, errors and progress to stderr. No text is ever read as markup."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console

from robustmix.files import to_json
from robustmix.formatting import printable
from robustmix.presentation.elements import Element
from robustmix.presentation.rendering import to_lines
from robustmix.progress import Progress

_LONG_JOB = 200  # steps: a shorter job reports no progress outside a terminal


def _console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def show(*results: object) -> None:
    """Print results in words. Their warnings are for `warn`."""
    from robustmix.presentation.summaries import elements_of

    show_elements([element for result in results for element in elements_of(result)])


def show_elements(elements: Sequence[Element]) -> None:
    console = _console()
    for line in to_lines(elements):
        console.print(line.text, style="bold" if line.is_heading else None)


def show_json(value: Any) -> None:
    sys.stdout.write(to_json(value))


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()  # so that they follow the results where both streams go to one place
    for warning in warnings:
        note(f"Warning: {warning}", "yellow")


def note(text: str, style: str | None = None) -> None:
    _console(stderr=True).print(printable(text), style=style)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar in a terminal, and a line at each tenth of a long job elsewhere."""
    console = _console(stderr=True)
    if console.is_terminal:
        import rich.progress

        with rich.progress.Progress(console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=None, visible=False)
            yield lambda done, total: bar.update(task, completed=done, total=total, visible=True)
        return
    tenths_reported = 0

    def report(done: int, total: int) -> None:
        nonlocal tenths_reported
        if total < _LONG_JOB:
            return
        tenths = 10 * done // total
        if tenths > tenths_reported:
            tenths_reported = tenths
            note(f"{label}: {done} of {total}")

    yield report
