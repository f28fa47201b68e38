"""A recommendation in words that a baker can read."""

from collections.abc import Iterator, Mapping

from robustmix.errors import listed
from robustmix.formatting import exact, number, percent, to_sd
from robustmix.optimization.aims import (
    EXTREME_PROPERTIES,
    SPREAD_OBJECTIVES,
    holds_target,
    main_property,
    main_response,
)
from robustmix.optimization.goals import CAUTION
from robustmix.optimization.recommendation import Recommendation
from robustmix.presentation.batches import sources_legend
from robustmix.presentation.bootstrap import bootstrap_findings, bootstrap_title
from robustmix.presentation.data_read import read_elements
from robustmix.presentation.elements import Bullets, Element, Heading, TextTable
from robustmix.presentation.evidence import trust_elements, trust_in_recipe
from robustmix.presentation.recipes import (
    TWO_PARTS,
    attainable_sentence,
    expectation,
    left_out,
    left_out_sentence,
    recipe_table,
    shown_sources,
    source_label,
    unit_of,
)
from robustmix.results.prediction import ResponsePrediction
from robustmix.results.recipes import Recipe
from robustmix.results.status import Status
from robustmix.results.wording.recipe_notices import range_list
from robustmix.study.study import Study

_DELTA_DIFFERS = 0.005  # of the SD: any closer, and the delta method would show the same digits
_ON_EDGE = 0.05  # standard errors from a limit: the chance of passing it is then over 48%

NEAREST_IS_CHARGED = (
    "Nearness counts the SE of the mean too, so this blend may stop short of what the model can reach."
)
OBJECTIVE_NOUNS = {
    "variance": "variance",
    "loss": "expected squared loss",
    "cost": "cost",
    "out_of_spec": "chance out of specification",
    "max_mean": "mean",
    "min_mean": "mean",
    "desirability": "desirability",
}
_CHARGED_NOUNS = {
    "variance": "variance + SE²",
    "max_mean": "discounted mean",
    "min_mean": "discounted mean",
}


def recommendation_elements(result: Recommendation) -> list[Element]:
    recipe = result.recipe
    elements = trust_elements(trust_in_recipe(result))
    elements += read_elements(result.data_read)
    elements += _refusal_elements(result) if recipe is None else _recipe_elements(result, recipe)
    if result.bootstrap:
        elements += [
            Heading(bootstrap_title(result, result.bootstrap)),
            bootstrap_findings(result, result.bootstrap),
        ]
    if recipe is not None:
        elements += [Heading("Assumptions"), Bullets(_assumptions(result))]
    return elements


def objective_noun(result: Recommendation, objective: str | None = None) -> str:
    """What the value of an objective is a value of. By default, that of the one that was optimised."""
    objective = objective or result.objective_name
    if objective in EXTREME_PROPERTIES:
        return result.study.label(main_property(result.study))
    nouns = OBJECTIVE_NOUNS | _CHARGED_NOUNS if result.uncertainty == "charge" else OBJECTIVE_NOUNS
    return nouns[objective]


def charge_sentence(result: Recommendation) -> str:
    """How the objective counts the doubt about the mean. Empty if it does not."""
    if result.uncertainty != "charge":
        return ""
    what = {
        "variance": "minimises SD² + SE²",
        "loss": "minimises SD² + SE² + (mean − target)²",
        "out_of_spec": "minimises the chance out of specification with both counted",
        "max_mean": f"maximises the discounted mean, mean − {exact(CAUTION)} × SE",
        "min_mean": f"minimises the discounted mean, mean + {exact(CAUTION)} × SE",
        "desirability": f"maximises the desirability with a margin of {exact(CAUTION)} × SE on each mean",
    }[result.objective_name]
    study = result.study
    names_one = len(study.response) > 1 and result.objective_name != "desirability"
    subject = f"For {study.label(main_response(study))}, the" if names_one else "The"
    return f"{subject} recipe {what}, which favours blends that the runs support."


def _claim(result: Recommendation) -> str:
    objective = result.study.optimize.objective
    if objective in EXTREME_PROPERTIES:
        return f"the {'most' if objective == 'max_property' else 'least'} {objective_noun(result)}"
    name = result.study.label(main_response(result.study))
    return {
        "variance": f"the least variation in {name}",
        "loss": f"the least expected squared distance of {name} from its target",
        "cost": "the lowest cost",
        "out_of_spec": f"the least chance of {name} being out of specification",
        "max_mean": f"the highest mean {name}",
        "min_mean": f"the lowest mean {name}",
        "desirability": f"the highest desirability ({number(result.objective, 4)})",
    }[objective]


def headline(result: Recommendation) -> str:
    study = result.study
    trust = trust_in_recipe(result)
    if trust.verdict == "none":
        return f"The runs do not support a recipe for {study.label(trust.response)}"
    opening = "A first guess at the" if trust.verdict == "weak" else "The"
    name = main_response(study)
    target = study.response[name].target
    if study.optimize.objective == "variance" and target is not None:
        return f"{opening} steadiest blend for {study.label(name)} of {exact(target)}{unit_of(study, name)}"
    return f"{opening} blend with {_claim(result)}"


def recipe_title(result: Recommendation) -> str:
    """A recipe is called recommended only if the evidence allows it."""
    titles = {"none": "The model's best blend, not to be relied on", "weak": "A blend to try"}
    return titles.get(trust_in_recipe(result).verdict, "Recommended blend")


