import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import robustmix as rm
from robustmix.results.wording.assumptions import capability_is_normal
from tests.support import (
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

GRID = lattice(3, 200)
PRICES = [3.0, 1.0, 2.2]
PRICED = {x: {"cost": price} for x, price in zip(X, PRICES, strict=True)}


@pytest.mark.usefixtures("short_search", "without_explanations")
@settings(max_examples=8)
@pytest.mark.parametrize(
    "objective", ["variance", "loss", "cost", "out_of_spec", "max_mean", "min_mean", "desirability"]
)
@given(seed=st.integers(0, 10**6))
def test_every_objective_matches_a_dense_grid_under_limits_on_a_second_response(objective, seed):
    y, w = random_response(seed), random_response(seed + 1)
    target, floor = y.pop("target"), w.pop("target")
    (mean, variance), (other, other_variance) = uniform_moments(y, GRID), uniform_moments(w, GRID)
    w |= {"min": floor, "max_sd": float(np.quantile(other_variance[other >= floor], 0.7) ** 0.5)}
    y |= {"target": target} if objective in ("loss", "desirability") else {}
    y |= {
        "spec": [target - 14, target + 18],
        "desirability": {
            "goal": "target",
            "low": target - 30,
            "high": target + 20,
            "shape": 2,
            "shape_above": 0.5,
        },
    }
    w |= {"desirability": {"goal": "max", "low": floor - 5, "high": floor + 40, "importance": 3}}
    y_desirability = np.minimum(
        np.clip((mean - target + 30) / 30, 0, 1) ** 2, np.clip((target + 20 - mean) / 20, 0, 1) ** 0.5
    )
    scores = {
        "variance": variance,
        "loss": variance + (mean - target) ** 2,
        "cost": GRID @ PRICES,
        "out_of_spec": stats.norm.cdf(target - 14, mean, variance**0.5)
        + stats.norm.sf(target + 18, mean, variance**0.5),
        "max_mean": -mean,
        "min_mean": mean,
        "desirability": -((y_desirability * np.clip((other - floor + 5) / 45, 0, 1) ** 3) ** 0.25),
    }[objective]
    content = noisy(y, components=PRICED, optimize={"objective": objective, "response": "y"})
    content["response"]["w"] = w
    best = best_of(content)
    lowest = scores[(other >= floor) & (other_variance <= w["max_sd"] ** 2)].min()
    found = -best.objective if objective in ("max_mean", "desirability") else best.objective
    assert best.status == "optimal"
    assert -1e-4 * abs(found) <= lowest - found < 0.1 * abs(found) + 1e-3
    assert best.responses["w"]["mean"] >= floor - 1e-5


def test_the_chance_out_of_specification_and_cpk():
    for spec in ([480, 580], {"low": 480}):
        best = best_of(paper_study({"spec": spec}))
        entry, sides = best.responses["y"], len(spec)
        assert entry["out_of_spec"] == pytest.approx(sides * stats.norm.sf(50 / 2222.14**0.5), rel=1e-5)
        assert entry["cpk"] == pytest.approx(50 / 3 / 2222.14**0.5, rel=1e-5)
        assert capability_is_normal("y") in best.assumptions


def test_a_convex_problem_goes_to_cvxpy_and_another_to_scip():
    response = {
        "target": 12,
        "mean": {"x1": 10, "x2": 15, "x3": 11, "x1:z1": 4, "x2:z1": -2, "x3:z2": 3},
        "dispersion": {"x1": 0, "x2": 1, "x3": -1},
    }
    best = best_of(noisy(response))
    reference = optimize.minimize_scalar(
        lambda x2: uniform_moments(response, np.array([[4 * x2 - 1, x2, 2 - 5 * x2]]))[1][0],
        bounds=(0.25, 0.4),
    )
    assert (best.status, best.solver, best.objective) == ("optimal", "cvxpy", pytest.approx(reference.fun))
    response["mean"] |= {"x1:x2": 9, "x1:x3": 8, "x2:x3": 7}
    assert [
        best_of(noisy(response), objective=name).solver for name in ("max_mean", "min_mean", "variance")
    ] == ["cvxpy", "scip", "scip"]


def test_the_published_desirability_optimum():
    goals = {
        "R1": ("quadratic", "target", 0.5, 0.7),
        "R2": ("linear", "max", 8, 10),
        "R3": ("quadratic", "min", 5, 10),
    }
    responses = {
        n: {"mean": m, "dispersion": ["1"], "desirability": {"goal": g, "low": a, "high": b}}
        for n, (m, g, a, b) in goals.items()
    }
    responses["R1"]["target"] = 0.6
    content = study(optimize={"objective": "desirability"}) | {"response": responses}
    best = rm.optimize(rm.fit(content, shared("data/three_response.csv")))
    assert best.status == "optimal"
    assert best.objective == pytest.approx(0.2582, abs=5e-4)
    assert amounts(best) == pytest.approx([0.5657, 0.0579, 0.3764], abs=5e-3)


def test_the_mayonnaise_cost_task_matches_a_grid():
    prices = [54.59, 5.69, 7.49]
    components = {
        x: {"max": most, "cost": price}
        for x, most, price in zip(X, [0.0549, 0.9725, 0.9725], prices, strict=True)
    }
    response = {"target": 3657, "mean": "quadratic x interaction", "dispersion": ["1"]}
    content = study(
        response,
        components,
        {"constraints": ["x1 + x2 >= 0.0275"]},
        process={"z1": {"fixed": -1}, "z2": {"fixed": 1}},
    )
    best = rm.optimize(rm.fit(content, shared("data/mayonnaise.csv")), objective="cost")
    x1, x2 = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 0.0549, 300), np.linspace(0, 0.9725, 8000)))
    x3 = 1 - x1 - x2
    mean = (
        229186.4 * x1
        + 11487.06 * x2
        + 817.836 * x3
        - 346974.7 * x1 * x2
        - 194918.7 * x1 * x3
        - 12628.5 * x2 * x3
    )
    allowed = (abs(mean - 3657) < 1) & (x3 >= 0) & (x3 <= 0.9725) & (x1 + x2 >= 0.0275)
    assert best.status == "optimal"
    assert (
        best.cost
        == best.objective
        == pytest.approx((np.column_stack([x1, x2, x3]) @ prices)[allowed].min(), abs=1e-3)
    )


@pytest.mark.parametrize(
    ("objective", "keys", "expected"),
    [
        ("variance", {"target": 12}, []),
        ("variance", {"min": 12}, []),
        ("variance", {}, ["no_target"]),
        ("max_mean", {}, []),
        ("max_mean", {"target": 12}, ["target_unused"]),
    ],
)
def test_a_target_that_is_missing_or_unused_is_noticed(objective, keys, expected):
    response = {"mean": {"x1": 10, "x2": 15, "x3": 11}, "dispersion": {"x1": 0, "x2": 1, "x3": -1}} | keys
    assert codes(best_of(study(response), objective=objective)) == expected


@pytest.mark.parametrize(
    ("objective", "words"),
    [
        ("cost", "has no cost"),
        ("out_of_spec", "needs `spec"),
        ("desirability", "what is desirable"),
        ("cheap", "must be 'variance'"),
    ],
)
def test_an_objective_says_what_it_needs(objective, words):
    with pytest.raises(rm.InputError, match=words):
        best_of(paper_study(), objective=objective)
