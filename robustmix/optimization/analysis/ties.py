"""Optima that tie, and local optima that are nearly as good."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import Extreme, Goal, SquaredDistance, TieBreak
from robustmix.optimization.problem import Point, Problem, Space
from robustmix.optimization.solvers import local
from robustmix.optimization.solvers.solve import Solution
from robustmix.results.wording.reasons import Stage, TieRule

TIED = 1e-7  # values this close, relative to the goal's scale, are equal
_NEARLY_AS_GOOD = 0.05  # and this close, nearly as good
_CLEARLY_APART = 0.1  # recipes are clearly different when some slot differs by this share of its range
_MOST_RIVALS = 5
_MOST_WARM_STARTS = 8


def current_point(question: Question, otherwise: Array) -> Array | None:
    """The user's current recipe, if there is one. Settings that it leaves out come from `otherwise`."""
    study = question.study
    layout = question.model.layout
    amounts = np.array([component.current or 0.0 for component in study.mixture.components.values()])
    if not amounts.any():
        return None
    point = otherwise.copy()
    point[: layout.size] = amounts / amounts.sum()
    for name, process in study.process.items():
        if process.current is not None:
            slots = list(layout.by_name[name])
            point[slots] = layout.code({name: process.current})[slots]
    return point


def break_ties(
    question: Question, problem: Problem, solution: Solution, effort: Effort
) -> tuple[Point, list[TieRule]]:
    """The best point and, if others equal it, the rules that chose among them.

    The choice is lexicographic: each rule is minimised among the points that tie under those before it.
    """
    goal = problem.goal
    best = solution.points[0]
    tied = _as_good_as(best, solution.points, within=TIED)
    if len(tied) == 1:
        return best, []
    effort.begin(Stage.TIES)
    rules = []
    for rule, second in _tie_rules(question, problem):
        goal = TieBreak(goal, max(point.value for point in tied), second)
        warm = [point.at for point in tied[:_MOST_WARM_STARTS]]
        among_ties = replace(problem, goal=goal)
        found = local.search(among_ties, effort.starts, warm=warm, seed=effort.seed, deadline=effort.deadline)
        feasible = [point for point in found if point.feasible]
        tied = _as_good_as(found[0], feasible, within=TIED) if feasible else []
        rules.append(rule)
        if len(tied) < 2:
            break
    # The values in `tied` are the last rule's, so the point is scored again by the problem's own goal.
    chosen = problem.point(tied[0].at) if tied else best
    return chosen, rules


def rivals(problem: Problem, solution: Solution, best: Point) -> list[Point]:
    """Other local optima that are nearly as good and clearly different."""
    near = _as_good_as(best, solution.points, within=_NEARLY_AS_GOOD)
    apart = [point for point in near if problem.space.distance(point.at, best.at) > _CLEARLY_APART]
    return local.distinct(problem, apart, _CLEARLY_APART)[:_MOST_RIVALS]


def _as_good_as(best: Point, points: Sequence[Point], *, within: float) -> list[Point]:
    """The points whose value is no more than `within` above the best one's, in the goal's scale."""
    allowance = within * best.scale
    return [point for point in points if point.value - best.value <= allowance]


def _tie_rules(question: Question, problem: Problem) -> Iterator[tuple[TieRule, Goal]]:
    """Each rule and its goal, in the order in which they apply."""
    space = problem.space
    if question.second_goal is not None:
        yield TieRule.OTHER_QUANTITY, question.second_goal
    prices_differ = len(set(problem.prices)) > 1
    if prices_differ and ("cost", 0) not in problem.goal.measures:
        yield TieRule.CHEAPEST, Extreme("cost", 0, 1.0, problem.gauge("cost", 0))
    centre = _centre(space)
    current = current_point(question, centre)
    weights = tuple(space.widths**-2)  # distances are in shares of each slot's range
    if current is None:
        yield TieRule.NEAR_CENTRE, SquaredDistance(tuple(centre), weights)
    else:
        yield TieRule.NEAR_CURRENT, SquaredDistance(tuple(current), weights)


def _centre(space: Space) -> Array:
    shape = geometry(space.region)
    assert shape is not None
    midpoints = np.mean(space.bounds, axis=0)
    centre = np.concatenate([shape.centre, midpoints[space.region.size :]])
    for slots in space.categoricals:
        # Levels have no centre. Falling values make the nearest level the one listed first.
        centre[list(slots)] = np.linspace(0.6, 0.4, len(slots))
    return centre
