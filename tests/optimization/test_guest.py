"""The solver leaves the caller's program alone, and its failures cost only the proof."""

import os
import subprocess
import sys
import textwrap
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import robustmix as rm
from robustmix.optimization.solvers import scip
from robustmix.results.wording.reasons import Obstacle
from robustmix.results.wording.recipe_notices import optimum_not_proven
from tests.support import ROOT, best_of, paper_study

VARIANCE = pytest.approx(2222.14, abs=0.01)


@pytest.fixture
def solver_is(monkeypatch):
    """Put a script in place of the solver's process, for this test alone."""
    idle = []
    monkeypatch.setattr(scip, "_idle", idle)
    yield lambda script: monkeypatch.setattr(scip, "_COMMAND", ("-c", textwrap.dedent(script)))
    for process in idle:
        process.stop()


def test_threads_get_the_same_answers_and_disturb_neither_print_nor_warnings(capfd):
    model = rm.fit(paper_study())
    targets = [480, 500, 520, 530, 540, 560]
    expected = [rm.optimize(model, target, time_limit=300).to_dict() for target in targets]
    filters = list(warnings.filters)

    def solve(target):
        sys.stdout.write(f"{target}\n")
        return rm.optimize(model, target, time_limit=300).to_dict()

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(solve, targets)) == expected
    print("done")
    out, err = capfd.readouterr()
    assert (sorted(out.split()), err) == ([*map(str, targets), "done"], "")
    assert warnings.filters == filters


def test_a_program_with_no_streams_and_two_threads_from_a_cold_start(tmp_path):
    script = f"""
        import os, sys
        from concurrent.futures import ThreadPoolExecutor
        for descriptor in (0, 1, 2):
            os.close(descriptor)
        sys.stdin = sys.stdout = sys.stderr = None
        import robustmix as rm
        study = {str(ROOT / "examples" / "bread" / "published.toml")!r}
        with ThreadPoolExecutor(2) as threads:
            answers = list(threads.map(lambda target: rm.optimize(study, target, time_limit=300), [530, 560]))
        with open("statuses", "w") as file:
            file.write(" ".join([*(answer.status for answer in answers), str("pyomo" in sys.modules)]))
    """
    (tmp_path / "json.py").write_text("raise SystemExit")  # a file of the user's must not be imported
    subprocess.run(
        [sys.executable, "-P", "-c", textwrap.dedent(script)], cwd=tmp_path, check=True, timeout=600
    )
    assert (tmp_path / "statuses").read_text() == "optimal infeasible False"


def test_a_flood_of_messages_from_the_solver_neither_shows_nor_hangs(solver_is, capfd):
    solver_is("""
        import os
        from robustmix.optimization.solvers import scip_process
        solve = scip_process._solve

        def flooding(request):
            for descriptor in (1, 2):
                os.write(descriptor, b"{Cannot set feasibility tolerance}\\n" * 100_000)
            return solve(request)

        scip_process._solve = flooding
        scip_process.serve()
    """)
    assert best_of(paper_study()).status == "optimal"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("script", "time_limit", "obstacle"),
    [
        pytest.param("import time; time.sleep(600)", 1, Obstacle.TIME_LIMIT, id="hangs"),
        pytest.param(
            "import os, sys; sys.stdin.readline(); os._exit(1)", 300, Obstacle.SOLVER_FAILED, id="dies"
        ),
        pytest.param("raise ImportError", 300, Obstacle.SOLVER_FAILED, id="cannot load"),
    ],
)
def test_a_solver_that_fails_leaves_the_recipe(script, time_limit, obstacle, solver_is):
    solver_is(script)
    best = best_of(paper_study(), time_limit=time_limit)
    assert (best.status, best.objective) == ("feasible", VARIANCE)
    assert optimum_not_proven(obstacle, "") in best.notices
    assert scip._idle == []


def test_a_frozen_program_still_gets_its_proof(solver_is, monkeypatch):
    solver_is("raise ImportError")
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert best_of(paper_study()).status == "optimal"


def test_an_idle_solver_that_was_killed_is_replaced():
    scip.start_early()
    for process in scip._idle:
        process.popen.kill()
        process.popen.wait()
    assert best_of(paper_study()).status == "optimal"


def test_an_interrupt_stops_the_solver(solver_is, monkeypatch):
    solver_is("import time; time.sleep(600)")
    processes = []

    def interrupted(self, request):
        processes.append(self.popen)
        raise KeyboardInterrupt

    monkeypatch.setattr(scip._Process, "_exchange", interrupted)
    with pytest.raises(KeyboardInterrupt):
        best_of(paper_study())
    assert processes[0].returncode is not None


def test_the_solver_ends_when_its_caller_does():
    process = scip._Process()
    process.popen.stdin.close()
    assert process.popen.wait(300) == 0
    process.stop()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_copy_does_not_share_the_solver():
    scip.start_early()
    child = os.fork()
    if not child:
        os._exit(len(scip._idle))
    assert (os.waitpid(child, 0)[1], bool(scip._idle)) == (0, True)
