"""A window, as sentences and tables."""

import math

from robustmix.errors import listed
from robustmix.formatting import exact, fixed, number, percent
from robustmix.optimization.window.result import Window
from robustmix.presentation.data_read import read_elements
from robustmix.presentation.elements import Bullets, Element, Heading, TextTable
from robustmix.presentation.evidence import trust_elements, trust_in_window
from robustmix.presentation.recipes import (
    format_setting,
    label_with_unit,
    left_out,
    left_out_sentence,
    property_label,
    recipe_table,
)
from robustmix.presentation.recommendation import recipe_label, recommendation_elements

WITHIN_RULES_TITLE = "Narrower ranges that keep those rules too"

_LEAST_UNITS = 30  # of the last decimal in a range's width, so that rounding takes little of it
_ROUNDS_UP = 0.02  # in a logarithm, so that a shortfall of 0.999% has the digits of 1%
_ROUNDING = 1e-7  # of the last decimal: an end that is this near to a round number is that number


def window_elements(window: Window) -> list[Element]:
    result = window.recommendation
    if window.recipe is None:
        return [*recommendation_elements(result), "With no recipe, there is no window."]
    elements = [*trust_elements(trust_in_window(window), brief=True), *read_elements(window.data_read)]
    if window.nearly_best:
        elements += [Heading("No window"), shortfall(window)]
    shown = window.nearly_best or window
    return [
        *elements,
        Heading(f"{ranges_title(shown)} (total {exact(result.study.mixture.total)})"),
        ranges_table(shown),
        *promise_elements(shown),
        *([Heading(WITHIN_RULES_TITLE), *within_rules_elements(shown)] if shown.within_rules else []),
        Heading(worst_title(shown)),
        worst_table(shown),
        proof_sentence(shown),
    ]


def ranges_title(window: Window) -> str:
    title = (
        "Ranges that are nearly as good" if window.in_spec is None else "Ranges that stay in specification"
    )
    return f"{title}, on paper alone" if trust_in_window(window).verdict == "none" else title


def shortfall(window: Window) -> str:
    """Why a recipe has no window."""
    assert window.recipe and window.recipe.in_spec is not None and window.in_spec is not None
    return (
        f"The recipe itself is in specification {share(window.recipe.in_spec)} of the time, with the model's"
        f" error counted. So no ranges about it can promise {exact(100 * window.in_spec)}%."
    )


def share(in_spec: float) -> str:
    """A share in specification, with the digits that its shortfall from 1 needs."""
    if in_spec > 1 - 1e-8:
        return "over 99.999999%"
    if in_spec < 0.95:
        return percent(in_spec)
    decimals = 1 - math.floor(math.log10(100 * (1 - in_spec)) + _ROUNDS_UP)
    return f"{100 * in_spec:.{decimals}f}%"


def range_cells(low: float, value: float, high: float) -> list[str]:
    """A range about a value. Its ends are rounded inward, so that what is printed keeps the promise too."""
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        return [format_setting(value)] * 3
    decimals = min(max(-math.floor(math.log10((high - low) / _LEAST_UNITS)), 0), 12)
    scale = 10**decimals
    inner_low = math.ceil(low * scale - _ROUNDING) / scale
    inner_high = math.floor(high * scale + _ROUNDING) / scale
    return [fixed(each, decimals) for each in (inner_low, min(max(value, inner_low), inner_high), inner_high)]


def _cells(window: Window, name: str, value: float | str | None) -> list[str]:
    assert window.ranges is not None
    if not isinstance(value, float):
        return ["", format_setting(value), ""]
    low, high = window.ranges[name]
    return range_cells(low, value, high)


def _left_out(window: Window) -> list[str]:
    highest = {name: high for name, (_, high) in (window.ranges or {}).items()}
    return left_out(window.recommendation.study, [highest])


def range_text(window: Window, name: str) -> str:
    """One variable's range, or nothing if it has none."""
    assert window.recipe is not None
    low, _, high = _cells(window, name, (window.recipe.blend | window.recipe.process)[name])
    return f"{low}–{high}" if low != high else ""


