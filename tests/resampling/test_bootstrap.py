import json

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import stats

import robustmix as rm
from robustmix.jmmd import stepwise
from robustmix.jmmd.failures import Cause, FitError
from robustmix.resampling.resample import ResampleJob
from tests.support import ROOT, X, codes, crossed, paper_study, study

pytestmark = pytest.mark.usefixtures("without_spare_cores")

ENDS = np.array([0.05, 0.95])
MEDIAN_AND_ENDS = np.array([0.05, 0.5, 0.95])


def quantiles(entry, measure):
    """What the bootstrap gives for the probabilities in MEDIAN_AND_ENDS."""
    low, high = entry[f"{measure}_interval"]
    return np.array([low, entry[f"corrected_{measure}"], high])


def assert_quantiles_of(distribution, found, probabilities, resamples):
    """The chance below a sample's p quantile has the SD √(p(1 - p)/resamples). Three of those are allowed."""
    monte_carlo_sd = np.sqrt(probabilities * (1 - probabilities) / resamples)
    assert (distribution.cdf(found) - probabilities) / monte_carlo_sd == pytest.approx(0, abs=3)


def two_pure_blends(first_mean, second_mean, response=None, **sections):
    """Four runs of each, with a known SD of 2. So each coefficient has a standard error of 1."""
    frame = pd.DataFrame({"a": [1] * 4 + [0] * 4, "b": [0] * 4 + [1] * 4})
    frame["y"] = np.repeat([first_mean, second_mean], 4) + np.tile([-2, 2], 4)
    terms = {"mean": "linear", "dispersion": {"1": np.log(4)}}
    return rm.fit(study(terms | (response or {}), ["a", "b"], **sections), frame)


def test_intervals_are_reproducible_whoever_computes_them(published, cluster):
    def run(**options):
        return rm.optimize(published, bootstrap=60, **{"seed": 3} | options).to_dict()

    first = run()
    assert first == run(workers=2) == run(scheduler=cluster.scheduler_address)
    assert first["responses"] != run(seed=4)["responses"]
    assert first["blend"] == rm.optimize(published).blend
    assert list(first["blend_intervals"]) == list(first["blend"])
    chosen = first["bootstrap"]["term_frequencies"]["volume"]["mean"]
    assert chosen["tjalve"] == 1
    assert any(0 < share < 1 for share in chosen.values())
    assert "blend_intervals" not in rm.optimize(published).to_dict()


def test_for_a_fixed_blend_and_listed_terms_the_intervals_are_students_and_chi_squared():
    frame = crossed(2, 3)
    frame["y"] = np.random.default_rng(0).normal(10 * frame.x1, 2)
    content = study({"mean": "linear", "dispersion": ["1"]}, {"x1": {"fixed": 1}, "x2": {}, "x3": {}})
    entry = rm.optimize(rm.fit(content, frame), bootstrap=1500).responses["y"]

    columns = frame[X].to_numpy()
    coefficients, (residual_ss,), _, _ = np.linalg.lstsq(columns, frame.y)
    df = len(frame) - 3
    std_error = np.sqrt(residual_ss / df * np.linalg.inv(columns.T @ columns)[0, 0])
    mean = stats.t(df, coefficients[0], std_error)
    variance = stats.invgamma(df / 2, scale=residual_ss / 2)  # the residual sum of squares over χ²
    assert_quantiles_of(mean, quantiles(entry, "mean"), MEDIAN_AND_ENDS, 1500)
    assert_quantiles_of(variance, quantiles(entry, "variance"), MEDIAN_AND_ENDS, 1500)
    assert_quantiles_of(variance, np.square(entry.sd_interval), ENDS, 1500)


def test_the_better_of_two_equal_blends_is_corrected_for_the_winners_curse():
    # The winner's error has a correlation of 1/2 with the difference that made it win, which is the sum of
    # two drawn truths and two errors, each of variance 1. So it is skew-normal, of shape 1/√3.
    model = two_pure_blends(10.001, 10, optimize={"objective": "max_mean"})
    entry = rm.optimize(model, bootstrap=400).responses["y"]
    true_mean = stats.skewnorm(-1 / np.sqrt(3), loc=10)
    assert_quantiles_of(true_mean, quantiles(entry, "mean"), MEDIAN_AND_ENDS, 400)


def test_the_blends_intervals_are_those_of_inverse_regression():
    # At a = 0.3 the fitted line has the variance 0.3² + 0.7², once for the truth and once for its refit.
    best = rm.optimize(two_pure_blends(200, 100, {"target": 130}), bootstrap=200)
    sd = np.sqrt(2 * (0.3**2 + 0.7**2)) / 100
    assert_quantiles_of(stats.norm(0.3, sd), best.blend_intervals["a"], ENDS, 200)
    assert_quantiles_of(stats.norm(0.7, sd), best.blend_intervals["b"], ENDS, 200)


