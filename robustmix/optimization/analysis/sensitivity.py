"""The limits that hold an optimum back, and what easing each would gain."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.analysis.ties import TIED
from robustmix.optimization.formulation import Question
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.quantities import Limit
from robustmix.optimization.solvers import local
from robustmix.results.recipes import BindingLimit
from robustmix.study.region import Rule

RELAXATION = 0.01  # of the total, a setting's range or a limit's scale


def binding(question: Question, problem: Problem, best: Point) -> list[BindingLimit]:
    """Each limit that the optimum rests on, and what solving again with it eased a little would gain."""
    goal = problem.goal
    rows: dict[str, BindingLimit] = {}
    for text, change, eased in _eased(question, problem, best.at):
        if eased.space.region.max_components == problem.space.region.max_components:
            point = local.improve(eased, best.at)
        else:
            point = local.search(eased, warm=[best.at])[0]
        helps = point.feasible and best.value - point.value > 10 * TIED * goal.scale(best.value)
        gain = abs(goal.reported(point.value) - goal.reported(best.value)) if helps else 0.0
        if text not in rows or gain > rows[text].gain:
            rows[text] = BindingLimit(
                limit=text, relaxed_by=change, gain=gain, gain_per_unit=gain / abs(change)
            )
    return sorted(rows.values(), key=lambda row: -row.gain)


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
                yield (
                    text,
                    sign * room * slot.half_range,
                    replace(problem, space=replace(space, ranges=ranges)),
                )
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
