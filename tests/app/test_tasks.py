"""What the worker does, against the library and the command line."""

import io
import json
import tomllib
import zipfile

import numpy as np
import pandas as pd
import pytest

import robustmix as rm
from tests.support import BREAD, ROOT, crossed, shared

QUICK = {"report": {"=": {"bootstrap": "0"}}}
LOAVES = pd.read_csv(BREAD / "bread.csv")


def give(project, name, frame):
    project.add_file(name, frame.to_csv(index=False).encode())


def roles_in(result):
    return dict(zip(result["table"]["columns"], result["table"]["roles"], strict=True))


def test_a_draft_is_inits_but_assumes_no_target(task, project, command):
    give(project, "runs.csv", LOAVES)
    read = task("read", data="runs.csv")
    written = json.loads(command("init", project.files / "runs.csv", "--json").out)["study"]
    del written["data"], written["optimize"], written["response"]["volume"]["target"]
    assert tomllib.loads(read["base"]) == written
    assert list(roles_in(read).values()) == ["component"] * 3 + ["noise"] * 2 + ["response"]
    assert ("volume", "the runs gave 378.89 to 694.44") in read["tried"]


@pytest.mark.parametrize("name", ["mayonnaise", "mites", "polvoron", "three_response", "vinyl", "yarn"])
def test_stating_the_roles_that_were_found_changes_nothing(task, project, name):
    project.add_file("runs.csv", shared(f"data/{name}.csv").read_bytes())
    found = task("read", data="runs.csv")
    assert not found["faults"]
    assert task("read", data="runs.csv", roles=list(roles_in(found).items()))["base"] == found["base"]


def test_a_new_role_in_an_opened_study_keeps_what_it_says_of_the_rest(task, project):
    for name in ("bread.csv", "study.toml"):
        project.add_file(name, (BREAD / name).read_bytes())
    opened = task("open", file="study.toml")
    request = {"base": opened["base"], "data": opened["data"], "is_opened": True}
    roles = roles_in(task("read", **request)) | {"mixing_time": "process"}
    expected = tomllib.loads(opened["base"])
    del expected["noise"]["mixing_time"]
    expected["process"] = {"mixing_time": {"low": 5, "high": 25}}
    assert tomllib.loads(task("read", **request, roles=list(roles.items()))["base"]) == expected


@pytest.mark.parametrize(
    ("row", "column", "text", "place"),
    [
        (4, "volume", "5oo", {"row": 4, "column": 5}),
        (250, "volume", "n.d.", {"row": 200, "column": 5}),
        (7, "folke", "0.9", {"row": 7, "column": None}),
    ],
)
def test_a_faulty_cell_is_in_the_table_that_is_shown(task, project, row, column, text, place):
    frame = pd.concat([LOAVES] * 3, ignore_index=True).astype(str)
    frame.loc[row, column] = text
    give(project, "runs.csv", frame)
    read = task("read", data="runs.csv")
    assert read["table"]["faulty"] == place
    assert read["table"]["labels"][place["row"]] == str(row + 2)
    assert text in read["table"]["rows"][place["row"]]
    assert f"row {row + 2}" in read["faults"][0]["text"]


def test_a_new_role_loses_neither_loosely_spelt_names_nor_what_has_no_column(task, project):
    frame = crossed(z=[1, 2], dose=[10, 20], replicates=2)
    frame[["x1", "x2", "x3"]] = frame[["x1", "x2", "x3"]].mul(frame.pop("dose"), axis=0)
    frame["Loaf volume (ml)"] = np.random.default_rng(0).normal(500, 20, len(frame))
    give(project, "runs.csv", frame)
    base = (
        f"[mixture]\nnormalize = true\n{SIMPLE}[noise.z]\n[process.dose]\nis_total = true\nmax = 15.0\n"
        '[block.dough]\nrandom = true\nsame = ["x1", "x2", "x3"]\n[response.loaf_volume]\ntarget = 500.0'
    )
    request = {"base": base, "data": "runs.csv", "is_opened": True}
    roles = roles_in(task("read", **request)) | {"z": "process"}
    expected = tomllib.loads(base)
    del expected["noise"]
    expected["process"]["z"] = {"low": 1, "high": 2}
    assert tomllib.loads(task("read", **request, roles=list(roles.items()))["base"]) == expected


