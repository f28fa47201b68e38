"""Every released flag still runs, has its effect, and ends with its exit code."""

import ast
import io
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import robustmix as rm
from tests.release.frozen import assert_columns, calls_in, holds, lines, strict_json

FLAGS = {line.split()[0]: line.split()[1:] for line in lines("flags.txt")}
COMMANDS = [name for name in FLAGS if name != "robustmix"]


@pytest.fixture
def answer(command):
    """Run a command line that prints JSON, and return it."""
    return lambda line, code=0: strict_json(command(line, code))


@pytest.fixture(autouse=True)
def _shifted(_copies):
    """The same runs with results 100 higher, so that a fit to them cannot pass for the study's own."""
    frame = pd.read_csv("simulated.csv")
    frame["y"] += 100
    frame.to_csv("shifted.csv", index=False)


def study_in(path):
    return tomllib.loads(Path(path).read_text("utf-8"))


def test_this_file_runs_every_released_flag():
    used = {name: set() for name in FLAGS}
    for call in calls_in(__file__):
        if ast.unparse(call.func) in ("command", "answer"):
            parts = [node.value for node in ast.walk(call.args[0]) if isinstance(node, ast.Constant)]
            words = " ".join(parts).split()
            if words:
                used[words[0] if words[0] in COMMANDS else "robustmix"].update(words)
    unused = [f"{name} {flag}" for name in FLAGS for flag in FLAGS[name] if flag not in used[name]]
    assert unused == []


def test_version_and_help(command):
    assert rm.__version__ in command("--version")
    assert command("-h") == command("--help")
    assert set(COMMANDS) <= set(command("--help").split())


@pytest.mark.parametrize("flag", ["-h", "--help"])
@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(command, name, flag):
    assert "--json" in command(f"{name} {flag}")


def test_init_gives_the_columns_their_roles(command):
    command(
        "init simulated.csv -o new.toml --component a,b --component c --response y --noise z --process heat"
        " --block day --ignore oven --target 21 --objective loss --family gamma --total 100"
    )
    study = study_in("new.toml")
    assert list(study["mixture"]["components"]) == ["a", "b", "c"]
    assert study["mixture"]["total"] == 100
    assert list(study["noise"]) == ["z"]
    assert list(study["process"]) == ["heat"]
    assert list(study["block"]) == ["day"]
    assert holds(study["response"], {"y": {"target": 21, "family": "gamma"}})
    assert study["optimize"]["objective"] == "loss"


def test_init_takes_the_table_keys(answer):
    found = answer(
        "init simulated-crossed.csv --output new.toml --components água,b,c --normalize --header-row 2"
        " --delimiter ; --decimal , --encoding cp1252 --target warm=21 --json"
    )
    table = {"header_row": 2, "delimiter": ";", "decimal": ",", "encoding": "cp1252"}
    assert holds(study_in("new.toml")["table"], table)
    assert found["study"]["mixture"]["normalize"] is True
    assert found["study"]["response"]["warm"]["target"] == 21
    found = answer("init simulated.xlsx -o second.toml --sheet Second --json")
    assert found["study"]["table"]["sheet"] == "Second"


def test_init_takes_trials(command):
    rm.Model.load("binomial-listed.json").data.to_csv("counts.csv", index=False)
    command("init counts.csv -o new.toml --response y --family binomial --trials tried")
    assert study_in("new.toml")["response"]["y"]["trials"] == "tried"


def test_init_replaces_a_file_only_by_force(command):
    Path("study.toml").write_text("# mine")
    command("init --example bread", 2)
    assert study_in("study.toml") == {}
    command("init --example bread --force")
    assert "volume" in study_in("study.toml")["response"]


def test_fit(command, answer):
    assert command("fit plain.toml -o one.json")
    assert len(rm.Model.load("one.json").data) == 32
    found = answer("fit one.json --data shifted.csv --output two.json --slack c --pseudo --json")
    assert rm.Model.load("two.json").data.y.min() > 100
    assert "c" not in found["slack_form"]["responses"]["y"]["mean"]["coefficients"]
    assert found["pseudo_form"]["scale"] == pytest.approx(0.9)


