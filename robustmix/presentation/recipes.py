"""Recipes and their predictions, as numbers, sentences and tables."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from robustmix.errors import listed
from robustmix.formatting import exact, fixed, number, percent, to_sd
from robustmix.moments.surface import RESIDUAL
from robustmix.optimization.solvers.lattice import rounded
from robustmix.presentation.batches import batch_name, between_label, within_label
from robustmix.presentation.elements import TextTable
from robustmix.results.prediction import ResponsePrediction, VarianceSource
from robustmix.results.recipes import AttainableRange, Recipe
from robustmix.study.study import Study

SMALLEST_SHARE = 0.0005  # of the variance: a smaller source would read as 0.0%
SE_OF_MEAN = "SE of mean"
TWO_PARTS = (
    "The SD is how much results differ in production, and more runs will not shrink it. The SE (standard"
    " error) is the doubt about the mean itself, and more runs will."
)


def amounts(study: Study, blends: Sequence[Mapping[str, float]]) -> list[list[str]]:
    """Blends' amounts as text with the same decimals, rounded so that each still adds up to the total."""
    total = study.mixture.total
    decimals = amount_decimals(study, blends)
    units = total * 10**decimals  # of the last decimal
    shown = []
    for blend in blends:
        values = np.array(list(blend.values()))
        if abs(units - round(units)) < 1e-6:  # otherwise no amounts with these decimals make the total
            whole_units = rounded(values / total, round(units), np.zeros(len(values)), np.ones(len(values)))
            values = whole_units / 10**decimals
        shown.append([fixed(value, decimals) for value in values])
    return shown


def amount_decimals(study: Study, blends: Sequence[Mapping[str, float]]) -> int:
    """The decimals that these blends' amounts are shown with."""
    mixture = study.mixture
    every_amount = [amount for blend in blends for amount in blend.values()]
    step = mixture.step
    if step and all(abs(math.remainder(amount, step)) < 1e-9 * mixture.total for amount in every_amount):
        return len(f"{step:.12f}".rstrip("0").partition(".")[2])
    # Three digits of the total, or more where a component has a narrow range or a small amount.
    resolutions = [mixture.total / 1000]
    for component in mixture.components.values():
        span = (component.max or mixture.total) - (component.min or 0)
        if span > 0:
            resolutions.append(span / 200)
    if len(blends) < 4:  # in a long sweep some amount is always passing near zero
        resolutions += [amount / 10 for amount in every_amount if amount > 1e-5 * mixture.total]
    return max(math.ceil(-math.log10(min(resolutions)) - 1e-9), 0)


def format_setting(value: float | str | None) -> str:
    """A process setting: a level as it is, or four digits with no exponent or trailing zero."""
    if value is None:  # the type of a component that the recipe lacks
        return "not used"
    if isinstance(value, str):
        return value
    return exact(float(f"{value:.4g}") if abs(value) < 1000 else round(value))


def unit_of(study: Study, name: str) -> str:
    """A variable's or a property's unit with a space before it, or nothing."""
    if name in study.response:
        unit = study.response[name].shown_unit
    elif name in study.property:
        unit = study.property[name].unit
    else:
        unit = getattr(study.variables()[name], "unit", None)
    return f" {unit}" if unit else ""


def label_with_unit(study: Study, name: str, prefix: str = "") -> str:
    """A variable's label with its unit, as in `SD of volume (ml)`."""
    unit = study.mixture.unit if name in study.mixture.components else unit_of(study, name).strip()
    label = prefix + study.label(name)
    return f"{label} ({unit})" if unit else label


def property_label(study: Study, name: str) -> str:
    """A property's name beside the amounts, where it must not read as one more of them."""
    unit = unit_of(study, name).strip()
    return f"{study.label(name)} in the blend" + (f" ({unit})" if unit else "")


def source_label(study: Study, source: str, prediction: ResponsePrediction) -> str:
    """One of a prediction's sources of variance, with each variable in it under its label."""
    if source == RESIDUAL:
        # A block is no source of its own if the runs could not tell its variance from the residual.
        named = {each.source for each in prediction.sources or ()}
        merged = [between_label(study, block) for block in study.random_blocks if block not in named]
        if merged:
            return f"{', '.join(merged)}, and within one"
        return within_label(study) if study.random_blocks else "unexplained"
    if source in study.random_blocks:
        return between_label(study, source)
    return " × ".join(map(study.label, source.split(" × ")))


def shown_sources(study: Study, prediction: ResponsePrediction) -> list[VarianceSource]:
    """The sources that are large enough to show, and every random block, for which even 0 is a finding."""
    sources = prediction.sources or []
    return [each for each in sources if each.share >= SMALLEST_SHARE or each.source in study.random_blocks]


def variance_split(study: Study, prediction: ResponsePrediction) -> str:
    """The shares of the variance between batches and within one, as a sentence."""
    shares = {each.source: each.share for each in prediction.sources or ()}
    parts = [
        f"{percent(shares[each])} is {source_label(study, each, prediction)}"
        for each in (*study.random_blocks, RESIDUAL)
        if each in shares
    ]
    if len(parts) == 1:
        return f"Of the variance, {parts[0]}. The runs cannot tell these apart."
    return f"Of the variance, {', '.join(parts[:-1])} and {parts[-1]}."


