import json
from pathlib import Path

import pandas as pd
import pytest

import robustmix as rm
from tests.support import BREAD, ROOT, shared

FLOURS = ["tjalve", "folke", "hard_red_spring"]


def drafted(run, *arguments):
    result = run("init", *arguments, "-o", "new.toml", "--json")
    assert result.code == 0, result.err
    return json.loads(result.out)


@pytest.mark.usefixtures("without_refits")
def test_it_finds_the_columns_and_says_what_it_assumed(run):
    result = run("init", "bread.csv", "-o", "new.toml")
    content = rm.Study.load("new.toml").to_dict()
    text = Path("new.toml").read_text()
    assert content["mixture"]["components"]["tjalve"] == {"min": 0.25, "max": 1}
    assert list(content["mixture"]["components"]) == FLOURS
    assert content["noise"] == {
        "mixing_time": {"low": 5, "high": 25},
        "proofing_time": {"low": 35, "high": 60},
    }
    assert "Assumed to be noise" in result.out
    assert "Assumed a target" in result.out
    assert "ASSUMED to be noise" in text
    average = pd.read_csv("bread.csv").volume.mean()
    assert content["response"] == {"volume": {"target": round(average)}}
    assert run("optimize", "new.toml").code == 0


def test_flags_decide(run):
    made = drafted(
        run,
        "bread.csv",
        "--process",
        "Mixing Time",
        "--noise",
        "proofing_time",
        "--response",
        "volume",
        "--target",
        530,
    )
    assert list(made["study"]["process"]) == ["mixing_time"]
    assert list(made["study"]["noise"]) == ["proofing_time"]
    assert made["assumptions"] == []
    assert made["study"]["response"] == {"volume": {"target": 530}}


def test_a_packages_export_with_percentages_order_blocks_and_comments(run):
    frame = pd.read_csv("bread.csv")
    rows = [
        ["", "", "", "Component 1", "Factor 4", "Component 2", "Component 3", "Factor 5", "Response 1", ""]
    ]
    rows += [
        [
            "Std",
            "Run",
            "Block",
            "A:Tjalve (%)",
            "D:Mixing (min)",
            "B:Folke (%)",
            "C:Red (%)",
            "E:Oven",
            "Volume [ml]",
            "Comment",
        ]
    ]
    rows += [
        [i + 1, 90 - i, f"Day {i % 2}", 100 * a, m, 100 * b, 100 * c, "deck" if p < 50 else "rack", y, "ok"]
        for i, (a, b, c, m, p, y) in enumerate(frame.to_numpy())
    ]
    pd.DataFrame(rows).to_excel("d.xlsx", header=False, index=False)
    study = drafted(run, "d.xlsx")["study"]
    assert study["mixture"]["total"] == 100
    assert study["mixture"]["unit"] == "%"
    assert list(study["mixture"]["components"]) == ["Tjalve", "Folke", "Red"]
    assert list(study["noise"]) == ["Mixing"]
    assert list(study["process"]) == ["Oven"]
    assert list(study["block"]) == ["Block"]
    assert list(study["response"]) == ["Volume"]
    assert study["response"]["Volume"]["unit"] == "ml"
    assert run("optimize", "new.toml").code == 0


@pytest.mark.usefixtures("without_refits")
def test_the_papers_own_layout_gives_the_same_fit(run):
    wide = pd.read_csv("bread.csv").pivot(
        index=FLOURS, columns=["proofing_time", "mixing_time"], values="volume"
    )
    rows = [
        ["", "", "", "", "mixing_time", *wide.columns.get_level_values(1)],
        ["no", *FLOURS, "proofing_time", *wide.columns.get_level_values(0)],
    ]
    rows += [[i + 1, *blend, "", *values] for i, (blend, values) in enumerate(wide.iterrows())]
    pd.DataFrame(rows).to_csv("wide.csv", header=False, index=False)
    drafted(run, "wide.csv", "--response", "volume", "--target", 530)
    assert rm.optimize("new.toml").blend == pytest.approx(rm.optimize("study.toml").blend, abs=1e-6)


def test_amounts_whose_total_varies_need_the_flags(run):
    frame = pd.read_csv("bread.csv")
    frame[FLOURS] = frame[FLOURS].mul(list(range(100, 190)), axis=0)
    frame.to_csv("grams.csv", index=False)
    assert "--normalize" in run("init", "grams.csv", "-o", "new.toml").err
    mixture = drafted(run, "grams.csv", "--components", ",".join(FLOURS), "--normalize")["study"]["mixture"]
    assert mixture["normalize"] is True
    assert mixture["total"] == 1
    assert mixture["components"]["tjalve"] == {"min": 0.25, "max": 1}


