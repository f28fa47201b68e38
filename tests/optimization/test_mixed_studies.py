"""Answers to studies that mix the features, audited by code that shares nothing with robustmix.

`benchmarks/answers.py` audits many more, and writes any seed's study file.
"""

import functools
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import robustmix as rm
from tests import independent
from tests.independent.audit import audit
from tests.independent.evaluator import Evaluator
from tests.independent.region import Region
from tests.independent.rules import PROPERTY_OBJECTIVES, Objective, Rules
from tests.independent.studies import OBJECTIVES, draw
from tests.independent.surfaces import PAIRS

SEEDS = range(36)
# Few, and yet with every kind of rule on the blend.
SEEDS_WITH_RULES = [2, 7, 8, 13, 28]
# A slow machine proves less in this time. That leaves less to audit, and fails nothing.
TIME_LIMIT = 0.7

drawn = functools.cache(draw)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_audit_finds_no_fault(seed):
    study = drawn(seed).study
    answer = rm.optimize(rm.fit(study), time_limit=TIME_LIMIT).to_dict()
    assert [str(finding) for finding in audit(study, answer)] == []


@pytest.mark.parametrize("seed", SEEDS_WITH_RULES)
def test_the_audit_finds_no_fault_under_rules_on_the_blend(seed):
    study = drawn(seed, blend_rules=True).study
    answer = rm.optimize(rm.fit(study), time_limit=TIME_LIMIT).to_dict()
    assert [str(finding) for finding in audit(study, answer)] == []


def test_the_seeds_cover_the_features():
    features = {feature for seed in SEEDS for feature in drawn(seed).features}
    assert features >= {f"objective: {name}" for name in OBJECTIVES}
    assert features >= {f"link: {family}/{link}" for family, link in PAIRS}
    assert features >= {"scale: many decades", "scale: large offset", "scale: mean near 0", "responses: 3"}
    wanted = ["step and a held target", "max_components", "thin additive", "dosing error", "correlated noise"]
    assert features >= {f"feature: {name}" for name in [*wanted, "categorical setting", "two random blocks"]}

    features = {feature for seed in SEEDS_WITH_RULES for feature in drawn(seed, blend_rules=True).features}
    assert features >= {f"objective: {name}" for name in PROPERTY_OBJECTIVES}
    assert features >= {"limit: a property beyond reach"}
    wanted = [
        "optional component",
        "optional at a fixed amount",
        "ratio",
        "product",
        "step",
        "max_components",
    ]
    wanted += [f"group's {key}" for key in ("min_count", "max_count", "total")]
    wanted += ["property's limit", "property's exact target", "dosing error"]
    assert features >= {f"feature: {name}" for name in wanted}


def test_a_seed_always_gives_the_same_study():
    assert draw(3) == draw(3)
    assert draw(3, blend_rules=True) == draw(3, blend_rules=True)


def test_the_audit_does_not_import_robustmix():
    for path in Path(independent.__file__).parent.glob("*.py"):
        imported = re.findall(r"^\s*(?:from|import) ([\w.]+)", path.read_text(encoding="utf-8"), re.MULTILINE)
        assert [name for name in imported if re.match(r"robustmix|tests(?!\.independent)", name)] == []


# The audit can fail. In this study the mean is 10 + 0.1·b + 0.05·c, the SD is 0.1, and b is the cheaper way
# to raise the mean, so each right answer is known by arithmetic.


def plain_study(step=None, objective="cost", **keys):
    components = {"a": {"cost": 1}, "b": {"cost": 2}, "c": {"cost": 4}}
    response = {"mean": {"a": 10, "b": 20, "c": 15}, "dispersion": {"1": np.log(0.01)}, **keys}
    mixture = {"total": 100, "components": components} | ({"step": step} if step else {})
    return {"mixture": mixture, "response": {"y": response}, "optimize": {"objective": objective}}


def answer_at(study, a, b, c, *, allowed_miss=None, **changes):
    """An `optimal` answer with the true figures of this blend."""
    rules = Rules(study)
    values = Evaluator(study)(np.array([a, b, c]) / 100)
    name = changes.get("objective_name", rules.objective.name)
    response = {"mean": values.mean["y"][0], "variance": values.sd["y"][0] ** 2, "mean_se": values.se["y"][0]}
    answer = {
        "status": "optimal",
        "blend": {"a": a, "b": b, "c": c},
        "process": {},
        "responses": {"y": response | {"allowed_miss": allowed_miss}},
        "cost": values.cost[0],
        "properties": {one: value[0] for one, value in values.properties.items()},
        "objective_name": name,
        "objective": rules.value(Objective(name, rules.objective.response, charged=True), values)[0],
        "bound": None,
    }
    return answer | changes


def kinds(study, answer):
    return {finding.kind for finding in audit(study, answer)}


