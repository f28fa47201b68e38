import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import robustmix as rm
from tests.support import (
    BREAD,
    PAPER_DISPERSION,
    PAPER_MEAN,
    ROOT,
    X,
    bread,
    codes,
    crossed,
    design,
    paper_study,
    predictor,
    study,
)

NOISE = {"z1": {}, "z2": {}}
POINT = {"tjalve": 0.3, "folke": 0.3, "hard_red_spring": 0.4}


def test_a_row_is_predicted_over_the_noise_that_it_leaves_out():
    blend = {"x1": 0.3, "x2": 0.3, "x3": 0.4}
    rows = [blend, blend | {"z2": 1}, blend | {"z1": -1, "z2": 1}]
    found = rm.fit(paper_study()).predict(pd.DataFrame(rows)).to_frame()
    phi = np.exp(predictor(PAPER_DISPERSION, blend))
    slope_z1 = 174.216 * 0.12
    slope_z2 = 56.621 * 0.3 + 35.904 * 0.3 + 79.146 * 0.4
    assert list(found.y_mean) == pytest.approx(
        [predictor(PAPER_MEAN, {"z1": 0, "z2": 0} | row) for row in rows]
    )
    assert list(found.y_variance) == pytest.approx(
        [phi + (slope_z1**2 + slope_z2**2) / 3, phi + slope_z1**2 / 3, phi]
    )


def test_an_extrapolation_and_a_misspelt_noise_column_are_pointed_out(published):
    assert codes(published.predict(POINT)) == []
    outside = published.predict({"tjalve": 0, "folke": 0.5, "hard_red_spring": 0.5})
    assert codes(outside) == ["points_extrapolate"]
    misspelt = published.predict(POINT | {"mix_time": 5})
    assert codes(misspelt) == ["columns_unused"]
    assert "mix_time" in misspelt.warnings[0]


def test_factors_and_blocks_match_a_formula_fit_and_blocks_are_averaged_over():
    frame = crossed(2, oven=["deck", "rack", "tunnel"], day=[1, 2, 3, 4], p=[180, 220])
    frame["y"] = np.random.default_rng(0).normal(
        10 * frame.x1 + 3 * (frame.oven == "rack") + frame.day, frame.day
    )
    sections = {"process": {"oven": {"levels": ["deck", "rack", "tunnel"]}, "p": {}}, "block": {"day": {}}}
    mean, point = [*X, "oven", "x1:p"], {"x1": 0.2, "x2": 0.3, "x3": 0.5, "oven": "rack", "p": 190}
    days = pd.DataFrame([point | {"day": day} for day in (1, 2, 3, 4)])
    model = rm.fit(study({"mean": mean, "dispersion": ["1"]}, **sections), frame)
    reference = smf.ols("y ~ x1 + x2 + oven + x1:p + C(day)", frame).fit().predict(days)
    assert list(model.predict(days).to_frame().y_mean) == pytest.approx(list(reference))
    model = rm.fit(study({"mean": mean, "dispersion": ["1", "day", "oven", "p"]}, **sections), frame)
    each, overall = model.predict(days).to_frame(), model.predict(point).to_frame()
    assert each.y_variance[3] > 4 * each.y_variance[0]
    assert [overall.y_mean[0], overall.y_variance[0]] == pytest.approx(
        [each.y_mean.mean(), each.y_variance.mean()]
    )
    with pytest.raises(rm.InputError, match="no value for the setting 'oven'"):
        model.predict(days.drop(columns="oven"))


@pytest.mark.usefixtures("without_refits")
def test_selection_keeps_blocks_and_finds_a_level():
    frame = crossed(3, oven=["deck", "rack", "tunnel"], day=["mon", "tue"])
    frame["y"] = np.random.default_rng(0).normal(20 * frame.x1 + 9 * frame.x2 * (frame.oven == "deck"), 0.3)
    content = study(process={"oven": {"levels": ["deck", "rack", "tunnel"]}}, block={"day": {}})
    assert {"day[tue]", "x2:oven[deck]"} <= set(
        rm.fit(content, frame).to_dict()["responses"]["y"]["mean"]["coefficients"]
    )


