import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robustmix as rm
from robustmix.optimization.analysis import sweep
from robustmix.optimization.solvers.solve import Solution
from tests.optimization.proven import proven_objective
from tests.support import UNIFORM, X, amounts, best_of, noisy, paper_study, random_response, study

PRICED = {"x1": {"cost": 1.0}, "x2": {"cost": 2.0}, "x3": {"cost": 3.0}}


@pytest.mark.usefixtures("without_explanations")
@settings(max_examples=3)
@pytest.mark.parametrize("blind", [False, True])
@given(seed=st.integers(0, 10**6))
def test_a_sweep_gives_the_answers_of_separate_proofs(blind, seed):
    """A blind sweep keeps only the worst local optimum, so that the shared proof must catch it."""
    response, search = random_response(seed), sweep.searched
    model, targets = rm.fit(noisy(response)), response["target"] + np.linspace(-25, 25, 14)
    with pytest.MonkeyPatch.context() as patch:
        if blind:
            patch.setattr(
                sweep, "searched", lambda *a: Solution((found := search(*a)).status, found.points[-1:])
            )
        rows = rm.whatif(model, targets)
    for target, row in zip(targets, rows, strict=True):
        alone = proven_objective(model, target)
        assert (row.target, row.status) == (target, "infeasible" if alone is None else "optimal")
        assert row.objective == (alone and pytest.approx(alone, rel=1e-4))


def test_an_infeasible_point_is_a_row(published):
    result = rm.whatif(published, target=[480, 560, 530])
    frame = result.to_frame()
    assert list(frame.status) == ["optimal", "infeasible", "optimal"]
    assert list(frame.volume_variance) == pytest.approx([1174.43, np.nan, 2222.13], abs=0.02, nan_ok=True)
    assert result.to_dict()[1]["nearest"]["responses"]["volume"]["mean"] == pytest.approx(552.83, abs=0.01)
    assert set(result.to_dict()[0]) > {"target", *rm.optimize(published).to_dict()}


@pytest.mark.parametrize(
    ("key", "value", "changes"),
    [
        ("z2.sd", 0.2, {"noise": {"z1": UNIFORM, "z2": UNIFORM | {"sd": 0.2}}}),
        ("z2.mean", 0.3, {"noise": {"z1": UNIFORM, "z2": UNIFORM | {"mean": 0.3}}}),
        ("x1.min", 0.4, {"components": {"x1": {"min": 0.4}}}),
        ("mixture.components.x3.sd", 0.05, {"components": {"x3": {"sd": 0.05}}}),
        ("max_components", 2, {"mixture": {"max_components": 2}}),
    ],
)
def test_a_varied_key_is_the_study_with_that_key(key, value, changes):
    (row,) = rm.whatif(rm.fit(paper_study()), vary={key: [value]})
    assert row.objective == pytest.approx(best_of(paper_study(**changes)).objective)
    assert row.objective != pytest.approx(2222.14, rel=1e-3)


def test_several_keys_make_a_grid_and_a_price_can_flip_the_recipe():
    model = rm.fit(paper_study(components=PRICED))
    rows = rm.whatif(model, [490, 500], vary={"x1.cost": "1,2.5,5"}, objective="cost")
    assert [(row.target, row.vary["x1.cost"]) for row in rows] == [
        (t, c) for t in (490, 500) for c in (1, 2.5, 5)
    ]
    break_even = 2 + (488.961 - 432.21) / (574.124 - 432.21)
    assert [row.jump_at for row in rows] == [None, pytest.approx(break_even, abs=0.01), None] * 2


def test_a_jump_is_located_and_a_smooth_change_is_not_one(published):
    response = {
        "mean": {"x1": 0, "x2": 10, "x3": 10},
        "dispersion": {"x2": 1, "x3": 2, "x1:x2": 6, "x1:x3": 2.5},
    }
    rows = rm.whatif(rm.fit(study(response)), "4:9:1")
    # On the two edges, log φ is t + 6t(1 - t) and 2t + 2.5t(1 - t), which cross at t = 5/7.
    assert [row.jump_at for row in rows if row.jump_at] == [pytest.approx(50 / 7, abs=0.01)]
    assert f"near {rows[4].jump_at:.4g}." in " ".join(str(rows).split())
    assert [row.jump_at for row in rm.whatif(published, [450, 500, 550])] == [None] * 3


def test_the_frontier_runs_from_the_cheapest_recipe_to_the_best():
    model = rm.fit(paper_study({"target": 500}, components=PRICED))
    frame = rm.whatif(model, frontier=5).to_frame()
    assert frame.cost[0] == pytest.approx(rm.optimize(model, objective="cost").cost)
    assert frame.y_variance[4] == pytest.approx(1461.55, abs=0.01)
    assert (frame.cost.diff()[1:] > 0).all() and (frame.status == "optimal").all()
    assert frame.y_variance.is_monotonic_decreasing


def test_rows_compare_with_the_current_recipe():
    now = dict(zip(X, [0.5, 0.1, 0.4], strict=True))
    model = rm.fit(paper_study(components={x: {"current": amount} for x, amount in now.items()}))
    result = rm.whatif(model, [500, 520])
    assert result[0].current["responses"]["y"]["sd"] == pytest.approx(
        model.predict(now).to_dict()[0]["y"]["sd"]
    )
    assert "SD vs current" in str(result) and not result[0].current["feasible"]


def test_ties_are_broken_as_optimize_breaks_them():
    model = rm.fit(study({"mean": {"x1": 10, "x2": 15, "x3": 11}, "dispersion": {"1": 0}}))
    for row in rm.whatif(model, "11:14:0.5"):
        assert amounts(row) == pytest.approx(amounts(rm.optimize(model, row.target)), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "nothing to vary"),
        ({"vary": {"z2.std": [1]}}, "Did you mean 'z2.sd'"),
        ({"vary": {"x1.min": [2]}}, "above the total"),
    ],
)
def test_a_faulty_sweep_is_refused(options, words):
    with pytest.raises(rm.InputError, match=words):
        rm.whatif(rm.fit(paper_study()), **options)
