"""How many cores this process may use beside its own, and the workers that one job has on them."""

import multiprocessing
import os
import threading

from robustmix import processes
from robustmix.resampling.spare_worker import SpareWorker

_MOST = 15  # each worker holds about 150 MB, which nobody has asked to spend

# The workers of all jobs, so that threads share the cores and do not each fill them.
_running: set[SpareWorker] = set()
_running_lock = threading.Lock()


def spare_count() -> int:
    """The cores left over, within the limits of affinity and of a container's quota."""
    if multiprocessing.parent_process() is not None:
        return 0  # this is some pool's worker, and the other cores are its siblings'
    if not processes.can_start():
        return 0
    if hasattr(os, "sched_getaffinity") and len(os.sched_getaffinity(0)) == 1:
        return 0  # known without the time that joblib takes to load
    from joblib import cpu_count

    return min(cpu_count() - 1, _MOST)


class SpareCores:
    """One job's workers."""

    def __init__(self) -> None:
        self.workers: list[SpareWorker] = []
        self._most: int | None = None  # not looked up until a worker is wanted

    def grow_to(self, count: int) -> None:
        """Start workers until there are so many, or no core is free. One that has died is not replaced."""
        if count <= len(self.workers):
            return
        if self._most is None:
            self._most = spare_count()
        with _running_lock:
            while len(self.workers) < count and len(_running) < self._most:
                try:
                    worker = SpareWorker()
                except OSError:  # the system allows no more processes, and the job can do without
                    self._most = 0
                    return
                self.workers.append(worker)
                _running.add(worker)

    def close(self) -> None:
        """End the workers, whatever they are doing."""
        for worker in self.workers:
            worker.kill()
        with _running_lock:
            _running.difference_update(self.workers)
        while self.workers:
            self.workers.pop().close()
