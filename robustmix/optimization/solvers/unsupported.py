"""The failures of a solver that cost only the proof."""

from collections.abc import Iterator
from contextlib import contextmanager

from robustmix.results.wording.reasons import Obstacle


class UnsupportedError(Exception):
    """This solver cannot decide the problem. `solver_message` is the solver's own, if it gave one."""

    def __init__(self, obstacle: Obstacle, solver_message: str = "") -> None:
        super().__init__(obstacle, solver_message)
        self.obstacle = obstacle
        self.solver_message = solver_message


@contextmanager
def overflow_as_unsupported() -> Iterator[None]:
    """Around arithmetic on values: a magnitude that floats cannot hold raises UnsupportedError.

    Python raises where exp or a power overflows, and on dividing by a magnitude that has underflowed to 0.
    """
    try:
        yield
    except (OverflowError, ZeroDivisionError) as error:
        raise UnsupportedError(Obstacle.OVERFLOW) from error
