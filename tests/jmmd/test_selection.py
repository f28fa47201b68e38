import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import robustmix as rm
from robustmix.jmmd.families import get_family
from tests.support import PAPER_DISPERSION, PAPER_MEAN, X, bread, crossed, design, study

NOISE = {"z1": {}, "z2": {}}
METHODS = ["stepwise", "auto"]
CANDIDATES = ["x1:x2", "x1:x3", "x2:x3", "x1:z1", "x3:z1", "x1:z2", "x2:z2", "x3:z2", "x1:x3:z1", "x1:z1^2"]

# The paper's table of steps: criterion, R²(1), deviance, statistic and p.
FIRST = [
    (0.9810, 0.9865, None, None),
    (0.9893, 0.9935, 91.55, 0),
    (0.9901, 0.9951, 26.35, 0),
    (0.9911, 0.9965, 34.37, 0),
    (0.9888, 0.9968, 8.55, 0.0045),
]
SECOND = [
    (0.9831, 0.9880, None, None),
    (0.9911, 0.9946, 103.85, 0),
    (0.9923, 0.9962, 35.11, 0),
    (0.9927, 0.9971, 28.44, 0),
    (0.9913, 0.9975, 13.15, 0.0005),
]
MEAN_STEPS = {
    1: (FIRST, [305938.54, 148184.67, 113114.00, 80267.00, 72773.67]),
    2: (SECOND, [436.08, 197.54, 139.80, 104.44, 90.16]),
    3: (FIRST, [305402.98, 147925.26, 112915.99, 80126.49, 72646.28]),
}


def steps(model, iteration, side):
    (response,) = model.to_dict()["responses"].values()
    return [s for s in response["selection"]["steps"] if (s["iteration"], s["model"]) == (iteration, side)]


def selected(frame, response=None, **selection):
    return rm.fit(study(response, noise=NOISE, selection={"method": "stepwise", **selection}), frame)


def terms(model, side):
    return list(model.to_dict()["responses"]["y"][side]["coefficients"])


@pytest.mark.parametrize("iteration", MEAN_STEPS)
def test_published_mean_steps_are_the_papers(published, iteration):
    initial, *rows = steps(published, iteration, "mean")
    assert initial["p_value"] < 5e-5
    assert [row["term"] for row in rows[1:]] == [
        "tjalve:proofing_time",
        "hard_red_spring:proofing_time",
        "tjalve:hard_red_spring:mixing_time",
        "folke:proofing_time",
    ]
    for row, (criterion, r2, statistic, p), deviance in zip(rows, *MEAN_STEPS[iteration], strict=True):
        assert (row["criterion"], row["r_squared"], row["p_value"]) == pytest.approx(
            (criterion, r2, p), abs=5e-5
        )
        assert row["statistic"] == pytest.approx(statistic, abs=0.005)
        # Iteration 3's deviances are divided by a gamma fit, which R stops early.
        assert row["deviance"] == pytest.approx(deviance, abs=0.02 if iteration == 3 else 0.005)


def test_published_dispersion_steps_are_the_papers(published):
    initial, *rows = steps(published, 2, "dispersion")
    assert initial["p_value"] == pytest.approx(0.0330, abs=5e-5)
    assert [(r["term"], r["accepted"]) for r in rows[1:]] == [
        ("folke:hard_red_spring", True),
        ("tjalve:hard_red_spring", False),
    ]
    assert [r["criterion"] for r in rows] == pytest.approx([0.0148, 0.0319, 0.0484], abs=5e-5)
    assert [r["deviance"] for r in rows] == pytest.approx([268.68, 259.14, 255.76], abs=0.02)
    assert [r[key] for r in rows[1:] for key in ("statistic", "p_value")] == pytest.approx(
        [4.77, 0.03, 1.69, 0.19], abs=0.005
    )
    initial, start, tried = steps(published, 3, "dispersion")
    assert initial["p_value"] == pytest.approx(0.9946, abs=5e-5)
    assert (start["terms"], start["deviance"], tried["accepted"]) == (
        ["1"],
        pytest.approx(268.80, abs=0.02),
        False,
    )


def test_published_estimates_are_the_papers(published):
    result = published.to_dict()["responses"]["volume"]
    found = {
        side: {key: list(result[side][key].values()) for key in ("coefficients", "std_errors", "p_values")}
        for side in ("mean", "dispersion")
    }
    assert result["selection"]["iteration"] == 2
    assert found["mean"]["coefficients"] == pytest.approx(list(PAPER_MEAN.values()), abs=0.002)
    assert found["mean"]["std_errors"] == pytest.approx(
        [7.263, 7.791, 9.675, 8.895, 11.850, 29.706, 9.543], abs=0.002
    )
    assert found["dispersion"]["coefficients"] == pytest.approx(list(PAPER_DISPERSION.values()), abs=0.002)
    assert found["dispersion"]["std_errors"] == pytest.approx([0.3439, 0.5607, 0.5607, 3.4523], abs=1e-4)
    assert found["dispersion"]["p_values"][-1] == pytest.approx(0.0234, abs=5e-5)
    assert result["adjusted_r_squared"] == pytest.approx(0.81, abs=0.005)


