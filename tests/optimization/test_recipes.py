from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robustmix as rm
from robustmix.results.wording import recipe_notices
from robustmix.results.wording.reasons import TieRule
from tests.optimization.proven import proven_objective
from tests.support import (
    ROOT,
    X,
    amounts,
    best_of,
    codes,
    crossed,
    lattice,
    noisy,
    paper_study,
    random_response,
    shared,
    study,
    uniform_moments,
)

SEEDS = st.integers(0, 10**6)
FLAT = {"target": 12, "mean": {"x1": 10, "x2": 15, "x3": 11}, "dispersion": {"1": 0}}


@pytest.mark.usefixtures("short_search", "without_explanations")
@given(seed=SEEDS, most=st.integers(1, 3))
def test_max_components_matches_enumeration(seed, most):
    response, names = random_response(seed, 4), [*X, "x4"]
    best = best_of(noisy(response, 4, mixture={"max_components": most}), objective="loss")
    each = [
        proven_objective(
            rm.fit(noisy(response, components={n: {} if n in used else {"fixed": 0} for n in names})),
            objective="loss",
        )
        for used in combinations(names, most)
    ]
    assert best.status == "optimal" and np.count_nonzero(amounts(best)) <= most
    assert best.objective == pytest.approx(min(each), rel=1e-4)


@pytest.mark.usefixtures("short_search", "without_explanations")
@given(
    seed=SEEDS,
    steps=st.sampled_from([10, 20, 50]),
    tolerance=st.sampled_from([0.05, 0.5]),
    most=st.sampled_from([3, 4]),
)
def test_steps_match_enumeration(seed, steps, tolerance, most):
    response, grid = random_response(seed, 4) | {"tolerance": tolerance}, lattice(4, steps)
    components = {"x1": {"min": 7}, "x2": {"max": 63}, "x3": {}, "x4": {}}
    best = best_of(
        noisy(
            response,
            components=components,
            mixture={"total": 100, "step": 100 / steps, "max_components": most},
        )
    )
    mean, variance = uniform_moments(response, grid)
    allowed = (
        (grid[:, 0] >= 0.07)
        & (grid[:, 1] <= 0.63)
        & ((grid > 0).sum(axis=1) <= most)
        & (abs(mean - response["target"]) <= tolerance)
    )
    assert best.status == ("optimal" if allowed.any() else "infeasible")
    if allowed.any():
        assert best.objective == pytest.approx(variance[allowed].min(), rel=1e-4)
        assert sum(best.blend.values()) == 100 and not (amounts(best) % (100 / steps)).any()


@pytest.mark.usefixtures("short_search", "without_explanations")
@given(seed=SEEDS, steps=st.sampled_from([4, 20, 100]))
def test_without_a_tolerance_no_weighable_recipe_is_both_nearer_the_target_and_lower_in_loss(seed, steps):
    response = random_response(seed)
    best = best_of(noisy(response, mixture={"step": 1 / steps}))
    (mean, variance), entry = uniform_moments(response, lattice(3, steps)), best.responses["y"]
    own_mean, own_variance = uniform_moments(response, amounts(best)[None])
    assert best.status == "optimal" and best.unrounded["responses"]["y"]["mean"] == pytest.approx(
        response["target"]
    )
    assert (entry["off_target"], entry["variance"]) == pytest.approx(
        (own_mean[0] - response["target"], own_variance[0]), abs=1e-6
    )
    miss = abs(mean - response["target"])
    assert (variance + miss**2)[miss <= abs(entry["off_target"]) + 1e-9].min() == pytest.approx(
        best.objective, rel=1e-4
    )


@given(seed=SEEDS)
def test_the_printed_recipe_adds_up_and_has_no_minus_sign(seed):
    printed = str(best_of(noisy(random_response(seed, 5), 5, mixture={"total": 100}), certify=False))
    lines = printed.partition("Recommended blend")[2].splitlines()[1:6]
    assert not any("-" in line for line in lines)
    assert sum(float(line.split()[-1]) for line in lines) == pytest.approx(100, abs=1e-9)


def test_a_tie_is_broken_by_price_then_by_the_current_recipe_or_the_centre():
    central = best_of(study(FLAT))
    slope = np.array([10, 15, 11]) - 12
    assert central.tie_break == TieRule.NEAR_CENTRE
    assert codes(central) == ["tied_recipes"]
    assert amounts(central) == pytest.approx([1 / 3] * 3, abs=1e-5)
    cheap = best_of(study(FLAT, {"x1": {"cost": 1}, "x2": {"cost": 1}, "x3": {"cost": 2}}))
    assert (cheap.tie_break, amounts(cheap)) == ("the cheapest", pytest.approx([0.6, 0.4, 0], abs=1e-6))
    now = np.array([0.5, 0.2, 0.3])
    near = best_of(study(FLAT, {x: {"current": amount} for x, amount in zip(X, now, strict=True)}))
    assert near.tie_break == TieRule.NEAR_CURRENT
    assert amounts(near) == pytest.approx(now - slope * (slope @ now) / (slope @ slope), abs=1e-5)
    untied = best_of(paper_study())
    assert untied.tie_break is None
    assert "tied_recipes" not in codes(untied)


def test_yarn_ties_under_constant_variance():
    best = rm.optimize(
        rm.fit(study({"mean": "quadratic", "dispersion": ["1"], "target": 14}), shared("data/yarn.csv"))
    )
    assert (best.status, best.responses["y"]["mean"]) == ("optimal", pytest.approx(14))
    assert best.tie_break == TieRule.NEAR_CENTRE