def test_a_column_of_trials_is_for_the_result_before_it(task, project):
    rng = np.random.default_rng(0)
    frame = crossed(replicates=2).assign(
        hardness=rng.normal(90, 5, 20), capped=rng.integers(1, 9, 20), tested=20
    )
    give(project, "runs.csv", frame)
    roles = dict.fromkeys(frame, "component") | {"hardness": "response", "capped": "response"}
    read = task("read", data="runs.csv", roles=list((roles | {"tested": "trials"}).items()))
    expected = {"hardness": {}, "capped": {"family": "binomial", "trials": "tested"}}
    assert tomllib.loads(read["base"])["response"] == expected
    assert roles_in(read)["tested"] == "trials"
    request = {"base": read["base"], "data": "runs.csv", "is_opened": True}
    undone = task("read", **request, roles=list((roles | {"tested": "ignore"}).items()))
    assert tomllib.loads(undone["base"])["response"] == {"hardness": {}, "capped": {}}


def test_a_study_with_materials_opens_from_an_archive_and_asks_for_what_it_lacks(task, project):
    folder = ROOT / "examples" / "flour"
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in ("study.toml", "simulated.csv"):
            archive.write(folder / name, f"flour/{name}")
        archive.writestr("__MACOSX/flour/._study.toml", "")
    project.add_file("flour.zip", buffer.getvalue())
    opened = task("open", file="flour.zip")
    request = {"base": opened["base"], "data": opened["data"], "is_opened": True}
    assert list(roles_in(task("read", **request)).values()).count("component") == 12
    (fault,) = task("solve", **request)["faults"]
    assert fault["place"] == ("materials", "=", "file")
    assert "simulated-materials.csv" in fault["text"]
    materials = pd.read_csv(folder / "simulated-materials.csv")
    materials.iloc[2, 2] = np.nan
    give(project, "simulated-materials.csv", materials)
    (fault,) = task("solve", **request)["faults"]
    assert fault["place"] == ("materials", "=", None)
    assert f"row 4, column '{materials.columns[2]}'" in fault["text"]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("s.toml", b"[mixture", "not a valid TOML"),
        ("s.toml", b"[mixture]\ncomponents = ['a']", "needs 2 to 50"),
        ("s.zip", b"PK", "cannot be read"),
        ("m.json", b"{}", "saved model"),
    ],
)
def test_what_is_no_study_is_refused_by_name(task, project, name, content, words):
    project.add_file(name, content)
    (fault,) = task("open", file=name)["faults"]
    assert fault["text"].startswith(name)
    assert words in fault["text"]


def test_an_archive_keeps_the_limits_once_unpacked(task, project):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("study.toml", "#" * (10 * 2**20 + 1))
    project.add_file("s.zip", buffer.getvalue())
    assert "over the limit of 10 MB" in task("open", file="s.zip")["faults"][0]["text"]
    assert project.file_names() == ["s.zip"]


def plan_edits(**design):
    return {
        "components": {f"+{number}": {"name": name} for number, name in enumerate("abc")},
        "noise": {"+4": {"name": "heat", "low": "10", "high": "20"}},
        "response": {"+5": {"name": "=y"}},
        "design": {"=": design},
    }


def test_a_plan_is_the_librarys_and_its_batches_reach_the_fit(task, project, tmp_path):
    edits = plan_edits(kind="lattice", replicates="2", blend="true")
    planned = task("plan", edits=edits)
    keys = {
        "mixture": {"components": list("abc")},
        "noise": {"heat": {"low": 10, "high": 20}},
        "response": {"=y": {}},
    }
    expected = rm.design(keys, kind="lattice", replicates=2, hard_to_change="blend").to_frame()
    sheet = planned["sheet"]
    assert sheet["columns"] == list(expected)
    assert np.array([row[:-1] for row in sheet["rows"]], float) == pytest.approx(
        expected.iloc[:, :-1].to_numpy()
    )
    assert planned["notes"] == []
    zipfile.ZipFile(project.output(sheet["output"], "study.zip")).extractall(tmp_path)
    assert list(rm.Study.load(tmp_path / "study.toml").random_blocks) == ["whole_plot"]
    assert list(pd.read_excel(tmp_path / "run-sheet.xlsx")) == list(expected)

    for number, row in enumerate(sheet["rows"]):
        row[-1] = f"{number},5"
    taken = task("results", edits=edits, planned=planned["planned"], sheet=sheet)
    assert roles_in(taken)["whole_plot"] == "batch"
    assert pd.read_excel(project.files / taken["data"])["=y"].tolist() == [
        number + 0.5 for number in range(36)
    ]


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"design": {"=": {"runs": "2"}}}, ("design", "=", None)),
        ({"noise": {"+4": {"name": "heat", "low": "1"}}}, ("noise", "+4", "high")),
        ({"components": {}}, ("components", None, None)),
        ({"response": {"+5": {}}}, ("response", None, None)),
    ],
)
def test_a_plans_error_is_placed(task, change, place):
    (fault,) = task("plan", edits=plan_edits() | change)["faults"]
    assert fault["place"] == place


