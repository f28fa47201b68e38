"""What the page's first screen says: its title, the recipe, what changes from today, and the caveats."""

from dataclasses import dataclass

from robustmix.formatting import exact, number, percent, to_sd
from robustmix.optimization.recommendation import Recommendation
from robustmix.presentation.bootstrap import amount_range
from robustmix.presentation.recipes import amounts, format_setting, unit_of
from robustmix.presentation.recommendation import headline
from robustmix.reporting.findings import Findings
from robustmix.reporting.style import label_with_unit
from robustmix.results.notice import Severity, texts
from robustmix.results.prediction import ResponsePrediction
from robustmix.results.status import Status
from robustmix.study.study import Study

MOST_CAVEATS = 4  # the rest are with the evidence


@dataclass(frozen=True)
class ComponentRow:
    label: str
    amount: str
    proportion: float
    interval: str  # the bootstrap's, or empty


@dataclass(frozen=True)
class SettingRow:
    label: str
    value: str


@dataclass(frozen=True)
class RecipeCard:
    """The recommended recipe or the nearest, as the page shows it."""

    components: list[ComponentRow]
    settings: list[SettingRow]
    batch_size: str
    batch_unit: str
    responses: dict[str, ResponsePrediction]
    cost: float | None


def title(result: Recommendation) -> str:
    if result.blend:
        return headline(result)
    if result.status == Status.INFEASIBLE:
        return "No blend meets the rules"
    return "No blend was found"


def recipe_card(findings: Findings) -> RecipeCard | None:
    recipe = findings.recipe
    if recipe is None:
        return None
    study = findings.study
    intervals = findings.result.blend_intervals
    (amount_texts,) = amounts(study, [recipe.blend])
    components = [
        ComponentRow(
            label=study.label(name),
            amount=amount_text,
            proportion=amount / study.mixture.total,
            interval=amount_range(intervals[name], "–") if intervals else "",
        )
        for (name, amount), amount_text in zip(recipe.blend.items(), amount_texts, strict=True)
    ]
    settings = [
        SettingRow(label_with_unit(study, name), format_setting(value))
        for name, value in recipe.process.items()
    ]
    return RecipeCard(
        components,
        settings,
        batch_size=exact(findings.batch.size),
        batch_unit=findings.batch.unit,
        responses=recipe.responses,
        cost=recipe.cost,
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
    return sentences


def _response_change(study: Study, name: str, before: ResponsePrediction, after: ResponsePrediction) -> str:
    unit = unit_of(study, name)
    sd_change = after.sd / before.sd - 1
    sds = f"from {number(before.sd, 3)} to {number(after.sd, 3)}{unit} ({sd_change:+z.0%})"
    means = f"from {to_sd(before.mean, before.sd)} to {to_sd(after.mean, after.sd)}{unit}"
    text = f"{study.label(name)}: the SD goes {sds}, and the mean {means}."
    if before.out_of_spec is not None and after.out_of_spec is not None:
        text += f" Out of specification: from {percent(before.out_of_spec)} to {percent(after.out_of_spec)}."
    return text


def caveats(findings: Findings) -> list[str]:
    """The first few notices: critical ones, then the recipe's, then the model's."""
    of_model = findings.model.notices
    of_recipe = [notice for notice in findings.result.notices if notice not in of_model]
    notices = [*of_recipe, *of_model]
    critical = [notice for notice in notices if notice.severity == Severity.CRITICAL]
    others = [notice for notice in notices if notice.severity != Severity.CRITICAL]
    return texts(critical + others)[:MOST_CAVEATS]
