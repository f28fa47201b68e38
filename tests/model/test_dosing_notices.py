"""Where the treatment of dosing error cannot hold, a notice says so."""

import re

import numpy as np
import pandas as pd
import pytest

import robustmix as rm
from robustmix.model import dosing
from tests.moments.additives import (
    NORMAL,
    additive_study,
    blend_of,
    dense_moments,
    power_of_distance,
    predicted,
)
from tests.support import UNIFORM, codes, paper_study


def figures(notice):
    """The formula's mean and SD, and then the simulation's."""
    pairs = re.findall(r"a mean of ([\d.]+) and an SD of ([\d.]*\d)", notice.text)
    return [tuple(map(float, pair)) for pair in pairs]


def test_too_little_room_for_nodes_gives_both_sets_of_figures():
    names = [f"z{i}" for i in range(4)]
    mean = [power_of_distance("a", 2, -0.125), dict.fromkeys(names, 1e-6)]
    content = additive_study("binomial", "logit", mean, noise=dict.fromkeys(names, UNIFORM))
    prediction = rm.fit(content).predict(blend_of(content))
    assert codes(prediction) == ["dosing_approximation"]
    stated, simulated = figures(prediction.notices[0])
    assert stated == pytest.approx((prediction.mean["y"][0], prediction.variance["y"][0] ** 0.5), rel=1e-3)
    true_mean, variance = dense_moments(additive_study("binomial", "logit", mean[:1]), blend_of(content))
    assert simulated == pytest.approx((true_mean, variance**0.5), rel=2e-3)


def test_a_valley_with_no_finite_variance_keeps_its_region_and_is_flagged():
    content = additive_study("gamma", "log", [power_of_distance("a", 2, 0.4)])
    _, variance, found = predicted(rm.fit(content), blend_of(content))
    assert np.isfinite(variance)
    assert found == ["dosing_tails"]


@pytest.mark.parametrize(("slope", "expected"), [(0.1, []), (0.3, ["dosing_tails"])])
def test_an_error_that_takes_the_link_through_zero_is_flagged(slope, expected):
    content = additive_study("inverse_gaussian", "inverse_squared", [power_of_distance("a", 1, slope)])
    notices = dosing.dosing_notices(rm.fit(content), np.array([[0.8997, 0.1, 0.0003]]))
    assert [notice.code for notice in notices] == expected
    assert all("this recipe" in notice.text for notice in notices)


def test_negative_amounts_are_flagged_only_where_they_matter():
    content = additive_study("normal", "identity", [power_of_distance("a", 1, 0.5)])
    points = pd.DataFrame([blend_of(content, distance) for distance in (0, -5, -6)])
    prediction = rm.fit(content).predict(points)
    assert codes(prediction) == ["dosing_below_zero"]
    assert f"row {prediction.rows[1]} " in prediction.warnings[0]
    # max(1 + u, 0) has an SD of 0.8667.
    assert figures(prediction.notices[0])[1][1] == pytest.approx(0.5 * 0.8667, rel=3e-3)
    inert = additive_study("normal", "identity", [])
    assert codes(rm.fit(inert).predict(points)) == []


def test_noise_blocks_and_stated_values_raise_no_false_alarm():
    content = additive_study(
        "gamma",
        "log",
        [power_of_distance("a", 2, -0.125), {"base:z": 1.5, "w": 0.4, "v": 0.3, "day[b]": 0.5}],
        [{"1": 6, "day[b]": 2, "z": 0.5}],
        noise={
            "z": NORMAL,
            "w": NORMAL | {"correlation": {"z": 0.5}},
            "v": {"low": -1, "high": 1, "min": -1, "mode": 0.5, "max": 1},
        },
        block={"day": {"levels": ["a", "b", "c"]}},
    )
    model = rm.fit(content)
    for stated in ({}, {"w": 0.4, "day": "b"}):
        assert predicted(model, blend_of(content) | stated)[2] == []


def test_a_long_list_takes_few_simulations_and_no_dosing_error_takes_none(monkeypatch):
    simulate = dosing.Simulation.__call__
    calls = []

    def counted(*arguments, **options):
        calls.append(1)
        return simulate(*arguments, **options)

    monkeypatch.setattr(dosing.Simulation, "__call__", counted)
    rm.fit(paper_study()).predict({"x1": 1, "x2": 0, "x3": 0})
    assert calls == []
    content = additive_study("gamma", "log", [power_of_distance("a", 2, -0.125)])
    rm.fit(content).predict(
        pd.DataFrame([blend_of(content, distance) for distance in np.linspace(-2, 2, 500)])
    )
    assert 0 < len(calls) <= 8