def added(task, project, frame, base, rows, columns=None, **request):
    give(project, "runs.csv", frame)
    sheet = {"columns": columns or list(frame), "rows": rows}
    return task("add", base=base, data="runs.csv", sheet=sheet, is_opened=True, **request)


def runs_after(result, project):
    return pd.read_excel(project.files / result["data"])


SIMPLE = "[mixture.components]\nx1 = {}\nx2 = {}\nx3 = {}\n"


def test_added_runs_join_a_crossed_table_and_gaps_lose_none(task, project):
    frame = crossed().assign(**{"y (z=1)": np.arange(10.0), "y (z=2)": np.arange(10.0) + 20})
    blank = ["1", "0", "0", "1", ""]
    rows = [blank, ["1", "0", "0", "2", "7,25"], *[blank] * 30, ["0", "1", "0", "1,5", "<0.5"]]
    result = added(
        task, project, frame, SIMPLE + "[noise.z]\n[response.y]", rows, ["x1", "x2", "x3", "z", "y"]
    )
    runs = runs_after(result, project)
    assert runs.y.tolist() == [*frame.iloc[:, 3:].to_numpy().ravel(), 7.25, "<0.5"]
    assert runs.z.tolist() == [1, 2] * 10 + [2, 1.5]


def test_added_batches_are_not_taken_for_old_ones(task, project):
    frame = crossed(replicates=2).assign(y=np.random.default_rng(0).normal(size=20))
    base = SIMPLE + '[block.mix]\nrandom = true\nsame = ["x1", "x2", "x3"]\n[response.y]'
    rows = [["1", "0", "0", "11", "0.3"], ["1", "0", "0", "11", "0.4"]]
    result = added(task, project, frame, base, rows, ["x1", "x2", "x3", "mix", "y"])
    assert runs_after(result, project).groupby("mix").size().tolist() == [2] * 11


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        (["1", "0", "0", "", "3"], "z", "needs its z"),
        (["1", "1", "0", "1", "3"], None, "sum to 2"),
        (["1", "0", "0", "1", "1,250"], "y", "may be 1250 or 1.25"),
        (["1", "0", "0", "1", "lost"], "y", "not a usable number"),
    ],
)
def test_a_fault_in_an_added_run_has_the_sheets_own_row(task, project, row, column, words):
    frame = crossed(z=[1, 2]).assign(y=np.arange(20.0))
    result = added(task, project, frame, SIMPLE + "[noise.z]\n[response.y]", [["0", "0", "1", "1", "2"], row])
    (fault,) = result["faults"]
    assert fault["cell"][1:] == (3, column)
    assert words in fault["text"]
    assert not list(project.files.glob("all-*"))


def test_a_run_that_is_there_already_or_an_old_batchs_label_is_queried_once(task, project):
    frame = crossed(replicates=2).assign(mix=np.repeat([f"M{k}" for k in range(10)], 2), y=np.arange(20.0))
    base = SIMPLE + "[block.mix]\nrandom = true\n[response.y]"
    again = list(map(str, frame.iloc[6]))
    rows = [["1", "0", "0", "M10", "5"], again, ["1", "0", "0", "m2", "7"], ["1", "0", "0", "m2", "8"]]
    queried = added(task, project, frame, base, rows)
    assert [fault["cell"][1:] for fault in queried["faults"]] == [(3, None), (4, "mix")]
    assert not list(project.files.glob("all-*"))
    assert len(runs_after(added(task, project, frame, base, rows, is_sure=True), project)) == 24


def test_a_new_day_can_confirm_a_recipe_and_then_join_the_experiment(task, project):
    frame = crossed(day=["Mon", "Tue"])
    frame["y"] = np.random.default_rng(0).normal(5 + frame.x1, 0.3)
    base = SIMPLE + '[block.day]\n[response.y]\nmean = "linear"\ndispersion = "constant"'
    give(project, "runs.csv", frame)
    folder = project.new_output([])
    model = rm.fit(tomllib.loads(base), frame)
    model.save(folder / "model.json")
    results = [6.1, 5.8, 6.2, 5.9, 6.3]
    rows = [["1", "0", "0", "Thu", str(value)] for value in results]
    checked = task("confirm", solved=folder.name, sheet={"columns": list(frame), "rows": rows})
    low, high = (
        rm.confirm(model, {"x1": [1] * 5, "x2": 0, "x3": 0, "y": results}).responses["y"].mean.interval
    )
    assert checked["summary"][1]["rows"][0][-1] == f"{low:.3f} to {high:.3f}"
    assert set(runs_after(added(task, project, frame, base, rows), project).day) == {"Mon", "Tue", "Thu"}


