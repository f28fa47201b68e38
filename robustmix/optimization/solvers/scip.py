"""Run SCIP in a process of its own, which is kept for the next solve.

That makes the solver a good guest in the caller's program:

- SCIP's libraries print past Python's streams. Only the whole process's output can be silenced.
- SCIP takes over Ctrl-C, and its libraries are not safe in threads. Here each thread has its own process.
- SCIP looks at its clock only now and then, and a process can be stopped on time.
- If it crashes, the recipe that was found is not lost.
- Pyomo and SCIP load while the caller works.
"""

import atexit
import json
import math
import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from robustmix import processes
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.solvers.program import Program
from robustmix.optimization.solvers.unsupported import UnsupportedError
from robustmix.results.wording.reasons import Obstacle

_COMMAND = ("-m", "robustmix.optimization.solvers.scip_process")
_GRACE_SECONDS = 0.15  # after its own time limit, in which SCIP can still report its bound
_MOST_IDLE = 4
_IN_THIS_PROCESS = threading.Lock()

# pyscipopt has no exception class. It raises SCIP's return codes as built-in ones, from plain Exception to
# MemoryError and ValueError, and marks them all with this prefix.
_SCIP_ERROR_PREFIX = "SCIP"


class Result(NamedTuple):
    """How a solve ended.

    Attributes
    ----------
    status
        SCIP's word for it, such as "optimal", "infeasible" or "timelimit".
    bound
        No feasible point has a lower objective.
    values
        Each variable's value at the best point, by its step. None if no point was found.
    """

    status: str
    bound: float
    values: dict[int, float] | None


class Milestone(NamedTuple):
    """What a negative bound must have reached after so many nodes, for the solve to go on.

    It must be at least `least_bound`, and at least `most_share` of what it was at the milestone before.
    """

    nodes: int
    least_bound: float = -math.inf
    most_share: float | None = None


def solve(
    program: Program,
    deadline: Deadline,
    options: dict[str, Any],
    *,
    heuristics: bool,
    milestones: Sequence[Milestone] = (),
) -> Result:
    """Solve a program with these of SCIP's options, and with or without its heuristics.

    The status is "stalled" if it misses one of the `milestones`.

    Raises
    ------
    UnsupportedError
        If SCIP stops on an error, does not stop in time, or cannot be run.
    """
    request = {
        "program": {
            "steps": program.steps,
            "constraints": program.constraints,
            "objective": program.objective,
        },
        "options": options,
        "heuristics": heuristics,
        "milestones": milestones,
        "stop_at": time.time() + deadline.seconds_left,  # by the clock that processes share
    }
    reply = _reply_to(request, deadline)
    if "error" in reply:
        is_scips_own = reply["error"].startswith(_SCIP_ERROR_PREFIX)
        obstacle = Obstacle.NUMERICAL_TROUBLE if is_scips_own else Obstacle.SOLVER_FAILED
        raise UnsupportedError(obstacle, reply["error"])
    return Result(reply["status"], reply["bound"], None if reply["values"] is None else dict(reply["values"]))


def start_early() -> None:
    """Have a process ready for the next solve. This does not wait for it to load."""
    if process := _taken_process():
        _keep(process)


def _reply_to(request: dict[str, Any], deadline: Deadline) -> dict[str, Any]:
    process = _taken_process()
    if process is None:  # a proof here, with the solver's messages showing, is better than none
        with _IN_THIS_PROCESS:
            from robustmix.optimization.solvers import scip_process

            return scip_process.reply_to(request)
    reply = process.reply_to(request, deadline.seconds_left + _GRACE_SECONDS)
    if reply is None:
        raise UnsupportedError(Obstacle.TIME_LIMIT if deadline.has_passed else Obstacle.SOLVER_FAILED)
    _keep(process)
    return reply


class _Process:
    def __init__(self) -> None:
        self.popen = processes.start(*_COMMAND)

    def reply_to(self, request: dict[str, Any], seconds: float) -> dict[str, Any] | None:
        """The reply, or None if the process ended or took longer. It is then stopped."""
        watchdog = threading.Timer(min(seconds, threading.TIMEOUT_MAX), self._kill)
        watchdog.daemon = True
        reply = None
        try:
            watchdog.start()
            reply = self._exchange(request)
        finally:  # after Ctrl-C too
            watchdog.cancel()
            if reply is None:
                self.stop()
        watchdog.join()  # so that it cannot kill the process in a later solve
        return reply

    def _kill(self) -> None:
        self.popen.kill()
        self.popen.wait()  # so that, if its reply came just in time, it is seen to have ended

    def stop(self) -> None:
        self._kill()
        for pipe in (self.popen.stdin, self.popen.stdout):
            assert pipe is not None
            with suppress(OSError):  # a request may be left half written
                pipe.close()

    def _exchange(self, request: dict[str, Any]) -> dict[str, Any] | None:
        assert self.popen.stdin is not None and self.popen.stdout is not None
        try:
            self.popen.stdin.write(f"{json.dumps(request)}\n".encode())
            self.popen.stdin.flush()
        except OSError:  # the process has ended
            return None
        for line in self.popen.stdout:
            if line.startswith(b"{") and line.rstrip().endswith(b"}"):
                return json.loads(line)
        return None


_idle: list[_Process] = []  # threads share it without a lock, since appending and popping are atomic


def _taken_process() -> _Process | None:
    """An idle process or a new one, if any can be started. It is the caller's alone until it is kept."""
    with suppress(IndexError):  # none is idle
        while (process := _idle.pop()).popen.poll() is not None:
            process.stop()
        return process
    try:
        return _Process() if processes.can_start() else None
    except OSError:  # the system allows no more
        return None


def _keep(process: _Process) -> None:
    if len(_idle) < _MOST_IDLE:
        _idle.append(process)
    else:
        process.stop()


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


if hasattr(os, "register_at_fork"):
    # A forked copy of the caller must not talk to the original's processes.
    os.register_at_fork(after_in_child=_idle.clear)
