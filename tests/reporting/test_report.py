import hashlib
import html
import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import robustmix as rm
from robustmix.reporting.triangles import Triangle
from robustmix.results.notice import notice
from robustmix.results.wording import model_notices, recipe_notices
from robustmix.study.stated_rules import region_of
from tests.support import BREAD, ROOT, X, codes, crossed, noisy, paper_study, random_response, study

QUICK = {"bootstrap": 0, "certify": False}


def visible(path):
    """The page's words, without its scripts and tags."""
    body = re.sub(r"<(script|style).*?</\1>", "", path.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", body)).split())


@pytest.fixture(scope="module")
def bread(loaves, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "bread.html"
    return rm.report(loaves, path), path


def test_the_bread_report_is_small_has_intervals_and_runs_in_order(bread):
    made, path = bread
    assert path.stat().st_size < 6e6
    assert made.recommendation.bootstrap.resamples == 200
    assert re.findall(r'<(?:header|section) id="(\w+)"', path.read_text("utf-8")) == [
        "answer",
        "profiler",
        "window",
        "whatif",
        "map",
        "sources",
        "evidence",
        "repeat",
    ]
    words = visible(path)
    assert "Proven best for this model" in words
    assert f"in specification{1 - made.recommendation.responses['volume'].out_of_spec:.1%}" in words


def test_it_can_be_repeated_from_what_it_prints(bread, tmp_path):
    made, path = bread
    printed = html.unescape(
        re.search(r'<pre id="study".*?>(.*?)</pre>', path.read_text("utf-8"), re.DOTALL)[1]
    )
    assert hashlib.sha256((BREAD / "bread.csv").read_bytes()).hexdigest() in visible(path)
    again = rm.optimize(rm.fit(tomllib.loads(printed), BREAD / "bread.csv"), bootstrap=200, workers=1)
    assert again.to_dict() == made.recommendation.to_dict()


def test_each_figure_is_available_with_the_papers_ten_diagnostics(bread):
    figures = bread[0].figures
    assert [
        sum(name.startswith(f"diagnostics.volume.{side}.") for name in figures)
        for side in ("mean", "dispersion")
    ] == [6, 4]
    assert {
        "whatif.sd",
        "whatif.blend",
        "map.volume.mean",
        "map.volume.sd",
        "trace.volume.sd",
        "sources.volume",
    } < set(figures)
    assert {trace.name for trace in figures["map.volume.sd"].data} > {
        "on target",
        "blends tried",
        "plausible optima",
        "recommended",
    }
    assert figures["whatif.sd"].layout.yaxis.title.text == "SD of volume (ml)"


def test_the_contours_are_the_models_predictions():
    model = rm.fit(paper_study())
    contour = rm.report(model, **QUICK).figures["map.y.sd"].data[0]
    row = 12
    column = 35
    x = contour.x0 + column * contour.dx
    y = (contour.y0 + row * contour.dy) / (3**0.5 / 2)
    blend = {"x1": 0.25 + 0.75 * y, "x2": 0.75 * (1 - x - y / 2), "x3": 0.75 * (x - y / 2)}
    assert contour.z[row][column] == pytest.approx(model.predict(blend).to_dict()[0]["y"]["sd"], rel=1e-6)


def test_a_slices_feasible_polygon_has_the_regions_corners():
    content = study(
        components={"x1": {"max": 0.5}, "x2": {"min": 0.1}, "x3": {}, "x4": {}},
        mixture={"constraints": ["x3 <= x2"]},
    )
    triangle = Triangle.through(
        region_of(rm.Study.from_dict(content)), np.array([0.3, 0.3, 0.2, 0.2]), (0, 1, 2), np.empty((0, 4))
    )
    assert sorted(triangle.feasible_polygon[:, :3].round(6).tolist()) == [
        [0, 0.4, 0.4],
        [0, 0.8, 0],
        [0.5, 0.15, 0.15],
        [0.5, 0.3, 0],
    ]


def test_what_controlling_a_source_gains_and_the_typeset_variance(tmp_path):
    rm.report(
        rm.fit(
            paper_study({"spec": [480, 580]}, components={"x1": {"current": 0.5}, "x3": {"current": 0.5}})
        ),
        tmp_path / "r.html",
    )
    words = visible(tmp_path / "r.html")
    assert f"z2530.0{(2222.14 - 1476.6) ** 0.5:.1f}-42%" in words
    assert "(32.69 x1 + 20.73 x2 + 45.69 x3)2" in words
    assert "in specification71.1%" in words
    assert "Compared with the current recipe" in words


def test_an_infeasible_study_says_why_and_what_is_reachable(tmp_path):
    rm.report(rm.fit(paper_study()), tmp_path / "r.html", target=560)
    words = visible(tmp_path / "r.html")
    assert "Proven infeasible" in words
    assert "y mean = 560" in words
    assert "446.40 to 552.83" in words
    rm.report(rm.fit(paper_study(components={"x2": {"min": 0.5}, "x3": {"min": 0.5}})), tmp_path / "r.html")
    assert "x2 ≥ 0.5" in visible(tmp_path / "r.html")


def test_several_responses_get_an_overlay_and_any_slice(tablet):
    assert "overlay" in tablet.figures
    components = ["binder", "starch", "disintegrant"]
    labels = " ".join(label.text for label in tablet.map(components)["overlay"].layout.annotations)
    assert re.findall("<b>(.*?)</b>", labels) == components
    with pytest.raises(rm.InputError, match="Did you mean 'binder'"):
        tablet.map(["bindr", "starch", "lactose"])


def fit_to_middle_blends(*, slip=0.0):
    """y = x1 + 3·x2, run with x1 from 0.22 to 0.78, and with a target that needs x1 = 0.1."""
    x1 = np.repeat(np.linspace(0.22, 0.78, 8), 2)
    y = 3 - 2 * x1 + np.tile([-0.01, 0.01], 8)
    y[6] += slip
    response = {"target": 2.8, "mean": ["x1", "x2"], "dispersion": ["1"]}
    components = {name: {"min": 0, "max": 1} for name in X[:2]}
    return rm.fit(study(response, components), pd.DataFrame({"x1": x1, "x2": 1 - x1, "y": y}))


def reword(monkeypatch, wording, code):
    """Give the notices with this code a text that has none of their usual words."""
    monkeypatch.setattr(wording, code.value, lambda *facts: notice(code, "Reworded."))


@pytest.mark.parametrize("is_reworded", [False, True])
def test_the_first_screen_puts_a_critical_notice_first(is_reworded, monkeypatch, tmp_path):
    if is_reworded:
        reword(monkeypatch, model_notices, rm.NoticeCode.GROSS_OUTLIER)
    made = rm.report(fit_to_middle_blends(slip=1.0), tmp_path / "r.html", **QUICK)
    text_of = {each.code: each.text for each in made.recommendation.notices}
    page = (tmp_path / "r.html").read_text("utf-8")
    caveats = re.findall("<li>(.*?)</li>", page.partition("Before you act on it")[2])
    first = html.unescape(re.search("Check this first.</b> (.*?)</p>", page.partition("<h1>")[0])[1])
    second = html.unescape(caveats[0])
    assert first == text_of[rm.NoticeCode.GROSS_OUTLIER]
    assert first.startswith("Reworded." if is_reworded else "y: row ")
    # This one is the recipe's, so it would have come before any of the model's that was not critical.
    assert second == text_of[rm.NoticeCode.RECIPE_EXTRAPOLATES]


@pytest.mark.parametrize("is_reworded", [False, True])
def test_the_slider_marks_the_rows_that_extrapolate(is_reworded, monkeypatch, tmp_path):
    if is_reworded:
        reword(monkeypatch, recipe_notices, rm.NoticeCode.RECIPE_EXTRAPOLATES)
    made = rm.report(fit_to_middle_blends(), tmp_path / "r.html", **QUICK)
    assert rm.NoticeCode.RECIPE_EXTRAPOLATES in codes(made.recommendation)
    assert ("Reworded." in made.recommendation.warnings) == is_reworded
    page = (tmp_path / "r.html").read_text("utf-8")
    rows = json.loads(re.search('id="report-data">(.*?)</script>', page)[1])["rows"]
    is_marked = [row["status"].endswith("; an extrapolation") for row in rows]
    assert set(is_marked) == {False, True}
    assert is_marked == [not 0.22 <= row["shares"][0] <= 0.78 for row in rows]


def test_the_map_of_two_components_has_the_mean_the_target_and_the_infeasible_bands():
    response = {"target": 2, "mean": {"x1": 1, "x2": 3}, "dispersion": {"1": 0}}
    content = study(response, {"x1": {"min": 20, "max": 70}, "x2": {}}, {"total": 100})
    figure = rm.report(rm.fit(content), **QUICK).figures["map.y.mean"]
    curve, _window, recommended, _ring = figure.data
    assert curve.x == pytest.approx(np.linspace(0, 100, 201))
    assert curve.y == pytest.approx(3 - 2 * curve.x / 100)
    assert (recommended.x[0], recommended.y[0]) == pytest.approx((50, 2))
    target, below, above = figure.layout.shapes
    assert target.y0 == 2
    assert (below.x0, below.x1, above.x0, above.x1) == pytest.approx((0, 20, 70, 100))


@pytest.mark.parametrize(
    "model",
    [
        lambda: rm.fit(study({"mean": {"x1": 1, "x2": 3}, "dispersion": {"1": 0}}, X[:2])),
        lambda: rm.fit(study({"mean": {"1": 1}, "dispersion": {"1": 0}})),
        lambda: rm.fit(study({"target": 2}), crossed().assign(y=lambda f: f[X] @ [1, 2, 3])),
        lambda: rm.fit(noisy(random_response(0, 5), 5, optimize={"objective": "max_mean"})),
        lambda: rm.fit(
            paper_study({"target": None}, components={"x1": {"fixed": 0.5}, "x2": {"fixed": 0.5}})
        ),
        lambda: rm.fit(ROOT / "examples" / "coating" / "study.toml"),
    ],
    ids=["two components", "flat", "exact", "no target", "one blend", "gamma"],
)
def test_unusual_studies_have_a_page_and_a_workbook(model, tmp_path):
    made = rm.report(model(), tmp_path / "r.html", **QUICK)
    made.save(tmp_path / "r.xlsx")
    words = visible(tmp_path / "r.html")
    assert "Save the study below as study.toml" in words
    assert not re.search(r"\b(nan|None|inf)\b", words)
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["Recipe"]["B2"].value == pytest.approx(
        next(iter(made.recommendation.blend.values()))
    )


def test_the_workbook_has_the_tables_and_keeps_names_as_text(tmp_path):
    response = {"target": 2, "mean": {"=1+1": 1, "b": 3}, "dispersion": {"b": 1}}
    made = rm.report(rm.fit(study(response, ["=1+1", "b"])), tmp_path / "r.xlsx", batch=40)
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert [cell.value for cell in book["Recipe"][2]][:3] == ["=1+1", 0.5, 20]
    targets = [cell.value for cell in book["What-if"]["A"]]
    assert targets == ["target", *(row.target for row in made.whatif)]
    assert list(book["Coefficients"].iter_rows(min_row=2, max_col=4, values_only=True)) == [
        ("y", "mean", "=1+1", 1),
        ("y", "mean", "b", 3),
        ("y", "log dispersion", "b", 1),
    ]
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_a_wrong_file_name_is_refused(published, tmp_path):
    with pytest.raises(rm.InputError, match=r"must end in \.html"):
        rm.report(published, tmp_path / "r.pdf")


def test_formulas_that_are_too_long_to_read_are_left_to_python(monkeypatch, tmp_path):
    monkeypatch.setattr("robustmix.reporting.typeset._MOST_COEFFICIENTS", 3)
    rm.report(rm.fit(paper_study()), tmp_path / "page.html", certify=False)
    assert "too long to print" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_map_of_two_components_has_the_first_that_is_named_on_its_axis():
    response = {"target": 1.8, "mean": {"x1": 1, "x2": 3}, "dispersion": {"1": 0}}
    content = study(response, {"x1": {"min": 20, "max": 70}, "x2": {}}, {"total": 100})
    figure = rm.report(rm.fit(content), **QUICK).map(["x2", "x1"])["map.y.mean"]
    curve, _window, recommended, _ring = figure.data
    assert figure.layout.xaxis.title.text.startswith("x2")
    assert curve.y == pytest.approx(1 + 2 * curve.x / 100)
    assert recommended.x[0] == pytest.approx(40)
    _, below, above = figure.layout.shapes
    assert (below.x1, above.x0) == pytest.approx((30, 80))


def test_one_influential_run_is_named_in_the_singular(tmp_path):
    x1 = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.25, 1])
    runs = pd.DataFrame({"x1": x1, "x2": 1 - x1, "y": [1, 1.2, 0.9, 1.1, 0.9, 1.0, 2]})
    rm.report(rm.fit(study({"mean": X[:2], "dispersion": ["1"]}, X[:2]), runs), tmp_path / "r.html", **QUICK)
    assert "Row 7 is above 1" in visible(tmp_path / "r.html")