INFEASIBLE = {"status": "infeasible", "blend": None}
MISSED = [{"code": "steps_miss_target"}]


@pytest.mark.parametrize("keys", [{"min": 13}, {"target": 13}, {"target": 13.5, "tolerance": 0.5}])
def test_only_the_right_answer_passes(keys):
    study = plain_study(**keys)
    assert kinds(study, answer_at(study, 70, 30, 0, bound=1.3)) == set()
    assert kinds(study, answer_at(study, 70.01, 29.99, 0)) == {"broken_rule"}
    # This is 0.12% dearer.
    assert kinds(study, answer_at(study, 69.97, 29.97, 0.06)) == {"better_recipe"}
    assert kinds(study, answer_at(study, 60, 20, 20, status="feasible", bound=1.3)) == set()
    assert kinds(study, answer_at(study, 60, 20, 20, status="feasible", bound=1.301)) == {"passed_bound"}
    assert kinds(study, INFEASIBLE) == {"false_infeasible"}


@pytest.mark.parametrize(
    "rule",
    [
        {"step": 20},
        {"max_components": 2},
        {"constraints": ["a + 2*b <= 99.9"]},
        {"constraints": ["a = 2*b"]},
        {"components": {"a": {"cost": 1, "max": 59.9}, "b": {"cost": 2}, "c": {"cost": 4}}},
    ],
)
def test_a_broken_rule_of_the_mixture_is_caught(rule):
    study = plain_study()
    study["mixture"] |= rule
    assert kinds(study, answer_at(study, 60, 25, 15, status="feasible")) == {"broken_rule"}


def ruled_study(*, b=None, c=None, group=None, fat=None, constraint=None, **keys):
    """The plain study with the group of b and c, and with fat, which is 0.02·b + 0.08·c."""
    study = plain_study(**keys)
    study["mixture"]["components"]["b"] |= b or {}
    study["mixture"]["components"]["c"] |= c or {}
    study["mixture"]["constraints"] = [constraint] if constraint else []
    study["group"] = {"rich": {"components": ["b", "c"], **(group or {})}}
    study["property"] = {"fat": {"values": {"b": 2, "c": 8}, **(fat or {})}}
    return study


OPTIONAL = {"optional": True, "min": 10}


@pytest.mark.parametrize(
    ("rule", "best", "cheaper", "dearer"),
    [
        ({"b": OPTIONAL, "min": 10.5}, (90, 10, 0), (90.01, 9.99, 0), (90, 0, 10)),
        ({"b": {"optional": True, "fixed": 50}, "min": 10.5}, (90, 0, 10), (95, 5, 0), (50, 50, 0)),
        ({"b": OPTIONAL}, (100, 0, 0), (99.99, 0.01, 0), (90, 10, 0)),
        ({"b": OPTIONAL, "c": OPTIONAL, "group": {"min_count": 2}}, (80, 10, 10), (90, 10, 0), (79, 11, 10)),
        ({"step": 5, "group": {"min_count": 1}}, (95, 5, 0), (100, 0, 0), (95, 0, 5)),
        ({"b": {"max": 10}, "group": {"max_count": 1}, "min": 12}, (60, 0, 40), (70, 10, 20), (59, 0, 41)),
        ({"group": {"min": 30}}, (70, 30, 0), (70.01, 29.99, 0), (70, 29.9, 0.1)),
        ({"group": {"max": 30}, "objective": "max_mean"}, (70, 30, 0), (69.99, 30.01, 0), (70, 29, 1)),
        ({"fat": {"min": 2}}, (75, 0, 25), (75.01, 0, 24.99), (74, 4 / 3, 74 / 3)),
        ({"fat": {"target": 2}}, (75, 0, 25), (74.99, 0, 25.01), (72, 4, 24)),
        ({"fat": {"target": 2.5, "tolerance": 0.5}}, (75, 0, 25), (75.01, 0, 24.99), (74.9, 0, 25.1)),
        ({"fat": {"max": 2}, "objective": "max_mean"}, (0, 100, 0), (0, 99.99, 0.01), (1, 99, 0)),
        ({"c": {"max": 50}, "objective": "max_property"}, (0, 50, 50), (0, 49, 51), (0.2, 49.8, 50)),
        ({"constraint": "a/(b + c) <= 3"}, (75, 25, 0), (100, 0, 0), (74.9, 25.1, 0)),
        ({"constraint": "a/(a - 150) >= -1"}, (75, 25, 0), (75.01, 24.99, 0), (74.9, 25.1, 0)),
        ({"constraint": "fat/rich >= 0.08", "min": 11}, (80, 0, 20), (80, 0.01, 19.99), (79.9, 0, 20.1)),
        ({"constraint": "a*b >= 1600"}, (80, 20, 0), (80.01, 19.99, 0), (79.9, 20.1, 0)),
        ({"constraint": "a^2 + b^2 <= 6800"}, (80, 20, 0), (80.01, 19.99, 0), (79.9, 20.1, 0)),
    ],
)
def test_only_the_right_answer_passes_a_rule_on_the_blend(rule, best, cheaper, dearer):
    study = ruled_study(**rule)
    assert kinds(study, answer_at(study, *best)) == set()
    assert kinds(study, answer_at(study, *cheaper, status="feasible")) == {"broken_rule"}
    assert kinds(study, answer_at(study, *dearer)) == {"better_recipe"}
    assert kinds(study, INFEASIBLE) == {"false_infeasible"}


