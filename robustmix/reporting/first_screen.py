"""What the page's first screen says: its title, the proof, the recipe, the changes and the caveats."""

from dataclasses import dataclass

import numpy as np

from robustmix.errors import listed
from robustmix.formatting import exact, number, percent, to_sd
from robustmix.optimization.recommendation import Recommendation
from robustmix.places import place_noun
from robustmix.presentation.bootstrap import amount_range
from robustmix.presentation.evidence import trust_in_recipe
from robustmix.presentation.recipes import amounts, format_setting, label_with_unit, left_out, unit_of
from robustmix.presentation.recommendation import headline
from robustmix.presentation.window import range_text
from robustmix.reporting.findings import Findings
from robustmix.results.notice import NoticeCode, Severity, texts
from robustmix.results.prediction import ResponsePrediction
from robustmix.results.status import Status
from robustmix.study.study import Study

MOST_CAVEATS = 4  # the rest are with the evidence
# These put the headline's own numbers in doubt, so they must not be among those cut off.
_FIRST_CAVEATS = (NoticeCode.ZEROS_SUSPECTED, NoticeCode.UNITS_DIFFER, NoticeCode.BATCHES_SUSPECTED)
_NO_PROOF = "A model that follows the runs with a smooth correction, as is usual, allows no proof."


@dataclass(frozen=True)
class ComponentRow:
    label: str
    amount: str
    proportion: float
    interval: str  # the bootstrap's, or empty
    window: str  # its range in the window, or empty


@dataclass(frozen=True)
class SettingRow:
    label: str
    value: str
    window: str


@dataclass(frozen=True)
class RecipeCard:
    """The recommended recipe or the nearest, as the page shows it."""

    components: list[ComponentRow]
    settings: list[SettingRow]
    batch_size: str
    batch_unit: str
    responses: dict[str, ResponsePrediction]
    cost: float | None
    properties: dict[str, float]
    left_out: list[str]  # the optional components that it does not use


def title(result: Recommendation) -> str:
    if result.blend:
        return headline(result)
    if result.status == Status.INFEASIBLE:
        return "No blend meets the rules"
    return "No blend was found"


def basis(findings: Findings) -> str:
    """What the model stands on, in a few words."""
    runs = findings.model.runs
    if runs is None:
        return "from given coefficients"
    responses = runs.responses.values()
    is_summarised = any(observed.is_summarised is not None for observed in responses)
    units = f"{place_noun(runs.rows[0])}s that summarise replicates" if is_summarised else "runs"
    parts = [f"{len(runs.rows)} {units}"]
    for block, numbers in runs.batches.items():
        parts.append(f"{len(np.unique(numbers))} batches ({findings.study.label(block)})")
    censored = sum(np.count_nonzero(each.censoring) for each in responses if each.censoring is not None)
    if censored:
        parts.append(f"{censored} censored {'result' if censored == 1 else 'results'}")
    return " · ".join(parts)


def proof(findings: Findings) -> tuple[str, str]:
    """What is proven, as a phrase and a sentence. It is about the model, and says nothing of the evidence."""
    status = findings.result.status
    if findings.result.blend and trust_in_recipe(findings.result).verdict == "none":
        return "Best only on paper.", "This blend comes from the equations of a model that does not predict."
    if status == Status.OPTIMAL:
        return "Proven best for this model.", "No blend that meets the rules does better in its equations."
    if status == Status.INFEASIBLE:
        return "Proven infeasible for this model.", "In its equations, the rules cannot all be met."
    has_bumps = findings.question.problem.has_bumps
    if status == Status.UNKNOWN:
        if has_bumps and findings.result.attainable:
            return "Out of the search's reach.", f"It found no blend that meets the rules. {_NO_PROOF}"
        return "Not settled.", "No blend was found, but one may exist."
    why = _NO_PROOF if has_bumps else "It meets the rules, but is not proven to be the best."
    return "Best found for this model.", why


