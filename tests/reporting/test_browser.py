import json

import pytest

import robustmix as rm
from tests.support import study

RING = (
    "id => { const t = document.getElementById(id).data.find(t => t.meta === 'slider'); return [t.x[0],"
    " t.y[0]] }"
)


def opened(browser, path, width=1280):
    """The page once it has drawn, and all that it has logged as an error or asked the network for."""
    page = browser.new_page(viewport={"width": width, "height": 800})
    trouble = []

    def on_console(message):
        if message.type == "error":
            trouble.append(message.text)

    def on_request(request):
        if request.url != path.as_uri():
            trouble.append(request.url)

    page.on("console", on_console)
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", on_request)
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]", timeout=120_000)
    return page, trouble


def test_the_slider_shows_the_numbers_of_whatif(browser, loaves, command, tmp_path):
    made = rm.report(loaves, tmp_path / "r.html", bootstrap=20)
    page, trouble = opened(browser, tmp_path / "r.html")
    assert page.inner_text("#target-value") == "530"
    seen = {}
    the_map = page.get_attribute("#map .plot", "id")
    for key in ("ArrowLeft", "ArrowLeft", "Home", "End"):
        page.press("#target", key)
        seen[page.inner_text("#target-value")] = (
            page.locator("#readout dd").all_inner_texts(),
            page.evaluate(RING, the_map),
        )
    loaves.save("m.json")
    rows = json.loads(command("whatif", "m.json", "--target", ",".join(seen), "--json").out)
    assert len(rows) == 4
    for (cells, ring), row in zip(seen.values(), rows, strict=True):
        blend = list(row["blend"].values())
        volume = row["responses"]["volume"]
        assert list(map(float, cells[:3])) == pytest.approx(blend, abs=1e-3)
        assert list(map(float, cells[3:])) == pytest.approx(
            [volume[key] for key in ("mean", "sd", "mean_se")], abs=0.05
        )
        top = (blend[0] - 0.25) / 0.75
        assert ring == pytest.approx([blend[2] / 0.75 + top / 2, top * 3**0.5 / 2], abs=1e-4)
    page.fill("#batch", "40")
    scaled = list(map(float, page.locator("[data-share]").all_inner_texts()))
    assert scaled == pytest.approx([40 * amount for amount in made.recommendation.blend.values()], abs=0.01)
    assert sum(scaled) == pytest.approx(40)
    # The profiler has its own traces in place of those figures, and shows one map again.
    on_page = [name for name in made.figures if not name.startswith("trace.")]
    assert page.locator(".plot").count() == page.locator(".plot:has(.main-svg)").count() == len(on_page) + 1
    assert not trouble


def test_names_stay_text_slices_can_be_chosen_and_a_phone_needs_no_sideways_scroll(browser, tmp_path):
    names = [
        "</script><script>window.ran=1</script>",
        "<img src=x onerror='window.ran=1'>",
        "<a href='x'>a</a>",
        "{{ 7 }} & %{x}",
    ]
    response = {
        "target": 2.5,
        "label": names[1],
        "unit": "<b>",
        "mean": dict(zip(names, [1, 2, 3, 4], strict=True)),
        "dispersion": {names[0]: 1, names[3]: 2},
    }
    rm.report(rm.fit(study(response, names)), tmp_path / "r.html")
    page, trouble = opened(browser, tmp_path / "r.html", width=390)
    first_slice = page.inner_text("#map figcaption")
    page.select_option("#slice", index=2)
    caption = page.inner_text("#map figcaption")
    assert caption != first_slice
    chosen = page.locator("#slice option").all_text_contents()[2]
    (held,) = [name for name in names if name not in chosen]
    assert f"Held at: {held} " in caption
    assert page.locator(".recipe td:first-child").all_inner_texts() == names
    assert page.evaluate("window.ran") is None
    assert not page.locator("img, svg a").count()
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert not trouble
