"""The limits that hold an optimum back, and what easing each would gain.

A gain is a finite difference, |f*(eased) − f*|, where f* is the objective at the optimum. Per unit of the
change it approximates the limit's shadow price, and it exists for a count too, which has none.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.functions import NUMPY
from robustmix.optimization.analysis.ties import TIED
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.formulation import Question
from robustmix.optimization.geometry import Geometry, geometry
from robustmix.optimization.limits import End, Limit
from robustmix.optimization.problem import NEGLIGIBLE, Point, Problem
from robustmix.optimization.quantities import Quantities
from robustmix.optimization.solvers import local
from robustmix.results.recipes import BindingLimit
from robustmix.study.layout import Layout
from robustmix.study.region import Region, Rule
from robustmix.study.stated_rules import with_limit_moved

RELAXATION = 0.01  # of the range of what is limited, or of a limit's own size if that is less
_LEAST_GAIN = 10 * TIED  # in the goal's scale: a gain must be clearly more than a tie
_ON_RULE = 1e-7  # a coded value this close to its end rests on it
_ON_LIMIT = 1e-6  # and so does a quantity this close, in its limit's scale


class _Relaxation(NamedTuple):
    """A limit's text, its change in the user's units, and the problem with that change.

    A limit that is not known to bind is listed only if the change gains something. One that
    `needs_search` may have its new optimum far away.
    """

    text: str
    change: float
    problem: Problem
    is_known_to_bind: bool = True
    needs_search: bool = False


def binding(
    question: Question, problem: Problem, best: Point, deadline: Deadline
) -> tuple[list[BindingLimit], bool]:
    """Each limit that the optimum rests on, and what solving again with it eased a little would gain.

    A limit that there is no time for is left out. The second result is whether none was.
    """
    goal = problem.goal
    relaxations = chain(
        _relaxed_rules(problem, best.at),
        _relaxed_settings(problem, best.at, question.model.layout),
        _relaxed_limits(problem, best.at),
    )
    by_limit: dict[str, BindingLimit] = {}
    is_complete = True
    # A count takes a whole search, since any component may be the one to add, so those come last.
    for text, change, relaxed, is_known_to_bind, needs_search in sorted(
        relaxations, key=lambda each: each.needs_search
    ):
        if needs_search:
            point = local.search(relaxed, warm=[best.at], deadline=deadline)[0]
        else:
            point = local.improve(relaxed, best.at, deadline)
        if deadline.has_passed:
            by_limit.pop(text, None)  # an equality's other way may be the better one
            is_complete = False
            break
        helps = point.feasible and best.value - point.value > _LEAST_GAIN * best.scale
        gain = abs(goal.reported(point.value) - goal.reported(best.value)) if helps else 0.0
        if not (helps or is_known_to_bind):
            continue
        # An equality is eased both ways, and the better way is reported.
        if text not in by_limit or gain > by_limit[text].gain:
            relaxed_by = float(f"{change:.10g}")  # without the rounding error of the coded units
            by_limit[text] = BindingLimit(
                limit=text, relaxed_by=relaxed_by, gain=gain, gain_per_unit=gain / abs(change)
            )
    return sorted(by_limit.values(), key=lambda each: -each.gain), is_complete


def _relaxed_rules(problem: Problem, at: Array) -> Iterator[_Relaxation]:
    region = problem.space.region
    for rule in region.rules:
        for change, eased in _eased_rule(rule, at[: region.size], region):
            rules = tuple(eased if other is rule else other for other in region.rules)
            relaxed = problem.with_region(replace(region, rules=rules))
            # Much of a hull's boundary is that of the simplex or of the bounds, and holds nothing back.
            yield _Relaxation(rule.text, change, relaxed, rule.kind != "hull", rule.kind == "count")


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
        if limit.is_implicit:
            continue
        for change, eased in _eased_limit(limit, quantities):
            limits = tuple(eased if other is limit else other for other in problem.limits)
            yield _Relaxation(limit.text, change, replace(problem, limits=limits))


def _eased_rule(rule: Rule, blend: Array, region: Region) -> Iterator[tuple[float, Rule]]:
    """For each end of a rule that the blend rests on, the change in the user's units and the eased rule."""
    if rule.kind == "step":
        return
    if rule.hull is not None:
        room = [RELAXATION * (high - low) / 2 for low, high in rule.settings]
        settings = tuple((low - by, high + by) for (low, high), by in zip(rule.settings, room, strict=True))
        yield RELAXATION, replace(rule, hull=rule.hull.widened(RELAXATION), settings=settings)
        return
    if rule.kind == "count":
        used = np.count_nonzero(blend * rule.weights)
        if used == rule.high:
            yield 1.0, replace(rule, high=rule.high + 1)
        if used == rule.low:
            yield -1.0, replace(rule, low=rule.low - 1)
        return
    if rule.multiplied is not None:
        yield from _eased_ratio_or_product(rule, blend, region)
        return
    shape = geometry(region)
    assert shape is not None
    down = up = RELAXATION * _own_range(rule, shape)
    if rule.kind in ("bound", "optional"):  # a proportion cannot pass 0 or 1
        down = min(down, rule.low / (2 if rule.kind == "optional" else 1))
        up = min(up, 1 - rule.high)
    value = float(rule.values(blend))
    if rule.kind == "optional" and not value:
        return
    if value - rule.low < _ON_RULE and down > 0:
        yield -down * rule.unit, replace(rule, low=rule.low - down)
    if rule.high - value < _ON_RULE and up > 0:
        yield up * rule.unit, replace(rule, high=rule.high + up)


