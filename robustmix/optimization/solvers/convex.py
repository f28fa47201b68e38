"""Convex problems, which cvxpy solves to a proven optimum without any branching.

The point is written x = x₀ + W·N·y. Here x₀ is the best point known, W has the slots' ranges on its diagonal,
and N is an orthonormal basis of the moves that keep the blend's sum and the fixed slots. The sum to one then
needs no constraint, and a quadratic need only be convex along those moves. The program is

    minimise (goal(x) − goal(x₀))/scale over y, subject to the bounds, the linear rules and every margin >= 0.

Rules with products are left out, which keeps its optimum a bound. It counts as convex if it follows the
rules of disciplined convex programming (Grant, Boyd and Ye, 2006).
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from robustmix.arrays import Array
from robustmix.moments.polynomials import Polynomial
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.geometry import within_ends
from robustmix.optimization.problem import Point, Problem, Space
from robustmix.optimization.solvers import scaled
from robustmix.optimization.solvers.scaled import CONSTANT_ROW, FIXED_WIDTH, Scaled, Value
from robustmix.optimization.solvers.unsupported import UnsupportedError, overflow_as_unsupported
from robustmix.quiet import quietly

_MOST_SUMMANDS = 200  # of Gauss sums, that are worth writing out
_FLAT = 1e-12  # an eigenvalue below this share of the largest, or of the largest slope, is rounding error
_DUALITY_MARGIN = 1e-7  # ten times the solver's duality gap. Taking it off makes the solver's value a bound


class ConvexOptimum(NamedTuple):
    """No feasible point has a value below `bound`. `point` is the solver's, and is not yet checked."""

    bound: float
    point: Array


class _Quadratic(NamedTuple):
    """constant + slope·y + sign·‖root·y‖². The sign is 1 if it is convex, −1 if concave and 0 if affine."""

    constant: float
    slope: Array
    sign: float
    root: Array


_Rows: TypeAlias = dict[tuple[int, int], _Quadratic]  # by the response's number and the row's
_Squares: TypeAlias = dict[int, list[_Quadratic]]  # by the response's number


def solve_convex(problem: Problem, best: Point, deadline: Deadline) -> ConvexOptimum | None:
    """The optimum, or None unless cvxpy can see that the problem is convex, and solves it."""
    space = problem.space
    if space.is_discrete or problem.has_bumps:
        return None
    lower, upper = space.bounds
    width = np.where(upper - lower > FIXED_WIDTH, upper - lower, 0.0)
    basis = _basis_of_moves(width, space.region.size)
    if not basis.size:
        return None
    rows = _quadratic_rows(problem, best, width, basis)
    squares = _affine_squares(problem, best, width, basis)
    if rows is None or squares is None:
        return None

    directions = width[:, None] * basis
    unit = best.scale
    # cvxpy warns of products that are not convex, and of inaccuracy. Both are checked for here.
    with quietly():
        import cvxpy as cp

        y = cp.Variable(basis.shape[1])
        try:
            with overflow_as_unsupported():
                program = _program(problem, best, rows, squares, y, directions @ y, unit)
        except UnsupportedError:
            return None
        if not (program.is_dcp() and _solved_to_optimality(program, deadline)):
            return None
    bound = best.value + unit * (float(program.value) - _DUALITY_MARGIN)
    return ConvexOptimum(bound, best.at + directions @ y.value)


def _basis_of_moves(width: Array, components: int) -> Array:
    """N, whose columns are moves in shares of each slot's range."""
    change_in_sum = np.where(np.arange(len(width)) < components, width, 0)
    change_in_fixed_slots = np.eye(len(width))[width == 0]
    return null_space(np.vstack([change_in_sum, change_in_fixed_slots]))


def _quadratic_rows(problem: Problem, best: Point, width: Array, basis: Array) -> _Rows | None:
    """The rows that the problem needs, or None if they already show that cvxpy cannot take it."""
    rows: _Rows = {}
    for response, (surface, needed) in enumerate(zip(problem.surfaces, problem.needed_rows, strict=True)):
        template = surface.template
        if template.formula.conditions:  # the program has no constraints for where the moments exist
            return None
        if not any(needed):
            continue
        if template.summand_count(surface.order) > _MOST_SUMMANDS:
            return None
        polynomials = surface.rows.rescaled(best.at.tolist(), width.tolist())
        for number in np.flatnonzero(needed).tolist():
            quadratic = _quadratic(polynomials[number], basis)
            if quadratic is None:
                return None
            role, random_monomial = template.rows[number]
            is_squared_in_variance = role == "mu" and random_monomial
            if quadratic.sign and is_squared_in_variance:  # a curved row's square need not be convex
                return None
            rows[response, number] = quadratic
    return rows


def _affine_squares(problem: Problem, best: Point, width: Array, basis: Array) -> _Squares | None:
    """What is squared in each standard error that is charged, or None if any of it is curved."""
    squares: _Squares = {}
    for response, error in problem.charges.items():
        assert error.squares is not None
        squares[response] = []
        for polynomial in error.squares.rescaled(best.at.tolist(), width.tolist()):
            quadratic = _quadratic(polynomial, basis)
            if quadratic is None or quadratic.sign:
                return None
            squares[response].append(quadratic)
    return squares


