"""The app as a formulator uses it."""

import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import robustmix as rm
from tests.support import BREAD

LOAVES = pd.read_csv(BREAD / "bread.csv")


@pytest.fixture
def page(browser, app):
    """It fails a test that leaves an error in the console, or makes a request to anywhere else."""
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    context = browser.new_context(viewport={"width": 1280, "height": 800})
    context.set_default_timeout(60_000)
    trouble = []
    context.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    context.on("weberror", lambda error: trouble.append(str(error.error)))
    own = (app.address, "data:", "blob:")
    context.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
    page = context.new_page()
    page.goto(app.address)
    yield page
    context.close()
    assert trouble == []


def shows(locator, text):
    from playwright.sync_api import expect

    expect(locator).to_be_visible()
    expect(locator).to_contain_text(text)


def press(page, label):
    page.get_by_role("button", name=label).or_(page.get_by_role("link", name=label)).first.click()


def field(page, label, row=None):
    screen = page.locator("main > section:visible")
    within = screen if row is None else screen.get_by_role("group", name=row, exact=True)
    return within.get_by_label(label, exact=True)


def downloaded(page, label, folder):
    with page.expect_download() as download:
        page.get_by_role("link", name=label, exact=True).click()
    path = folder / download.value.suggested_filename
    download.value.save_as(path)
    return path


def report_in(page):
    report = page.frame_locator("#recipe-report")
    report.locator("body[data-ready]").wait_for()
    return report


def fits_a_phone(page):
    page.set_viewport_size({"width": 375, "height": 700})
    width = page.evaluate("document.documentElement.scrollWidth")
    page.set_viewport_size({"width": 1280, "height": 800})
    return width == 375


def untidy_workbook(path):
    """With a sheet of notes, a title, units in a row, run numbers, remarks and a row of averages."""
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    book.active.append(["Baking trial, spring"])
    sheet = book.create_sheet("Loaves")
    sheet.append(["Baking trial"])
    sheet.append([])
    sheet.append([None, "Run", "Tjalve", "Folke", "HRS", "Mixing", "Proofing", "Volume", "Remarks"])
    sheet.append([None, None, "%", "%", "%", "min", "min", "ml"])
    for number, (*flours, mixing, proofing, volume) in enumerate(LOAVES.to_numpy().tolist(), 1):
        remark = "collapsed a little" if number == 7 else None
        sheet.append([None, number, *(100 * each for each in flours), mixing, proofing, volume, remark])
    sheet.append([None, "Average", None, None, None, None, None, LOAVES.volume.mean()])
    book.save(path)
    return path


@pytest.mark.usefixtures("without_spare_cores")
def test_from_an_untidy_workbook_to_a_report_with_only_the_target_typed(page, tmp_path, command):
    assert fits_a_phone(page)
    page.set_input_files("#start-drop input", untidy_workbook(tmp_path / "baking trial.xlsx"))
    shows(page.locator("#table-read"), "sheet 'Loaves', rows 5–94: Volume from column H, 378.89 to 694.44")
    roles = page.locator("#table-view select").evaluate_all("menus => menus.map(menu => menu.value)")
    assert roles == ["ignore", *["component"] * 3, "noise", "noise", "response", "ignore"]
    assert fits_a_phone(page)
    press(page, "Next: state the goal")
    assert fits_a_phone(page)
    field(page, "Target").fill("530")
    press(page, "Find the recipe")
    shows(page.locator("#busy"), "Cancel")
    page.reload()  # the work goes on, and the page finds it again
    report = report_in(page)
    shows(report.locator("h1"), "530")
    assert report.locator("#profiler input[type=range]").count() >= 3
    assert fits_a_phone(page)

    labels = ("Report", "Workbook", "Study alone", "Model", "Study with its data")
    html, workbook, study, model, archive = (downloaded(page, label, tmp_path) for label in labels)
    assert report.locator("h1").inner_text() in html.read_text("utf-8")
    assert len(openpyxl.load_workbook(workbook).sheetnames) > 3
    assert sorted(zipfile.ZipFile(archive).namelist()) == ["baking trial.xlsx", "study.toml"]
    best = json.loads(command("optimize", study, "--json").out)
    assert best["responses"]["Volume"]["mean"] == pytest.approx(530)
    amounts = report.locator("#answer .recipe .amount").all_inner_texts()
    assert list(map(float, amounts)) == pytest.approx(list(best["blend"].values()), abs=0.1)
    assert rm.Model.load(model).predict(best["blend"]).mean["Volume"] == pytest.approx([530])

    field(page, "Target").fill("520")
    shows(page.locator("#recipe-stale"), "before your latest changes")
    field(page, "Target").fill("530")
    assert not page.locator("#recipe-stale").is_visible()

    press(page, "robustmix")
    shows(page.locator("#recent"), "baking trial.xlsx")
    page.set_input_files("#start-drop input", archive)
    shows(page.locator("#table-read"), "rows 5–94")
    press(page, "Next: state the goal")
    assert field(page, "Target").input_value() == "530"


