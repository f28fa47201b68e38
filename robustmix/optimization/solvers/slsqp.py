"""One descent to a local optimum, by sequential least-squares quadratic programming (Kraft, 1988).

The point is linear in a chart's variables t. With the goal's auxiliary variables a, the program is

    minimise f(t, a) over 0 <= t <= 1, subject to the rules, the limits and the goal's margins,

where f is the goal's logarithm if it is positive, and otherwise the goal over its scale at the start.

Gradients come from the complex step (Squire and Trapp, 1998): ∂f/∂tⱼ = Im f(t + i·h·eⱼ)/h.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from robustmix.arrays import Array
from robustmix.jmmd.glm import aliases
from robustmix.moments.functions import NUMPY
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers.charts import FIXED, Chart, LinearMargins, box_chart
from robustmix.quiet import quietly

COMPLEX_STEP = 1e-9  # h. Nothing is subtracted, so the derivative is exact to rounding
_UNDEFINED_VALUE = 1e6  # f where the moments do not exist, so that the line search backs away
_FLAT = 1e-9  # a constraint with no larger gradient does not depend on the variables
_ON_BOUND = 1e-9  # as a share of the range
_MOST_SHORTFALL = 1e-6  # a sum that is further from one is a failed descent, and is left to show as one
_TRIALS_OF_A_FAILED_SEARCH = 8  # in a line search, which gives up after 11
_MOST_FAILED_SEARCHES = 8


def descend(problem: Problem, start: Array, lower: Array, upper: Array, deadline: Deadline) -> Point:
    """SLSQP within these bounds, until the deadline. It returns the start unless it does at least as well."""
    first = problem.point(np.clip(start, lower, upper))
    if not (upper - lower > FIXED).any() or not math.isfinite(first.value) or deadline.has_passed:
        return first
    last = descend_in(problem, box_chart(problem.space.region, first.at, lower, upper), first.scale, deadline)
    return min(last or first, first, key=lambda point: point.rank)


def descend_in(problem: Problem, chart: Chart, scale: float, deadline: Deadline) -> Point | None:
    """Where SLSQP ends, which may be worse than its start. `scale` is the goal's there."""
    program = _Program(problem, chart, scale)
    progress = _Progress(deadline, program.start)

    def value(variables: Array) -> float:
        progress.count_trial()
        return program.evaluate(variables).values[0]

    def gradient(variables: Array) -> Array:
        progress.accept(variables)
        return program.evaluate(variables).gradients[0].copy()

    with quietly(), np.errstate(all="ignore"):  # SLSQP announces each step that it clips to the bounds
        try:
            variables = minimize(
                value,
                program.start,
                jac=gradient,
                method="SLSQP",
                bounds=program.bounds,
                constraints=program.constraints(),
                options={"ftol": 1e-12, "maxiter": 60 + 4 * len(program.start)},
            ).x
        except _StoppedError:
            variables = progress.accepted
    return problem.point(program.coded_point(variables)) if np.isfinite(variables).all() else None


class Tangent(NamedTuple):
    """The program to first order: f's gradient, the margins, and each variable's bounds, as a row."""

    gradient: Array
    margins: LinearMargins
    bounds: Array


def tangent(problem: Problem, chart: Chart, scale: float) -> Tangent:
    """The program at the chart's start. The margins of the linear rules come first."""
    program = _Program(problem, chart, scale)
    with np.errstate(all="ignore"):
        values, gradients = program.evaluate(program.start)
    is_equality = np.isin(np.arange(1, len(values)), program.equality_rows())
    margins = LinearMargins(gradients[1:], values[1:] - gradients[1:] @ program.start, is_equality)
    return Tangent(gradients[0], margins, np.array(program.bounds))


class _StoppedError(Exception):
    """Ends SLSQP early."""


@dataclass
class _Progress:
    """Stops a descent that is out of time, or whose line searches keep failing.

    Where the limits cannot be met, or rounding error is all that is left, SLSQP would go on to its last
    iteration at ten trials each. It asks for a gradient only at a point that it has accepted.
    """

    deadline: Deadline
    accepted: Array
    trials: int = 0
    failures: int = 0

    def count_trial(self) -> None:
        self.trials += 1
        if self.deadline.has_passed or self.failures >= _MOST_FAILED_SEARCHES:
            raise _StoppedError

    def accept(self, variables: Array) -> None:
        self.accepted = variables.copy()
        self.failures += self.trials >= _TRIALS_OF_A_FAILED_SEARCH
        self.trials = 0


class _Evaluation(NamedTuple):
    """Row 0 is f. Then come the margins of the linear rules, the products, the limits and the goal."""

    values: Array
    gradients: Array


