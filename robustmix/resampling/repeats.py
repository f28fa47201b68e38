"""A job's repeats, and how any process computes some of them.

Each repeat gets a generator of its own, made from the seed and its number, and one thread for its linear
algebra. So the results depend on the seed alone, and not on who computes them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from robustmix.blas import one_thread

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

BATCH_SIZE = 50  # repeats that share one report of progress and, in a pool, one preparation of their job


class Job(Protocol[T_co]):
    """Something to repeat. It is pickled for other processes, but what `prepare` returns is not."""

    def prepare(self) -> Callable[[np.random.Generator], T_co]:
        """Do the work that all repeats share, and give the function that makes one."""


@dataclass(frozen=True)
class Batch(Generic[T]):
    """Some of one job's repeats, by their numbers, with all that it takes to compute them."""

    job: Job[T]
    seed: tuple[int, ...]
    numbers: range

    def run(self) -> list[T]:
        with one_thread():
            repeat = self.job.prepare()
            return [repeat(_generator(self.seed, number)) for number in self.numbers]


@dataclass(frozen=True)
class Repeats(Generic[T]):
    """Each job, with its seed, so many `times`. A repeat's index counts through the jobs in order."""

    jobs: Sequence[tuple[Job[T], tuple[int, ...]]]
    times: int

    def __len__(self) -> int:
        return len(self.jobs) * self.times

    def batches(self) -> list[Batch[T]]:
        return [
            Batch(job, seed, range(first, min(first + BATCH_SIZE, self.times)))
            for job, seed in self.jobs
            for first in range(0, self.times, BATCH_SIZE)
        ]


class Runner(Generic[T]):
    """Computes repeats one at a time, inside `one_thread`. It keeps the latest job's preparation."""

    def __init__(self, repeats: Repeats[T]) -> None:
        self._repeats = repeats
        self._prepared: dict[int, Callable[[np.random.Generator], T]] = {}

    def run(self, index: int) -> T:
        place, number = divmod(index, self._repeats.times)
        job, seed = self._repeats.jobs[place]
        if place not in self._prepared:
            self._prepared = {place: job.prepare()}  # the last one goes, as its columns may be large
        return self._prepared[place](_generator(seed, number))


def _generator(seed: tuple[int, ...], number: int) -> np.random.Generator:
    return np.random.default_rng([*seed, number])
