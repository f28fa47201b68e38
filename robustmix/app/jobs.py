"""Tasks in a process apart, so that the page stays alive and Cancel can end any of them at once."""

import json
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from robustmix import processes
from robustmix.app.faults import Fault
from robustmix.app.workspace import Project, new_id

_WORKER = "robustmix.app.worker"
_DIED = (
    "The work stopped unexpectedly, perhaps for lack of memory. Nothing that you typed is lost. Try again."
)


@dataclass
class Job:
    """A task on its way. `progress` has its "stage", and "done" and "total" while steps are counted."""

    task: str
    id: str = field(default_factory=new_id)
    progress: dict[str, Any] = field(default_factory=lambda: {"stage": "Waiting for other work to end"})
    result: dict[str, Any] | None = None
    is_cancelled: bool = False
    was_killed: bool = False
    has_ended: threading.Event = field(default_factory=threading.Event)

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "progress": self.progress,
            "result": self.result,
            "cancelled": self.is_cancelled,
        }


class Jobs:
    """Runs one job at a time. The worker is started ahead of need, since it takes seconds to load."""

    def __init__(self) -> None:
        self._queue = ThreadPoolExecutor(1)
        self._lock = threading.Lock()  # so that a cancel kills the worker only while it has that job
        self._latest: dict[str, Job] = {}  # by project
        self._running: Job | None = None
        self._worker = _new_worker()

    def start(self, project: Project, task: str, work: dict[str, Any]) -> Job:
        """A project has one job, so this cancels any other."""
        if earlier := self._latest.get(project.id):
            # Roles are corrected one after another, and a table is read sooner than a new worker loads.
            self._cancel(earlier, kill=earlier.task != "read")
        job = self._latest[project.id] = Job(task)
        self._queue.submit(self._run, job, {"folder": str(project.folder), "task": task, "work": work})
        return job

    def job(self, project: Project) -> Job | None:
        return self._latest.get(project.id)

    def cancel(self, project: Project) -> None:
        if project.id in self._latest:
            self._cancel(self._latest[project.id])

    def close(self) -> None:
        for job in list(self._latest.values()):
            self._cancel(job)
        self._queue.shutdown()
        _end(self._worker)

    def _cancel(self, job: Job, *, kill: bool = True) -> None:
        with self._lock:
            if not job.has_ended.is_set():
                job.is_cancelled = True
                job.has_ended.set()
            if kill and self._running and self._running.is_cancelled:
                self._running.was_killed = True
                self._worker.kill()  # its own helpers end when their pipes to it close

    def _run(self, job: Job, request: dict[str, Any]) -> None:
        with self._lock:
            if job.is_cancelled:
                return
            if self._worker.poll() is not None:
                self._replace_worker()
            self._running = job
        job.progress = {"stage": "Starting"}
        result = self._answer(job, request)
        with self._lock:
            self._running = None
            if not job.is_cancelled:
                job.result = result or {"faults": [Fault(_DIED).to_dict()]}
            job.has_ended.set()
            if result is None or job.was_killed:
                self._replace_worker()

    def _answer(self, job: Job, request: dict[str, Any]) -> dict[str, Any] | None:
        """None if the worker ended first."""
        assert self._worker.stdin and self._worker.stdout
        with suppress(OSError):
            self._worker.stdin.write(json.dumps(request).encode() + b"\n")
            self._worker.stdin.flush()
            for line in self._worker.stdout:
                try:
                    message = json.loads(line)
                except ValueError:  # Python printed it as it started, or the worker was killed in mid-line
                    continue
                if "result" in message:
                    return message["result"]
                job.progress = message["progress"]
        return None

    def _replace_worker(self) -> None:
        _end(self._worker)
        self._worker = _new_worker()


def _new_worker() -> "subprocess.Popen[bytes]":
    return processes.start("-m", _WORKER)


def _end(worker: "subprocess.Popen[bytes]") -> None:
    # Leaving the block closes the pipes and reaps it. A request that it never read fails to be flushed.
    with suppress(OSError), worker:
        worker.kill()
