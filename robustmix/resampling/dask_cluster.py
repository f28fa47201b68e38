"""Repeats on a Dask cluster, with an end to every wait.

Dask gives a dead worker's tasks to the others, and gives up on a task that has killed several. But it waits
for ever for a worker when none is left, and for a scheduler that does not answer. Those are watched here.
"""

import logging
import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from robustmix.errors import InputError, RobustmixError
from robustmix.resampling.repeats import Repeats, T
from robustmix.version import __version__

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 30  # for a scheduler to answer, which a busy one may be slow to do
_FIRST_WORKER_SECONDS = 60  # an adaptive cluster starts one when it sees the tasks
_NEXT_WORKER_SECONDS = 30  # once all have gone, as a nanny restarts its own within seconds
_CLOSE_SECONDS = 2
_CHECK_SECONDS = 0.5  # between questions to the scheduler
_POLL_SECONDS = 0.02  # between looks at a task's state, which the client holds
_LOGGERS = ("", "distributed", "tornado", "tornado.application")  # the root, and those that Dask sets up


def run(repeats: Repeats[T], address: str) -> Generator[list[T], None, None]:
    """The results of each batch, in order."""
    client = _connect(address)
    with _without_logs(client):
        try:
            yield from _results(_Cluster(client, address), repeats)
        finally:
            with suppress(OSError):  # a scheduler that has gone cannot acknowledge it
                client.close(timeout=_CLOSE_SECONDS)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            'a scheduler needs Dask. In the project\'s folder, run: pip install ".[dask]"'
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"scheduler: no Dask scheduler answers at '{address}'. Check the address, which looks like"
            " tcp://HOST:8786, and that the cluster is running."
        ) from None


def _results(cluster: "_Cluster", repeats: Repeats[T]) -> Iterator[list[T]]:
    cluster.check()  # workers that die on their first task must be known to have been there
    # All are submitted before any is awaited, so that they run side by side.
    task = _task()
    futures = [cluster.submit(task, pickle.dumps(batch)) for batch in repeats.batches()]
    for future in futures:
        yield cluster.result(future)


def _task() -> Callable[[bytes], Any]:
    """What a worker runs on a pickled batch.

    A nested function is sent as its code, and not by its name. So the scheduler, which unpickles each task,
    does not need robustmix, and a worker that lacks it fails in the task, where the error is reported.
    """
    expected = __version__

    def robustmix_batch(pickled: bytes) -> Any:
        from robustmix.version import __version__ as found

        if found != expected:  # another version might give other results, with no error
            raise ImportError(f"it has version {found}")
        return pickle.loads(pickled).run()

    return robustmix_batch


class _Cluster:
    """A client whose calls end in a result or in a plain error."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._has_had_workers = False
        self._next_check = time.monotonic()
        self._deadline_for_a_worker = time.monotonic() + _FIRST_WORKER_SECONDS

    def submit(self, task: Callable[[bytes], Any], pickled: bytes) -> Any:
        try:
            return self._client.submit(task, pickled, pure=False)
        except Exception:
            if self._client.status == "running":
                raise
            raise self._scheduler_lost() from None  # a closed client's error has no stable type

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            self.check()
            if future.status == "error":
                raise self._explained(future.exception()) from None
            if future.cancelled():  # as all are when the connection drops, or the cluster is restarted
                raise self._scheduler_lost()
            if future.status == "finished":
                # The result is still on its worker. If that dies now, the next pass finds out what follows.
                with suppress(OSError, CancelledError, KilledWorker):
                    return future.result(timeout=_ANSWER_SECONDS)
            time.sleep(_POLL_SECONDS)

    def check(self) -> None:
        """Raise an error if the scheduler is silent, or has long had no worker that takes tasks."""
        if time.monotonic() < self._next_check:
            return
        has_workers = self._has_running_workers()
        now = time.monotonic()
        self._next_check = now + _CHECK_SECONDS
        if has_workers:
            self._has_had_workers = True
            self._deadline_for_a_worker = now + _NEXT_WORKER_SECONDS
        elif now > self._deadline_for_a_worker:
            raise self._no_workers()

    def _has_running_workers(self) -> bool:
        """A worker that has paused for want of memory does not count: it may never resume."""
        scheduler = self._client.scheduler
        if self._client.status != "running" or scheduler is None:
            raise self._scheduler_lost()
        try:
            return bool(self._client.sync(scheduler.ncores_running, callback_timeout=_ANSWER_SECONDS))
        except (OSError, CancelledError, RuntimeError):  # the last is from a client that closes meanwhile
            raise self._scheduler_lost() from None

    def _explained(self, error: BaseException) -> BaseException:
        """A task's error in plain words, if the cluster is the cause."""
        from distributed import KilledWorker

        if isinstance(error, KilledWorker):
            return RobustmixError(
                f"each worker of the Dask cluster at '{self._address}' that took one part of the job died."
                " See their logs. If they ran out of memory, give them more, or leave the scheduler out."
            )
        if isinstance(error, ImportError):
            return RobustmixError(
                f"a worker of the Dask cluster at '{self._address}' cannot load robustmix {__version__}"
                f" ({error}). Install that version on every worker."
            )
        return error

    def _no_workers(self) -> RobustmixError:
        if not self._has_had_workers:
            return RobustmixError(f"the Dask cluster at '{self._address}' has no workers. Start some.")
        return RobustmixError(
            f"every worker of the Dask cluster at '{self._address}' died, left or paused before the job was"
            f" done, and none came in {_NEXT_WORKER_SECONDS:g} s. See their logs, start some, and try again."
        )

    def _scheduler_lost(self) -> RobustmixError:
        return RobustmixError(
            f"the Dask scheduler at '{self._address}' went away or dropped the job before it was done. Check"
            " that the cluster is running and can be reached, and try again."
        )


@contextmanager
def _without_logs(client: Any) -> Iterator[None]:
    """Drop what this client logs, which is tracebacks of lost connections. The user's own clients still log.

    Its records come from many loggers, but all from the thread of its event loop.
    """

    async def current_thread() -> int:
        return threading.get_ident()

    own_thread = client.sync(current_thread)

    def is_anothers(record: logging.LogRecord) -> bool:
        return record.thread != own_thread

    handlers = [handler for name in _LOGGERS for handler in logging.getLogger(name).handlers]
    if logging.lastResort:
        handlers.append(logging.lastResort)
    for handler in handlers:
        handler.addFilter(is_anothers)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_anothers)
