"""The limits that hold an optimum back, and what easing each would gain.

A gain is a finite difference, |f*(eased) − f*|, where f* is the objective at the optimum. Per unit of the
change it approximates the limit's shadow price, and it exists for `max_components` too, which has none.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.analysis.ties import TIED
from robustmix.optimization.formulation import Question
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.quantities import Limit
from robustmix.optimization.solvers import local
from robustmix.results.recipes import BindingLimit
from robustmix.study.layout import Layout
from robustmix.study.region import Rule

RELAXATION = 0.01  # of the total, a setting's range or a limit's scale
_LEAST_GAIN = 10 * TIED  # in the goal's scale: a gain must be clearly more than a tie
_ON_RULE = 1e-7  # a coded value this close to its end rests on it
_ON_LIMIT = 1e-6  # and so does a quantity this close, in its limit's scale


class _Relaxation(NamedTuple):
    """A binding limit's text, its change in the user's units, and the problem with that change."""

    text: str
    change: float
    problem: Problem


def binding(question: Question, problem: Problem, best: Point) -> list[BindingLimit]:
    """Each limit that the optimum rests on, and what solving again with it eased a little would gain."""
    goal = problem.goal
    relaxations = chain(
        _relaxed_rules(problem, best.at),
        _relaxed_settings(problem, best.at, question.model.layout),
        _relaxed_limits(problem, best.at),
    )
    by_limit: dict[str, BindingLimit] = {}
    for text, change, relaxed in relaxations:
        if relaxed.space.region.max_components == problem.space.region.max_components:
            point = local.improve(relaxed, best.at)
        else:  # any component may be the one to add
            point = local.search(relaxed, warm=[best.at])[0]
        helps = point.feasible and best.value - point.value > _LEAST_GAIN * goal.scale(best.value)
        gain = abs(goal.reported(point.value) - goal.reported(best.value)) if helps else 0.0
        # An equality is eased both ways, and the better way is reported.
        if text not in by_limit or gain > by_limit[text].gain:
            by_limit[text] = BindingLimit(
                limit=text, relaxed_by=change, gain=gain, gain_per_unit=gain / abs(change)
            )
    return sorted(by_limit.values(), key=lambda each: -each.gain)


def _relaxed_rules(problem: Problem, at: Array) -> Iterator[_Relaxation]:
    region = problem.space.region
    for rule in region.rules:
        for change, eased in _eased_rule(rule, at[: region.size]):
            rules = tuple(eased if other is rule else other for other in region.rules)
            yield _Relaxation(rule.text, change, problem.with_region(replace(region, rules=rules)))


def _relaxed_settings(problem: Problem, at: Array, layout: Layout) -> Iterator[_Relaxation]:
    space = problem.space
    for index, (low, high) in enumerate(space.ranges):
        slot = layout.slots[space.region.size + index]
        setting = at[space.region.size + index]
        easing = RELAXATION * (high - low)
        if not easing or slot.level is not None:
            continue
        sides = ((">=", low, -easing, (low - easing, high)), ("<=", high, easing, (low, high + easing)))
        for relation, end, coded_change, wider in sides:
            if abs(setting - end) < _ON_RULE:
                ranges = (*space.ranges[:index], wider, *space.ranges[index + 1 :])
                yield _Relaxation(
                    text=f"{slot.name} {relation} {slot.natural(end):z.10g}",
                    change=coded_change * slot.half_range,
                    problem=replace(problem, space=replace(space, ranges=ranges)),
                )


def _relaxed_limits(problem: Problem, at: Array) -> Iterator[_Relaxation]:
    quantities = problem.quantities(at[None])
    for limit in problem.limits:
        value = float(quantities.get(limit.measure, limit.response)[0])
        for change, eased in _eased_limit(limit, value):
            limits = tuple(eased if other is limit else other for other in problem.limits)
            yield _Relaxation(limit.text, change, replace(problem, limits=limits))


def _eased_rule(rule: Rule, blend: Array) -> Iterator[tuple[float, Rule]]:
    """For each end of a rule that the blend rests on, the change in the user's units and the eased rule."""
    if rule.kind == "step":
        return
    if rule.kind == "count":
        if np.count_nonzero(blend) == rule.high:
            yield 1.0, replace(rule, high=rule.high + 1)
        return
    down = up = RELAXATION
    if rule.kind == "bound":  # a proportion cannot pass 0 or 1
        down = min(down, rule.low)
        up = min(up, 1 - rule.high)
    value = blend @ rule.weights
    if value - rule.low < _ON_RULE and down > 0:
        yield -down * rule.unit, replace(rule, low=rule.low - down)
    if rule.high - value < _ON_RULE and up > 0:
        yield up * rule.unit, replace(rule, high=rule.high + up)


def _eased_limit(limit: Limit, value: float) -> Iterator[tuple[float, Limit]]:
    """For each end of a limit that the value rests on, the change in the user's units and the eased limit."""
    # The user limits an SD. Its square is both the limit's high end and its scale.
    is_on_sd = limit.measure == "variance"
    user_scale = math.sqrt(limit.scale) if is_on_sd else limit.scale
    easing = float(f"{RELAXATION * user_scale:.0e}")  # to one significant digit
    if value - limit.low < _ON_LIMIT * limit.scale:
        yield -easing, replace(limit, low=limit.low - easing)
    if limit.high - value < _ON_LIMIT * limit.scale:
        high = (user_scale + easing) ** 2 if is_on_sd else limit.high + easing
        yield easing, replace(limit, high=high)
