"""Every released JSON key is still there, with its type."""

from pathlib import Path

import pytest

from tests.release.frozen import FIXTURES, broken_keys, lines, section, strict_json

PROVEN = "--time-limit 300"  # a slow machine must not fail
# For each command, its cases: the arguments and the exit code.
CASES = {
    "init": {
        "table": ("simulated.csv -o new.toml --response y --noise z --process heat,oven --block day", 0),
        "example": ("--example bread -o new.toml", 0),
    },
    "fit": {
        "listed": ("plain.toml", 0),
        "forms": ("plain.toml --slack c --pseudo", 0),
        "given": ("normal-given.json", 0),
        "stepwise": ("table.toml", 0),
        "published": ("poisson-published.json", 0),
        "auto": ("normal-auto.json --data simulated.csv", 0),
        "saved auto": ("normal-auto.json", 0),
        "saved auto with a dispersion model": ("normal-outlier.json", 0),
    },
    "predict": {"rows": ("plain.toml --at simulated.csv", 0)},
    "optimize": {
        "optimal": (f"plain.toml {PROVEN}", 0),
        "feasible": ("plain.toml --no-certify", 0),
        "infeasible": (f"plain.toml --target 99 {PROVEN}", 3),
        "stepped with a current recipe": ("recipe.toml", 0),
        "alternatives": (f"ties.toml {PROVEN}", 0),
        "tie": (f"ties.toml --objective max_mean {PROVEN}", 0),
        "desirability": ("recipe.toml --objective desirability --no-certify", 0),
        "bootstrap": ("recipe.toml --bootstrap 20 --no-certify", 0),
    },
    "whatif": {
        "targets": (f"plain.toml --target 20,99 {PROVEN}", 0),
        "vary": ("recipe.toml --vary z.sd=0.3 --no-certify", 0),
        "frontier": ("plain.toml --frontier 2 --no-certify", 0),
        "jump": ("ties.toml --vary a.max=0.9,1 --no-certify", 0),
    },
    "report": {"workbook": ("plain.toml -o report.xlsx --bootstrap 20 --no-certify", 0)},
    "design": {
        "optimal": ("plain.toml --runs 12", 0),
        "lattice": ("recipe.toml --kind lattice", 0),
        "centroid": ("plain.toml --kind centroid", 0),
        "vertices": ("plain.toml --kind vertices", 0),
        "augment": ("plain.toml --augment --runs 4", 0),
    },
    "confirm": {
        "blends": ("plain.toml --data simulated.csv", 0),
        "recommended recipe": ("plain.toml --data three.csv", 0),
        "one run": ("plain.toml --data one.csv", 0),
    },
    "simulate": {
        "truth": ("plain.toml --runs 2 --method stepwise", 0),
        "auto": ("plain.toml --runs 2", 0),
        "paper": ("--runs 1", 0),
    },
}


def output(command, name, case):
    Path("three.csv").write_text("y\n19.5\n20.1\n20.6\n")
    Path("one.csv").write_text("y\n19.5\n")
    arguments, code = CASES[name][case]
    return strict_json(command(f"{name} {arguments} --json", code))


@pytest.mark.parametrize(("name", "case"), [(name, case) for name in CASES for case in CASES[name]])
def test_the_released_keys_keep_their_types(command, name, case):
    recorded = section(f"json/{name}.txt", "every case", case)
    assert recorded
    assert broken_keys(output(command, name, case), recorded) == []


def test_every_recorded_case_is_run():
    for path in (FIXTURES / "surface" / "json").iterdir():
        titles = {line[1:-1] for line in lines(f"json/{path.name}") if line.startswith("[")}
        assert titles == {"every case", *CASES[path.stem]}


@pytest.mark.parametrize(
    ("value", "count"),
    [
        ({"n": 1, "test": {"p": 0.5}, "new": 1}, 0),
        ({"n": 1, "test": None}, 0),
        ({"test": None}, 1),
        ({"n": 1.0, "test": None}, 1),
        ({"n": 1, "test": {"renamed": 0.5}}, 1),
        ({"n": 1, "test": {"p": "0.5"}}, 1),
    ],
)
def test_the_comparison_allows_a_new_key_and_finds_a_lost_or_retyped_one(value, count):
    recorded = ["$.n integer", "$.test null|object", "$.test.p number optional"]
    assert len(broken_keys(value, recorded)) == count