def left_out(study: Study, blends: Sequence[Mapping[str, float]]) -> list[str]:
    """The optional components that none of some blends has. Their zeros would bury the rest of a table."""
    optional = [name for name, component in study.mixture.components.items() if component.optional]
    return [name for name in optional if blends and not any(blend[name] for blend in blends)]


def left_out_sentence(study: Study, names: Sequence[str]) -> list[str]:
    """One sentence, or none if there are no names."""
    return [f"Left out: {listed(map(study.label, names), len(names))}."] if names else []


def recipe_table(study: Study, columns: Mapping[str, Recipe], *, with_predictions: bool = False) -> TextTable:
    """Recipes side by side, under their titles. One recipe alone has no title."""
    recipes = list(columns.values())
    unused = left_out(study, [recipe.blend for recipe in recipes])
    shown = amounts(study, [recipe.blend for recipe in recipes])
    rows = [
        [label_with_unit(study, name), *cells]
        for name, *cells in zip(study.mixture.components, *shown, strict=True)
        if name not in unused
    ]
    for name in study.process:
        rows.append([label_with_unit(study, name), *(format_setting(each.process[name]) for each in recipes)])
    if with_predictions:
        for name in study.response:
            rows += _prediction_rows(study.label(name), [recipe.responses[name] for recipe in recipes])
    for name in study.property:
        cells = (number((recipe.properties or {})[name]) for recipe in recipes)
        rows.append([property_label(study, name), *cells])
    if recipes[0].cost is not None:
        rows.append(["cost per unit of blend", *(number(recipe.cost) for recipe in recipes)])
    return TextTable(["", *columns] if len(columns) > 1 else [], rows)


def _prediction_rows(label: str, predictions: Sequence[ResponsePrediction]) -> Iterator[list[str]]:
    sd = predictions[0].sd  # one SD sets the digits, so that the columns can be compared
    yield [f"{label} mean", *(to_sd(each.mean, sd) for each in predictions)]
    yield [f"{label} SD", *(to_sd(each.sd, sd) for each in predictions)]
    if any(each.mean_se for each in predictions):
        yield [f"{label} {SE_OF_MEAN}", *(number(each.mean_se, 3) for each in predictions)]
    chances = [percent(each.out_of_spec) for each in predictions if each.out_of_spec is not None]
    if chances:
        yield [f"{label} out of spec", *chances]


def expectation(study: Study, name: str, prediction: ResponsePrediction) -> str:
    """One response's prediction, as a sentence."""
    unit = unit_of(study, name)
    of_what = (
        f"for one result from a new {batch_name(study)}" if study.random_blocks else "from batch to batch"
    )
    text = (
        f"{study.label(name)}: {to_sd(prediction.mean, prediction.sd)}{unit} on average, with an SD of"
        f" {number(prediction.sd, 3)}{unit} {of_what} (variance {number(prediction.variance, 5)})."
    )
    if prediction.target is not None:
        miss = prediction.off_target or 0.0
        where = "on"
        if abs(miss) > 1e-6 * prediction.sd:
            where = f"{number(abs(miss), 3)}{unit} {'above' if miss > 0 else 'below'}"
        text += f" That is {where} the target of {exact(prediction.target)}."
    if prediction.mean_se:
        text += f" The mean has an SE of {number(prediction.mean_se, 3)}{unit}."
    if prediction.out_of_spec is not None:
        text += f" Out of specification: {percent(prediction.out_of_spec)} (Cpk {number(prediction.cpk, 3)})."
    if prediction.desirability is not None:
        text += f" Desirability {fixed(prediction.desirability, 3)}."
    return text


def attainable_sentence(study: Study, attainable: AttainableRange) -> str:
    opening = "Within the other rules" if attainable.within_other_limits else "Ignoring the other limits"
    caveat = "" if attainable.proven else " (as far as the search found)"
    if attainable.response is None:
        return f"{opening}, the lowest cost is {number(attainable.low, 5)}{caveat}."
    label = study.label(attainable.response)
    unit = unit_of(study, attainable.response)
    if attainable.high is None:
        return f"{opening}, the lowest SD of {label} is {number(attainable.low, 5)}{unit}{caveat}."
    precision = (attainable.high - attainable.low) / 100
    if attainable.quantity == "property":
        ends = f"{number(attainable.low)} to {number(attainable.high)}"
        return f"{opening}, {label} can be from {ends}{unit}{caveat}."
    # A mean that cannot pass zero may span decades, and its low end then needs digits of its own.
    is_positive = study.response[attainable.response].link_name != "identity"
    low = to_sd(attainable.low, min(precision, attainable.low) if is_positive else precision)
    ends = f"{low} to {to_sd(attainable.high, precision)}"
    return f"{opening}, the mean of {label} can be from {ends}{unit}{caveat}."
