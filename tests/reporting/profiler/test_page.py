"""The profiler as a reader uses it."""

import re

import numpy as np
import pytest
from scipy import stats

import robustmix as rm
from robustmix.reporting.profiler.making import make_profiler
from tests.reporting.profiler.test_numbers import with_stretched_noise
from tests.reporting.test_browser import opened
from tests.reporting.test_report import QUICK, visible
from tests.support import UNIFORM, paper_study, study

MARKUP = "<img src=x onerror='window.ran=1'>"
SETTLED = ".variables[aria-busy=false]"


def saved(model, path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("robustmix.reporting.target_sweep._MOST_TARGETS_IF_SLOW", 2)
        patch.setattr("robustmix.resampling.spare_cores.spare_count", lambda: 0)
        return rm.report(model, path, **QUICK)


@pytest.fixture(scope="module")
def bread_page(browser, loaves, tmp_path_factory):
    path = tmp_path_factory.mktemp("profiler") / "bread.html"
    made = saved(loaves, path)
    page, trouble = opened(browser, path)
    yield page, trouble, made
    page.close()


@pytest.fixture
def page(bread_page):
    """The bread report at its recommended recipe. A test must leave no error and no request behind."""
    page, trouble, _ = bread_page
    page.click("#profiler-reset")
    yield page
    assert not trouble


def field(page, title):
    return page.get_by_label(f"{title}, as a number", exact=True)


def enter(page, title, value):
    field(page, title).fill(str(value))
    field(page, title).press("Enter")


def amounts(page):
    return [float(each.input_value()) for each in page.locator("[data-kind=components] .value").all()]


def results(page):
    """The numbers behind the results, with all of their digits."""
    return [float(each.get_attribute("value")) for each in page.locator(".results data").all()]


def expected_of(model, blend):
    (row,) = model.predict(dict(zip(model.study.mixture.components, blend, strict=True))).to_dict()
    mean, sd, se = (row["volume"][key] for key in ("mean", "sd", "mean_se"))
    return [mean, sd, se, np.diff(stats.norm(mean, np.hypot(sd, se)).cdf([450, 610]))[0]]


def test_it_starts_with_the_first_screens_numbers(page):
    first_screen = [text.split()[0] for text in page.locator("#answer dd:not(.range)").all_inner_texts()]
    assert page.locator(".results data").all_inner_texts() == first_screen
    assert amounts(page) == [float(text) for text in page.locator(".recipe .amount").all_inner_texts()]
    assert page.inner_text(".status").startswith("Meets every rule.")


def test_typing_a_lock_and_another_spread_give_the_numbers_of_predict(page, loaves):
    enter(page, "tjalve", 0.4)
    page.get_by_label("Lock tjalve").check()
    enter(page, "folke", 0.1234)
    assert amounts(page) == [0.4, 0.1234, 0.4766]
    assert results(page) == pytest.approx(expected_of(loaves, amounts(page)), rel=1e-6)
    assert re.search(r"Breaks a rule: volume mean = 530 \([\d.]+ ml above 530\)", page.inner_text(".status"))

    enter(page, "folke", 0.7)
    assert amounts(page) == [0.4, 0.6, 0]
    assert "the others are locked or at their least" in page.inner_text(".obstacle")
    page.get_by_label("Lock tjalve").uncheck()

    enter(page, "SD of proofing_time (min)", 12)
    wider = with_stretched_noise(loaves, {"proofing_time": 12 / (25 / 12**0.5)})
    assert results(page) == pytest.approx(expected_of(wider, amounts(page)), rel=1e-6)
    assert "Supposing: SD of proofing_time 12 min, not 7.22" in page.inner_text(".status")
    assert "proofing_time is outside the experiment's range" in page.inner_text(".cautions")


def test_a_decimal_comma_is_read_or_refused_and_never_dropped(page):
    field(page, "tjalve").fill("")
    field(page, "tjalve").press_sequentially("0,4\n")
    assert amounts(page)[0] == 0.4
    for text, total in (("2,5", "2.5"), ("1,250", "")):
        page.fill("#batch", "")
        page.locator("#batch").press_sequentially(text)
        weights = page.locator("[data-share]").all_inner_texts()
        assert (f"{sum(map(float, weights)):g}" if total else weights) == (total or ["–"] * 3)
    page.fill("#batch", "25")


def test_a_swipe_that_scrolls_the_page_leaves_the_blend_alone(browser, bread_page):
    page = browser.new_context(viewport={"width": 390, "height": 700}, has_touch=True).new_page()
    page.goto(bread_page[0].url)
    page.wait_for_selector("body[data-ready]")
    slider = page.get_by_role("slider", name="tjalve")
    slider.evaluate("slider => slider.scrollIntoView({block: 'center'})")
    before = amounts(page)
    top = page.evaluate("scrollY")
    session = page.context.new_cdp_session(page)

    def swipe(across, down):
        box = slider.bounding_box()
        x = box["x"] + box["width"] / 2
        y = box["y"] + box["height"] / 2
        for step in range(6):
            point = {"x": x + across * step, "y": y + down * step}
            kind = "touchMove" if step else "touchStart"
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    swipe(8, 0)
    dragged = amounts(page)
    assert dragged[0] > before[0] + 0.4
    swipe(0, -20)
    page.wait_for_function("top => scrollY > top", arg=top)
    assert amounts(page) == dragged
    page.context.close()


def test_keys_move_a_slider_and_going_back_restores_the_others(page):
    enter(page, "folke", 0.2)
    enter(page, "tjalve", 0.4)
    before = amounts(page)
    slider = page.get_by_role("slider", name="tjalve")
    slider.press("End")
    assert amounts(page) == [1, 0, 0]
    for _ in range(6):
        slider.press("PageDown")
    assert amounts(page) == before
    slider.press("ArrowRight")
    assert slider.get_attribute("aria-valuetext") == "0.410"
    field(page, "tjalve").fill("")
    field(page, "tjalve").press("Enter")
    assert amounts(page)[0] == 0.41
    assert "not a number" in page.inner_text(".obstacle")


def test_a_trace_and_the_marker_follow_a_drag(page, loaves):
    slider = page.get_by_role("slider", name="tjalve")
    slider.scroll_into_view_if_needed()
    box = slider.bounding_box()
    page.mouse.move(box["x"] + 9, box["y"] + 15)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 15, steps=4)
    page.mouse.up()
    page.wait_for_selector(SETTLED)
    tjalve, folke, spring = amounts(page)
    assert tjalve == pytest.approx(0.625, abs=0.01)

    # Folke's trace ends where it has all that it may, which leaves tjalve its least.
    high, _, low = page.locator(".scale.of-mean > *").all_inner_texts()
    ends = []
    for shape in ("curve", "band"):
        path = page.locator(f".variable .of-mean .{shape}").nth(1).get_attribute("d")
        heights = np.array(re.findall(r"L100 ([\d.]+)", path), dtype=float)
        ends += list(float(high) - heights / 100 * (float(high) - float(low)))
    mean, _, se, _ = expected_of(loaves, [0.25, 0.75, 0])
    assert ends == pytest.approx([mean, mean + 2 * se, mean - 2 * se], abs=0.02)

    # Plotly's own markers for the blends that were tried show where the triangle's corners are.
    for figure in (page.locator(".beside-map figure"), page.locator("#map figure").first):
        runs = figure.locator(".scatterlayer .trace:has(.point:nth-child(10)) .point")
        centres = np.array([centre(each) for each in runs.all()])
        corners = centres[[centres[:, 1].argmin(), centres[:, 0].argmin(), centres[:, 0].argmax()]]
        expected = np.array([tjalve - 0.25, folke, spring]) / 0.75 @ corners
        assert centre(figure.locator(".marker")) == pytest.approx(expected, abs=1.5)


