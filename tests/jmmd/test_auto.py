import itertools

import numpy as np
import pytest

import robustmix as rm
from robustmix.jmmd.families import get_family
from tests.support import BREAD, INVERSES, LEVELS, X, codes, crossed, lattice, predictor, shared, study

NOISE = {"z1": {}, "z2": {}}


def result(model):
    (found,) = model.to_dict()["responses"].values()
    return found


def test_on_bread_it_is_the_default_and_finds_the_curvature_in_mixing_time():
    model = rm.fit(BREAD / "study.toml")
    found = result(model)
    runs = model.diagnostics().to_frame()
    assert found["selection"]["method"] == "auto" and 0 < found["selection"]["shrinkage"]["shrinkage"] < 1
    assert any("mixing_time^2" in term for term in found["mean"]["coefficients"])
    residuals = (runs.observed - runs.fitted).groupby(model.data.mixing_time)
    assert (residuals.mean().abs() < 2 * residuals.sem()).all()  # the published model's miss by up to 21 ml
    assert not model.warnings and "shrunk" in model.summary()


@pytest.mark.usefixtures("without_refits")
def test_on_bread_it_predicts_a_left_out_blend_better_than_published(published):
    frame = published.data
    errors = {}
    for name in ("study", "published"):
        folds = (
            rm.fit(BREAD / f"{name}.toml", frame.drop(held.index)).predict(held).mean["volume"]
            - held.volume.to_numpy()
            for _, held in frame.groupby(["tjalve", "folke"])
        )
        errors[name] = np.mean(np.square(list(folds)))
    assert errors["study"] < 0.9 * errors["published"]


@pytest.mark.parametrize(("family", "link"), LEVELS)
@pytest.mark.usefixtures("without_refits")
def test_every_family_recovers_a_clear_truth(family, link):
    frame = crossed(3, 3, z1=[-1, 0, 1], z2=[-1, 1])
    shape = predictor({"x1": 1, "x2": 0.7, "x3": 1.3, "x1:x2": 1.2, "x3:z1": 0.4}, frame).to_numpy()
    mu = INVERSES[link](LEVELS[family, link] * shape)
    ones = np.ones(len(frame))
    phi = {"poisson": 0.2, "binomial": 1.0}.get(family, 0.003) * ones
    y = get_family(family, link).draw(
        np.random.default_rng(0), mu, phi, ones * (200 if family == "binomial" else 1)
    )
    response = {"family": family, "link": link} | ({"trials": 200} if family == "binomial" else {})
    found = result(rm.fit(study(response, noise=NOISE), frame.assign(y=y)))
    assert {"x1:x2", "x3:z1"} <= set(found["mean"]["coefficients"])
    assert np.std(found["runs"]["fitted"] - mu) < 0.35 * np.std(y - mu)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.usefixtures("without_refits")
def test_twelve_runs_are_enough_for_a_recommendation(seed):
    frame = crossed(2, z1=[-1, 1])
    frame["y"] = np.random.default_rng(seed).normal(
        10 * frame.x1 + 20 * frame.x2 + 15 * frame.x3 + 8 * frame.x2 * frame.z1, 0.5
    )
    model = rm.fit(study({"target": 14}, noise={"z1": {}}), frame)
    assert not any("^2" in term or "x1:x2:x3" in term for term in result(model)["mean"]["coefficients"])
    # Under the truth, the steadiest blend on target has none of the component that transmits the noise.
    assert rm.optimize(model).blend == pytest.approx({"x1": 0.2, "x2": 0, "x3": 0.8}, abs=0.1)


@pytest.mark.usefixtures("without_refits")
def test_noiseless_data_give_their_own_terms_exactly():
    frame = crossed(3, z1=[-1, 0, 1], z2=[-1, 1])
    truth = {"x1": 1, "x2": 2, "x3": 3, "x1:x3": 4, "x2:z1": 5, "x3:z2": -2}
    found = result(rm.fit(study(noise=NOISE), frame.assign(y=predictor(truth, frame))))
    assert found["mean"]["coefficients"] == pytest.approx(truth)


