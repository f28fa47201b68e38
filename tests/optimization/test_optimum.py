import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robustmix as rm
from robustmix.optimization.analysis import answer
from robustmix.optimization.problem import Point
from robustmix.optimization.solvers import local, proof
from robustmix.optimization.solvers.solve import Solution
from robustmix.results.wording.reasons import Obstacle
from robustmix.results.wording.recipe_notices import optimum_not_proven
from tests.optimization.proven import proven_objective
from tests.support import (
    PAPER_DISPERSION,
    PAPER_MEAN,
    X,
    amounts,
    best_of,
    codes,
    lattice,
    noisy,
    paper_study,
    random_response,
    shared,
    study,
    uniform_moments,
)

SEEDS = st.integers(0, 10**6)


def normal(mean, variance):
    return {"low": -1, "high": 1, "distribution": "normal", "mean": mean, "sd": variance**0.5}


def on_target(response, steps=150):
    """Points on the target's contour, by bisection along the lines of a dense grid."""
    first = lattice(3, steps)
    first = first[first[:, 2] > 0]
    pairs = [(first, first + np.array(move) / steps) for move in ([1, 0, -1], [0, 1, -1])]
    a, b = (np.vstack(ends) for ends in zip(*pairs, strict=True))

    def miss(points):
        return uniform_moments(response, points)[0] - response["target"]

    crossing = miss(a) * miss(b) < 0
    a, b = a[crossing], b[crossing]
    for _ in range(35):
        middle = (a + b) / 2
        left = (miss(a) * miss(middle) <= 0)[:, None]
        a, b = np.where(left, a, middle), np.where(left, middle, b)
    return a


def test_the_published_bread_study(published):
    best = rm.optimize(published)
    assert best.status == "optimal" and best.gap <= 1e-4 and best.bound <= best.objective
    assert best.blend == pytest.approx({"tjalve": 0.25, "folke": 0.161, "hard_red_spring": 0.589}, abs=5e-4)
    assert best.responses["volume"]["variance"] == pytest.approx(2222.1, abs=0.05)


@pytest.mark.parametrize(
    ("target", "noise", "blend", "variance"),
    [
        (530, None, [0.25, 0.16089, 0.58911], 2222.14),
        (500, None, [0.25, 0.37229, 0.37771], 1461.55),
        (480, None, [0.25, 0.51322, 0.23678], 1174.43),
        (530, {"z1": normal(0.5, 1 / 16), "z2": normal(0.5, 1 / 16)}, [0.25, 0.40971, 0.34029], 469.51),
        (530, {"z1": normal(0, 1 / 4), "z2": normal(-0.25, 1 / 4)}, [0.25, 0.03398, 0.71602], 2640.14),
    ],
)
def test_the_reference_optima(target, noise, blend, variance):
    best = best_of(paper_study(noise=noise), target=target)
    assert best.status == "optimal"
    assert amounts(best) == pytest.approx(blend, abs=1e-5)
    assert best.objective == pytest.approx(variance, abs=0.01)


@pytest.mark.parametrize("size", ["03", "04", "06", "08", "12", "20"])
def test_the_synthetic_problems(size):
    answer = json.loads(shared("problems/answers.json").read_text())[f"components-{size}.toml"]
    best = rm.optimize(shared(f"problems/components-{size}.toml"), time_limit=300)
    assert best.status == "optimal"
    assert best.objective == pytest.approx(answer["variance"], rel=1e-4)
    assert best.blend == pytest.approx(answer["blend"], abs=2e-3)


@pytest.mark.usefixtures("short_search", "without_explanations")
@given(seed=SEEDS, cubic=st.booleans())
def test_no_point_of_a_dense_grid_beats_an_optimal_answer(seed, cubic):
    response = random_response(seed, cubic=cubic)
    best = best_of(noisy(response))
    mean, variance = uniform_moments(response, amounts(best)[None])
    assert best.status == "optimal"
    assert (mean[0], variance[0]) == pytest.approx((response["target"], best.objective), rel=1e-7)
    assert uniform_moments(response, on_target(response))[1].min() >= best.objective * (1 - 1e-4)


@pytest.mark.usefixtures("without_explanations")
@given(seed=SEEDS, cubic=st.booleans())
def test_the_proof_finds_the_optimum_when_the_search_gives_it_the_worst_or_nothing(seed, cubic):
    content, search = noisy(random_response(seed, 4, cubic), 4), local.search
    expected = proven_objective(rm.fit(content))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            local,
            "search",
            lambda *a, **k: [p for p in search(*a, **k) if p.feasible][-1:] if seed % 2 else [],
        )
        best = best_of(content)
    assert (best.status, best.objective) == ("optimal", pytest.approx(expected, rel=1e-4))


