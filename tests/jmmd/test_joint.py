import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize

import robustmix as rm
from robustmix.jmmd.families import get_family
from tests.support import (
    INVERSES,
    LEVELS,
    PAPER_DISPERSION,
    PAPER_MEAN,
    X,
    bread,
    crossed,
    design,
    predictor,
    shared,
    study,
)

NOISE = {"z1": {}, "z2": {}}
BREAD_TERMS = {"mean": list(PAPER_MEAN), "dispersion": list(PAPER_DISPERSION)}
LINKS = sm.families.links
SM_LINKS = {
    "identity": LINKS.Identity,
    "log": LINKS.Log,
    "inverse": LINKS.InversePower,
    "inverse_squared": LINKS.InverseSquared,
    "sqrt": LINKS.Sqrt,
    "logit": LINKS.Logit,
    "probit": LINKS.Probit,
    "cloglog": LINKS.CLogLog,
}
SM_FAMILIES = {
    "normal": sm.families.Gaussian,
    "gamma": sm.families.Gamma,
    "inverse_gaussian": sm.families.InverseGaussian,
    "poisson": sm.families.Poisson,
    "binomial": sm.families.Binomial,
}
TERMS = [*X, "x1:x2", "x3:z1"]


def fitted(content, frame):
    return rm.fit(content, frame).to_dict()["responses"]["y"]


def values(result, side, key="coefficients"):
    return np.array(list(result[side][key].values()))


def sample(family, link, seed=0):
    frame = crossed(3, 2, z1=[-1, 0, 1])
    level = LEVELS[family, link]
    mu = INVERSES[link](
        level * predictor(dict(zip(TERMS, [1, 0.7, 1.3, 0.5, 0.3], strict=True)), frame).to_numpy()
    )
    trials = np.resize([6.0, 9.0, 14.0], len(frame)) if family == "binomial" else np.ones(len(frame))
    phi = np.full(len(frame), 1.0 if family in ("poisson", "binomial") else 0.01)
    frame = frame.assign(
        y=get_family(family, link).draw(np.random.default_rng(seed), mu, phi, trials), m=trials
    )
    return frame, {"family": family, "link": link, "mean": TERMS} | (
        {"trials": "m"} if family == "binomial" else {}
    )


def glm(frame, family, link, weights):
    kind = SM_FAMILIES[family](SM_LINKS[link](), check_link=False)
    return sm.GLM(frame.y.to_numpy(), design(TERMS, frame), kind, var_weights=weights).fit(
        scale="dev", tol=1e-13, tol_criterion="params", maxiter=500
    )


@pytest.mark.parametrize(
    ("estimator", "mean", "dispersion"),
    [
        (
            "reml",
            [488.9806, 432.1914, 574.0797, 56.6211, 79.1422, 174.0673, 35.8951],
            [6.97992, 5.96587, 7.33218, -7.86593],
        ),
        (
            "ml",
            [488.9482, 432.2435, 574.1175, 56.6307, 79.1406, 174.2288, 35.9007],
            [6.92064, 5.86951, 7.24220, -8.02055],
        ),
    ],
)
def test_bread_matches_the_reference_fits(estimator, mean, dispersion):
    result = fitted(study(BREAD_TERMS, noise=NOISE, fit={"estimator": estimator}), bread())
    assert values(result, "mean") == pytest.approx(mean, abs=1e-4)
    assert values(result, "dispersion") == pytest.approx(dispersion, abs=1e-5)


def test_reml_maximises_the_restricted_likelihood():
    frame = bread()
    terms = ["1", "x3", "z1", "x2:z2"]
    x = design(PAPER_MEAN, frame)
    u = design(terms, frame)
    y = frame.y.to_numpy()

    def deviance(gamma):
        w = np.exp(-u @ gamma)
        information = x.T * w @ x
        error = y - x @ np.linalg.solve(information, x.T @ (w * y))
        return (u @ gamma).sum() + w @ error**2 + np.linalg.slogdet(information)[1]

    direct = optimize.minimize(deviance, [6, 0, 0, 0], jac="3-point", tol=1e-9).x
    result = fitted(study(BREAD_TERMS | {"dispersion": terms}, noise=NOISE), frame)
    assert values(result, "dispersion") == pytest.approx(direct, abs=1e-5)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(("family", "link"), LEVELS)
