"""Limits, ties and gaps are judged at the answer, and the final check judges for itself."""

import math
from dataclasses import replace

import pytest
from scipy import special

import robustmix as rm
from robustmix.optimization import stated_limits
from tests.optimization.test_faults import audited, fault
from tests.support import UNIFORM, best_of, noisy, study

PAIR = {"x1": {"cost": 1}, "x2": {"cost": 2}}
COST = {"objective": "cost"}


@pytest.mark.parametrize("rate", [1e-9, 1e-4, 0.5, 1 - 1e-4, 1 - 1e-8])
def test_a_rate_near_0_or_1_is_met_on_the_links_scale(rate):
    response = {"family": "binomial", "trials": 50, "min": rate, "mean": {"x1": -25, "x2": 25}}
    best = best_of(study(response | {"dispersion": {"1": 0}}, PAIR, optimize=COST))
    assert 50 * best.blend["x2"] - 25 == pytest.approx(special.logit(rate), abs=1e-5)


@pytest.mark.parametrize(("low", "status"), [(1, "optimal"), (1 + 1e-4, "unknown or infeasible")])
def test_a_huge_range_does_not_excuse_a_miss_of_a_small_limit(low, status):
    # The mean falls from 1 to -1e8, so a share of its range would let any limit near 1 pass.
    response = {"min": low, "mean": {"x1": -1e8, "x2": 1}, "dispersion": {"1": math.log(0.01**2)}}
    assert best_of(study(response, PAIR, optimize=COST)).status in status.split(" or ")


def test_a_limit_is_never_missed_by_a_visible_share_of_a_tiny_sd():
    # The highest mean is 2000, and the limit is a tenth of an SD above that.
    response = {"min": 2000 + 1e-5, "mean": {"x1": 1000, "x2": 2000}, "dispersion": {"1": math.log(1e-4**2)}}
    assert best_of(study(response, PAIR, optimize=COST)).blend is None


@pytest.mark.parametrize(("limit", "status"), [({"min": 0}, "optimal"), ({"max": 0}, "infeasible")])
@pytest.mark.parametrize(("family", "link"), [("gamma", "log"), ("poisson", "sqrt"), ("binomial", "logit")])
def test_a_limit_of_zero_on_a_positive_mean(limit, status, family, link):
    response = {"family": family, "link": link, "mean": {"x1": 1, "x2": 2}, "dispersion": {"1": 0}}
    trials = {"trials": 20} if family == "binomial" else {}
    assert best_of(study(response | trials | limit, PAIR, optimize=COST)).status == status


def test_a_desirability_far_below_its_best_is_still_above_zero():
    content = fault("wide-log-limit")
    content["response"]["y"]["desirability"] = {"goal": "max", "low": 10, "high": 1e12}
    content["optimize"] = {"objective": "desirability"}
    best = audited(content)
    assert best.objective == pytest.approx(90 / 1e12, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("keys", "check"),
    [({}, "y mean <= 100"), ({"max": 1e20, "max_sd": 20}, "y SD <= 20")],
)
def test_the_final_check_catches_a_limit_whose_scale_is_wrong(keys, check, monkeypatch):
    limit = stated_limits.limit_on

    def loose(problem, text, measure, response, low=-math.inf, high=math.inf):
        return replace(limit(problem, text, measure, response, low, high), high=1.001 * high)

    monkeypatch.setattr(stated_limits, "limit_on", loose)
    content = fault("wide-log-limit")
    content["response"]["y"] |= keys
    with pytest.raises(rm.RobustmixError, match=f"fails the check of {check} "):
        best_of(content)


def test_a_mean_alone_is_proven_where_the_dispersion_keeps_the_variance_finite():
    # Without the dispersion's row, the formula for the variance would take the root of a negative number.
    response = {
        "family": "inverse_gaussian",
        "mean": {"x1": 1, "x2": 2, "x1:x2": 3, "z1^2": 0.2},
        "dispersion": {"1": -3, "z1^2": -0.5},
    }
    noise = {"z1": UNIFORM | {"distribution": "normal", "sd": 1}}
    best = best_of(study(response, PAIR, noise=noise), objective="max_mean")
    assert (best.status, best.blend["x2"]) == ("optimal", pytest.approx(2 / 3))


def test_a_variance_that_underflows_to_zero_has_an_answer():
    response = {"mean": {"x1": 1, "x2": 2, "x3": 3}, "dispersion": {"1": -800}, "target": 2}
    best = best_of(noisy(response))
    assert (best.status, best.objective, best.gap) == ("optimal", 0, 0)
