"""Notices have stable codes, which the docs list, which fit the trouble, and which a saved model keeps."""

import inspect
import json
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
import pytest

import robustmix as rm
from robustmix.model.migration import notice_from_version_1
from robustmix.results.wording import (
    batch_notices,
    confirmation_notices,
    data_notices,
    dosing_notices,
    model_notices,
    planning_notices,
    recipe_notices,
    rule_notices,
    sheet_notices,
    study_notices,
    window_notices,
    workbook_notices,
)
from robustmix.results.wording.reasons import Obstacle, Stage
from tests.support import ROOT, X, codes, crossed, paper_study, study

FIXTURES = ROOT / "tests" / "fixtures"
LISTED = {"mean": X, "dispersion": ["1"]}
# A value for each type that a wording function takes.
SAMPLES = {
    str: "gloss: 60°",
    bool: True,
    int: 7,
    Sequence[str]: ["a", "b"],
    float: 100.0,
    Iterable[int]: range(3, 12),
    Sequence[int]: [3],
    Iterable[float]: [100.0, 200.0],
    workbook_notices.Doubt: workbook_notices.Doubt.MANUAL,
    Sequence[float]: [0.5],
    Iterable[str]: ["a", "b"],
    Iterable[tuple[str, str]]: [("a", "b")],
    Mapping[str, float]: {"a": 0.5},
    Mapping[str, Sequence[float]]: {"a": [0.1, 0.5]},
    Obstacle: Obstacle.TIME_LIMIT,
    Iterable[Stage]: [Stage.BINDING, Stage.TIES],
    rm.HypothesisTest: rm.HypothesisTest(statistic=9.0, df=1, df_residual=8, p_value=0.02),
}


def worded_in(*modules):
    """One notice from each function that words one, by the function's name."""
    notices = {}
    for module in modules:
        for name, function in inspect.getmembers(module, inspect.isfunction):
            signature = inspect.signature(function)
            kinds = [parameter.annotation for parameter in signature.parameters.values()]
            is_own = function.__module__ == module.__name__
            if is_own and signature.return_annotation is rm.Notice and rm.Notice not in kinds:
                notices[name] = function(*(SAMPLES[kind] for kind in kinds))
    return notices


def test_the_docs_list_every_code_with_its_severity():
    rows = re.findall(
        r"^\| `(\w+)` \| (\w+) \|", (ROOT / "docs" / "notices.md").read_text("utf-8"), re.MULTILINE
    )
    assert rows == [(code, code.severity) for code in rm.NoticeCode]


def test_no_code_is_ever_dropped_or_renamed():
    published = (FIXTURES / "surface" / "notice-codes.txt").read_text("utf-8").splitlines()
    assert {line for line in published if not line.startswith("#")} == set(rm.NoticeCode)


def test_each_code_is_worded_by_a_function_of_its_name():
    of_files = (study_notices, workbook_notices, sheet_notices, data_notices)
    of_fits = (model_notices, batch_notices, dosing_notices)
    of_recipes = (recipe_notices, rule_notices, window_notices)
    notices = worded_in(*of_files, *of_fits, *of_recipes, planning_notices, confirmation_notices)
    assert {name: notice.code for name, notice in notices.items()} == {
        code: code for code in rm.NoticeCode if code != "saved_warning"
    }


def test_every_notice_of_a_fit_gets_its_code_back_from_a_version_1_file():
    notices = worded_in(data_notices, model_notices)
    for name in (
        "code_page_assumed",
        "points_extrapolate",
        "columns_unused",
    ):  # of `init` and `predict` alone
        del notices[name]
    for name in (
        "family_chosen",
        "log_scale_unsafe",
        "terms_aliased",
        "mean_below_zero",
        "summaries_read",
        "summary_n_assumed",
        "censored_results",
        "blanks_as_zero",
        "balance_filled",
        "units_differ",
        "zeros_suspected",
        "totals_discarded",
        "type_left_empty",
        "level_marks_absence",
    ):  # of later versions
        del notices[name]
    notices["rows_skipped"] = sheet_notices.rows_skipped("d.csv", [7])
    for notice in notices.values():
        assert notice_from_version_1(notice.text) == notice


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("models/*.json")), ids=lambda path: path.stem)
def test_a_released_models_warnings_get_the_codes_of_a_fresh_fit(path):
    saved = rm.Model.load(path)
    assert "saved_warning" not in codes(saved)
    fresh = {notice.text: notice.code for notice in rm.fit(saved.study, saved.data).notices}
    assert all(fresh.get(notice.text, notice.code) == notice.code for notice in saved.notices)