def make_the_runs(page, rng):
    """Paste simulated results for the sheet on show, as a column from a spreadsheet with decimal commas."""
    sheet = page.locator("main > section:visible .sheet")
    sheet.locator("input.result").first.wait_for()
    rows = sheet.locator("tbody tr").evaluate_all(
        "rows => rows.map(r => [...r.cells].slice(1).map(c => c.firstChild.value))"
    )
    runs = pd.DataFrame(rows, columns=sheet.locator("thead th").all_inner_texts()[1:]).apply(pd.to_numeric)
    wet = (runs.humidity.fillna(pd.Series(rng.normal(50, 8, len(runs)))) - 50) / 20
    mean = (
        0.9 * runs.resin
        + 0.55 * runs.solvent
        + 0.35 * runs.wax
        + wet * (0.22 * runs.wax - 0.16 * runs.solvent)
    )
    column = "".join(f"{value:.1f}\r\n" for value in rng.normal(mean, 1)).replace(".", ",")
    sheet.locator("input.result").first.evaluate(
        """(input, text) => {
            const clipboardData = new DataTransfer();
            clipboardData.setData("text/plain", text);
            input.dispatchEvent(new ClipboardEvent("paste", { clipboardData, cancelable: true }));
        }""",
        column,
    )
    return runs


def test_from_an_empty_plan_to_a_confirmed_recipe_and_more_runs(page, tmp_path):
    rng = np.random.default_rng(1)
    press(page, "Plan an experiment")
    for position, name in enumerate(["resin", "solvent", "wax", "gloss"]):
        field(page, "Name").nth(position).fill(name)
    field(page, "Min").nth(0).fill("30")
    field(page, "Max").nth(2).fill("40")
    press(page, "Add a noise variable")
    page.keyboard.type("humidity")
    for text in ("% RH", "30", "70"):
        page.keyboard.press("Tab")
        page.keyboard.type(text)
    assert fits_a_phone(page)
    page.keyboard.press("Enter")
    planned = make_the_runs(page, rng)
    assert (planned.resin >= 30).all()
    assert fits_a_phone(page)
    blank = pd.read_excel(downloaded(page, "Download the run sheet", tmp_path))
    assert blank.resin.tolist() == pytest.approx(planned.resin.tolist())

    press(page, "Plan")
    field(page, "Name").nth(3).fill("shine")
    press(page, "Plan the runs")
    assert field(page, "shine, row 2").input_value()
    page.go_back()
    field(page, "Name").nth(3).fill("gloss")
    press(page, "Plan the runs")

    typed = field(page, "gloss, row 4").input_value()
    field(page, "gloss, row 4").fill("lost")
    press(page, "Next: state the goal")
    shows(page.locator("tr:has(input[aria-invalid]) + tr"), "'lost' is not a usable number")
    page.reload()
    assert field(page, "gloss, row 4").input_value() == "lost"
    field(page, "gloss, row 4").fill(typed)
    press(page, "Next: state the goal")

    field(page, "Target").fill("70")
    field(page, "SD in production").fill("8")
    page.get_by_text("Intervals", exact=True).click()
    field(page, "Resamples").fill("0")
    press(page, "Find the recipe")
    shows(report_in(page).locator("h1"), "gloss of 70")
    press(page, "Confirm the recipe")
    recipe = make_the_runs(page, rng).iloc[0]
    assert 0.9 * recipe.resin + 0.55 * recipe.solvent + 0.35 * recipe.wax == pytest.approx(70, abs=1.5)
    press(page, "Check these runs")
    shows(page.locator("#confirm-verdict"), "Confirmed: the new runs agree with the model.")
    assert fits_a_phone(page)
    press(page, "Back to the recipe")
    shows(page.locator("#recipe-advice"), "agree with the model")

    press(page, "Confirm")
    page.once("dialog", lambda dialog: dialog.accept())
    (tmp_path / "check.csv").write_text("gloss\n90\n91\n92\n")
    page.set_input_files("#confirm-drop input", tmp_path / "check.csv")
    press(page, "Check these runs")
    shows(page.locator("#confirm-verdict"), "Not confirmed")
    press(page, "Recipe")
    shows(page.locator("#recipe-advice"), "do not pass it on")

    press(page, "More runs")
    field(page, "Number of runs").fill("4")
    press(page, "Propose runs")
    make_the_runs(page, rng)
    field(page, "gloss, row 3").fill("")
    assert fits_a_phone(page)
    press(page, "Add the results, and solve again")
    shows(page.frame_locator("#recipe-report").locator(".eyebrow"), f"{len(planned) + 3} runs")
    press(page, "More runs")
    assert page.locator("#more input.result").count() == 1
    press(page, "Table")
    assert len(pd.read_excel(downloaded(page, "download it", tmp_path))) == len(planned) + 3


