"""A recommendation in words that a baker can read."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from robustmix.display import Block, Bullets, Grid, Heading, Summary, exact, fixed, number, percent, to_sd
from robustmix.errors import listed
from robustmix.moments.surface import RESIDUAL
from robustmix.optimization.formulation import main_response
from robustmix.optimization.solvers.lattice import rounded
from robustmix.optimization.solvers.solve import Status
from robustmix.study.study import Study

if TYPE_CHECKING:
    from robustmix.optimization.recommendation import Recommendation

OBJECTIVE_NOUNS = {
    "variance": "variance",
    "loss": "expected squared loss",
    "cost": "cost",
    "out_of_spec": "chance out of specification",
    "max_mean": "mean",
    "min_mean": "mean",
    "desirability": "desirability",
}


def summarise(result: Recommendation, *, warnings: bool) -> Summary:
    blocks = _recommended(result) if result.blend else _refused(result)
    if result.bootstrap:
        at = len(blocks) - 2 * bool(result.blend)  # before the assumptions
        blocks[at:at] = sureness(result, result.bootstrap)
    if warnings and result.warnings:
        blocks += [Heading("Warnings"), Bullets(result.warnings)]
    return Summary.of(blocks)


def amounts(study: Study, blends: Sequence[Mapping[str, float]]) -> list[list[str]]:
    """Blends' amounts as text with the same decimals, rounded so that each still adds up to the total."""
    mixture, every = study.mixture, [amount for blend in blends for amount in blend.values()]
    if mixture.step and all(abs(math.remainder(a, mixture.step)) < 1e-9 * mixture.total for a in every):
        decimals = len(f"{mixture.step:.12f}".rstrip("0").partition(".")[2])
    else:
        # Three digits of the total, or more where a component has a narrow range or a small amount.
        spans = [(c.max or mixture.total) - (c.min or 0) for c in mixture.components.values()]
        small = [amount / 10 for amount in every if amount > 1e-5 * mixture.total and len(blends) < 4]
        finest = min([*(span / 200 for span in spans if span > 0), *small, mixture.total / 1000])
        decimals = max(math.ceil(-math.log10(finest) - 1e-9), 0)
    units, texts = mixture.total * 10**decimals, []
    for blend in blends:
        values = np.array(list(blend.values()))
        if abs(units - round(units)) < 1e-6:
            values = (
                rounded(values / mixture.total, round(units), 0 * values, np.ones(len(values))) / 10**decimals
            )
        texts.append([fixed(value, decimals) for value in values])
    return texts


def setting(value: float | str) -> str:
    return (
        value
        if isinstance(value, str)
        else f"{float(f'{value:.4g}') if abs(value) < 1000 else round(value):z.10g}"
    )


def unit_of(study: Study, name: str) -> str:
    unit = (
        study.response[name].shown_unit
        if name in study.response
        else getattr(study.variables()[name], "unit", None)
    )
    return f" {unit}" if unit else ""


def source_label(study: Study, source: str) -> str:
    return (
        "unexplained (batch to batch)"
        if source == RESIDUAL
        else " × ".join(map(study.label, source.split(" × ")))
    )


def _claim(result: Recommendation) -> str:
    name = result.study.label(main_response(result.study))
    return {
        "variance": f"the least variation in {name}",
        "loss": f"the least expected squared distance of {name} from its target",
        "cost": "the lowest cost",
        "out_of_spec": f"the least chance of {name} being out of specification",
        "max_mean": f"the highest mean {name}",
        "min_mean": f"the lowest mean {name}",
        "desirability": f"the highest desirability ({number(result.objective, 4)})",
    }[result.study.optimize.objective]


def headline(result: Recommendation) -> str:
    study, name = result.study, main_response(result.study)
    target = study.response[name].target
    if study.optimize.objective == "variance" and target is not None:
        return f"The steadiest blend for {study.label(name)} of {exact(target)}{unit_of(study, name)}"
    return f"The blend with {_claim(result)}"


def binding_grid(result: Recommendation) -> Grid:
    rows = [
        [row["limit"], f"{row['relaxed_by']:+.3g}", number(row["gain"], 3)] for row in result.binding or ()
    ]
    return Grid(
        ["limit", "if moved by", f"{OBJECTIVE_NOUNS[result.study.optimize.objective]} improves by"], rows
    )


def rivals_grid(result: Recommendation, others: Mapping[str, Any] | None = None) -> Grid:
    """The recipe beside `others` and the blends that are nearly as good. Blends that tie are not rivals."""
    rivals = {} if result.tie_break else {f"rival {n}": one for n, one in enumerate(result.alternatives, 1)}
    return recipe_grid(result.study, {"recommended": vars(result), **(others or {}), **rivals}, results=True)