@pytest.mark.parametrize("method", ["stepwise", "published"])
def test_with_the_stated_candidates_the_curvature_enters_fourth(method):
    fourth = steps(selected(bread(), method=method), 1, "mean")[5]
    assert (fourth["term"], fourth["statistic"]) == ("x1:z1^2", pytest.approx(24.9, abs=0.05))


def test_stepwise_ends_with_the_converged_fit_of_its_terms():
    model = selected(bread())
    refit = selected(bread(), {side: terms(model, side) for side in ("mean", "dispersion")})
    for side in ("mean", "dispersion"):
        assert getattr(model.fitted["y"], side).coefficients == pytest.approx(
            getattr(refit.fitted["y"], side).coefficients
        )


def test_a_late_published_iteration_keeps_the_variance_in_the_responses_units():
    frame = crossed(3, z1=[-1, 0, 1], z2=[-1, 0, 1])
    late = 0
    for seed in range(60):
        y = np.random.default_rng(seed).normal(
            500 + 60 * frame.x1 + 50 * frame.x2 * frame.z1, 20 * np.exp(frame.x3)
        )
        result = selected(frame.assign(y=y), method="published", mixture="quadratic").to_dict()["responses"][
            "y"
        ]
        if result["selection"]["iteration"] > 2:
            late += 1
            assert 0.5 < np.mean(np.square(result["runs"]["deviance_residual"])) < 1.5
    assert late > 0


@pytest.mark.parametrize("family", ["normal", "gamma"])
@pytest.mark.parametrize(
    ("criterion", "weight"), [("r2", 1), ("r2_sqrt_n", 90**0.5), ("r2_log_n", np.log(90)), ("eaic", None)]
)
def test_each_mean_step_is_the_best_of_separate_fits(family, criterion, weight):
    frame = bread()
    y = frame.y.to_numpy()
    kind = sm.families.Gamma(sm.families.links.Log()) if family == "gamma" else sm.families.Gaussian()
    phi = sm.GLM(y, design(X, frame), kind).fit().deviance / 87

    def score(chosen):
        fit = sm.GLM(y, design(chosen, frame), kind).fit(tol=1e-12)
        total = (fit.resid_deviance**2 / (1 - fit.get_influence(observed=False).hat_matrix_diag)).sum()
        size = len(chosen) + 1
        if criterion == "eaic":
            return (
                -(90 + np.log(2 * np.pi * total / 90 * kind.variance(y)).sum() + 2 * size * 90 / (89 - size)),
                total,
            )
        slope = 2 * phi / y.mean() * (family == "gamma")
        far = [
            sum(
                integrate.fixed_quad(lambda t: np.hypot(1, slope * t), a, b)[0] ** 2
                for a, b in zip(y, to, strict=True)
            )
            for to in (fit.mu, 0 * y + y.mean())
        ]
        return 1 - far[0] / (90 - weight * len(chosen)) / (far[1] / 89), total

    model = selected(frame, {"family": family}, mean_criterion=criterion, candidates=CANDIDATES)
    rows = steps(model, 1, "mean")[2:]
    assert len(rows) >= 4  # the paper's model has four terms beyond the linear ones
    for row in rows:
        before = row["terms"][:-1]
        scores = {term: score([*before, term]) for term in CANDIDATES if term not in before}
        value, total = scores[row["term"]]
        assert row["term"] == max(scores, key=scores.get)
        assert row["criterion"] == pytest.approx(-value if criterion == "eaic" else value, rel=1e-6)
        assert row["statistic"] == pytest.approx(
            (score(before)[1] / total - 1) * (89 - len(before)), rel=1e-6
        )


@pytest.mark.parametrize("criterion", ["r2", "r2_log_n", "aicc"])
def test_each_dispersion_step_is_the_best_of_separate_gamma_fits(criterion):
    frame = bread()
    mean = sm.OLS(frame.y, design(PAPER_MEAN, frame)).fit()
    free = 1 - mean.get_influence().hat_matrix_diag
    d = mean.resid.to_numpy() ** 2 / free

    def score(chosen):
        fit = sm.GLM(
            d, design(chosen, frame), sm.families.Gamma(sm.families.links.Log()), var_weights=free / 2
        ).fit(tol=1e-12)
        if criterion == "aicc":
            return -fit.deviance - 2 * len(chosen) * 90 / (89 - len(chosen)), fit.deviance
        a, b, c = (
            (np.arcsinh(2 * t) + 2 * t * np.hypot(1, 2 * t)) / 4 for t in (d / d.mean(), fit.mu / d.mean(), 1)
        )
        weight = 1 if criterion == "r2" else np.log(90)
        return (
            1 - ((a - b) ** 2).sum() / (90 - weight * len(chosen)) / (((a - c) ** 2).sum() / 89),
            fit.deviance,
        )

    model = selected(frame, {"mean": list(PAPER_MEAN)}, dispersion_criterion=criterion, candidates=CANDIDATES)
    rows = steps(model, 2, "dispersion")[2:]
    assert rows
    for row in rows:
        before = row["terms"][:-1]
        scores = {term: score([*before, term]) for term in CANDIDATES if term not in before}
        assert row["term"] == max(scores, key=scores.get)
        value, _ = scores[row["term"]]
        assert row["criterion"] == pytest.approx(-value if criterion == "aicc" else value, abs=1e-5)
        assert row["p_value"] == pytest.approx(
            stats.chi2.sf(score(before)[1] - scores[row["term"]][1], 1), rel=1e-5
        )


