"""The charge for a mean's standard error, against least squares and dense grids."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import robustmix as rm
from robustmix.optimization.deadline import NEVER
from robustmix.optimization.formulation import formulate
from robustmix.optimization.goals import CAUTION
from robustmix.optimization.solvers import proof
from robustmix.optimization.solvers.claims import Claim
from robustmix.optimization.solvers.lattice import neighbours_with_settings
from robustmix.results.wording.reasons import Obstacle
from tests.moments.corrected import changed, with_correction
from tests.support import X, amounts, codes, design, lattice, paper_study, study

QUADRATIC = [*X, "x1:x2", "x1:x3", "x2:x3"]
PROVEN = {"time_limit": 300}  # a slow machine must not fail


def frame(blends):
    return pd.DataFrame(blends, columns=[f"x{index + 1}" for index in range(blends.shape[1])])


def runs(size=3, count=14):
    """They keep away from pure x3, where the mean is highest."""
    rng = np.random.default_rng(0)
    blends = rng.dirichlet([1.0] * (size - 1) + [0.5], count)
    return frame(blends).assign(y=blends @ np.linspace(10, 14, size) + rng.normal(0, 1, count))


def listed(response=None, mean=QUADRATIC, size=3, count=14, mixture=None, **optimize):
    data = runs(size, count)
    keys = {"mean": mean, "dispersion": ["1"]} | (response or {})
    return rm.fit(
        study(keys, list(data)[:size], mixture, optimize={"uncertainty": "charge"} | optimize), data
    )


def least_squares(blends, terms=QUADRATIC):
    """The mean, the variance and the mean's standard error at each blend."""
    fitted = design(terms, runs())
    beta, (rss,), *_ = np.linalg.lstsq(fitted, runs().y)
    variance = rss / (len(fitted) - len(terms))
    new = design(terms, frame(np.atleast_2d(blends)))
    return new @ beta, variance, np.sqrt(variance * np.vecdot(new @ np.linalg.inv(fitted.T @ fitted), new))


def chance(mean, variance, se):
    return stats.norm.cdf(11, mean, np.sqrt(variance + se**2))


OBJECTIVES = {
    "loss": ({"target": 12.5}, 1, lambda mean, variance, se: (mean - 12.5) ** 2 + variance + se**2),
    "variance": ({}, 1, lambda mean, variance, se: variance + se**2),
    "out_of_spec": ({"spec": {"low": 11}}, 1, chance),
    "max_mean": ({}, -1, lambda mean, variance, se: mean - CAUTION * se),
    "min_mean": ({}, 1, lambda mean, variance, se: mean + CAUTION * se),
    "desirability": (
        {"desirability": {"goal": "max", "low": 5, "high": 20}},
        -1,
        lambda mean, variance, se: (mean - 5) / (15 + CAUTION * se),
    ),
}


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_each_objective_has_the_grids_optimum_under_the_charge(objective):
    response, sign, value = OBJECTIVES[objective]
    best = rm.optimize(listed(response, objective=objective), **PROVEN)
    mean, variance, se = least_squares(amounts(best))
    assert (best.status, best.uncertainty, best.objective_name) == ("optimal", "charge", objective)
    assert best.objective == pytest.approx(value(mean, variance, se)[0], rel=1e-6)
    on_grid = (sign * value(*least_squares(lattice(3, 200)))).min()
    assert sign * best.bound <= on_grid and sign * best.objective <= on_grid + 1e-4 * abs(on_grid)
    prediction = best.responses["y"]
    assert [prediction.variance, prediction.mean_se] == pytest.approx([variance, se[0]], rel=1e-6)
    if objective == "out_of_spec":
        assert prediction.out_of_spec == pytest.approx(best.objective)


def test_a_plane_under_the_charge_is_convex():
    best = rm.optimize(listed({"target": 12.5}, X, objective="loss"))
    mean, variance, se = least_squares(lattice(3, 300), X)
    assert (best.status, best.solver) == ("optimal", "cvxpy")
    assert best.objective == pytest.approx(((mean - 12.5) ** 2 + variance + se**2).min(), rel=1e-4)


