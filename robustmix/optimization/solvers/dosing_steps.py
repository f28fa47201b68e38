"""The recipe that can be weighed: the best blend in whole dosing steps.

Such a blend almost never hits a target T exactly. Unless the study gives a `tolerance`, E(Y) = T becomes

    |E(Y) − T| <= (maxᵢ gᵢ − minᵢ gᵢ)/(2S)

where S steps make the total and gᵢ = ∂E(Y)/∂xᵢ at the optimum without steps. That is half of what moving one
step can change the mean. The variance objective becomes Var(Y) + (E(Y) − T)², so that a miss is not free.
"""

from dataclasses import replace

import numpy as np

from robustmix.formatting import exact
from robustmix.optimization.goals import TotalMiss, Variance
from robustmix.optimization.problem import NEGLIGIBLE, Point, Problem
from robustmix.optimization.quantities import Limit
from robustmix.optimization.solvers.slsqp import COMPLEX_STEP
from robustmix.optimization.solvers.solve import Effort, Solution, solve
from robustmix.results.notice import Notice
from robustmix.results.status import Status
from robustmix.results.wording import recipe_notices

_LEAST_ALLOWED_MISS = 1e-6  # of the target's scale, for a mean that no step changes
_HAIR_WIDER = 1 + 1e-9  # so that rounding cannot shut out the blend that set an allowed miss


def unstepped(problem: Problem) -> Problem:
    """The problem without its dosing steps."""
    return problem.with_region(problem.space.region.without("step"))


def in_steps(problem: Problem, continuous: Point, effort: Effort) -> tuple[Problem, Solution, list[Notice]]:
    """The problem with a miss allowed around its exact targets, its solution, and notices.

    `continuous` is the optimum without steps. If no blend comes within the allowed misses, they widen to
    those of the blend that comes nearest.
    """
    targets = tuple(limit for limit in problem.limits if limit.is_target and limit.is_equality)
    allowed = {target: _half_step(problem, continuous, target) for target in targets}
    stepped = _allowing_misses(problem, allowed)
    solution = solve(stepped, effort, [continuous.at])
    if solution.best or not targets:
        return stepped, solution, []

    others = tuple(limit for limit in problem.limits if limit not in targets)
    nearest = solve(replace(problem, goal=TotalMiss(targets), limits=others), effort, [continuous.at])
    if nearest.best is None:  # the targets are not what is in the way
        return replace(problem, limits=others), replace(nearest, points=[]), []

    means = problem.quantities(nearest.best.at[None]).means
    misses = {target: abs(float(means[target.response][0]) - target.low) for target in targets}
    notices = [
        recipe_notices.steps_miss_target(target.text, miss)
        for target, miss in misses.items()
        if miss > allowed[target]
    ]
    widened = {target: max(allowed[target], miss * _HAIR_WIDER) for target, miss in misses.items()}
    stepped = _allowing_misses(problem, widened)
    solution = solve(stepped, effort, [nearest.best.at])
    if nearest.status != Status.OPTIMAL and solution.status == Status.OPTIMAL:
        # It is optimal only for misses that may be wider than they need be.
        solution = replace(
            solution, status=Status.FEASIBLE, obstacle=nearest.obstacle, solver_message=nearest.solver_message
        )
    return stepped, solution, notices


def _half_step(problem: Problem, continuous: Point, target: Limit) -> float:
    """Half the largest change in the mean from moving one step between two components that are in use."""
    region = problem.space.region
    assert region.steps is not None
    least = _LEAST_ALLOWED_MISS * target.scale
    lower, upper = problem.space.bounds
    free = np.flatnonzero((upper - lower)[: region.size] > NEGLIGIBLE)
    if not len(free):
        return least
    used = free[continuous.at[free] > 0]
    movable = used if len(used) > 1 else free
    stepped = continuous.at + 1j * COMPLEX_STEP * np.eye(len(lower))[movable]
    slopes = problem.quantities(stepped).means[target.response].imag / COMPLEX_STEP
    return max(float(np.ptp(slopes)) / region.steps / 2, least)


def _allowing_misses(problem: Problem, allowed: dict[Limit, float]) -> Problem:
    goal = problem.goal
    limits = []
    for limit in problem.limits:
        if limit not in allowed:
            limits.append(limit)
            continue
        if goal == Variance(limit.response):
            goal = Variance(limit.response, target=limit.low)
        miss = allowed[limit]
        to_three_digits = float(f"{miss:.3g}")
        text = f"{limit.text} ± {exact(to_three_digits)}"
        limits.append(replace(limit, text=text, low=limit.low - miss, high=limit.high + miss))
    return replace(problem, goal=goal, limits=tuple(limits))