def test_the_map_veils_what_lies_outside_the_blends_tried():
    corners = [[0.6, 0.2, 0.2], [0.2, 0.6, 0.2], [0.1, 0.2, 0.7]]
    runs = pd.DataFrame(corners * 2, columns=X).assign(y=[1, 2, 3, 1.1, 2.1, 3.1])
    model = rm.fit(study({"target": 2, "mean": X, "dispersion": ["1"]}), runs)
    findings = rm.report(model, extrapolate=False, **QUICK)._findings
    triangle = Triangle.through(findings.region, findings.reference_blend, (0, 1, 2), np.empty((0, 3)))
    assert np.unique(triangle.feasible_polygon.round(4), axis=0).tolist() == sorted(corners)


def test_the_slider_never_shows_a_worse_recipe_than_the_recommended_one_at_its_target():
    made = rm.report(rm.fit(paper_study()), **QUICK)
    sweep = made._findings.target_sweep
    rows = list(sweep.rows)
    own = [row.target for row in rows].index(530)
    rows[own] = replace(rows[own], blend=rows[0].blend, objective=2 * rows[own].objective)
    vars(sweep)["rows"] = rm.WhatIf(rows)
    assert made.whatif[own].blend == made.recommendation.blend
    assert made.whatif[0].blend == rows[0].blend


