"""Convex problems, which cvxpy solves to a proven optimum without any branching."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import null_space

from robustmix.arrays import Array
from robustmix.moments.polynomials import Polynomial
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers import scaled
from robustmix.optimization.solvers.scaled import Scaled, UnsupportedError, Value
from robustmix.results.wording.reasons import Obstacle

_MOST_NODES = 200


class _Quadratic(NamedTuple):
    """constant + slope·y + sign × |root·y|², in coordinates y along the plane where the blend sums to one."""

    constant: float
    slope: Array
    sign: float
    root: Array


def solve_convex(problem: Problem, best: Point) -> tuple[float, Array] | None:
    """The least value and where it is, or None unless cvxpy can see that the problem is convex and
    solves it.
    """
    space, size = problem.space, problem.space.region.size
    lower, upper = space.bounds
    width = np.where(upper - lower > 1e-10, upper - lower, 0.0)
    plane = null_space(
        np.vstack([np.where(np.arange(len(width)) < size, width, 0), np.eye(len(width))[width == 0]])
    )
    if space.is_discrete or not plane.size:
        return None
    rows: dict[tuple[int, int], _Quadratic] = {}
    for index, (surface, needed) in enumerate(zip(problem.surfaces, problem.needed_rows, strict=True)):
        template = surface.template
        if template.formula.conditions or (any(needed) and template.nodes(surface.order) > _MOST_NODES):
            return None
        polynomials = surface.rows.rescaled(best.at.tolist(), width.tolist()) if any(needed) else []
        for number in np.flatnonzero(needed).tolist():
            quadratic = _quadratic(polynomials[number], plane)
            is_squared = template.rows[number][0] == "mu" and template.rows[number][1]
            if quadratic is None or (quadratic.sign and is_squared):
                return None
            rows[index, number] = quadratic
    try:
        return _solve(problem, best, rows, width[:, None] * plane)
    except (UnsupportedError, OverflowError, ZeroDivisionError, ValueError):
        return None


def _quadratic(polynomial: Polynomial, plane: Array) -> _Quadratic | None:
    """The polynomial, if it is affine, convex or concave along the plane."""
    slope, curvature = np.zeros(len(plane)), np.zeros((len(plane), len(plane)))
    for monomial, value in polynomial.items():
        if len(monomial) > 2:
            return None
        if monomial:
            (slope if len(monomial) == 1 else curvature)[monomial] += value
    values, vectors = np.linalg.eigh(plane.T @ (curvature + curvature.T) @ plane / 2)
    curved = np.abs(values) > 1e-12 * max(np.abs(values).max(), np.abs(slope).max())
    signs = set(np.sign(values[curved]).tolist())
    if len(signs) > 1:
        return None
    root = (vectors[:, curved] * np.sqrt(np.abs(values[curved]))).T
    return _Quadratic(polynomial.get((), 0.0), slope @ plane, sum(signs), root)


def _solve(
    problem: Problem, best: Point, rows: dict[tuple[int, int], _Quadratic], directions: Array
) -> tuple[float, Array] | None:
    import cvxpy as cp

    def row(surface: int, number: int) -> Value:
        constant, slope, sign, root = rows[surface, number]
        unit = float(max(np.abs(slope).max(), (root**2).sum()))
        if unit <= 1e-13 * abs(constant):
            return constant
        line = slope / unit @ y
        return Scaled(
            constant, unit, line + sign * cp.sum_squares(root / math.sqrt(unit) @ y) if sign else line
        )

    def no_erfc(_: Scaled) -> Value:
        raise UnsupportedError(Obstacle.PROBIT)

    space, goal = problem.space, problem.goal
    y, operations = cp.Variable(directions.shape[1]), scaled.operations(cp.exp, cp.log, no_erfc)
    moves = directions @ y
    lower, upper = space.bounds
    rules: list[Any] = [
        moves / space.widths >= (lower - best.at) / space.widths,
        moves / space.widths <= (upper - best.at) / space.widths,
    ]
    matrix, low, high = (part[1:] for part in space.region.rows)
    if len(matrix):
        values = matrix @ (best.at + moves)[: space.region.size]
        rules += [values >= np.maximum(low, -2), values <= np.minimum(high, 2)]
    helpers = [cp.Variable() for _ in goal.auxiliary_bounds]
    for helper, (least, most) in zip(helpers, goal.auxiliary_bounds, strict=True):
        rules += [helper >= least] + ([helper <= most] if most < math.inf else [])
    wrapped, unit = [Scaled(0.0, 1.0, helper) for helper in helpers], goal.scale(best.value)
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # of products that are not convex, and of inaccuracy: both are handled
        quantities = problem.expressions(
            operations, [Scaled(float(a), 1.0, moves[i]) for i, a in enumerate(best.at)], row
        )
        margins = [margin for limit in problem.limits for margin in limit.margins(quantities)]
        margins += goal.margins(operations, quantities, wrapped)
        rules += [scaled.plain(margin) >= 0 for margin in margins if isinstance(margin, Scaled)]
        objective = scaled.plain(goal.value(operations, quantities, wrapped) - best.value, unit)
        program = cp.Problem(cp.Minimize(objective), rules)
        if not program.is_dcp():
            return None
        try:
            program.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return None
    if program.status != cp.OPTIMAL:
        return None
    # The solver's duality gap is below 1e-8; ten times that is taken off, to make its value a bound.
    return best.value + unit * (float(program.value) - 1e-7), best.at + directions @ y.value
