import numpy as np
import pytest
import sympy as sp
from scipy import stats

import robustmix as rm
from tests.support import INVERSES, LEVELS, UNIFORM, VARIANCES, X, codes, paper_study, predictor, study

BLEND = {"x1": 0.2, "x2": 0.5, "x3": 0.3}
NORMAL = {"low": -1, "high": 1, "distribution": "normal", "mean": 0.2, "sd": 0.4}
DISPERSION = {"x1": -2, "x2": -3, "x3": -2.5, "x1:z1": 0.8, "z2": -0.3, "x2:z1^2": 0.5, "x3:z1:z2": 0.6}
MEASURED = np.random.default_rng(0).gamma(4, 0.15, 300) - 0.6


def legendre(low, high, density=lambda z: 1 + 0 * z):
    nodes, weights = np.polynomial.legendre.leggauss(150)
    nodes = low + (high - low) * (nodes + 1) / 2
    return nodes, weights * density(nodes) * (high - low)


TRIANGLE = stats.triang(0.25, -0.8, 1.6).pdf
SHAPES = {
    "uniform": (UNIFORM, legendre(-1, 1)),
    "moved uniform": (UNIFORM | {"mean": 0.1, "sd": 0.2}, legendre(0.1 - 0.2 * 3**0.5, 0.1 + 0.2 * 3**0.5)),
    "normal": (NORMAL, legendre(-3.8, 4.2, stats.norm(0.2, 0.4).pdf)),
    "triangular": (
        {"low": -1, "high": 1, "min": -0.8, "mode": -0.4, "max": 0.8},
        np.hstack([legendre(-0.8, -0.4, TRIANGLE), legendre(-0.4, 0.8, TRIANGLE)]),
    ),
    "discrete": (
        {"low": -1, "high": 1, "values": [-1, 0.5], "probabilities": [0.3, 0.7]},
        (np.array([-1, 0.5]), np.array([0.3, 0.7])),
    ),
    "empirical": (
        {"low": -1, "high": 1, "distribution": "empirical", "values": MEASURED},
        (MEASURED, np.ones(300)),
    ),
}


def response_of(family, link, curved=True):
    shape = {"x1": 1, "x2": 0.8, "x3": 1.2, "x1:x2": 0.5, "x1:z1": 0.5, "x2:z2": -0.3}
    shape |= {"x3:z1^2": 0.2, "x2:z1:z2": 0.15} if curved else {}
    mean = {term: LEVELS[family, link] * value for term, value in shape.items()}
    response = {
        "family": family,
        "link": link,
        "mean": mean,
        "dispersion": dict(list(DISPERSION.items())[: 7 if curved else 5]),
    }
    return response | ({"trials": 20} if family == "binomial" else {})


def reference(response, values, weights):
    weights = weights / weights.sum()
    mu = INVERSES[response["link"]](predictor(response["mean"], values))
    phi = np.exp(predictor(response["dispersion"], values)) / response.get("trials", 1)
    mean = (weights * mu).sum()
    return mean, (weights * ((mu - mean) ** 2 + phi * VARIANCES[response["family"]](mu))).sum()


def predicted(content, **point):
    entry = rm.fit(content).predict(BLEND | point).to_dict()[0]["y"]
    return entry["mean"], entry["variance"]


