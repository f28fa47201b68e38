"""Optima that tie, and local optima that are nearly as good."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.formulation import Question
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import Extreme, Goal, SquaredDistance, TieBreak
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.quantities import typical_range
from robustmix.optimization.solvers import local
from robustmix.optimization.solvers.solve import Effort, Solution
from robustmix.results.wording.reasons import TieRule

TIED = 1e-7  # values this close, relative to the goal's scale, are equal
NEARLY = 0.05  # and this close, nearly as good
APART = 0.1  # blends are distinct when some setting differs by this share of its range
_MOST_RIVALS = 5


def current_point(question: Question, otherwise: Array) -> Array | None:
    """The user's current recipe, if there is one. Settings that it leaves out come from `otherwise`."""
    study, layout = question.study, question.model.layout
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
    """The best point and, if others equal it, the rules that chose among them."""
    goal, best = problem.goal, solution.points[0]
    tied = [p for p in solution.points if p.value - best.value <= TIED * goal.scale(best.value)]
    if len(tied) == 1:
        return best, []
    rules = []
    for rule, second in _tie_rules(question, problem):
        goal = TieBreak(goal, max(p.value for p in tied), second)
        found = local.search(
            replace(problem, goal=goal), effort.starts, warm=[p.at for p in tied[:8]], seed=effort.seed
        )
        tied = [
            p for p in found if p.feasible and p.value - found[0].value <= TIED * goal.scale(found[0].value)
        ]
        rules.append(rule)
        if len(tied) < 2:
            break
    return problem.point(tied[0].at) if tied else best, rules


def _tie_rules(question: Question, problem: Problem) -> Iterator[tuple[TieRule, Goal]]:
    space, shape = problem.space, geometry(problem.space.region)
    assert shape is not None
    if len(set(problem.prices)) > 1 and ("cost", 0) not in problem.goal.measures:
        yield (
            TieRule.CHEAPEST,
            Extreme("cost", 0, 1.0, typical_range(problem.quantities(space.sample()).cost)),
        )
    centre = np.concatenate([shape.centre, np.mean(space.bounds, axis=0)[space.region.size :]])
    for slots in space.categoricals:
        centre[list(slots)] = np.linspace(0.6, 0.4, len(slots))  # the level listed first
    current = current_point(question, centre)
    rule = TieRule.NEAR_CENTRE if current is None else TieRule.NEAR_CURRENT
    yield rule, SquaredDistance(tuple(centre if current is None else current), tuple(space.widths**-2))


def rivals(problem: Problem, solution: Solution, best: Point) -> list[Point]:
    """Other local optima that are nearly as good and clearly different."""
    near = [p for p in solution.points if p.value - best.value <= NEARLY * problem.goal.scale(best.value)]
    apart = [p for p in near if problem.space.distance(p.at, best.at) > APART]
    return local.distinct(problem, apart, APART)[:_MOST_RIVALS]
