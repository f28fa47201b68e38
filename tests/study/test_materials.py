"""The sheet of raw materials."""

import pandas as pd
import pytest

import robustmix as rm
from tests.support import codes

SHEET = """Code,Material,Protein (%),Minerals,Price (EUR/t)
101,Wheat Flour,11.5,0.5,400
102,Sugar,n.d.,,700
103,skim-milk,35,8,2500
104,Water,0,0,1
"""
STUDY = """
[materials]
file = "materials.csv"
[mixture.components]
wheat_flour = {}
milk = { label = "Skim milk" }
water = { cost = 0 }
[property.protein]
min = 9
[property.ash]
column = "minerals"
values = { water = 0.1 }
[property.solids]
values = { wheat_flour = 86, milk = 96, water = 0 }
[response.y]
mean = { wheat_flour = 1, milk = 2, water = 3 }
dispersion = { 1 = 0 }
[optimize]
objective = "cost"
"""
VALUES = {
    "protein": {"wheat_flour": 11.5, "milk": 35, "water": 0},
    "ash": {"wheat_flour": 0.5, "milk": 8, "water": 0.1},
    "solids": {"wheat_flour": 86, "milk": 96, "water": 0},
}


@pytest.fixture
def written(tmp_path):
    def write(sheet=SHEET, study=STUDY):
        (tmp_path / "materials.csv").write_text(sheet, "utf-8")
        (tmp_path / "study.toml").write_text(study, "utf-8")
        return tmp_path / "study.toml"

    return write


def read(model):
    prices = [each.cost for each in model.study.mixture.components.values()]
    return {name: each.values for name, each in model.study.property.items()}, prices


def test_values_and_prices_are_read_and_the_study_s_own_come_first(written):
    model = rm.fit(written())
    assert read(model) == (VALUES, [400, 2500, 0])
    best = rm.optimize(model)
    assert best.cost == pytest.approx(400 * 9 / 11.5) and best.properties["protein"] == 9
    assert "materials_read" in codes(best) and "'Price (EUR/t)' as the prices" in best.warnings[0]


def test_a_european_sheet_a_workbook_and_a_transposed_sheet_read_alike(written, tmp_path):
    assert read(rm.fit(written(SHEET.replace(",", ";").replace(".5", ",5")))) == (VALUES, [400, 2500, 0])
    frame = pd.read_csv(written().with_name("materials.csv"))
    frame.to_excel(tmp_path / "materials.xlsx", sheet_name="Raw", startrow=2, index=False)
    assert read(rm.fit(written(study=STUDY.replace(".csv", ".xlsx"))))[0] == VALUES
    turned = frame.set_index("Material").drop(columns="Code").T.to_csv(index_label="Material")
    assert read(rm.fit(written(turned)))[0] == VALUES


def test_a_saved_model_and_its_refit_need_no_sheet(written, tmp_path):
    rm.fit(written()).save(tmp_path / "model.json")
    (tmp_path / "materials.csv").unlink()
    loaded = rm.Model.load(tmp_path / "model.json")
    assert read(loaded) == read(rm.fit(loaded.study)) == (VALUES, [400, 2500, 0])


def test_no_output_replaces_the_sheet(written, command):
    written()
    for arguments in (("whatif", "--vary", "protein.min=9"), ("design",)):
        done = command(arguments[0], "study.toml", *arguments[1:], "-o", "materials.csv")
        assert done.code == 2 and "materials.csv" in done.err