@pytest.mark.usefixtures("without_explanations")
@given(seed=SEEDS, total=st.sampled_from([100, 750, 0.5]))
def test_fractions_percent_and_grams_give_the_same_recipe(seed, total):
    def recipe(total):
        components = {"x1": {"min": 0.05 * total}, "x2": {"max": 0.8 * total, "sd": 0.01 * total}, "x3": {}}
        mixture = {"total": total, "constraints": [f"x1 + 2*x3 <= {1.6 * total}"]}
        best = best_of(noisy(random_response(seed), components=components, mixture=mixture), objective="loss")
        return [*amounts(best) / total, best.objective]

    assert recipe(total) == pytest.approx(recipe(1), rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_responses_units_do_not_matter(unit):
    dispersion = {term: value + 2 * np.log(unit) * (term in X) for term, value in PAPER_DISPERSION.items()}
    mean = {term: value * unit for term, value in PAPER_MEAN.items()}
    model = rm.fit(paper_study({"mean": mean, "dispersion": dispersion}))
    best = rm.optimize(model, 530 * unit)
    assert (best.status, best.objective / unit**2) == ("optimal", pytest.approx(2222.14, abs=0.01))
    assert rm.optimize(model, 560 * unit).status == "infeasible"


def test_without_a_proof_the_status_says_so(published):
    for options, why in (({"certify": False}, Obstacle.SKIPPED), ({"time_limit": 0}, Obstacle.TIME_LIMIT)):
        best = rm.optimize(published, **options)
        assert (best.status, best.objective) == ("feasible", pytest.approx(2222.13, abs=0.01))
        assert best.notices[-1] == optimum_not_proven(why, "")
    unreached = rm.optimize(published, 560, certify=False)
    assert (unreached.status, codes(unreached)[-1]) == ("unknown", "infeasibility_not_proven")


def test_when_scip_is_stopped_early_the_blend_comes_with_its_bound(monkeypatch):
    content, options = noisy(random_response(1, 7), 7), proof._options
    expected = best_of(content).objective
    one_node = {"limits/totalnodes": 1, "propagating/obbt/freq": -1}
    monkeypatch.setattr(proof, "_options", lambda *arguments: options(*arguments) | one_node)
    best = best_of(content)
    assert best.status == "feasible"
    assert 0 < best.bound < expected <= best.objective * (1 + 1e-9)
    assert best.gap == pytest.approx(1 - best.bound / best.objective)


@pytest.mark.parametrize(
    ("blend", "check"),
    [([0.2, 0.19, 0.61], "x1"), ([0.25, 0.2, 0.55], "y mean = 530"), ([0.25, 0.17, 0.59], "the total")],
)
def test_a_wrong_blend_from_a_solver_never_reaches_the_user(blend, check, monkeypatch):
    wrong = Point(np.array([*blend, 0, 0]), 2000.0, 2000.0, 0.0)
    monkeypatch.setattr(answer, "searched", lambda *_: Solution(rm.Status.OPTIMAL, [wrong], 2000.0))
    with pytest.raises(rm.RobustmixError, match=f"fails the check of {check} "):
        best_of(paper_study())


@pytest.mark.parametrize(
    ("family", "link", "target", "status"),
    [
        ("gamma", "log", 3, "optimal"),
        ("binomial", "logit", 0.75, "optimal"),
        ("gamma", "inverse", 0.9, "optimal"),
        ("binomial", "probit", 0.85, "feasible"),
    ],
)
def test_other_families_against_a_grid_of_predictions(family, link, target, status):
    response = {"family": family, "link": link, "target": target} | (
        {"trials": 50} if family == "binomial" else {}
    )
    response |= {
        "mean": {"x1": 0.6, "x2": 1.5, "x3": 1, "x1:x3": 1, "x2:z1": 0.4, "x3:z1": -0.2},
        "dispersion": {"x1": -2, "x2": -4, "x3": -3},
    }
    model = rm.fit(noisy(response))
    best, grid = (
        rm.optimize(model, objective="loss"),
        model.predict(dict(zip(X, lattice(3, 150).T, strict=True))).to_frame(),
    )
    assert best.status == status
    assert 1 - 1e-4 <= ((grid.y_mean - target) ** 2 + grid.y_variance).min() / best.objective < 1.01


def test_process_settings_are_chosen_with_the_blend():
    response = random_response(5)
    response["mean"] |= {"x1:p": 9, "p:z1": -4, "p^2": -3, "oven[b]:z2": -4, "oven[c]": 6}
    response["dispersion"] |= {"p": 0.4, "oven[b]": 0.3}
    process = {"p": {"low": 180, "high": 220, "max": 215}, "oven": {"levels": ["a", "b", "c"]}}
    best = best_of(noisy(response, process=process), objective="loss")
    losses = {}
    for oven in "abc":
        for p in np.linspace(-1, 0.75, 36):
            mean, variance = uniform_moments(response, lattice(3, 70), p=p, oven=oven)
            losses[oven, 200 + 20 * p] = ((mean - response["target"]) ** 2 + variance).min()
    oven, p = min(losses, key=losses.get)
    assert (best.status, best.process) == ("optimal", {"oven": oven, "p": pytest.approx(p, abs=1.5)})
    assert 1 - 1e-4 <= losses[oven, p] / best.objective < 1.01
    held = best_of(
        noisy(
            response, process={"p": process["p"] | {"fixed": 200}, "oven": process["oven"] | {"fixed": "c"}}
        ),
        objective="loss",
    )
    assert held.process == {"p": 200, "oven": "c"}
    assert held.objective == pytest.approx(
        losses[min(losses, key=lambda key: (key[0] != "c", abs(key[1] - 200)))], rel=0.01
    )


def test_two_components():
    response = {"target": 12, "mean": {"x1": 10, "x2": 10, "x1:x2": 12}, "dispersion": {"x1": 0, "x2": 1}}
    best = best_of(study(response, X[:2]))
    assert (best.status, best.blend["x1"]) == ("optimal", pytest.approx(0.5 + 12**-0.5))
