"""Version 1 study files and model files open whole, and give what the release gave."""

import json
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import robustmix as rm
from tests.release.frozen import FIXTURES, holds, lines, nodes

EXPECTED = json.loads((FIXTURES / "expected.json").read_text("utf-8"))
STUDIES = sorted(path.name for path in (FIXTURES / "studies").glob("*.toml"))
MODELS = list(EXPECTED["models"])


def keys_of(name):
    return tomllib.loads(Path(name).read_text("utf-8"))


def stored(name):
    return json.loads(Path(f"{name}.json").read_text("utf-8"))


def assert_predictions(model, expected, tolerance):
    found = model.predict(pd.DataFrame(expected["points"])).to_dict()
    for new, old in zip(found, expected["predictions"], strict=True):
        for response, moments in old.items():
            kept = {key: new[response][key] for key in moments}
            assert kept == pytest.approx(moments, rel=tolerance)


def test_the_study_files_use_every_released_key():
    used = {path for name in STUDIES for path, _ in nodes(keys_of(name))}
    unused = [key for key in lines("study-keys.txt") if not any(matches(path, f"$.{key}") for path in used)]
    assert unused == []


def matches(path, key):
    parts = path.split(".")
    wanted = key.split(".")
    return len(parts) == len(wanted) and all(w in ("NAME", p) for p, w in zip(parts, wanted, strict=True))


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_file_keeps_its_keys(name):
    written = keys_of(name)
    components = written["mixture"]["components"]
    if isinstance(components, list):
        # The release gives a list of names back as a table.
        written["mixture"]["components"] = {component: {} for component in components}
    kept = rm.Study.load(name).to_dict()
    assert holds(kept, written)
    assert rm.Study.from_dict(kept).to_dict() == kept


@pytest.mark.parametrize("name", EXPECTED["studies"])
def test_a_study_file_keeps_its_meaning(name):
    expected = EXPECTED["studies"][name]
    model = rm.fit(f"{name}.toml")
    assert (0 if model.data is None else len(model.data)) == expected["runs"]
    # None of these studies uses auto. The tolerance leaves room for where an iteration stops.
    assert_predictions(model, expected, 1e-4)


@pytest.mark.parametrize("line", lines("study-values.txt"))
def test_a_study_takes_every_released_choice(line):
    change = tomllib.loads(line)
    content = {"mixture": {"components": ["a", "b"]}, "response": {"y": {}}} | change
    assert holds(rm.Study.from_dict(content).to_dict(), change)


def test_the_model_files_are_of_version_1_and_of_every_family():
    assert {stored(name)["format_version"] for name in MODELS} == {1}
    families = {rm.Model.load(f"{name}.json").to_dict()["responses"]["y"]["family"] for name in MODELS}
    assert families == {"normal", "gamma", "inverse_gaussian", "poisson", "binomial"}


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_a_model_file_opens_whole(name, saved_again):
    file = stored(name)
    expected = EXPECTED["models"][name]
    model = rm.Model.load(f"{name}.json")
    if saved_again:
        model.save("again.json")
        model = rm.Model.load("again.json")
    assert holds(model.study.to_dict(), file["study"])
    # The wording here is the file's own, and not that of today's messages.
    assert set(file["warnings"]) <= set(model.warnings)
    if file["data"] is None:
        assert model.data is None
    else:
        pd.testing.assert_frame_equal(model.data, pd.DataFrame(file["data"]["columns"]))
    response = model.to_dict()["responses"]["y"]
    assert holds(response["selection"], file["responses"]["y"]["selection"])
    for side in ("mean", "dispersion"):
        coefficients = file["responses"]["y"][side]["coefficients"]
        assert response[side]["coefficients"] == pytest.approx(coefficients, rel=1e-12)
        assert response[side].get("std_errors") == pytest.approx(expected["std_errors"][side])
    assert_predictions(model, expected, 1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_file_keeps_its_recipe(name):
    expected = EXPECTED["models"][name]["recipe"]
    file = stored(name)
    total = file["study"]["mixture"].get("total", 1)
    best = rm.optimize(f"{name}.json", time_limit=300)  # a slow machine must not fail
    assert best.status == expected["status"]
    assert best.objective == pytest.approx(expected["objective"], rel=1e-4)  # the proof's gap
    assert best.blend == pytest.approx(expected["blend"], abs=2e-3 * total)
    assert best.process.keys() == expected["process"].keys()
    for setting, value in expected["process"].items():
        assert best.process[setting] == (value if isinstance(value, str) else pytest.approx(value, rel=2e-3))