def test_errors_stand_beside_their_cause_and_nothing_typed_is_lost(page, tmp_path):
    name = "<img src=x onerror=window.ran=1>"
    frame = LOAVES.rename(columns={"folke": name, "tjalve": "__proto__"}).astype(str)
    path = tmp_path / "runs & <b>.csv"
    frame.assign(volume=frame.volume.mask(frame.index == 40, "<b>5oo</b>")).to_csv(path, index=False)
    page.set_input_files("#start-drop input", path)
    shows(page.locator("#table-view td[aria-invalid]"), "<b>5oo</b>")
    shows(page.locator("#table-view tr:has([aria-invalid]) + tr"), "row 42")
    assert page.is_disabled("#table-next")
    frame.to_csv(path, index=False)
    page.set_input_files("#table-drop input", path)
    press(page, "Next: state the goal")

    press(page, "Find the recipe")
    shows(page.locator("#goal .card .fault"), "Type the average that you want")
    assert page.evaluate("document.activeElement.labels[0].textContent") == "Target"
    page.keyboard.type("530")
    assert not page.locator("#goal .fault").count()
    field(page, "SD in production", "mixing_time").fill("3")
    field(page, "Min", name).fill("0,9")
    page.reload()
    assert field(page, "Min", name).input_value() == "0,9"
    press(page, "Find the recipe")
    shows(page.get_by_role("group", name=name).locator(".fault"), "Min (0.9) must be below max (0.75)")
    assert field(page, "Min", name).get_attribute("aria-invalid") == "true"

    for role, panel in (("process", "Settings"), ("noise", "Noise in production")):
        press(page, "Table")
        field(page, "Role of mixing_time").select_option(role)
        press(page, "Next: state the goal")
        shows(page.locator("#goal .panel", has=page.get_by_role("heading", name=panel)), "mixing_time")
    assert field(page, "SD in production", "mixing_time").input_value() == "3"
    assert field(page, "Target").input_value() == "530"
    assert page.evaluate("window.ran") is None
    assert not page.locator("main img, #table-view b").count()


def test_the_example_opens_and_long_work_can_be_cancelled(page, tmp_path):
    with (tmp_path / "big.toml").open("wb") as file:
        file.truncate(11 * 2**20)
    page.set_input_files("#start-drop input", tmp_path / "big.toml")
    shows(page.locator("#start .fault"), "big.toml: is over the limit of 10 MB")
    press(page, "Open the bread example")
    shows(page.locator("#table-read"), "Read bread.csv")
    press(page, "Next: state the goal")
    page.get_by_text("Intervals", exact=True).click()
    field(page, "Resamples").fill("100000")
    press(page, "Find the recipe")
    shows(page.locator("#busy"), re.compile("Working o"))
    press(page, "Cancel")
    page.locator("#busy").wait_for(state="hidden")
    assert field(page, "Resamples").input_value() == "100000"
    assert not page.locator("#goal .fault").count()