def test_counts_are_not_joined_to_shares(task, project):
    """Shares that are all 0 or 1 would become counts, once a count stood among them."""
    frame = crossed().assign(y=[0, 1] * 5)
    base = SIMPLE + '[response.y]\nfamily = "binomial"\ntrials = 10'
    assert not added(task, project, frame, base, [["1", "0", "0", "1"]], is_sure=True)["faults"]
    (fault,) = added(task, project, frame, base, [["1", "0", "0", "0.3"], ["1", "0", "0", "0.5"]])["faults"]
    assert "would be misread" in fault["text"]


def copied(task, project, text, rows, response=""):
    """A file's rows on a sheet, for a model of given coefficients."""
    models = "mean = { x1 = 1, x2 = 2, x3 = 3 }\ndispersion = { 1 = 0 }"
    keys = tomllib.loads(f"{SIMPLE}[noise.z]\nlow = 0\nhigh = 2\n[response.y]\n{models}\n{response}")
    folder = project.new_output([])
    rm.fit(keys).save(folder / "model.json")
    project.add_file("new.csv", text.encode())
    sheet = {"columns": ["x1", "x2", "x3", "z", "y"], "rows": rows}
    return task("copy", solved=folder.name, sheet=sheet, file="new.csv")


RECIPE = ["0.5", "0.25", "0.25", "", ""]


def test_a_file_of_new_runs_is_copied_onto_the_sheet_as_it_is_read(task, project):
    text = "Check runs\nY (mm);X1;X2;X3;z\n1,125;0,125;0,875;0;1,5\n<0,5;1;0;0;\n"
    assert copied(task, project, text, [RECIPE])["rows"] == [
        ["0.125", "0.875", "0", "1.5", "1.125"],
        ["1", "0", "0", "", "<0.5"],
    ]
    assumed = copied(task, project, "y\n3\n4\n", [RECIPE] * 8)
    assert assumed["rows"] == [[*RECIPE[:4], "3"], [*RECIPE[:4], "4"]]
    assert "taken to be of the recipe" in assumed["notes"][-1]
    binomial = 'family = "binomial"\ntrials = 20'
    assert copied(task, project, "y (%)\n85\n90\n", [RECIPE], binomial)["rows"][0][-1] == "0.85"


@pytest.mark.parametrize(
    ("text", "rows", "response", "words"),
    [
        ("y\n3\n4\n", [RECIPE, ["1", "0", "0", "", ""]], "", "no columns for the ingredients"),
        ("x1,x2,x3,y\n1,0,0,\n", [RECIPE], "", "no results under y"),
        ("y\n3\n4\nlost\n5\n", [RECIPE], "", "row 4"),
        # As shares they would be 0 and 1, which are read as counts.
        ("y (%)\n100\n0\n", [RECIPE], 'family = "binomial"\ntrials = 20', "would change in the copying"),
    ],
)
def test_a_file_that_cannot_be_copied_truly_is_refused(task, project, text, rows, response, words):
    (fault,) = copied(task, project, text, rows, response)["faults"]
    assert words in fault["text"]


def test_a_confirmation_and_the_next_runs_are_the_librarys(task, project, published):
    project.add_file("bread.csv", (BREAD / "bread.csv").read_bytes())
    base = (BREAD / "published.toml").read_text("utf-8")
    solved = task("solve", base=base, data="bread.csv", edits=QUICK)
    sheet = solved["confirmation"]
    assert sheet["rows"][0] == ["0.25", "0.161", "0.589", "", "", ""]
    volumes = [612, 666, 590, 671, 633, 608]
    for row, volume in zip(sheet["rows"][2:], volumes, strict=True):
        row[-1] = str(volume)
    request = {"solved": solved["output"], "in_use": [solved["output"]]}
    checked = task("confirm", sheet=sheet, **request)
    runs = pd.DataFrame({"tjalve": 0.25, "folke": 0.161, "hard_red_spring": 0.589, "volume": volumes})
    expected = rm.confirm(published, runs)
    assert checked["verdict"] == expected.verdict == "not_confirmed"
    low, high = expected.responses["volume"].mean.interval
    assert checked["summary"][1]["rows"][0][2:] == ["6", "630.0", "530.0", f"{low:.1f} to {high:.1f}"]

    proposed = task("propose", edits={"augment": {"=": {"runs": "4"}}}, **request)["sheet"]
    design = rm.design(published, 4, augment=True).to_frame().iloc[:, :-1]
    assert np.array([row[:-1] for row in proposed["rows"]], float) == pytest.approx(design.to_numpy())

    infeasible = task(
        "solve", base=base, data="bread.csv", edits=QUICK | {"response": {"=volume": {"target": "900"}}}
    )
    assert not infeasible["has_recipe"]
    assert any("900" in rule for rule in infeasible["conflict"])
    assert [path.name for path in (project.folder / "outputs").iterdir()] == [infeasible["output"]]