def verdict(result: Recommendation) -> str:
    """What the recipe is best at, and whether that is proven."""
    claim = _claim(result)
    if result.status == Status.OPTIMAL:
        return (
            f"Status: optimal. Under the model, this recipe is proven to have {claim} of all that meet the"
            " rules."
        )
    bound = (
        ""
        if result.bound is None
        else (
            f" No recipe can get the {OBJECTIVE_NOUNS[result.objective_name]} past {number(result.bound, 5)}."
        )
    )
    return f"Status: feasible. Of the recipes found, this one has {claim}, but that is not proven.{bound}"


def recipe_grid(study: Study, columns: Mapping[str, Mapping[str, Any]], *, results: bool = False) -> Grid:
    """Recipes side by side, with their predictions if `results`."""
    recipes, mixture = list(columns.values()), study.mixture
    shown = amounts(study, [recipe["blend"] for recipe in recipes])
    unit = f" ({mixture.unit})" if mixture.unit else ""
    rows = [
        [study.label(name) + unit, *cells] for name, *cells in zip(mixture.components, *shown, strict=True)
    ]
    for name in study.process:
        label = study.label(name) + (f" ({unit_of(study, name).strip()})" if unit_of(study, name) else "")
        rows.append([label, *(setting(recipe["process"][name]) for recipe in recipes)])
    for name in study.response if results else ():
        entries = [recipe["responses"][name] for recipe in recipes]
        for key, word in (("mean", "mean"), ("sd", "SD")):
            rows.append(
                [f"{study.label(name)} {word}", *(to_sd(entry[key], entries[0]["sd"]) for entry in entries)]
            )
        if "out_of_spec" in entries[0]:
            rows.append(
                [f"{study.label(name)} out of spec", *(percent(entry["out_of_spec"]) for entry in entries)]
            )
    if recipes[0]["cost"] is not None:
        rows.append(["cost per unit of blend", *(number(recipe["cost"]) for recipe in recipes)])
    return Grid(["", *columns] if len(columns) > 1 else [], rows)


def expectation(study: Study, name: str, entry: Mapping[str, Any]) -> str:
    """One response's prediction, as a sentence."""
    unit, sd = unit_of(study, name), entry["sd"]
    text = (
        f"{study.label(name)}: {to_sd(entry['mean'], sd)}{unit} on average, with an SD of"
        f" {number(sd, 3)}{unit} (variance {number(entry['variance'], 5)})."
    )
    if "target" in entry:
        miss = entry["off_target"]
        where = (
            f"{number(abs(miss), 3)}{unit} {'above' if miss > 0 else 'below'}"
            if abs(miss) > 1e-6 * sd
            else "on"
        )
        text += f" That is {where} the target of {exact(entry['target'])}."
    if "out_of_spec" in entry:
        text += f" Out of specification: {percent(entry['out_of_spec'])} (Cpk {number(entry['cpk'], 3)})."
    if "desirability" in entry:
        text += f" Desirability {fixed(entry['desirability'], 3)}."
    return text


def reach(study: Study, row: Mapping[str, Any]) -> str:
    """An attainable range, as a sentence."""
    name, where = (
        row["response"],
        "Within the other rules, the" if row["within_other_limits"] else "Ignoring the other limits, the",
    )
    unit, found = (
        unit_of(study, name) if name else "",
        "" if row["proven"] else " (as far as the search found)",
    )
    if row["quantity"] == "mean":
        low, high = (to_sd(row[end], (row["high"] - row["low"]) / 100) for end in ("low", "high"))
        return f"{where} mean of {study.label(name)} can be from {low} to {high}{unit}{found}."
    what = f"SD of {study.label(name)}" if name else "cost"
    return f"{where} lowest {what} is {number(row['low'], 5)}{unit}{found}."


def interval(entry: Mapping[str, Any], key: str) -> str:
    """A response's interval for its "mean" or its "sd"."""
    return " to ".join(to_sd(end, entry["sd"]) for end in entry[f"{key}_interval"])


def rough(ends: Sequence[float], between: str = " to ") -> str:
    """A range, to the digits that its width deserves."""
    size = max(ends[1] - ends[0], ends[1] / 30)
    return between.join(fixed(end, max(1 - math.floor(math.log10(size)), 0) if size else 0) for end in ends)


