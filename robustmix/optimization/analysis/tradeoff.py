"""The Pareto front between two quantities, by the ε-constraint method.

Each end of the front is the best recipe for one quantity. Between them, the first is optimised while the
second is held to evenly spaced limits. That finds the parts of a front that are not convex too, which a
weighted sum would miss.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed, suggest
from robustmix.model.model import Model
from robustmix.optimization.aims import EXTREME_MEANS, EXTREME_PROPERTIES, holds_target
from robustmix.optimization.analysis.answer import recommend, with_evidence
from robustmix.optimization.analysis.conflicts import conflict
from robustmix.optimization.analysis.optimum import Optimum, optimum
from robustmix.optimization.analysis.sweep_axes import held_values, point_count, with_values
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question, formulate
from robustmix.optimization.goals import Extreme, Variance
from robustmix.optimization.overrides import targeted_response
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.solvers.dosing_steps import unstepped
from robustmix.optimization.solvers.solve import searched
from robustmix.optimization.stated_limits import limit_on
from robustmix.optimization.whatifs import Front, Traded, as_row
from robustmix.progress import Progress
from robustmix.results.notice import NoticeCode
from robustmix.results.status import Status
from robustmix.study.stated_rules import linear_rule
from robustmix.study.study import Study

POINTS = 11  # by default
_SAME = 1e-6  # of a quantity's size, or of its range on the front if that is larger


def front(
    model: Model,
    study: Study,
    quantities: str | Sequence[str],
    *,
    target: Iterable[float] | float | str | None,
    vary: Mapping[str, Iterable[float] | str],
    points: int | None,
    effort: Effort,
    progress: Progress | None,
) -> Front:
    """The recipes that no other betters in both quantities. `api.whatif` describes the arguments.

    Raises
    ------
    InputError
        If a quantity is unknown, or no recipe meets the rules.
    """
    count = point_count(POINTS if points is None else points)
    study = with_values(study, held_values(study, target, vary))
    model = replace(model, study=study)
    first, second = _traded_pair(study, quantities)
    study = _freed(study, (first, second))
    for_first, for_second = (_question(model, study, each) for each in (first, second))
    for_first = replace(for_first, second_goal=for_second.problem.goal)
    for_second = replace(for_second, second_goal=for_first.problem.goal)
    answers: list[Recommendation] = []
    warm: list[Array] = []

    def answer(question: Question) -> Optimum:
        own = effort.within(study.optimize.time_limit)
        best = optimum(question, searched(unstepped(question.problem), own, warm[-2:]), own)
        if best.best:
            warm.append(best.best.at)
            answers.append(recommend(best, own, {}))
        if progress:
            progress(min(len(answers), count), count)
        return best

    # The second quantity's best recipe meets every later limit, and so is a start for the next.
    for question in (for_first, for_second):
        if (best := answer(question)).best is None:
            raise _no_front(best, effort.within(study.optimize.time_limit))
    worst_end, best_end = (second.value_in(each) for each in answers)
    if second.sign * (worst_end - best_end) > _SAME * abs(best_end):
        for end in np.linspace(best_end, worst_end, count)[1:-1].tolist():
            answer(_with_limit(for_first, second, end))

    evidence = model.evidence
    rows = []
    for result in _undominated(answers, first, second):
        own_target = result.study.response[targeted_response(result.study)].target
        values = {each.key: each.value_in(result) for each in (first, second)}
        rows.append(
            with_evidence(as_row(result, target=own_target, vary=values, jump_at=None), model, evidence)
        )
    return Front(tuple(rows), (first, second))


def _traded_pair(study: Study, quantities: str | Sequence[str]) -> tuple[Traded, Traded]:
    known = _known_quantities(study)
    if isinstance(quantities, str):
        # A name may hold a comma, so the split is the one that leaves two known quantities, if any does.
        splits = [
            (quantities[:at], quantities[at + 1 :]) for at, mark in enumerate(quantities) if mark == ","
        ]
        are_known = (split for split in splits if all(_without_direction(key)[0] in known for key in split))
        quantities = next(are_known, quantities.split(","))
    if not isinstance(quantities, Sequence) or len(quantities) != 2:
        example = f"{next(iter(study.response))}.sd,cost"
        raise InputError(f"tradeoff: give two quantities, as in {example}. Choose from: {listed(known)}.")
    first, second = (_traded(study, known, str(text)) for text in quantities)
    if first.key == second.key:
        raise InputError(f"tradeoff: '{first.key}' is given twice. Choose two from: {listed(known)}.")
    return first, second


def _known_quantities(study: Study) -> dict[str, Traded]:
    """Each by its key, in the direction that the study suggests. Where it suggests none, more is better."""
    known = [Traded("cost", "cost", "cost", 1.0)]
    for name, response in study.response.items():
        low, high = response.limits
        has_only_a_ceiling = (response.max, high) != (None, None) and (response.min, low) == (None, None)
        wish: str | None = response.desirability.goal if response.desirability else None
        if study.optimize.objective in EXTREME_MEANS and not holds_target(study, name):
            wish = study.optimize.objective.removesuffix("_mean")
        wants_less = wish == "min" or (wish != "max" and has_only_a_ceiling)
        known.append(Traded(f"{name}.mean", "mean", name, 1.0 if wants_less else -1.0))
        known.append(Traded(f"{name}.sd", "sd", name, 1.0))
    for name, content in study.property.items():
        wants_less = content.max is not None and content.min is None
        if study.optimize.objective in EXTREME_PROPERTIES and study.optimize.property in (name, None):
            wants_less = study.optimize.objective == "min_property"
        known.append(Traded(name, "property", name, 1.0 if wants_less else -1.0))
    return {each.key: each for each in known}


def _without_direction(text: str) -> tuple[str, str | None]:
    key, _, direction = text.strip().rpartition(":")
    return (key, direction) if direction in ("max", "min") and key else (text.strip(), None)


def _traded(study: Study, known: Mapping[str, Traded], text: str) -> Traded:
    key, direction = _without_direction(text)
    if key in study.response:
        raise InputError(f"tradeoff: '{key}' has a mean and an SD. Write {key}.mean or {key}.sd.")
    if key not in known:
        raise InputError(f"tradeoff: '{key}' is not a mean, an SD, a property or cost. {suggest(key, known)}")
    traded = known[key]
    if direction == "max" and traded.kind in ("sd", "cost"):
        raise InputError(f"tradeoff: a lower {key} is always the better. Leave out ':max'.")
    return traded if direction is None else traded._replace(sign=1.0 if direction == "min" else -1.0)


def _freed(study: Study, pair: Sequence[Traded]) -> Study:
    """The study without the targets of what is traded, or those that its own objective does not hold."""
    changes: dict[tuple[str, ...], object] = {}
    released = [("response", each.name) for each in pair if each.kind == "mean"]
    released += [("property", each.name) for each in pair if each.kind == "property"]
    if study.optimize.objective != "loss":  # its target is aimed at, and an SD means little without it
        released += [("response", name) for name in study.response if not holds_target(study, name)]
    for entry in released:
        changes |= {(*entry, "target"): None, (*entry, "tolerance"): None}
    return study.changed(changes)


def _question(model: Model, study: Study, traded: Traded) -> Question:
    """That of the best recipe for one quantity."""
    extreme = "min" if traded.sign > 0 else "max"
    objective = {"cost": "cost", "sd": "variance"}.get(traded.kind, f"{extreme}_{traded.kind}")
    changes: dict[tuple[str, ...], object] = {("optimize", "objective"): objective}
    if traded.kind != "cost":
        changes["optimize", "property" if traded.kind == "property" else "response"] = traded.name
    question = formulate(model, study.changed(changes))
    goal = question.problem.goal
    if study.optimize.uncertainty is None and isinstance(goal, Variance | Extreme):
        # A front is of the quantities themselves. The chances that are shown with it still count the error.
        question = replace(question, problem=replace(question.problem, goal=replace(goal, is_charged=False)))
    # The mean may be free because it is what is traded, which needs no notice.
    notices = tuple(each for each in question.notices if each.code != NoticeCode.NO_TARGET)
    return replace(question, notices=notices)


def _with_limit(question: Question, traded: Traded, end: float) -> Question:
    """The question with a quantity no worse than `end`."""
    problem = question.problem
    text = f"{traded.key} {'<=' if traded.sign > 0 else '>='} {end:.6g}"
    low, high = (-math.inf, end) if traded.sign > 0 else (end, math.inf)
    if traded.kind == "property":
        region = problem.space.region
        rule = linear_rule(text, question.study.contents(traded.name), low, high)
        return replace(question, problem=problem.with_region(replace(region, rules=(*region.rules, rule))))
    response = 0 if traded.kind == "cost" else list(question.study.response).index(traded.name)
    if traded.kind == "sd":
        limit = limit_on(problem, text, "variance", response, high=end**2)
    else:
        limit = limit_on(problem, text, traded.kind, response, low, high)
    return replace(question, problem=replace(problem, limits=(*problem.limits, limit)))


def _undominated(answers: Sequence[Recommendation], first: Traded, second: Traded) -> list[Recommendation]:
    """From the best in the first quantity to the best in the second. Each is clearly better in that."""
    values = np.array([[each.sign * each.value_in(result) for each in (first, second)] for result in answers])
    alike = _SAME * np.maximum(np.abs(values).max(axis=0), np.ptp(values, axis=0))
    kept: list[int] = []
    for index in np.lexsort(values.T[::-1]).tolist():
        if kept and values[index, 1] >= values[kept[-1], 1] - alike[1]:
            continue
        if kept and values[index, 0] <= values[kept[-1], 0] + alike[0]:
            kept.pop()
        kept.append(index)
    return [answers[index] for index in kept]


def _no_front(best: Optimum, effort: Effort) -> InputError:
    study = best.question.study
    if best.solution.status != Status.INFEASIBLE:
        why = "the search found no recipe that meets the rules. `optimize` shows the nearest."
    else:
        why = f"these rules conflict: {'; '.join(conflict(best.problem, effort).rules)}. Ease one."
    return study.error("tradeoff", f"there is no front, since {why}")
