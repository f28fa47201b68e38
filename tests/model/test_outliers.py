"""The check for a gross outlier finds one or several, or says that it could not look."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import robustmix as rm
from robustmix.jmmd import inference
from robustmix.jmmd.failures import Cause, FitError
from robustmix.jmmd.families import get_family
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.joint import LinearPredictor
from robustmix.jmmd.outliers import gross_limit
from robustmix.model import left_out
from robustmix.model.diagnostics import diagnose
from tests.support import ROOT, X, bread, codes, crossed, design, study

NOISE = {"z1": {}, "z2": {}}
LINEAR = {"mean": X, "dispersion": ["1"]}


def noisy_plane(steps, replicates):
    frame = crossed(steps, replicates)
    return frame.assign(y=np.random.default_rng(0).normal(10 + 5 * frame.x1, 0.1))


def checks(content, frame):
    """The diagnostics, without the refits for predicted R²."""
    model = rm.fit(content, frame)
    return diagnose(model.study, model.layout, model.runs, "y", model.fitted["y"])


def named(content, frame):
    """The positions of the runs that are called gross."""
    return [row - 1 for row in checks(content, frame).outlier_rows]


@pytest.mark.parametrize("row", [3, 20, 47, 88])
def test_a_slipped_decimal_point_is_named_though_the_dispersion_model_absorbs_it(row):
    frame = bread()
    frame.loc[row - 1, "y"] *= 10
    found = checks(study(noise=NOISE), frame)
    assert (found.notices[0].code, found.notices[0].severity) == ("gross_outlier", "critical")
    assert found.warnings[0].startswith(f"y: row {row} ({frame.y[row - 1]:g}) is")
    assert found.outlier_check == "found"


@pytest.mark.parametrize("terms", [X, [*X, "1"]], ids=["independent", "aliased"])
def test_the_distance_is_the_externally_studentised_residual(terms):
    frame = noisy_plane(3, 2)
    frame.loc[7, "y"] += 5
    sample = Sample(frame.y.to_numpy(), get_family("normal", "identity"), np.ones(20))
    outlier = inference.gross_outlier(sample, LinearPredictor(design(terms, frame), np.zeros(20)))
    studentised = sm.OLS(frame.y, design(X, frame)).fit().get_influence().resid_studentized_external
    assert outlier == pytest.approx((7, studentised[7]))


def test_an_outlier_that_the_mean_follows_is_found_though_a_main_effect_is_aliased():
    frame = noisy_plane(3, 2)
    first, second = frame.index[frame.x1 * frame.x2 * frame.x3 > 0]
    frame = frame.drop(second)  # the cubic term now follows the one centroid run wherever it goes
    frame.loc[first, "y"] += 5
    frame["z1"] = frame["z2"] = np.resize([-1, 1], len(frame))
    content = study({"mean": [*X, "x1:x2:x3"], "dispersion": ["1"]}, noise=NOISE)
    assert "gross_outlier" in codes(rm.fit(content, frame))


def test_a_check_whose_fit_fails_says_so(monkeypatch):
    def fail(sample, mean):
        raise FitError(Cause.NO_VALID_MEAN, "the fit failed")

    frame = noisy_plane(3, 2)
    assert rm.fit(study(LINEAR), frame).diagnostics().outlier_check == "passed"
    monkeypatch.setattr(inference, "gross_outlier", fail)
    model = rm.fit(study(LINEAR), frame)
    assert "outlier_check_failed" in codes(model)
    assert model.diagnostics().outlier_check == "failed"


@pytest.mark.parametrize(("runs", "outcome"), [(6, "too_few_runs"), (7, "passed")])
def test_a_check_that_has_too_few_runs_says_so(runs, outcome):
    diagnostics = rm.fit(study(LINEAR), noisy_plane(3, 1)[-runs:]).diagnostics()
    assert diagnostics.outlier_check == outcome
    assert ("too few to check for a gross outlier" in diagnostics.summary()) == (outcome == "too_few_runs")


def spoilt(frame, runs, values):
    y = frame.y.to_numpy(float).copy()
    y[runs] = values
    return frame.assign(y=y)


def curved(seed=0):
    frame = crossed(4, z1=[-1, 1], z2=[-1, 1])
    mean = frame.eval("40 + 20 * x1 + 90 * x2 * x3 + 12 * x1 * z1 - 4 * z2")
    return frame.assign(y=np.random.default_rng(seed).normal(mean, 0.7))


def test_two_codes_for_a_missing_result_do_not_hide_each_other():
    content = {"mixture": {"components": ["resin", "wax", "oil"], "total": 100}, "response": {"gloss": {}}}
    model = rm.fit(content, ROOT / "tests" / "fixtures" / "faults" / "sentinel-minus-one.csv")
    assert model.diagnostics().outlier_rows == (6, 15)
    assert model.notices[0].code == "gross_outlier"
    assert model.warnings[0].startswith("gloss: rows 6 (-1), 15 (-1) are at least")
    assert len(model.data) == 20
    assert model.evidence["gloss"].verdict in ("none", "weak")


@pytest.mark.parametrize(
    ("count", "slip"),
    [
        (2, lambda y: 0 * y),
        (6, lambda y: 0 * y + 999),
        (12, lambda y: 0 * y - 999),
        (12, lambda y: y / 10),
        (6, lambda y: y * np.resize([10, 0.1], len(y))),
    ],
)
def test_up_to_a_fifth_of_the_runs_are_named_in_any_order(count, slip):
    frame = curved()
    rng = np.random.default_rng(count)
    wild = np.sort(rng.choice(len(frame), count, replace=False))
    frame = spoilt(frame, wild, slip(frame.y[wild]))
    assert named(study(noise=NOISE), frame) == wild.tolist()
    order = rng.permutation(len(frame))
    again = named(study(components=X[::-1], noise=NOISE), frame.iloc[order])
    assert sorted(order[again]) == wild.tolist()


@pytest.mark.parametrize(
    ("response", "draw", "code"),
    [
        ({"family": "gamma"}, lambda rng, x: rng.gamma(200, np.exp(2 * x) / 200), 999),
        ({"family": "poisson"}, lambda rng, x: rng.poisson(np.exp(5 + x)), 0),
        ({"family": "binomial", "trials": 200}, lambda rng, x: rng.binomial(200, 0.5 + x / 3), 0),
    ],
)
def test_wild_results_are_named_in_other_families(response, draw, code):
    frame = crossed(4, 2)
    frame["y"] = draw(np.random.default_rng(0), frame.x1)
    content = study(LINEAR | response)
    assert named(content, frame) == []
    assert named(content, spoilt(frame, [3, 12, 20], code)) == [3, 12, 20]


@pytest.mark.parametrize("code", [-999, 0, 9999])
def test_wild_results_are_named_whichever_scale_they_lead_to(code):
    frame = crossed(4, 2)
    frame["y"] = np.random.default_rng(0).gamma(900, np.exp(2 + 3 * frame.x1 + frame.x2) / 900)
    assert rm.fit(study(), frame).study.response["y"].family == "gamma"
    assert named(study(), spoilt(frame, [12, 20, 25], code)) == [12, 20, 25]


def test_replicates_bear_each_other_out_unless_they_are_one_code():
    frame = noisy_plane(2, 3)
    blending = frame.assign(y=frame.y - 24 * frame.x1 * frame.x2)
    for content in (study(LINEAR), study()):
        assert named(content, blending) == []
    frame = noisy_plane(3, 2)
    centroid = frame.index[frame.x1 * frame.x2 * frame.x3 > 0].tolist()
    for content in (study(LINEAR), study()):
        assert named(content, spoilt(frame, centroid, -1)) == centroid
        assert named(content, spoilt(frame, centroid, frame.y[centroid] * 10)) == centroid


def test_sound_runs_are_not_blamed_for_a_poor_model_or_an_awkward_response():
    frame = curved()
    rng = np.random.default_rng(0)
    noisy_corner = frame.y + 15 * (frame.x1 > 0.7) * rng.normal(size=len(frame))
    mostly_zero = np.maximum(frame.y - frame.y.quantile(0.8), 0)
    ratings = (frame.y / 25).round()
    for y in (frame.y, noisy_corner, mostly_zero, ratings):
        assert named(study(LINEAR, noise=NOISE), frame.assign(y=y)) == []


def test_suspects_that_cannot_be_judged_leave_the_check_incomplete(monkeypatch):
    def fail(*arguments, **options):
        raise rm.ConvergenceError("no finite solution")

    monkeypatch.setattr(left_out, "estimate", fail)
    model = rm.fit(study(LINEAR), spoilt(noisy_plane(3, 2), [2, 9], -1))
    assert model.diagnostics().outlier_check == "failed"


@pytest.mark.parametrize(("runs", "wild", "df"), [(10, 1, 5), (15, 3, 6)])
def test_the_limit_is_bonferronis_for_every_choice_of_runs(runs, wild, df):
    chance = stats.f.sf(gross_limit(runs, wild, df) ** 2, wild, df) * math.comb(runs, wild)
    assert chance == pytest.approx(2 * inference.GROSS_LEVEL)