@pytest.mark.parametrize(
    ("first", "second"),
    [("uniform", "triangular"), ("normal", "normal"), ("normal", "moved uniform"), ("empirical", "discrete")],
)
@pytest.mark.parametrize("curved", [True, False])
@pytest.mark.parametrize(("family", "link"), LEVELS)
def test_moments_match_high_order_quadrature(family, link, curved, first, second):
    (one, (z1, w1)) = SHAPES[first]
    (two, (z2, w2)) = SHAPES[second]
    response = response_of(family, link, curved)
    content = study(response, noise={"z1": one, "z2": two})
    if link.startswith("inverse") and first == "normal":
        with pytest.raises(rm.InputError, match="diverges"):
            predicted(content)
        return
    expected = reference(response, BLEND | {"z1": z1[:, None], "z2": z2}, np.outer(w1, w2))
    assert predicted(content) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("family", "link"), [("normal", "identity"), ("gamma", "log"), ("binomial", "probit")]
)
def test_correlated_noise_and_conditioning_on_part_of_it(family, link):
    response = response_of(family, link)
    (z, w) = legendre(-3.8, 4.2)
    content = study(response, noise={"z1": NORMAL, "z2": NORMAL | {"correlation": {"z1": -0.6}}})
    density = stats.multivariate_normal([0.2, 0.2], 0.16 * np.array([[1, -0.6], [-0.6, 1]])).pdf
    weights = np.outer(w, w) * density(np.stack(np.meshgrid(z, z, indexing="ij"), axis=-1))
    assert predicted(content) == pytest.approx(
        reference(response, BLEND | {"z1": z[:, None], "z2": z}, weights), rel=1e-6
    )
    weights = w * density(np.column_stack([z, 0 * z + 0.7]))
    assert predicted(content, z2=0.7) == pytest.approx(
        reference(response, BLEND | {"z1": z, "z2": 0.7}, weights), rel=1e-6
    )


@pytest.mark.parametrize(
    ("family", "link"),
    [
        ("normal", "identity"),
        ("gamma", "log"),
        ("binomial", "logit"),
        ("gamma", "inverse"),
        ("poisson", "identity"),
    ],
)
@pytest.mark.parametrize("sd", [1.0, 2.0])
def test_dosing_error_matches_monte_carlo(family, link, sd):
    """The expansion's relative error grows as the square of the SD. The Monte Carlo's own is 0.1%."""
    level = LEVELS[family, link]
    count = 2_000_000
    rng = np.random.default_rng(0)
    mean = {"x1": 2, "x2": 0.6, "x3": 1.2, "x1:x2": 1.5, "x1:x2:x3": 4, "x1:z1": 0.05}
    mean |= {"x2:p": 0.1, "p^2": 0.1} if link != "inverse" else {}
    response = response_of(family, link) | {
        "mean": {t: level * v for t, v in mean.items()},
        "dispersion": {"x1": -6, "x2": -9, "x3": -8},
    }
    sds = np.array([sd, sd / 2, 0.0])
    content = study(
        response,
        {x: {"sd": sd} for x, sd in zip(X, sds, strict=True)},
        {"total": 100},
        noise={"z1": UNIFORM},
        process={"p": {"low": 0, "high": 20, "sd": 2}},
    )
    weighed = np.array([20, 50, 30]) + sds * rng.normal(size=(count, 3))
    values = dict(zip(X, (weighed / weighed.sum(axis=1, keepdims=True)).T, strict=True))
    values |= {"z1": rng.uniform(-1, 1, count), "p": rng.normal(0.5, 0.2, count)}
    expected = reference(response, values, np.ones(count))
    found = predicted(content, x1=20, x2=50, x3=30, p=15)
    assert found[0] == pytest.approx(expected[0], abs=4 * (expected[1] / count) ** 0.5 + 1e-5 * expected[0])
    assert found[1] == pytest.approx(expected[1], rel=0.005 * sd**2)
    undosed = study(response, noise={"z1": UNIFORM}, process={"p": {"low": 0, "high": 20}})
    assert predicted(undosed, p=15)[1] < 0.9 * found[1]


def test_the_bread_expressions_are_the_papers_and_stay_unexpanded():
    moments = rm.fit(paper_study(noise={"z1": NORMAL, "z2": NORMAL | {"mean": -0.25, "sd": 0.5}})).moments(
        "y"
    )
    x1, x2, x3 = sp.symbols(X)
    slope = 56.621 * x1 + 35.904 * x2 + 79.146 * x3
    phi = sp.exp(6.9984 * x1 + 5.94 * x2 + 7.325 * x3 - 7.9662 * x2 * x3)
    mean = 488.961 * x1 + 432.21 * x2 + 574.124 * x3 + 174.216 * x1 * x3 * 0.2 - 0.25 * slope
    variance = phi + (174.216 * x1 * x3) ** 2 * 0.16 + slope**2 * 0.25
    assert [float(e.subs(BLEND)) for e in (moments.mean, moments.variance)] == pytest.approx(
        [float(e.subs(BLEND)) for e in (mean, variance)]
    )
    assert len(moments.variance.args) == 3


