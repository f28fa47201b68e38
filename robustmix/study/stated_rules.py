"""From a study's keys to the rules of its region."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from robustmix.formatting import exact
from robustmix.study.constraints import Constraint
from robustmix.study.rational import Affine, Form, product
from robustmix.study.region import Multiplied, Region, Rule
from robustmix.study.study import Study

_ROUNDING = 1e-9  # of a sum's largest weight: a smaller value is zero
_LEAST_UNIT = 1e-3  # of the largest that a product can be. Rounding error is a share of that


def region_of(study: Study) -> Region:
    """The region of a study whose sheet of materials, if it has one, has been read.

    Raises
    ------
    InputError
        If a constraint divides by something that may be of either sign, or is always zero.
    """
    mixture = study.mixture
    size = len(mixture.components)
    constraints = [each for text in mixture.constraints for each in study.constraints(text)]
    bounds = list(_bound_rules(study))
    others = [*_property_rules(study), *_group_rules(study)]
    # The plainer rules decide the sign of a denominator.
    plain = [_plain_rule(each, mixture.total) for each in constraints if each.is_plain]
    plainer = Region(size, (*bounds, *plain, *others))
    stated = [
        _plain_rule(each, mixture.total) if each.is_plain else _multiplied_rule(study, each, plainer)
        for each in constraints
    ]
    rules = [*bounds, *stated, *others]
    if mixture.max_components is not None and mixture.max_components < size:
        text = f"max_components = {mixture.max_components}"
        rules.append(Rule(text, "count", high=mixture.max_components, weights=(1.0,) * size))
    if mixture.step is not None:
        rules.append(Rule(f"step = {exact(mixture.step)}", "step", high=round(mixture.total / mixture.step)))
    return Region(size, tuple(rules))


def _bound_rules(study: Study) -> Iterator[Rule]:
    """Each component's bounds. A `min` of 0 or a `max` of the total adds nothing to the simplex."""
    total = study.mixture.total
    for name, component in study.mixture.components.items():
        marks = tuple(float(name == other) for other in study.mixture.components)
        bound = Rule("", "bound", weights=marks, unit=total)
        least = component.least
        most = component.most
        if component.optional and least:
            text = f"{name} = 0 or >= {exact(least)}"
            yield replace(bound, text=text, kind="optional", low=least / total)
        elif component.fixed is not None:
            yield replace(bound, text=f"{name} = {exact(least)}", low=least / total, high=least / total)
            continue
        elif least:
            yield replace(bound, text=f"{name} >= {exact(least)}", low=least / total)
        if most is not None and most != total:
            yield replace(bound, text=f"{name} <= {exact(most)}", high=most / total)


def linear_rule(text: str, weights: Sequence[float], low: float, high: float, per_unit: float = 1.0) -> Rule:
    """low <= per_unit × weights·proportions <= high, with a largest weight of 1 to suit one tolerance."""
    largest = max(map(abs, weights))
    unit = per_unit * largest
    return Rule(text, "linear", low / unit, high / unit, tuple(weight / largest for weight in weights), unit)


def _plain_rule(constraint: Constraint, total: float) -> Rule:
    return linear_rule(constraint.text, constraint.weights, constraint.low, constraint.high, total)


def _property_rules(study: Study) -> Iterator[Rule]:
    for name, content in study.property.items():
        ends = []
        if content.target is not None:
            room = content.tolerance or 0.0
            text = f"{name} = {exact(content.target)}" + (f" ± {exact(room)}" if room else "")
            ends.append((text, content.target - room, content.target + room))
        if content.min is not None:
            ends.append((f"{name} >= {exact(content.min)}", content.min, math.inf))
        if content.max is not None:
            ends.append((f"{name} <= {exact(content.max)}", -math.inf, content.max))
        for text, low, high in ends:
            yield replace(linear_rule(text, study.contents(name), low, high), content=name)


def _group_rules(study: Study) -> Iterator[Rule]:
    total = study.mixture.total
    for name, group in study.group.items():
        members = study.members(name)
        if group.min:
            yield linear_rule(f"{name} >= {exact(group.min)}", members, group.min, math.inf, total)
        if group.max is not None and group.max != total:
            yield linear_rule(f"{name} <= {exact(group.max)}", members, -math.inf, group.max, total)
        if group.min_count:
            yield Rule(f"{name} min_count = {group.min_count}", "count", low=group.min_count, weights=members)
        if group.max_count is not None and group.max_count < len(group.components):
            text = f"{name} max_count = {group.max_count}"
            yield Rule(text, "count", high=group.max_count, weights=members)


