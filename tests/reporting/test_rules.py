"""The rules, the properties and the window in the report."""

import numpy as np
import openpyxl
import pytest

import robustmix as rm
from robustmix.reporting.triangles import CORNERS
from tests.support import study

pytestmark = pytest.mark.usefixtures("without_spare_cores", "without_refits")

CONTENT = study(
    {
        "target": 16,
        "spec": [13, 19],
        "mean": {"a": 10, "b": 20, "gum": 15},
        "dispersion": {"a": -1, "b": 0, "gum": -2},
    },
    {"a": {}, "b": {}, "gum": {"min": 10, "max": 60, "optional": True}},
    {"total": 100, "constraints": ["a*b <= 900"]},
    property={
        "protein": {"values": {"a": 10, "b": 14, "gum": 1}, "min": 7, "label": "<b>N</b>", "unit": "%"}
    },
)


@pytest.fixture(scope="module")
def made():
    return rm.report(rm.fit(CONTENT), certify=False)


def amounts_of(trace, made):
    """A line's points as amounts. The triangle of this study leaves out only a strip that has little b."""
    xy = np.column_stack([trace.x, trace.y, np.ones(len(trace.x))])
    shares = xy[np.isfinite(xy).all(axis=1)] @ np.linalg.inv(np.column_stack([CORNERS, np.ones(3)]))
    (star,) = (each for each in made.figures["overlay"].data if each.name == "recommended")
    at_star = [star.x[0], star.y[0], 1] @ np.linalg.inv(np.column_stack([CORNERS, np.ones(3)]))
    span = made.recommendation.blend["gum"] / at_star[2]
    return span * shares + [0, 100 - span, 0]


def test_the_map_draws_each_rule_where_it_is(made):
    traces = {each.name: each for each in made.figures["overlay"].data}
    assert "a*b &lt;= 900" in traces
    assert amounts_of(traces["protein &gt;= 7"], made) @ [0.1, 0.14, 0.01] == pytest.approx([7, 7], abs=0.01)
    a, b, gum = amounts_of(traces["allowed on the edge"], made).T
    assert np.abs(gum).max() < 0.02 and 800 < (a * b).max() < 901
    outline = amounts_of(traces["window"], made)
    ends = np.column_stack([outline.min(axis=0), outline.max(axis=0)])
    assert ends == pytest.approx(np.array(list(made.window.within_rules.ranges.values())), abs=0.02)


def test_the_page_and_the_workbook_show_the_properties_and_the_window(made, tmp_path):
    made.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8").partition("<script")[0]
    assert "In the blend: &lt;b&gt;N&lt;/b&gt; <b>7.00 %</b>" in page and "<b>N</b>" not in page
    assert page.count("check each new blend against them: a*b &lt;= 900; protein &gt;= 7") == 1
    assert "The ends are rounded inward" in page  # the recipe rests on the protein's limit
    assert "These keep the same promise, and also: a*b &lt;= 900; protein &gt;= 7." in page
    made.save(tmp_path / "report.xlsx")
    rows = {row[0]: row[1:4] for row in openpyxl.load_workbook(tmp_path / "report.xlsx")["Window"].values}
    assert rows["gum"] == pytest.approx((made.recommendation.blend["gum"], *made.window.ranges["gum"]))
    assert rows["protein"] == pytest.approx((7, *made.window.properties["protein"]))


def test_a_gap_between_absent_and_least_is_a_band_on_a_line():
    content = study(
        {"mean": {"a": 1, "b": 2}, "dispersion": {"1": 0}}, {"a": {}, "b": {"min": 0.2, "optional": True}}
    )
    (band,) = rm.report(rm.fit(content), certify=False).figures["map.y.sd"].layout.shapes
    assert (band.x0, band.x1) == pytest.approx((0.8, 1), abs=1e-3)


def test_on_bread_the_wide_ranges_are_said_to_be_nearly_as_good(loaves):
    best = rm.optimize(loaves, bootstrap=60, certify=False)
    optima = loaves.predict(best.bootstrap.blends)
    ratios = np.sqrt(optima.variance["volume"]) / best.responses["volume"].sd
    assert np.mean(ratios <= best.bootstrap.sd_ratio + 1e-9) == pytest.approx(0.91, abs=0.02)
    assert np.ptp(best.blend_intervals["tjalve"]) > 0.3
    assert "Those blends are nearly as good" in best.summary()
