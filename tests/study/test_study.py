import numpy as np
import pytest

import robustmix as rm
from tests.support import BREAD, X, bread, paper_study, study


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (study({"targt": 5}), r"response.y: unknown key 'targt'. Did you mean 'target'\?"),
        (study(selecton={}), r"Did you mean 'selection'\?"),
        (study(components={"a": {"mx": 1}, "b": {}}), "mixture.components.a: unknown key 'mx'"),
        (study({"target": "530"}), "response.y.target: must be a number"),
        (study({"target": float("nan")}), "response.y.target: must be a finite number"),
        (study({"target": True}), "must be a number"),
        ({"mixture": {"components": X}}, r"Add \[response.NAME\]"),
        (study(components=["a"]), "needs 2 to 50 components"),
        (study(components={"a": {"min": 0.6, "max": 0.5}, "b": {}}), r"min \(0.6\) must be below max"),
        (study(components={"a": {"max": 40}, "b": {}}), "set total = 100"),
        (study(components=["a:b", "c"]), 'add column = "a:b"'),
        (study(noise={"x1": {}}), "same name"),
        (study(noise={"z": {"distribution": "normal"}}), "needs its sd"),
        (study(noise={"z": {"distribution": "gauss"}}), "must be 'uniform', 'normal'"),
        (study(noise={"z": {"low": 2, "high": 2}}), "must be below high"),
        (study(noise={"z": {"values": [1, 2], "probabilities": [0.5, 0.6]}}), "sum to 1.1"),
        (study(noise={"z": {"sd": 1, "correlation": {"w": 0.5}}}), "another normal noise variable"),
        (study(process={"p": {"levels": ["a", "b"], "fixed": "c"}}), "not a level"),
        (study({"family": "gamma", "link": "logit"}), "no link 'logit'"),
        (study({"family": "binomial"}), "needs `trials`"),
        (study({"spec": [5, 1]}), "low below high"),
        (study({"mean": []}), "list of terms"),
        (study(mixture={"step": 0.3}), "must divide the total"),
        (study(mixture={"constraints": ["x1 + x4 <= 1"]}), "'x4' is not a component"),
        (study(optimize={"response": "Y"}), "Did you mean 'y'"),
    ],
)
def test_a_faulty_study_is_refused_with_its_key_and_the_fix(content, words):
    with pytest.raises(rm.InputError, match=words):
        rm.Study.from_dict(content)


def test_a_study_round_trips_through_its_keys():
    first = rm.Study.from_dict(paper_study({"spec": [480, float("inf")], "target": np.int64(500)}))
    assert rm.Study.from_dict(first.to_dict()).to_dict() == first.to_dict()
    assert first.to_dict()["response"]["y"]["spec"] == {"low": 480}
    assert first.response["y"].target == 500
    assert first.response["y"].limits == (480, None)


def test_data_is_found_beside_the_study_and_not_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(rm.fit(rm.Study.load(BREAD / "published.toml")).data) == 90


def test_bad_toml_names_the_file_and_line(tmp_path):
    (tmp_path / "s.toml").write_text('data = "a"\n[mixture\n')
    with pytest.raises(rm.InputError, match=r"s\.toml.*line 2"):
        rm.Study.load(tmp_path / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_by_notepad_opens(tmp_path, encoding):
    text = (BREAD / "study.toml").read_text("utf-8").replace("\n", "\r\n")
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert rm.Study.load(tmp_path / "s.toml").to_dict() == rm.Study.load(BREAD / "study.toml").to_dict()


def test_names_that_mean_something_to_python_or_sympy_are_only_names():
    names = ["E", "lambda", "Água (%)"]
    frame = bread().set_axis([*names, "gamma", "exit()", "y"], axis=1)
    response = {
        "target": 500,
        "mean": [*names, "Água (%):gamma", "E:lambda:(E-lambda)", "exit()"],
        "dispersion": ["1"],
    }
    content = study(
        response, names, {"constraints": ["E + 2*Água (%) <= 1.2"]}, noise={"gamma": {}, "exit()": {}}
    )
    model = rm.fit(content, frame)
    best = rm.optimize(model)
    assert best.status == "optimal"
    assert {str(symbol) for symbol in model.moments().mean.free_symbols} == set(names)
    assert best.blend["E"] + 2 * best.blend["Água (%)"] <= 1.2 + 1e-9
