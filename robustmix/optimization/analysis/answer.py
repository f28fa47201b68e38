"""From a model to a recommendation."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from robustmix.arrays import Array
from robustmix.model.coverage import recipe_extrapolation
from robustmix.model.dosing import dosing_notices
from robustmix.model.model import Model, evidence_by, notices_given
from robustmix.optimization.analysis import assumptions, conflicts, ties
from robustmix.optimization.analysis.attainable import Memo, attainable
from robustmix.optimization.analysis.optimum import Optimum, optimum
from robustmix.optimization.analysis.recipes import below_zero_notices, recipe_at
from robustmix.optimization.analysis.sensitivity import binding
from robustmix.optimization.analysis.verification import verify
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question, formulate
from robustmix.optimization.goals import Variance
from robustmix.optimization.limits import FEASIBILITY_TOLERANCE
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.recommendation import Recommendation, with_notices
from robustmix.optimization.solvers.dosing_steps import InSteps, unstepped
from robustmix.optimization.solvers.solve import searched
from robustmix.progress import Activity
from robustmix.results.evidence import Evidence
from robustmix.results.notice import Notice
from robustmix.results.recipes import Recipe
from robustmix.results.status import Status
from robustmix.results.wording import recipe_notices
from robustmix.results.wording.assumptions import margin_in_steps
from robustmix.results.wording.reasons import Stage, tie_break_phrase
from robustmix.study.study import Study

AnyAnswer = TypeVar("AnyAnswer", bound=Recommendation)

_LEAST_SHARE_LEFT = 0.2
_EVIDENCE_SHARE = 0.6  # of the time limit, for refits before the search. They also get what is left after it
# With no recipe, each stage in turn may use this share of the time that is left, and the last all of it.
_NEAREST_SHARE = 0.25
_CONFLICT_SHARE = 0.6


def best_blend(
    model: Model, study: Study, *, certify: bool = True, seed: int = 0, activity: Activity | None = None
) -> Recommendation:
    """The answer to `study`, which is the model's own or one that asks it another question.

    The refits for the evidence count against the time limit. A verdict matters more than a proof, so they
    come first if they are quick enough.
    """
    deadline = Deadline.after(study.optimize.time_limit)
    question = formulate(model, study)
    evidence_by(model, deadline.share(_EVIDENCE_SHARE).at)  # the model keeps what this finds
    result, cut_short = _answered(question, deadline, Effort(certify, seed=seed, activity=activity))
    evidence = evidence_by(model, deadline.at)
    if any(each.reason == "out_of_time" for each in evidence.values()):
        cut_short.append(Stage.EVIDENCE)
    return with_evidence(_with_time_notice(result, cut_short), model, evidence)


def unchecked_best_blend(
    model: Model, study: Study, *, certify: bool = True, seed: int = 0, activity: Activity | None = None
) -> Recommendation:
    """The answer without what `with_evidence` adds, for a caller that has the refits made meanwhile."""
    deadline = Deadline.after(study.optimize.time_limit)
    effort = Effort(certify, seed=seed, activity=activity)
    return _with_time_notice(*_answered(formulate(model, study), deadline, effort))


def with_evidence(result: AnyAnswer, model: Model, evidence: Mapping[str, Evidence]) -> AnyAnswer:
    """The answer with the verdicts, and with the model's notices before its own."""
    notices = [*notices_given(model, evidence), *result.notices]
    return replace(result, evidence=dict(evidence), notices=notices)


def _answered(question: Question, deadline: Deadline, effort: Effort) -> tuple[Recommendation, list[Stage]]:
    """Deriving the moments cannot be cut short. However long that took, part of the limit is left."""
    least_seconds = _LEAST_SHARE_LEFT * question.study.optimize.time_limit
    effort = effort.within(max(deadline.seconds_left, least_seconds))
    effort.begin(Stage.SEARCH)
    found = searched(unstepped(question.problem), effort)
    return _analysed(optimum(question, found, effort), effort, None)


def recommend(solved: Optimum, effort: Effort, memo: Memo) -> Recommendation:
    """A sweep's row, without its evidence. The binding limits and the conflict would take many solves."""
    return _with_time_notice(*_analysed(solved, effort, memo))


