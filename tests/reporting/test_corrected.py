"""A model with a smooth correction, as it is printed and drawn."""

import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import sympy as sp

import robustmix as rm
from robustmix.reporting import typeset
from tests.moments.corrected import changed, with_correction
from tests.reporting.test_report import QUICK, visible
from tests.support import UNIFORM, X, study

RESPONSE = {"target": 5, "mean": {"x1": 6, "x2": 4, "x3": 5, "x1:z": 0.5}, "dispersion": {"1": -3}}
BLEND = {"x1": 0.2, "x2": 0.3, "x3": 0.5}


def corrected(components=X, bumps=12, **response):
    sections = {"noise": {"z": UNIFORM}, "process": {"heat": {"low": 100, "high": 200}}}
    return with_correction(rm.fit(study(RESPONSE | response, components, **sections)), bumps=bumps)


def by_the_formula(table, decay, values):
    """Each function in a printed table, at these values of its inputs."""
    header, *rows = table
    inputs = [index for index, title in enumerate(header) if title in values]
    weights = [index for index, title in enumerate(header) if title and title.startswith("weight")]
    x = np.array([values[header[index]] for index in inputs])
    scale, knee, power, *centres = (np.array([float(row[index]) for index in inputs]) for row in rows)
    t = scale * x / (x**2 + knee**2) ** (power / 2)
    bumps = (1 + ((t - np.array(centres)) ** 2).sum(axis=1)) ** -decay
    return bumps @ np.array([[float(row[index]) for index in weights] for row in rows[3:]])


def page_table(path):
    folded = re.search("<details.*?</details>", path.read_text("utf-8"), re.DOTALL)[0]
    rows = re.findall("<tr>(.*?)</tr>", folded)
    return [[html.unescape(cell) for cell in re.findall("<t[hd][^>]*>(.*?)</t[hd]>", row)] for row in rows]


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corrected")
    model = corrected(bumps=40)
    made = rm.report(model, folder / "r.html", **QUICK)
    made.save(folder / "r.xlsx")
    return model, made, folder


def test_a_prediction_can_be_recomputed_from_the_workbook_or_the_page(reported):
    model, _, folder = reported
    predicted = model.predict(BLEND | {"heat": 175, "z": 0.4}).mean["y"][0]
    coded = BLEND | {"heat": 0.5, "z": 0.4}

    book = openpyxl.load_workbook(folder / "r.xlsx")
    notes = " ".join(note for _, note in book["Notes"].values)
    decay = float(re.search(r"\^\(−([\d.]+)\)", notes)[1])
    s, s1 = by_the_formula([row for row in book["Correction"].values if row[0]], decay, coded)
    *terms, added = [row[2:4] for row in book["Coefficients"].values if row[1] == "mean"]
    assert added == ("s(x) + z·s1(x)", 1)
    polynomial = sum(value * np.prod([coded[name] for name in term.split(":")]) for term, value in terms)
    assert polynomial + s + 0.4 * s1 == pytest.approx(predicted, rel=1e-12)
    assert abs(polynomial - predicted) > 0.01

    words = visible(folder / "r.html")
    assert "x1z1 + s(x) + z1s1(x)" in words
    decay = float(re.search(r"centreij\)2\)−([\d.]+)", words)[1])
    assert by_the_formula(page_table(folder / "r.html"), decay, coded) == pytest.approx([s, s1], rel=1e-7)


def test_the_terminal_names_the_correction_and_does_not_write_it_out(reported):
    model, _, _ = reported
    for summary in (model.summary(), model.moments().summary()):
        assert "s(x) = Σ" in summary
        assert len(summary) < 2000
    assert "+ s(x) + z·s1(x)" in model.summary()


