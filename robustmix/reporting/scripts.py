"""The page's ES modules as one script, since a page that is a single file cannot import any.

Each module keeps a scope of its own. Only two forms are understood, which are all that the modules use:
`import { a, b } from "./file.js";`, and `export` before a declaration.
"""

import posixpath
import re
from importlib.resources import files

_IMPORT = re.compile(r'^import (\{[^}]*\}) from "(\.[\w./]+)";$', re.MULTILINE)
_EXPORT = re.compile(r"^export ((?:async function|function|const|class) (\w+))", re.MULTILINE)


def linked(entry: str) -> str:
    """An expression that runs a module of page/scripts after its imports, and gives its exports."""
    definitions: dict[str, str] = {}
    _define(entry, definitions)
    body = "\n".join(definitions.values())
    return f'(() => {{\n"use strict";\nconst modules = {{}};\n{body}\nreturn modules["{entry}"];\n}})()'


def _define(path: str, definitions: dict[str, str]) -> None:
    if path in definitions:
        return
    source = (files("robustmix.reporting") / "page" / "scripts" / path).read_text("utf-8")

    def link(statement: re.Match[str]) -> str:
        imported = posixpath.normpath(posixpath.join(posixpath.dirname(path), statement[2]))
        _define(imported, definitions)
        return f'const {statement[1]} = modules["{imported}"];'

    names = ", ".join(name for _, name in _EXPORT.findall(source))
    body = _EXPORT.sub(r"\1", _IMPORT.sub(link, source))
    definitions[path] = f'modules["{path}"] = (() => {{\n{body}return {{ {names} }};\n}})();'
