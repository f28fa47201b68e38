"""The moments of a mean that has a smooth correction."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import robustmix as rm
from robustmix.moments.functions import NUMPY
from tests.moments.corrected import batches, changed, hermite, legendre, moments_over, with_correction
from tests.support import LEVELS, UNIFORM, X, codes, study

BLEND = {"x1": 0.2, "x2": 0.5, "x3": 0.3}
SKEWED = {"low": -1, "high": 1, "distribution": "uniform", "min": -0.4, "max": 1}
NORMAL = {"low": -1, "high": 1, "distribution": "normal", "mean": 0.2, "sd": 0.4}
SETTINGS = {"p": {"low": 10, "high": 20}, "oven": {"levels": ["deck", "rack"]}}
RECIPE = BLEND | {"p": 17, "oven": "rack"}


def model_of(family="normal", link="identity", *, bumps=12, **sections):
    """z2 is in the correction alone, so the polynomials have no row for it."""
    level = LEVELS[family, link]
    response = {
        "family": family,
        "link": link,
        "mean": {"x1": level, "x2": 0.8 * level, "x3": 1.2 * level, "x1:z1": 0.3 * level},
        "dispersion": {"1": -7, "z1": 0.4},
    }
    response |= {"trials": 20} if family == "binomial" else {}
    sections = {"noise": {"z1": SKEWED, "z2": UNIFORM}, "process": SETTINGS} | sections
    return with_correction(rm.fit(study(response, **sections)), 0.3 * level, bumps)


def predicted(model, point):
    entry = model.predict(point).to_dict()[0]["y"]
    return entry["mean"], entry["variance"]


def with_errors(family="normal", link="identity", **sections):
    components = {"x1": {"sd": 0.01}, "x2": {"sd": 0.015}, "x3": {}}
    process = SETTINGS | {"p": SETTINGS["p"] | {"sd": 0.6}}
    return model_of(family, link, components=components, process=process, **sections)


ERRORS = {"x1": hermite(0.2, 0.01, 5), "x2": hermite(0.5, 0.015, 5), "p": hermite(17, 0.6, 7)}


@pytest.mark.parametrize(("family", "link"), LEVELS)
def test_moments_match_quadrature_of_the_conditional_model(family, link):
    model = model_of(family, link)
    z1, z2 = legendre(-0.4, 1), legendre(-1, 1)
    expected = moments_over(model, *batches(model, RECIPE, z1=z1, z2=z2))
    assert predicted(model, RECIPE) == pytest.approx(expected, rel=1e-7)
    expected = moments_over(model, *batches(model, RECIPE | {"z2": 0.7}, z1=z1))
    assert predicted(model, RECIPE | {"z2": 0.7}) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("family", "link"), [("normal", "identity"), ("gamma", "log"), ("binomial", "logit")]
)
def test_correlated_normal_noise_is_conditioned_on_what_is_given(family, link):
    model = model_of(family, link, noise={"z1": NORMAL | {"correlation": {"z2": 0.6}}, "z2": NORMAL})
    coded, weights = batches(model, RECIPE, z1=hermite(0, 1), z2=hermite(0, 1))
    noise = model.layout.of_kind("noise")
    coded[:, noise] = 0.2 + 0.4 * coded[:, noise] @ np.array([[1, 0.6], [0, 0.8]])
    assert predicted(model, RECIPE) == pytest.approx(moments_over(model, coded, weights), rel=1e-7)
    given = RECIPE | {"z2": 0.7}
    expected = moments_over(model, *batches(model, given, z1=hermite(0.2 + 0.6 * 0.5, 0.4 * 0.8)))
    assert predicted(model, given) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("family", "link"), [("normal", "identity"), ("gamma", "log"), ("binomial", "logit")]
)
def test_errors_in_doses_and_settings_pass_through_the_correction(family, link):
    # The noise is normal and narrow, so that it multiplies the errors but does not hide them.
    narrow = NORMAL | {"sd": 0.02}
    model = with_errors(family, link, noise={"z1": narrow, "z2": narrow})
    noise = dict.fromkeys(["z1", "z2"], hermite(0.2, 0.02, 3))
    mean, variance = moments_over(model, *batches(model, RECIPE, **noise, **ERRORS))
    assert predicted(model, RECIPE)[0] == pytest.approx(mean, rel=1e-5)
    assert predicted(model, RECIPE)[1] == pytest.approx(variance, rel=3e-3)
    assert codes(model.predict(RECIPE)) == []


def test_the_dosing_check_sees_a_bump_that_the_quadratic_misses():
    model = with_errors()
    mean = model.fitted["y"].mean
    metric = replace(mean.correction.basis.metric, scales=60 * mean.correction.basis.metric.scales)
    basis = replace(mean.correction.basis, metric=metric, centres=metric(model.layout.code(RECIPE)[None]))
    spike = replace(mean.correction, basis=basis, weights=np.array([[30.0], [0.0], [0.0]]))
    model = changed(model, mean=replace(mean, correction=spike), doubt=None)
    assert "dosing_approximation" in codes(model.predict(RECIPE))


def test_blocks_are_averaged_beside_a_correction():
    response = {"mean": dict.fromkeys(X, 5) | {"day[b]": 2}, "dispersion": {"1": -1, "day[b]": 1}}
    model = with_correction(rm.fit(study(response, block={"day": {"levels": ["a", "b"]}})))
    by_day = [moments_over(model, model.layout.code(BLEND | {"day": day})[None], np.ones(1)) for day in "ab"]
    assert predicted(model, BLEND) == pytest.approx(np.mean(by_day, axis=0))
    assert predicted(model, BLEND | {"day": "b"}) == pytest.approx(by_day[1])


def test_the_delta_method_has_the_slopes_of_the_correction():
    model = with_errors("gamma", "log")
    centre = RECIPE | {"z1": 0.3, "z2": 0}
    sds = {"x1": 0.01, "x2": 0.015, "p": 0.6, "z1": 1.4 / 12**0.5, "z2": 2 / 12**0.5}
    transmitted = 0
    for name, sd in sds.items():
        coded, _ = batches(model, centre, **{name: (centre[name] + sd * np.array([-1e-4, 1e-4]), [1, 1])})
        transmitted += (np.diff(np.exp(model.fitted["y"].mean(coded)))[0] / 2e-4) ** 2
    point = model.layout.code(centre)[None]
    values = model.surface("y", delta=True)(point)
    assert values.mean == pytest.approx(np.exp(model.fitted["y"].mean(point)), rel=1e-9)
    assert values.transmitted[0] == pytest.approx(transmitted, rel=1e-6)


def test_sources_include_noise_that_only_the_correction_has():
    model = model_of()
    sources = dict(model.surface("y").sources(model.layout.code(RECIPE)))
    ends = np.array([model.layout.code(RECIPE | {"z2": z2}) for z2 in (0, 1)])
    assert sources["z2"] == pytest.approx(np.diff(model.fitted["y"].mean(ends))[0] ** 2 / 3)
    assert sum(sources.values()) == pytest.approx(predicted(model, RECIPE)[1])


@pytest.mark.parametrize(("family", "link"), [("normal", "identity"), ("gamma", "log")])
def test_every_kind_of_number_gives_the_same(family, link):
    model = with_errors(family, link, bumps=4)
    point = model.layout.code(RECIPE)
    surface = model.surface("y").with_converged_quadrature(point[None])
    rows = surface.rows(point[None])[:, 0] + surface.smooth.apply(NUMPY, point.tolist())
    values = surface.apply(NUMPY, rows)
    assert (values.mean, values.variance) == pytest.approx(predicted(model, RECIPE), rel=1e-9)

    steps = np.eye(len(point))
    by_difference = (surface(point + 1e-6 * steps).variance - surface(point - 1e-6 * steps).variance) / 2e-6
    assert surface(point + 1e-30j * steps).variance.imag / 1e-30 == pytest.approx(by_difference, rel=1e-5)


@pytest.mark.parametrize(
    ("family", "link"), [("normal", "identity"), ("gamma", "log"), ("binomial", "probit")]
)
def test_the_expressions_equal_the_predictions(family, link):
    components = {"x1": {"sd": 0.01 if link == "identity" else 0}, "x2": {}, "x3": {}}
    model = model_of(family, link, bumps=3, components=components, noise={"z1": NORMAL})
    moments = model.moments()
    values = BLEND | {"p": 17, "oven[deck]": 0, "oven[rack]": 1}
    at = {moments.symbols[name]: sp.Float(value) for name, value in values.items()}
    expected = model.predict(RECIPE).to_dict()[0]["y"]
    for key in ("mean", "variance", "mean_se"):
        assert float(getattr(moments, key).xreplace(at)) == pytest.approx(expected[key], rel=1e-6)


def test_a_template_takes_a_correction_that_its_model_lacks():
    model = model_of()
    mean, dispersion = model.fitted["y"].mean, model.fitted["y"].dispersion
    plain = changed(model, mean=replace(mean, correction=None), doubt=None)
    template = plain.template("y", mean.terms, dispersion.terms)
    values = template.bind(mean.coefficients, dispersion.coefficients, mean.correction)(
        model.layout.code(RECIPE)[None]
    )
    assert values.transmitted == pytest.approx(
        model.surface("y")(model.layout.code(RECIPE)[None]).transmitted
    )
    assert template.bind(mean.coefficients, dispersion.coefficients).smooth is None


def test_many_points_need_little_memory():
    model = with_errors(bumps=60)
    points = model.layout.anywhere(30_000)
    surface, error = model.surface("y"), model.mean_error("y")
    tracemalloc.start()
    mean = surface(points).mean
    variance = error(points, mean)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 40e6  # the bumps of all the points together are 100 MB
    assert mean[-1] == pytest.approx(surface(points[-1:]).mean[0])
    assert variance[-1] == pytest.approx(error(points[-1:], mean[-1:])[0])


def test_forms_and_pickles_predict_what_the_model_does():
    model = model_of("gamma", "log", components={"x1": {"min": 0.1}, "x2": {"min": 0.2}, "x3": {}})
    point = RECIPE | {"z1": 0.5, "z2": -0.4}
    expected = model.predict(point).to_dict()[0]["y"]
    for form in (model.slack_form("x2"), model.pseudo_form()):
        assert form.predict(point).to_dict()[0]["y"] == pytest.approx(expected, rel=1e-9)
        assert "added unchanged" in form.description
    assert pickle.loads(pickle.dumps(model)).predict(point).to_dict()[0]["y"] == expected


def test_a_response_that_is_never_negative_is_not_predicted_below_zero():
    model = rm.fit(study({"mean": {"x1": -2, "x2": 4, "x3": 1}, "dispersion": {"1": 0}}))
    corners = {"x1": [1, 0], "x2": [0, 1], "x3": [0, 0]}
    assert model.predict(corners).mean["y"].tolist() == [-2, 4]
    positive = changed(model, never_negative=True)
    for predictor in (positive, positive.slack_form("x3")):
        assert predictor.predict(corners).mean["y"].tolist() == [0, 4]
        assert codes(predictor.predict(corners)) == ["mean_below_zero"]
        assert codes(predictor.predict(BLEND)) == []