class _Program:
    """The problem as SLSQP wants it. Its variables are t, then a.

    Attributes
    ----------
    start, bounds
        The variables' first values, and their bounds.
    to_slots
        The matrix with x = origin + variables·to_slots.
    """

    def __init__(self, problem: Problem, chart: Chart, scale: float) -> None:
        goal = problem.goal
        self.problem = problem
        self.origin = chart.origin
        self.lower = chart.lower
        self.upper = chart.upper
        self.free_count = len(chart.start)
        self.scale = scale

        auxiliaries = []
        if goal.auxiliary_bounds:
            first = chart.origin + chart.start @ chart.to_slots
            auxiliaries = goal.best_auxiliaries(problem.quantities(first[None]))
        self.start = np.concatenate([chart.start, *auxiliaries])
        self.bounds = [(0.0, 1.0)] * self.free_count + goal.auxiliary_bounds
        self.to_slots = np.vstack([chart.to_slots, np.zeros((len(auxiliaries), len(chart.origin)))])
        self.linear = chart.linear._replace(
            slopes=np.hstack([chart.linear.slopes, np.zeros((len(chart.linear.offsets), len(auxiliaries)))])
        )

        self._complex_steps = 1j * COMPLEX_STEP * np.eye(len(self.start))
        self._latest: tuple[bytes, _Evaluation] | None = None

    def evaluate(self, variables: Array) -> _Evaluation:
        """Every function and its gradient. SLSQP asks for each in turn, so the latest are kept."""
        key = variables.tobytes()
        if self._latest is None or self._latest[0] != key:
            table = self._functions(variables + self._complex_steps)
            self._latest = key, _Evaluation(table[:, 0].real, table.imag / COMPLEX_STEP)
        return self._latest[1]

    def constraints(self) -> list[dict[str, Any]]:
        """The margins, as scipy takes them."""
        values, gradients = self.evaluate(self.start)
        equalities = self.equality_rows()
        inequalities = np.array([row for row in range(1, len(values)) if row not in equalities], np.intp)
        if len(equalities) > 1:
            # SLSQP stops at equalities that repeat one another. The scores still check those left out.
            is_flat = np.abs(gradients[equalities]).max(axis=1) < _FLAT
            equalities = equalities[~is_flat]
            equalities = np.delete(equalities, list(aliases(gradients[equalities].T)))
        kinds = (("eq", equalities), ("ineq", inequalities))
        return [self._constraint(kind, rows) for kind, rows in kinds if len(rows)]

    def coded_point(self, variables: Array) -> Array:
        """The point x, with what is all but on a bound put on it, and the blend summing to one."""
        lower = self.lower
        upper = self.upper
        point = np.clip(self.origin + variables @ self.to_slots, lower, upper)
        tolerance = _ON_BOUND * (upper - lower)
        on_lower = point - lower < tolerance
        on_upper = upper - point < tolerance
        point = np.where(on_upper, upper, point)
        point = np.where(on_lower, lower, point)
        # The component that is furthest from its bounds makes up the sum.
        size = self.problem.space.region.size
        room = np.minimum(point - lower, upper - point)[:size]
        shortfall = 1 - point[:size].sum()
        if abs(shortfall) < min(room.max(), _MOST_SHORTFALL):
            point[room.argmax()] += shortfall
        return point

    def _functions(self, stepped: Array) -> Array:
        """A row for each function, and a column for each row of `stepped`, which holds the variables."""
        problem = self.problem
        goal = problem.goal
        region = problem.space.region
        points = self.origin + stepped @ self.to_slots
        quantities = problem.quantities(points)
        auxiliaries = stepped.T[self.free_count :]
        value = goal.value(NUMPY, quantities, auxiliaries)
        # A product's one finite end is 0.
        margins = [
            rule.values(points[:, : region.size]) * (-1 if rule.low else 1) for rule in region.products
        ]
        for limit in problem.limits:
            own = limit.margins(NUMPY, quantities)
            margins += own[:1] if limit.is_equality else own  # an equality needs only one side
        margins += goal.margins(NUMPY, quantities, auxiliaries)

        first_nonlinear = 1 + len(self.linear.offsets)
        table = np.empty((first_nonlinear + len(margins), len(stepped)), complex)
        table[0] = np.log(value) if goal.positive else value / self.scale
        table[1:first_nonlinear] = self.linear.slopes @ stepped.T + self.linear.offsets[:, None]
        for row, margin in enumerate(margins, first_nonlinear):
            table[row] = margin
        if not np.isfinite(table).all():
            table[:] = 0
            table[0] = _UNDEFINED_VALUE
        return table

    def equality_rows(self) -> Array:
        is_equality = [False, *self.linear.is_equality]  # row 0 is f
        is_equality += [rule.low == rule.high for rule in self.problem.space.region.products]
        for limit in self.problem.limits:
            is_equality += [True] if limit.is_equality else [False] * len(limit.ends)
        return np.flatnonzero(is_equality)

    def _constraint(self, kind: str, rows: Array) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda variables: self.evaluate(variables).values[rows],
            "jac": lambda variables: self.evaluate(variables).gradients[rows],
        }
