"""`auto` on surfaces that no polynomial holds, and where the runs say little. All the data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robustmix as rm
from robustmix.jmmd.families import get_family
from tests.support import INVERSES, ROOT, X, codes, crossed, lattice, study

pytestmark = pytest.mark.usefixtures("without_refits")

FAULTS = Path(__file__).parent / "faults"


def frame(blends, **columns):
    return pd.DataFrame(blends, columns=[f"x{i + 1}" for i in range(blends.shape[1])]).assign(**columns)


def wavy(blends):
    return np.sin(8 * blends[:, 0]) + np.exp(-6 * blends[:, 1])


def root_mean_square(values):
    return np.sqrt(np.mean(np.square(values)))


def test_aliased_pairs_share_their_effect_under_any_names():
    data = pd.read_csv(FAULTS / "aliased-pairs.csv")
    blends = []
    for names in ("abcde", "edcba", "cdeab"):
        renamed = data.set_axis([*names, "y"], axis=1)
        components = {name: {"min": 0.05} for name in "abcde"}
        model = rm.fit(study(components=components), renamed)
        best = rm.optimize(model, objective="max_mean", time_limit=3)
        blends.append([best.blend[name] for name in names])
        assert "terms_aliased" in codes(best)
        assert best.responses["y"].mean == pytest.approx(data.y.max(), abs=1)
    assert blends[1:] == [pytest.approx(blends[0], abs=1e-4)] * 2
    halves = dict.fromkeys("abcde", 0.05) | {"a": 0.425, "b": 0.425}
    assert model.predict(halves).mean_se["y"] > 3 * model.predict(renamed).mean_se["y"].max()


def test_an_exact_fit_by_one_of_several_aliased_terms_is_not_believed():
    data = pd.read_csv(FAULTS / "aliased-pairs.csv").round({"y": 0})
    model = rm.fit(study(components={name: {"min": 0.05} for name in "abcde"}), data)
    assert rm.optimize(model, objective="max_mean", certify=False).responses["y"].mean < data.y.max() + 1


def test_a_skewed_response_gets_the_log_scale_unless_a_family_is_named():
    data = pd.read_csv(FAULTS / "negative-prediction.csv").rename(columns={"haze": "y"})
    keys = {"components": ["resin", "wax", "oil"], "mixture": {"total": 100}}
    best = rm.optimize(rm.fit(study(**keys), data), objective="min_mean")
    assert "family_chosen" in codes(best)
    assert best.responses["y"].mean == pytest.approx(0.03, rel=0.25)  # as measured, twice
    named = rm.fit(study({"family": "normal"}, **keys), data)
    assert named.responses["y"].link == "identity" and "family_chosen" not in codes(named)


def test_a_wide_range_with_even_errors_keeps_the_plain_scale_and_stays_positive():
    data = crossed(4, 2)
    y = np.abs(np.random.default_rng(0).normal(30 * data.x1 + 10 * data.x2 - 0.3, 0.5))
    model = rm.fit(study(), data.assign(y=y))
    assert model.responses["y"].family == "normal"
    assert model.predict(frame(lattice(3, 20))).mean["y"].min() >= 0


def test_a_log_scale_that_would_run_away_is_given_up_with_a_notice():
    rng = np.random.default_rng(0)
    blends = 0.25 + 0.25 * rng.dirichlet(np.ones(3), 25)
    data = frame(blends, y=np.exp(blends @ [-10, 0, 10] + rng.normal(0, 0.1, 25)))
    assert "log_scale_unsafe" in codes(rm.fit(study(), data))
    assert "family_chosen" in codes(rm.fit(study(components={name: {"min": 0.25} for name in X}), data))


def test_a_chosen_scale_has_finite_moments_under_normal_noise():
    data = crossed(2, 2, z=[-1, 0, 1])
    log_mean = data.x2 + 2.5 * data.x3 + 0.3 * data.z + 0.6 * data.z**2
    y = np.exp(np.random.default_rng(0).normal(log_mean, 0.1))
    model = rm.fit(study(noise={"z": {"sd": 0.7}}), data.assign(y=y))
    assert rm.optimize(model, target=8, certify=False).blend and "log_scale_unsafe" in codes(model)


def test_a_recipe_promises_no_sd_that_the_runs_do_not_support():
    data = pd.read_csv(FAULTS / "extrapolated-sd.csv").rename(columns={"strength": "y"})
    names = list(data.columns[:-1])
    components = {name: {"min": data[name].min(), "max": data[name].max()} for name in names}
    models = {
        extrapolate: rm.fit(study(components=components, optimize={"extrapolate": extrapolate}), data)
        for extrapolate in (True, False)
    }
    free, held = (rm.optimize(model, target=35, certify=False) for model in models.values())
    assert held.responses["y"].sd >= free.responses["y"].sd > 1  # the least that the truth has anywhere
    least_at_runs = models[True].predict(data).variance["y"].min()
    assert free.objective > least_at_runs and held.responses["y"].variance > least_at_runs
    assert "recipe_extrapolates" not in codes(held)
    # The free recipe goes a little beyond the runs, and says so in its doubt and in a notice.
    assert free.responses["y"].mean_se > held.responses["y"].mean_se and "recipe_extrapolates" in codes(free)


@pytest.mark.parametrize(
    ("family", "link"), [("normal", "identity"), ("gamma", "log"), ("poisson", "log"), ("binomial", "logit")]
)
def test_the_correction_finds_what_no_polynomial_holds(family, link):
    rng = np.random.default_rng(0)
    blends = rng.dirichlet(np.ones(3), 260)
    points = frame(blends, z=rng.choice([-1.0, 1], 260), t=rng.uniform(-1, 1, 260))
    eta = wavy(blends) + 0.4 * np.sin(3 * points.t) + 0.3 * points.x3 * points.z + 5 * (family == "poisson")
    mu = INVERSES[link](eta.to_numpy())
    phi = np.full(260, 1.0 if family in ("poisson", "binomial") else 0.01)
    trials = np.full(260, 400.0 if family == "binomial" else 1.0)
    y = get_family(family, link).draw(rng, mu, phi, trials)
    response = {"family": family, "link": link} | ({"trials": 400} if family == "binomial" else {})
    keys = study(response, noise={"z": {}}, process={"t": {}})
    model = rm.fit(keys, points.assign(y=y)[:80])
    plain = rm.fit(keys | {"selection": {"correction": False}}, points.assign(y=y)[:80])

    predicted = model.predict(points[80:])
    misses = predicted.mean["y"] - mu[80:]
    assert root_mean_square(misses) < 0.75 * root_mean_square(plain.predict(points[80:]).mean["y"] - mu[80:])
    assert 0.8 < np.mean(np.abs(misses) < 1.645 * predicted.mean_se["y"]) < 0.99
    # The misfit does not pass for dispersion.
    assert np.exp(model.fitted["y"].dispersion(model.runs.coded).mean()) == pytest.approx(phi[0], rel=0.5)


@pytest.mark.parametrize("example", ["bread", "coating", "tablet"])
def test_the_correction_vanishes_where_the_polynomial_is_enough(example):
    model = rm.fit(ROOT / "examples" / example / "study.toml")
    assert all(fitted.mean.correction is None for fitted in model.fitted.values())
    assert rm.optimize(model).status == "optimal"


def test_the_doubt_grows_away_from_the_runs_and_shrinks_with_more():
    rng = np.random.default_rng(0)
    blends = 0.2 + 0.4 * rng.dirichlet(np.ones(3), 160)
    data = frame(blends, y=rng.normal(wavy(blends), 0.1))
    path = frame(np.array([[1 / 3] * 3, [0.6, 0.2, 0.2], [0.8, 0.1, 0.1], [1, 0, 0]]))
    few, many = (rm.fit(study(), data[:runs]).predict(path).mean_se["y"] for runs in (25, 160))
    assert (np.diff(few) > 0).all() and few[-1] > 5 * few[0]
    assert many[0] < 0.6 * few[0]


def test_a_pair_that_no_run_mixed_is_doubted_and_named():
    every = lattice(4, 2)
    blends = np.tile(every[every[:, 0] * every[:, 1] == 0], (3, 1))
    x1, _, x3, x4 = blends.T
    y = np.random.default_rng(0).normal(blends @ [10, 12, 15, 11] - 10 * x3 * x4 + 12 * x1 * x3, 0.3)
    names = [*X, "x4"]
    model = rm.fit(study(components=names), frame(blends, y=y))
    # The five pairs that were tried move their binary blends by a root mean square of 1.7.
    unseen, seen = model.predict(frame(np.array([[0.5, 0.5, 0, 0], [0.5, 0, 0, 0.5]]))).mean_se["y"]
    assert 0.4 * 1.7 < unseen < 1.7 and seen < 0.3

    def best(**bounds):
        components = {name: {"min": bounds.get(name, 0)} for name in names}
        bounded = rm.fit(study(components=components), frame(blends, y=y))
        return rm.optimize(bounded, objective="max_mean", certify=False)

    (notice,) = [each for each in best(x1=0.3, x2=0.3).notices if each.code == "pairs_untried"]
    assert "x1 with x2," in notice.text
    assert "pairs_untried" not in codes(best(x1=0.3, x3=0.3))


def test_replicates_do_not_average_away_a_blends_lack_of_fit():
    rng = np.random.default_rng(0)
    runs = np.repeat(np.arange(40), 6)
    covered = []
    for _ in range(4):  # 40 blends give the departures' SD to 11%, so one experiment's coverage is rough
        blends = rng.dirichlet(np.ones(3), 240)
        truth = rng.normal(blends @ [10, 20, 30], 0.5)
        model = rm.fit(study(), frame(blends[runs], y=rng.normal(truth[runs], 0.2)))
        predicted = model.predict(frame(blends[40:]))
        assert model.fitted["y"].mean.correction is None  # bumps would chase each blend's own departure
        assert np.median(predicted.mean_se["y"]) == pytest.approx(0.5, rel=0.3)
        assert np.sqrt(predicted.variance["y"].mean()) == pytest.approx(0.2, rel=0.15)
        covered.append(np.abs(predicted.mean["y"] - truth[40:]) < 1.645 * predicted.mean_se["y"])
    assert np.mean(covered) == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("most", [0.05, 2e-5])
def test_a_potent_additives_peak_is_found_and_is_not_dispersion(most):
    rng = np.random.default_rng(0)
    additive = rng.uniform(0, most, 130)
    blends = np.column_stack([rng.dirichlet(np.ones(3), 130) * (1 - additive)[:, None], additive])
    truth = blends[:, :3] @ [10, 12, 15] + 6 * (1 - (2 * additive / most - 1) ** 2)
    data = frame(blends, y=rng.normal(truth, 0.3))
    predicted = rm.fit(study(components=[*X, "x4"]), data[:30]).predict(data[30:])
    assert root_mean_square(predicted.mean["y"] - truth[30:]) < 0.5
    assert np.sqrt(predicted.variance["y"].mean()) == pytest.approx(0.3, rel=0.3)


def test_runs_that_were_copied_prove_no_precision():
    rng = np.random.default_rng(0)
    blends = rng.dirichlet(np.ones(3), 25)
    data = frame(blends, y=rng.normal(wavy(blends), 0.2))
    once, twice = (rm.fit(study(), pd.concat([data] * copies)).predict(data).to_frame() for copies in (1, 2))
    pd.testing.assert_frame_equal(once, twice, rtol=1e-6)


def test_counts_of_zero_do_not_take_the_dispersion_to_zero():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        blends = rng.dirichlet(np.ones(3), 36)
        y = rng.binomial(20, INVERSES["logit"](4 * np.sin(8 * blends[:, 0]) - 3 * blends[:, 1] - 1)) / 20
        model = rm.fit(study({"family": "binomial", "trials": 20}), frame(blends, y=y))
        assert np.exp(model.fitted["y"].dispersion(blends)).min() > 0.3


def test_a_given_dispersion_reaches_the_doubt_and_needs_no_residual():
    data = crossed(4, 3)
    data["y"] = np.random.default_rng(0).normal(10 + 20 * data.x1, 0.1)
    doubts = rm.fit(study({"dispersion": {"1": np.log(4)}}), data).predict(data).mean_se["y"]
    assert doubts.min() > 0.95 * 2 / np.sqrt(len(data))


def test_an_exact_fit_under_a_curved_link_is_a_notice():
    data = crossed(3, 2)
    data["y"] = np.exp(data.x1 + 2 * data.x2 * data.x3)
    assert "exact_fit" in codes(rm.fit(study({"family": "gamma", "link": "log"}), data))


@pytest.mark.parametrize("kind", ["centre points", "controls"])
def test_runs_that_bear_each_other_out_are_no_outliers(kind):
    rng = np.random.default_rng(0)
    if kind == "centre points":
        data = crossed(2, t=[-1, 1, -1, 1, 0])
        y = rng.normal(10 + 5 * data.x1 + data.t - 4 * data.t**2, 0.2)
        model = rm.fit(study(process={"t": {}}), data.assign(y=y))
    else:
        additive = np.r_[np.zeros(4), rng.uniform(0.01, 0.05, 20)]
        bulk = rng.dirichlet(np.ones(3), 24)
        y = rng.normal(bulk @ [10, 12, 15] + 5 * (additive > 0), 0.2)
        blends = np.column_stack([bulk * (1 - additive)[:, None], additive])
        model = rm.fit(study(components=[*X, "x4"]), frame(blends, y=y))
    assert "gross_outlier" not in codes(model)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    is_lattice=st.booleans(),
    names=st.permutations(["oil", "wax", "gum", "ash"]),
    order=st.permutations(range(4)),
)
def test_renaming_and_reordering_change_nothing(seed, is_lattice, names, order):
    rng = np.random.default_rng(seed)
    blends = np.tile(lattice(4, 2), (2, 1)) if is_lattice else rng.dirichlet(np.full(4, 0.6), 14)
    z = rng.choice([-1.0, 1], len(blends))
    y = rng.normal(3 * wavy(blends) + blends[:, 2] * z, 0.3 * np.exp(blends[:, 3]))
    points = rng.dirichlet(np.ones(4), 10)

    def predictions(names, order, rows):
        data = pd.DataFrame(blends, columns=names).assign(z=z, y=y).iloc[rows]
        model = rm.fit(study(components=[names[index] for index in order], noise={"z": {}}), data)
        return model.predict(pd.DataFrame(points, columns=names)).to_frame()

    expected = predictions(list("abcd"), range(4), np.arange(len(y)))
    pd.testing.assert_frame_equal(predictions(names, order, rng.permutation(len(y))), expected, rtol=1e-5)