def test_a_sliver_that_a_product_leaves_is_found():
    assert kinds(ruled_study(constraint="a*b >= 2499.99"), INFEASIBLE) == {"false_infeasible"}
    assert kinds(ruled_study(constraint="a*b >= 2500.01"), INFEASIBLE) == set()


def test_a_wrong_or_missing_property_is_caught():
    study = ruled_study(fat={"min": 2})
    assert kinds(study, answer_at(study, 75, 0, 25, properties={"fat": 2.00001})) == {"wrong_figure"}
    assert kinds(study, answer_at(study, 75, 0, 25, properties={})) == {"wrong_figure"}


def test_a_proven_range_of_a_property_that_is_too_narrow_is_caught():
    study = ruled_study(fat={"min": 9}, min=16)
    reach = {"response": "fat", "quantity": "property", "within_other_limits": True, "proven": True}
    # A mean of 16 takes 60 of b with a, or 20 of b with c.
    for low, high, expected in [
        (1.2, 6.8, set()),
        (1.21, 6.8, {"passed_range"}),
        (1.2, 6.79, {"passed_range"}),
    ]:
        assert kinds(study, INFEASIBLE | {"attainable": [reach | {"low": low, "high": high}]}) == expected


def test_a_limit_is_judged_by_its_own_size_when_the_mean_spans_decades():
    study = plain_study(family="gamma", mean={"a": 32, "b": -8, "c": 0}, max=100)
    assert kinds(study, answer_at(study, 31.6, 68.4, 0)) == {"broken_rule"}


@pytest.mark.parametrize("key", ["mean", "variance"])
def test_a_wrong_figure_is_caught(key):
    study = plain_study()
    answer = answer_at(study, 100, 0, 0)
    answer["responses"]["y"][key] *= 1.00005
    assert kinds(study, answer) == {"wrong_figure"}


def test_dosing_error_left_out_is_caught_unless_the_answer_says_so():
    study = plain_study()
    answer = answer_at(study, 100, 0, 0)
    study["mixture"]["components"]["b"]["sd"] = 0.5
    assert kinds(study, answer) == {"wrong_figure"}
    assert kinds(study, answer | {"notices": [{"code": "dosing_rough"}]}) == set()


def test_a_batch_variance_left_out_is_caught():
    study = plain_study()
    answer = answer_at(study, 100, 0, 0)
    study["block"] = {"mix": {"random": True}}
    study["response"]["y"]["variance_components"] = {"mix": 1e-4}
    assert kinds(study, answer) == {"wrong_figure"}


def test_infeasibility_is_judged_close_to_the_edge():
    assert kinds(plain_study(min=19.99), INFEASIBLE) == {"false_infeasible"}
    assert kinds(plain_study(min=20.01), INFEASIBLE) == set()


def test_a_proven_range_that_is_too_narrow_is_caught():
    study = plain_study(min=21)
    reach = {"response": "y", "quantity": "mean", "low": 10, "within_other_limits": True, "proven": True}
    assert kinds(study, INFEASIBLE | {"attainable": [reach | {"high": 20}]}) == set()
    assert kinds(study, INFEASIBLE | {"attainable": [reach | {"high": 19.98}]}) == {"passed_range"}


def test_steps_may_miss_a_target_by_a_tenth_of_the_sd():
    study = plain_study(step=10, target=13.005)
    assert kinds(study, answer_at(study, 70, 30, 0, allowed_miss=0.01)) == set()
    assert kinds(study, answer_at(study, 70, 30, 0)) == {"no_allowed_miss"}
    assert kinds(study, answer_at(study, 70, 30, 0, allowed_miss=0.004)) == {"broken_rule"}
    assert kinds(study, answer_at(study, 70, 30, 0, allowed_miss=0.02)) == {"wide_miss"}
    assert kinds(study, answer_at(study, 60, 20, 20, allowed_miss=0.01)) == {"better_recipe"}
    assert kinds(study, INFEASIBLE) == {"false_infeasible"}