def expectation_title(result: Recommendation) -> str:
    return "What the model predicts" if trust_in_recipe(result).verdict == "none" else "What to expect"


def recipe_label(result: Recommendation) -> str:
    """The recipe's name in a legend or over a column."""
    return "model's best" if trust_in_recipe(result).verdict in ("none", "weak") else "recommended"


def conflict_phrase(result: Recommendation) -> str:
    if len(result.conflict or ()) == 1:
        return "No blend at all can meet this, even without bounds:"
    return (
        f"With the amounts adding up to {exact(result.study.mixture.total)}, these cannot all hold. Ease one:"
    )


def verdict(result: Recommendation) -> str:
    """What the recipe is best at, and whether that is proven."""
    claim = _claim(result)
    if trust_in_recipe(result).verdict == "none":
        return f"Status: {result.status}, but only in the equations of a model that does not predict."
    if result.uncertainty == "charge":
        claim += ", allowing for the model's doubt"
    if result.status == Status.OPTIMAL:
        return (
            "Status: optimal. This is proven to be the best recipe for this model. Of all that meet the"
            f" rules, it has {claim}."
        )
    text = (
        "Status: feasible. This is the best recipe found for this model, without a proof. It meets the rules,"
        f" and has {claim}."
    )
    if has_useful_bound(result):
        text += f" No recipe can get the {objective_noun(result)} past {number(result.bound, 5)}."
    return text


def has_useful_bound(result: Recommendation) -> bool:
    """That a variance or a chance is at least 0 is not worth saying."""
    is_trivial = result.bound == 0 and result.objective_name in SPREAD_OBJECTIVES
    return result.bound is not None and not is_trivial


def binding_table(result: Recommendation) -> TextTable:
    noun = objective_noun(result, result.study.optimize.objective)
    rows = [[each.limit, f"{each.relaxed_by:+.3g}", number(each.gain, 3)] for each in result.binding or ()]
    return TextTable(["limit", "if moved by", f"{noun} improves by"], rows)


def on_the_edge(result: Recommendation) -> str:
    """That a limit which the recipe rests on is as likely broken as not. Empty if that is not so."""
    if result.study.optimize.confidence is not None:
        return ""
    names = []
    for name, prediction in result.responses.items():
        response = result.study.response[name]
        ends = [response.min, response.max]
        if response.target is not None and response.tolerance and holds_target(result.study, name):
            ends += [response.target - response.tolerance, response.target + response.tolerance]
        if any(abs(prediction.mean - end) < _ON_EDGE * prediction.mean_se for end in ends if end is not None):
            names.append(result.study.label(name))
    if not names:
        return ""
    return (
        f"The predicted mean of {listed(names)} rests on a limit, so the true one is as likely beyond it as"
        " not. For a margin, set confidence = 0.9 under [optimize]."
    )


def rivals(result: Recommendation) -> dict[str, Recipe]:
    """The blends that are nearly as good, by their titles. Blends that tie are not rivals."""
    if result.tie_break:
        return {}
    return {f"rival {rank}": recipe for rank, recipe in enumerate(result.alternatives, 1)}


def comparison_table(result: Recommendation, best: Recipe, others: Mapping[str, Recipe]) -> TextTable:
    return recipe_table(result.study, {recipe_label(result): best, **others}, with_predictions=True)


def _recipe_elements(result: Recommendation, recipe: Recipe) -> list[Element]:
    study = result.study
    steps = f", in steps of {exact(study.mixture.step)}" if study.mixture.step else ""
    whole = "shares of" if study.total_setting else "total"
    elements: list[Element] = [
        Heading(f"{recipe_title(result)} ({whole} {exact(study.mixture.total)}{steps})"),
        recipe_table(study, {"": recipe}),
        *left_out_sentence(study, left_out(study, [recipe.blend])),
        verdict(result),
        Heading(expectation_title(result)),
        Bullets([expectation(study, name, prediction) for name, prediction in recipe.responses.items()]),
    ]
    if any(prediction.mean_se for prediction in recipe.responses.values()):
        elements.append(f"{TWO_PARTS} {charge_sentence(result)}".rstrip())
    for name, prediction in recipe.responses.items():
        elements += _variance_elements(study, name, prediction)
    if study.random_blocks:
        elements.append(sources_legend(study))
    elements += _comparison_elements(result, recipe)
    if result.binding:
        elements += [Heading("Limits that bind"), binding_table(result)]
    if edge := on_the_edge(result):
        elements.append(edge)
    return elements


def _variance_elements(study: Study, name: str, prediction: ResponsePrediction) -> Iterator[Element]:
    if len(prediction.sources or ()) > 1:
        rows = [
            [source_label(study, each.source, prediction), number(each.variance), percent(each.share)]
            for each in shown_sources(study, prediction)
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
        yield comparison_table(result, recipe, others)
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
        elements = [
            Heading("No blend meets the rules"),
            "Status: infeasible. For this model, that is proven.",
        ]
    else:
        status = (
            "Status: unknown. For this model, the search found no blend that meets the rules. It is not"
            " proven that there is none."
        )
        elements = [Heading("No blend was found"), status]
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
        if result.uncertainty == "charge":
            elements.append(NEAREST_IS_CHARGED)
    return elements
