"""From a recommendation to its window."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robustmix.arrays import Array
from robustmix.model.coverage import recipe_extrapolation
from robustmix.model.model import Model
from robustmix.moments.functions import NUMPY
from robustmix.optimization.analysis.recipes import recipe_at
from robustmix.optimization.analysis.sure_sds import with_sd_ratios
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question, formulate
from robustmix.optimization.limits import FEASIBILITY_TOLERANCE, Limit
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.window.boxes import Box
from robustmix.optimization.window.promises import Promise, in_specification, nearly_best, with_rules
from robustmix.optimization.window.result import Window
from robustmix.optimization.window.search import Found, window_about
from robustmix.results.notice import Notice, NoticeCode
from robustmix.results.recipes import Recipe
from robustmix.results.status import Status
from robustmix.results.wording import window_notices
from robustmix.results.wording.reasons import Stage
from robustmix.study.region import TOLERANCE, Rule

_SAMPLE_SIZE = 2000  # of recipes, at which the other rules are tried
_NO_ROOM = 1e-4  # of a slot's whole range, or in a margin
_MOST_CORNERS = 4  # of each margin's worst recipes, which are tested for extrapolation


def window_of(model: Model, result: Recommendation, effort: Effort) -> Window:
    """The window about an answer's recipe. `effort` has the time for it."""
    study = result.study
    has_spec = any(response.spec is not None for response in study.response.values())
    window = Window(
        result,
        result.status,
        in_spec=study.optimize.in_spec if has_spec else None,
        evidence=result.evidence,
        # The window has its own notice of that.
        notices=[each for each in result.notices if each.code != NoticeCode.SPEC_IS_NO_LIMIT],
        data_read=result.data_read,
    )
    if result.blend is None:
        return window
    effort.begin(Stage.WINDOW)
    at = model.layout.code(result.blend | result.process)
    # The chances that are shown count the model's error, as the promise does, whatever the objective did.
    question = formulate(model, study.changed({("optimize", "uncertainty"): "charge"}))
    question = with_sd_ratios(question, at)
    recipe = _recipe(question, at)
    window = replace(window, recipe=recipe)
    if not has_spec:
        unused = [window_notices.in_spec_unused()] if "in_spec" in study.optimize.model_fields_set else []
        window = replace(window, notices=[*window.notices, *unused])
        return _with_ranges(window, question, nearly_best(question, at), at, effort)
    promise = in_specification(question)
    if promise.margins(at[None]).min() >= 0:
        return _with_ranges(window, question, promise, at, effort)
    assert recipe.in_spec is not None
    notice = window_notices.no_window(recipe.in_spec, study.optimize.in_spec, study.optimize.objective)
    other = _with_ranges(replace(window, in_spec=None), question, nearly_best(question, at), at, effort)
    return replace(window, nearly_best=other, notices=[*other.notices, notice])


def _with_ranges(window: Window, question: Question, promise: Promise, at: Array, effort: Effort) -> Window:
    """The promise's window and, if that lets in recipes that break other rules, one that does not."""
    rules = _inequalities(question)
    limits = _other_limits(question, promise)
    found = window_about(promise, at, effort.share(0.5) if rules or limits else effort)
    widest = _described(window, question, promise, found, at)
    can_be_kept = {rule.text for rule in rules} | {limit.text for limit in limits}
    if can_be_kept.isdisjoint(widest.may_break):
        return widest
    stricter = with_rules(promise, rules, limits)
    found = window_about(stricter, at, effort)
    if not _has_room(question, found.box):
        return widest
    within_rules = _described(window, question, stricter, found, at)
    return replace(widest, within_rules=replace(within_rules, limits=widest.limits))


def _inequalities(question: Question) -> list[Rule]:
    """The rules on the blend that ranges can keep. An equality leaves them no width."""
    rules = question.problem.space.region.of_kind("linear", "product")
    return [rule for rule in rules if rule.low < rule.high]


def _other_limits(question: Question, promise: Promise) -> list[Limit]:
    """The stated ones that are not promised, less a target with no tolerance, which any window leaves."""
    return [
        limit
        for limit in question.problem.limits
        if limit.bare_text is None and not limit.is_equality and limit not in promise.limits
    ]