def _multiplied_rule(study: Study, constraint: Constraint, plainer: Region) -> Rule:
    """The constraint times its denominators, which is what it means where one of them is zero too."""
    constraint = constraint.with_number_last()
    total = study.mixture.total

    def in_proportions(form: Form) -> Form:
        return form.mapped(lambda each: Affine((each * total).weights, each.constant))

    sign = 1.0
    may_vanish = False
    for denominator in constraint.difference.denominators:
        lowest, highest = _sign_range(in_proportions(denominator), plainer)
        if lowest < 0 < highest or lowest == highest == 0:
            fault = "is always zero" if lowest == highest else "may be above zero or below"
            raise study.error(
                "mixture.constraints",
                f"'{constraint.text}' divides by something that {fault}. Change the bounds so that it is"
                " above zero, or write the rule without dividing.",
            )
        sign *= 1.0 if highest > 0 else -1.0
        may_vanish |= 0 in (lowest, highest)

    signed_one = Form(Affine((0.0,) * plainer.size, sign))
    denominators = list(constraint.difference.denominators)
    denominator = in_proportions(product(signed_one, denominators))
    for own in constraint.right.value.denominators:
        denominators.remove(own)
    limit = in_proportions(product(signed_one * constraint.right.value.numerator, denominators))
    form = in_proportions(constraint.difference.numerator).scaled(sign)
    low = -math.inf if constraint.comparison == "<=" else 0.0
    high = math.inf if constraint.comparison == ">=" else 0.0
    rule = _rule_on(constraint.text, form, low, high, plainer)
    return replace(rule, multiplied=Multiplied(denominator, limit, may_vanish))


def with_limit_moved(rule: Rule, change: float, region: Region) -> Rule:
    """A ratio's or a product's rule, with its right side larger by `change`."""
    assert rule.multiplied is not None
    # A linear rule keeps its constant in its ends.
    own = rule.form or Form(Affine(rule.weights, -(rule.low if math.isfinite(rule.low) else rule.high)))
    form = own.scaled(rule.unit) + rule.multiplied.denominator.scaled(-change)
    low, high = (end if math.isinf(end) else 0.0 for end in (rule.low, rule.high))
    return _rule_on(rule.text, form, low, high, region)


def _rule_on(text: str, form: Form, low: float, high: float, region: Region) -> Rule:
    """low <= form <= high, where the form is in proportions and each end is 0 or infinite."""
    constant = form.linear.constant
    if not form.products and not form.is_constant:
        return linear_rule(text, form.linear.weights, low - constant, high - constant)
    # The tolerance is a share of the limit itself, if that is a number.
    largest = sum(math.prod(_largest(factor, region) for factor in term) for term in form.terms) or 1.0
    unit = max(abs(constant), _LEAST_UNIT * largest) if constant else largest
    return Rule(text, "product", low, high, unit=unit, form=form.scaled(1 / unit))


def _largest(value: Affine, region: Region) -> float:
    return max(map(abs, _range_within_bounds(value, region)))


def _range_within_bounds(value: Affine, region: Region) -> tuple[float, float]:
    """A sum's extremes. Each fills the components to their upper bounds, in the order of their weights."""
    lower, upper = region.bounds
    weights = np.array(value.weights)
    extremes = []
    for order in (np.argsort(weights), np.argsort(-weights)):
        room = np.maximum(upper - lower, 0)[order]
        filled = np.clip(1 - lower.sum() - (room.cumsum() - room), 0, room)
        extremes.append(float(weights @ lower + weights[order] @ filled) + value.constant)
    return extremes[0], extremes[1]


def _sign_range(form: Form, region: Region) -> tuple[int, int]:
    """The signs of a form's least and greatest value. For a sum of products, they may be too far apart."""
    lowest = []
    highest = []
    for term in form.terms:
        signs = [1]
        for factor in term:
            signs = [sign * end for sign in signs for end in _sign_range_of_sum(factor, region)]
        lowest.append(min(signs))
        highest.append(max(signs))
    return (-1 if -1 in lowest else max(lowest)), (1 if 1 in highest else min(highest))


def _sign_range_of_sum(value: Affine, region: Region) -> tuple[int, int]:
    """By the bounds, or by the linear rules too if the bounds leave it in doubt."""
    lower, upper = region.bounds
    if lower.sum() > 1 + _ROUNDING or upper.sum() < 1 - _ROUNDING:
        return 1, 1  # no blend can be made, which is a conflict and not this constraint's fault
    negligible = _ROUNDING * max(map(abs, (*value.weights, value.constant)))
    lowest, highest = _range_within_bounds(value, region)
    matrix, low, high = region.rows
    if lowest <= negligible and highest >= -negligible and len(matrix) > 1:
        from scipy.optimize import Bounds, LinearConstraint, milp

        rules = LinearConstraint(matrix, low, high)
        directions = (np.array(value.weights), -np.array(value.weights))
        ends = [milp(direction, constraints=rules, bounds=Bounds(lower, upper)) for direction in directions]
        if not all(end.success for end in ends):
            return 1, 1
        lowest, highest = (value.at(end.x) for end in ends)
    first, last = (int(np.sign(end)) if abs(end) > negligible else 0 for end in (lowest, highest))
    return first, last