def test_the_first_screen_puts_warnings_before_notes_and_weighs_out_the_total(tmp_path):
    runs = pd.DataFrame(
        [(a, 10 - a, size) for a in (2, 4, 6, 8) for size in (10, 20, 30)], columns=["a", "b", "size"]
    )
    runs["y"] = runs.a + runs["size"] + np.tile([0.1, -0.1], 6)
    runs = runs.assign(a=runs.a * runs["size"], b=runs.b * runs["size"], y=runs.y.mask(runs.index == 4))
    content = {
        "mixture": {"components": ["a", "b"], "normalize": True},
        "process": {"total": {"is_total": True, "low": 100, "high": 300, "fixed": 175}},
        "response": {"y": {"mean": ["a", "b", "total"], "dispersion": ["1"], "target": 22}},
    }
    model = rm.fit(content, runs.rename(columns={"a": "a (g)", "b": "b (ml)"}).drop(columns="size"))
    made = rm.report(model, tmp_path / "r.html", **QUICK)
    page = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    caveats = page.partition("Before you act on it")[2].partition("</ul>")[0]
    shown = sorted(
        (each for each in made.recommendation.notices if each.text in caveats),
        key=lambda each: caveats.index(each.text),
    )
    severities = [each.severity for each in shown]
    assert set(severities) == {"warning", "info"}
    assert severities == sorted(severities, reverse=True)
    assert 'value="175" aria-label="batch size"' in page
