import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robustmix as rm
from tests.support import LEVELS, X, codes, crossed, shared, study

METHODS = ["stepwise", "published", "auto"]


def finite(model):
    """Strict JSON has no NaN and no infinity."""
    return json.loads(json.dumps(model.to_dict(), allow_nan=False))["responses"]["y"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "y", [lambda f: 5 * f.x1 + 10 * f.x2 + 7 * f.x3, lambda f: 0 * f.x1 + 3, lambda f: 0 * f.x1]
)
def test_zero_residuals_give_a_finite_fit_and_a_warning(method, y):
    frame = crossed().assign(y=y)
    model = rm.fit(study(selection={"method": method}), frame)
    assert finite(model)["runs"]["fitted"] == pytest.approx(frame.y, abs=1e-9)
    assert "exact_fit" in codes(model)


def test_a_public_response_with_no_residual():
    model = rm.fit(study({"column": "R3", "mean": "quadratic"}), shared("data/three_response.csv"))
    assert finite(model)["r_squared"] == pytest.approx(1, abs=1e-6)


def test_leverage_one_is_reported_and_leaves_the_dispersion_to_the_other_runs():
    frame = pd.concat([crossed(2), crossed(1, 2)]).assign(y=np.random.default_rng(0).normal(10, 1, 12))
    model = rm.fit(study({"mean": "quadratic", "dispersion": "linear"}), frame)
    vertices = [frame.y[frame[x] == 1].var() for x in X]
    assert np.exp(list(finite(model)["dispersion"]["coefficients"].values())) == pytest.approx(vertices)
    assert finite(model)["predicted_r_squared"] is None
    assert "full_leverage" in codes(model)
    with pytest.raises(rm.ConvergenceError, match="dispersion model did not converge"):
        rm.fit(study({"mean": "quadratic", "dispersion": [*X, "x1:x2"]}), frame)


def test_identical_replicates_are_a_named_error_when_asked_for_and_left_out_when_selecting():
    frame = crossed(1, 4).assign(y=[5, 5, 5, 5, 7, 8, 6, 9, 1, 3, 2, 2.5])
    with pytest.raises(rm.ConvergenceError, match=r"response\.y: .*identical replicates"):
        rm.fit(study({"mean": "linear", "dispersion": "linear"}), frame)
    pooled_variance = frame.groupby(X).y.var().mean()
    dispersions = {
        method: finite(rm.fit(study(selection={"method": method}), frame))["runs"]["dispersion"]
        for method in METHODS
    }
    assert dispersions["stepwise"] == pytest.approx([pooled_variance] * 12)
    assert dispersions["published"] == pytest.approx([pooled_variance] * 12)
    assert min(dispersions["auto"]) > 0.1 * pooled_variance  # shrunk toward it, and far from zero


def test_a_blend_with_only_zero_counts_is_a_named_error():
    frame = crossed(1, 3).assign(y=[0, 0, 0, 4, 6, 5, 9, 7, 12])
    with pytest.raises(rm.ConvergenceError, match="mean model did not converge"):
        rm.fit(study({"family": "poisson", "mean": "linear"}), frame)


def test_a_thin_region_is_fitted_and_optimised_as_well_as_the_whole_simplex():
    whole = crossed(4, 2)
    whole["y"] = np.random.default_rng(0).normal(
        10 + 4 * whole.x1 + 9 * whole.x2 * whole.x3, np.exp(2 * whole.x2 - 2)
    )
    lower = np.array([0.2, 0.3, 0.498])
    response = {"mean": "quadratic", "dispersion": "linear", "target": 12}
    thin = whole.copy()
    thin[X] = lower + 0.002 * whole[X]
    wide = rm.optimize(rm.fit(study(response), whole))
    narrow = rm.optimize(
        rm.fit(study(response, {x: {"min": low} for x, low in zip(X, lower, strict=True)}), thin)
    )
    assert narrow.status == "optimal"
    assert narrow.objective == pytest.approx(wide.objective, rel=1e-5)
    assert (np.array(list(narrow.blend.values())) - lower) / 0.002 == pytest.approx(
        list(wide.blend.values()), abs=1e-3
    )


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    runs=st.integers(3, 24),
    kind=st.sampled_from(list(LEVELS)),
    method=st.sampled_from(METHODS),
    estimator=st.sampled_from(["reml", "ml"]),
)
@pytest.mark.usefixtures("without_refits")
def test_any_small_coarse_experiment_ends_in_a_finite_fit_or_a_named_error(
    seed, runs, kind, method, estimator
):
    rng = np.random.default_rng(seed)
    frame = crossed(2, 2, z=[-1, 1]).sample(runs, random_state=seed)
    frame["y"] = rng.integers(0, rng.integers(2, 6), runs) + (kind[0] in ("gamma", "inverse_gaussian"))
    response = {"family": kind[0], "link": kind[1]} | ({"trials": 4} if kind[0] == "binomial" else {})
    content = study(
        response,
        noise={"z": {"low": -1, "high": 1}},
        selection={"method": method},
        fit={"estimator": estimator},
    )
    try:
        model = rm.fit(content, frame)
    except rm.RobustmixError as error:
        assert "response.y" in str(error)
    else:
        assert finite(model)["n"] == runs
        assert "Mean model" in model.summary()