def test_whole_steps_keep_the_charge():
    best = rm.optimize(listed({"target": 12}, mixture={"step": 0.02}), **PROVEN)
    mean, variance, se = least_squares(lattice(3, 50))
    loss = ((mean - 12) ** 2 + variance + se**2)[abs(mean - 12) <= best.responses["y"].allowed_miss]
    assert best.status == "optimal" and best.objective == pytest.approx(loss.min(), rel=1e-4)
    assert best.unrounded.responses["y"].mean_se > 0


def test_in_whole_steps_the_search_lets_a_setting_make_up_for_the_blend():
    data = runs(4, 30).assign(heat=np.resize([-1, 0, 1], 30))
    keys = {
        "mean": [*X, "x4", "x1:x2", "x3:x4", "heat"],
        "dispersion": ["1"],
        "target": 11,
        "tolerance": 1e-3,
    }
    content = study(keys, [*X, "x4"], {"step": 0.05}, process={"heat": {"low": -1, "high": 1}})
    model = rm.fit(content, data.assign(y=data.y + 3 * data.heat))
    grid = frame(lattice(4, 20))
    cool = model.predict(grid.assign(heat=0)).mean["y"]
    on_target = grid.assign(heat=(11 - cool) / model.responses["y"].mean.coefficients["heat"])
    least = model.predict(on_target[on_target.heat.abs() <= 1]).mean_se["y"].min()
    best = rm.whatif(model, [11], uncertainty="charge", certify=False)[0]
    assert best.responses["y"].mean_se == pytest.approx(least, rel=1e-4)


def test_the_settings_follow_a_step_from_where_they_hardly_move_the_mean():
    """The mean is 10 + x1 + heat², so a step out of x1 needs a heat of √0.1."""
    mean = {"x1": 11, "x2": 10, "heat^2": 1}
    keys = {"mean": mean, "dispersion": {"1": 0}, "target": 10.5}
    model = rm.fit(study(keys, X[:2], {"step": 0.1}, process={"heat": {"low": -1, "high": 1}}))
    problem = formulate(model, model.study).problem
    at = np.array([0.5, 0.5, 1e-3])
    neighbours = neighbours_with_settings(problem, at, *problem.space.bounds, NEVER)
    (one_step_out,) = neighbours[np.isclose(neighbours[:, 0], 0.4)]
    assert one_step_out[2] == pytest.approx(0.1**0.5, abs=1e-4)


def test_a_sweep_has_the_charge_in_each_row():
    rows = rm.whatif(listed(), [11, 11.5, 12, 12.5], **PROVEN).to_frame()
    _, variance, se = least_squares(rows[X].to_numpy())
    assert set(rows.status) == {"optimal"}
    assert rows.y_mean_se.to_numpy() == pytest.approx(se, rel=1e-6)
    assert rows.objective.to_numpy() == pytest.approx(variance + se**2, rel=1e-6)


def test_the_nearest_recipe_has_the_least_expected_miss():
    mean, _, se = least_squares(lattice(3, 300))
    target = mean.max() + 0.2
    result = rm.optimize(listed({"target": target}), **PROVEN)
    nearest = result.nearest.responses["y"]
    assert result.status == "infeasible" and result.attainable[0].high == pytest.approx(mean.max(), rel=1e-4)
    expected_miss = np.hypot(nearest.mean - target, nearest.mean_se)
    assert expected_miss == pytest.approx(np.hypot(mean - target, se).min(), rel=1e-3)
    assert nearest.mean_se < 0.9 * se[mean.argmax()]


