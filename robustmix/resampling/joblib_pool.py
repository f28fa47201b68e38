"""Repeats on a stated number of joblib's workers, which stay for the next call."""

import multiprocessing
import sys
import threading
from collections.abc import Generator
from concurrent.futures import BrokenExecutor

from robustmix.errors import RobustmixError
from robustmix.resampling.repeats import Repeats, T

# A process has one pool. A call that is interrupted kills it, and one with another count resizes it, so
# threads take turns.
_TURN = threading.RLock()


def can_start() -> bool:
    """joblib flushes both streams to start a worker, and a daemonic process may have no children."""
    has_streams = sys.stdout is not None and sys.stderr is not None
    return has_streams and not multiprocessing.current_process().daemon


def run(repeats: Repeats[T], count: int) -> Generator[list[T], None, None]:
    """The results of each batch, in order."""
    from joblib import Parallel, delayed

    with _TURN:
        parallel = Parallel(count, return_as="generator", batch_size=1)
        try:
            yield from parallel(delayed(batch.run)() for batch in repeats.batches())
        except BrokenExecutor:
            raise RobustmixError(
                "a worker process died before the job was done. It was killed, or ran out of memory, or could"
                " not load robustmix. Try again with fewer workers, or with 1."
            ) from None