def sureness(result: Recommendation, bootstrap: Mapping[str, Any]) -> list[Block]:
    """What the bootstrap found."""
    study, done = result.study, bootstrap["resamples"] - bootstrap["failed"]
    lines = [
        f"At this recipe, the true mean of {study.label(name)} is"
        f" {interval(entry, 'mean')}{unit_of(study, name)}, and its true SD"
        f" {interval(entry, 'sd')}{unit_of(study, name)} (90% intervals)."
        for name, entry in result.responses.items()
        if "mean_interval" in entry
    ]
    if result.blend_intervals:
        ranges = (f"{study.label(n)} {rough(ends)}" for n, ends in result.blend_intervals.items())
        lines.append(f"A repeat of the experiment would recommend, 9 times in 10: {listed(ranges, 50)}.")
    if done:
        lines.append(
            f"The targets and limits could be met in {percent(bootstrap['reachable'])} of {done} resamples."
        )
    for name, sides in bootstrap["term_frequencies"].items():
        chosen = [
            f"{term} {share:.0%}"
            for term, share in sides["mean"].items()
            if share >= 0.3 and term not in study.mixture.components
        ]
        if chosen and study.response[name].mean is None:
            lines.append(
                f"Terms chosen most often for the mean of {study.label(name)}: {', '.join(chosen[:6])}."
            )
    title = (
        f"How sure this is ({bootstrap['resamples']} resamples, {bootstrap['failed']} failed, seed"
        f" {bootstrap['seed']})"
    )
    return [Heading(title), Bullets(lines)]


def _recommended(result: Recommendation) -> list[Block]:
    study, own = result.study, vars(result)
    total = f" (total {exact(study.mixture.total)}" + (
        f", in steps of {exact(study.mixture.step)})" if study.mixture.step else ")"
    )
    blocks: list[Block] = [
        Heading("Recommended blend" + total),
        recipe_grid(study, {"": own}),
        verdict(result),
    ]
    blocks += [
        Heading("What to expect"),
        Bullets([expectation(study, *item) for item in result.responses.items()]),
    ]
    for name, entry in result.responses.items():
        rows = [
            [source_label(study, s["source"]), number(s["variance"]), percent(s["share"])]
            for s in entry["sources"]
            if s["share"] >= 0.0005
        ]
        if len(entry["sources"]) > 1:
            blocks += [
                Heading(f"Where the variance of {study.label(name)} comes from"),
                Grid(["source", "variance", "share"], rows),
            ]
        delta, sd = entry["delta_method"], entry["sd"]
        if delta and max(abs(delta["sd"] - sd), abs(delta["mean"] - entry["mean"])) > 0.005 * sd:
            blocks.append(
                f"For comparison, the delta method's approximation is a mean of {to_sd(delta['mean'], sd)}"
                f" and an SD of {number(delta['sd'], 3)}."
            )
    others = {
        title: one for title, one in (("current", result.current), ("unrounded", result.unrounded)) if one
    }
    beside = rivals_grid(result, others)
    if beside.header:
        blocks += [Heading("Beside other recipes"), beside]
    if result.current and not result.current["feasible"]:
        blocks.append(f"The current recipe does not meet {listed(result.current['breaks'])}.")
    if "rival 1" in beside.header:
        blocks.append("A rival is a different blend that is within 5% of the best.")
    if result.binding:
        blocks += [Heading("Limits that bind"), binding_grid(result)]
    implied = [f"{name} {low:.6g} to {high:.6g}" for name, (low, high) in result.implied_bounds.items()]
    ranges = [f"Together, the rules narrow some ranges: {listed(implied)}."] if implied else []
    return [*blocks, Heading("Assumptions"), Bullets(ranges + result.assumptions)]


def conflict_phrase(result: Recommendation) -> str:
    if len(result.conflict or ()) == 1:
        return "No blend at all can meet this, even without bounds:"
    return (
        f"With the amounts adding up to {exact(result.study.mixture.total)}, these cannot all hold. Ease one:"
    )


def _refused(result: Recommendation) -> list[Block]:
    study = result.study
    if result.status == Status.INFEASIBLE:
        blocks: list[Block] = [Heading("No blend meets the rules"), "Status: infeasible. This is proven."]
    else:
        blocks = [Heading("No blend was found"), "Status: unknown. It is not proven that there is none."]
    if result.conflict:
        blocks += [
            Heading(conflict_phrase(result)),
            Bullets(result.conflict),
        ]
    if result.attainable:
        blocks += [Heading("What is attainable"), Bullets([reach(study, row) for row in result.attainable])]
    if result.nearest:
        blocks += [
            Heading("The nearest blend, which does not meet the rules"),
            recipe_grid(study, {"": result.nearest}, results=True),
        ]
    return blocks
