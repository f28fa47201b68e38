import json

import numpy as np
import pytest
import sympy

import robustmix as rm
from robustmix.jmmd import stepwise
from robustmix.jmmd.failures import Cause, FitError
from robustmix.resampling import bootstrap
from tests.support import ROOT, X, crossed, paper_study, study


def test_intervals_are_reproducible_whoever_computes_them(published, cluster):
    def run(**options):
        return rm.optimize(published, bootstrap=60, **{"seed": 3} | options).to_dict()

    first = run()
    assert first == run(workers=2) == run(scheduler=cluster.scheduler_address)
    assert first["blend"] == rm.optimize(published).blend and first["responses"] != run(seed=4)["responses"]
    entry = first["responses"]["volume"]
    assert entry["mean_interval"][0] < 530 < entry["mean_interval"][1]
    assert entry["variance_interval"][0] < entry["corrected_variance"] < entry["variance_interval"][1]
    assert list(first["blend_intervals"]) == list(first["blend"])
    chosen = first["bootstrap"]["term_frequencies"]["volume"]["mean"]
    assert chosen["tjalve"] == 1 and any(0 < share < 1 for share in chosen.values())
    assert "blend_intervals" not in rm.optimize(published).to_dict()


def test_for_a_fixed_blend_and_listed_terms_the_interval_is_students():
    frame = crossed(2, 3)
    frame["y"] = np.random.default_rng(0).normal(10 * frame.x1, 2)
    model = rm.fit(
        study({"mean": "linear", "dispersion": ["1"]}, {"x1": {"fixed": 1}, "x2": {}, "x3": {}}), frame
    )
    entry, table = (
        rm.optimize(model, bootstrap=1500).responses["y"],
        model.to_dict()["responses"]["y"]["mean"],
    )
    assert np.diff(entry["mean_interval"])[0] / 2 == pytest.approx(
        1.753 * table["std_errors"]["x1"], rel=0.08
    )
    assert np.divide(entry["variance_interval"], entry["variance"]) == pytest.approx(
        [15 / 25.0, 15 / 7.26], rel=0.08
    )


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
    assert any("out of reach" in warning for warning in edge.warnings)
    assert (
        beyond.bootstrap["reachable"] < 0.1 and beyond.blend_intervals is None and "How sure" in str(beyond)
    )


def test_failures_are_counted_and_reported(published, monkeypatch):
    calls = []

    def flaky(*arguments):
        calls.append(1)
        if len(calls) % 4 == 0:
            raise FitError(Cause.DISPERSION_VANISHES, "it did not converge")
        return stepwise.select(*arguments)

    monkeypatch.setattr("robustmix.model.structure.select", flaky)
    best = rm.optimize(published, bootstrap=40)
    assert (best.bootstrap["failed"], best.bootstrap["failures"]) == (10, {"it did not converge": 10})
    assert any("10 of 40 resamples failed" in warning for warning in best.warnings)


def test_no_sympy_runs_inside_the_loop(published, monkeypatch):
    rm.optimize(published, bootstrap=20)
    resample = bootstrap._Job._resample

    def guarded(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(sympy.Basic, "__new__", None)
            patch.setattr(sympy, "lambdify", None)
            return resample(*arguments)

    monkeypatch.setattr(bootstrap._Job, "_resample", guarded)
    assert rm.optimize(published, bootstrap=20).bootstrap["failed"] == 0


@pytest.mark.parametrize("name", ["tablet", "coating"])
def test_other_families_settings_and_several_responses(name):
    best = rm.optimize(ROOT / "examples" / name / "study.toml", bootstrap=20, certify=False)
    json.dumps(best.to_dict(), allow_nan=False)
    assert all(entry["sd_interval"][0] < entry["sd_interval"][1] for entry in best.responses.values())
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
