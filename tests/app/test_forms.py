"""Forms and studies say the same, and each error finds its field."""

import ast
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import robustmix as rm
from robustmix.app import forms
from robustmix.app.fields import SECTIONS, Field, Kind, Shape
from robustmix.app.panels import SCREENS
from robustmix.app.phrases import CONTROLS, in_the_apps_words
from robustmix.app.typed import text_of, value_of
from robustmix.study import sections
from tests.support import ROOT

STUDIES = sorted([*ROOT.glob("examples/*/*.toml"), *ROOT.glob("tests/fixtures/studies/*.toml")])
BASE = """
[mixture]
total = 100
[mixture.components]
a = {}
b = {}
c = {}
[noise.heat]
low = 1
high = 2
[process.time]
low = 1
high = 2
[response.y]
target = 2
mean = { a = 1, b = 2, c = 3 }
dispersion = { 1 = 0 }
"""


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_study_is_unchanged_by_no_edit_and_by_retyping_every_field(path):
    study = rm.Study.load(path)
    keys = study.to_dict()
    retyped = {name: {row["id"]: row["values"] for row in rows} for name, rows in forms.shown(keys).items()}
    assert sum(len(values) for rows in retyped.values() for values in rows.values()) > 3
    for edits in ({}, retyped):
        filled = forms.filled(keys, edits)
        again = rm.Study.from_dict(filled.keys)
        assert not filled.faults
        assert again.model_dump() == study.model_dump()
        assert list(again.variables()) == list(study.variables())
        # A family that is stated is not chosen from the runs, though it be the default.
        assert [each.model_fields_set for each in again.response.values()] == [
            each.model_fields_set for each in study.response.values()
        ]


def test_added_rows_make_the_study_that_a_file_would():
    edits = {
        "components": {
            "+1": {"name": " 20 ", "min": "0,1"},
            "+2": {"name": "10", "optional": "true", "min": "0.2"},
            "+3": {"name": "gone", "removed": "true"},
            "+4": {"name": "", "min": " "},
        },
        "group": {"+5": {"name": "g", "components+2": "true", "components+1": "", "components+3": "true"}},
        "property": {"+6": {"name": "fat", "values+1": "3", "values+2": "", "min": "1"}},
        "constraints": {"+7": {"text": "fat <= 2"}, "+8": {}},
        "response": {
            "+9": {"name": "y", "spec.high": "5"},
            "+10": {"name": "z", "spec.high": "2", "spec.low": "1"},
        },
        "optimize": {"=": {"response": "+10", "confidence": "97.5 %", "extrapolate": "false"}},
        "noise": {"=no longer noise": {"sd": "1"}},
    }
    assert forms.filled({}, edits).keys == {
        "mixture": {
            "components": {"20": {"min": 0.1}, "10": {"optional": True, "min": 0.2}},
            "constraints": ["fat <= 2"],
        },
        "group": {"g": {"components": ["10"]}},
        "property": {"fat": {"values": {"20": 3}, "min": 1}},
        "response": {"y": {"spec": {"high": 5}}, "z": {"spec": [1, 2]}},
        "optimize": {"response": "z", "confidence": 0.975, "extrapolate": False},
    }


def test_a_number_may_have_its_rows_unit_unless_that_would_change_its_meaning():
    base = {"response": {"yield": {"unit": "%"}}}
    typed = {"target": "62 %"}
    assert forms.filled(base, {"response": {"=yield": typed}}).keys["response"]["yield"]["target"] == 62
    assert forms.filled(base, {"response": {"=yield": typed | {"family": "binomial"}}}).faults


@given(st.floats(-1e30, 1e30))
def test_a_number_that_is_shown_is_read_back(value):
    field = Field("")
    assert value_of(text_of(value, field), field) == pytest.approx(value, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("kind", "text", "meaning"),
    [
        (Kind.NUMBER, "1,5", 1.5),
        (Kind.NUMBER, "0,125", 0.125),
        (Kind.NUMBER, "1.125", 1.125),
        (Kind.NUMBER, "1 250", 1250),
        (Kind.NUMBER, "−3", -3),
        (Kind.NUMBER, "1,125", "may be 1125 or 1.125"),
        (Kind.NUMBER, "5%", "is not a number"),
        (Kind.NUMBER, "nan", "is not a number"),
        (Kind.NUMBER, "5 g", "is not a number"),
        (Kind.WHOLE, "2.5", "not a whole number"),
        (Kind.PERCENT, "0.9", "such as 90"),
        (Kind.NUMBERS, "1, 2.5; 3", [1, 2.5, 3]),
        (Kind.NUMBERS, "0,5 1,5", "with a point"),
    ],
)
def test_a_typed_number_is_read_one_way_or_refused(kind, text, meaning):
    if isinstance(meaning, str):
        with pytest.raises(ValueError, match=meaning):
            value_of(text, Field("", kind))
    else:
        assert value_of(text, Field("", kind)) == meaning


