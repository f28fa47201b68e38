import multiprocessing
import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import robustmix as rm
from robustmix.resampling import bootstrap, sharing, spare_cores
from robustmix.resampling.spare_worker import SpareWorker
from robustmix.resampling.workers import Workers
from tests.resampling.jobs import PATIENCE, Die, Draw, WithAWorker

DRAWS = [np.random.default_rng([7, number]).random() for number in range(120)]


def draws(workers, job=None, progress=None):
    (results,) = workers.repeat([(job or Draw(), (7,))], len(DRAWS), progress)
    return results


@pytest.fixture
def started(monkeypatch):
    """The workers that a test starts, on a machine that seems to have one spare core."""
    workers = []

    def start():
        workers.append(SpareWorker())
        return workers[-1]

    monkeypatch.setattr(spare_cores, "SpareWorker", start)
    monkeypatch.setattr(spare_cores, "spare_count", lambda: 1)
    return workers


@pytest.fixture
def long_job(monkeypatch):
    monkeypatch.setattr(sharing, "workers_that_pay", lambda seconds_left: 8)


def has_ended(worker):
    return worker._process.returncode is not None


@pytest.mark.parametrize("count", [1, None])
def test_each_repeat_has_its_own_generator_and_progress_comes_by_the_batch(count, started):
    seen = []
    jobs = [(Draw(), (8,)), (Draw(), (7,))]
    other, results = Workers(count).repeat(jobs, 120, lambda *step: seen.append(step))
    assert results == DRAWS != other
    assert seen == [(done, 240) for done in (50, 100, 120, 170, 220, 240)]
    assert not started  # the job is short


@pytest.mark.parametrize(("seconds", "workers"), [(0, 0), (2.9, 0), (3, 1), (9, 5)])
def test_a_job_gets_only_the_workers_that_repay_their_start(seconds, workers):
    assert sharing.workers_that_pay(seconds) == workers


def test_workers_are_wanted_by_the_pace_of_the_repeats_and_not_of_their_preparation(monkeypatch):
    clock = SimpleNamespace(now=0.0, thread_time=lambda: clock.now)
    monkeypatch.setattr(sharing, "time", clock)
    wanted = []
    monkeypatch.setattr(spare_cores.SpareCores, "grow_to", lambda _, count: wanted.append(count))

    class Slow(Draw):
        def prepare(self):
            clock.now += 100
            return self.repeat

        def repeat(self, rng):
            clock.now += 0.06
            return rng.random()

    assert draws(Workers(None), Slow()) == DRAWS
    assert max(wanted) == 3  # for the 7 s that are left


def test_a_spare_core_gives_the_same_resamples_bit_for_bit(published, started, tmp_path, monkeypatch, capfd):
    job = bootstrap._job(published, rm.optimize(published, certify=False))
    (alone,) = Workers(1).repeat([(job, (3,))], 12, None)
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    pool = Workers(None)
    with pool.warming_up(200):
        assert len(started) == 1
        (shared,) = pool.repeat([(WithAWorker(job, os.getpid(), tmp_path / "sign", "works"), (3,))], 12, None)
    np.testing.assert_equal(shared, alone)
    assert len(started) == 1 and has_ended(started[0])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("fate", ["dies", "stalls"])
def test_the_job_finishes_without_a_worker_on_a_spare_core(fate, started, long_job, tmp_path, capfd):
    assert draws(Workers(None), WithAWorker(Draw(), os.getpid(), tmp_path / "sign", fate)) == DRAWS
    assert len(started) == 1 and has_ended(started[0])
    assert capfd.readouterr() == ("", "")


def test_workers_end_with_an_interrupted_job_or_one_that_never_came(started, long_job):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        draws(Workers(None), progress=interrupt)
    with Workers(None).warming_up(200):
        pass
    assert [has_ended(worker) for worker in started] == [True, True]


def test_only_a_large_bootstrap_on_spare_cores_is_warmed_up_for(started):
    for pool, resamples in [(Workers(None), 20), (Workers(1), 200), (Workers(None, "tcp://unused"), 200)]:
        with pool.warming_up(resamples):
            assert not started


def test_jobs_share_the_spare_cores(started):
    with Workers(None).warming_up(200), Workers(None).warming_up(200):
        assert len(started) == 1


def test_a_worker_that_cannot_be_started_is_done_without(started, long_job, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert draws(Workers(None)) == DRAWS


def test_the_spare_cores_are_those_that_nothing_else_has_a_claim_on(monkeypatch):
    def spare(*changes):
        with monkeypatch.context() as patch:
            for change in changes:
                patch.setattr(*change, raising=False)
            return spare_cores.spare_count()

    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1, 2, 3}, raising=False)
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    assert spare() == 3
    assert spare(("joblib.cpu_count", lambda: 64)) == 15
    assert spare(("joblib.cpu_count", lambda: 1)) == 0  # as under a container's quota
    assert spare((os, "sched_getaffinity", lambda pid: {0})) == 0
    assert spare((multiprocessing, "parent_process", object)) == 0
    assert spare((sys, "frozen", True)) == spare((sys, "executable", "/usr/bin/uwsgi")) == 0


def test_a_joblib_worker_that_dies_ends_the_job_plainly_and_the_next_job_runs(capfd):
    with pytest.raises(rm.RobustmixError, match=r"a worker process died.* fewer workers") as raised:
        draws(Workers(2), Die())
    assert raised.value.__suppress_context__
    assert capfd.readouterr() == ("", "")
    assert draws(Workers(2)) == DRAWS


@pytest.mark.parametrize(
    "change",
    [
        (sys, "stdout", None),
        (sys, "stderr", None),
        (multiprocessing, "current_process", lambda: SimpleNamespace(daemon=True)),
    ],
)
def test_where_joblib_cannot_start_workers_this_process_does_the_job(change, monkeypatch):
    class Unpicklable(Draw):
        def __reduce__(self):
            raise pickle.PicklingError

    monkeypatch.setattr(*change)
    assert draws(Workers(3), Unpicklable()) == DRAWS


def test_two_threads_each_have_one_blas_thread_throughout_and_leave_the_limit_as_it_was():
    def limits():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    class Limits(Draw):
        def repeat(self, rng):
            return limits()

    together = threading.Barrier(2, timeout=PATIENCE)

    def run(times):
        together.wait()
        (results,) = Workers(1).repeat([(Limits(), (0,))], times, None)
        return set().union(*results)

    # The limit is set by a thread that then ends, as threadpoolctl lets one live thread control it.
    def set_limits(count):
        with ThreadPoolExecutor(1) as setter:
            setter.submit(threadpool_limits, count, user_api="blas").result()

    original = max(limits(), default=1)
    set_limits(2)
    try:
        before = limits()
        with ThreadPoolExecutor(2) as threads:
            assert set().union(*threads.map(run, [10, 60])) <= {1}
        assert limits() == before
    finally:
        set_limits(original)