def test_the_options_act():
    frame = bread()
    assert terms(selected(frame, alpha=1e-12, initial_test=False), "mean") == [*X, "x1:z2"]
    assert terms(selected(frame, alpha=1e-12), "mean") == ["1"]
    forced = selected(frame, force_mean=["x2:x3"], force_dispersion=["z1"])
    assert "x2:x3" in terms(forced, "mean") and "z1" in terms(forced, "dispersion")
    assert {"x1:x3:z1", "x1:x3"} & set(terms(selected(frame), "mean")) == {"x1:x3:z1"}
    nested = terms(selected(frame, hierarchy=True, mean_criterion="r2"), "mean")
    assert nested.index("x1:z1") < nested.index("x1:z1^2")


def test_hierarchy_holds_back_a_term_until_its_parents_are_in():
    frame = bread()
    parents = ["x1:x3", "x1:z1", "x3:z1"]
    candidates = ["x1:x3:z1", *parents, "x1:z2"]
    assert terms(selected(frame, candidates=candidates), "mean") == [*X, "x1:z2", "x1:x3:z1"]
    nested = selected(frame, candidates=candidates, hierarchy=True)
    assert terms(nested, "mean") == [*X, "x1:z2", "x3:z1"]
    # With no parents among the candidates, nothing holds it back.
    orphan = selected(frame, candidates=["x1:x3:z1", "x1:z2"], hierarchy=True)
    assert terms(orphan, "mean") == [*X, "x1:z2", "x1:x3:z1"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.usefixtures("without_refits")
def test_a_strong_dispersion_effect_is_found(method):
    frame = crossed(3, 4, z1=[-1, 1], z2=[-1, 1])
    y = np.random.default_rng(3).normal(50 + 30 * frame.x1, np.exp(2.5 * frame.x3))
    model = selected(frame.assign(y=y), method=method)
    sd = model.predict(dict(zip(X, np.eye(3), strict=True))).to_frame().y_sd
    assert sd.to_numpy() == pytest.approx(np.exp([0, 0, 2.5]), rel=0.3)
    assert model.diagnostics().dispersion_test.p_value < 1e-6


@pytest.mark.parametrize("method", METHODS)
@given(
    seed=st.integers(0, 10**6),
    order=st.permutations(X),
    unit=st.sampled_from([1e-6, 0.37, 1e6]),
    family=st.sampled_from(
        [("normal", "identity"), ("gamma", "log"), ("inverse_gaussian", "log"), ("gamma", "inverse")]
    ),
    criteria=st.sampled_from([("r2_sqrt_n", "r2"), ("eaic", "aicc"), ("r2_log_n", "r2_log_n")]),
)
@pytest.mark.usefixtures("without_refits")
def test_row_order_component_order_and_units_do_not_change_a_prediction(
    method, seed, order, unit, family, criteria
):
    rng = np.random.default_rng(seed)
    frame = crossed(3, z1=[-1, 0, 1], z2=[-1, 1])
    mu = (5 + 3 * frame.x1 + 6 * frame.x2 * frame.x3 + frame.x3 * frame.z1).to_numpy()
    frame["y"] = get_family("gamma", "log").draw(rng, mu, 0.002 * np.exp(3 * frame.x1.to_numpy()), 1)
    selection = {"method": method} | (
        {} if method == "auto" else {"mean_criterion": criteria[0], "dispersion_criterion": criteria[1]}
    )
    response = {"family": family[0], "link": family[1]}
    points = dict(zip(X, rng.dirichlet([3, 3, 3], 4).T, strict=True))
    first = rm.fit(study(response, noise=NOISE, selection=selection), frame).predict(points).to_frame()
    changed = frame.sample(frac=1, random_state=seed).assign(y=lambda f: f.y * unit)
    second = (
        rm.fit(study(response, list(order), noise=NOISE, selection=selection), changed)
        .predict(points)
        .to_frame()
    )
    assert (second[["y_mean", "y_sd"]] / unit).to_numpy() == pytest.approx(
        first[["y_mean", "y_sd"]].to_numpy(), rel=1e-5
    )