def test_predict(command, answer):
    assert command("predict normal-given.json --at simulated.csv")
    rows = answer("predict plain.toml --at simulated.csv --data shifted.csv --json")
    assert len(rows) == 32
    assert rows[0]["y"]["mean"] > 100


def test_optimize(command, answer):
    assert command("optimize normal-given.json --no-certify")
    best = answer("optimize plain.toml --data shifted.csv --target 122 --certify --time-limit 300 --json")
    assert best["status"] == "optimal"
    assert best["responses"]["y"]["mean"] == pytest.approx(122)
    best = answer("optimize noise.toml --target y=16 --target share=0.6 --objective loss --no-certify --json")
    assert best["status"] == "feasible"
    assert best["responses"]["y"]["target"] == 16
    assert best["responses"]["share"]["target"] == 0.6


@pytest.mark.parametrize("name", ["variance", "loss", "cost", "out_of_spec", "max_mean", "min_mean"])
def test_optimize_takes_each_objective(answer, name):
    assert answer(f"optimize plain.toml --objective {name} --no-certify --json")["objective_name"] == name


def test_optimize_with_resampling(answer, cluster):
    here = answer("optimize plain.toml --no-certify --bootstrap 20 --seed 1 --workers 1 --json")
    tasks = cluster.scheduler.n_tasks
    address = cluster.scheduler_address
    there = answer(f"optimize plain.toml --no-certify --bootstrap 20 -j -1 --scheduler {address} --json")
    assert cluster.scheduler.n_tasks > tasks
    assert len(here["bootstrap"]["blends"]) == 20
    assert here["bootstrap"]["blends"] != there["bootstrap"]["blends"]  # the seeds differ


def test_whatif(command, answer):
    rows = answer(
        "whatif plain.toml --data shifted.csv --target 120:122:2 --vary a.max=0.5 --vary b.cost=3 --certify"
        " --time-limit 300 --seed 1 --output rows.json --json"
    )
    assert [row["target"] for row in rows] == [120, 122]
    assert [row["status"] for row in rows] == ["optimal", "optimal"]
    assert holds(rows[0]["vary"], {"a.max": 0.5, "b.cost": 3})
    assert strict_json(Path("rows.json").read_text("utf-8")) == rows
    rows = answer("whatif plain.toml --frontier 2 --objective loss --no-certify --json")
    assert [row["objective_name"] for row in rows] == ["loss", "loss"]
    assert [row["status"] for row in rows] == ["feasible", "feasible"]
    assert command("whatif plain.toml --target y=20 --no-certify")


def test_whatif_as_csv(command):
    printed = command("whatif recipe.toml --target 20 --vary z.sd=0.3 --no-certify -o rows.csv --csv")
    frame = pd.read_csv(io.StringIO(printed))
    assert_columns(frame, "whatif with a current recipe")
    pd.testing.assert_frame_equal(pd.read_csv("rows.csv"), frame)


def test_report(answer, cluster):
    tasks = cluster.scheduler.n_tasks
    found = answer(
        "report plain.toml --output tables.xlsx --data shifted.csv --target 122 --objective loss --batch 1234"
        f" --no-certify --bootstrap 20 --seed 1 --workers 1 --scheduler {cluster.scheduler_address} --json"
    )
    best = found["optimize"]
    assert cluster.scheduler.n_tasks > tasks
    assert best["status"] == "feasible"
    assert best["objective_name"] == "loss"
    assert best["responses"]["y"]["mean"] == pytest.approx(122, abs=1)
    assert len(best["bootstrap"]["blends"]) == 20
    recipe = next(iter(pd.read_excel("tables.xlsx", sheet_name=None, header=None).values()))
    assert pytest.approx(1234 * best["blend"]["a"], rel=1e-3) in recipe.to_numpy().ravel().tolist()


