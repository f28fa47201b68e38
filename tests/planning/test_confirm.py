import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robustmix as rm
from robustmix.planning import confirmation
from robustmix.results.wording import planning_notices
from tests.support import ROOT, X, codes, crossed, paper_study, study

BLEND = {"x1": 0.25, "x2": 0.16089, "x3": 0.58911}
KNOWN = {"mean": {"x1": 10, "x2": 10, "x3": 10}, "dispersion": {"1": np.log(4)}}


def runs(values, **more):
    return pd.DataFrame(BLEND | more | {"y": values})


def test_with_known_coefficients_the_intervals_are_the_normals_and_the_chi_squares():
    entry = rm.confirm(rm.fit(study(KNOWN)), runs(np.linspace(8, 12, 9)), alpha=0.2).responses["y"]
    ends = np.array([(1 - 0.8**0.5) / 2, (1 + 0.8**0.5) / 2])
    assert entry["mean"]["interval"] == pytest.approx(stats.norm.ppf(ends, 10, 2 / 3), abs=0.06)
    assert entry["sd"]["interval"] == pytest.approx(2 * np.sqrt(stats.chi2.ppf(ends, 8) / 8), abs=0.05)
    assert entry["sd"]["observed"] == pytest.approx(np.linspace(8, 12, 9).std(ddof=1))


def test_with_known_coefficients_the_p_values_are_the_z_tests_and_the_chi_squared_tests():
    values = np.linspace(9, 13, 9)
    entry = rm.confirm(rm.fit(study(KNOWN)), runs(values)).responses["y"]
    assert entry.mean.p_value == pytest.approx(2 * stats.norm.sf(11, 10, 2 / 3), abs=0.025)
    assert entry.sd.p_value == pytest.approx(2 * stats.chi2.cdf(8 * values.var(ddof=1) / 4, 8), abs=0.03)


@pytest.mark.parametrize(
    ("shift", "stretch", "count", "verdict", "inside"),
    [
        (0, 1, 10, "confirmed", [True, True]),
        (70, 1, 10, "not_confirmed", [False, True]),
        (0, 2, 10, "not_confirmed", [True, False]),
        (0, 0.2, 10, "not_confirmed", [True, False]),
        (0, 1, 3, "too_few_runs", [True, True]),
        (0, 1, 1, "too_few_runs", [True]),
        (300, 1, 1, "not_confirmed", [False]),
    ],
)
def test_verdicts(shift, stretch, count, verdict, inside):
    result = rm.confirm(
        rm.fit(paper_study()),
        runs(530 + shift + stretch * 47 * stats.norm.ppf((np.arange(count) + 0.5) / count)),
    )
    entry = result.to_dict()["responses"]["y"]
    assert (result.verdict, [entry[key]["inside"] for key in ("mean", "sd") if entry[key]]) == (
        verdict,
        inside,
    )
    assert ("Too few runs to tell" in str(result)) == (verdict == "too_few_runs")


def test_noise_that_was_recorded_is_allowed_for():
    model, values = rm.fit(paper_study()), 597 + np.linspace(-30, 30, 8)
    assert rm.confirm(model, runs(values, z1=0, z2=1)).verdict == "confirmed"
    assert rm.confirm(model, runs(values)).verdict == "not_confirmed"


@pytest.mark.usefixtures("without_refits")
def test_results_alone_are_taken_to_be_of_the_recommended_recipe():
    result = rm.confirm(
        ROOT / "examples" / "tablet" / "study.toml", {"hardness": [97, 104, 100, 102, 95, 101]}
    )
    assert result.verdict == "confirmed" and list(result.responses) == ["hardness"]
    assert {rm.NoticeCode.RECIPE_ASSUMED, rm.NoticeCode.RESPONSE_NOT_CHECKED} <= set(codes(result))
    assert planning_notices.response_not_checked(["disintegration"]) in result.notices


def test_false_alarms_come_at_the_stated_rate(monkeypatch):
    monkeypatch.setattr(confirmation, "DRAWS", 400)
    frame, rng, alarms = crossed(2, 3), np.random.default_rng(0), []
    content = rm.Study.from_dict(study({"mean": "quadratic", "dispersion": ["1"]}))
    for seed in range(400):
        model = rm.fit(content, frame.assign(y=rng.normal(frame[X] @ [5, 9, 7], 2)))
        new = runs(rng.normal(np.dot(list(BLEND.values()), [5, 9, 7]), 2, 8))
        alarms.append(rm.confirm(model, new, alpha=0.2, seed=seed).verdict == "not_confirmed")
    assert np.mean(alarms) == pytest.approx(0.2, abs=0.05)