def _analysed(solved: Optimum, effort: Effort, memo: Memo | None) -> tuple[Recommendation, list[Stage]]:
    """The recommendation, with as much about it as the time allows, and the stages that were cut short."""
    question = solved.question
    result = _premises(question, solved.solution.status)
    if question.study.mixture.step and solved.unrounded:
        result = replace(result, unrounded=_scored_recipe(question, question.problem, solved.unrounded))
    if solved.best is None:
        return _not_found(result, solved, effort, memo)
    result = _found(result, solved, solved.best, effort.deadline)
    cut_short = list(solved.cut_short)
    if memo is None:
        effort.begin(Stage.BINDING)
        # Easing a limit a little changes nothing in whole steps, so the gains are those without them.
        problem = unstepped(question.problem if solved.unrounded else solved.problem)
        start = solved.unrounded or searched(problem, replace(effort, starts=0), [solved.best.at]).points[0]
        limits, is_complete = binding(question, problem, start, effort.deadline)
        result = replace(result, binding=limits if limits or is_complete else None)
        if not is_complete:
            cut_short.append(Stage.BINDING)
    return result, cut_short


def _with_time_notice(result: Recommendation, cut_short: Sequence[Stage]) -> Recommendation:
    if not cut_short:
        return result
    time_limit = result.study.optimize.time_limit
    return with_notices(result, [recipe_notices.out_of_time(time_limit, dict.fromkeys(cut_short))])


def _premises(question: Question, status: Status) -> Recommendation:
    """What a recommendation says whatever the solvers find."""
    ranges, tightened = assumptions.implied_bounds(question)
    return Recommendation(
        question.study,
        status,
        objective_name=question.study.optimize.objective,
        implied_bounds=ranges,
        assumptions=assumptions.stated(question),
        uncertainty="charge" if question.problem.goal.charged else "ignore",
        notices=[*question.notices, *assumptions.doubtful(question), *tightened],
        data_read=question.model.data_read,
    )


def _found(result: Recommendation, solved: Optimum, best: Point, deadline: Deadline) -> Recommendation:
    question = solved.question
    problem = solved.problem
    solution = solved.solution
    goal = problem.goal
    recipe = recipe_at(question, best.at, detailed=True)
    if solved.steps:
        recipe = _with_allowed_misses(recipe, question, solved.steps)
        margins = [limit for limit in problem.limits if limit not in question.problem.limits]
        stated = [margin_in_steps(limit.text) for limit in margins]
        result = replace(result, assumptions=stated + result.assumptions)
        result = with_notices(result, _missed_targets(solved.steps, best))
    verify(question, recipe)

    notices = recipe_extrapolation(question.model, best.at)
    if question.study.optimize.moments == "exact":  # the delta method has its own notice
        notices += dosing_notices(question.model, best.at[None])
    notices += assumptions.ratios_undefined(question, best.at)
    notices += assumptions.specs_missed(question, recipe)
    tie_break = tie_break_phrase(solved.tie_rules)
    if tie_break:
        notices.append(recipe_notices.tied_recipes(tie_break))
    if solution.status != Status.OPTIMAL:
        notices.append(recipe_notices.optimum_not_proven(solution.obstacle, solution.solver_message))
    current = None
    current_point = ties.current_point(question, best.at)
    if current_point is not None:
        current = _current_recipe(question, problem, current_point)
        if current is None:
            notices.append(recipe_notices.current_not_compared())
    rivals = ties.rivals(problem, solution, best)
    shown = [point.at for point in (best, solved.unrounded, *rivals) if point]
    if current is not None and current_point is not None:
        shown.append(current_point)
    notices += below_zero_notices(question, shown, deadline)

    bound = min(solution.bound, best.value)  # breaking a tie may have improved the point by a hair
    has_bound = math.isfinite(bound) and math.isfinite(goal.reported(bound))
    # In whole steps a miss of the target is charged its square, which makes the variance a loss.
    charges_miss = isinstance(goal, Variance) and goal.target is not None
    return replace(
        with_notices(result, notices),
        status=solution.status,
        blend=recipe.blend,
        process=recipe.process,
        responses=recipe.responses,
        cost=recipe.cost,
        properties=recipe.properties or {},
        objective_name="loss" if charges_miss else result.objective_name,
        objective=goal.reported(best.value),
        bound=goal.reported(bound) if has_bound else None,
        gap=(best.value - bound) / best.scale if has_bound else None,
        solver=solution.solver,
        tie_break=tie_break,
        alternatives=[_scored_recipe(question, problem, rival) for rival in rivals],
        current=current,
    )


