"""`help()` helps: each public function, class and method has its NumPy sections, and its example runs."""

import dataclasses
import doctest
import inspect
import re
import shutil

import pytest

import robustmix as rm
from tests.support import ROOT

# These serve the other layers. Like everything that docs/python.md leaves out, they are not public.
INTERNAL = {
    "InputError": {"source", "without_source"},
    "Model": {
        "fitted",
        "runs",
        "response_name",
        "surface",
        "mean_error",
        "template",
        "trials",
        "layout",
        "batch_variances",
    },
    "Study": {
        "changed",
        "checked",
        "column_names",
        "constraints",
        "contents",
        "error",
        "factors",
        "files",
        "having_read",
        "label",
        "members",
        "path",
        "variables",
        "text_notices",
        "with_data",
        "source",
    },
    "Tradeoff": {"traded"},
}


def public_objects():
    """Each public function, class and method, once, by its qualified name."""
    found = {}
    for name in rm.__all__:
        value = getattr(rm, name)
        if callable(value):
            found[name] = value
        if not inspect.isclass(value):
            continue
        for member, method in inspect.getmembers(value, inspect.isroutine):
            is_ours = (getattr(method, "__module__", None) or "").startswith("robustmix")
            is_hidden = member.startswith("_") or member in INTERNAL.get(name, ())
            if is_ours and not is_hidden and not hasattr(dict, member):
                found[method.__qualname__] = method
    return found


PUBLIC = public_objects()


def sections(value):
    """A docstring's sections by their titles."""
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(value), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def names_in(section):
    """What a section describes: the names before the colon in its lines that are not indented."""
    heads = [line.partition(" : ")[0] for line in section.splitlines() if line[:1].strip()]
    return [name.lstrip("*") for head in heads for name in head.split(", ")]


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if not inspect.isclass(value)])
def test_a_function_describes_its_parameters_and_its_result(name):
    described = sections(PUBLIC[name])
    signature = inspect.signature(PUBLIC[name])
    parameters = [parameter for parameter in signature.parameters if parameter != "self"]
    assert names_in(described.get("Parameters", "")) == parameters
    assert ("Returns" in described) == (signature.return_annotation not in (None, "None"))


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if inspect.isclass(value)])
def test_a_class_describes_its_attributes(name):
    kind = PUBLIC[name]
    described = set(names_in(sections(kind).get("Attributes", "")))
    own = {*inspect.get_annotations(kind)} | {
        attribute
        for attribute, value in list(kind.__dict__.items())  # a copy, as pydantic may add to it meanwhile
        if isinstance(value, property) or hasattr(value, "attrname")
    }
    if (
        dataclasses.is_dataclass(kind) and kind is not rm.WhatIfRow
    ):  # which refers to Recommendation for the rest
        own |= {field.name for field in dataclasses.fields(kind)}
    public = {attribute for attribute in own if not attribute.startswith("_")} - INTERNAL.get(name, set())
    assert public - described == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs_and_prints_what_it_shows(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples" / "bread", tmp_path / "examples" / "bread")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(sections(PUBLIC[name])["Examples"], {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted > 1  # more than the import
    assert outcome.failed == 0, "".join(report)
