"""Local search among the choices of components: add one, drop one, or exchange one for another.

Most exchanges need no descent of their own. The best blend of the components in use and one newcomer, with no
count and no least amounts, is as good as any exchange for that newcomer can be nearby. So the newcomers are
ranked by it, and one that gains nothing there is passed over.
"""

from collections.abc import Iterator

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.problem import NEGLIGIBLE, Point, Problem
from robustmix.optimization.solvers import mixes

_MOST_ROUNDS = 30
_LEAST_GAIN = 1e-7  # in the goal's scale, or as a share of the violation


def exchanged(problem: Problem, start: Point, tried: dict[bytes, Point], deadline: Deadline) -> Point:
    """A point that no single change of components improves. The problem must have no dosing steps.

    `tried` has the optimum of each choice so far, and grows.
    """
    best = start
    for _ in range(_MOST_ROUNDS):
        rivals = _neighbouring_optima(problem, best, tried, deadline)
        better = next((point for point in rivals if _gains(point, best)), None)
        if better is None:
            break
        best = better
    return best


def _neighbouring_optima(
    problem: Problem, best: Point, tried: dict[bytes, Point], deadline: Deadline
) -> Iterator[Point]:
    """The optimum of each promising choice next to that of `best`, the most promising first."""
    space = problem.space
    size = space.region.size
    choices = space.choices
    in_use = choices.near(best.at[:size])
    for joining, relaxed in _newcomers(problem, best, in_use, deadline):
        # What the relaxed optimum needs least is the likeliest to be spared.
        for choice in sorted(choices.neighbours(in_use, joining), key=lambda each: relaxed.at[:size] @ ~each):
            if deadline.has_passed:
                return
            lower, upper = space.bounds_keeping(best.at, choice)
            key = lower.tobytes() + upper.tobytes()
            if key not in tried:
                tried[key] = mixes.descend(problem, relaxed.at, lower, upper, deadline)
            yield tried[key]


def _newcomers(
    problem: Problem, best: Point, in_use: Array, deadline: Deadline
) -> list[tuple[int | None, Point]]:
    """Each component that may help, or None for no newcomer, with the relaxed optimum that has it."""
    space = problem.space
    size = space.region.size
    relaxed = problem.with_region(space.region.without("optional", "count"))
    found: list[tuple[int | None, Point]] = []
    for joining in (None, *np.flatnonzero(space.choices.is_open & ~in_use).tolist()):
        lower, upper = space.bounds_keeping(best.at, in_use | (np.arange(size) == joining))
        lower[:size] = space.bounds[0][:size]
        point = mixes.descend(relaxed, best.at, lower, upper, deadline)
        # Where the least amounts are what holds the blend back, a newcomer may help only by replacing one.
        is_wanted = joining is None or point.at[joining] > NEGLIGIBLE or space.region.least_used[in_use].any()
        if is_wanted and (_gains(point, best) or not best.feasible):
            found.append((joining, point))
    return sorted(found, key=lambda each: each[1].rank)


def _gains(point: Point, best: Point) -> bool:
    if not best.feasible:
        return point.violation < best.violation * (1 - _LEAST_GAIN)
    return point.feasible and point.value < best.value - _LEAST_GAIN * best.scale