@pytest.mark.usefixtures("without_refits")
def test_a_constant_dispersion_is_shrunk_far_and_a_varying_one_is_not():
    frame = crossed(3, 8, z1=[-1, 1], z2=[-1, 1])
    grid = dict(zip(X, lattice(3, 5).T, strict=True))
    errors = np.random.default_rng(0).normal(size=len(frame))
    flat, steep = (
        rm.fit(study(noise=NOISE), frame.assign(y=9 * frame.x1 + errors * np.exp(k * frame.x2)))
        for k in (0, 2)
    )
    assert flat.predict(grid).variance["y"] == pytest.approx(1, abs=0.25)
    assert steep.predict(grid).variance["y"] == pytest.approx(np.exp(4 * grid["x2"]), rel=0.4)
    assert (
        result(flat)["selection"]["shrinkage"]["shrinkage"]
        > result(steep)["selection"]["shrinkage"]["shrinkage"] + 0.2
    )


@pytest.mark.usefixtures("without_refits")
def test_listed_models_forced_terms_and_hierarchy_are_respected(published):
    def fitted(response=None, **selection):
        content = published.study.to_dict() | {"selection": selection, "response": {"volume": response or {}}}
        return result(rm.fit(content, published.data))

    assert list(fitted({"dispersion": ["1"]})["dispersion"]["coefficients"]) == ["1"]
    flours = ["tjalve", "folke", "hard_red_spring"]
    pairs = [":".join(pair) for pair in itertools.combinations(flours, 2)]
    assert list(fitted({"mean": "quadratic"})["mean"]["coefficients"]) == flours + pairs
    forced = fitted(force_mean=["tjalve:folke"], force_dispersion=["mixing_time^2"])
    assert (
        "tjalve:folke" in forced["mean"]["coefficients"]
        and "mixing_time^2" in forced["dispersion"]["coefficients"]
    )
    candidates = ["tjalve:hard_red_spring:mixing_time", "tjalve:hard_red_spring", "proofing_time"]
    plain = set(fitted(candidates=candidates)["mean"]["coefficients"])
    nested = set(fitted(candidates=candidates, hierarchy=True)["mean"]["coefficients"])
    assert nested ^ plain == {"tjalve:hard_red_spring"}
    assert nested == {*flours, *candidates}


@pytest.mark.usefixtures("without_refits")
def test_a_recipe_that_rests_on_faint_dispersion_says_so():
    best = rm.optimize(rm.fit(study({"target": 14}), shared("data/yarn.csv")))
    assert "weak_dispersion_evidence" in codes(best)


@pytest.mark.parametrize(("log_sd_slope", "is_faint"), [(0.6, True), (3, False)])
@pytest.mark.usefixtures("without_refits")
def test_only_faint_dispersion_is_called_faint(log_sd_slope, is_faint):
    frame = crossed(3, 4)
    frame["y"] = np.random.default_rng(0).normal(10 + 20 * frame.x1, np.exp(log_sd_slope * frame.x2))
    best = rm.optimize(rm.fit(study({"target": 16}), frame), certify=False)
    assert ("weak_dispersion_evidence" in codes(best)) == is_faint


def test_categorical_factors_give_about_as_short_a_model_as_numeric_ones():
    frame = crossed(3, a=["low", "high"], b=["deck", "rack"])
    numeric = frame.assign(a=(frame.a == "high").astype(float), b=(frame.b == "rack").astype(float))
    truth = predictor({"x1": 40, "x2:a": 12, "b": 5}, numeric).to_numpy()
    y = np.random.default_rng(0).normal(truth, 0.5)
    levels = {"a": {"levels": ["low", "high"]}, "b": {"levels": ["deck", "rack"]}}
    found = result(rm.fit(study(process=levels), frame.assign(y=y)))
    reference = result(rm.fit(study(process={"a": {}, "b": {}}), numeric.assign(y=y)))
    assert len(found["mean"]["coefficients"]) <= len(reference["mean"]["coefficients"]) + 1 < 12
    assert found["predicted_r_squared"] > 0.99
    assert np.std(found["runs"]["fitted"] - truth) < 0.6 * np.std(y - truth)
