"""Targets in whole dosing steps, against every recipe that can be weighed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import robustmix as rm
from tests.independent.studies import draw
from tests.support import amounts, best_of, codes, lattice, noisy, random_response, study, uniform_moments

PRICES = np.array([1.0, 2.5, 1.7])
PRICED = {f"x{i + 1}": {"cost": price} for i, price in enumerate(PRICES.tolist())}
# The mean is 10 + 10·x2, and the SD is 1.
LINE = {"mean": {"x1": 10, "x2": 20}, "dispersion": {"1": 0}}


@pytest.mark.usefixtures("short_search", "without_explanations")
@settings(max_examples=15)
@given(
    seed=st.integers(0, 10**6),
    steps=st.sampled_from([5, 20, 60]),
    objective=st.sampled_from(["variance", "cost"]),
)
def test_the_recipe_is_the_best_within_a_tenth_of_its_sd_or_else_the_nearest(seed, steps, objective):
    response = random_response(seed)
    best = best_of(noisy(response, components=PRICED, mixture={"step": 1 / steps}), objective=objective)
    own = best.responses["y"]
    blends = lattice(3, steps)
    mean, variance = uniform_moments(response, blends)
    miss = abs(mean - response["target"])
    assert best.status == "optimal"
    assert abs(own.off_target) <= own.allowed_miss * (1 + 1e-6)

    is_wide = abs(own.off_target) > own.sd / 10
    assert ("steps_miss_target" in codes(best)) == is_wide
    if is_wide:
        assert own.allowed_miss == pytest.approx(miss.min(), rel=1e-3)
    else:
        assert own.allowed_miss <= own.sd / 10 * (1 + 1e-9)
    values = variance + miss**2 if objective == "variance" else blends @ PRICES
    assert best.objective == pytest.approx(values[miss <= own.allowed_miss * (1 + 1e-9)].min(), rel=1e-4)


@pytest.mark.parametrize(("target", "status"), [(20.09, "optimal"), (20.11, "infeasible")])
def test_a_target_beyond_the_highest_mean_is_met_within_a_tenth_of_the_sd(target, status):
    best = best_of(study(LINE | {"target": target}, ["x1", "x2"], {"step": 0.1}))
    assert best.status == status
    if status == "optimal":
        assert amounts(best).tolist() == [0, 1]
    else:
        assert (best.conflict, codes(best)) == (["y mean = 20.11"], ["steps_miss_too"])


@pytest.mark.usefixtures("without_explanations")
def test_the_allowed_miss_follows_the_sd_of_the_recipe_that_is_chosen():
    # The search first comes within the margin at a recipe with a larger SD than the best one has.
    content = draw(1896).study
    own = best_of(content).responses["y2"]
    assert abs(own.off_target) <= own.allowed_miss <= own.sd / 10 * (1 + 1e-6)


def test_fine_steps_allow_less_than_a_tenth_of_the_sd():
    components = {"x1": {"cost": 1}, "x2": {"cost": 2}}
    best = best_of(study(LINE | {"target": 15.003}, components, {"step": 0.001}), objective="cost")
    assert best.responses["y"].allowed_miss == pytest.approx(0.005)  # half of what one step changes
    assert best.responses["y"].mean == pytest.approx(15)


def test_a_tolerance_is_the_allowed_miss_and_without_steps_there_is_none():
    response = LINE | {"target": 15.2, "tolerance": 0.7}
    stepped = best_of(study(response, ["x1", "x2"], {"step": 0.1})).to_dict()
    assert stepped["responses"]["y"]["allowed_miss"] == 0.7
    assert "allowed_miss" not in best_of(study(response, ["x1", "x2"])).to_dict()["responses"]["y"]


def test_a_frontier_whose_cheapest_recipe_misses_widely_has_no_infeasible_row():
    # The nearest recipe has a mean of 12.5, and costs less than any blend that is on target.
    components = {"x1": {"cost": 1}, "x2": {"cost": 2}, "x3": {"cost": 9}}
    response = {"target": 13, "mean": {"x1": 10, "x2": 20, "x3": 20}, "dispersion": {"x3": -3}}
    rows = rm.whatif(rm.fit(study(response, components, {"step": 0.25})), frontier=3, time_limit=300)
    assert {row.status for row in rows} == {"optimal"}