def test_an_infeasible_report_still_writes_its_page(command):
    command("report ties.toml -o page.html --target 99 --certify --time-limit 300 -j 1", 3)
    assert "</html>" in Path("page.html").read_text("utf-8")


def test_a_report_is_report_html_by_default(command):
    command("report ties.toml --no-certify --bootstrap 0")
    assert "</html>" in Path("report.html").read_text("utf-8")


def test_design(command, answer):
    plan = answer("design plain.toml --runs 12 --criterion i --seed 3 --output runs.xlsx --json")
    assert holds(plan, {"kind": "optimal", "criterion": "i", "seed": 3})
    assert len(pd.read_excel("runs.xlsx")) == 12
    command("design ties.toml --kind lattice --degree 3 --replicates 2 -o lattice.csv")
    assert len(pd.read_csv("lattice.csv")) == 20
    assert answer("design ties.toml --type centroid --json")["kind"] == "centroid"
    pd.read_csv("simulated.csv")[:30].to_csv("fewer.csv", index=False)
    command("design plain.toml --augment --data fewer.csv -o more.csv")
    more = pd.read_csv("more.csv")
    assert_columns(more, "design")
    assert list(more.run) == list(range(31, 43))  # 12 by default, numbered on from the data


def test_confirm(command, answer):
    Path("new.csv").write_text("y\n19.5\n20.1\n20.6\n19.8\n21.2\n18.9\n20.3\n19.6\n")
    assert command("confirm plain.toml --data new.csv")
    assert holds(answer("confirm plain.toml --data new.csv --json"), {"verdict": "confirmed", "alpha": 0.05})
    missed = answer("confirm plain.toml --data new.csv --target 26 --alpha 0.1 --seed 1 --json")
    assert holds(missed, {"verdict": "not_confirmed", "alpha": 0.1})
    Path("one.csv").write_text("y\n20\n")
    assert answer("confirm plain.toml --data one.csv --json")["verdict"] == "too_few_runs"


def test_simulate(command, answer, cluster):
    assert command("simulate plain.toml --runs 2 -j 1")
    found = answer(
        "simulate normal-given.json --design simulated.csv --runs 2 --replicates 2 --method stepwise"
        " --no-initial-test --seed 3 --workers 1 --json"
    )
    scenario = {"n": 64, "method": "stepwise", "initial_test": False}
    assert holds(found, {"runs": 2, "seed": 3, "scenarios": [scenario]})
    tasks = cluster.scheduler.n_tasks
    # This study turns the initial test off.
    found = answer(
        f"simulate table.toml --runs 2 --initial-test --scheduler {cluster.scheduler_address} --json"
    )
    assert found["scenarios"][0]["initial_test"] is True
    assert cluster.scheduler.n_tasks > tasks


@pytest.mark.parametrize("name", COMMANDS)
def test_bad_input_exits_with_2_and_prints_no_result(command, name):
    required = {"predict": "--at simulated.csv", "confirm": "--data simulated.csv"}.get(name, "")
    assert command(f"{name} absent.toml {required} --json", 2) == ""


@pytest.mark.parametrize(
    "line",
    [
        "optimize plain.toml --bootstrap 20 --workers 0",
        "report plain.toml --bootstrap 20 --workers 0",
        "simulate plain.toml --runs 2 --workers 0",
        "optimize plain.toml --time-limit -1",
        "whatif plain.toml --target 20 --time-limit -1",
        "report plain.toml --bootstrap 0 --time-limit -1",
    ],
)
def test_a_flag_that_leaves_the_result_alone_is_still_read(command, line):
    assert command(line, 2) == ""


def test_no_blend_exits_with_3_when_proven_and_with_1_when_not(answer):
    assert answer("optimize plain.toml --target 99 --time-limit 300 --json", 3)["status"] == "infeasible"
    assert answer("optimize plain.toml --target 99 --no-certify --json", 1)["status"] == "unknown"
