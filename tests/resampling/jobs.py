"""Small jobs for the tests of workers. They have a module of their own, so that a worker can import them."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

PATIENCE = 120  # seconds, after which a test fails in place of hanging


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Draw:
    """One random number for each repeat."""

    def prepare(self):
        return self.repeat

    def repeat(self, rng):
        return rng.random()


class Die(Draw):
    """Ends each process that takes it, as the system does to one that runs out of memory."""

    def repeat(self, rng):
        os._exit(1)


@dataclass
class WithAWorker:
    """Another job, which its `caller` does not get on with until a worker has met its `fate` in it."""

    job: object
    caller: int
    sign: Path
    fate: str

    def prepare(self):
        repeat = self.job.prepare()
        results = []

        def in_the_caller(rng):
            wait_until(self.sign.exists)
            return repeat(rng)

        def in_a_worker(rng):
            if self.fate == "works" and not results:  # one result has been sent when the next is asked for
                results.append(repeat(rng))
                return results[0]
            self.sign.touch()
            if self.fate == "dies":
                os._exit(1)
            if self.fate == "stalls":
                time.sleep(10 * PATIENCE)
            print("a library's message")
            return repeat(rng)

        return in_the_caller if os.getpid() == self.caller else in_a_worker


@dataclass
class DieOnce(Draw):
    """Ends the first process that takes it."""

    sign: Path

    def repeat(self, rng):
        try:
            self.sign.touch(exist_ok=False)
        except FileExistsError:
            return super().repeat(rng)
        os._exit(1)


class Raise(Draw):
    def repeat(self, rng):
        raise TimeoutError("the job's own")