def _with_allowed_misses(recipe: Recipe, question: Question, steps: InSteps) -> Recipe:
    """The recipe with the miss that each held target was allowed: its tolerance, or what the steps need."""
    exact = dict(zip(steps.targets.limits, steps.allowed.tolist(), strict=True))
    names = list(recipe.responses)
    responses = dict(recipe.responses)
    for limit in question.problem.limits:
        if limit.is_target:
            name = names[limit.response]
            allowed = exact.get(limit, question.study.response[name].tolerance)
            responses[name] = responses[name].replace(allowed_miss=allowed)
    return recipe.replace(responses=responses)


def _missed_targets(steps: InSteps, best: Point) -> Iterator[Notice]:
    """A notice for each target that the recipe misses by more than a tenth of its SD."""
    targets = steps.targets
    misses = targets.misses(best)
    tenths = targets.tenths(best)
    for index, target in enumerate(targets.limits):
        this_one_held = misses.copy()
        this_one_held[index] = tenths[index]
        if not targets.are_within(best, this_one_held):
            yield recipe_notices.steps_miss_target(target.text, float(misses[index]))


def _scored_recipe(question: Question, problem: Problem, point: Point) -> Recipe:
    return recipe_at(question, point.at).replace(objective=problem.goal.reported(point.value))


def _current_recipe(question: Question, problem: Problem, at: Array) -> Recipe | None:
    """The user's recipe and the rules that it breaks, or None if the model has no finite value there."""
    point = problem.point(at)
    if not math.isfinite(point.value):
        return None
    quantities = problem.quantities(at[None])
    # It is being made already, so whole steps are not held against it.
    rules = unstepped(problem).space.region.rules
    broken = list(dict.fromkeys(rule.text for rule in rules if not problem.space.meets(rule, at)))
    broken += [limit.text for limit in problem.limits if limit.excess(quantities)[0] > FEASIBILITY_TOLERANCE]
    return _scored_recipe(question, problem, point).replace(feasible=not broken, breaks=broken)


def _not_found(
    result: Recommendation, solved: Optimum, effort: Effort, memo: Memo | None
) -> tuple[Recommendation, list[Stage]]:
    question = solved.question
    problem = solved.problem
    solution = solved.solution
    cut_short = list(solved.cut_short) if solution.status == Status.UNKNOWN else []

    effort.begin(Stage.NEAREST)
    for_nearest = effort.share(_NEAREST_SHARE)
    warm = [solution.closest.at] if solution.closest else []
    closest = conflicts.nearest(replace(problem, space=question.problem.space), for_nearest, warm)
    if problem.limits and for_nearest.deadline.has_passed:
        cut_short.append(Stage.NEAREST)

    notices = [] if closest is None else list(below_zero_notices(question, [closest.at], effort.deadline))
    notices += assumptions.confidence_in_the_way(question, closest)
    conflicting_rules = None
    if solution.status == Status.UNKNOWN:
        notices.append(recipe_notices.infeasibility_not_proven(solution.obstacle, solution.solver_message))
    elif solved.was_margin_tried:
        notices.append(recipe_notices.steps_miss_too())
    if solution.status == Status.INFEASIBLE and memo is None:
        effort.begin(Stage.CONFLICT)
        for_conflict = effort.share(_CONFLICT_SHARE)
        conflict = conflicts.conflict(problem, for_conflict)
        conflicting_rules = conflict.rules
        if not conflict.is_smallest:
            notices.append(recipe_notices.conflict_not_smallest())
            if for_conflict.deadline.has_passed:
                cut_short.append(Stage.CONFLICT)

    effort.begin(Stage.RANGES)
    memo = {} if memo is None else memo
    ranges, are_complete = attainable(question, problem, effort, memo, conflicting_rules or ())
    if not are_complete:
        cut_short.append(Stage.RANGES)
    result = replace(
        with_notices(result, notices),
        nearest=None if closest is None else recipe_at(question, closest.at),
        attainable=ranges,
        conflict=conflicting_rules,
    )
    return result, cut_short
