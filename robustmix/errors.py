"""The errors that robustmix raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class RobustmixError(Exception):
    """The base of every error that robustmix raises on purpose."""


class InputError(RobustmixError):
    """A study, table, model file or argument cannot be used. The message names the place and the fix."""

    source: str | None = None  # the study that the message begins by naming, if it does


class ConvergenceError(RobustmixError):
    """A fit has no finite solution, or did not reach it."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to `word`, or lists the choices."""
    options = list(choices)
    folded = {option.casefold(): option for option in options}
    near = get_close_matches(word[:200].casefold(), folded, n=1)
    if near:
        return f"Did you mean '{folded[near[0]]}'?"
    return f"Choose from: {listed(options)}." if options else "There are none to choose from."


def listed(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short when there are many."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def error_in(source: str, message: str) -> InputError:
    """An input error whose message begins with the study that it is about."""
    error = InputError(f"{source}: {message}")
    error.source = source
    return error
