"""What else there is to say of an optimum: ties, near rivals, and the limits that hold it back."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization import local
from robustmix.optimization.formulation import Question, spread
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import Closest, Extreme, Goal, Limit, TieBreak
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solving import Effort, Solution
from robustmix.study.region import Rule

TIED = 1e-7  # values this close, relative to the goal's scale, are equal
NEARLY = 0.05  # and this close, nearly as good
APART = 0.1  # blends are distinct when some setting differs by this share of its range
RELAXATION = 0.01  # of the total, a setting's range or a limit's scale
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
) -> tuple[Point, str | None]:
    """The best point and, if others equal it, the rule that chose among them."""
    goal, best = problem.goal, solution.points[0]
    tied = [p for p in solution.points if p.value - best.value <= TIED * goal.scale(best.value)]
    if len(tied) == 1:
        return best, None
    rules = []
    for text, second in _tie_rules(question, problem):
        goal = TieBreak(goal, max(p.value for p in tied), second)
        found = local.search(
            replace(problem, goal=goal), effort.starts, warm=[p.at for p in tied[:8]], seed=effort.seed
        )
        tied = [
            p for p in found if p.feasible and p.value - found[0].value <= TIED * goal.scale(found[0].value)
        ]
        rules.append(text)
        if len(tied) < 2:
            break
    return problem.point(tied[0].at) if tied else best, ", then ".join(rules)


def _tie_rules(question: Question, problem: Problem) -> Iterator[tuple[str, Goal]]:
    space, shape = problem.space, geometry(problem.space.region)
    assert shape is not None
    if len(set(problem.prices)) > 1 and ("cost", 0) not in problem.goal.measures:
        yield "the cheapest", Extreme("cost", 0, 1.0, spread(problem.quantities(space.cloud()).cost))
    centre = np.concatenate([shape.centre, np.mean(space.bounds, axis=0)[space.region.size :]])
    for slots in space.choices:
        centre[list(slots)] = np.linspace(0.6, 0.4, len(slots))  # the level listed first
    current = current_point(question, centre)
    text = (
        "the nearest to the centre of the region" if current is None else "the nearest to the current recipe"
    )
    yield text, Closest(tuple(centre if current is None else current), tuple(space.widths**-2))


def rivals(problem: Problem, solution: Solution, best: Point) -> list[Point]:
    """Other local optima that are nearly as good and clearly different."""
    near = [p for p in solution.points if p.value - best.value <= NEARLY * problem.goal.scale(best.value)]
    apart = [p for p in near if problem.space.distance(p.at, best.at) > APART]
    return local.distinct(problem, apart, APART)[:_MOST_RIVALS]


def binding(question: Question, problem: Problem, best: Point) -> list[dict[str, Any]]:
    """Each limit that the optimum rests on, and what solving again with it eased a little would gain."""
    goal, rows = problem.goal, dict[str, dict[str, Any]]()
    for text, change, eased in _eased(question, problem, best.at):
        if eased.space.region.max_components == problem.space.region.max_components:
            point = local.improve(eased, best.at)
        else:
            point = local.search(eased, warm=[best.at])[0]
        helps = point.feasible and best.value - point.value > 10 * TIED * goal.scale(best.value)
        gain = abs(goal.shown(point.value) - goal.shown(best.value)) if helps else 0.0
        if text not in rows or gain > rows[text]["gain"]:
            rows[text] = {
                "limit": text,
                "relaxed_by": change,
                "gain": gain,
                "gain_per_unit": gain / abs(change),
            }
    return sorted(rows.values(), key=lambda row: -row["gain"])


def _eased(question: Question, problem: Problem, at: Array) -> Iterator[tuple[str, float, Problem]]:
    """For each limit that binds: its text, the change in the user's units, and the problem with
    that change.
    """
    space, region = problem.space, problem.space.region
    for rule in region.rules:
        for change, new in _eased_rule(rule, at[: region.size]):
            rules = tuple(new if other is rule else other for other in region.rules)
            yield (
                rule.text,
                change,
                replace(problem, space=replace(space, region=replace(region, rules=rules))),
            )
    for index, (low, high) in enumerate(space.ranges):
        slot, room = question.model.layout.slots[region.size + index], RELAXATION * (high - low)
        for end, sign, wider in ((low, -1, (low - room, high)), (high, 1, (low, high + room))):
            if room and slot.level is None and abs(at[region.size + index] - end) < 1e-7:
                ranges = (*space.ranges[:index], wider, *space.ranges[index + 1 :])
                text = f"{slot.name} {'<=' if sign > 0 else '>='} {slot.natural(end):z.10g}"
                yield text, sign * room * slot.half, replace(problem, space=replace(space, ranges=ranges))
    quantities = problem.quantities(at[None])
    for limit in problem.limits:
        value = float(quantities.get(limit.measure, limit.response)[0])
        for change, moved in _eased_limit(limit, value):
            limits = tuple(moved if other is limit else other for other in problem.limits)
            yield limit.text, change, replace(problem, limits=limits)


def _eased_rule(rule: Rule, blend: Array) -> Iterator[tuple[float, Rule]]:
    if rule.kind == "count":
        if np.count_nonzero(blend) == rule.high:
            yield 1.0, replace(rule, high=rule.high + 1)
    elif rule.kind != "step":
        value, is_bound = blend @ rule.weights, rule.kind == "bound"
        down, up = (min(RELAXATION, room) if is_bound else RELAXATION for room in (rule.low, 1 - rule.high))
        if value - rule.low < 1e-7 and down > 0:
            yield -down * rule.unit, replace(rule, low=rule.low - down)
        if rule.high - value < 1e-7 and up > 0:
            yield up * rule.unit, replace(rule, high=rule.high + up)


def _eased_limit(limit: Limit, value: float) -> Iterator[tuple[float, Limit]]:
    size = math.sqrt(limit.scale) if limit.measure == "variance" else limit.scale
    room = float(f"{RELAXATION * size:.0e}")
    if value - limit.low < 1e-6 * limit.scale:
        yield -room, replace(limit, low=limit.low - room)
    if limit.high - value < 1e-6 * limit.scale:
        yield (
            room,
            replace(limit, high=(size + room) ** 2 if limit.measure == "variance" else limit.high + room),
        )