def _setting_label(study: Study, name: str) -> str:
    """Under the amounts, a bare `total` would read as their sum."""
    label = label_with_unit(study, name)
    return f"{label}: how much of the blend to use" if name == study.total_setting else label


def recipe_card(findings: Findings) -> RecipeCard | None:
    recipe = findings.recipe
    if recipe is None:
        return None
    study = findings.study
    intervals = findings.result.blend_intervals
    window = findings.working_window
    # A component that the truly best blend may have keeps its row.
    highest = {name: high for name, (_, high) in (intervals or {}).items()}
    unused = left_out(study, [recipe.blend, highest] if highest else [recipe.blend])
    (amount_texts,) = amounts(study, [recipe.blend])
    components = [
        ComponentRow(
            label=study.label(name),
            amount=amount_text,
            proportion=amount / study.mixture.total,
            interval=amount_range(intervals[name], "–") if intervals else "",
            window=range_text(window, name) if window else "",
        )
        for (name, amount), amount_text in zip(recipe.blend.items(), amount_texts, strict=True)
        if name not in unused
    ]
    settings = [
        SettingRow(
            _setting_label(study, name), format_setting(value), range_text(window, name) if window else ""
        )
        for name, value in recipe.process.items()
    ]
    return RecipeCard(
        components,
        settings,
        batch_size=exact(findings.batch.size),
        batch_unit=findings.batch.unit,
        responses=recipe.responses,
        cost=recipe.cost,
        properties=recipe.properties or {},
        left_out=[study.label(name) for name in unused],
    )


def specification_phrase(low: float | None, high: float | None) -> str:
    """A specification's limits, of which there is at least one."""
    if low is None:
        assert high is not None
        return f"up to {exact(high)}"
    if high is None:
        return f"{exact(low)} or more"
    return f"{exact(low)} to {exact(high)}"


def changes_from_current(result: Recommendation) -> list[str]:
    """What changes from the current recipe, in sentences."""
    current = result.current
    if not current:
        return []
    sentences = [
        _response_change(result.study, name, current.responses[name], recommended)
        for name, recommended in result.responses.items()
    ]
    if result.cost is not None:
        sentences.append(
            f"The cost per unit of blend goes from {number(current.cost, 3)} to {number(result.cost, 3)}."
        )
    if current.breaks:
        sentences.append(f"The current recipe does not meet {listed(current.breaks)}.")
    return sentences


def _response_change(study: Study, name: str, before: ResponsePrediction, after: ResponsePrediction) -> str:
    unit = unit_of(study, name)
    sd_change = after.sd / before.sd - 1
    sds = f"from {number(before.sd, 3)} to {number(after.sd, 3)}{unit} ({sd_change:+z.0%})"
    means = f"from {to_sd(before.mean, before.sd)} to {to_sd(after.mean, after.sd)}{unit}"
    if after.mean_se:
        means += f" (SEs {number(before.mean_se, 2)} and {number(after.mean_se, 2)})"
    text = f"{study.label(name)}: the SD goes {sds}, and the mean {means}."
    if before.out_of_spec is not None and after.out_of_spec is not None:
        text += f" Out of specification: from {percent(before.out_of_spec)} to {percent(after.out_of_spec)}."
    return text


def caveats(findings: Findings) -> list[str]:
    """The notices that the verdict and the proof have not told already.

    Warnings come before notes, and within each the recipe's before the model's.
    """
    of_model = findings.model.notices
    of_recipe = [notice for notice in findings.result.notices if notice not in of_model]
    told = set()
    if findings.question.problem.has_bumps:
        told |= {NoticeCode.OPTIMUM_NOT_PROVEN, NoticeCode.INFEASIBILITY_NOT_PROVEN}
    if len(findings.study.response) == 1:
        told.add(NoticeCode.POOR_PREDICTION)
    notices = sorted(
        (*of_recipe, *of_model),
        key=lambda each: (each.code not in _FIRST_CAVEATS, each.severity == Severity.INFO),
    )
    return texts(each for each in notices if each.severity != Severity.CRITICAL and each.code not in told)