@pytest.mark.parametrize(
    ("section", "row", "typed", "key", "words"),
    [
        ("components", "=b", {"min": "x"}, "min", "not a number"),
        ("components", "=b", {"min": "5", "max": "3"}, "min", "must be below max"),
        ("components", "=b", {"max": "300"}, "max", "above the total"),
        ("components", "=b", {"sd": "-1"}, "sd", "must be at least 0"),
        ("components", "+1", {"min": "1"}, "name", "Give it a name"),
        ("components", "+1", {"name": "a"}, "name", "Another has this name"),
        ("components", "+1", {"name": "x:y"}, None, "cannot be a name"),
        ("mixture", "=", {"step": "3"}, "step", "must divide the total"),
        ("constraints", "+1", {"text": "a + d <= 5"}, "text", "'d' is not a component"),
        ("group", "+1", {"name": "g"}, "components", "is missing"),
        ("group", "+1", {"name": "g", "components=a": "true", "min_count": "2"}, "min_count", "is more than"),
        ("property", "+1", {"name": "p"}, "values", "has no values"),
        ("property", "+1", {"name": "p", "values=c": "?"}, "values=c", "not a number"),
        ("noise", "=heat", {"distribution": "normal"}, "sd", "needs its sd"),
        ("noise", "=heat", {"distribution": "empirical", "file": "absent.csv"}, "file", "absent.csv"),
        ("process", "=time", {"fixed": "long"}, "fixed", "must be a number"),
        ("response", "=y", {"spec.low": "3", "spec.high": "1"}, "spec.low", "low below high"),
        ("response", "=y", {"desirability.goal": "max"}, "desirability.low", "is missing"),
        ("response", "=y", {"target": ""}, "target", "Type the average"),
        ("optimize", "=", {"objective": "max_property"}, "objective", "needs one property"),
        ("optimize", "=", {"confidence": "100"}, "confidence", "below 100"),
        ("report", "=", {"bootstrap": "5"}, None, "bootstrap"),
    ],
)
def test_an_error_is_placed_at_its_field(task, section, row, typed, key, words):
    (fault,) = task("solve", base=BASE, edits={section: {row: typed}})["faults"]
    assert fault["place"] == (section, row, key)
    assert words in fault["text"]
    assert not re.match(rf"study|(mixture\.)?{section}\b", fault["text"])


def test_every_field_is_a_key_and_is_on_a_screen():
    kinds = {
        "table": sections.TableFormat,
        "components": sections.Component,
        **{name: getattr(sections, name.title()) for name in SECTIONS if hasattr(sections, name.title())},
    }
    shown = {
        (panel.section, key)
        for panels in SCREENS.values()
        for panel in panels
        for key in panel.keys + panel.more
    }
    assert shown == {(name, key) for name, section in SECTIONS.items() for key in section.fields}
    for name, section in SECTIONS.items():
        if section.path and section.shape is not Shape.LISTED:
            assert {key.partition(".")[0] for key in section.fields} <= {"name", *kinds[name].model_fields}
    objectives = sections.Optimize.model_fields["objective"].annotation.__args__
    assert {*SECTIONS["optimize"].fields["objective"].choices, "variance"} == {"", *objectives}


def test_no_advice_on_reading_a_table_names_a_flag_in_the_app():
    package = ROOT / "robustmix"
    paths = [*package.glob("tables/**/*.py"), *package.glob("study/**/*.py")]
    paths.append(package / "results/wording/draft_assumptions.py")
    texts = [
        node.value
        for path in paths
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant)
        and isinstance(node.value, str)
        and re.search(r" --[a-z]", node.value)
    ]
    assert len(texts) > 40
    assert [text for text in map(in_the_apps_words, texts) if re.search(r" --[a-z]", text)] == []


def test_advice_names_controls_that_the_page_has():
    roles = (ROOT / "robustmix/app/page/js/table-view.js").read_text("utf-8")
    fields = [each for section in SECTIONS.values() for each in section.fields.values()]
    labels = {label for each in fields for label in (each.label, *each.choices.values())}
    for control in CONTROLS.values():
        for name in re.search("“(.*)”", control)[1].split(": "):
            assert f'["{name}",' in roles if "role" in control else name in labels, control