def centre(element):
    box = element.bounding_box()
    return [box["x"] + box["width"] / 2, box["y"] + box["height"] / 2]


def test_a_pinned_recipe_stands_beside_the_recommended_one_and_can_be_gone_back_to(page):
    recommended = results(page)
    enter(page, "folke", 0.5)
    pinned = results(page)
    shown = page.locator(".results data").first.inner_text()
    page.click("#profiler-pin")
    assert page.locator(".pins tr", has_text="volume mean (ml)").locator("td").all_inner_texts() == [
        "530.0",
        shown,
    ]
    page.click("#profiler-reset")
    assert results(page) == recommended != pinned
    page.get_by_label("Show pin 1").click()
    assert results(page) == pinned
    page.get_by_label("Remove pin 1").click()
    assert page.locator(".pins").is_hidden()


def varied_study():
    components = {
        MARKUP: {"cost": 1},
        "=oil": {"min": 10, "max": 50, "cost": 4},
        "wax": {"min": 5, "max": 20, "optional": True, "cost": 9},
        "salt": {"fixed": 2, "cost": 0},
    }
    mean = {MARKUP: 10, "=oil": 30, "wax": 60, "wax:kind[soft]": -20, "=oil:heat": 4, "=oil:z": 3}
    return study(
        {"mean": mean, "dispersion": {"1": -1}, "min": 12},
        components,
        {"total": 100, "unit": "%", "step": 0.5, "batch": 40, "batch_unit": "kg"},
        noise={"z": UNIFORM},
        process={"kind": {"levels": ["hard", "soft"], "type_of": "wax"}, "heat": {"low": 100, "high": 200}},
        property={"fat": {"values": {"=oil": 100, "wax": 50}, "max": 30}},
        optimize={"objective": "cost"},
    )


