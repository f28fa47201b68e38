"""Answers from `auto` fits, audited from the model file by code that shares nothing with robustmix.

`benchmarks/answers.py --fitted` audits many more, and writes any seed's model file.
"""

import numpy as np
import pytest
from scipy import optimize, stats

import robustmix as rm
from tests.independent.audit import Audit, audit
from tests.independent.studies import OBJECTIVES
from tests.optimization.fitted_cases import fitted_case
from tests.optimization.test_mixed_studies import INFEASIBLE, TIME_LIMIT, answer_at, kinds, plain_study

SEEDS = [1, 4, 6, 28, 51, 54, 59, 77]
SEEDS_WITH_RULES = [0, 7, 17]


def audited_features(seeds, path, **options):
    features = set()
    for seed in seeds:
        case = fitted_case(seed, path, **options)
        answer = rm.optimize(path, time_limit=TIME_LIMIT).to_dict()
        assert [f"seed {seed}: {finding}" for finding in audit(case.study, answer)] == []
        features.update(case.features)
    return features


def test_the_audit_finds_no_fault(tmp_path):
    features = audited_features(SEEDS, tmp_path / "model.json")
    assert features >= {f"objective: {name}" for name in OBJECTIVES}
    assert features >= {"design: lattice", "design: scattered"}
    wanted = ["smooth correction", "no smooth correction", "extrapolate = false", "step", "dosing error"]
    assert features >= {f"feature: {name}" for name in wanted}


def test_an_optimum_next_to_a_trace_of_an_optional_component_is_not_leapt_over(tmp_path):
    """The recipes lie on a short curve. A long first step led every start to its worse end."""
    path = tmp_path / "model.json"
    case = fitted_case(9017, path, blend_rules=True)
    answer = rm.optimize(path, time_limit=TIME_LIMIT).to_dict()
    assert answer["status"] == "feasible"
    assert Audit(case.study, answer).shortfall() is None


def test_the_audit_finds_no_fault_under_rules_on_the_blend(tmp_path):
    features = audited_features(SEEDS_WITH_RULES, tmp_path / "model.json", blend_rules=True)
    wanted = [
        "optional component",
        "group",
        "property's limit",
        "ratio",
        "product",
        "confidence",
        "tolerance",
    ]
    assert features >= {f"feature: {name}" for name in [*wanted, "extrapolate = false", "smooth correction"]}


# The audit can fail. Each coefficient of the plain study's mean has a standard error of 0.1 here, so
# mean_se is 0.1·‖x‖, which is least at the centroid. The runs are the midpoints of the edges.


def doubted_study(objective="variance", extrapolate=True, **keys):
    doubt = {"terms": list("abc"), "root": 0.1 * np.eye(3), "factors": [], "leftover": []}
    study = plain_study(objective=objective, doubt=doubt, **keys)
    study["optimize"]["extrapolate"] = extrapolate
    return study | {"runs": {"a": [50, 50, 0], "b": [50, 0, 50], "c": [0, 50, 50]}}


def test_only_the_charged_optimum_passes():
    study = doubted_study()
    third = 100 / 3
    assert kinds(study, answer_at(study, third, third, third, objective=0.01 + 0.01 / 3)) == set()
    assert kinds(study, answer_at(study, third, third, third, objective=0.01)) == {"wrong_objective"}
    assert kinds(study, answer_at(study, 36, 32, 32)) == {"better_recipe"}


def test_a_wrong_standard_error_is_caught():
    study = doubted_study("cost")
    answer = answer_at(study, 100, 0, 0)
    assert answer["responses"]["y"]["mean_se"] == pytest.approx(0.1)
    answer["responses"]["y"]["mean_se"] *= 1.00005
    assert kinds(study, answer) == {"wrong_figure"}


def test_an_extreme_mean_must_be_discounted():
    study = doubted_study("max_mean")
    assert kinds(study, answer_at(study, 0, 100, 0, objective=19.95)) == set()
    assert kinds(study, answer_at(study, 0, 100, 0, objective=20)) == {"wrong_objective"}


def test_only_the_best_mix_of_the_runs_passes():
    study = doubted_study("cost", extrapolate=False)
    assert kinds(study, answer_at(study, 50, 50, 0)) == set()
    assert kinds(study, answer_at(study, 50.001, 49.999, 0)) == {"broken_rule"}
    assert kinds(study, answer_at(study, 50, 49.9, 0.1)) == {"better_recipe"}
    # The highest mean among the mixes is 17.5.
    assert kinds(doubted_study("cost", extrapolate=False, min=17.49), INFEASIBLE) == {"false_infeasible"}
    assert kinds(doubted_study("cost", extrapolate=False, min=17.51), INFEASIBLE) == set()


@pytest.mark.parametrize(
    ("keys", "low", "high"), [({"min": 13}, 13, np.inf), ({"target": 13.13, "tolerance": 0.13}, 13, 13.26)]
)
def test_only_the_cheapest_recipe_with_the_confidence_passes(keys, low, high):
    study = doubted_study("cost", **keys)
    study["optimize"]["confidence"] = 0.9

    def spare_chance(b):
        true_mean = stats.norm(10 + 0.1 * b, 0.001 * np.hypot(100 - b, b))
        return true_mean.cdf(high) - true_mean.cdf(low) - 0.9

    b = optimize.brentq(spare_chance, 30, 31.3)
    assert kinds(study, answer_at(study, 100 - b, b, 0)) == set()
    assert kinds(study, answer_at(study, 100.02 - b, b - 0.02, 0)) == {"broken_rule"}
    assert kinds(study, answer_at(study, 99.8 - b, b + 0.2, 0)) == {"better_recipe"}


@pytest.mark.parametrize(
    ("b", "kind"), [(0, None), (0.5, "slightly_better"), (2, "materially_better"), (None, "missed_recipe")]
)
def test_what_an_unproven_answer_misses_is_measured(b, kind):
    study = doubted_study("cost")
    answer = (
        INFEASIBLE | {"status": "unknown"}
        if b is None
        else answer_at(study, 100 - b, b, 0, status="feasible")
    )
    checks = Audit(study, answer)
    assert list(checks.findings()) == []
    shortfall = checks.shortfall()
    assert (shortfall and shortfall.kind) == kind
