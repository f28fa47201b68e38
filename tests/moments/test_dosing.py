"""Dosing error keeps its curvature under every link, and costs nothing where it is mild."""

import itertools

import numpy as np
import pytest
import sympy as sp

import robustmix as rm
from robustmix.moments.dosing import MILD
from robustmix.moments.polynomials import Polynomials
from robustmix.moments.surface import Surface
from tests.moments.additives import (
    NORMAL,
    PEAK,
    SD,
    additive_study,
    blend_of,
    curvature_for,
    dense_moments,
    power_of_distance,
    predicted,
)
from tests.support import LEVELS, UNIFORM, study

PEAK_SIGN = -1
VALLEY_SIGN = 1
ONE_OF_EACH_KIND = [
    ("normal", "identity"),
    ("gamma", "identity"),
    ("gamma", "log"),
    ("gamma", "inverse"),
    ("binomial", "logit"),
]


def assert_matches_dense_rule(content, distances=(0, 0.7, -2), settings=(), **counts):
    model = rm.fit(content)
    for distance in distances:
        point = blend_of(content, distance) | dict(settings)
        mean, variance, codes = predicted(model, point)
        expected_mean, expected_variance = dense_moments(content, point, **counts)
        assert mean == pytest.approx(expected_mean, rel=1e-3)
        assert variance == pytest.approx(expected_variance, rel=0.01)
        assert codes == []


@pytest.mark.parametrize("sign", [PEAK_SIGN, VALLEY_SIGN])
@pytest.mark.parametrize(("family", "link"), LEVELS)
def test_a_potent_additive_under_every_link(family, link, sign):
    mean = [power_of_distance("a", 2, 0.8 * curvature_for(family, link, sign))]
    assert_matches_dense_rule(additive_study(family, link, mean, sds={"base": 0.5}))


def relative(kind, curvature):
    """The arguments of `additive_study` for one kind of model."""
    square = power_of_distance("a", 2, 0.7 * curvature)
    slope_by_b = power_of_distance("a", 1, curvature / 3 * 100 / SD, "b")
    return {
        "cubic": {"mean": [square, power_of_distance("a", 3, curvature / 25)]},
        "crossed with noise": {
            "mean": [
                square,
                power_of_distance("a", 2, curvature / 8, "z"),
                power_of_distance("a", 1, curvature / 3, "z^2"),
            ],
            "noise": {"z": UNIFORM},
        },
        "crossed with a setting": {
            "mean": [square, power_of_distance("a", 2, curvature / 8, "p")],
            "process": {"p": {"low": -1, "high": 1, "sd": 0.3}},
        },
        "in the dispersion": {
            "mean": [power_of_distance("a", 2, curvature / 4)],
            "dispersion": [{"1": 4}, power_of_distance("a", 2, 0.1), power_of_distance("a", 1, 0.2)],
        },
        "two that interact": {
            "mean": [
                square,
                power_of_distance("b", 2, curvature / 2),
                slope_by_b,
                power_of_distance("a", 1, -curvature / 3 * PEAK / SD),
            ],
            "additives": "ab",
        },
    }[kind]


@pytest.mark.parametrize(
    "kind",
    ["cubic", "crossed with noise", "crossed with a setting", "in the dispersion", "two that interact"],
)
@pytest.mark.parametrize(("family", "link"), ONE_OF_EACH_KIND)
def test_other_shapes_of_model(family, link, kind):
    arguments = relative(kind, curvature_for(family, link, PEAK_SIGN))
    settings = {"p": 0.2} if "process" in arguments else {}
    if settings and link == "inverse":  # which no normal variable may enter
        arguments["process"]["p"]["sd"] = 0
    content = additive_study(family, link, **arguments)
    assert_matches_dense_rule(content, settings=settings)


@pytest.mark.parametrize(
    ("family", "link"), [("normal", "identity"), ("gamma", "log"), ("binomial", "logit")]
)
def test_a_peak_in_a_main_component_with_a_large_error(family, link):
    """Here the third and fourth powers of the error matter, which come from dividing by the total."""
    content = additive_study(
        family, link, [{"1": -2, "oil": 40, "oil^2": -200}], additives=(), sds={"oil": 2}
    )
    model = rm.fit(content)
    for oil in (10, 11.5):
        point = {"base": 100 - oil, "oil": oil}
        assert predicted(model, point)[:2] == pytest.approx(
            dense_moments(content, point, bulk_count=41), rel=0.005
        )


