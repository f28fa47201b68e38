"""The refits for a model's evidence, made by spare workers while this process finds the recipe.

As in `sharing`, this process never waits for a worker. When it needs the evidence, it makes the refits that
have not come back.
"""

import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from robustmix.arrays import Array
from robustmix.model.left_out import CrossValidation, Refits
from robustmix.model.model import Model, refits_ahead
from robustmix.resampling.spare_worker import SpareWorker


def start(model: Model, workers: Sequence[SpareWorker]) -> None:
    """Set the workers to the refits. Any repeats that they are given later wait their turn."""
    waiting = deque(refits_ahead(model) if workers else ())
    for worker in workers:
        worker.turn.acquire()  # here, as its thread might otherwise find that the repeats had got in first
        threading.Thread(target=_supply, args=(worker, waiting), daemon=True).start()


def _supply(worker: SpareWorker, waiting: deque[tuple[CrossValidation, Array]]) -> None:
    # It ends when none is waiting. If the worker ends first, its refit falls to this process.
    with suppress(Exception):
        while True:
            validation, fold = waiting.popleft()
            known = validation.refits.predictions
            if fold.tobytes() not in known:
                to_send = replace(validation, refits=Refits())  # another thread may be adding to its own
                known[fold.tobytes()] = worker.ask(partial(to_send.predicted, fold))
    worker.turn.release()
