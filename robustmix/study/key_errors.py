"""What pydantic finds wrong with a study's keys, in the words of a study file."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

# pydantic's kinds of error, and its names for bounds.
_EXPECTED = {
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table of names",
    "model_type": "must be a table, such as { } or a [section]",
    "finite_number": "must be a finite number",
    "too_short": "must not be empty",
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_MISSING_SECTIONS = {"response": "[response.NAME]", "mixture": "[mixture.components]"}


class KeyFault(ValueError):
    """A validator's error that knows its key, counted from the table that is being validated."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def faulty_key(error: ValidationError) -> str:
    """The key of the first problem that pydantic found, as exactly as it is known."""
    problem = error.errors()[0]
    parts = list(map(str, problem["loc"]))
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, KeyFault):
        parts.append(cause.key)
    return ".".join(parts)


def explain(error: ValidationError) -> str:
    """The first problem that pydantic found, in the study file's own words."""
    problem = error.errors()[0]
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))  # without positions in lists
    message = _problem_text(problem, key)
    if not message.endswith((".", "?")):
        message += "."
    return f"{key}: {message}" if key else message


def _problem_text(problem: Mapping[str, Any], key: str) -> str:
    kind = problem["type"]
    context = problem.get("ctx", {})
    not_given = f", not {repr(problem['input'])[:60]}"
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return f"is missing. Add {_MISSING_SECTIONS.get(key, 'it')}"
    if kind == "literal_error":
        return f"must be {context['expected']}{not_given}"
    for bound, words in _BOUNDS.items():
        if bound in context:
            return f"must be {words} {context[bound]:g}{not_given}"
    return _EXPECTED.get(kind, problem["msg"]) + not_given
