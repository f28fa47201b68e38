import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

import robustmix as rm
from robustmix.cli.app import app


def strict(text):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


def edit(old, new, name="published.toml"):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_each_commands_json_is_its_functions_dict(run, published):
    def json_of(*arguments):
        return strict(run(*arguments, "--json").out)

    assert json_of("fit", "published.toml", "-o", "m.json") == published.to_dict()
    assert json_of("optimize", "m.json", "--target", 500) == rm.optimize(published, target=500).to_dict()
    assert json_of("predict", "m.json", "--at", "bread.csv") == published.predict("bread.csv").to_dict()
    sweep = rm.whatif(published, [520, 540, 560])
    assert json_of("whatif", "m.json", "--target", "520:560:20") == sweep.to_dict()
    assert json_of("simulate", "m.json", "--runs", 5) == rm.simulate(published, runs=5).to_dict()


def test_the_baker_reads_the_recipe_and_warnings_go_to_stderr(run):
    result = run("optimize", "published.toml")
    assert result.code == 0
    for words in (
        "hard_red_spring  0.589",
        "530.0 ml",
        "SD of 47.1 ml",
        "proofing_time",
        "66.5%",
        "uniform from 5 to 25",
    ):
        assert words in result.out
    assert "Warning" in result.err
    assert "Warning" not in result.out


def test_the_statistician_reads_the_tables(run):
    out = run("fit", "published.toml", "--slack", "folke", "--pseudo").out
    for words in (
        "305938.54",
        "488.961",
        "adjusted 0.810",
        "modelled as not constant",
        "Slack-variable form",
        "Pseudo-component form",
    ):
        assert words in out


def test_an_unreachable_target_exits_with_3(run):
    result = run("optimize", "published.toml", "--target", "volume=560")
    assert result.code == 3
    assert "446.40 to 552.83" in result.out
    assert run("whatif", "published.toml", "--target", "560,570").code == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "absent.toml"], "absent.toml: there is no such file"),
        (["fit", "bread.csv"], "this is a table"),
        (["fit", "published.toml", "-o", "bread.csv"], "must end in .json"),
        (["fit", "published.toml", "-o", "nowhere/m.json"], "cannot be written"),
        (["fit", "published.toml", "--data", "."], "cannot be read"),
        (["optimize", "published.toml", "--target", "nan"], "not a finite number"),
        (["optimize", "published.toml", "--target", "480:500:5"], "use whatif"),
        (["whatif", "published.toml", "--target", "500", "-o", "bread.csv"], "would be lost"),
        (["whatif", "published.toml", "--vary", "folke"], "cannot read 'folke'"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(run, arguments, words):
    result = run(*arguments)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err


def test_a_fit_that_does_not_converge_never_reaches_the_optimiser(run):
    Path("d.csv").write_text("a,b,y\n1,0,5\n1,0,5\n1,0,5\n0,1,7\n0,1,8\n0,1,9\n")
    Path("s.toml").write_text(
        'data="d.csv"\nmixture.components=["a","b"]\n[response.y]\nmean="linear"\ndispersion="linear"'
    )
    result = run("optimize", "s.toml", "--target", 6)
    assert (result.code, result.out) == (1, "")
    assert "did not converge" in result.err


def test_a_label_is_not_markup_and_a_name_is_not_a_formula(run):
    edit("tjalve = {", 'tjalve = { label = "[/bold] :smile:",')
    assert "[/bold] :smile:" in run("optimize", "published.toml").out
    edit("[response.volume]", '[response."=1+1"]\ncolumn = "volume"')
    printed = run("whatif", "published.toml", "--target", "500,560", "--csv", "-o", "out.csv").out
    rows = list(csv.DictReader(printed.splitlines()))
    assert float(rows[0]["'=1+1_mean"]) == pytest.approx(500)
    assert rows[1]["tjalve"] == ""
    assert Path("out.csv").read_text("utf-8-sig") == printed


@pytest.mark.parametrize("arguments", [["--help"], ["optimize", "--help"], ["optimize", "faulty.toml"]])
def test_help_and_a_faulty_study_load_no_heavy_library(tmp_path, arguments):
    (tmp_path / "faulty.toml").write_text("dta = 1")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "robustmix", *arguments],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert done.returncode == (2 if "faulty.toml" in arguments else 0)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "scipy", "sympy", "pyomo", "cvxpy"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        *[([name], "Missing argument") for name in ("fit", "optimize", "whatif", "report", "design")],
        (["predict", "s.toml"], "Missing option '--at'."),
        (["confirm", "s.toml"], "Missing option '--data'."),
        (["fit", "s.toml", "-o"], "requires an argument"),
        (["optimize", "s.toml", "--seed", "x"], "Invalid value for '--seed'"),
        (["optimize", "s.toml", "--seed", "-1"], "Invalid value for '--seed'"),
        (["fit", "s.toml", "--nope"], "No such option"),
        (["nope"], "No such command"),
        ([], "Commands:"),
    ],
)
def test_a_usage_error_says_what_is_wrong(command, arguments, words):
    result = command(*arguments)
    assert (result.code, result.out) == (2, "")
    assert words in result.err


@pytest.mark.parametrize(
    "name", [command.name or command.callback.__name__ for command in app.registered_commands]
)
def test_each_command_has_help(command, name):
    result = command(name, "--help")
    assert result.code == 0
    assert f"Usage: robustmix {name}" in result.out