def test_a_wider_miss_must_be_the_least_and_have_its_notice():
    study = plain_study(step=10, target=13.1)
    assert kinds(study, answer_at(study, 70, 30, 0, allowed_miss=0.1, notices=MISSED)) == set()
    assert kinds(study, answer_at(study, 70, 30, 0, allowed_miss=0.1)) == {"wide_miss"}
    assert kinds(study, answer_at(study, 80, 20, 0, allowed_miss=1.1, notices=MISSED)) == {"nearer_recipe"}
    # An unstepped recipe hits the target, so the nearest stepped one is owed.
    assert kinds(study, INFEASIBLE) == {"false_infeasible"}


def test_a_stepped_miss_is_charged_under_the_variance_objective():
    study = plain_study(step=10, objective="variance", target=13.005)
    assert kinds(study, answer_at(study, 70, 30, 0, allowed_miss=0.01, objective_name="loss")) == set()
    assert kinds(study, answer_at(study, 70, 30, 0, allowed_miss=0.01)) == {"wrong_objective"}


# The evaluator against plain Monte Carlo, which shares none of its code.

DRAWS = 60_000
MEANS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "inverse": lambda eta: eta**-1,
    "inverse_squared": lambda eta: eta**-0.5,
    "sqrt": lambda eta: eta**2,
    "logit": stats.logistic.cdf,
    "probit": stats.norm.cdf,
    "cloglog": stats.gumbel_l.cdf,
}


def simulated_noise(rng, noises):
    draws = {}
    standard = {name: rng.normal(size=DRAWS) for name in noises}
    for name, noise in noises.items():
        for other, r in noise.get("correlation", {}).items():
            standard[other] = r * standard[name] + np.sqrt(1 - r**2) * standard[other]
        low = noise.get("min", noise["low"])
        high = noise.get("max", noise["high"])
        match noise["distribution"]:
            case "normal":
                draws[name] = noise.get("mean", (low + high) / 2) + noise["sd"] * standard[name]
            case "uniform":
                draws[name] = rng.uniform(low, high, DRAWS)
            case "triangular":
                draws[name] = rng.triangular(low, noise["mode"], high, DRAWS)
            case "discrete":
                draws[name] = rng.choice(noise["values"], DRAWS, p=noise.get("probabilities"))
    return draws


def simulated_factors(rng, study, recipe):
    """Every factor that a term can have, in batches made to the recipe."""
    components = study["mixture"]["components"]
    amounts = {
        name: rng.normal(recipe["blend"][name], one.get("sd", 0), DRAWS) for name, one in components.items()
    }
    factors = {name: amount / sum(amounts.values()) for name, amount in amounts.items()}
    factors |= {"1": np.ones(DRAWS), "(a-b)": factors["a"] - factors["b"]}

    draws = simulated_noise(rng, study.get("noise", {}))
    for name, setting in study.get("process", {}).items():
        chosen = recipe["process"][name]
        if "levels" in setting:
            factors |= {f"{name}[{level}]": np.full(DRAWS, level == chosen) for level in setting["levels"]}
        else:
            draws[name] = rng.normal(chosen, setting.get("sd", 0), DRAWS)
    variables = study.get("noise", {}) | study.get("process", {})
    for name, values in draws.items():
        factors[name] = -1 + 2 * (values - variables[name]["low"]) / (
            variables[name]["high"] - variables[name]["low"]
        )
        factors[f"{name}^2"] = factors[name] ** 2
    return factors


def predictor(coefficients, factors):
    return sum(
        value * np.prod([factors[one] for one in term.split(":")], axis=0)
        for term, value in coefficients.items()
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_the_evaluator_agrees_with_monte_carlo(seed):
    rng = np.random.default_rng(seed)
    study = drawn(seed).study
    region = Region(study)
    recipes = region.sample(rng, 20, stepped=False)[-10:]
    # Keep away from any pole, where the simulation's own error has no variance.
    recipe = recipes[np.argmax(Evaluator(study)(recipes).headroom)]
    values = Evaluator(study)(recipe)
    factors = simulated_factors(rng, study, region.write(recipe))

    for name, response in study["response"].items():
        effects = rng.normal(0, np.sqrt(sum(response.get("variance_components", {}).values())), DRAWS)
        mu = MEANS[response["link"]](predictor(response["mean"], factors) + effects)
        binomial = mu * (1 - mu) / response.get("trials", 1)
        functions = {
            "normal": 1,
            "poisson": mu,
            "gamma": mu**2,
            "inverse_gaussian": mu**3,
            "binomial": binomial,
        }
        residual = np.exp(predictor(response["dispersion"], factors)) * functions[response["family"]]
        squares = (mu - mu.mean()) ** 2 + residual
        for value, sample in [(values.mean[name][0], mu), (values.sd[name][0] ** 2, squares)]:
            assert value == pytest.approx(sample.mean(), rel=1e-7, abs=4.5 * stats.sem(sample))
