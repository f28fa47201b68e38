"""The check for a gross outlier finds one, or says that it could not look."""

import numpy as np
import pytest
import statsmodels.api as sm

import robustmix as rm
from robustmix.jmmd import inference
from robustmix.jmmd.failures import Cause, FitError
from robustmix.jmmd.families import get_family
from robustmix.jmmd.glm import Sample
from robustmix.jmmd.joint import LinearPredictor
from tests.support import X, bread, codes, crossed, design, study

NOISE = {"z1": {}, "z2": {}}
LINEAR = {"mean": X, "dispersion": ["1"]}


def noisy_plane(steps, replicates):
    frame = crossed(steps, replicates)
    return frame.assign(y=np.random.default_rng(0).normal(10 + 5 * frame.x1, 0.1))


@pytest.mark.parametrize("row", [3, 20, 47, 88])
def test_a_slipped_decimal_point_is_named_though_the_dispersion_model_absorbs_it(row):
    frame = bread()
    frame.loc[row - 1, "y"] *= 10
    model = rm.fit(study(noise=NOISE), frame)
    assert (model.notices[0].code, model.notices[0].severity) == ("gross_outlier", "critical")
    assert model.warnings[0].startswith(f"y: row {row} ({frame.y[row - 1]:g}) is")
    assert model.diagnostics().outlier_check == "found"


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