def test_a_distinct_blend_that_is_nearly_as_good_is_reported():
    def rivals(worse):
        response = {
            "target": 12,
            "mean": {"x1": 10, "x2": 10, "x1:x2": 12},
            "dispersion": {"x1": 0, "x2": worse},
        }
        return [rival["blend"]["x1"] for rival in best_of(study(response, X[:2])).alternatives]

    assert (rivals(0.03), rivals(0.5)) == ([pytest.approx(0.5 - 12**-0.5)], [])


def test_a_binding_limit_gains_what_solving_again_gains():
    best = best_of(paper_study())
    rows = {row["limit"]: row for row in best.binding}
    assert set(rows) == {"x1 >= 0.25", "y mean = 530"}
    eased = best_of(paper_study(components={"x1": {"min": 0.25 + rows["x1 >= 0.25"]["relaxed_by"]}}))
    assert rows["x1 >= 0.25"]["gain"] == pytest.approx(best.objective - eased.objective)
    moved = best_of(paper_study(), target=530 + rows["y mean = 530"]["relaxed_by"])
    assert rows["y mean = 530"]["gain"] == pytest.approx(best.objective - moved.objective)


def test_an_unreachable_target_gives_the_range_and_the_nearest_blend():
    result = best_of(paper_study(), target=560).to_dict()
    assert (result["status"], result["blend"]) == ("infeasible", None)
    assert [result["attainable"][0][key] for key in ("low", "high", "proven")] == [
        pytest.approx(446.40, abs=0.005),
        pytest.approx(552.83, abs=0.005),
        True,
    ]
    assert result["nearest"]["blend"] == {"x1": 0.25, "x2": 0, "x3": 0.75}
    assert result["nearest"]["responses"]["y"]["mean"] == pytest.approx(552.83, abs=0.005)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"components": {"x2": {"min": 0.5}, "x3": {"min": 0.3}}}, {"x1 >= 0.25", "x2 >= 0.5", "x3 >= 0.3"}),
        (
            {"mixture": {"constraints": ["x2 >= 0.4", "x3 >= 0.4", "x1 + x2 <= 0.9", "x1 <= 0.1"]}},
            {"x1 >= 0.25", "x1 <= 0.1"},
        ),
        ({"response": {"max_sd": 40, "target": 500, "min": 510}}, {"y mean = 500", "y mean >= 510"}),
        ({"response": {"target": 600}}, {"y mean = 600"}),
        (
            {
                "components": {"x2": {"min": 0.1, "max": 1}},
                "mixture": {"max_components": 1},
                "response": {"target": None},
            },
            {"x1 >= 0.25", "x2 >= 0.1", "max_components = 1"},
        ),
        (
            {"components": {"x2": {"min": 0.11, "max": 0.19}}, "mixture": {"step": 0.1}},
            {"x2 >= 0.11", "x2 <= 0.19", "step = 0.1"},
        ),
    ],
)
def test_a_smallest_set_of_conflicting_rules_is_named(changes, expected):
    result = best_of(paper_study(**changes))
    assert (result.status, set(result.conflict)) == ("infeasible", expected)
    assert all(rule in str(result) for rule in expected)


def test_bounds_that_others_tighten_are_announced():
    best = best_of(
        paper_study(
            {"target": 500}, components={"x2": {"min": 0.2}}, mixture={"constraints": ["x1 - x3 <= 0.2"]}
        )
    )
    assert best.implied_bounds == {"x1": [0.25, 0.5], "x2": [0.2, 0.7], "x3": [0.05, 0.55]}
    assert codes(best) == ["bounds_tightened"]
    # x1 is left out, since the only bound that it states is still in reach.
    assert best.warnings[0].endswith(": x2 0.2 to 0.7, x3 0.05 to 0.55.")


def test_a_blend_or_noise_beyond_the_experiment_is_a_warning():
    frame = crossed(3, z=[10, 20])
    frame = frame[frame[X].max(axis=1) < 1].assign(
        y=lambda f: np.random.default_rng(0).normal(9 * f.x1 + 8 * f.x2 + f.z)
    )
    response = {"mean": [*X, "z"], "dispersion": ["1"]}

    def texts_by_code(bounds, noise):
        model = rm.fit(study(response, bounds, noise={"z": noise}), frame)
        return {notice.code: notice.text for notice in rm.optimize(model, objective="min_mean").notices}

    inside = {"x1": {"min": 0.2}, "x2": {"min": 0.2}, "x3": {}}
    covered = texts_by_code(inside, {"mean": 15, "sd": 2})
    assert not covered.keys() & {"recipe_extrapolates", "noise_extrapolates", "noise_assumed_uniform"}
    assert "x3 is 1.000, and was tried from 0 to 0.666667" in texts_by_code(X, {})["recipe_extrapolates"]
    wide = texts_by_code(inside, {"mean": 15, "sd": 5})
    assert "(10 to 20) 31.7% of the time" in wide["noise_extrapolates"]
    assert "noise_assumed_uniform" in texts_by_code(inside, {})


def test_a_blend_within_every_range_but_outside_the_runs_hull_is_a_warning():
    frame = crossed(3, 2)
    frame = frame[frame.x1 <= frame.x2 + 1e-9].assign(y=lambda f: np.arange(len(f)))
    fixed = {"x1": {"fixed": 0.3}, "x2": {"fixed": 0.1}, "x3": {}}
    best = rm.optimize(rm.fit(study({"mean": "linear"}, fixed), frame))
    assert recipe_notices.recipe_extrapolates([recipe_notices.outside_hull()]) in best.notices


@pytest.mark.parametrize("name", ["tablet", "coating"])
@pytest.mark.usefixtures("without_refits")
def test_the_simulated_examples_are_proven(name):
    assert rm.optimize(ROOT / "examples" / name / "study.toml", time_limit=300).status == "optimal"