def test_choosing_the_blend_is_optimistic_and_the_intervals_allow_for_it():
    frame = crossed(3, 3)
    frame["y"] = np.random.default_rng(1).normal(10, 1, len(frame))
    entry = rm.optimize(
        rm.fit(study({"mean": "linear", "dispersion": "linear"}), frame), bootstrap=200
    ).responses["y"]
    assert entry["corrected_variance"] > 1.15 * entry["variance"]


def test_a_target_at_the_edge_is_reachable_only_sometimes(published):
    inside, edge, beyond = (rm.optimize(published, target, bootstrap=60) for target in (500, 552, 580))
    assert inside.bootstrap["reachable"] == 1 and 0.1 < edge.bootstrap["reachable"] < 0.9
    assert rm.NoticeCode.RARELY_REACHABLE in codes(edge)
    assert rm.NoticeCode.RARELY_REACHABLE not in codes(inside)
    assert (
        beyond.bootstrap["reachable"] < 0.1 and beyond.blend_intervals is None and "How sure" in str(beyond)
    )


def test_failures_are_counted_and_reported(published, monkeypatch):
    calls = []

    def flaky(*arguments):
        calls.append(1)
        if len(calls) % 4 == 0:
            raise FitError(Cause.DISPERSION_VANISHES, "it did not converge")
        return stepwise.select_stepwise(*arguments)

    monkeypatch.setattr("robustmix.model.structure.select_stepwise", flaky)
    best = rm.optimize(published, bootstrap=40)
    assert (best.bootstrap["failed"], best.bootstrap["failures"]) == (10, {"it did not converge": 10})
    (notice,) = (each for each in best.notices if each.code == rm.NoticeCode.RESAMPLES_FAILED)
    assert notice.text.startswith("10 of 40 resamples failed")


def test_no_sympy_runs_inside_the_loop(published, monkeypatch):
    rm.optimize(published, bootstrap=20)
    resample = ResampleJob._resample

    def guarded(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(sympy.Basic, "__new__", None)
            patch.setattr(sympy, "lambdify", None)
            return resample(*arguments)

    monkeypatch.setattr(ResampleJob, "_resample", guarded)
    assert rm.optimize(published, bootstrap=20).bootstrap["failed"] == 0


@pytest.mark.parametrize("name", ["tablet", "coating"])
@pytest.mark.usefixtures("without_refits")
def test_other_families_settings_and_several_responses(name):
    best = rm.optimize(ROOT / "examples" / name / "study.toml", bootstrap=20, certify=False)
    json.dumps(best.to_dict(), allow_nan=False)
    for entry in best.responses.values():
        # The predictions are not among the resampled values, so errors on a wrong scale would miss them.
        assert entry.mean_interval[0] < entry.mean < entry.mean_interval[1]
        assert entry.sd_interval[0] < entry.sd < entry.sd_interval[1]
    assert list(best.process_intervals) == list(best.process) and best.bootstrap["failed"] == 0


def test_an_exact_response_has_no_width():
    frame = crossed(3, 2).assign(y=lambda f: f[X] @ [1, 2, 3])
    entry = rm.optimize(rm.fit(study({"target": 2}), frame), bootstrap=20).responses["y"]
    assert entry["mean_interval"] == pytest.approx([2, 2])


def test_a_bootstrap_needs_data_and_enough_resamples(published):
    with pytest.raises(rm.InputError, match="this study has none"):
        rm.optimize(rm.fit(paper_study()), bootstrap=100)
    with pytest.raises(rm.InputError, match="from 20 to"):
        rm.optimize(published, bootstrap=3)


def test_autos_posterior_needs_no_refits(monkeypatch):
    model = rm.fit(ROOT / "examples" / "bread" / "study.toml")
    monkeypatch.setattr("robustmix.resampling.resample._ResponseAnalysis", None)
    alone = rm.optimize(model, bootstrap=20, certify=False, workers=1)
    assert alone.to_dict() == rm.optimize(model, bootstrap=20, certify=False, workers=2).to_dict()
    for name, (low, high) in alone.blend_intervals.items():
        assert low - 1e-9 <= alone.blend[name] <= high + 1e-9
    shrinkage = model.responses["volume"].selection.shrinkage
    frequencies = alone.bootstrap.term_frequencies["volume"]
    assert frequencies.mean.items() >= shrinkage.inclusion.items() and frequencies.mean["tjalve"] == 1
    assert frequencies.dispersion["1"] == shrinkage.probability_constant


def test_a_refit_is_charged_as_the_real_fit_was():
    # Every blend has the same variance. The charge is least at equal parts, and a tie would go to pure a.
    data = two_pure_blends(10, 10).data
    response = {"mean": "linear", "dispersion": {"1": 0}}
    content = study(response, {"a": {"cost": 1}, "b": {"cost": 2}}, optimize={"uncertainty": "charge"})
    best = rm.optimize(rm.fit(content, data), bootstrap=20, certify=False)
    assert best.blend_intervals["a"] == pytest.approx([0.5, 0.5], abs=0.01)
