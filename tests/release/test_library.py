"""A program written against the released functions and classes keeps working."""

import ast
import copy
import inspect
import json
import operator
import pickle
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
import pytest
import sympy

import robustmix as rm
from tests.release.frozen import (
    FIXTURES,
    assert_columns,
    assert_plain,
    calls_in,
    lines,
    nodes,
    section,
    strict_json,
)

PLAIN = FIXTURES / "studies" / "plain.toml"
BLEND = {"a": 0.3, "b": 0.3, "c": 0.4}
NEW_RUNS = pd.DataFrame({"y": [19.5, 20.1, 20.6, 19.8, 21.2, 18.9, 20.3, 19.6]})
PATIENT = 300  # seconds of proof: a slow machine must not fail
SIGNATURES = [line.partition("(") for line in lines("signatures.txt")]


@pytest.fixture(scope="module")
def model():
    return rm.fit(PLAIN)


class Progress:
    last = None

    def __call__(self, done, total):
        self.last = (done, total)


def released_parameters(text):
    # A lambda lets Python itself read the recorded signature.
    return inspect.signature(eval(f"lambda {text.removesuffix(')')}: None")).parameters


def check_result(result, pickles=True):
    """What every result promises."""
    content = result.to_dict()
    assert_plain(content)
    before = json.dumps(content, allow_nan=False)
    # Emptying every container shows that they are mutable, and are not the result's own.
    for _, item in list(nodes(content)):
        if isinstance(item, dict | list):
            item.clear()
    copies = [copy.deepcopy(result), pickle.loads(pickle.dumps(result))] if pickles else []
    for same in (result, *copies):
        assert json.dumps(same.to_dict()) == before
    if not isinstance(result, rm.Study):
        assert isinstance(result.summary(), str)
        assert result.summary().strip()
        assert repr(result) == str(result.summary())
        assert "<" in result._repr_html_()


def check_attributes(result, keys):
    """These attributes equal the JSON's keys, and are dicts and lists where those are, at every depth."""
    content = result.to_dict()
    for key in keys:
        value = getattr(result, key)
        assert json.loads(json.dumps(value)) == content.get(key), key
        assert value == content.get(key), key
        assert [path for path, _ in nodes(value)] == [path for path, _ in nodes(content.get(key))], key


def check_recommendation(result):
    check_attributes(result, section("attributes.txt", "recommendation"))


def test_the_released_names_are_public():
    assert set(section("attributes.txt", "robustmix")) <= set(rm.__all__)
    assert isinstance(rm.__version__, str)


@pytest.mark.parametrize(("name", "_", "text"), SIGNATURES, ids=[name for name, _, _ in SIGNATURES])
def test_a_signature_keeps_its_names_order_and_defaults(name, _, text):
    old = released_parameters(text)
    new = inspect.signature(operator.attrgetter(name)(rm)).parameters
    for place, parameter in enumerate(old.values()):
        now = new[parameter.name]
        if parameter.default is not parameter.empty:
            # The number of workers never changes a result, as tests/resampling checks.
            assert now.default == (None if parameter.name == "workers" else parameter.default)
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            assert now.kind is parameter.kind
            assert list(new).index(parameter.name) == place
    for added in new.keys() - old.keys():
        assert new[added].default is not inspect.Parameter.empty