def ranges_table(window: Window) -> TextTable:
    assert window.ranges is not None and window.recipe is not None
    study = window.recommendation.study
    settings = window.recipe.blend | window.recipe.process
    for name in _left_out(window):
        del settings[name]
    rows = [[label_with_unit(study, name), *_cells(window, name, value)] for name, value in settings.items()]
    for name, (low, high) in window.properties.items():
        rows.append(
            [property_label(study, name), *map(number, (low, (window.recipe.properties or {})[name], high))]
        )
    return TextTable(["", "from", "recipe", "to"], rows)


def within_rules_elements(window: Window) -> list[Element]:
    """The narrower ranges that keep the other rules too, if there are any."""
    inner = window.within_rules
    if inner is None:
        return []
    how = "That is proven for this model." if inner.proven else "That is as far as a search shows."
    kept = "; ".join(rule for rule in window.may_break if rule not in inner.may_break)
    return [
        ranges_table(inner),
        f"These keep the same promise, and also: {kept}. {how}",
        *_other_rules(inner),
    ]


def promise_elements(window: Window) -> list[Element]:
    study = window.recommendation.study
    every = "Every blend and setting" if study.process else "Every blend"
    where = f"{every} within these ranges, with its amounts adding up to {exact(study.mixture.total)},"
    elements: list[Element]
    if window.in_spec is None:
        elements = [f"{where} is predicted to have:", Bullets(window.limits)]
        if not any(response.spec for response in study.response.values()):
            elements.append(
                "For ranges that promise a share of good batches, with the model's error counted, give a"
                " response a `spec`."
            )
    else:
        names = [study.label(name) for name, response in study.response.items() if response.spec is not None]
        which = (
            f"every specification ({listed(names)})" if len(names) > 1 else f"the specification of {names[0]}"
        )
        elements = [
            f"{where} meets {which} at least {exact(100 * window.in_spec)}% of the time. That counts the"
            " variation in production and the error in the model's mean."
        ]
    return [*left_out_sentence(study, _left_out(window)), *elements, *_other_rules(window)]


def _other_rules(window: Window) -> list[str]:
    if not window.may_break:
        return []
    broken = "; ".join(window.may_break)
    return [
        f"These ranges alone do not keep the following rules, so check each new blend against them: {broken}."
    ]


def footnote(window: Window) -> str:
    """The promise in short, for beside the recipe."""
    promise = "is predicted to be nearly as good"
    if window.in_spec is not None:
        promise = f"is in specification at least {exact(100 * window.in_spec)}% of the time"
    is_doubtful = trust_in_window(window).verdict in ("none", "weak")
    opening = "If the model were right, any" if is_doubtful else "Any"
    sentences = [f"{opening} blend within all of these ranges {promise}.", *_other_rules(window)]
    if _rounding_leaves_recipe_out(window):
        sentences.append("The ends are rounded inward, so the recipe may seem to be just past one.")
    return " ".join(sentences)


def _rounding_leaves_recipe_out(window: Window) -> bool:
    assert window.recipe is not None and window.ranges is not None
    settings = window.recipe.blend | window.recipe.process
    for name, (low, high) in window.ranges.items():
        value = float(settings[name] or 0.0)
        shown_low, _, shown_high = map(float, range_cells(low, value, high))
        slack = _ROUNDING * (high - low)
        if high > low and not shown_low - slack <= value <= shown_high + slack:
            return True
    return False


def worst_title(window: Window) -> str:
    where = "the wider ranges" if window.within_rules else "them"
    return (
        f"The recipe in {where} with the highest SD"
        if window.in_spec is None
        else f"The worst recipe in {where}"
    )


def worst_table(window: Window) -> TextTable:
    assert window.recipe is not None and window.worst is not None
    result = window.recommendation
    table = recipe_table(
        result.study, {recipe_label(result): window.recipe, "worst": window.worst}, with_predictions=True
    )
    if window.recipe.in_spec is None:
        return table
    shares = [share(each.in_spec or 0.0) for each in (window.recipe, window.worst)]
    return TextTable(table.header, [*table.rows, ["in specification", *shares]])


def proof_sentence(window: Window) -> str:
    if trust_in_window(window).verdict == "none":
        return "This holds only in the equations of a model that does not predict."
    if window.proven:
        return "For this model, it is proven that no recipe in the ranges is worse."
    return "This is the worst that a search of the ranges found, without a proof."