def test_only_a_posterior_is_charged_by_default():
    content = study({"target": 12})
    auto = rm.fit(content, runs())
    charged = rm.optimize(auto, certify=False)
    prediction = charged.responses["y"]
    assert charged.objective == pytest.approx(prediction.variance + prediction.mean_se**2)
    assert charged.to_dict()["uncertainty"] == "charge" and charged.to_dict()["evidence"]["y"]["runs"] == 14
    for result in (
        rm.optimize(auto, uncertainty="ignore", certify=False),
        rm.optimize(rm.fit(study({"target": 12, "mean": X}), runs()), certify=False),
        rm.optimize(rm.fit(paper_study()), uncertainty="charge", certify=False),
    ):
        assert result.uncertainty == "ignore"
        assert result.objective == pytest.approx(result.responses["y"].variance)


@pytest.fixture(scope="module")
def cubic():
    return listed({"target": 12.3}, "cubic", size=4, count=50, objective="loss")


def test_the_provers_lower_bound_on_the_charge_rules_out_no_recipe(cubic):
    """Each claim is false by a little, and its bound is anchored somewhere else."""
    problem = formulate(cubic, cubic.study).problem
    assert proof.has_costly_nodes(problem)
    best = problem.point(amounts(rm.optimize(cubic, certify=False)))
    for other in np.random.default_rng(0).dirichlet(np.ones(4), 2):
        for share in (0.1, 1):
            anchor = problem.point(best.at + share * (other - best.at))
            claim = Claim(problem, anchor, best.value * (1 + 1e-4), anchors=(anchor.at,))
            evidence = proof.prove([claim], NEVER)
            assert not evidence.all_hold and evidence.bound <= best.value


def test_a_proof_that_misses_a_milestone_is_given_up(cubic, monkeypatch):
    monkeypatch.setattr(proof, "_MOST_GAPS", {2: 0.001})
    best = rm.optimize(cubic, **PROVEN)
    assert best.status == "feasible" and any(Obstacle.TOO_LARGE in text for text in best.warnings)


def test_a_cubic_doubt_is_proven_across_its_milestones(cubic, monkeypatch):
    monkeypatch.setattr(proof, "_MOST_GAPS", {2: np.inf, 5: np.inf})
    best = rm.optimize(cubic, **PROVEN)
    grid = cubic.predict(frame(lattice(4, 30)))
    on_grid = ((grid.mean["y"] - 12.3) ** 2 + grid.variance["y"] + grid.mean_se["y"] ** 2).min()
    assert best.status == "optimal" and best.objective <= on_grid


@pytest.mark.parametrize(("share_left", "status"), [(1e-6, "feasible"), (1.01, "optimal")])
def test_a_proof_goes_on_only_while_its_gap_shrinks(monkeypatch, share_left, status):
    monkeypatch.setattr(proof, "_DOUBLINGS", (1, 2))
    monkeypatch.setattr(proof, "_MOST_SHARE_LEFT", share_left)
    best = rm.optimize(listed({"target": 12.5}, objective="loss"), **PROVEN)
    assert best.status == status and best.bound <= best.objective
    assert any(Obstacle.TOO_LARGE in text for text in best.warnings) == (status == "feasible")


def refuse_the_solver(monkeypatch):
    monkeypatch.setattr(proof.scip, "solve", lambda *_, **__: pytest.fail("the proof is hopeless"))


def test_a_charge_in_many_components_is_not_waited_for(monkeypatch):
    refuse_the_solver(monkeypatch)
    best = rm.optimize(listed({"target": 12}, "quadratic", size=9, count=60))
    assert best.status == "feasible" and any(Obstacle.TOO_LARGE in text for text in best.warnings)


