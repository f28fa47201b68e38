"""A worker on a spare core: a fresh interpreter that computes repeats for the process that started it.

joblib's workers do not suit work that nobody asked to have shared. They write to the terminal, need
`sys.stdout`, outlive a parent that is killed, and are waited for at exit. This one has two pipes and nothing
else in common with its parent, and never imports the parent's `__main__`. The messages are pickles:

    parent                          worker
    a function of no arguments  →
                                ←   its result
    the `Repeats`               →
                                ←   None, once it has loaded them
    a range of their indices    →
                                ←   the list of their results, and so on until the pipe closes
"""

import pickle
import sys
import threading
from contextlib import suppress
from importlib import import_module
from typing import IO, Any

from robustmix import processes
from robustmix.blas import one_thread
from robustmix.resampling.repeats import Runner

_SLOW_TO_LOAD = "robustmix.resampling.resample"  # it brings in what either kind of job needs


class SpareWorker:
    """The parent's end. Making one does not wait for it to start. A thread holds `turn` while it uses it."""

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self._process = processes.start("-m", __name__)

    def ask(self, message: object) -> Any:
        """Its answer. If it has ended, or ends meanwhile, this raises whatever the broken pipe causes."""
        assert self._process.stdin and self._process.stdout
        _send(message, self._process.stdin)
        return pickle.load(self._process.stdout)

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        """Free what is left of a killed worker."""
        # Leaving the block closes the pipes and reaps it. A message that it never read fails to be flushed.
        with suppress(OSError), self._process:
            pass


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _serve() -> None:
    """The worker's end. Any error ends it, as does the end of its parent."""
    requests = sys.stdin.buffer
    answers = processes.reserved_output()

    import_module(_SLOW_TO_LOAD)  # before the job is known, for a worker that was started early
    with one_thread():
        while callable(request := pickle.load(requests)):
            _send(request(), answers)
        runner = Runner(request)
        _send(None, answers)
        while True:
            indices = pickle.load(requests)
            _send([runner.run(index) for index in indices], answers)


if __name__ == "__main__":
    _serve()
