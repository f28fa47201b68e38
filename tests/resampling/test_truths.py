import numpy as np
import pandas as pd
import pytest

import robustmix as rm
from robustmix.jmmd.failures import Cause, FitError
from robustmix.model.posterior_predictive import posterior_predictive
from robustmix.model.truths import Truths
from tests.moments.corrected import legendre, with_correction
from tests.support import UNIFORM, X, crossed, study

BLEND = {"x1": 0.2, "x2": 0.3, "x3": 0.5}


@pytest.fixture(scope="module")
def corrected():
    """A correction whose doubt has all its parts, beside a dispersion that is known."""
    frame = crossed(3, 1, z=[-1, 1])
    frame["y"] = np.random.default_rng(0).normal(frame[X] @ [5, 9, 7] + frame.z, 0.1)
    response = {"mean": [*X, "z"], "dispersion": {"1": np.log(0.01)}, "target": 7}
    return with_correction(rm.fit(study(response, noise={"z": UNIFORM}), frame), bumps=4)


def test_the_drawn_moments_have_the_doubt_of_the_mean_and_of_its_slopes(corrected):
    fitted = corrected.fitted["y"]
    truths = Truths.of(corrected, "y", posterior_predictive(corrected, "y"))
    drawn = truths.draw_moments(np.random.default_rng(0), corrected.layout.code(BLEND), 40_000)

    nodes, weights = legendre(-1, 1, 3)
    coded = np.array([corrected.layout.code(BLEND | {"z": z}) for z in nodes])
    mu = fitted.mean(coded)
    doubt_of_mean = fitted.doubt.variance(coded)[1]  # η is linear in z, so its average is its value at 0
    doubt_of_slopes = weights @ fitted.doubt.variance(coded) - doubt_of_mean
    assert drawn.mean.mean() == pytest.approx(weights @ mu, abs=0.02 * np.sqrt(doubt_of_mean))
    assert drawn.mean.var() == pytest.approx(doubt_of_mean, rel=0.03)
    added = drawn.transmitted.mean() - weights @ (mu - weights @ mu) ** 2
    assert added == pytest.approx(doubt_of_slopes, rel=0.1)


def test_confirms_runs_of_one_blend_share_the_whole_doubt(corrected):
    new = pd.DataFrame([BLEND | {"z": 0, "y": 7}] * 20)
    new["x1"] += 1e-4 * np.linspace(-1, 1, 20)  # as weighed
    new["x2"] = 0.5 - new.x1
    low, high = rm.confirm(corrected, new, alpha=0.19).responses["y"].mean.interval
    variance = corrected.fitted["y"].doubt.variance(corrected.layout.code(BLEND)[None])[0] + 0.01 / 20
    assert high - low == pytest.approx(2 * 1.645 * np.sqrt(variance), rel=0.05)


def test_added_runs_allow_for_a_correction(corrected):
    assert 0.1 < rm.design(corrected, 6, augment=True).expected_loss_reduction < 1


def test_a_failed_refit_for_the_posterior_comes_with_advice(published, monkeypatch):
    def failing(*_):
        raise FitError(Cause.NO_RESIDUAL, "the mean leaves no residual")

    monkeypatch.setattr("robustmix.model.posterior_predictive.estimate", failing)
    with pytest.raises(rm.ConvergenceError, match="List the mean's terms") as caught:
        rm.confirm(published, {"volume": [530, 540]})
    assert not isinstance(caught.value, FitError)
