"""The profiler names the rules that the optimiser would, and warns where `predict` does."""

import numpy as np
import pytest

import robustmix as rm
from robustmix.model.coverage import outside_runs, recipe_extrapolation
from robustmix.optimization.analysis.sure_sds import are_sds_sure
from robustmix.optimization.limits import FEASIBILITY_TOLERANCE
from robustmix.reporting.profiler import variables
from robustmix.reporting.profiler.making import make_profiler
from tests.reporting.test_report import QUICK
from tests.support import ROOT, UNIFORM, X, crossed, paper_study, study

pytestmark = pytest.mark.usefixtures("without_spare_cores", "without_refits")

ASSESS = """(data, recipes) => {
    const model = new Model(data);
    return recipes.map(recipe => model.assess({...model.recipes[0], ...recipe}));
}"""


def findings_of(model):
    return rm.report(model, **QUICK)._findings


def assessed(script, findings, points=None):
    """What the script finds at these coded points, or else at the recipe that it starts from."""
    recipes = [{}] if points is None else [variables.position(findings, point) for point in points]
    return script(ASSESS, make_profiler(findings).data, recipes)


def scattered(findings, count=150):
    """Points near the recipe and far from it, of which many lack some components."""
    rng = np.random.default_rng(0)
    layout = findings.model.layout
    points = layout.anywhere(count)
    points[:, layout.of_kind("noise", "block")] = 0
    blends = (
        points[:, : layout.size] * (rng.random((count, layout.size)) < 0.7) + 1e-3 * np.eye(layout.size)[0]
    )
    share = rng.choice([0.02, 0.3, 1.0], (count, 1))
    points[:, : layout.size] = (1 - share) * findings.reference_blend + share * blends / blends.sum(
        1, keepdims=True
    )
    return points


def broken_by_the_optimiser(findings, point):
    problem = findings.question.problem
    quantities = problem.quantities(point[None])
    broken = {rule.text for rule in problem.space.region.rules if not problem.space.meets(rule, point)}
    for limit in problem.limits:
        # The search keeps a little to spare on a doubted SD, which is no part of the rule.
        if limit.is_on_true_sd:
            is_met = are_sds_sure(findings.question, point)
        else:
            is_met = limit.excess(quantities)[0] <= FEASIBILITY_TOLERANCE
        if not is_met:
            broken.add(limit.text)
    return {text.replace("<=", "≤").replace(">=", "≥") for text in broken}


def bare(text):
    """A rule's name, without what the profiler adds to it."""
    return text.partition(" with confidence")[0].partition(" (")[0]


def with_runs():
    """Simulated runs that leave a corner out, under a rule of nearly every kind."""
    frame = crossed(4, z=[-1, 1], heat=[120, 180]).query("x1 < 0.8 and x2 * x3 == 0")
    rng = np.random.default_rng(0)
    mean = 2 + frame.x1 - 0.6 * frame.x2 + 0.2 * frame.x1 * frame.z + 0.002 * frame.heat * frame.x3
    frame = frame.assign(y=np.exp(mean) * rng.gamma(200, 1 / 200, len(frame)))
    response = {"family": "gamma", "mean": [*X, "x1:z", "x3:heat"], "dispersion": "constant"}
    content = study(
        response | {"target": 10, "tolerance": 2, "max": 11},
        {"x1": {"min": 0.1, "cost": 3}, "x2": {"cost": 1}, "x3": {"min": 0.1, "optional": True, "cost": 2}},
        {"constraints": ["x1*x2 <= 0.2", "x2/(x1 + x3) <= 2"]},
        noise={"z": UNIFORM},
        process={"heat": {"low": 100, "high": 200}},
        optimize={"confidence": 0.95, "max_cost": 2.3, "extrapolate": False},
    )
    return rm.fit(content, frame)


@pytest.fixture(scope="module", params=["flour", "with runs"])
def findings(request):
    return findings_of(
        rm.fit(ROOT / "examples/flour/study.toml") if request.param == "flour" else with_runs()
    )


def test_the_broken_rules_are_those_of_the_optimiser_and_the_recipe_breaks_none(script, findings):
    assert assessed(script, findings)[0]["broken"] == []
    points = scattered(findings)
    seen = set()
    for point, found in zip(points, assessed(script, findings, points), strict=True):
        assert set(map(bare, found["broken"])) == broken_by_the_optimiser(findings, point)
        seen.update(found["broken"])
    problem = findings.question.problem
    kinds = {
        rule.kind
        for rule in problem.space.region.rules
        if rule.text.replace("<=", "≤").replace(">=", "≥") in seen
    }
    assert kinds == {rule.kind for rule in problem.space.region.rules}
    assert any("with confidence" in text for text in seen)


def test_it_leaves_the_runs_where_predict_says_so_and_has_the_cost_and_properties(script, findings):
    model = findings.model
    points = scattered(findings)
    if model.runs.coded.shape[1] > 12:  # in so many components, only a mix of runs is likely to be inside
        points[:20, :12] = (
            np.random.default_rng(0).dirichlet(np.ones(len(model.runs.coded)), 20) @ model.runs.coded[:, :12]
        )
    found = assessed(script, findings, points)
    is_outside = outside_runs(model, points)
    assert [bool(each["outside"]) for each in found] == is_outside.tolist()
    assert 0 < is_outside.sum() < len(points)
    for point, each in zip(points, found, strict=True):
        codes = [notice.code for notice in recipe_extrapolation(model, point)]
        assert bool(each["untriedPairs"]) == ("pairs_untried" in codes)
        blend = point[: model.layout.size]
        assert each["cost"] == pytest.approx(blend @ findings.question.problem.prices)
        assert each["properties"] == pytest.approx(
            [blend @ model.study.contents(name) for name in model.study.property]
        )


def test_in_whole_steps_the_recipe_is_near_enough_to_its_target_and_another_is_told_its_miss(script):
    findings = findings_of(rm.fit(paper_study(mixture={"step": 0.01})))
    assert findings.result.responses["y"].off_target
    assert assessed(script, findings)[0]["broken"] == []
    point = findings.model.layout.code({"x1": 0.995, "x2": 0.005, "x3": 0})
    step, target = assessed(script, findings, [point])[0]["broken"]
    assert step == "step = 0.01"
    assert target.endswith("(41.3 below 530)")


def test_an_infeasible_study_starts_at_the_nearest_blend(script):
    findings = findings_of(rm.fit(paper_study({"target": 600})))
    (found,) = assessed(script, findings)
    assert found["recipe"]["name"] == "nearest"
    assert found["recipe"]["blend"] == pytest.approx(list(findings.result.nearest.blend.values()))
    assert list(map(bare, found["broken"])) == ["y mean = 600"]


def test_bounds_that_leave_no_blend_do_not_hold_the_sliders(script):
    findings = findings_of(rm.fit(paper_study(components={"x1": {"min": 0.6}, "x2": {"min": 0.6}})))
    assert [each["ends"] for each in make_profiler(findings).data["components"]] == [[0, 1]] * 3
    assert assessed(script, findings)[0]["broken"][:2] == ["x1 ≥ 0.6", "x2 ≥ 0.6"]
