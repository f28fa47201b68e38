"""Repeats in this process, which shares them with workers on spare cores once the job proves long.

This process never waits for a worker. When no repeat is left to begin, it computes those that workers have
yet to return. So a worker that starts late, stalls or dies cannot hold up the job, and a repeat that raises
an error in a worker raises it again here.
"""

import threading
import time
from collections.abc import Generator
from contextlib import suppress
from typing import Generic

from robustmix.blas import one_thread
from robustmix.resampling.repeats import Repeats, Runner, T
from robustmix.resampling.spare_cores import SpareCores
from robustmix.resampling.spare_worker import SpareWorker

_START_SECONDS = 1.5  # about what a worker takes to load its libraries
_TIMING_SECONDS = 0.2  # of repeats, before their pace is trusted
_SHARE_SECONDS = 0.1  # of work in one message: long beside the message's cost, and short to compute twice


def run(repeats: Repeats[T], spare_cores: SpareCores | None) -> Generator[list[T], None, None]:
    """The results of each batch, in order. Without `spare_cores`, this process computes them all."""
    work = _SharedWork(repeats, spare_cores)
    first = 0
    try:
        for batch in repeats.batches():
            indices = range(first, first + len(batch.numbers))
            with one_thread():
                results = [work.result(index) for index in indices]
            yield results
            first = indices.stop
    finally:
        if spare_cores is not None:
            spare_cores.close()


def workers_that_pay(seconds_left: float) -> int:
    """The most for which all the processes' shares of the work are as long as a worker's start."""
    return max(int(seconds_left / _START_SECONDS) - 1, 0)


class _SharedWork(Generic[T]):
    """The repeats that are done and those yet to begin. Each worker has a thread here that supplies it."""

    def __init__(self, repeats: Repeats[T], spare_cores: SpareCores | None) -> None:
        self._repeats = repeats
        self._spare_cores = spare_cores
        self._runner = Runner(repeats)
        self._results: dict[int, T] = {}
        self._lock = threading.Lock()
        self._begun = 0
        self._supplied = 0  # workers that have their thread
        self._pace = _Pace()

    def result(self, index: int) -> T:
        """One repeat's result. While a worker has that repeat, this process gets on with later ones."""
        while index not in self._results:
            self._recruit()
            (own,) = self._begin(1) or [index]
            # Processor time, as a busy machine would slow a worker's start as much as it does the repeats.
            began = time.thread_time()
            self._results[own] = self._runner.run(own)
            self._pace.record(time.thread_time() - began)
        return self._results[index]

    def _begin(self, count: int) -> range:
        """The next repeats that nobody has begun, if there are any."""
        with self._lock:
            indices = range(self._begun, min(self._begun + count, len(self._repeats)))
            self._begun = indices.stop
        return indices

    def _recruit(self) -> None:
        if self._spare_cores is None:
            return
        seconds_left = self._pace.seconds_for(len(self._repeats) - self._begun)
        self._spare_cores.grow_to(workers_that_pay(seconds_left))
        for worker in self._spare_cores.workers[self._supplied :]:
            threading.Thread(target=self._supply, args=(worker,), daemon=True).start()
            self._supplied += 1

    def _supply(self, worker: SpareWorker) -> None:
        # However a worker ends, and even in the middle of a message, its repeats fall to `result`.
        with suppress(Exception), worker.turn:
            worker.ask(self._repeats)
            while indices := self._begin(self._pace.repeats_in(_SHARE_SECONDS)):
                self._results.update(zip(indices, worker.ask(indices), strict=True))


class _Pace:
    """How long this process takes over a repeat. Until that is known, the answers are the least possible."""

    def __init__(self) -> None:
        self._count = 0
        self._seconds = 0.0

    def record(self, seconds: float) -> None:
        if self._count:  # the first repeat also prepares the job
            self._seconds += seconds
        self._count += 1

    def seconds_for(self, repeats: int) -> float:
        if self._seconds < _TIMING_SECONDS:
            return 0.0
        return repeats * self._seconds / max(self._count - 1, 1)

    def repeats_in(self, seconds: float) -> int:
        each = self.seconds_for(1)
        return max(int(seconds / each), 1) if each else 1
