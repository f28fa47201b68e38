"""One deadline for the whole answer. The clock is simulated, so no test depends on the machine's speed."""

import re
import threading
from types import SimpleNamespace

import pytest

import robustmix as rm
from robustmix.cli import waiting
from robustmix.optimization import deadline
from robustmix.optimization.analysis import sweep
from robustmix.optimization.problem import Problem
from robustmix.optimization.solvers import scip
from robustmix.results.wording.reasons import Stage
from tests.optimization.test_faults import fault
from tests.support import codes, paper_study

LIMIT = 100


@pytest.fixture
def clock(monkeypatch):
    """Each evaluation of the moments takes 0.05 s, and SCIP all the time that it is given."""
    clock = SimpleNamespace(now=0.0)
    quantities = Problem.quantities

    def slow_quantities(self, points):
        clock.now += 0.05
        return quantities(self, points)

    def hopeless(program, until, options, heuristics, milestones):
        clock.now = max(clock.now, until.at)
        return scip.Result("timelimit", -1e20, None)

    for module in (deadline, sweep):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(Problem, "quantities", slow_quantities)
    monkeypatch.setattr(scip, "solve", hopeless)
    return clock


@pytest.mark.parametrize("name", ["slow-small", "slow-infeasible", "slow-binomial"])
def test_no_stage_works_past_the_deadline(name, clock):
    best = rm.optimize(rm.fit(fault(name)), time_limit=LIMIT)
    assert 0.8 * LIMIT < clock.now < 1.05 * LIMIT
    assert best.recipe or best.nearest


def test_each_row_of_a_sweep_has_the_limit_and_a_reports_slider_has_it_once(clock):
    model = rm.fit(paper_study())
    rows = rm.whatif(model, "480:540:10", time_limit=LIMIT)
    assert {row.status for row in rows} == {"feasible"}
    assert 0.5 * LIMIT < clock.now / len(rows) < 1.05 * LIMIT

    made = rm.report(model, time_limit=10 * LIMIT)
    clock.now = 0.0
    assert len(made.whatif) > 10
    assert clock.now < 1.1 * 10 * LIMIT


def test_a_hopeless_proof_leaves_time_for_the_limits_that_bind(clock):
    best = rm.optimize(rm.fit(paper_study()), time_limit=LIMIT)
    assert (best.status, codes(best)) == ("feasible", ["optimum_not_proven"])
    assert {each.limit for each in best.binding} == {"x1 >= 0.25", "y mean = 530"}


def test_what_does_not_fit_is_left_out_with_a_notice_and_the_answer_stays(clock):
    def run_out(stage):
        if stage == Stage.BINDING:
            clock.now += LIMIT

    best = rm.optimize(rm.fit(paper_study()), time_limit=LIMIT, activity=run_out)
    assert (best.objective, best.binding) == (pytest.approx(2222.14, abs=0.01), None)
    assert best.notices[-1].code == "out_of_time"
    assert Stage.BINDING in best.notices[-1].text


def test_a_conflict_that_is_cut_short_is_still_a_conflict():
    def run_out(stage):
        if stage == Stage.CONFLICT:
            patch.setattr(deadline.Deadline, "has_passed", True)

    with pytest.MonkeyPatch.context() as patch:
        best = rm.optimize(rm.fit(paper_study()), 560, time_limit=300, activity=run_out)
    assert (best.status, codes(best)) == ("infeasible", ["conflict_not_smallest", "out_of_time"])
    assert set(best.conflict) == {"x1 >= 0.25", "x2 <= 0.75", "x3 <= 0.75", "y mean = 560"}
    assert best.attainable == []


def test_the_stages_are_announced_in_order():
    stages = []
    rm.optimize(rm.fit(paper_study()), activity=stages.append)
    assert stages == [Stage.SEARCH, Stage.PROOF, Stage.BINDING]


def test_a_long_silence_is_broken_outside_a_terminal(monkeypatch):
    lines = []
    has_spoken = threading.Event()

    def note(text):
        lines.append(text)
        if "proof" in text:
            has_spoken.set()

    monkeypatch.setattr(waiting, "_LONGEST_SILENCE", 0.01)
    monkeypatch.setattr(waiting, "note", note)
    with waiting.waiting("Resampling") as wait:
        wait.begin(Stage.PROOF)
        assert has_spoken.wait(60)
    assert re.fullmatch(r"Working on the proof \(\d+ s so far\)", lines[-1])