@pytest.mark.parametrize("uncertainty", ["charge", "ignore"])
def test_a_bumpy_surface_is_searched_well_and_never_called_optimal(monkeypatch, uncertainty):
    refuse_the_solver(monkeypatch)
    model = with_correction(listed(mean=X, objective="max_mean"), size=6.0, bumps=25)
    grid = model.predict(frame(lattice(3, 120)))
    on_grid = (grid.mean["y"] - CAUTION * grid.mean_se["y"] * (uncertainty == "charge")).max()
    best = rm.optimize(model, uncertainty=uncertainty)
    assert best.status == "feasible" and best.objective >= on_grid - 1e-9
    assert any(Obstacle.CORRECTION in text for text in best.warnings)
    assert best.solver == "local"

    beyond = rm.optimize(model, grid.mean["y"].max() + 5, objective="variance", uncertainty=uncertainty)
    assert beyond.status == "unknown" and beyond.nearest is not None and not beyond.attainable[0].proven


def test_a_corrected_response_that_is_only_shown_rules_out_no_recipe():
    """Its mean must be positive, and is everywhere. Without the correction it is only where x1 > 1/2."""
    components = {"x1": {"cost": 3}, "x2": {"cost": 2}, "x3": {"cost": 1}}
    response = {"family": "gamma", "link": "identity", "mean": {"x1": 1, "x2": -1, "x3": -1}}
    model = with_correction(rm.fit(study(response | {"dispersion": {"1": -4}}, components)))
    mean = model.fitted["y"].mean
    raised = replace(mean.correction, weights=np.ones_like(mean.correction.weights))
    model = changed(model, mean=replace(mean, correction=raised))
    assert model.predict(frame(lattice(3, 10))).mean["y"].min() > 0

    problem = formulate(model, model.study.changed({("optimize", "objective"): "cost"})).problem
    dearer = problem.point(np.array([0.5, 0, 0.5]))
    evidence = proof.prove([Claim(problem, dearer, 0.99 * dearer.value)], NEVER)
    assert not evidence.all_hold and evidence.point is not None


def test_a_sweep_that_no_proof_will_check_searches_each_row_in_full():
    """From the first row's recipe, no descent reaches the second target."""
    model = with_correction(listed(mean=[*X, "x4"], size=4), size=15.0, bumps=25, seed=5)
    targets = np.quantile(model.predict(frame(lattice(4, 10))).mean["y"], [0.005, 0.5, 0.995]).tolist()
    alone = rm.optimize(model, targets[1])
    assert rm.whatif(model, targets)[1].objective == pytest.approx(alone.objective, rel=1e-6)


def below_zero(**changes):
    """A plane from 3 down to −1, for a response that is never negative."""
    components = {"x1": {"cost": 3}, "x2": {"cost": 2}, "x3": {"cost": 1}}
    content = study({"mean": {"x1": 3, "x2": 1, "x3": -1}, "dispersion": {"1": -4}}, components, **changes)
    return changed(rm.fit(content), never_negative=True)


def test_the_lowest_mean_is_held_at_zero():
    best = rm.optimize(below_zero(), objective="min_mean")
    assert amounts(best) @ [3, 1, -1] == pytest.approx(0, abs=1e-6)
    assert best.status == "optimal" and best.responses["y"].mean >= 0 and best.objective >= 0
    assert "mean_below_zero" in codes(best) and best.binding == []
    clear = rm.optimize(below_zero(mixture={"constraints": ["x3 <= 0.2"]}), objective="min_mean")
    assert clear.objective == pytest.approx(0.6) and "mean_below_zero" not in codes(clear)


def test_a_negative_mean_that_is_only_shown_is_given_as_zero():
    model = below_zero()
    best = rm.optimize(model, objective="cost")
    assert (best.blend["x3"], best.responses["y"].mean) == (1, 0) and "mean_below_zero" in codes(best)
    allowed = replace(model, fitted={"y": replace(model.fitted["y"], never_negative=False)})
    assert rm.optimize(allowed, objective="cost").responses["y"].mean == pytest.approx(-1)


def test_a_negative_target_is_not_promised():
    result = rm.optimize(below_zero(), -0.5)
    assert result.status == "infeasible" and len(result.conflict) == 2
    assert result.attainable[0].low == 0 and result.nearest.responses["y"].mean == pytest.approx(0, abs=1e-6)