def _eased_ratio_or_product(rule: Rule, blend: Array, region: Region) -> Iterator[tuple[float, Rule]]:
    """Its right side is moved by a share of its own value, or of the largest term if that is zero."""
    assert rule.multiplied is not None
    denominator = rule.multiplied.denominator.at(blend)
    if denominator <= NEGLIGIBLE:  # the limit then has no part in the rule
        return
    size = abs(rule.multiplied.limit.at(blend)) or rule.unit
    easing = float(f"{RELAXATION * size / denominator:.2g}")
    value = float(rule.values(blend))
    for change, room in ((-easing, value - rule.low), (easing, rule.high - value)):
        if room < _ON_RULE:
            yield change, with_limit_moved(rule, change, region)


def _own_range(rule: Rule, shape: Geometry) -> float:
    """The range of what a rule limits, over the region.

    A rule that leaves it none has the range of its widest term, or else that of its own value. Failing both,
    as for an amount fixed at zero, the thinnest component's range is the cautious choice.
    """
    widths = shape.upper - shape.lower
    sizes = np.abs(rule.weights)
    ranges = (np.ptp(shape.vertices @ rule.weights), (sizes * widths).max(), sizes @ shape.upper)
    thinnest = widths.min(initial=1.0, where=widths > NEGLIGIBLE)
    return float(next((each for each in ranges if each > NEGLIGIBLE), thinnest))


def _eased_limit(limit: Limit, quantities: Quantities) -> Iterator[tuple[float, Limit]]:
    """For each end of a limit that the point rests on, the change in the user's units and the eased limit."""
    for end, margin in zip(limit.ends, limit.margins(NUMPY, quantities), strict=True):
        if margin[0] >= _ON_LIMIT:
            continue
        easing = float(f"{RELAXATION * _own_size(limit, end, quantities):.0e}")  # to one significant digit
        if limit.measure == "variance":  # the user limits an SD
            yield easing, replace(limit, high=(math.sqrt(limit.high) + easing / limit.sd_ratio) ** 2)
        elif end.inward > 0:
            yield -easing, replace(limit, low=limit.low - easing)
        else:
            yield easing, replace(limit, high=limit.high + easing)


def _own_size(limit: Limit, end: End, quantities: Quantities) -> float:
    """The size of a limit's end in the user's units, but no more than the range of what it limits."""
    if limit.measure == "variance":
        return math.sqrt(end.value)
    sd = math.sqrt(quantities.variances[limit.response][0]) if limit.measure == "mean" else 0.0
    size = max(abs(end.value), sd) or math.inf
    return min(size, end.natural_scale)