def test_it_works_on_a_phone_in_a_sandboxed_frame(browser, tmp_path):
    model = rm.fit(varied_study())
    saved(model, tmp_path / "r.html")
    (tmp_path / "outer.html").write_text(
        '<body style="margin:0"><iframe src="r.html" sandbox="allow-scripts allow-downloads"'
        ' style="display:block;border:0;width:390px;height:600px"></iframe><script>'
        'onload = () => { document.body.dataset.ready = "true" }</script>'
    )
    outer, trouble = opened(browser, tmp_path / "outer.html", width=390)
    page = outer.frames[1]
    page.wait_for_selector("body[data-ready]")
    assert page.locator(".state").all_inner_texts() == ["", "", "left out", "not used", ""]
    assert page.inner_text(".held").split() == ["Fixed:", "salt", "(%)", "2.0"]

    for typed, reached, why in [(3, 5, "either absent, or at least 5 %"), (10.2, 10, "steps of 0.5 %")]:
        enter(page, "wax (%)", typed)
        assert amounts(page)[2] == reached
        assert why in page.inner_text(".obstacle")
    enter(page, "=oil (%)", 40)
    page.get_by_label("kind, as a list").select_option("soft")
    enter(page, "heat", 500)
    assert page.inner_text(".obstacle") == "The study allows heat from 100 to 200."
    base, oil, wax = amounts(page)
    recipe = {MARKUP: base, "=oil": oil, "wax": wax, "salt": 2, "kind": "soft", "heat": 200}
    predicted = model.predict(recipe).to_dict()[0]["y"]
    cost = (base + 4 * oil + 9 * wax) / 100
    assert results(page) == pytest.approx([predicted["mean"], predicted["sd"], cost, oil + wax / 2], rel=1e-6)

    # The results are still in view at the last slider.
    field(page, "heat").evaluate("field => field.scrollIntoView({ block: 'end' })")
    assert page.locator(".results").bounding_box()["y"] == 0
    assert page.inner_text(".status").startswith("Breaks a rule: fat ≤ 30.")

    page.click("#profiler-pin")
    page.click("#profiler-copy")
    assert page.inner_text(".done") == "Copied."
    rows = [line.split("\t") for line in page.input_value(".sheet textarea").splitlines()]
    assert [row[0] for row in rows[1:6]] == [MARKUP, "'=oil", "wax", "salt", "total"]
    assert [float(row[2]) for row in rows[1:6]] == pytest.approx(0.4 * np.array([base, oil, wax, 2, 100]))
    assert rows[-1] == ["Breaks a rule: fat ≤ 30."]
    assert page.evaluate("[window.ran, document.images.length]") == [None, 0]
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert trouble == [(tmp_path / "r.html").as_uri()]
    outer.close()


def test_with_two_components_and_a_total_the_sheet_and_the_maps_line_follow(browser, tmp_path):
    response = {"target": 5, "mean": {"a": 3, "b": 7, "a:dose": 1}, "dispersion": {"a": -2, "b": -1}}
    process = {"dose": {"low": 200, "high": 400, "is_total": True, "unit": "g"}}
    saved(rm.fit(study(response, ["a", "b"], {"normalize": True}, process=process)), tmp_path / "r.html")
    page, trouble = opened(browser, tmp_path / "r.html")
    marker = page.locator("#map .marker").first
    places = []
    for amount in (0, 1, 0.25):
        enter(page, "a", amount)
        places.append(centre(marker)[0])
    assert (places[2] - places[0]) / (places[1] - places[0]) == pytest.approx(0.25, abs=0.005)
    assert "off" not in marker.get_attribute("class")
    page.click("#profiler-copy")
    enter(page, "dose (g)", 320)
    assert "off" in marker.get_attribute("class")
    assert page.input_value(".sheet textarea").splitlines()[1:3] == ["a\t0.250\t80.0", "b\t0.750\t240.0"]
    assert not trouble
    page.close()


def test_numbers_that_differ_from_the_reports_turn_it_off(script, bread_page):
    data = make_profiler(bread_page[2]._findings).data
    assert script("data => new Model(data).reproducesTheReport()", data)
    data["responses"][0]["atStart"]["sd"] *= 1.001
    assert not script("data => new Model(data).reproducesTheReport()", data)


@pytest.mark.parametrize("limit", ["tape._MOST_STEPS", "responses._MOST_SUMMANDS", "making._MOST_BYTES"])
def test_a_model_that_is_too_large_gets_a_reason_and_the_fixed_traces(limit, monkeypatch, tmp_path):
    monkeypatch.setattr(f"robustmix.reporting.profiler.{limit}", 3)
    saved(rm.fit(paper_study({"dispersion": {"1": 6, "z1": 0.3}})), tmp_path / "r.html")
    words = visible(tmp_path / "r.html")
    assert re.search("This report has no profiler. The formulas for .* are too large", words)
    assert "as one component changes" in words
    assert 'id="profiler-data"' not in (tmp_path / "r.html").read_text("utf-8")