def test_this_file_passes_every_released_argument_by_name_and_by_position():
    calls = [call for call in calls_in(__file__) if isinstance(call.func, ast.Attribute)]
    for name, _, text in SIGNATURES:
        parameters = dict(released_parameters(text))
        is_method = parameters.pop("self", None) is not None
        spelling = name.replace("Model", "model") if is_method else f"rm.{name}"
        own = [call for call in calls if ast.unparse(call.func) == spelling.replace("Study.to", "study.to")]
        assert own, name
        assert set(parameters) <= {keyword.arg for call in own for keyword in call.keywords}, name
        positional = [p for p in parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert max(len(call.args) for call in own) >= len(positional), name


def test_study():
    study = rm.Study.load("plain.toml")
    keys = study.to_dict()
    assert rm.Study.load(path=Path("plain.toml")).to_dict() == keys
    assert rm.Study.from_dict(content=keys).to_dict() == keys
    keys["response"]["y"]["target"] = 22
    assert rm.Study.from_dict(keys).to_dict()["response"]["y"]["target"] == 22
    check_result(study)


def test_fit(model):
    study = rm.Study.load("plain.toml")
    frame = pd.read_csv("simulated.csv")
    frame[:28].to_csv("fewer.csv", index=False)
    assert isinstance(model, rm.Model)
    assert rm.fit(study).to_dict() == model.to_dict()
    assert len(rm.fit(study.to_dict(), frame[:30]).data) == 30
    assert len(rm.fit(study="plain.toml", data="fewer.csv").data) == 28


def test_model(model):
    assert isinstance(model.study, rm.Study)
    assert model.study.to_dict()["noise"]["z"]["high"] == 1  # filled in from the data
    assert isinstance(model.data, pd.DataFrame)
    assert_columns(model.data, "data")
    assert model.to_dict()["responses"]["y"]["n"] == 32
    assert "a:z" in model.summary()
    model.save("one.json")
    model.save(path=Path("two.json"))
    assert rm.Model.load("one.json").to_dict() == model.to_dict()
    assert rm.Model.load(path=Path("two.json")).to_dict() == model.to_dict()
    check_result(model)
    warned = rm.Model.load("normal-outlier.json")
    assert isinstance(warned.warnings, tuple)
    assert {type(warning) for warning in warned.warnings} == {str}


def test_predict(model):
    one = model.predict(BLEND)
    assert model.predict(points=pd.DataFrame([BLEND])).to_dict() == one.to_dict()
    assert len(model.predict("simulated.csv").to_frame()) == 32
    assert_columns(one.to_frame(), "prediction")
    assert one.to_frame().y_mean[0] == one.to_dict()[0]["y"]["mean"]
    assert one.warnings == ()
    assert model.predict(BLEND | {"z": 5}).warnings  # an extrapolation
    check_result(one)


def test_moments(model):
    exact = model.moments("y")
    predicted = model.predict(BLEND).to_dict()[0]["y"]
    assert isinstance(exact.symbols, dict)
    assert exact.symbols == {name: sympy.Symbol(name) for name in BLEND}
    assert float(exact.mean.subs(BLEND)) == pytest.approx(predicted["mean"])
    assert float(exact.variance.subs(BLEND)) == pytest.approx(predicted["variance"])
    assert float((exact.transmitted + exact.residual).subs(BLEND)) == pytest.approx(predicted["variance"])
    assert exact.to_dict().keys() >= {"response", "mean", "variance"}
    assert model.moments().to_dict() == exact.to_dict()
    check_result(exact, pickles=False)  # it holds compiled functions


def test_the_delta_method():
    model = rm.Model.load("poisson-published.json")
    exact = model.moments(response="y", method="exact").mean.subs(BLEND)
    delta = model.moments(response="y", method="delta").mean.subs(BLEND)
    assert 0.9 * exact < delta < exact  # the log link is convex in the noise


def test_diagnostics(model):
    checks = model.diagnostics("y")
    assert model.diagnostics(response="y").to_dict() == checks.to_dict()
    assert model.diagnostics().to_dict() == checks.to_dict()
    assert checks.to_dict().keys() >= set(section("attributes.txt", "diagnostics keys"))
    check_attributes(checks, ["n", "r_squared", "adjusted_r_squared", "predicted_r_squared"])
    assert checks.lack_of_fit.p_value == checks.to_dict()["lack_of_fit"]["p_value"]
    assert checks.dispersion_test.p_value == checks.to_dict()["constant_dispersion"]["p_value"]
    assert checks.omission_test.p_value == checks.to_dict()["omitted_term"]["p_value"]
    assert_columns(checks.to_frame(), "diagnostics")
    assert len(checks.to_frame()) == 32
    check_result(checks)


def test_forms(model):
    point = BLEND | {"z": 0.5}
    expected = model.predict(point).to_dict()[0]["y"]
    assert model.slack_form(component="c").to_dict() == model.slack_form("c").to_dict()
    for form in (model.slack_form("c"), model.pseudo_form()):
        assert form.predict(point).to_dict()[0]["y"] == pytest.approx(expected)
        assert form.predict(points=point).to_dict()[0]["y"] == pytest.approx(expected)
        check_result(form)


def test_optimize(model):
    best = rm.optimize(model, 22, time_limit=PATIENT)
    assert best.status == "optimal"
    assert f"{best.status}" == "optimal"
    assert best.responses["y"]["mean"] == pytest.approx(22)
    check_recommendation(best)
    check_result(best)
    cheap = rm.optimize(model=rm.Study.load(PLAIN), target={"y": 18}, objective="cost", certify=False)
    assert cheap.status == "feasible"
    assert cheap.responses["y"]["mean"] == pytest.approx(18)
    assert cheap.objective == pytest.approx(cheap.cost)


def test_an_infeasible_study_is_a_result():
    result = rm.optimize("plain.toml", 99, time_limit=PATIENT)
    assert result.status == "infeasible"
    assert result.blend is None
    check_recommendation(result)
    check_result(result)


def test_optimize_with_resampling(model, cluster):
    progress = Progress()
    here = rm.optimize(model, certify=False, bootstrap=20, seed=1, workers=1, progress=progress)
    assert progress.last == (20, 20)
    assert len(here.bootstrap["blends"]) == 20
    check_recommendation(here)
    tasks = cluster.scheduler.n_tasks
    there = rm.optimize("recipe.toml", certify=False, bootstrap=20, scheduler=cluster.scheduler_address)
    assert cluster.scheduler.n_tasks > tasks
    check_recommendation(there)
    check_result(there)


def test_whatif(model):
    progress = Progress()
    sweep = rm.whatif(model, [20, 99], time_limit=PATIENT, seed=1, progress=progress)
    assert len(sweep) == 2
    assert [row.status for row in sweep] == ["optimal", "infeasible"]
    assert sweep[-1].target == 99
    assert [row.target for row in sweep[:1]] == [20]
    assert progress.last == (2, 2)
    for row in sweep:
        check_recommendation(row)
        check_attributes(row, ["target", "vary", "jump_at"])
    assert_columns(sweep.to_frame(), "whatif")
    check_result(sweep)
    grid = rm.whatif(model="plain.toml", target="18:20:2", vary={"a.max": [0.5]}, certify=False)
    assert [row.target for row in grid] == [18, 20]
    assert [row.vary["a.max"] for row in grid] == [0.5, 0.5]
    frontier = rm.whatif(model, frontier=2, objective="loss", certify=False)
    assert frontier[0].objective_name == "loss"
    assert frontier[0].cost < frontier[1].cost


@pytest.mark.parametrize("line", section("attributes.txt", "vary"))
def test_whatif_varies_every_released_key(line):
    key, value = line.split("=")
    content = rm.Study.load("plain.toml").to_dict() | {"process": {"heat": {}}}
    sweep = rm.whatif(rm.fit(content), vary={key: value}, certify=False)
    assert sweep[0].vary[key] == float(value)
    assert sweep[0].status == "feasible"


def test_report(model, cluster):
    progress = Progress()
    tasks = cluster.scheduler.n_tasks
    made = rm.report(
        model,
        "page.html",
        target=22,
        objective="loss",
        batch=1234,
        certify=False,
        time_limit=PATIENT,
        bootstrap=20,
        seed=1,
        workers=1,
        scheduler=cluster.scheduler_address,
        progress=progress,
    )
    assert cluster.scheduler.n_tasks > tasks
    assert progress.last == (20, 20)
    assert "</html>" in Path("page.html").read_text("utf-8")
    assert made.recommendation.responses["y"]["target"] == 22
    assert made.recommendation.objective_name == "loss"
    assert made.recommendation.status == "feasible"
    assert made.whatif.to_dict() == made.to_dict()["whatif"]
    assert isinstance(made.figures, dict)
    for name in section("attributes.txt", "figures"):
        assert isinstance(made.figures[name], go.Figure)
    assert isinstance(made.map(["c", "a", "b"])["map.y.sd"], go.Figure)
    assert isinstance(made.map(components=["a", "b", "c"]), dict)
    made.save("one.xlsx")
    made.save(path=Path("two.html"))
    assert pd.read_excel("one.xlsx", sheet_name=None)
    assert "</html>" in Path("two.html").read_text("utf-8")


def test_a_report_without_a_file():
    before = set(Path().iterdir())
    made = rm.report(model="ties.toml", path=None, certify=False)
    assert set(Path().iterdir()) == before
    check_result(made, pickles=False)


def test_design(model):
    plan = rm.design("plain.toml", 12, criterion="i", seed=3)
    assert plan.criterion == "i"
    assert plan.seed == 3
    assert len(plan.runs) == 12
    check_attributes(plan, section("attributes.txt", "design"))
    assert_columns(plan.to_frame(), "design")
    plan.save("sheet.csv")
    plan.save(path=Path("sheet.xlsx"))
    pd.testing.assert_frame_equal(pd.read_csv("sheet.csv"), plan.to_frame(), check_dtype=False)
    pd.testing.assert_frame_equal(pd.read_excel("sheet.xlsx"), plan.to_frame(), check_dtype=False)
    check_result(plan)
    keys = {"mixture": {"components": ["a", "b", "c"]}, "response": {"y": {}}}
    assert len(rm.design(keys, kind="lattice", degree=3, replicates=2).runs) == 20
    more = rm.design(study=model, runs=4, augment=True)
    assert len(more.runs) == 4
    assert more.expected_loss_reduction > 0


def test_confirm(model):
    result = rm.confirm(model, NEW_RUNS)
    assert result.verdict == "confirmed"
    check_attributes(result, ["verdict", "alpha", "responses", "warnings"])
    check_result(result)
    NEW_RUNS.to_csv("new.csv", index=False)
    missed = rm.confirm(model="plain.toml", data="new.csv", target=26, alpha=0.1, seed=1)
    assert missed.verdict == "not_confirmed"
    assert missed.alpha == 0.1
    assert missed.responses["y"]["mean"]["predicted"] == pytest.approx(26)


def test_simulate(model, cluster):
    progress = Progress()
    result = rm.simulate(model, model.data[:30], runs=2, replicates=2, seed=3, workers=1, progress=progress)
    assert result.scenarios[0]["n"] == 60
    assert result.seed == 3
    assert progress.last == (2, 2)
    check_attributes(result, ["runs", "seed", "scenarios"])
    assert_columns(result.to_frame(), "simulation")
    check_result(result)
    tasks = cluster.scheduler.n_tasks
    (scenario,) = rm.simulate(
        truth="normal-given.json",
        design="simulated.csv",
        runs=2,
        method="stepwise",
        initial_test=False,
        scheduler=cluster.scheduler_address,
    ).scenarios
    assert cluster.scheduler.n_tasks > tasks
    assert scenario["method"] == "stepwise"
    assert scenario["initial_test"] is False


def test_errors():
    assert issubclass(rm.RobustmixError, Exception)
    assert issubclass(rm.InputError, rm.RobustmixError)
    assert issubclass(rm.ConvergenceError, rm.RobustmixError)
    with pytest.raises(rm.InputError):
        rm.optimize("ties.toml", objective="cost")  # it has no prices


@pytest.mark.parametrize(
    ("line", "call"),
    [
        ("fit plain.toml", rm.fit),
        ("predict plain.toml --at simulated.csv", lambda path: rm.fit(path).predict("simulated.csv")),
        ("optimize plain.toml --no-certify", lambda path: rm.optimize(path, certify=False)),
        ("whatif plain.toml --target 20 --no-certify", lambda path: rm.whatif(path, 20, certify=False)),
        ("design plain.toml --kind centroid", lambda path: rm.design(path, kind="centroid")),
        ("confirm plain.toml --data simulated.csv", lambda path: rm.confirm(path, "simulated.csv")),
        ("simulate plain.toml --runs 2", lambda path: rm.simulate(path, runs=2)),
    ],
)
def test_to_dict_equals_the_commands_json(command, line, call):
    assert call("plain.toml").to_dict() == strict_json(command(f"{line} --json"))
