"""When no blend will do: how far each limited quantity can go."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question, least_mean, property_goal
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import Extreme, Goal, Variance
from robustmix.optimization.problem import Problem
from robustmix.optimization.quantities import Measure
from robustmix.optimization.solvers.solve import Solution, solve
from robustmix.results.recipes import AttainableRange
from robustmix.results.status import Status

Memo: TypeAlias = dict[Any, Solution]  # the extremes that a sweep need not solve again


def attainable(
    question: Question, problem: Problem, effort: Effort, memo: Memo, conflict: Collection[str]
) -> tuple[list[AttainableRange], bool]:
    """The range of each limited quantity, and of each property in the `conflict`.

    The second result is whether there was time for them all.
    """
    region = problem.space.region
    tasks: list[Callable[[Effort, Memo], AttainableRange | None]] = []
    if geometry(region) is not None:
        limited = dict.fromkeys((limit.measure, limit.response) for limit in problem.limits)
        tasks += [partial(range_of, question, problem, measure, response) for measure, response in limited]
    at_fault = dict.fromkeys(rule.content for rule in region.rules if rule.content and rule.text in conflict)
    tasks += [partial(_range_of_property, question, problem, name) for name in at_fault]
    ranges = []
    is_complete = True
    for done, task in enumerate(tasks):
        share = effort.share(1 / (len(tasks) - done))
        found = None if share.deadline.has_passed else task(share, memo)
        if found:
            ranges.append(found)
        if share.deadline.has_passed and not (found and found.proven):
            is_complete = False
    return ranges, is_complete


def range_of(
    question: Question, problem: Problem, measure: Measure, response: int, effort: Effort, memo: Memo
) -> AttainableRange | None:
    """That of a mean, an SD or the cost. Only the low end of the last two can be in the way."""
    goals: list[Goal] = [Variance(response)]
    name = list(question.study.response)[response]
    if measure != "variance":
        least = least_mean(question.model, name) if measure == "mean" else -math.inf
        gauge = problem.gauge(measure, response)
        signs = (1.0, -1.0) if measure == "mean" else (1.0,)
        goals = [Extreme(measure, response, sign, gauge, least=least) for sign in signs]
    others = tuple(
        limit for limit in problem.limits if (limit.measure, limit.response) != (measure, response)
    )
    found = _extremes(question, replace(problem, limits=others), goals, effort, memo)
    if found is None:
        return None
    if measure == "variance":
        return found.replace(response=name, quantity="sd", low=math.sqrt(found.low))
    return found.replace(response=name if measure == "mean" else None, quantity=measure)


def _range_of_property(
    question: Question, problem: Problem, name: str, effort: Effort, memo: Memo
) -> AttainableRange | None:
    region = problem.space.region
    freed = problem.with_region(replace(region, rules=tuple(r for r in region.rules if r.content != name)))
    goals: list[Goal] = [property_goal(question.study, freed, name, sign) for sign in (1.0, -1.0)]
    found = _extremes(question, freed, goals, effort, memo)
    return found and found.replace(response=name)


def _extremes(
    question: Question, problem: Problem, goals: list[Goal], effort: Effort, memo: Memo
) -> AttainableRange | None:
    """The optimum of one goal or two, as an unnamed range. Limits that leave no blend are dropped."""

    def extreme(goal: Goal, within: Problem, share: float) -> Solution:
        key = (question.model, within.space, within.prices, goal, within.limits)
        if key not in memo:
            memo[key] = solve(replace(within, goal=goal), effort.share(share))
        return memo[key]

    keeps_limits = not problem.limits or extreme(goals[0], problem, 1 / (len(goals) + 1)).best is not None
    within = problem if keeps_limits else replace(problem, limits=())
    solutions = [extreme(goal, within, 1 / (len(goals) - done)) for done, goal in enumerate(goals)]
    ends = []
    for goal, solution in zip(goals, solutions, strict=True):
        if solution.best is None:
            return None
        ends.append(goal.reported(solution.best.value))
    return AttainableRange(
        response=None,
        quantity="property",
        low=ends[0],
        high=ends[1] if len(ends) > 1 else None,
        within_other_limits=keeps_limits,
        proven=all(solution.status == Status.OPTIMAL for solution in solutions),
    )