@pytest.mark.parametrize(
    ("family", "link"), [("normal", "identity"), ("poisson", "log"), ("binomial", "probit")]
)
def test_the_expressions_are_in_the_users_units_and_equal_the_predictions(family, link):
    response = response_of(family, link, curved=False)
    response["mean"] |= {"x1:p": 0.3, "x2:oven[rack]": 0.2}
    process = {"p": {"low": 180, "high": 220}, "oven": {"levels": ["deck", "rack"]}}
    content = study(response, mixture={"total": 100}, noise={"z1": UNIFORM, "z2": NORMAL}, process=process)
    moments = rm.fit(content).moments()
    point = {"x1": 20, "x2": 50, "x3": 30, "p": 210}
    values = {moments.symbols[name]: sp.Float(value) for name, value in (point | {"oven[rack]": 1}).items()}
    found = [float(expression.xreplace(values)) for expression in (moments.mean, moments.variance)]
    assert found == pytest.approx(predicted(content, **point, oven="rack"), rel=1e-6)


def test_the_delta_method_is_the_first_order_expansion():
    response = response_of("gamma", "log")
    moments = rm.fit(study(response, noise={"z1": NORMAL, "z2": UNIFORM})).moments(method="delta")

    def mu(z1, z2):
        return np.exp(predictor(response["mean"], BLEND | {"z1": z1, "z2": z2}))

    slopes = np.array([mu(0.2 + 1e-6, 0) - mu(0.2 - 1e-6, 0), mu(0.2, 1e-6) - mu(0.2, -1e-6)]) / 2e-6
    variance = (
        slopes**2 @ [0.16, 1 / 3]
        + np.exp(predictor(DISPERSION, BLEND | {"z1": 0.2, "z2": 0})) * mu(0.2, 0) ** 2
    )
    assert [float(moments.mean.subs(BLEND)), float(moments.variance.subs(BLEND))] == pytest.approx(
        [mu(0.2, 0), variance]
    )


@pytest.mark.parametrize(
    "dispersion", [{"1": 0, "z1^2": 3.2}, {"1": 0, "z1^3": 0.01}, {"1": 0, "z1:z2": 6.5}]
)
def test_a_moment_that_diverges_is_an_error_that_says_so(dispersion):
    model = rm.fit(study({"mean": {"1": 1}, "dispersion": dispersion}, noise={"z1": NORMAL, "z2": NORMAL}))
    for job in (lambda: model.predict(BLEND), lambda: rm.optimize(model), model.moments):
        with pytest.raises(rm.InputError, match="diverge"):
            job()


@pytest.mark.parametrize(("family", "link"), [("normal", "identity"), ("gamma", "log")])
def test_the_variance_is_split_by_source(family, link):
    response = response_of(family, link)
    fixed = {x: {"fixed": value} for x, value in BLEND.items()}
    entry = rm.optimize(rm.fit(study(response, fixed, noise={"z1": UNIFORM, "z2": UNIFORM}))).responses["y"]
    parts = {source["source"]: source["variance"] for source in entry["sources"]}
    assert sum(parts.values()) == pytest.approx(entry["variance"])
    z, w = legendre(-1, 1)
    w = w / w.sum()
    weights = np.outer(w, w)
    values = BLEND | {"z1": z[:, None], "z2": z}
    mu = INVERSES[link](predictor(response["mean"], values))
    phi = np.exp(predictor(response["dispersion"], values))
    assert parts.pop("residual") == pytest.approx((weights * phi * VARIANCES[family](mu)).sum(), rel=1e-7)
    sobol = [w @ (side - w @ side) ** 2 for side in (mu @ w, w @ mu)]
    assert [parts["z1"], parts["z2"]] == pytest.approx(sobol, rel=1e-9 if link == "identity" else 0.15)

    def transmitted(terms):
        """Var[μ] with these noise terms alone."""
        kept = {term: value for term, value in response["mean"].items() if "z" not in term or term in terms}
        mu = INVERSES[link](predictor(kept, values)) * np.ones_like(weights)
        return (weights * (mu - (weights * mu).sum()) ** 2).sum()

    alone = {
        "z1": transmitted(["x1:z1", "x3:z1^2"]),
        "z2": transmitted(["x2:z2"]),
        "z1 × z2": transmitted(["x2:z1:z2"]),
    }
    scale = transmitted(response["mean"]) / sum(alone.values())
    assert parts == pytest.approx({source: scale * value for source, value in alone.items()}, rel=1e-6)


