"""The errors that robustmix raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import NamedTuple


class Cell(NamedTuple):
    """A place in a table. `row` is the file's own number, and `column` is None if the whole row is meant."""

    file: str | None
    row: int
    column: str | None


class RobustmixError(Exception):
    """The base of every error that robustmix raises on purpose.

    Examples
    --------
    >>> import robustmix as rm
    >>> try:
    ...     rm.fit("absent.toml")
    ... except rm.RobustmixError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(RobustmixError):
    """A study, table, model file or argument cannot be used. The message names the place and the fix.

    Attributes
    ----------
    key : str or None
        The study's key that is at fault, if that is known, as in "response.gloss.target".
    cell : tuple or None
        Likewise a table's file, the row's number in it, and the column's header, or None for the whole row.
    reason : str or None
        The message without that key or cell.

    Examples
    --------
    >>> import robustmix as rm
    >>> try:
    ...     rm.optimize("examples/bread/published.toml", seed=-1)
    ... except rm.InputError as error:
    ...     print(error)
    seed: must be a whole number, 0 or more, not -1.
    """

    source: str | None = None  # the study that the message begins by naming, if it does
    key: str | None = None
    cell: Cell | None = None
    reason: str | None = None

    def without_source(self, source: str) -> str:
        """The message, less the name that `error_in` put before it if that name is `source`."""
        return str(self)[len(f"{source}: ") :] if self.source == source else str(self)


class ConvergenceError(RobustmixError):
    """A fit has no finite solution, or did not reach it. The message says what to change.

    Examples
    --------
    >>> import robustmix as rm
    >>> response = {"mean": ["a", "b"], "dispersion": ["a", "b"]}
    >>> study = {"mixture": {"components": ["a", "b"]}, "response": {"y": response}}
    >>> runs = {"a": [1, 1, 1, 0, 0, 0], "b": [0, 0, 0, 1, 1, 1], "y": [5, 5, 5, 7, 9, 8]}
    >>> try:
    ...     rm.fit(study, runs)  # the runs of a agree exactly, so their dispersion has no logarithm
    ... except rm.ConvergenceError:
    ...     print("no finite fit")
    no finite fit
    """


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


def error_in(source: str, message: str, key: str | None = None) -> InputError:
    """An input error whose message begins with the study that it is about, and may go on with the `key`."""
    error = InputError(f"{source}: {message}")
    error.source = source
    if key:
        error.key = key
        named, _, rest = message.partition(": ")
        # The message may name only the table that holds the key.
        error.reason = rest if f"{key}.".startswith(f"{named}.") else message
    return error
