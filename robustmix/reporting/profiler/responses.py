"""A response's moments as programs, for response.js.

They follow `Surface`: the formula's rows at a point, then each Gauss sum, and then the formula. The sums are
not written out. The script takes them with finer and finer rules until two agree, as `predict` does, since
the rule that suffices depends on the recipe and on the noise's spread.
"""

import math
from typing import Any

from robustmix.model.core import stretched_moments
from robustmix.model.model import Model
from robustmix.moments.formula import Average, Condition
from robustmix.moments.mean_error import MeanError
from robustmix.moments.surface import AIMED_ERROR, ORDERS, OVERFLOW, Surface, Template
from robustmix.optimization.aims import is_charged
from robustmix.optimization.formulation import least_mean
from robustmix.reporting.profiler.tape import TAPE, Tape, TooLargeError, maximum, minimum
from robustmix.study.sections import Response
from robustmix.study.study import Study

_MOST_SUMMANDS = 30_000  # of the Gauss sums at one point of a trace. More would take seconds for each move
_BELOW_ONE = math.nextafter(1.0, 0.0)


def response_data(model: Model, study: Study, name: str, trace_order: int = ORDERS[0]) -> dict[str, Any]:
    """The programs of one response. `trace_order` is that of Gauss rules that serve most of the region.

    Their points are coded, except that each noise variable's slot has the multiple of its SD.

    Raises
    ------
    TooLargeError
        If the formulas or their Gauss sums are very long.
    """
    surface, error = stretched_moments(model, name, delta=study.optimize.moments == "delta")
    template = surface.template
    formula = template.formula
    orders = template.orders if formula.averages else [ORDERS[0]]
    trace_orders = [order for order in orders if template.summand_count(order) <= _MOST_SUMMANDS]
    if trace_order not in trace_orders or (formula.averages and len(orders) < 2):
        raise TooLargeError
    return {
        "rows": _rows(surface, error, len(model.layout.slots)),
        "averages": [_average(template, index) for index in range(len(formula.averages))],
        "conditions": [_condition(template, condition) for condition in formula.conditions],
        "moments": _moments(model, study, name, template, error),
        "gaussRules": _gauss_rules(template, orders),
        "levelCount": len(orders),
        "traceLevels": [orders.index(trace_order), len(trace_orders) - 1],
        "aimedError": AIMED_ERROR,
        "allowedError": template.allowed_error,
        "overflow": OVERFLOW,
    }


def _rows(surface: Surface, error: MeanError | None, slot_count: int) -> dict[str, Any]:
    """From a point to the formula's rows, and then Var η̄. The two share their monomials and bumps."""
    tape = Tape()
    point = tape.inputs(slot_count)
    rows = surface.rows.apply(TAPE, point)
    if surface.smooth is not None:
        rows = [row + smooth for row, smooth in zip(rows, surface.smooth.apply(TAPE, point), strict=True)]
    return tape.program([*rows, error.apply_to_predictor(TAPE, point) if error else 0.0])


def _average(template: Template, index: int) -> dict[str, Any]:
    """From the outputs of `_rows`, the earlier averages and a node, to the integrand there."""
    formula = template.formula
    average = formula.averages[index]
    is_spread = formula.averages_mean_and_square and index == 1
    if is_spread:  # (μ − E[μ])² in place of μ², as in `Surface`, to keep the digits of a small SD
        average = formula.averages[0]
    tape = Tape()
    *rows, _ = tape.inputs(len(template.rows) + 1)
    earlier = tape.inputs(index)
    (integrand,) = average.function(TAPE, *rows, *tape.inputs(len(average.over)))
    program = tape.program([(integrand - earlier[0]) ** 2 if is_spread else integrand])
    return {"program": program, "over": _variables(template, average)}


def _condition(template: Template, condition: Condition) -> dict[str, Any]:
    """From the outputs of `_rows` and a node, to the margin there."""
    tape = Tape()
    *rows, _ = tape.inputs(len(template.rows) + 1)
    margins = condition.function(TAPE, *rows, *tape.inputs(len(condition.over)))
    return {"program": tape.program(margins), "over": _variables(template, condition), "why": condition.why}


def _variables(template: Template, of: Average | Condition) -> list[tuple[int, int]]:
    """Each random variable's group, and its place in that."""
    return [(template.group(number), number - template.group(number)) for number in of.over]


def _gauss_rules(template: Template, orders: list[int]) -> dict[int, list[dict[str, Any]]]:
    """Each group's rule at each order. A bounded variable's ends follow its `inner` nodes."""
    variation = template.variation
    integrals: list[Average | Condition] = [*template.formula.averages, *template.formula.conditions]
    rules: dict[int, list[dict[str, Any]]] = {}
    for group in sorted({template.group(number) for each in integrals for number in each.over}):
        rules[group] = []
        for order in orders:
            nodes, weights = variation.gauss_rule(group, order, with_ends=True)
            inner = len(variation.gauss_rule(group, order).weights)
            rules[group].append({"nodes": list(nodes), "weights": weights, "inner": inner})
    return rules


def _moments(
    model: Model, study: Study, name: str, template: Template, error: MeanError | None
) -> dict[str, Any]:
    """From the outputs of `_rows` and the averages, to what the page shows."""
    formula = template.formula
    tape = Tape()
    *rows, predictor_variance = tape.inputs(len(template.rows) + 1)
    averages = tape.inputs(len(formula.averages))
    mean, transmitted, residual = formula.function(TAPE, *rows, *averages)
    if formula.averages_mean_and_square:
        transmitted = averages[1]
    variance = maximum(transmitted, 0.0) + residual

    squared_error = 0.0
    if error:
        # A chance that has rounded to 1 would give 0 × ∞ where the link's slope is 0.
        at_mean = minimum(mean, _BELOW_ONE) if error.link in ("probit", "cloglog") else mean
        squared_error = maximum(error.squared_slope(TAPE, at_mean) * predictor_variance, 0.0)

    shown_mean = maximum(mean, least_mean(model, name))
    counted_variance = variance + squared_error if is_charged(model, study, name) else variance
    outputs = {
        "equationMean": mean,
        "variance": variance,
        "mean": shown_mean,
        "sd": maximum(variance, 0.0) ** 0.5,
        "se": squared_error**0.5,
        "outOfSpec": _out_of_spec(study.response[name], shown_mean, counted_variance),
    }
    return tape.program(list(outputs.values())) | {"names": list(outputs)}


def _out_of_spec(response: Response, mean: Any, variance: Any) -> Any:
    """The chance that `capability` gives: ΣΦ(−z) over the limits, where Φ(−z) = erfc(z/√2)/2."""
    if response.spec is None:
        return 0.0
    per_root_two_sds = (2 * maximum(variance, 1e-300)) ** -0.5
    limits = zip(response.limits, (1, -1), strict=True)
    return sum(
        TAPE.erfc(sign * (mean - limit) * per_root_two_sds) / 2 for limit, sign in limits if limit is not None
    )