def test_a_design_reads_it_too(written):
    runs = rm.design(written(), 8).to_frame()
    assert (11.5 * runs.wheat_flour + 35 * runs.milk).min() == pytest.approx(9)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (",35,", ",,", "row 4.*'Protein \\(%\\)'.*'milk' has no value"),
        (",35,", ",lots,", "row 4.*'lots'"),
        ("skim-milk", "cream", "there is no row for 'milk'"),
        ("Sugar", "Water", "'water' fits more than one material under 'Material' \\(rows 3, 5\\)"),
        ("Minerals", "Mnerals", "there is no column 'minerals'. Did you mean 'Mnerals'"),
        ("Code", "Cost 2024", "not clear which column .* has the price"),
        ("Price (EUR/t)", "Cost centre", "not clear which column .* has the price"),
        ("Price (EUR/t)", "Price per bag", "not clear which column .* has the price"),
        ("Price (EUR/t)", "Preis", "Name it with cost_column"),
        ("skim-milk", "Milk (dried)", "no row for 'milk'.*material = "),
        ("skim-milk", "Milk+", "no row for 'milk'"),
        ("Sugar", "milk", "'milk' fits more than one material"),  # by its name, and by its label
        ("Sugar", "WATER", "'water' fits more than one material"),
        ("Protein (%)", "Protein (soluble)", "there is no column 'protein'"),
        (",35,", ",-,", "row 4, column .*'-' is not one number.*'milk'"),
        (",8,", ",8%,", "0.5 stands among percentages, and may be 0.5% or 50%"),
        (
            "400\n102,Sugar,n.d.,,700\n103,skim-milk,35,8,2500",
            "€400\n103,skim-milk,35,8,$2500",
            "not one number",
        ),
    ],
)
def test_a_fault_in_the_sheet_is_named(written, old, new, words):
    with pytest.raises(rm.InputError, match=words):
        rm.fit(written(SHEET.replace(old, new)))


@pytest.mark.parametrize(
    ("sheet", "old", "new", "words"),
    [
        (SHEET, ", water = 0 }", " }", "no column 'solids', and `values` lacks water"),
        (SHEET, "min = 9", 'unit = "g/kg"', "is 'g/kg', but 'Protein \\(%\\)' .* is in %"),
        (
            SHEET.replace("101", "Water").replace("103", "Wheat flour").replace("104", "milk"),
            "",
            "",
            "both 'Code' and 'Material' .* name_column",
        ),
        (
            SHEET.replace("Code", "Unit").replace(" (EUR/t)", "").replace("101", "t").replace("103", "kg"),
            "",
            "",
            "differ in 'Unit' \\(kg, t\\)",
        ),
    ],
)
def test_a_sheet_that_could_be_misread_is_refused(written, sheet, old, new, words):
    with pytest.raises(rm.InputError, match=words):
        rm.fit(written(sheet, STUDY.replace(old, new)))


def test_material_names_a_row_exactly_and_decimals_tell_names_apart(written):
    sheet = SHEET.replace("skim-milk", "Milk 1.5%").replace("Sugar", "Milk 15%")
    model = rm.fit(written(sheet, STUDY.replace('label = "Skim milk"', 'material = "milk 1,5"')))
    assert read(model) == (VALUES, [400, 2500, 0])
    assert [each.unit for each in model.study.property.values()] == ["%", None, None]


def test_prices_with_one_currency_sign_are_read(written):
    sheet = SHEET.replace(",400", ",€400").replace(",2500", ',"€2,500.00"')
    assert read(rm.fit(written(sheet)))[1] == [400, 2500, 0]


def test_two_price_lists_in_a_workbook_need_a_choice(written, tmp_path):
    frame = pd.read_csv(written().with_name("materials.csv"))
    with pd.ExcelWriter(tmp_path / "materials.xlsx") as book:
        frame.to_excel(book, sheet_name="Old", index=False)
        frame.replace(400, 450).to_excel(book, sheet_name="New", index=False)
    with pytest.raises(rm.InputError, match=r"'Old', 'New'. Set sheet = \"...\" under \[materials\]\.$"):
        rm.fit(written(study=STUDY.replace(".csv", ".xlsx")))
    assert read(rm.fit(written(study=STUDY.replace('.csv"', '.xlsx"\nsheet = "New"'))))[1][0] == 450
