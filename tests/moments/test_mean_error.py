"""The standard error of the mean."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import robustmix as rm
from robustmix.moments.correction import Doubt
from robustmix.moments.functions import NUMPY
from robustmix.study.terms import CONSTANT, Term, columns
from tests.moments.corrected import batches, changed, hermite, legendre, with_correction
from tests.support import INVERSES, LEVELS, UNIFORM, X, crossed, design, predictor, study

BLEND = {"x1": 0.2, "x2": 0.5, "x3": 0.3}
SKEWED = {"low": -1, "high": 1, "distribution": "uniform", "min": -0.4, "max": 1}
SHAPE = {"x1": 1, "x2": 0.8, "x3": 1.2, "x1:x2": 0.5}
FAMILIES = {
    "normal": "Gaussian",
    "gamma": "Gamma",
    "inverse_gaussian": "InverseGaussian",
    "poisson": "Poisson",
    "binomial": "Binomial",
}
LINKS = {
    "identity": "Identity",
    "log": "Log",
    "inverse": "InversePower",
    "inverse_squared": "InverseSquared",
    "sqrt": "Sqrt",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
}


def fitted_to_simulated(family, link, shape, frame, **sections):
    mu = INVERSES[link](LEVELS[family, link] * predictor(shape, frame))
    rng = np.random.default_rng(0)
    response = {"family": family, "link": link, "mean": list(shape), "dispersion": "constant"}
    if family == "binomial":
        frame = frame.assign(y=rng.binomial(50, mu))
        response["trials"] = 50
    else:
        frame = frame.assign(y=rng.poisson(mu) if family == "poisson" else mu * rng.gamma(100, 0.01, len(mu)))
    return rm.fit(study(response, **sections), data=frame), frame


@pytest.mark.parametrize(("family", "link"), LEVELS)
def test_without_noise_it_is_that_of_statsmodels(family, link):
    model, frame = fitted_to_simulated(family, link, SHAPE, crossed(replicates=3))
    with warnings.catch_warnings(action="ignore"):  # of a link that does not keep to the family's range
        glm_family = getattr(sm.families, FAMILIES[family])(getattr(sm.families.links, LINKS[link])())
        glm = sm.GLM(frame.y / (50 if family == "binomial" else 1), design(SHAPE, frame), family=glm_family)
    phi = np.exp(model.fitted["y"].dispersion.coefficients[0]) / model.trials("y")
    reference = glm.fit(scale=float(phi), tol=1e-12).get_prediction(design(SHAPE, frame))
    assert model.predict(frame[X]).mean_se["y"] == pytest.approx(reference.se_mean, rel=1e-4)


@pytest.mark.parametrize(
    ("family", "link"),
    [
        ("normal", "identity"),
        ("gamma", "log"),
        ("gamma", "inverse"),
        ("poisson", "sqrt"),
        ("binomial", "logit"),
        ("binomial", "probit"),
        ("binomial", "cloglog"),
    ],
)
def test_with_noise_it_is_the_spread_of_the_mean_over_the_coefficients(family, link):
    shape = SHAPE | {"x1:z": 0.5, "x2:z": 0.3, "x3:z^2": 0.2}
    model, _ = fitted_to_simulated(family, link, shape, crossed(z=[-1, 0, 1]), noise={"z": SKEWED})
    mean = model.fitted["y"].mean
    draws = np.random.default_rng(1).multivariate_normal(mean.coefficients, mean.covariance, 40_000)
    coded, weights = batches(model, BLEND, z=legendre(-0.4, 1, 8))
    means = INVERSES[link](draws @ columns(mean.terms, coded).T) @ weights
    found = model.predict(BLEND).mean_se["y"][0]
    assert found == pytest.approx(means.std(), rel=0.025)


def busy_model():
    """A fit with noise, a block, a setting and errors."""
    frame = crossed(z=[-1, 1], p=[-1, 0, 1], day=["a", "b"])
    shape = SHAPE | {"x1:z": 0.5, "x2:p": 0.3, "x3:p^2": 0.2, "day[b]": 0.1}
    sections = {
        "components": {"x1": {"sd": 0.01}, "x2": {}, "x3": {}},
        "noise": {"z": SKEWED},
        "process": {"p": {"low": -1, "high": 1, "sd": 0.1}},
        "block": {"day": {}},
    }
    return fitted_to_simulated("normal", "identity", shape, frame, **sections)[0]


@pytest.mark.parametrize("has_bumps", [False, True])
@pytest.mark.parametrize("given", [{}, {"z": -0.3, "day": "b"}])
def test_under_the_identity_link_it_is_that_of_the_averaged_features(has_bumps, given):
    model = busy_model()
    doubt = replace(model.fitted["y"].mean_doubt, factors=(CONSTANT, Term((3,))), leftover=(0.01, 0.04))
    model = with_correction(model) if has_bumps else changed(model, doubt=doubt)
    doubt = model.fitted["y"].doubt
    rules = {"x1": hermite(0.2, 0.01, 5), "p": hermite(0.4, 0.1, 5)}
    rules |= {} if given else {"z": legendre(-0.4, 1, 2), "day": ("ab", [0.5, 0.5])}
    point = BLEND | {"p": 0.4} | given
    coded, weights = batches(model, point, **rules)
    errors = weights @ doubt.features(coded) @ doubt.root
    expected = errors @ errors + doubt.unexpressed(model.layout.code({"z": 0.3} | point)[None])[0]
    assert model.predict(point).mean_se["y"][0] ** 2 == pytest.approx(expected, rel=1e-5)

    error = model.mean_error("y", frozenset(given))
    at = model.layout.code(point)
    assert error.apply_to_predictor(NUMPY, at.tolist()) == pytest.approx(expected, rel=1e-5)
    if not has_bumps:
        assert (error.squares(at[None]) ** 2).sum() + error.constant == pytest.approx(expected, rel=1e-5)


def test_there_are_no_more_squares_than_the_average_needs():
    shape = SHAPE | {"x1:z": 0.5, "x2:z^2": 0.3, "x2:x3:z": 0.2}
    model, _ = fitted_to_simulated("normal", "identity", shape, crossed(z=[-1, 0, 1]), noise={"z": UNIFORM})
    assert len(model.mean_error("y").squares.coefficients) == len(SHAPE)
    terms = model.fitted["y"].mean.terms
    assert (
        len(changed(model, doubt=Doubt(terms, np.ones((len(terms), 3)))).mean_error("y").squares.coefficients)
        == 1
    )


@pytest.mark.parametrize(
    ("family", "link"), [("gamma", "log"), ("binomial", "probit"), ("binomial", "cloglog")]
)
@pytest.mark.parametrize("has_bumps", [False, True])
def test_the_complex_step_gives_its_derivatives(family, link, has_bumps):
    model, _ = fitted_to_simulated(family, link, SHAPE, crossed())
    model = with_correction(model, 0.2) if has_bumps else model

    def squared(points):
        return model.mean_error("y")(points, model.surface("y")(points).mean)

    point, steps = model.layout.code(BLEND), np.eye(3)
    by_difference = (squared(point + 1e-6 * steps) - squared(point - 1e-6 * steps)) / 2e-6
    assert squared(point + 1e-30j * steps).imag / 1e-30 == pytest.approx(by_difference, rel=1e-5)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_a_chance_that_rounds_to_an_end_has_no_error(link):
    model, _ = fitted_to_simulated("binomial", link, SHAPE, crossed())
    assert model.mean_error("y")(np.eye(3)[:2], np.array([0.0, 1.0])).tolist() == [0, 0]


def test_given_coefficients_have_none_and_the_frame_has_it_last():
    given = {"mean": SHAPE, "dispersion": {"1": 0}}
    frame = crossed(replicates=2).assign(y=np.arange(20.0) % 7)
    content = study() | {"response": {"y": {"mean": "linear", "dispersion": "constant"}, "w": given}}
    model = rm.fit(content, data=frame.assign(w=frame.y))
    table = model.predict(pd.DataFrame([BLEND])).to_frame()
    assert list(table)[5:] == ["w_sd", "y_mean_se", "w_mean_se"]
    assert table.w_mean_se[0] == float(model.moments("w").mean_se) == 0
    assert float(model.moments("y").mean_se.subs(BLEND)) == pytest.approx(table.y_mean_se[0])
