"""Limits that hold with a stated chance. `benchmarks/confidence.py` counts how often they do."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import robustmix as rm
from robustmix.optimization import formulation, sure_limits
from tests.support import X, amounts, codes, crossed, design, lattice, study

pytestmark = pytest.mark.usefixtures("without_refits")

COSTS = {"x1": {"cost": 1}, "x2": {"cost": 2}, "x3": {"cost": 3.5}}
TERMS = [*X, "x1:x2"]


def runs(seed=0):
    frame = crossed(steps=3, replicates=2)
    mean = 10 * frame.x1 + 14 * frame.x2 + 20 * frame.x3 + 3 * frame.x1 * frame.x2
    return frame.assign(y=np.random.default_rng(seed).normal(mean, 0.8))


def cheapest(limits, confidence=0.9, data=None, **options):
    response = {"mean": TERMS, "dispersion": "constant"} | limits
    content = study(response, COSTS, optimize={"objective": "cost", "confidence": confidence} | options)
    return rm.optimize(rm.fit(content, runs() if data is None else data), time_limit=300)


def least_squares(blends):
    """The mean, its standard error and their degrees of freedom, by statsmodels."""
    fit = sm.OLS(runs().y, design(TERMS, runs())).fit()
    predicted = fit.get_prediction(
        design(TERMS, runs().iloc[:0].assign(**dict(zip(X, blends.T, strict=True))))
    )
    return predicted.predicted_mean, predicted.se_mean, fit.df_resid


@pytest.mark.parametrize(
    ("limits", "low", "high"),
    [({"min": 15}, 15, np.inf), ({"target": 15, "tolerance": 0.62}, 14.38, 15.62)],
)
def test_the_recipe_is_the_cheapest_of_a_dense_grid_that_is_sure_enough(limits, low, high):
    best = cheapest(limits)
    grid = np.vstack([amounts(best), lattice(3, 300)])
    mean, error, df = least_squares(grid)
    chances = stats.t.cdf((high - mean) / error, df) - stats.t.cdf((low - mean) / error, df)
    costs = grid @ [1, 2, 3.5]
    assert best.status == "optimal" and 0.9 - 1e-6 < chances[0] < 0.902
    assert costs[chances > 0.902].min() - 0.01 < best.cost <= costs[chances > 0.902].min()
    assert best.uncertainty == "ignore"


@given(st.floats(0.5, 0.9999), st.sampled_from([None, 2, 8, 50]), st.floats(0, 6))
def test_the_chords_give_the_chance_or_a_hair_more(confidence, df, offset):
    half_width = max(slope * offset + errors for slope, errors in sure_limits._chords(confidence, df))
    errors = stats.norm() if df is None else stats.t(df)
    chance = errors.cdf(half_width - offset) - errors.cdf(-half_width - offset)
    assert confidence - 1e-9 < chance
    if df is None or df >= 8:
        assert chance < confidence + (0.002 if confidence >= 0.9 else 0.008)


def test_it_applies_when_the_objective_ignores_the_error_and_without_it_the_edge_is_told():
    assert cheapest({"min": 15}, uncertainty="ignore").cost == pytest.approx(cheapest({"min": 15}).cost)
    plain = cheapest({"min": 15}, confidence=None)
    assert plain.responses["y"].mean == pytest.approx(15)
    assert "as likely beyond it as not" in " ".join(plain.summary().split())
    assert "as likely" not in cheapest({"min": 15}).summary()


@pytest.mark.parametrize("objective", ["variance", "loss", "out_of_spec", "desirability"])
def test_a_limit_that_does_not_bind_leaves_an_uncharged_objective_as_it_is(objective):
    keys = {"min": 0, "target": 15, "spec": [13, 18], "desirability": {"goal": "max", "low": 5, "high": 25}}
    plain, sure = (cheapest(keys, each, objective=objective) for each in (None, 0.9))
    assert sure.objective == pytest.approx(plain.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("family", "low", "scale", "slope"),
    [
        ({"family": "gamma"}, 15, np.log, lambda mean: mean),
        ({"family": "gamma", "link": "inverse"}, 15, np.log, lambda mean: mean),
        ({"family": "binomial", "trials": 30}, 0.5, special.logit, lambda mean: mean * (1 - mean)),
    ],
)
def test_under_a_link_the_margin_is_on_its_own_scale(family, low, scale, slope):
    best = cheapest(family | {"min": low}, data=runs().round({"y": 0}))
    mean = best.responses["y"].mean
    errors_inside = (scale(mean) - scale(low)) / (best.responses["y"].mean_se / slope(mean))
    assert errors_inside == pytest.approx(stats.t.ppf(0.9, 16), rel=1e-4)
    assert best.status == "optimal"


def test_a_conflict_names_the_confidence_only_where_that_is_at_fault():
    highest = least_squares(np.eye(3))[0].max()
    unsure = cheapest({"min": highest - 0.1})
    assert (unsure.status, unsure.conflict[1:]) == ("infeasible", ["confidence = 0.9"])
    assert "confidence_out_of_reach" in codes(unsure)
    assert cheapest({"min": 30}).conflict == ["y mean >= 30"]


def test_a_constant_sd_is_held_to_the_chi_squared_limit():
    fit = sm.OLS(runs().y, design(TERMS, runs())).fit()
    limit = np.sqrt(fit.ssr / stats.chi2.ppf(0.1, fit.df_resid))
    assert cheapest({"max_sd": 1.015 * limit}).status == "optimal"
    refused = cheapest({"max_sd": 0.985 * limit})
    assert refused.status == "unknown" and "confidence_out_of_reach" in codes(refused)


def test_a_recipe_that_a_doubtful_sd_holds_back_is_not_called_optimal():
    frame = crossed(steps=2, replicates=3, z=[-1, 1])
    frame["y"] = np.random.default_rng(1).normal(10 + 4 * frame.x1 * frame.z, 0.5)
    response = {"mean": [*X, "x1:z"], "dispersion": "constant", "max_sd": 2}
    content = study(response, COSTS, noise={"z": {"distribution": "normal", "sd": 1}})
    plain, sure = (
        rm.optimize(
            rm.fit(content | {"optimize": {"objective": "cost", "confidence": each}}, frame), bootstrap=20
        )
        for each in (None, 0.95)
    )
    assert (plain.status, sure.status) == ("optimal", "feasible")
    assert sure.bound == pytest.approx(plain.bound, rel=1e-3) and sure.cost > plain.cost
    # The slope is nearly all of the SD, so its own upper limit is nearly the SD's.
    fit = sm.OLS(frame.y, design(response["mean"], frame)).fit()
    slope = fit.conf_int(0.1).iloc[-1, 1]
    assert np.hypot(slope * sure.blend["x1"], fit.scale**0.5) == pytest.approx(2, rel=0.015)


def test_the_final_check_catches_a_margin_that_is_too_small(monkeypatch):
    monkeypatch.setattr(formulation, "has_sure_limit", lambda *_: False)
    with pytest.raises(rm.RobustmixError, match="the chance that y mean >= 15"):
        cheapest({"min": 15})


def test_it_says_when_it_changes_nothing_or_promises_too_much():
    assert "confidence_unused" in codes(cheapest({"target": 15}))
    given = {"mean": {"x1": 10, "x2": 14, "x3": 20}, "dispersion": {"1": 0}, "min": 15}
    assert "confidence_unused" in codes(cheapest(given))
    content = study({"min": 15}, COSTS, optimize={"objective": "cost", "confidence": 0.9})
    stepwise = rm.fit(content | {"selection": {"method": "stepwise"}}, runs())
    assert "confidence_after_selection" in codes(rm.optimize(stepwise, certify=False))


def test_a_sweep_of_it_gives_the_answers_of_separate_solves():
    content = study(
        {"mean": TERMS, "dispersion": "constant", "min": 15}, COSTS, optimize={"objective": "cost"}
    )
    sweep = rm.whatif(rm.fit(content, runs()), vary={"confidence": [0.6, 0.9, 0.99], "y.min": [14, 14.5, 15]})
    assert {row.status for row in sweep} == {"optimal"}
    for row in sweep[2::3]:
        assert row.cost == pytest.approx(cheapest({"min": 15}, row.vary["confidence"]).cost, rel=1e-4)
