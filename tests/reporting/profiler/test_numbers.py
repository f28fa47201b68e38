"""In Chromium, the profiler's numbers are those of `predict`."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import robustmix as rm
from robustmix.moments.variation import noise_distributions
from robustmix.optimization.aims import is_charged
from robustmix.optimization.analysis.recipes import capability
from robustmix.reporting.figure_json import to_json
from robustmix.reporting.profiler.responses import response_data
from robustmix.study.stated_rules import region_of
from tests.moments.additives import additive_study, blend_of, power_of_distance
from tests.moments.corrected import changed, with_correction
from tests.moments.test_batches import batched, with_doubt
from tests.moments.test_mean_error import busy_model
from tests.support import LEVELS, ROOT, UNIFORM, X, study

PREDICT = (
    "(data, points) => { const model = new ResponseModel(data); return points.map(p => model.predict(p)) }"
)
TOLERANCE = 1e-6
TRIANGULAR = {"low": -1, "high": 1, "distribution": "triangular", "min": -0.6, "mode": 0.1, "max": 0.9}
NORMAL = {"low": -1, "high": 1, "distribution": "normal", "mean": 0.2, "sd": 0.4}
FIXTURES = ROOT / "tests" / "fixtures"


def random_recipes(model, count=6):
    """Blends above the lower bounds, with settings anywhere in their ranges."""
    layout = model.layout
    points = layout.anywhere(count)
    lower = region_of(model.study).bounds[0]
    points[:, : layout.size] = lower + (1 - lower.sum()) * points[:, : layout.size]
    return [layout.natural(point, "component", "process") for point in points]


def coded(model, recipes, stretches):
    points = np.array([model.layout.code(recipe) for recipe in recipes])
    blends = points[:, : model.layout.size]
    blends /= blends.sum(axis=1, keepdims=True)  # as `predict` does, since a recipe has only twelve digits
    for name in model.study.noise:
        points[:, model.layout.by_name[name][0]] = stretches.get(name, 1.0)
    return points.tolist()


def with_stretched_noise(model, stretches):
    """The same fit, in a study that states the other SDs."""
    changes = {}
    for name, stretch in stretches.items():
        distribution = noise_distributions(model.study)[name]
        changes["noise", name, "distribution"] = distribution.shape
        changes["noise", name, "sd"] = stretch * distribution.sd
    return replace(model, study=model.study.changed(changes))


def mismatch(script, model, recipes=None, **stretches):
    """The largest difference from `predict`: relative in the mean, SD and SE, and absolute in the chance."""
    recipes = recipes or random_recipes(model)
    predicted = with_stretched_noise(model, stretches).predict(pd.DataFrame(recipes)).to_dict()
    differences = []
    for name in model.fitted:
        # A specification that gives chances well away from 0 and 1.
        middle = predicted[0][name]
        spec = [middle["mean"] - middle["sd"], middle["mean"] + 2 * middle["sd"]]
        if model.study.response[name].family == "binomial":
            spec = np.clip(spec, 0, 1).tolist()
        asked = model.study.changed({("response", name, "spec"): spec})
        data = to_json(response_data(model, asked, name))
        for found, row in zip(
            script(PREDICT, data, coded(model, recipes, stretches)), predicted, strict=True
        ):
            mean, sd, se = (row[name][key] for key in ("mean", "sd", "mean_se"))
            counted_sd = math.hypot(sd, se) if is_charged(model, asked, name) else sd
            differences += [
                abs(found["mean"] - mean) / (abs(mean) or 1),
                abs(found["sd"] - sd) / sd,
                abs(found["se"] - se) / (se or 1),
                abs(found["outOfSpec"] - capability(asked.response[name], mean, counted_sd)[0]),
            ]
    return max(differences)


@pytest.mark.parametrize(("family", "link"), LEVELS)
def test_every_family_and_link_with_batches_a_correction_and_another_spread(script, family, link):
    model = rm.fit(batched(family, link, scale=0.5, noise={"z1": TRIANGULAR}))
    assert mismatch(script, with_doubt(model)) < TOLERANCE
    corrected = with_correction(model, size=0.02)
    assert mismatch(script, corrected) < TOLERANCE
    assert mismatch(script, corrected, z1=1.4) < TOLERANCE


@pytest.mark.parametrize(
    ("family", "link"), [("normal", "identity"), ("gamma", "log"), ("binomial", "logit")]
)
@pytest.mark.parametrize(
    "noise",
    [
        {"z1": NORMAL | {"correlation": {"z2": -0.6}}, "z2": NORMAL},
        {
            "z1": {"low": -1, "high": 1, "values": [-0.5, 0.2, 1], "probabilities": [0.2, 0.5, 0.3]},
            "z2": {"low": -1, "high": 1, "distribution": "empirical", "values": [-0.9, -0.4, 0, 0.1, 0.8]},
        },
    ],
    ids=["correlated", "discrete"],
)
def test_noise_that_is_squared_multiplied_and_in_the_dispersion(script, family, link, noise):
    mean = {"x1": 1, "x2": 1.5, "x3": 0.7, "x1:z1": 0.4, "x2:z2": -0.3, "x3:z1:z2": 0.2, "x1:z2^2": 0.1}
    response = {"family": family, "link": link, "mean": mean, "dispersion": {"1": -3, "x2:z1": 0.5}}
    model = with_doubt(
        rm.fit(study(response | ({"trials": 20} if family == "binomial" else {}), noise=noise))
    )
    assert mismatch(script, model) < TOLERANCE
    assert mismatch(script, model, z1=0.3, z2=1.7) < TOLERANCE
    assert mismatch(script, model, z1=0.0) < TOLERANCE


@pytest.mark.parametrize("has_bumps", [False, True])
def test_errors_in_doses_and_settings_and_a_fixed_block(script, has_bumps):
    model = with_correction(busy_model()) if has_bumps else busy_model()
    assert mismatch(script, model) < TOLERANCE
    assert mismatch(script, model, z=2.0) < TOLERANCE


@pytest.mark.parametrize(("family", "link"), [("gamma", "log"), ("binomial", "probit")])
def test_a_potent_additive_whose_dosing_error_is_carried_further(script, family, link):
    content = additive_study(family, link, [power_of_distance("a", 2, -0.125)])
    assert mismatch(script, rm.fit(content), [blend_of(content, each) for each in (0, 0.7, -1.5)]) < TOLERANCE


def test_levels_a_type_a_total_and_a_block_in_the_dispersion(script):
    process = {
        "oven": {"levels": ["deck", "rack", "tunnel"]},
        "grade": {"low": 1, "high": 3, "type_of": "x3"},
        "amount": {"low": 200, "high": 400, "is_total": True},
    }
    mean = {"x1": 5, "x2": 6, "x3": 7, "x1:oven[rack]": 1, "x3:grade": 0.5, "x2:amount": -1, "day[b]": 0.3}
    response = {"mean": mean, "dispersion": {"1": -2, "day[b]": 0.7, "oven[tunnel]": 0.4}}
    content = study(response, X, {"normalize": True}, process=process, block={"day": {"levels": ["a", "b"]}})
    model = with_correction(rm.fit(content))
    lacking = {"x1": 0.4, "x2": 0.6, "x3": 0, "oven": "rack", "grade": 2, "amount": 250}
    assert mismatch(script, model, [*random_recipes(model), lacking]) < TOLERANCE


@pytest.mark.parametrize(
    "path", [FIXTURES / "model-v1.json", *sorted(FIXTURES.glob("models*/*.json"))], ids=lambda path: path.stem
)
def test_every_saved_model(script, path):
    assert mismatch(script, rm.Model.load(path)) < TOLERANCE


def test_a_mean_below_zero_is_given_as_zero(script):
    model = changed(
        rm.fit(study({"mean": {"x1": -4, "x2": 3, "x3": 1}, "dispersion": {"1": 0}})), never_negative=True
    )
    means = model.predict(pd.DataFrame(random_recipes(model))).mean["y"]
    assert means.min() == 0 < means.max()
    assert mismatch(script, model) < TOLERANCE


def test_the_delta_method_is_used_where_the_study_asks_for_it(script):
    model = with_doubt(rm.fit(batched("binomial", "logit", optimize={"moments": "delta"})))
    recipes = random_recipes(model, 3)
    found = script(PREDICT, to_json(response_data(model, model.study, "y")), coded(model, recipes, {}))
    moments = model.moments(method="delta")
    for recipe, numbers in zip(recipes, found, strict=True):
        expected = [float(each.subs(recipe)) for each in (moments.mean, moments.variance, moments.mean_se)]
        assert [numbers["mean"], numbers["sd"] ** 2, numbers["se"]] == pytest.approx(expected, rel=TOLERANCE)
        assert numbers["mean"] != pytest.approx(model.predict(recipe).mean["y"][0], rel=1e-3)


@pytest.mark.parametrize(
    ("response", "noise", "stretch", "why"),
    [
        (
            {"family": "gamma", "link": "inverse", "mean": {"1": 1, "z": 0.5}},
            UNIFORM,
            2.5,
            "link reaches zero",
        ),
        ({"family": "gamma", "link": "log", "mean": {"1": 1, "z^2": 0.4}}, NORMAL, 3.0, "moments diverge"),
        ({"family": "binomial", "trials": 9, "mean": {"1": 0.3, "z": 3}}, NORMAL, 6.0, "to six digits"),
    ],
)
def test_a_spread_that_predict_refuses_gets_no_number(script, response, noise, stretch, why):
    model = rm.fit(study(response | {"dispersion": {"1": -3}}, noise={"z": noise}))
    recipes = random_recipes(model, 1)
    assert mismatch(script, model, recipes) < TOLERANCE
    with pytest.raises(rm.InputError, match=why):
        with_stretched_noise(model, {"z": stretch}).predict(recipes[0])
    data = to_json(response_data(model, model.study, "y"))
    (found,) = script(PREDICT, data, coded(model, recipes, {"z": stretch}))
    assert why in found["why"]
    assert [found[key] for key in ("mean", "sd", "se", "outOfSpec")] == [None] * 4


def test_a_trace_has_the_numbers_of_its_points_and_a_gap_where_there_are_none(script):
    response = {"family": "gamma", "link": "inverse", "mean": {"x1": 2, "x2": 0.1, "z": 0.4}}
    model = with_doubt(
        rm.fit(study(response | {"dispersion": {"1": -3}}, ["x1", "x2"], noise={"z": UNIFORM}))
    )
    shares = np.linspace(0, 1, 11)
    data = to_json(response_data(model, model.study, "y", trace_order=28))
    along = "(data, points) => new ResponseModel(data).along(asInputs(points), points.length, 0).sd"
    sds = script(along, data, [[share, 1 - share, 1] for share in shares])
    assert sds[:2] == [None, None]
    predicted = model.predict({"x1": list(shares[2:]), "x2": list(1 - shares[2:])})
    assert sds[2:] == pytest.approx(np.sqrt(predicted.variance["y"]), rel=TOLERANCE)