def test_a_typo_is_named_and_nothing_is_written(run):
    Path("d.csv").write_text(Path("bread.csv").read_text().replace("0.5,0.5,0,5,35", "0.62,0.5,0,5,35"))
    result = run("init", "d.csv", "-o", "new.toml")
    assert result.code == 2
    assert "row 11" in result.err
    assert "1.12" in result.err
    assert not Path("new.toml").exists()


def test_it_overwrites_nothing_unasked(run):
    before = Path("study.toml").read_text()
    assert run("init", "bread.csv").code == 2
    assert Path("study.toml").read_text() == before
    assert run("init", "bread.csv", "--force").code == 0
    assert Path("study.toml").read_text() != before
    Path("bread.csv").write_text("mine")
    assert run("init", "--example", "bread", "-o", "new.toml").code == 2
    assert Path("bread.csv").read_text() == "mine"


def test_the_packaged_example_is_the_repositorys(run):
    Path("empty").mkdir()
    assert run("init", "--example", "bread", "-o", "empty/study.toml").code == 0
    for name in ("study.toml", "bread.csv"):
        assert (
            (Path("empty") / name).read_bytes()
            == (BREAD / name).read_bytes()
            == (ROOT / "robustmix/examples/bread" / name).read_bytes()
        )


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("yarn", []),
        ("polvoron", ["--objective", "max_mean"]),
        ("mayonnaise", ["--process", "z1,z2", "--target", "3657"]),
        ("vinyl", []),
        ("three_response", ["--target", "R1=0.6"]),
        ("mites", ["--family", "gamma"]),
        ("opv_photodegradation", ["--family", "gamma", "--objective", "min_mean"]),
    ],
)
@pytest.mark.usefixtures("without_refits", "without_spare_cores")
def test_public_experiments_go_from_file_to_report_on_flags_alone(run, name, flags):
    study = drafted(run, shared(f"data/{name}.csv"), *flags)["study"]
    assert len(study["mixture"]["components"]) == (4 if name in ("mites", "opv_photodegradation") else 3)
    assert len(study["response"]) == (3 if name == "three_response" else 1)
    assert run("report", "new.toml", "--bootstrap", 20, "--time-limit", 2).code == 0
    assert Path("report.html").exists()


def test_levels_that_differ_in_case_are_one_and_a_rare_one_is_queried(run):
    ovens = ["deck", "rack"] * 43 + ["Deck", "RACK", "Deck", "dekc"]
    pd.read_csv("bread.csv").assign(oven=ovens).to_csv("d.csv", index=False)
    made = drafted(run, "d.csv")
    assert made["study"]["process"]["oven"]["levels"] == ["deck", "dekc", "rack"]
    query = "oven has the levels deck, dekc, rack. Only one run has dekc: is that a slip?"
    assert query in made["assumptions"]


def test_a_setting_logged_as_measured_is_not_a_result_and_units_in_cells_are_refused(run):
    frame = pd.read_csv("bread.csv")
    frame.assign(mixing_time=frame.mixing_time + frame.index / 100).to_csv("d.csv", index=False)
    assert list(drafted(run, "d.csv")["study"]["response"]) == ["volume"]
    frame.assign(mixing_time=frame.mixing_time.astype(str) + " min").to_csv("d.csv", index=False)
    assert "look like numbers with a unit" in run("init", "d.csv", "-o", "other.toml").err


@pytest.mark.usefixtures("without_refits")
def test_a_binomial_response_in_percent(run):
    frame = pd.read_csv("bread.csv")
    frame.assign(**{"Sound (%)": (frame.pop("volume") / 8).round()}).to_csv("d.csv", index=False)
    drafted(run, "d.csv", "--family", "binomial", "--trials", 200)
    run("fit", "new.toml", "-o", "m.json")
    assert rm.Model.load("m.json").runs.responses["Sound"].values[0] == 0.47
    recommendation = run("optimize", "m.json").out
    assert " on average" in recommendation
    assert " % on average" not in recommendation
    assert "Write 80% as 0.8" in run("optimize", "m.json", "--target", 80).err
