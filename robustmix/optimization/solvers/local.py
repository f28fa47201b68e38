"""Local search from seeded starts. It finds good blends quickly, and proves nothing.

Each start fixes the discrete choices: the categorical settings, and the components in use. `slsqp` minimises
the goal over what is continuous, `lattice` over whole dosing steps, and `exchange` over the components.
"""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.deadline import NEVER, Deadline
from robustmix.optimization.problem import NEGLIGIBLE, Point, Problem
from robustmix.optimization.solvers import lattice, mixes
from robustmix.optimization.solvers.exchange import exchanged

_SAME_POINT = 1e-3  # points this close, as a share of each range, are one
_BASE_STARTS = 12  # a full search makes this many, and one more for each component
_FEWEST_PROMISING = 3
_STARTS_APART = 0.25  # as a share of each range
_VIOLATION_WEIGHT = 5  # in a start's merit, against its rank by value, which runs from 0 to 1
_RELAXED_STARTS = 6
_NEARBY = 0.01  # as a share of each range
_MOST_CHOICES = 60  # of components, for each to get a start
_EXCHANGE_STARTS = 4
_NEARLY_FEASIBLE = 1e-4
_NEIGHBOURS_TRIED = 3
_SAME_DIGITS = 5  # to which two optima without steps agree, as a share of each range, to share one descent

_Descents: TypeAlias = dict[bytes, Point]


def search(
    problem: Problem,
    starts: int | None = None,
    *,
    warm: Sequence[Array] = (),
    seed: int = 0,
    deadline: Deadline = NEVER,
) -> list[Point]:
    """The distinct points reached from `warm` and from so many fresh starts, best first.

    With no number of `starts` it is a full search. The points need not be feasible. Past the deadline it
    still scores the warm points, or else one start, so that nothing that was known is lost.
    """
    found = []
    descents: _Descents = {}
    for number, start in enumerate(_starts(problem, starts, warm, seed, deadline)):
        if deadline.has_passed and number >= max(len(warm), 1):
            break
        found.append(improve(problem, start, deadline, descents))
    found = distinct(problem, found)
    if problem.space.region.has_choices and found and _needs_exchange(problem, starts, found[0]):
        found = distinct(problem, [*found, *_exchanged(problem, found, deadline)])
    # A problem has `runs` where its proof is slow or is not tried, so a missed recipe may stay missed.
    if problem.space.region.steps and problem.runs is not None and found and found[0].feasible:
        found = distinct(problem, [*found, _with_settings_following(problem, found[0], deadline)])
    return found


def _needs_exchange(problem: Problem, starts: int | None, best: Point) -> bool:
    """A full search has tried every choice, if they are few. A quick one exchanges only to find a recipe."""
    if starts is None:
        return problem.space.choices.listed(_MOST_CHOICES) is None
    return starts > 0 and not best.feasible


def _exchanged(problem: Problem, found: Sequence[Point], deadline: Deadline) -> Iterator[Point]:
    """Where exchanging components leads from the best few points."""
    unstepped = problem.with_region(problem.space.region.without("step"))
    tried: dict[bytes, Point] = {}
    for point in found[:_EXCHANGE_STARTS]:
        if not deadline.has_passed:
            best = exchanged(unstepped, unstepped.point(point.at), tried, deadline)
            yield improve(problem, best.at, deadline)


def _with_settings_following(problem: Problem, best: Point, deadline: Deadline) -> Point:
    """A descent in whole steps in which the settings make up for each move of the blend."""
    size = problem.space.region.size
    lower, upper = problem.space.bounds_keeping(best.at)
    while (upper - lower)[size:].any() and not deadline.has_passed:
        neighbours = lattice.neighbours_with_settings(problem, best.at, lower, upper, deadline)
        value, violation = problem.scores(neighbours)
        # The settings are not yet exact, so a small violation does not rule a neighbour out.
        order = np.lexsort((value, np.where(violation > _NEARLY_FEASIBLE, violation, 0)))
        tried = []
        for at in neighbours[order[:_NEIGHBOURS_TRIED]]:
            lower[:size] = upper[:size] = at[:size]
            tried.append(mixes.descend(problem, at, lower, upper, deadline))
        better = min(tried, key=lambda point: point.rank)
        if not better.feasible or better.value >= best.value - NEGLIGIBLE * best.scale:
            break
        best = better
    return best


