"""Synthetic studies on which the first release was wrong or late, with the right answers."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import robustmix as rm
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import formulate
from robustmix.optimization.solvers.solve import solve
from tests.independent.audit import audit
from tests.independent.evaluator import Evaluator
from tests.support import amounts, best_of, codes

FAULTS = Path(__file__).parent / "faults"


def fault(name):
    return tomllib.loads((FAULTS / f"{name}.toml").read_text(encoding="utf-8"))


def audited(content, **options):
    best = best_of(content, **options)
    assert [str(finding) for finding in audit(content, best.to_dict())] == []
    return best


def test_a_limit_holds_where_the_mean_spans_fourteen_decades():
    best = audited(fault("wide-log-limit"))
    assert (best.status, best.cost) == ("optimal", pytest.approx(1.96747, abs=5e-6))
    assert amounts(best) == pytest.approx([60, 25.944, 14.056], abs=5e-4)
    assert best.responses["y"].mean == pytest.approx(100, rel=1e-7)


@pytest.mark.parametrize("target", [1e-1, 3, 1e7, 1e13, 1e16])
def test_a_target_is_met_or_refused_in_every_decade(target):
    content = fault("wide-log-limit")
    del content["response"]["y"]["max"]
    content["response"]["y"]["target"] = target
    best = audited(content)
    if 1 < target < 1e14:
        assert (best.status, best.responses["y"].mean) == ("optimal", pytest.approx(target, rel=1e-7))
    else:
        assert best.status == "infeasible"


def test_the_least_of_a_wide_mean_is_no_tie():
    best = audited(fault("wide-log-min"))
    assert (best.status, best.tie_break) == ("optimal", None)
    assert amounts(best) == pytest.approx([70, 30, 0], abs=1e-6)
    assert best.objective == pytest.approx(1.01507, abs=1e-5)


def test_dosing_error_at_an_additives_peak_counts_against_max_sd():
    content = fault("dosing-log-link")
    refused = audited(content, certify=False)
    assert (refused.blend, refused.attainable[0].quantity) == (None, "sd")
    assert refused.attainable[0].low > 2
    model = rm.fit(content)
    assert solve(formulate(model, model.study).problem, Effort(starts=1)).status == "infeasible"

    del content["response"]["y"]["max_sd"]
    best = audited(content)
    response = best.responses["y"]
    assert (best.status, response.sources[0].source) == ("optimal", "dosing error")
    # These are from 2,000,000 draws at 80 / 19.97 / 0.03.
    assert (response.mean, response.sd) == pytest.approx((64.68, 2.98), rel=0.003)


def test_the_optimum_that_a_false_proof_hid():
    content = fault("step-false-proof")
    content["noise"]["z"]["distribution"] = "discrete"  # the audit takes no defaults
    best = audited(content)
    assert (best.status, best.objective) == ("optimal", pytest.approx(5.334592, abs=1e-6))


def test_a_target_that_only_the_margin_of_whole_steps_reaches():
    content = fault("step-false-infeasible")
    best = audited(content)
    assert (best.status, amounts(best).tolist(), best.unrounded) == ("optimal", [50, 50, 0], None)

    del content["optimize"]["max_cost"]
    frontier = rm.whatif(rm.fit(content), frontier=4, time_limit=300)
    assert [row.status for row in frontier] == ["optimal"] * 4


def test_a_potent_additives_step_does_not_excuse_a_miss():
    best = audited(fault("step-target-drifts"))
    response = best.responses["y"]
    assert best.status == "optimal"
    assert abs(response.mean - 58) <= response.allowed_miss <= response.sd / 10
    assert best.cost <= 1.1606  # of 99.91 / 0.05 / 0 / 0.04, which is on target


def test_a_thin_components_bound_is_eased_by_a_share_of_its_own_range():
    binding = {each.limit: each for each in audited(fault("thin-binding-gain")).binding}
    assert binding["add <= 0.05"].relaxed_by == 0.0004
    assert binding["add <= 0.05"].gain == pytest.approx(0.080, abs=5e-4)


def test_the_gauss_rule_is_refined_at_a_recipe_near_a_pole():
    content = fault("inverse-check-fails")
    content["mixture"]["components"] = {"a": {}, "b": {}, "c": {}}  # the audit takes no list of names
    best = audited(content, time_limit=1)  # the recipe is what was wrong, and its proof is slow
    assert amounts(best) == pytest.approx([86.924, 0, 13.076], abs=5e-4)
    assert best.objective == pytest.approx(2.28673, abs=5e-6)
    exact = Evaluator(content, order=60)(amounts(best) / 100)
    assert exact.mean["y"] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("name", ["slow-small", "slow-infeasible", "slow-binomial"])
def test_a_slow_study_ends_with_what_was_left_out(name):
    """Each needs many times this limit. `test_deadline.py` checks that no work goes on past it."""
    best = best_of(fault(name), time_limit=0.5)
    assert "out_of_time" in codes(best)
    assert best.status in (("feasible", "unknown") if name == "slow-small" else ("infeasible", "unknown"))
    assert np.isfinite(amounts(best.recipe or best.nearest)).all()