def _has_room(question: Question, box: Box) -> bool:
    """Whether the blend can vary in the box, if it can at all."""
    space = question.problem.space
    shares = (box.widths / space.widths)[: box.size]
    return bool(shares.max() >= _NO_ROOM or not np.ptp(space.bounds, axis=0)[: box.size].any())


def _described(window: Window, question: Question, promise: Promise, found: Found, at: Array) -> Window:
    model = question.model
    study = question.study
    result = window.recommendation
    box = found.box
    lows, highs = (model.layout.natural(end, "component", "process") for end in (box.lower, box.upper))
    levels = {name: value for name, value in result.process.items() if not isinstance(value, float)}
    worst = found.worst[0].points[0].at
    return replace(
        window,
        ranges={name: [float(lows[name]), float(highs[name])] for name in lows if name not in levels},
        levels=levels,
        limits=[limit.text for limit in promise.limits],
        worst=_recipe(question, worst),
        proven=all(solution.status == Status.OPTIMAL for solution in found.worst),
        properties={name: _linear_range(box, study.contents(name)) for name in study.property},
        may_break=list(dict.fromkeys(_breakable_rules(question, promise, box))),
        notices=[*window.notices, *_notices(question, result, promise, found, at)],
    )


def _recipe(question: Question, at: Array) -> Recipe:
    recipe = recipe_at(question, at)
    chances = [each.out_of_spec for each in recipe.responses.values() if each.out_of_spec is not None]
    return recipe.replace(in_spec=max(1 - sum(chances), 0.0)) if chances else recipe


def _extremes(box: Box, weights: Array) -> Array:
    """The box's recipes at which each row of weights on the blend is highest, and then lowest."""
    padded = np.pad(weights, [(0, 0), (0, len(box.lower) - box.size)])
    return box.at(box.highest(np.vstack([padded, -padded])))


def _linear_range(box: Box, values: tuple[float, ...]) -> list[float]:
    highest, lowest = _extremes(box, np.array([values]))[:, : box.size] @ values
    return [float(f"{end:.12g}") for end in (lowest, highest)]


def _breakable_rules(question: Question, promise: Promise, box: Box) -> Iterator[str]:
    """The rules and limits that are not promised, and that a recipe in the box breaks.

    That is exact for a linear rule, and otherwise as far as a sample shows.
    """
    problem = question.problem
    region = problem.space.region
    linear = [rule.weights for rule in region.of_kind("linear")] + [problem.prices or (0.0,) * box.size]
    sample = box.at(box.random_places(np.random.default_rng(0), _SAMPLE_SIZE))
    points = np.vstack([_extremes(box, np.array(linear)), sample])
    for rule in region.of_kind("linear", "product", "hull"):
        if rule.excess(points[:, : box.size]).max() > TOLERANCE:
            yield rule.text
    quantities = problem.quantities(points)
    for limit in _other_limits(question, promise):
        if limit.excess(quantities).max() > FEASIBILITY_TOLERANCE:
            yield limit.text


def _notices(
    question: Question, result: Recommendation, promise: Promise, found: Found, at: Array
) -> Iterator[Notice]:
    unproven = next((each for each in found.worst if each.status != Status.OPTIMAL), None)
    if unproven:
        yield window_notices.window_not_proven(unproven.obstacle)
    if not _has_room(question, found.box):
        quantities = promise.problem.quantities(at[None])
        rested_on = [
            each.text for each in promise.limits if np.min(each.margins(NUMPY, quantities)) < _NO_ROOM
        ]
        yield window_notices.window_has_no_room(rested_on)
    if all(each.code != NoticeCode.RECIPE_EXTRAPOLATES for each in result.notices):
        corners = [point.at for solution in found.worst for point in solution.points[:_MOST_CORNERS]]
        notices = (each for corner in corners for each in recipe_extrapolation(question.model, corner))
        if any(each.code == NoticeCode.RECIPE_EXTRAPOLATES for each in notices):
            yield window_notices.window_extrapolates()
