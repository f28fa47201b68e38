"""Read what was recorded from release 0.1.0, and compare today's results with it."""

import ast
import json
import re
from collections import defaultdict
from pathlib import Path

FIXTURES = Path(__file__).parents[1] / "fixtures"

# Exact types, so that a tuple, a numpy scalar or a read-only mapping does not pass as plain.
JSON_TYPES = {
    dict: "object",
    list: "array",
    str: "string",
    bool: "boolean",
    int: "integer",
    float: "number",
    type(None): "null",
}
# The objects whose keys are terms, which selection may change.
BY_TERM = re.compile(
    r"\.(coefficients|std_errors|t_values|p_values|inclusion|prior_sd|terms|term_frequencies\.\w+\.\w+)$"
)


def lines(name):
    text = (FIXTURES / "surface" / name).read_text("utf-8")
    return [line for line in text.splitlines() if line and not line.startswith("#")]


def section(name, *titles):
    """The lines of a list that stand under any of these [titles]."""
    sections = {}
    for line in lines(name):
        if line.startswith("["):
            current = sections.setdefault(line[1:-1], [])
        else:
            current.append(line)
    return [line for title in titles for line in sections[title]]


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return json.loads(text, parse_constant=refuse)


def nodes(value, path="$"):
    """Every value at every depth, with its path."""
    yield path, value
    if isinstance(value, dict):
        for key, item in value.items():
            name = "*" if BY_TERM.search(path) else key
            yield from nodes(item, f"{path}.{name}")
    elif isinstance(value, list):
        for item in value:
            yield from nodes(item, f"{path}[]")


def types_by_path(value):
    found = defaultdict(set)
    for path, item in nodes(value):
        found[path].add(JSON_TYPES.get(type(item), repr(type(item))))
    return found


def assert_plain(value):
    assert {type(item) for _, item in nodes(value)} <= set(JSON_TYPES)


def broken_keys(value, recorded):
    """The recorded paths that `value` lacks or has retyped. Paths that it adds do not count."""
    found = types_by_path(value)
    broken = []
    for line in recorded:
        path, types, *optional = line.split()
        allowed = set(types.split("|"))
        if "number" in allowed:
            allowed.add("integer")  # in JSON, 1 is as good a number as 1.0
        if path not in found:
            parent = re.sub(r"(\[\]|\.[^.]+)$", "", path)
            # An optional part may be null or empty. An object that is there must be whole.
            is_named = not path.endswith(("*", "[]"))
            if not optional or (is_named and "object" in found.get(parent, ())):
                broken.append(f"{path} is missing")
        elif not found[path] <= allowed:
            broken.append(f"{path} is {sorted(found[path])}, and was {types}")
    return broken


def holds(new, old):
    """Whether `new` has all that `old` has, at every depth. It may have more keys."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(key in new and holds(new[key], old[key]) for key in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(new) == len(old) and all(map(holds, new, old))
    return new == old


def assert_columns(columns, title):
    """The released columns are there, in their order. New ones may stand among them."""
    released = section("columns.txt", title)
    assert [name for name in columns if name in released] == released


def calls_in(path):
    """The calls in a test file. They are read from its source, so that any test can run alone."""
    tree = ast.parse(Path(path).read_text("utf-8"))
    return [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