def test_inference_matches_least_squares():
    frame = crossed(3, 2)
    frame["y"] = np.random.default_rng(1).normal(10 + 2 * frame.x1 + 9 * frame.x1 * frame.x2, 1)
    terms = [*X, "x1:x3"]
    result = rm.fit(study({"mean": terms, "dispersion": ["1"]}), frame).to_dict()["responses"]["y"]
    ols = sm.OLS(frame.y, design(terms, frame)).fit()
    cells = sm.OLS(frame.y, np.repeat(np.eye(10), 2, axis=0)).fit()
    assert list(result["mean"]["p_values"].values()) == pytest.approx(list(ols.pvalues))
    assert result["mean"]["linear_test"]["p_value"] == pytest.approx(
        ols.f_test([[1, -1, 0, 0], [1, 0, -1, 0]]).pvalue
    )
    assert (result["r_squared"], result["adjusted_r_squared"]) == pytest.approx(
        (ols.rsquared, ols.rsquared_adj)
    )
    assert result["predicted_r_squared"] == pytest.approx(
        1 - ols.get_influence().ess_press / ols.centered_tss
    )
    assert [result["lack_of_fit"][key] for key in ("statistic", "p_value", "df")] == pytest.approx(
        cells.compare_f_test(ols)
    )


def test_the_published_models_residuals_show_the_curvature_in_mixing_time(published):
    least_squares = rm.fit(study({"mean": list(PAPER_MEAN), "dispersion": ["1"]}, noise=NOISE), bread())
    runs = least_squares.diagnostics().to_frame()
    assert list((runs.observed - runs.fitted).groupby(published.data.mixing_time).mean()) == pytest.approx(
        [-14.5, 21.2, -6.7], abs=0.05
    )
    assert codes(published) == ["omitted_term"]
    assert "mixing_time^2" in published.diagnostics().omitted_term
    assert published.diagnostics().omitted_term in published.warnings[0]


def test_the_tests_of_omission_and_of_dispersion_keep_their_level():
    frame, rng = crossed(3, z1=[-1, 0, 1], z2=[-1, 1]), np.random.default_rng(0)
    content = rm.Study.from_dict(study({"mean": "linear", "dispersion": ["1"]}, noise=NOISE))
    checks = [rm.fit(content, frame.assign(y=rng.normal(size=60))).diagnostics() for _ in range(300)]
    assert np.mean([check.omission_test.p_value < 0.05 for check in checks]) < 0.075
    assert 0.02 < np.mean([check.dispersion_test.p_value < 0.05 for check in checks]) < 0.1


@pytest.mark.parametrize("form", ["x1", "x3", None])
def test_other_forms_predict_the_same_and_equal_a_fit_in_their_own_terms(form):
    frame, bounds = bread(), {"x1": {"min": 0.2}, "x2": {"min": 0.05}, "x3": {"min": 0.1}}
    model = rm.fit(study({"mean": "cubic x linear", "dispersion": [*X, "x2:x3"]}, bounds, noise=NOISE), frame)
    other = model.pseudo_form() if form is None else model.slack_form(form)
    assert other.predict(frame).to_frame().to_numpy() == pytest.approx(
        model.predict(frame).to_frame().to_numpy()
    )
    table = other.to_dict()["responses"]["y"]["mean"]
    assert form is None or not any(form in term for term in table["coefficients"])
    own = frame.assign(**{x: (frame[x] - other.origin[x]) / other.scale for x in X})
    refit = sm.WLS(
        frame.y, design(table["coefficients"], own), 1 / model.diagnostics().to_frame().dispersion
    ).fit()
    assert list(table["coefficients"].values()) == pytest.approx(list(refit.params))
    assert list(table["std_errors"].values()) == pytest.approx(list(refit.bse))


