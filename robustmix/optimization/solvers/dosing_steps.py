"""The recipe that can be weighed: the best blend in whole dosing steps.

Such a blend almost never hits a target exactly. Unless the study gives a `tolerance`, the mean may miss by
half of what moving one step can change it, and under the variance objective a miss is charged its square.
"""

from dataclasses import replace

import numpy as np

from robustmix.formatting import exact
from robustmix.optimization.goals import TotalMiss, Variance
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.quantities import Limit
from robustmix.optimization.solvers.solve import Effort, Solution, solve
from robustmix.results.notice import Notice
from robustmix.results.status import Status
from robustmix.results.wording import recipe_notices


def unstepped(problem: Problem) -> Problem:
    return replace(problem, space=replace(problem.space, region=problem.space.region.without("step")))


def in_steps(problem: Problem, smooth: Point, effort: Effort) -> tuple[Problem, Solution, list[Notice]]:
    """The problem with room around its targets, its solution, and notices.

    `smooth` is the optimum without steps.
    """
    strict = [limit for limit in problem.limits if limit.is_target and limit.low == limit.high]
    rooms = {limit: _half_step(problem, smooth, limit) for limit in strict}
    stepped = _with_room(problem, rooms)
    solution = solve(stepped, effort, [smooth.at])
    if solution.best or not strict:
        return stepped, solution, []
    others = tuple(limit for limit in problem.limits if limit not in rooms)
    closest = solve(replace(problem, goal=TotalMiss(tuple(strict)), limits=others), effort, [smooth.at])
    if closest.best is None:
        return replace(problem, limits=others), replace(closest, points=[]), []
    means = problem.quantities(closest.best.at[None]).means
    misses = {limit: abs(float(means[limit.response][0]) - limit.low) for limit in strict}
    stepped = _with_room(problem, {limit: max(rooms[limit], misses[limit] * (1 + 1e-9)) for limit in strict})
    notices = [
        recipe_notices.steps_miss_target(limit.text, miss)
        for limit, miss in misses.items()
        if miss > rooms[limit]
    ]
    solution = solve(stepped, effort, [closest.best.at])
    if closest.status != Status.OPTIMAL and solution.status == Status.OPTIMAL:
        solution = replace(
            solution, status=Status.FEASIBLE, obstacle=closest.obstacle, solver_message=closest.solver_message
        )
    return stepped, solution, notices


def _half_step(problem: Problem, smooth: Point, limit: Limit) -> float:
    """Half the largest change in the mean from moving one step between two components that are in use."""
    region, (lower, upper) = problem.space.region, problem.space.bounds
    assert region.steps is not None
    free = np.flatnonzero((upper - lower)[: region.size] > 1e-9)
    used = free[smooth.at[free] > 0]
    axes = np.eye(len(lower))[used if len(used) > 1 else free]
    slopes = problem.quantities(smooth.at + 1e-9j * axes).means[limit.response].imag / 1e-9
    return max(float(np.ptp(slopes)) / region.steps / 2 if len(axes) else 0.0, 1e-6 * limit.scale)


def _with_room(problem: Problem, rooms: dict[Limit, float]) -> Problem:
    goal, limits = problem.goal, []
    for limit in problem.limits:
        if limit in rooms:
            if goal == Variance(limit.response):
                goal = Variance(limit.response, limit.low)
            text = f"{limit.text} ± {exact(float(f'{rooms[limit]:.3g}'))}"
            limit = replace(limit, text=text, low=limit.low - rooms[limit], high=limit.high + rooms[limit])
        limits.append(limit)
    return replace(problem, goal=goal, limits=tuple(limits))