@pytest.mark.parametrize("limits", ["none", "constraint"])
def test_the_peak_is_found_without_bounds(limits):
    content = additive_study("binomial", "logit", [power_of_distance("a", 2, -0.125)])
    content["mixture"]["components"]["a"] = {"sd": SD}
    content["mixture"]["constraints"] = ["a <= 0.05"] if limits == "constraint" else []
    assert_matches_dense_rule(content)


def test_many_additives_under_the_log_link_have_a_closed_form():
    names = [f"a{i}" for i in range(8)]
    content = additive_study("gamma", "log", [power_of_distance(n, 2, -0.05) for n in names], additives=names)
    model = rm.fit(content)
    mean, variance, codes = predicted(model, blend_of(content))
    # E exp(−c·χ²) = (1 + 2c)^(−k/2), on k degrees of freedom.
    peak = np.exp(1.5 * 1.02)
    assert mean == pytest.approx(peak * 1.1**-4, rel=1e-3)
    assert variance == pytest.approx(peak**2 * (1.2**-4 * (1 + np.exp(-9)) - 1.1**-8), rel=0.005)
    assert codes == []
    assert model.surface("y").template.formula.averages == ()


@pytest.mark.parametrize(("family", "link"), [("gamma", "log"), ("binomial", "logit")])
def test_twelve_mild_errors_add_nothing_to_the_formula(family, link):
    rng = np.random.default_rng(0)
    names = [f"x{i}" for i in range(12)]
    mean = {name: rng.normal(1, 0.6) for name in names}
    mean |= {":".join(pair): rng.normal(0, 2) for pair in itertools.combinations(names, 2)}
    response = {"family": family, "link": link, "mean": mean, "dispersion": {"1": -6}}
    response |= {"trials": 1} if family == "binomial" else {}
    model = rm.fit(study(response, {name: {"sd": 0.3} for name in names}, {"total": 100}))
    assert model.surface("y").template.variation.plan == MILD
    assert predicted(model, dict.fromkeys(names, 100 / 12))[2] == []


def test_the_recommendation_at_a_peak_counts_dosing_error():
    """The same peak in Scheffé's terms, whose huge coefficients nearly cancel."""
    mean = {"base": 2.875, "oil": 3.875, "add": -12492497.125, "base:add": 12500000, "oil:add": 12500000}
    response = {
        "family": "gamma",
        "link": "log",
        "mean": mean | {"base:z": 0.03, "oil:z": -0.05},
        "dispersion": {"1": -8},
    }
    components = {"base": {"min": 80}, "oil": {"max": 20}, "add": {"min": 0.01, "max": 0.05, "sd": 0.005}}
    content = study(
        response, components, {"total": 100}, noise={"z": NORMAL}, optimize={"objective": "max_mean"}
    )
    best = rm.optimize(rm.fit(content), certify=False)
    entry = best.responses["y"]
    assert (entry.mean, entry.variance) == pytest.approx(dense_moments(content, best.blend), rel=1e-3)
    assert entry.sources[0].source == "dosing error"


@pytest.mark.parametrize(("family", "link"), [("gamma", "log"), ("binomial", "logit")])
def test_the_expressions_keep_the_curvature_too(family, link):
    content = additive_study(family, link, [power_of_distance("a", 2, -0.125)])
    moments = rm.fit(content).moments()
    point = blend_of(content)
    values = {moments.symbols[name]: sp.Float(value) for name, value in point.items()}
    found = [float(expression.xreplace(values)) for expression in (moments.mean, moments.variance)]
    assert found == pytest.approx(dense_moments(content, point), rel=0.01)


@pytest.mark.parametrize("cubic", [0, 0.004])
def test_under_the_log_link_the_constant_row_is_a_factor(cubic):
    mean = [power_of_distance("a", 2, -0.125), power_of_distance("a", 3, cubic)]
    surface = rm.fit(additive_study("inverse_gaussian", "log", mean)).surface("y")
    constant = surface.template.rows.index(("eta", ()))
    coefficients = surface.rows.coefficients.copy()
    coefficients[constant] = 0
    without = Surface(surface.template, Polynomials(surface.rows.monomials, coefficients))
    point = np.array([[0.89965, 0.1, 0.00035]])
    factors = np.exp(surface.rows(point)[constant] * [1, 2, 3])
    assert np.ravel(surface(point)) == pytest.approx(factors * np.ravel(without(point)))
