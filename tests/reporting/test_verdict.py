"""What a reader is told first, and the two parts of the error."""

import re
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import robustmix as rm
from robustmix.presentation.evidence import finding
from robustmix.results.evidence import Reason
from tests.reporting.test_report import QUICK, fit_to_middle_blends, visible
from tests.support import BREAD, ROOT, X, crossed, paper_study, study

STUDY = rm.Study.from_dict(paper_study())


def two_responses(noise_response):
    """y follows the blend closely, and w is pure noise."""
    rng = np.random.default_rng(0)
    runs = crossed(4, 2)
    runs["y"] = runs[X] @ [1, 2, 3] + rng.normal(0, 0.05, len(runs))
    runs["w"] = 5 + np.tile([-1.0, 1.0], len(runs) // 2)
    linear = {"mean": X, "dispersion": ["1"]}
    content = study({"target": 2, **linear})
    content["response"]["w"] = linear | noise_response
    return rm.fit(content, runs)


@pytest.fixture(scope="module")
def shuffled():
    loaves = pd.read_csv(BREAD / "bread.csv")
    loaves["volume"] = np.random.default_rng(0).permutation(loaves["volume"])
    return rm.fit(BREAD / "study.toml", loaves)


def test_shuffled_results_read_as_a_success_nowhere(shuffled, tmp_path):
    target = round(float(shuffled.data["volume"].mean()))
    made = rm.report(shuffled, tmp_path / "r.html", target=target, bootstrap=0)
    assert made.recommendation.status == "optimal"
    words = visible(tmp_path / "r.html")
    for summary in (made.summary(), shuffled.summary(), made.whatif.summary()):
        assert summary.startswith("No evidence\n")
        assert "Do not rely" in summary
    assert words.startswith("The runs do not support a recipe for volume No evidence.")  # the title first
    assert "--augment" in words.partition("Blend report")[0]
    page = (tmp_path / "r.html").read_text("utf-8")
    assert '<div class="trust none">' in page
    assert not re.search("Recommended|steadiest|[Pp]roven", words + made.summary())
    assert "recommended" not in {trace.name for trace in made.figures["map.volume.sd"].data}
    made.save(tmp_path / "r.xlsx")
    assert openpyxl.load_workbook(tmp_path / "r.xlsx")["Recipe"]["F1"].value == "No evidence"


@pytest.mark.parametrize(("limit", "title"), [({}, "Strong evidence"), ({"max": 6}, "No evidence")])
def test_the_weakest_response_leads_only_if_it_steers_the_recipe(limit, title):
    model = two_responses(limit)
    summary = rm.optimize(model, certify=False).summary()
    assert summary.startswith(title)
    other = "y (strong evidence)" if limit else "w (no evidence)"
    assert other in " ".join(summary.split())
    assert model.summary().startswith("No evidence")


def test_a_gross_outlier_comes_before_the_recipe():
    result = rm.optimize(fit_to_middle_blends(slip=1.0), certify=False)
    (outlier,) = [each.text for each in result.notices if each.code == "gross_outlier"]
    opening, found, _ = " ".join(result.summary().split()).partition("A blend to try")
    assert found
    assert opening.startswith("Weak evidence")
    assert outlier in opening


@pytest.mark.parametrize(("slip", "title"), [(1.0, "Weak evidence"), (30.0, "No evidence")])
def test_the_advice_is_to_mend_a_slip_however_much_it_spoils_the_predictions(slip, title):
    opening = " ".join(fit_to_middle_blends(slip=slip).summary().partition("Check this first")[0].split())
    assert opening.startswith(title)
    assert "correct or remove what is wrong" in opening
    assert "--augment" not in opening


def test_whatever_is_made_from_a_model_names_its_gross_outlier(run):
    model = fit_to_middle_blends(slip=1.0)
    (outlier,) = [each for each in model.notices if each.code == "gross_outlier"]
    assert model.predict(model.data[:5]).notices == (outlier,)
    assert rm.confirm(model, model.data[:5]).notices[0] == outlier
    assert rm.design(model, 2, augment=True, criterion="d").notices[0] == outlier
    model.save("m.json")
    model.data.to_csv("at.csv", index=False)
    assert outlier.text in run("predict", "m.json", "--at", "at.csv", "--json").err


@pytest.mark.parametrize(
    ("reason", "figure"),
    [(None, "81%"), ("other_variables", "42%"), ("new_blends", "13%"), ("sampling_error", "35%")],
)
def test_the_figure_that_is_given_is_the_one_that_decided(reason, figure):
    evidence = rm.Evidence(
        verdict="moderate",
        predicted_r_squared=0.81,
        left_out_error=1.0,
        runs=12,
        reason=reason,
        lower_r_squared=0.35,
        blend_r_squared=0.42,
        new_blend_r_squared=0.13,
    )
    assert re.findall(r"\d+%", finding(STUDY, "y", evidence))[-1] == figure


def test_every_reason_has_words_of_its_own():
    checked = {"gross_outlier", "other_variables", "new_blends", "sampling_error"}
    sentences = set()
    for reason in Reason.__args__:
        r_squared = 0.5 if reason in checked else None
        evidence = rm.Evidence(
            verdict="weak", predicted_r_squared=r_squared, left_out_error=None, runs=9, reason=reason
        )
        sentences.add(finding(STUDY, "y", evidence))
    assert len(sentences) == len(Reason.__args__)


def test_the_doubt_is_shown_beside_the_sd_and_the_map_has_what_was_minimised(loaves, tmp_path):
    made = rm.report(loaves, tmp_path / "r.html", **QUICK)
    best = made.recommendation
    volume = best.responses["volume"]
    error = f"{volume.mean_se:#.3g}"
    summary = " ".join(best.summary().split())
    assert f"an SE of {error} ml" in summary
    assert "minimises SD² + SE²" in summary
    assert f"doubt (SE){error} ml" in visible(tmp_path / "r.html")
    assert error in loaves.predict(best.blend).summary()
    assert error in made.whatif.summary()
    made.save(tmp_path / "r.xlsx")
    header, row = openpyxl.load_workbook(tmp_path / "r.xlsx")["Expected"].values
    assert row[header.index("SE of mean")] == pytest.approx(volume.mean_se)

    contours = {key: made.figures[f"map.volume.{key}"].data[0] for key in ("mean_se", "total_sd")}
    contour = contours["mean_se"]
    x = contour.x0 + 35 * contour.dx
    y = (contour.y0 + 12 * contour.dy) / (3**0.5 / 2)
    amounts = (0.25 + 0.75 * y, 0.75 * (1 - x - y / 2), 0.75 * (x - y / 2))
    there = loaves.predict(dict(zip(best.blend, amounts, strict=True))).to_dict()[0]["volume"]
    assert contour.z[12][35] == pytest.approx(there["mean_se"], rel=1e-6)
    assert contours["total_sd"].z[12][35] == pytest.approx(np.hypot(there["sd"], there["mean_se"]), rel=1e-6)


def test_nothing_is_said_to_be_charged_that_was_not(loaves):
    made = rm.report(loaves, uncertainty="ignore", **QUICK)
    assert "SE²" not in made.summary()
    assert "map.volume.mean_se" in made.figures
    assert "map.volume.total_sd" not in made.figures


def test_given_coefficients_have_no_standard_error_anywhere(tmp_path):
    model = rm.fit(paper_study())
    made = rm.report(model, tmp_path / "r.html", **QUICK)
    prediction = model.predict(made.recommendation.blend)
    assert made.summary().startswith("Not checked")
    for text in (made.summary(), made.whatif.summary(), prediction.summary(), visible(tmp_path / "r.html")):
        assert not re.search(r"\bSE\b", text)


def test_a_posterior_has_no_t_or_p_and_other_tables_keep_them(loaves, published, tmp_path):
    def mean_table(model):
        return model.summary().partition("\nMean model\n")[2].partition("Dispersion model")[0]

    header, *rows = (re.split(r"\s{2,}", line.strip()) for line in mean_table(loaves).splitlines())
    assert header == ["term", "estimate", "posterior SD", "chance active"]
    table = loaves.responses["volume"].mean
    for (term, _, sd, chance), name in zip(rows, table.coefficients, strict=False):
        assert term == name
        assert float(sd) == pytest.approx(table.posterior_sds[term], rel=1e-3)
        assert float(chance.lstrip("<>")) == pytest.approx(table.chance_active[term], abs=0.0101)
    assert not re.search(r"\bp [=<]", mean_table(loaves))
    assert mean_table(published).split()[:6] == ["term", "estimate", "std.", "error", "t", "p"]
    assert "the log of φ's posterior mean" in " ".join(loaves.summary().split())
    assert "posterior" not in published.summary()
    assert "10-fold cross-validation" in loaves.summary()
    rm.report(loaves, tmp_path / "r.xlsx", **QUICK)
    header, first, *_ = openpyxl.load_workbook(tmp_path / "r.xlsx")["Coefficients"].values
    filled = [title for title, cell in zip(header, first, strict=True) if cell is not None]
    assert filled[3:] == ["estimate", "posterior SD", "chance active", "chance of sign"]


def test_a_version_1_files_shrunk_estimates_are_shown_with_no_test(tmp_path):
    model = rm.Model.load(ROOT / "tests" / "fixtures" / "models" / "normal-auto.json")
    assert model.to_dict()["responses"]["y"]["mean"]["p_values"]
    for summary in (model.summary(), model.slack_form("a").summary()):
        headers = re.findall(r"^ +term +estimate(.*)", summary, re.MULTILINE)
        assert [header.strip() for header in headers] == ["std. error"] * 2
        assert "Joint test" not in summary
    assert "no valid test" in " ".join(model.summary().split())
    rm.report(model, tmp_path / "r.xlsx", **QUICK)
    header, *rows = openpyxl.load_workbook(tmp_path / "r.xlsx")["Coefficients"].values
    assert {row[header.index(title)] for row in rows for title in ("t or z", "p")} == {None}


def test_a_terms_chance_reads_the_same_in_both_tables(loaves):
    selection, _, equation = loaves.summary().partition("\nMean model\n")
    term, chance = re.search(r"reproduced\n +(\S+) +(\S+)", selection).groups()
    assert chance == ">0.99"
    assert re.search(rf"^ +{term} .* >0.99$", equation, re.MULTILINE)


def test_draws_from_a_posterior_are_not_called_repeats_of_the_experiment(loaves, published):
    drawn, refitted = (
        rm.optimize(model, bootstrap=20, certify=False, workers=1).summary() for model in (loaves, published)
    )
    assert "20 draws from the posterior" in drawn
    assert "repeat of the experiment" not in drawn
    assert "20 resamples" in refitted
    assert "repeat of the experiment" in refitted


def test_a_chosen_family_is_explained(published):
    ((name, fitted),) = published.fitted.items()
    chosen = rm.Model(published.study, {name: replace(fitted, family_was_chosen=True)}, published.runs, ())
    assert "names no family" in " ".join(chosen.summary().split())
    assert "names no family" not in " ".join(published.summary().split())