def test_constant_dispersion_matches_statsmodels(family, link):
    frame, response = sample(family, link)
    result = fitted(study(response | {"dispersion": ["1"]}, noise={"z1": {}}), frame)
    reference = glm(frame, family, link, frame.m.to_numpy())
    influence = reference.get_influence(observed=False)
    assert values(result, "mean") == pytest.approx(reference.params, rel=1e-6)
    assert values(result, "mean", "std_errors") == pytest.approx(reference.bse, rel=1e-6)
    assert np.exp(values(result, "dispersion")) == pytest.approx(reference.scale, rel=1e-6)
    assert result["runs"]["leverage"] == pytest.approx(influence.hat_matrix_diag, rel=1e-6)
    assert result["runs"]["cooks_distance"] == pytest.approx(influence.cooks_distance[0], rel=1e-5)
    assert result["runs"]["deviance_residual"] == pytest.approx(
        reference.resid_deviance / reference.scale**0.5, abs=1e-6
    )


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(("family", "link"), LEVELS)
def test_varying_dispersion_is_where_algorithm_1_stops(family, link):
    frame, response = sample(family, link, seed=1)
    u = design([*X, "z1"], frame)
    phi = np.ones(len(frame))
    for _ in range(40):
        mean = glm(frame, family, link, frame.m.to_numpy() / phi)
        free = 1 - mean.get_influence(observed=False).hat_matrix_diag
        gamma = sm.GLM(
            mean.resid_deviance**2 * phi / free, u, sm.families.Gamma(LINKS.Log()), var_weights=free / 2
        )
        gamma = gamma.fit(tol=1e-12, scale=1.0)
        phi = gamma.mu
    result = fitted(study(response | {"dispersion": [*X, "z1"]}, noise={"z1": {}}), frame)
    assert values(result, "mean") == pytest.approx(mean.params, rel=1e-5)
    assert values(result, "dispersion") == pytest.approx(gamma.params, abs=1e-4)
    assert values(result, "dispersion", "std_errors") == pytest.approx(gamma.bse, rel=1e-4)


def test_the_samples_hold_zero_counts_and_proportions_of_one():
    assert (sample("poisson", "log")[0].y == 0).any()
    assert (sample("binomial", "logit")[0].y == 1).any()


def test_counts_and_proportions_give_one_binomial_fit():
    frame, response = sample("binomial", "logit")
    content = study(response, noise={"z1": {}})
    counted = fitted(content, frame.assign(y=(frame.y * frame.m).round()))
    assert values(counted, "mean") == pytest.approx(values(fitted(content, frame), "mean"))


def test_one_model_may_be_given_and_the_other_fitted():
    frame = bread()
    result = fitted(study(BREAD_TERMS | {"dispersion": PAPER_DISPERSION}, noise=NOISE), frame)
    weighted = sm.WLS(frame.y, design(PAPER_MEAN, frame), np.exp(-predictor(PAPER_DISPERSION, frame))).fit()
    assert values(result, "mean") == pytest.approx(weighted.params)
    result = fitted(study({"mean": PAPER_MEAN, "dispersion": ["1"]}, noise=NOISE), frame)
    assert np.exp(values(result, "dispersion")) == pytest.approx(
        ((frame.y - predictor(PAPER_MEAN, frame)) ** 2).mean()
    )


@pytest.mark.parametrize(
    ("name", "response", "expected", "within"),
    [
        ("yarn", {"mean": "quadratic"}, [11.7, 9.4, 16.4, 19.0, 11.4, -9.6], 1e-9),
        (
            "three_response",
            {"mean": "quadratic", "column": "R1"},
            [0.7678, 4.2083, 0.4274, -4.3273, 0.3070, -5.6101],
            2e-3,
        ),
        ("three_response", {"mean": "linear", "column": "R2"}, [7.9742, 4.5742, 9.3742], 2e-3),
        (
            "mites",
            {"mean": "linear", "column": "yavg", "family": "gamma"},
            [0.9648, 2.8671, 2.6395, 3.6335],
            1e-3,
        ),
    ],
)
def test_public_experiments(name, response, expected, within):
    components = [*X, "x4"] if name == "mites" else X
    result = fitted(study(response | {"dispersion": ["1"]}, components), shared(f"data/{name}.csv"))
    assert values(result, "mean") == pytest.approx(expected, abs=within)
    if name == "yarn":
        assert np.exp(values(result, "dispersion") / 2) == pytest.approx(0.85, abs=0.005)


@pytest.mark.parametrize(("mean", "expected"), [("special_cubic", 0.9516), ([*X, "x1:x2"], 0.754)])
def test_r_squared_is_centred_though_there_is_no_intercept(mean, expected):
    result = fitted(study({"mean": mean, "dispersion": ["1"]}), shared("data/polvoron.csv"))
    assert result["adjusted_r_squared"] == pytest.approx(expected, abs=1e-3)


def test_the_thin_mayonnaise_region():
    content = study({"mean": "quadratic x interaction", "dispersion": ["1"]}, process=NOISE)
    found = fitted(content, shared("data/mayonnaise.csv"))["mean"]["coefficients"]
    at_corner = [
        found[t] - found[f"{t}:z1"] + found[f"{t}:z2"] - found[f"{t}:z1:z2"]
        for t in (*X, "x1:x2", "x1:x3", "x2:x3")
    ]
    assert at_corner == pytest.approx([229186.4, 11487.06, 817.836, -346974.7, -194918.7, -12628.5], rel=1e-3)


def test_a_very_long_table_is_factorised_in_slabs_to_the_same_fit():
    frame = bread().sample(9001, replace=True, random_state=0)
    result = fitted(study(BREAD_TERMS | {"dispersion": ["1"]}, noise=NOISE), frame)
    reference = sm.OLS(frame.y.to_numpy(), design(PAPER_MEAN, frame)).fit()
    assert values(result, "mean") == pytest.approx(reference.params)
    assert values(result, "mean", "std_errors") == pytest.approx(reference.bse)
