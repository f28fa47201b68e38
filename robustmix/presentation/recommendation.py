"""A recommendation in words that a baker can read."""

from collections.abc import Iterator, Mapping

from robustmix.errors import listed
from robustmix.formatting import exact, number, percent, to_sd
from robustmix.optimization.formulation import main_response
from robustmix.optimization.recommendation import Recommendation
from robustmix.presentation.bootstrap import bootstrap_findings, bootstrap_title
from robustmix.presentation.elements import Bullets, Element, Heading, TextTable
from robustmix.presentation.recipes import (
    SMALLEST_SHARE,
    attainable_sentence,
    expectation,
    recipe_table,
    source_label,
    unit_of,
)
from robustmix.results.prediction import ResponsePrediction
from robustmix.results.recipes import Recipe
from robustmix.results.status import Status
from robustmix.results.wording.recipe_notices import range_list
from robustmix.study.study import Study

_DELTA_DIFFERS = 0.005  # of the SD: any closer, and the delta method would show the same digits

OBJECTIVE_NOUNS = {
    "variance": "variance",
    "loss": "expected squared loss",
    "cost": "cost",
    "out_of_spec": "chance out of specification",
    "max_mean": "mean",
    "min_mean": "mean",
    "desirability": "desirability",
}


def recommendation_elements(result: Recommendation) -> list[Element]:
    recipe = result.recipe
    elements = _refusal_elements(result) if recipe is None else _recipe_elements(result, recipe)
    if result.bootstrap:
        elements += [Heading(bootstrap_title(result.bootstrap)), bootstrap_findings(result, result.bootstrap)]
    if recipe is not None:
        elements += [Heading("Assumptions"), Bullets(_assumptions(result))]
    return elements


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
    study = result.study
    name = main_response(study)
    target = study.response[name].target
    if study.optimize.objective == "variance" and target is not None:
        return f"The steadiest blend for {study.label(name)} of {exact(target)}{unit_of(study, name)}"
    return f"The blend with {_claim(result)}"


def conflict_phrase(result: Recommendation) -> str:
    if len(result.conflict or ()) == 1:
        return "No blend at all can meet this, even without bounds:"
    return (
        f"With the amounts adding up to {exact(result.study.mixture.total)}, these cannot all hold. Ease one:"
    )


def verdict(result: Recommendation) -> str:
    """What the recipe is best at, and whether that is proven."""
    claim = _claim(result)
    if result.status == Status.OPTIMAL:
        return (
            f"Status: optimal. Under the model, this recipe is proven to have {claim} of all that meet the"
            " rules."
        )
    text = f"Status: feasible. Of the recipes found, this one has {claim}, but that is not proven."
    is_trivial = result.bound == 0 and result.objective_name in ("variance", "loss", "out_of_spec")
    if result.bound is not None and not is_trivial:
        text += (
            f" No recipe can get the {OBJECTIVE_NOUNS[result.objective_name]} past {number(result.bound, 5)}."
        )
    return text


def binding_table(result: Recommendation) -> TextTable:
    noun = OBJECTIVE_NOUNS[result.study.optimize.objective]
    rows = [[each.limit, f"{each.relaxed_by:+.3g}", number(each.gain, 3)] for each in result.binding or ()]
    return TextTable(["limit", "if moved by", f"{noun} improves by"], rows)


def rivals(result: Recommendation) -> dict[str, Recipe]:
    """The blends that are nearly as good, by their titles. Blends that tie are not rivals."""
    if result.tie_break:
        return {}
    return {f"rival {rank}": recipe for rank, recipe in enumerate(result.alternatives, 1)}


def comparison_table(study: Study, recommended: Recipe, others: Mapping[str, Recipe]) -> TextTable:
    return recipe_table(study, {"recommended": recommended, **others}, with_predictions=True)


def _recipe_elements(result: Recommendation, recipe: Recipe) -> list[Element]:
    study = result.study
    steps = f", in steps of {exact(study.mixture.step)}" if study.mixture.step else ""
    elements: list[Element] = [
        Heading(f"Recommended blend (total {exact(study.mixture.total)}{steps})"),
        recipe_table(study, {"": recipe}),
        verdict(result),
        Heading("What to expect"),
        Bullets([expectation(study, name, prediction) for name, prediction in recipe.responses.items()]),
    ]
    for name, prediction in recipe.responses.items():
        elements += _variance_elements(study, name, prediction)
    elements += _comparison_elements(result, recipe)
    if result.binding:
        elements += [Heading("Limits that bind"), binding_table(result)]
    return elements


def _variance_elements(study: Study, name: str, prediction: ResponsePrediction) -> Iterator[Element]:
    sources = prediction.sources or []
    if len(sources) > 1:
        rows = [
            [source_label(study, each.source), number(each.variance), percent(each.share)]
            for each in sources
            if each.share >= SMALLEST_SHARE
        ]
        yield Heading(f"Where the variance of {study.label(name)} comes from")
        yield TextTable(["source", "variance", "share"], rows)
    delta = prediction.delta_method
    if delta is None:
        return
    difference = max(abs(delta.sd - prediction.sd), abs(delta.mean - prediction.mean))
    if difference > _DELTA_DIFFERS * prediction.sd:
        yield (
            f"For comparison, the delta method's approximation is a mean of"
            f" {to_sd(delta.mean, prediction.sd)} and an SD of {number(delta.sd, 3)}."
        )


def _comparison_elements(result: Recommendation, recipe: Recipe) -> Iterator[Element]:
    others = {}
    if result.current:
        others["current"] = result.current
    if result.unrounded:
        others["unrounded"] = result.unrounded
    others |= rivals(result)
    if others:
        yield Heading("Beside other recipes")
        yield comparison_table(result.study, recipe, others)
    if result.current and result.current.breaks:
        yield f"The current recipe does not meet {listed(result.current.breaks)}."
    if rivals(result):
        yield "A rival is a different blend that is within 5% of the best."


def _assumptions(result: Recommendation) -> list[str]:
    if not result.implied_bounds:
        return result.assumptions
    return [
        f"Together, the rules narrow some ranges: {range_list(result.implied_bounds)}.",
        *result.assumptions,
    ]


def _refusal_elements(result: Recommendation) -> list[Element]:
    study = result.study
    elements: list[Element]
    if result.status == Status.INFEASIBLE:
        elements = [Heading("No blend meets the rules"), "Status: infeasible. This is proven."]
    else:
        elements = [Heading("No blend was found"), "Status: unknown. It is not proven that there is none."]
    if result.conflict:
        elements += [Heading(conflict_phrase(result)), Bullets(result.conflict)]
    if result.attainable:
        sentences = [attainable_sentence(study, each) for each in result.attainable]
        elements += [Heading("What is attainable"), Bullets(sentences)]
    if result.nearest:
        elements += [
            Heading("The nearest blend, which does not meet the rules"),
            recipe_table(study, {"": result.nearest}, with_predictions=True),
        ]
    return elements