def _starts(
    problem: Problem, starts: int | None, warm: Sequence[Array], seed: int, deadline: Deadline
) -> Iterator[Array]:
    """The starts, the most promising first. Each is worked out only when the search gets to it."""
    space = problem.space
    yield from warm
    count = _BASE_STARTS + space.region.size if starts is None else starts
    fresh = list(_fresh_starts(problem, space.sample(seed), count))
    if problem.runs is not None:
        fresh = [*_starts_at_runs(problem, problem.runs, count // 3), *fresh]
    if not space.region.has_choices:
        yield from fresh
        return
    # The optima with any components, in any amounts, suggest which ones to keep.
    relaxed = problem.with_region(space.region.without("optional", "count", "step"))
    relaxed_optima = []
    for start in [*warm, *fresh][:_RELAXED_STARTS]:
        relaxed_optima.append(mixes.descend(relaxed, start, *space.bounds, deadline.share(0.5)).at)
        yield relaxed_optima[-1]
        if starts is None:
            yield _settled_nearby(problem, relaxed_optima[-1], deadline.share(0.5))
    yield from fresh
    every_choice = space.choices.listed(_MOST_CHOICES) if starts is None else None
    for choice in () if every_choice is None else every_choice:
        yield np.concatenate([space.choices.blend_for(choice), relaxed_optima[0][space.region.size :]])


def _settled_nearby(problem: Problem, relaxed_optimum: Array, deadline: Deadline) -> Array:
    """The best point close by that keeps the rules on the components in use.

    Dropping a trace of a component leaves the sum short. SLSQP then accepts any step that mends the sum, and
    its first can be as long as the bounds allow, which may take it out of the basin.
    """
    lower, upper = problem.space.bounds_keeping(relaxed_optimum)
    centre = np.clip(relaxed_optimum, lower, upper)
    reach = _NEARBY * (upper - lower)
    unstepped = problem.with_region(problem.space.region.without("step"))
    nearby = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
    return mixes.descend(unstepped, centre, *nearby, deadline).at


def distinct(problem: Problem, points: Sequence[Point], apart: float = _SAME_POINT) -> list[Point]:
    """The points, best first, without any that is within `apart` of a better one that is kept."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.rank):
        if not kept or problem.space.distance(np.array([other.at for other in kept]), point.at).min() > apart:
            kept.append(point)
    return kept


def improve(
    problem: Problem, start: Array, deadline: Deadline = NEVER, descents: _Descents | None = None
) -> Point:
    """The local optimum near `start`, keeping its categories and its leading components.

    Many starts lead to one optimum without steps. A search's `descents` keep where each of those has led.
    """
    region = problem.space.region
    lower, upper = problem.space.bounds_keeping(start)
    if not region.steps:
        return mixes.descend(problem, start, lower, upper, deadline)
    continuous = mixes.descend(problem.with_region(region.without("step")), start, lower, upper, deadline)
    descents = {} if descents is None else descents
    key = (continuous.at / problem.space.widths).round(_SAME_DIGITS).tobytes()
    if key not in descents:
        descents[key] = lattice.descend(problem, continuous.at, deadline)
    # The start may be in whole steps already, and better than any blend near the continuous optimum.
    from_start = lattice.descend(problem, np.clip(start, lower, upper), deadline)
    best = min(descents[key], from_start, key=lambda point: point.rank)
    # With that blend held, the settings may still improve.
    lower[: region.size] = upper[: region.size] = best.at[: region.size]
    return mixes.descend(problem, best.at, lower, upper, deadline)


def _fresh_starts(problem: Problem, sample: Array, count: int) -> Iterator[Array]:
    """The sample's best points, kept apart, then points chosen blind, in case the best share one basin."""
    if not count:
        return
    # Hardly any point of the sample meets the rules on the components in use, and a start need not.
    merit = _merits(problem.with_region(problem.space.region.without("optional", "count")), sample)
    promising = max(count // 2, _FEWEST_PROMISING)
    for index in range(count):
        best = int(merit.argmin())
        chosen = best if index < promising and np.isfinite(merit[best]) else index
        merit[problem.space.distance(sample, sample[chosen]) < _STARTS_APART] = np.inf
        yield sample[chosen]


def _starts_at_runs(problem: Problem, runs: Array, count: int) -> Iterator[Array]:
    """The most promising runs."""
    if not count:
        return
    points = np.clip(runs, *problem.space.bounds)
    merit = _merits(problem.with_region(problem.space.region.without("step")), points)
    yield from points[np.argsort(merit, kind="stable")[:count]]


def _merits(problem: Problem, points: Array) -> Array:
    """How promising each point is as a start. Lower is better."""
    value, violation = problem.scores(points)
    ranks = np.argsort(np.argsort(value, kind="stable"))
    return ranks / len(points) + _VIOLATION_WEIGHT * violation
