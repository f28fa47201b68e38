import hashlib
import html
import re
import tomllib

import numpy as np
import openpyxl
import pytest

import robustmix as rm
from robustmix.reporting.triangles import Triangle
from robustmix.study.region import Region
from tests.support import BREAD, ROOT, X, crossed, noisy, paper_study, random_response, study

QUICK = {"bootstrap": 0, "certify": False}


def visible(path):
    """The page's words, without its scripts and tags."""
    body = re.sub(r"<(script|style).*?</\1>", "", path.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", body)).split())


@pytest.fixture(scope="module")
def bread(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "bread.html"
    return rm.report(BREAD / "study.toml", path), path


def test_the_bread_report_is_small_has_intervals_and_runs_in_order(bread):
    made, path = bread
    assert path.stat().st_size < 6e6 and made.recommendation.bootstrap["resamples"] == 200
    assert re.findall(r'<(?:header|section) id="(\w+)"', path.read_text("utf-8")) == [
        "answer",
        "whatif",
        "map",
        "sources",
        "evidence",
        "repeat",
    ]
    assert "Proven optimal" in visible(path) and "in specification" in visible(path)


def test_it_can_be_repeated_from_what_it_prints(bread, tmp_path):
    made, path = bread
    printed = html.unescape(
        re.search(r'<pre id="study".*?>(.*?)</pre>', path.read_text("utf-8"), re.DOTALL)[1]
    )
    assert hashlib.sha256((BREAD / "bread.csv").read_bytes()).hexdigest() in visible(path)
    again = rm.optimize(rm.fit(tomllib.loads(printed), BREAD / "bread.csv"), bootstrap=200)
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
        "resampled optima",
        "recommended",
    }
    assert figures["whatif.sd"].layout.yaxis.title.text == "SD of volume (ml)"


def test_the_contours_are_the_models_predictions():
    model = rm.fit(paper_study())
    contour = rm.report(model, **QUICK).figures["map.y.sd"].data[0]
    row, column = 12, 35
    x, y = contour.x0 + column * contour.dx, (contour.y0 + row * contour.dy) / (3**0.5 / 2)
    blend = {"x1": 0.25 + 0.75 * y, "x2": 0.75 * (1 - x - y / 2), "x3": 0.75 * (x - y / 2)}
    assert contour.z[row][column] == pytest.approx(model.predict(blend).to_dict()[0]["y"]["sd"], rel=1e-6)


def test_a_slices_feasible_polygon_has_the_regions_corners():
    content = study(
        components={"x1": {"max": 0.5}, "x2": {"min": 0.1}, "x3": {}, "x4": {}},
        mixture={"constraints": ["x3 <= x2"]},
    )
    triangle = Triangle.through(
        Region.of(rm.Study.from_dict(content)), np.array([0.3, 0.3, 0.2, 0.2]), (0, 1, 2), np.empty((0, 4))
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
    assert (
        "(32.69 x1 + 20.73 x2 + 45.69 x3)2" in words
        and "71.1%" in words
        and "Compared with the current recipe" in words
    )


def test_an_infeasible_study_says_why_and_what_is_reachable(tmp_path):
    rm.report(rm.fit(paper_study()), tmp_path / "r.html", target=560)
    assert all(
        part in visible(tmp_path / "r.html")
        for part in ("Proven infeasible", "y mean = 560", "446.40 to 552.83")
    )
    rm.report(rm.fit(paper_study(components={"x2": {"min": 0.5}, "x3": {"min": 0.5}})), tmp_path / "r.html")
    assert "x2 ≥ 0.5" in visible(tmp_path / "r.html")


def test_several_responses_get_an_overlay_and_any_slice():
    made = rm.report(ROOT / "examples" / "tablet" / "study.toml", **QUICK)
    assert "overlay" in made.figures and "overlay" in made.map(["binder", "starch", "disintegrant"])
    with pytest.raises(rm.InputError, match="Did you mean 'binder'"):
        made.map(["bindr", "starch", "lactose"])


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
    assert "How to repeat it" in visible(tmp_path / "r.html") and not re.search(
        r"\b(nan|None|inf)\b", visible(tmp_path / "r.html")
    )
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["Recipe"]["B2"].value == pytest.approx(
        next(iter(made.recommendation.blend.values()))
    )


def test_the_workbook_has_the_tables_and_keeps_names_as_text(tmp_path):
    response = {"target": 2, "mean": {"=1+1": 1, "b": 3}, "dispersion": {"b": 1}}
    made = rm.report(rm.fit(study(response, ["=1+1", "b"])), tmp_path / "r.xlsx", batch=40)
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert [cell.value for cell in book["Recipe"][2]][:3] == ["=1+1", 0.5, 20]
    assert book["What-if"].max_row == len(made.whatif) + 1 and book["Coefficients"].max_row == 4
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_a_wrong_file_name_is_refused(published, tmp_path):
    with pytest.raises(rm.InputError, match=r"must end in \.html"):
        rm.report(published, tmp_path / "r.pdf")