def test_measurements_come_from_a_file_and_travel_with_the_model(tmp_path):
    (tmp_path / "line.csv").write_text("day,rh\n1,40\n2,\n3,50\n4,75\n")
    noise = {"z": {"low": 30, "high": 70, "file": tmp_path / "line.csv", "file_column": "rh"}}
    rm.fit(study({"mean": {"1": 0, "z": 20}, "dispersion": {"1": 0}}, noise=noise)).save(tmp_path / "m.json")
    (tmp_path / "line.csv").unlink()
    entry = rm.Model.load(tmp_path / "m.json").predict(BLEND).to_dict()[0]["y"]
    assert (entry["mean"], entry["variance"]) == pytest.approx((5, np.var([40, 50, 75]) + 1))


@pytest.mark.parametrize(("term", "is_said"), [("x1:z", False), ("x1:z^2", True)])
def test_a_mean_and_sd_alone_are_taken_as_normal_only_when_that_matters(term, is_said):
    response = {"mean": {"1": 5, term: 1}, "dispersion": {"1": 0}}
    best = rm.optimize(rm.fit(study(response, noise={"z": {"low": -1, "high": 1, "mean": 0, "sd": 0.3}})))
    assert ("noise_assumed_normal" in codes(best)) == is_said


@pytest.mark.parametrize(("family", "link"), [("gamma", "log"), ("binomial", "logit"), ("gamma", "inverse")])
def test_the_transmitted_variance_is_never_negative(family, link):
    response = response_of(family, link) | {"mean": {"x1": 9, "x2": 12, "x3": 15, "x1:z1": 1e-10}}
    model = rm.fit(study(response | {"dispersion": {"1": -80}}, noise={"z1": UNIFORM}))
    blends = np.random.default_rng(0).dirichlet(np.ones(3), 200)
    assert model.surface("y")(np.column_stack([blends, np.zeros(200)])).transmitted.min() >= 0


def test_a_rate_near_one_keeps_the_digits_of_its_variance_and_its_derivative():
    def at(sign, step=0.0):
        mean = {"x1": sign * 16, "x2": sign * 18, "x3": sign * 17, "z1": sign * 0.3}
        response = response_of("binomial", "logit") | {"mean": mean, "dispersion": {"1": 0}}
        surface = rm.fit(study(response, noise={"z1": UNIFORM})).surface("y")
        return surface(np.array([[0.2 + step, 0.5, 0.3, 0.0]])).transmitted[0]

    # The rate of failures has the same variance, and is near zero, where no digits are lost.
    assert at(1) == pytest.approx(at(-1), rel=1e-6, abs=0)
    slope = (at(-1, 1e-6) - at(-1, -1e-6)) / 2e-6
    assert at(1, 1e-20j).imag / 1e-20 == pytest.approx(slope, rel=1e-6, abs=0)


@pytest.mark.parametrize("distribution", ["normal", "uniform"])
def test_the_log_links_variance_keeps_its_digits_where_the_mean_is_a_billion_sds(distribution):
    noise = {"z1": {"low": -1, "high": 1, "distribution": distribution, "sd": 0.5}}
    response = {"family": "gamma", "mean": {"x1": 20, "x2": 20, "z1": 2e-9, "z1^2": 1e-13}}
    response["dispersion"] = {"1": -90}
    predicted = rm.fit(study(response, ["x1", "x2"], noise=noise)).predict({"x1": 0.5, "x2": 0.5})
    assert predicted.variance["y"][0] == pytest.approx((np.exp(20) * 1e-9) ** 2, rel=1e-6, abs=0)