def test_an_unknown_sentence_in_a_model_file_is_kept(tmp_path):
    content = json.loads((FIXTURES / "models" / "normal-outlier.json").read_text("utf-8"))
    content["warnings"] = [content["warnings"][0], "Ask the night shift."]
    (tmp_path / "model.json").write_text(json.dumps(content))
    model = rm.Model.load(tmp_path / "model.json")
    assert codes(model) == ["gross_outlier", "saved_warning"]
    assert list(model.warnings) == content["warnings"]


def test_each_result_gives_its_notices_as_warnings_and_in_its_json(published):
    results = [
        published,
        rm.optimize(published, certify=False),
        rm.whatif(published, [500], certify=False)[0],
        rm.design(study(), kind="lattice", degree=1),
        rm.confirm(published, published.data),
    ]
    for result in results:
        content = json.loads(json.dumps(result.to_dict()))
        assert content["notices"] == list(result.notices) != []
        assert (
            [notice["text"] for notice in content["notices"]] == content["warnings"] == list(result.warnings)
        )


def test_a_sweep_keeps_the_code_of_a_notice_that_only_some_rows_have():
    sweep = rm.whatif(rm.fit(paper_study()), [500, 600], certify=False)
    assert codes(sweep) == ["optimum_not_proven", "infeasibility_not_proven"]
    assert sweep.notices[1].text == f"At y.target = 600: {sweep[1].warnings[0]}"


def sound_runs():
    """Runs that raise no notice under LISTED: a plane, with replicates a little either side of it."""
    frame = crossed(3, 2)
    return frame.assign(y=10 + 5 * frame.x1 - 3 * frame.x2 + np.tile([-0.1, 0.1], 10))


def test_sound_runs_raise_no_notice():
    assert codes(rm.fit(study(LISTED), sound_runs())) == []


@pytest.mark.parametrize(
    ("code", "changed"),
    [
        ("components_converted", lambda runs: runs.assign(**{x: 100 * runs[x] for x in X})),
        ("components_rescaled", lambda runs: runs.round(2)),
        ("response_missing", lambda runs: runs.assign(y=runs.y.mask(runs.index == 4))),
        ("gross_outlier", lambda runs: runs.assign(y=runs.y.mask(runs.index == 4, 100))),
        ("large_residuals", lambda runs: runs.assign(y=runs.y + (runs.index == 9))),
        ("influential_runs", lambda runs: runs.assign(y=runs.y + 3 * (runs.index == 0))),
        ("exact_fit", lambda runs: runs.assign(y=runs.x1)),
        ("omitted_term", lambda runs: runs.assign(y=runs.y + 9 * runs.x1 * runs.x2)),
        ("lack_of_fit", lambda runs: runs.assign(y=runs.y + 9 * runs.x1 * runs.x2)),
        ("poor_prediction", lambda runs: runs.assign(y=np.tile([-1, 1], 10))),
        ("dispersion_not_constant", lambda runs: runs.assign(y=np.tile([-1, 1], 10) * np.exp(4 * runs.x1))),
        ("full_leverage", lambda runs: pd.concat([runs[runs.x3 == 0], runs[runs.x3 == 1][:1]])),
    ],
)
def test_a_fault_in_the_runs_raises_its_own_notice(code, changed):
    assert code in codes(rm.fit(study(LISTED), changed(sound_runs())))


@pytest.mark.parametrize(
    ("code", "content"),
    [
        ("no_target", paper_study({"target": None})),
        ("target_unused", paper_study(optimize={"objective": "max_mean"})),
        ("delta_method", paper_study(optimize={"moments": "delta"})),
        ("noise_assumed_uniform", paper_study(noise={z: {"low": -1, "high": 1} for z in ("z1", "z2")})),
        (
            "noise_extrapolates",
            paper_study(noise={z: {"low": -1, "high": 1, "mean": 0, "sd": 1} for z in ("z1", "z2")}),
        ),
        ("bounds_tightened", paper_study(components={"x2": {"max": 0.9}})),
    ],
)
def test_a_choice_in_the_study_raises_its_own_notice(code, content):
    assert code in codes(rm.optimize(rm.fit(content), certify=False))
    assert code not in codes(rm.optimize(rm.fit(paper_study()), certify=False))
