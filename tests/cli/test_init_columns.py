"""`init` on constant ingredients, calculated columns and text for numbers. Every sheet is simulated."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import robustmix as rm
from robustmix.study.drafting.assignment import Role
from tests.cli.test_init_sheets import drafted, in_tmp_path, roles, said  # noqa: F401

OIL = np.array([15, 25, 15, 15, 20, 15, 20, 22, 18, 18, 25, 19, 25, 16])
WAX = np.array([10, 10, 20, 10, 10, 15, 20, 12, 10, 20, 10, 14, 20, 13])
GLOSS = (40 + OIL + 0.4 * WAX + np.random.default_rng(0).normal(0, 0.6, len(OIL))).round(1)
PARTS = ["water", "oil", "wax"]


def cream(total=100, **between):
    water = (total - OIL - WAX).round(6)
    return pd.DataFrame({"water": water, "oil": OIL, "wax": WAX, **between, "gloss": GLOSS})


def total_and_fixed(made):
    mixture = made.study.mixture
    return mixture.total, {name: each.fixed for name, each in mixture.components.items() if each.fixed}


@pytest.mark.parametrize(
    ("frame", "total", "fixed"),
    [
        (cream(98.7, salt=1, scent=0.3, speed=700), 100, {"salt": 1, "scent": 0.3}),
        (cream(99.5, salt=0.5), 100, {"salt": 0.5}),
        (cream(200, drug=37, Total=237), 237, {"drug": 37}),
        (cream(100, salt=2, speed=900), 100, {}),
        (cream(80, speed=20, Total=80), 80, {}),
        (cream(75, **{"temperature (°C)": 25}), 75, {}),
        (cream(75).assign(temperature=25), 75, {}),
    ],
)
def test_constants_that_complete_the_total_are_fixed_components(frame, total, fixed):
    assert total_and_fixed(drafted(frame)) == (total, fixed)


@pytest.mark.parametrize("order", [[*PARTS, "salt"], ["oil", "wax", "water", "salt"], ["salt", *PARTS]])
def test_the_advice_on_a_balance_has_the_constant_ingredients(order):
    frame = cream(salt=1.3).assign(water="q.s. 100")[[*order, "gloss"]].assign(viscosity=90 * GLOSS[::-1])
    with pytest.raises(rm.InputError) as error:
        drafted(frame.drop(columns="gloss").assign(pH=GLOSS / 10))
    advised = re.search(r"--component (\S+)\.", str(error.value))[1]
    water = drafted(roles={Role.COMPONENT: [advised]}).study.mixture.components["water"]
    assert water.max == 100 - 15 - 10 - 1.3
    assert "Constant, and not among the components: salt" in said(drafted(roles={Role.COMPONENT: PARTS}))


def test_a_row_of_balances_shows_that_the_runs_are_the_columns():
    frame = cream().assign(water="q.s.").set_axis([f"F{number}" for number in range(len(OIL))])
    with pytest.raises(rm.InputError, match="--component water,oil,wax"):
        drafted(frame.T.reset_index(names="Ingredient"))


def test_milligrams_among_grams_are_no_result():
    gum = np.random.default_rng(0).integers(200, 700, len(OIL))
    frame = cream(100 - gum / 1000, gum=gum)
    frame.columns = ["water (g)", "oil (g)", "wax (g)", "gum (mg)", "gloss"]
    with pytest.raises(rm.InputError, match=r"divide 'gum \(mg\)' by 1000"):
        drafted(frame)


def test_a_row_of_densities_invents_no_mixture():
    # Four totals, with a scatter that is small only beside the densities.
    cement = np.resize([300, 310, 320, 330, 340], 24) + np.arange(24) % 3
    water = np.resize([450, 470, 490, 510], 24) + np.resize([-4, 0, 4], 24) - cement
    frame = pd.DataFrame({"cement": cement, "water": water, "strength": np.resize(GLOSS, 24)})
    with pytest.raises(rm.InputError, match="no set of columns") as error:
        drafted(pd.concat([pd.DataFrame({"cement": [3150], "water": [1000]}), frame]), normalize=True)
    assert "--normalize" not in str(error.value)


def test_a_row_with_no_result_sets_no_bound():
    frame = cream()
    frame.loc[len(frame)] = [10, 70, 20, np.nan]
    assert drafted(frame).study.mixture.components["oil"].max == OIL.max()


@pytest.mark.parametrize(
    "column",
    [
        {"gloss (predicted)": (40 + OIL + 0.4 * WAX + 0.01 * OIL * WAX).round(1)},
        {"Residual gloss": (GLOSS - 40 - OIL - 0.4 * WAX).round(2)},
        {"gloss (target)": np.resize([60, 70], len(OIL))},
        {"o/w": (OIL / (100 - OIL - WAX)).round(2)},
        {"wax in fat": (100 * WAX / (OIL + WAX)).round(1)},
    ],
)
def test_a_calculated_column_is_not_used(column):
    assert roles(drafted(cream(**column))) == ([], ["gloss"])


def test_a_cost_is_not_the_objective_and_a_residue_is_a_result():
    made = drafted(cream(cost=(0.0413 * OIL + 0.0871 * WAX).round(2)))
    assert made.study.optimize.response == "gloss"
    assert "Residual oil" in drafted(cream(**{"Residual oil": GLOSS[::-1] / 10})).study.response


def test_sodium_is_a_type_and_no_missing_value():
    frame = cream(salt=np.resize([0, 1, 2], len(OIL)))
    frame = frame.assign(
        water=frame.water - frame.salt, salt_type=np.resize(["", "Na", "K", "", "K", "Na"], len(OIL))
    )
    assert list(drafted(frame).study.process["salt_type"].levels) == ["K", "Na"]


def test_batch_weights_beside_the_percentages_make_no_setting():
    weights = (5 * cream()).assign(gloss=np.nan)
    made = drafted(pd.concat([cream(), weights]))
    assert roles(made) == ([], ["gloss"])
    assert "is_total" not in said(made)


@pytest.mark.parametrize("second", [slice(None, None, -1), slice(3, 7)])
def test_a_second_series_under_the_same_names_is_to_be_stacked(second):
    frame = pd.concat([cream(), cream()[second].reset_index(drop=True)], axis=1)
    with pytest.raises(rm.InputError, match="two series of runs"):
        drafted(frame)


@pytest.mark.parametrize("mark", ["-", "n.t."])
def test_a_faulty_cell_stops_only_a_result_that_is_first_or_asked_for(mark):
    haze = [mark, *(GLOSS[:0:-1] / 10)]
    made = drafted(cream().assign(haze=haze))
    assert roles(made) == ([], ["gloss"])
    assert f"column 'haze': '{mark}'" in said(made)
    for choices in ({"roles": {Role.RESPONSE: ["gloss,haze"]}}, {"target": 6.5}):
        with pytest.raises(rm.InputError, match="column 'haze'"):
            drafted(**choices)
    with pytest.raises(rm.InputError, match="column 'haze'"):
        drafted(cream(haze=haze))


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (cream().assign(oil=[f"{each} g" for each in OIL]), "column 'oil': '15 g' is a number with a unit"),
        (cream().assign(gloss=[f"{each} GU" for each in GLOSS]), "column 'gloss'.*with a unit"),
        (cream().assign(oil=[*OIL[:7], *"〃" * 7]), "row 9.*column 'oil'.*ditto mark"),
    ],
)
def test_text_in_place_of_numbers_is_named_as_the_cause(frame, cause):
    with pytest.raises(rm.InputError, match=cause):
        drafted(frame)


def test_the_advice_on_repeated_headers_makes_replicates():
    frame = pd.concat([cream(), cream().gloss + 0.3, cream().gloss - 0.2], axis=1)
    stem = re.search(r"give --response (\S+)\.", said(drafted(frame)))[1]
    made = drafted(roles={Role.RESPONSE: [stem]})
    assert roles(made) == ([], ["gloss"])
    assert "read as 3 runs" in said(made)


def test_results_under_labels_in_another_order_are_named_as_the_fault():
    frame = cream().set_axis([f"F{number}" for number in range(len(OIL))])
    results = frame[["gloss"]][::-1].T.rename_axis("Results").to_csv()
    Path("d.csv").write_text(frame[PARTS].T.rename_axis("Ingredient").to_csv() + "\n" + results)
    with pytest.raises(rm.InputError, match="labelled both 'F0' and 'F13'"):
        drafted()


@pytest.mark.parametrize(
    ("cells", "example"),
    [
        ([f"{100 * value:.0f} cP" for value in GLOSS], " cP'"),
        ([f"({value})" if k % 4 else value for k, value in enumerate(GLOSS)], ")'"),
        ([f"2:{value / 2:02.0f}" for value in GLOSS], "'2:"),
    ],
)
def test_a_result_that_is_no_plain_numbers_is_told_of(cells, example):
    sentence = next(each for each in drafted(cream(first=cells)).assumed if "no plain numbers" in each)
    assert sentence.startswith("first is not used") and example in sentence


def test_labels_are_not_told_of_as_numbers():
    assert "plain numbers" not in said(drafted(cream(code=[f"F{k}" for k in range(len(OIL))])))


def test_a_setting_with_colons_is_not_dropped():
    frame = pd.concat(cream(ratio=f"{k}:1").assign(gloss=GLOSS + 3 * k) for k in (1, 2, 3))
    with pytest.raises(rm.InputError, match="ratio seems to be a setting, but a level such as '1:1'"):
        drafted(frame)
    assert roles(drafted(frame.assign(ratio=frame.ratio.str[0]))) == (["ratio"], ["gloss"])


def test_a_long_series_that_is_logged_with_errors_is_a_setting():
    rng = np.random.default_rng(0)
    frame = pd.concat(cream(shear=rate) for rate in np.geomspace(1, 200, 8))
    frame["shear"] = (frame.shear * rng.normal(1, 0.002, len(frame))).round(3)
    frame["gloss"] = (frame.gloss * frame.shear**-0.3 * rng.normal(1, 0.02, len(frame))).round(2)
    assert roles(drafted(frame)) == (["shear"], ["gloss"])


@pytest.mark.parametrize("is_merged", [False, True])
def test_batch_weights_under_each_recipe_give_no_setting(is_merged):
    book = openpyxl.Workbook()
    book.active.append(["basis", *PARTS, "Total", "gloss"])
    for *amounts, gloss in cream().itertuples(index=False):
        book.active.append(["%", *amounts, 100, gloss])
        book.active.append(["g", *(5 * amount for amount in amounts), 500])
        if is_merged:
            book.active.merge_cells(f"F{book.active.max_row - 1}:F{book.active.max_row}")
    book.save("d.xlsx")
    assert roles(drafted(path="d.xlsx")) == ([], ["gloss"])


def test_a_recipe_that_is_written_once_for_a_series_is_told_so():
    frame = cream().loc[lambda each: each.index.repeat(4)].reset_index(drop=True)
    frame["gloss"] += np.tile([0, 9, 15, 19], len(OIL))
    frame.loc[frame.index % 4 > 0, PARTS] = np.nan
    with pytest.raises(rm.InputError, match="Fill in those that are merged, or that repeat the row above"):
        drafted(frame)


def test_a_lone_header_with_an_equals_sign_is_no_crossed_layout(run):
    runs = pd.read_csv("bread.csv").rename(columns={"folke": "PEG (MW=400)"})
    runs.to_csv("runs.csv", index=False)
    study = json.loads(run("init", "runs.csv", "-o", "mine.toml", "--json").out)["study"]
    assert study["mixture"]["components"]["PEG"]["column"] == "PEG (MW=400)"
    assert list(study["response"]) == ["volume"]


def test_a_result_at_one_level_of_a_crossed_factor_is_still_crossed(run):
    rng = np.random.default_rng(0)
    runs = pd.read_csv("bread.csv").iloc[:, :3].drop_duplicates()
    for header in ("gloss (T=1)", "gloss (T=2)", "haze (T=1)"):
        runs[header] = rng.normal(50 + 20 * runs.folke, 1).round(2)
    runs.to_csv("runs.csv", index=False)
    study = json.loads(run("init", "runs.csv", "-o", "mine.toml", "--json").out)["study"]
    assert (list(study["noise"]), list(study["response"])) == (["T"], ["gloss", "haze"])
