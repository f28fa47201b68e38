"""Local search: SLSQP from seeded starts. It finds good blends quickly, and proves nothing."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import minimize

from robustmix.arrays import Array
from robustmix.jmmd.glm import aliases
from robustmix.moments.functions import NUMPY
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers import lattice

SAME = 1e-3  # points this close, as a share of each range, are one
_STEP = 1e-9  # of the complex-step derivative, which has no cancellation and so is exact to rounding
_MOST_SUPPORTS = 60


def search(
    problem: Problem, starts: int | None = None, *, warm: Sequence[Array] = (), seed: int = 0
) -> list[Point]:
    """The distinct points reached from `warm` and from so many fresh starts, best first."""
    space = problem.space
    count = 12 + space.region.size if starts is None else starts
    begins = [*warm, *_promising(problem, space.sample(seed), count)]
    found = [improve(problem, begin) for begin in begins]
    if space.region.max_components:
        loose = replace(problem, space=replace(space, region=space.region.without("count", "step")))
        relaxed = [descend(loose, begin, *space.bounds).at for begin in begins[:6]]
        found += [improve(problem, begin) for begin in relaxed]
        if starts is None:
            found += [improve(problem, begin) for begin in _supports(problem, relaxed[0])]
    return distinct(problem, found)


def distinct(problem: Problem, points: Sequence[Point], apart: float = SAME) -> list[Point]:
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.rank):
        if not kept or problem.space.distance(np.array([other.at for other in kept]), point.at).min() > apart:
            kept.append(point)
    return kept


def improve(problem: Problem, start: Array) -> Point:
    """The local optimum near `start`, keeping its categories and its leading components."""
    space, region = problem.space, problem.space.region
    lower, upper = (bound.copy() for bound in space.bounds)
    for slots in space.categoricals:
        lower[list(slots)] = upper[list(slots)] = np.eye(len(slots))[start[list(slots)].argmax()]
    if region.max_components:
        order = np.argsort(-(start + (lower > 1e-9))[: region.size], kind="stable")
        lower[order[region.max_components :]] = upper[order[region.max_components :]] = 0
    if not region.steps:
        return descend(problem, start, lower, upper)
    smooth = replace(problem, space=replace(space, region=region.without("step")))
    begins = [descend(smooth, start, lower, upper).at, np.clip(start, lower, upper)]
    best = min((lattice.descend(problem, begin) for begin in begins), key=lambda point: point.rank)
    lower[: region.size] = upper[: region.size] = best.at[: region.size]
    return descend(problem, best.at, lower, upper)


def _promising(problem: Problem, cloud: Array, count: int) -> Iterator[Array]:
    """The cloud's best points, kept apart, then points chosen blind, in case the best share one basin."""
    if not count:
        return
    value, violation = problem.scores(cloud)
    merit = (np.argsort(np.argsort(value, kind="stable")) / len(cloud) + 5 * violation).copy()
    for index in range(count):
        best = int(merit.argmin())
        chosen = best if index < max(count // 2, 3) and np.isfinite(merit[best]) else index
        merit[problem.space.distance(cloud, cloud[chosen]) < 0.25] = np.inf
        yield cloud[chosen]


def _supports(problem: Problem, near: Array) -> Iterator[Array]:
    """A start for every choice of components, if the choices are few."""
    region, (lower, upper) = problem.space.region, problem.space.bounds
    assert region.max_components is not None
    optional = [index for index in range(region.size) if lower[index] <= 1e-9 < upper[index]]
    free = min(region.max_components - int((lower[: region.size] > 1e-9).sum()), len(optional))
    if free >= 0 and math.comb(len(optional), free) <= _MOST_SUPPORTS:
        for chosen in combinations(optional, free):
            start = near.copy()
            start[optional] = 0
            start[list(chosen)] = upper[list(chosen)] / free if free else 0
            yield start


def descend(problem: Problem, start: Array, lower: Array, upper: Array) -> Point:
    """SLSQP within these bounds. It returns the start unless it does better."""
    first = problem.point(np.clip(start, lower, upper))
    if not (upper - lower > 1e-12).any() or not math.isfinite(first.value):
        return first
    program = _Program(problem, first, lower, upper)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # SLSQP announces each step that it clips to the bounds
        result = minimize(
            lambda t: program.values(t)[0][0],
            program.start,
            jac=lambda t: program.values(t)[1][0].copy(),
            method="SLSQP",
            bounds=program.bounds,
            constraints=program.constraints(),
            options={"ftol": 1e-12, "maxiter": 60 + 4 * len(program.start)},
        )
    if not np.isfinite(result.x).all():
        return first
    return min(problem.point(program.settings(result.x)), first, key=lambda point: point.rank)


class _Program:
    """The problem as SLSQP wants it: the free settings scaled to 0…1, then the goal's helpers."""

    def __init__(self, problem: Problem, first: Point, lower: Array, upper: Array) -> None:
        self.problem, self.lower, self.upper = problem, lower, upper
        self.free = np.flatnonzero(upper - lower > 1e-12)
        count, goal = len(self.free), problem.goal
        width = (upper - lower)[self.free]
        helpers = goal.best_auxiliaries(problem.quantities(first.at[None])) if goal.auxiliary_bounds else []
        self.start = np.concatenate([(first.at - lower)[self.free] / width, *helpers])
        self.bounds = [(0.0, 1.0)] * count + goal.auxiliary_bounds
        self.scale = goal.scale(first.value)
        self.stretch = np.zeros((len(self.start), len(lower)))
        self.stretch[np.arange(count), self.free] = width
        self.nudges = 1j * _STEP * np.eye(len(self.start))
        self._key = b""

        matrix, low, high = problem.space.region.rows
        slopes = matrix @ self.stretch[:, : matrix.shape[1]].T
        size = np.abs(slopes).max(axis=1)
        base = matrix @ lower[: matrix.shape[1]]
        sides = [(row, low[row], 1.0) for row in np.flatnonzero((size > 0) & np.isfinite(low))]
        sides += [
            (row, high[row], -1.0) for row in np.flatnonzero((size > 0) & np.isfinite(high) & (low < high))
        ]
        self.slopes = np.array([sign * slopes[row] / size[row] for row, _, sign in sides]).reshape(
            -1, len(self.start)
        )
        self.offsets = np.array([sign * (base[row] - end) / size[row] for row, end, sign in sides])
        self.is_equal = [False] + [low[row] == high[row] for row, _, _ in sides]
        for limit in problem.limits:
            ends = math.isfinite(limit.low) + math.isfinite(limit.high)
            self.is_equal += [True] if limit.low == limit.high else [False] * ends

    def values(self, t: Array) -> tuple[Array, Array]:
        """The goal, then every margin, with their gradients."""
        if (key := t.tobytes()) != self._key:
            problem, goal = self.problem, self.problem.goal
            nudged = t + self.nudges
            quantities = problem.quantities(self.lower + nudged @ self.stretch)
            helpers = nudged.T[len(self.free) :]
            value = goal.value(NUMPY, quantities, helpers)
            margins = [
                m
                for limit in problem.limits
                for m in limit.margins(quantities)[: 1 + (limit.low < limit.high)]
            ]
            margins += goal.margins(NUMPY, quantities, helpers)
            table = np.empty((1 + len(self.offsets) + len(margins), len(t)), complex)
            table[0] = np.log(value) if goal.positive else value / self.scale
            table[1 : 1 + len(self.offsets)] = self.slopes @ nudged.T + self.offsets[:, None]
            for row, margin in enumerate(margins, 1 + len(self.offsets)):
                table[row] = margin
            if not np.isfinite(table).all():
                table[:] = 0
                table[0] = 1e6  # where the moments do not exist, the line search backs away
            self._key, self._values = key, (table[:, 0].real, table.imag / _STEP)
        return self._values

    def constraints(self) -> list[dict[str, Any]]:
        values, gradients = self.values(self.start)
        equal = np.flatnonzero(self.is_equal)
        unequal = np.array([row for row in range(1, len(values)) if row not in equal], np.intp)
        if len(equal) > 1:
            # SLSQP stops at equalities that repeat one another. The scores still check those left out.
            flat = np.abs(gradients[equal]).max(axis=1) < 1e-9
            equal = np.delete(equal[~flat], list(aliases(gradients[equal[~flat]].T)))
        return [
            {
                "type": kind,
                "fun": lambda t, r=rows: self.values(t)[0][r],
                "jac": lambda t, r=rows: self.values(t)[1][r],
            }
            for kind, rows in (("eq", equal), ("ineq", unequal))
            if len(rows)
        ]

    def settings(self, t: Array) -> Array:
        """The point, with what is all but on a bound put on it, and the blend summing to one."""
        point = np.clip(self.lower + t @ self.stretch, self.lower, self.upper)
        near = 1e-9 * (self.upper - self.lower)
        point = np.where(
            point - self.lower < near, self.lower, np.where(self.upper - point < near, self.upper, point)
        )
        size = self.problem.space.region.size
        room = np.minimum(point - self.lower, self.upper - point)[:size]
        if abs(short := 1 - point[:size].sum()) < min(room.max(), 1e-6):
            point[room.argmax()] += short
        return point
