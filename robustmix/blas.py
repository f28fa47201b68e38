"""One thread for linear algebra, so that the order of a sum does not depend on the machine's cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import ThreadpoolController

# OpenBLAS has one limit for the whole process, and threadpoolctl lets only the thread that set it restore it.
# So threads take turns. Otherwise the first to finish would lift the limit for the rest.
_TURN = threading.RLock()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS for the block, and then restore it. Keep it short: other threads may be waiting."""
    with _TURN:
        blas = ThreadpoolController().select(user_api="blas")
        if any(library["num_threads"] != 1 for library in blas.info()):
            with blas.limit(limits=1):
                yield
            return
    yield  # the limit is 1 already, as on most workers, so threads need no turns
