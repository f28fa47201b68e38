from dataclasses import replace
from types import SimpleNamespace

import pytest

import robustmix as rm
from robustmix.jmmd.failures import Cause, FitError
from robustmix.model.structure import ModelStructure
from robustmix.resampling import paper
from tests.moments.corrected import changed, with_correction
from tests.support import X, crossed, study

TRUTH = study(
    {"mean": {"x1": 10, "x2": 30, "x3": 20, "x1:x2": 60}, "dispersion": {"1": 0}},
    selection={"method": "stepwise", "mixture": "quadratic", "mean_criterion": "r2"},
)


def run(**options):
    return rm.simulate(rm.fit(TRUTH), crossed(3), **{"runs": 120, "replicates": 3} | options).to_dict()


def test_the_result_depends_on_the_seed_alone(cluster):
    first = run()
    assert first == run(workers=2) == run(scheduler=cluster.scheduler_address)
    assert first["scenarios"] != run(seed=1)["scenarios"]


def test_a_clear_truth_is_found_with_extra_terms_at_about_the_tests_level():
    seen = []
    (scenario,) = run(runs=400, progress=lambda done, total: seen.append((done, total)))["scenarios"]
    assert scenario["mean"]["type_2"] == 0 and scenario["mean"]["terms"]["x1:x2"] == 1
    assert 0.02 < scenario["mean"]["type_1"] < 0.25  # two idle candidates, each tested at 10%
    assert (scenario["n"], seen[-1]) == (30, (400, 400))


def test_a_scenario_is_as_wrong_as_the_worse_of_its_models_and_failures_are_counted_apart(monkeypatch):
    true_mean = ["x1", "x2", "x3", "x1:x2"]
    script = iter(
        [(true_mean, ["1"])] * 1
        + [([*true_mean, "x1:x3"], ["1"])] * 2
        + [(true_mean, X)] * 3  # the linear blending terms hold the constant, so this is of type 1
        + [(X, X)] * 4
        + [None] * 10
    )
    truth = rm.fit(TRUTH | {"response": {"y": TRUTH["response"]["y"] | {"dispersion": {"1": 1}}}})

    def positions(submodel, names):
        spelled = [term.spell(truth.layout) for term in submodel.terms]
        return tuple(spelled.index(name) for name in names)

    def scripted(structure, *_):
        chosen = next(script)
        if chosen is None:
            raise FitError(Cause.DISPERSION_VANISHES, "it did not converge")
        return SimpleNamespace(
            mean=positions(structure.mean, chosen[0]), dispersion=positions(structure.dispersion, chosen[1])
        )

    monkeypatch.setattr(ModelStructure, "estimate", scripted)
    (scenario,) = rm.simulate(truth, crossed(3), runs=20, replicates=3).scenarios
    assert (scenario.correct, scenario.type_1, scenario.type_2, scenario.failed) == (0.05, 0.25, 0.2, 0.5)
    assert (scenario.mean.correct, scenario.mean.type_1, scenario.mean.type_2) == (0.2, 0.1, 0.2)
    assert (scenario.dispersion.correct, scenario.dispersion.type_1) == (0.15, 0.35)
    assert scenario.mean.terms == {"x1": 0.5, "x2": 0.5, "x3": 0.5, "x1:x2": 0.3, "x1:x3": 0.1}


def test_the_papers_study_has_its_64_scenarios_and_shows_what_the_initial_test_does():
    tested, kept = (rm.simulate(runs=3, initial_test=flag).to_frame() for flag in (True, False))
    assert len(tested) == 64 and set(tested.n) == set(paper.SIZES)
    assert tested.published_correct[0] == 0.317
    assert tested.mean_type_2.mean() > 0.5 and kept.mean_type_2.mean() < 0.05


@pytest.mark.parametrize(
    ("options", "words"), [({"runs": 0}, "runs"), ({"workers": 0}, "workers"), ({"seed": -1}, "seed")]
)
def test_faulty_options_are_refused(options, words):
    with pytest.raises(rm.InputError, match=f"^{words}: must be"):
        run(**options)


def test_a_dispersion_of_one_is_a_constant_like_any_other():
    (scenario,) = run(runs=20)["scenarios"]
    assert scenario["dispersion"]["true_terms"] == ["1"]
    assert scenario["dispersion"]["correct"] > 0.5


def test_auto_finds_a_clear_truths_terms():
    (scenario,) = run(runs=10, method="auto")["scenarios"]
    assert (scenario["failed"], scenario["mean"]["type_2"], scenario["mean"]["terms"]["x1:x2"]) == (0, 0, 1)


def wavy_truth():
    """A plane, and a correction that is many error SDs high."""
    content = study({"mean": {"x1": 1, "x2": 3, "x3": 2}, "dispersion": {"1": -9}})
    return with_correction(rm.fit(content), bumps=12)


@pytest.mark.parametrize(("method", "found"), [("auto", 1), ("stepwise", 0)])
def test_a_truths_correction_is_simulated_and_counts_as_a_term(method, found):
    simulation = rm.simulate(wavy_truth(), crossed(7), runs=4, method=method, workers=1)
    rates = simulation.scenarios[0].mean
    assert rates.true_terms == [*X, "s(x)"]
    assert (rates.terms["s(x)"], rates.type_2) == (found, 1 - found)
    assert "s(x) is a smooth correction" in simulation.summary()


def test_a_correction_that_the_truth_lacks_is_one_term_too_many(monkeypatch):
    corrected = wavy_truth()
    plane = changed(corrected, mean=replace(corrected.fitted["y"].mean, correction=None), doubt=None)
    monkeypatch.setattr("robustmix.resampling.simulation.estimate", lambda *_: corrected.fitted["y"])
    rates = rm.simulate(plane, crossed(4), runs=2, method="auto", workers=1).scenarios[0].mean
    assert (rates.true_terms, rates.type_1, rates.terms["s(x)"]) == (X, 1, 1)
