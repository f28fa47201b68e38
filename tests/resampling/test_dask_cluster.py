"""Clusters that fail. Each is started here, on 127.0.0.1, with its parts in processes that can be killed."""

import json
import logging
import os
import signal
import subprocess
import sys

import pytest

import robustmix as rm
from robustmix.resampling import dask_cluster
from robustmix.resampling.workers import Workers
from tests.resampling.jobs import Die, DieOnce, Draw, Raise, wait_until
from tests.support import ROOT

distributed = pytest.importorskip("distributed")

TIMES = 300
(EXPECTED,) = Workers(1).repeat([(Draw(), (7,))], TIMES, None)
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """A scheduler that gives up on a task once it has killed two workers."""

    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        listing = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", listing)
        wait_until(lambda: listing.exists() and listing.read_text().endswith("}"))
        self.address = json.loads(listing.read_text())["address"]

    def start(self, program, *arguments):
        settings = {
            "PYTHONPATH": str(ROOT),
            "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1",
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
        }
        command = [sys.executable, "-m", "dask", program, *LOCAL, *arguments]
        self.processes.append(subprocess.Popen(command, env=os.environ | settings, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def worker(self, nanny="--no-nanny"):
        return self.start("worker", self.address, "--nthreads", "1", nanny)

    def run(self, job, progress=None):
        (results,) = Workers(scheduler=self.address).repeat([(job, (7,))], TIMES, progress)
        return results


@pytest.fixture
def failing(tmp_path, monkeypatch, capfd, caplog):
    made = Cluster(tmp_path)
    # Dask's own handler keeps the stream that it was made with, which is not the one being captured.
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [logging.StreamHandler()])
    yield made
    for process in made.processes:
        process.kill()
        process.wait()
    assert capfd.readouterr() == ("", "")
    assert caplog.get_records("call") == []


class Unknown:
    """A job that a worker cannot import, as happens to any job where robustmix is not installed."""

    def __reduce__(self):
        return __import__, ("a_package_that_is_not_installed",)


def test_workers_that_die(failing, monkeypatch, tmp_path):
    """The steps share one cluster, as each of its processes takes a second to start."""
    failing.worker()
    failing.worker()
    assert failing.run(DieOnce(tmp_path / "sign")) == EXPECTED

    with pytest.raises(rm.RobustmixError, match=r"cannot load robustmix .*No module named.* Install"):
        failing.run(Unknown())
    with monkeypatch.context() as patch:
        patch.setattr(dask_cluster, "__version__", "0.0.1")
        with pytest.raises(rm.RobustmixError, match=r"cannot load robustmix 0\.0\.1 \(it has version"):
            failing.run(Draw())

    monkeypatch.setattr(dask_cluster, "_NEXT_WORKER_SECONDS", 0)
    with pytest.raises(rm.RobustmixError, match=r"every worker .* died, left or paused .* start some"):
        failing.run(Die())
    monkeypatch.setattr(dask_cluster, "_FIRST_WORKER_SECONDS", 0)
    with pytest.raises(rm.RobustmixError, match="has no workers"):
        failing.run(Draw())


def test_a_task_that_kills_each_worker_that_a_nanny_starts(failing):
    failing.worker("--nanny")
    # A nanny whose first worker dies while it is still starting gives up, so let that worker settle.
    assert failing.run(Draw()) == EXPECTED
    with pytest.raises(rm.RobustmixError, match=r"each worker .* that took one part of the job died"):
        failing.run(Die())


@pytest.mark.skipif(os.name != "posix", reason="it stops a process with a signal")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_a_scheduler_that_dies_or_falls_silent(failing, name, monkeypatch):
    result = dask_cluster._Cluster.result

    def after_the_signal(cluster, future):
        failing.scheduler.send_signal(getattr(signal, name))
        monkeypatch.setattr(dask_cluster, "_ANSWER_SECONDS", 0.3)
        return result(cluster, future)

    monkeypatch.setattr(dask_cluster._Cluster, "result", after_the_signal)
    monkeypatch.setattr(dask_cluster, "_CLOSE_SECONDS", 0.3)
    with pytest.raises(rm.RobustmixError, match=r"scheduler .* went away .* try again"):
        failing.run(Draw())


def test_a_jobs_own_error_is_raised_as_it_is(cluster):
    with pytest.raises(TimeoutError, match="the job's own"):
        Workers(scheduler=cluster.scheduler_address).repeat([(Raise(), (7,))], 1, None)