@pytest.mark.parametrize("link", ["identity", "log"])
def test_the_printed_moments_are_the_models_with_a_dosing_error_too(link):
    mean = {"x1": 0.6, "x2": 0.4, "x3": 0.5, "x1:z": 0.1}
    model = corrected({"x1": {"sd": 0.01}, "x2": {}, "x3": {}}, link=link, mean=mean)
    summary = model.moments().summary()
    step = float(re.search(r"x1 raised and lowered by ([\d.]+)", summary)[1])
    table = typeset.correction_numbers(model.fitted["y"].mean.correction, model.layout)
    values = {sp.Symbol(name): value for name, value in (BLEND | {"heat": 175}).items()}
    functions = {}
    for point, change in (("x", 0), ("v1", step), ("v2", -step)):
        amounts = BLEND | {"x1": BLEND["x1"] + change}
        blend = {name: amount / (1 + change) for name, amount in amounts.items()}
        at_point = by_the_formula([table.header, *table.rows], 1.5, blend | {"heat": 0.5})
        for name, value in zip(("s", "s1"), at_point, strict=True):
            functions[sp.Function(name)(sp.Symbol(point))] = value
    formulas = re.match(r"E\(y\)\n(.*?)\n\nVar\(y\)\n(.*?)\n\n", summary, re.DOTALL).groups()
    printed = [float(sp.sympify(" ".join(text.split())).xreplace(functions | values)) for text in formulas]
    own = model.predict(BLEND | {"heat": 175}).to_dict()[0]["y"]
    assert printed == pytest.approx([own["mean"], own["variance"]], rel=1e-3)
    on_page = typeset.moment_equations(model, "y")
    assert "<i>s</i><sub>1</sub>(<i>v</i><sub>2</sub>)" in "".join(right for _, right in on_page.equations)


def test_the_figures_have_the_correction(reported):
    model, made, _ = reported
    best = made.recommendation
    contour = made.figures["map.y.mean"].data[0]
    x = contour.x0 + 35 * contour.dx
    y = (contour.y0 + 12 * contour.dy) / (3**0.5 / 2)
    blend = {"x1": y, "x2": 1 - x - y / 2, "x3": x - y / 2}
    assert contour.z[12][35] == pytest.approx(model.predict(blend | best.process).mean["y"][0], rel=1e-6)
    trace = made.figures["trace.y.mean"].data[0]
    pure = {"x1": 1, "x2": 0, "x3": 0}
    assert trace.y[-1] == pytest.approx(model.predict(pure | best.process).mean["y"][0])


def test_no_figure_has_a_negative_mean_of_a_response_that_is_never_negative():
    x1 = np.linspace(0, 1, 12)
    runs = pd.DataFrame({"x1": x1, "x2": 1 - x1, "y": 4 * x1**4})
    model = rm.fit(study({"target": 1, "mean": X[:2], "dispersion": ["1"]}, X[:2]), runs)

    def lowest(model):
        figures = rm.report(model, **QUICK).figures
        curves = [figures[name].data[0].y for name in ("map.y.mean", "trace.y.mean")]
        fitted = [figures[f"diagnostics.y.mean.{name}"].data[0].x for name in ("residuals", "link")]
        return [min(values) for values in curves + fitted]

    assert max(lowest(model)) < 0
    assert lowest(changed(model, never_negative=True)) == [0, 0, 0, 0]


def test_a_fit_that_needs_a_correction_accounts_for_it_and_reads_as_no_failure(tmp_path):
    x1 = np.linspace(0, 1, 30)
    y = 5 + np.sin(14 * x1) + np.random.default_rng(0).normal(0, 0.05, len(x1))
    model = rm.fit(study({"target": 5}, X[:2]), pd.DataFrame({"x1": x1, "x2": 1 - x1, "y": y}))
    account = model.responses["y"].selection.shrinkage.correction
    assert f"smooth correction of {account.bumps} bumps" in " ".join(model.summary().split())
    made = rm.report(model, tmp_path / "r.html", bootstrap=0)
    assert made.recommendation.status == "feasible"
    first_screen = visible(tmp_path / "r.html").partition("What if the target")[0]
    assert "Strong evidence" in first_screen
    assert "Best found for this model" in first_screen
    assert "not proven" not in first_screen
    fitted = made.figures["diagnostics.y.mean.link"].data[0].x
    assert fitted == pytest.approx(model.predict(model.data).mean["y"])


def test_a_slider_whose_positions_are_each_searched_afresh_has_fewer():
    plain = rm.fit(study({"target": 5, "mean": {"x1": 6, "x2": 4}, "dispersion": {"x1": 1}}, X[:2]))
    proven = rm.report(plain).whatif
    skipped = rm.report(plain, certify=False).whatif
    beyond_proof = rm.report(with_correction(plain, size=0.01, bumps=3)).whatif
    assert max(len(skipped), len(beyond_proof)) <= 16 < len(proven)