def _quadratic(polynomial: Polynomial, basis: Array) -> _Quadratic | None:
    """The polynomial in y, if it is affine, convex or concave.

    With t = N·y, c + gᵀt + tᵀHt is c + (Nᵀg)ᵀy + Σ λₖ·(vₖᵀy)², for the eigenvalues λₖ and eigenvectors vₖ
    of NᵀHN. If the λₖ share one sign, the root's rows are √|λₖ|·vₖ.
    """
    slope = np.zeros(len(basis))
    curvature = np.zeros((len(basis), len(basis)))
    for monomial, coefficient in polynomial.items():
        if len(monomial) == 1:
            slope[monomial] += coefficient
        elif len(monomial) == 2:
            curvature[monomial] += coefficient
        elif len(monomial) > 2:
            return None
    eigenvalues, eigenvectors = np.linalg.eigh(basis.T @ (curvature + curvature.T) @ basis / 2)
    curved = np.abs(eigenvalues) > _FLAT * max(np.abs(eigenvalues).max(), np.abs(slope).max())
    signs = set(np.sign(eigenvalues[curved]).tolist())
    if len(signs) > 1:
        return None
    root = (eigenvectors[:, curved] * np.sqrt(np.abs(eigenvalues[curved]))).T
    sign = signs.pop() if signs else 0.0
    return _Quadratic(polynomial.get((), 0.0), slope @ basis, sign, root)


def _program(
    problem: Problem, best: Point, rows: _Rows, squares: _Squares, y: Any, move: Any, unit: float
) -> Any:
    """The cvxpy problem in y, where `move` is x − x₀. It may not be convex."""
    import cvxpy as cp

    goal = problem.goal
    constraints = _space_constraints(problem.space, best.at, move)
    auxiliaries = []
    for low, high in goal.auxiliary_bounds:
        auxiliary = cp.Variable()
        constraints.append(auxiliary >= low)
        if high < math.inf:
            constraints.append(auxiliary <= high)
        auxiliaries.append(Scaled(0.0, 1.0, auxiliary))

    operations = scaled.operations(cp.exp, cp.log)
    coordinates = [Scaled(float(origin), 1.0, move[slot]) for slot, origin in enumerate(best.at)]

    def row(response: int, number: int) -> Value:
        return _expression(rows[response, number], y)

    def predictor_variance(response: int) -> Value:
        return sum(
            (_expression(each, y) ** 2 for each in squares[response]), problem.charges[response].constant
        )

    quantities = problem.expressions(operations, coordinates, row, predictor_variance)
    sides = [side for limit in problem.limits for side in limit.sides(operations, quantities)]
    margins = [(value - end) * (1 / side_unit) for value, end, side_unit in sides]
    margins += goal.margins(operations, quantities, auxiliaries)
    # A constant margin holds everywhere, since it holds at x₀.
    constraints += [scaled.in_units(margin) >= 0 for margin in margins if isinstance(margin, Scaled)]
    objective = scaled.in_units(goal.value(operations, quantities, auxiliaries) - best.value, unit)
    return cp.Problem(cp.Minimize(objective), constraints)


def _space_constraints(space: Space, origin: Array, move: Any) -> list[Any]:
    import cvxpy as cp

    lower, upper = space.bounds
    constraints = [
        move / space.widths >= (lower - origin) / space.widths,
        move / space.widths <= (upper - origin) / space.widths,
    ]
    matrix, low, high = (part[1:] for part in space.region.rows)  # without the sum to one
    blend = (origin + move)[: space.region.size]
    if len(matrix):
        constraints += within_ends(matrix @ blend, low, high)
    if hull := space.region.unlisted_hull:
        constraints.append(blend == hull.blends.T @ cp.Variable(len(hull.blends), nonneg=True))
    return constraints


def _expression(quadratic: _Quadratic, y: Any) -> Value:
    import cvxpy as cp

    constant, slope, sign, root = quadratic
    unit = float(max(np.abs(slope).max(), (root**2).sum()))
    if unit <= CONSTANT_ROW * abs(constant):
        return constant
    expression = slope / unit @ y
    if sign:
        expression = expression + sign * cp.sum_squares(root / math.sqrt(unit) @ y)
    return Scaled(constant, unit, expression)


def _solved_to_optimality(program: Any, deadline: Deadline) -> bool:
    import cvxpy as cp

    try:
        program.solve(solver=cp.CLARABEL, time_limit=deadline.seconds_left)
    except cp.SolverError:
        return False
    except ValueError:
        # A product of floats overflows to infinity without raising. cvxpy refuses such data with a plain
        # ValueError, so the data tell that failure from any other.
        if _has_finite_data(program):
            raise
        return False
    return program.status == cp.OPTIMAL


def _has_finite_data(program: Any) -> bool:
    """Whether P, c, A and b are finite in the solver's form: min ½zᵀPz + cᵀz, with b − Az in a cone."""
    import cvxpy as cp

    data, _, _ = program.get_problem_data(cp.CLARABEL)
    arrays = [data[key] for key in ("P", "c", "A", "b") if data.get(key) is not None]
    return all(np.isfinite(array.data if sparse.issparse(array) else array).all() for array in arrays)