def test_a_saved_model_stands_alone(published, tmp_path):
    published.save(tmp_path / "m.json")
    loaded = rm.Model.load(tmp_path / "m.json")
    assert loaded.to_dict() == published.to_dict() == pickle.loads(pickle.dumps(published)).to_dict()
    assert rm.optimize(loaded).to_dict() == rm.optimize(published).to_dict()
    assert rm.fit(loaded.study, loaded.data).fitted["volume"].mean.coefficients == pytest.approx(
        published.fitted["volume"].mean.coefficients
    )
    assert str(ROOT) not in (tmp_path / "m.json").read_text()


@pytest.mark.parametrize(
    ("saved", "source"), [("bread.json", "study.toml"), ("bread-published.json", "published.toml")]
)
def test_the_shipped_models_match_a_fresh_fit(saved, source):
    shipped, fresh = rm.Model.load(ROOT / "models" / saved), rm.fit(BREAD / source)
    assert (shipped.study.to_dict(), shipped.warnings) == (fresh.study.to_dict(), fresh.warnings)
    assert shipped.data.equals(fresh.data)
    for side in ("mean", "dispersion"):
        for key in ("coefficients", "std_errors"):
            old, new = (m.to_dict()["responses"]["volume"][side][key] for m in (shipped, fresh))
            assert old == pytest.approx(new, rel=1e-5, abs=1e-8)


def test_a_model_of_format_version_1_opens_whole():
    model = rm.Model.load(ROOT / "tests" / "fixtures" / "model-v1.json")
    assert model.to_dict()["responses"]["volume"]["selection"]["iteration"] == 2
    assert len(model.data) == 90
    assert rm.optimize(model).objective == pytest.approx(2222.13, abs=0.01)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda m: m.update(format_version=99), "newer robustmix"),
        (lambda m: m.pop("format"), "not a saved robustmix model"),
        (lambda m: m["responses"]["volume"].pop("mean"), "damaged.*responses.volume.mean"),
        (lambda m: m["responses"]["volume"]["mean"]["covariance"].pop(), "damaged.*covariance"),
        (lambda m: m["responses"]["volume"]["mean"]["coefficients"].update(tjalve=float("nan")), "damaged"),
        (lambda m: m["data"]["columns"]["volume"].pop(), "damaged.*length"),
    ],
)
def test_a_damaged_or_newer_model_file_is_refused(damage, words, tmp_path):
    content = json.loads((ROOT / "tests" / "fixtures" / "model-v1.json").read_text())
    damage(content)
    (tmp_path / "m.json").write_text(json.dumps(content))
    with pytest.raises(rm.InputError, match=words):
        rm.Model.load(tmp_path / "m.json")


def test_an_interrupted_save_leaves_the_old_file(published, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "m.json").write_text("old")
    monkeypatch.setattr("os.fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        published.save(tmp_path / "m.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("m.json", "old")]


def test_results_display_with_the_users_text_as_text():
    model = rm.fit(paper_study({"label": "<b>\x1b[31mloaf"}))
    for result in (model, rm.optimize(model), rm.whatif(model, [500])):
        assert "&lt;b&gt;" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
        assert "<b>" in repr(result)
        assert "\x1b" not in repr(result)


@pytest.mark.usefixtures("without_refits")
def test_a_component_that_the_experiment_held_still_has_no_terms():
    frame = bread().assign(**{x: lambda f, x=x: 0.9 * f[x] for x in X}, salt=0.1)
    with pytest.raises(rm.InputError, match="never varies needs `fixed`"):
        rm.fit(study(components=[*X, "salt"], noise=NOISE), frame)
    held = rm.fit(
        study(components={"x1": {}, "x2": {}, "x3": {}, "salt": {"fixed": 0.1}}, noise=NOISE), frame
    )
    assert held.diagnostics().to_frame().fitted.to_numpy() == pytest.approx(
        rm.fit(study(noise=NOISE), bread()).diagnostics().to_frame().fitted, abs=0.5
    )


def test_noise_that_changes_only_with_the_blocks_is_refused():
    with pytest.raises(rm.InputError, match="z1 changes only from block to block"):
        rm.fit(study(noise=NOISE, block={"day": {}}), bread().assign(day=lambda f: f.z1))
