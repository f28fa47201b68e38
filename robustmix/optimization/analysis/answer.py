"""From a model to a recommendation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from robustmix.arrays import Array
from robustmix.model.coverage import recipe_extrapolation
from robustmix.model.model import Model
from robustmix.optimization.analysis import assumptions, conflicts, ties
from robustmix.optimization.analysis.recipes import recipe_at
from robustmix.optimization.analysis.sensitivity import binding
from robustmix.optimization.analysis.verification import verify
from robustmix.optimization.formulation import Question, formulate
from robustmix.optimization.goals import Variance
from robustmix.optimization.problem import FEASIBILITY_TOLERANCE, Point, Problem
from robustmix.optimization.recommendation import Recommendation, with_notices
from robustmix.optimization.solvers.dosing_steps import in_steps, unstepped
from robustmix.optimization.solvers.solve import Effort, Solution, solve
from robustmix.results.recipes import Recipe
from robustmix.results.status import Status
from robustmix.results.wording import recipe_notices
from robustmix.results.wording.assumptions import margin_in_steps
from robustmix.results.wording.reasons import TieRule, tie_break_phrase
from robustmix.study.region import TOLERANCE
from robustmix.study.study import Study


def best_blend(model: Model, study: Study, *, certify: bool = True, seed: int = 0) -> Recommendation:
    """The answer to `study`, which is the model's own or one that asks it another question."""
    question = formulate(model, study)
    effort = Effort(certify, study.optimize.time_limit, seed)
    return recommend(question, solve(unstepped(question.problem), effort), effort)


def recommend(
    question: Question, continuous: Solution, effort: Effort, memo: dict[Any, Solution] | None = None
) -> Recommendation:
    """The recommendation that follows from the solution without dosing steps.

    A sweep passes its `memo`. Its rows leave out the binding limits and the conflict, which take many solves.
    """
    problem = unstepped(question.problem)
    result = _premises(question, continuous.status)
    if continuous.best is None:
        return _not_found(result, question, problem, continuous, effort, memo)
    best, tie_rules = ties.break_ties(question, problem, continuous, effort)
    if memo is None:
        result = replace(result, binding=binding(question, problem, best))
    if not question.study.mixture.step:
        return _found(result, question, problem, continuous, best, tie_rules)

    unrounded = _scored_recipe(question, problem, best)
    problem, stepped, notices = in_steps(question.problem, best, effort)
    margins = [
        margin_in_steps(limit.text) for limit in problem.limits if limit not in question.problem.limits
    ]
    result = replace(
        with_notices(result, notices), unrounded=unrounded, assumptions=margins + result.assumptions
    )
    if stepped.best is None:
        return _not_found(result, question, problem, stepped, effort, memo)
    best, stepped_rules = ties.break_ties(question, problem, stepped, effort)
    if tie_rules and not stepped_rules:  # the steps themselves broke the tie
        stepped_rules = [TieRule.WHOLE_STEPS]
    return _found(result, question, problem, stepped, best, stepped_rules)


def _premises(question: Question, status: Status) -> Recommendation:
    """What a recommendation says whatever the solvers find."""
    ranges, tightened = assumptions.implied_bounds(question)
    return Recommendation(
        question.study,
        status,
        objective_name=question.study.optimize.objective,
        implied_bounds=ranges,
        assumptions=assumptions.stated(question),
        notices=[*question.model.notices, *question.notices, *assumptions.doubtful(question), *tightened],
    )


def _found(
    result: Recommendation,
    question: Question,
    problem: Problem,
    solution: Solution,
    best: Point,
    tie_rules: Sequence[TieRule],
) -> Recommendation:
    goal = problem.goal
    recipe = recipe_at(question, best.at, detailed=True)
    verify(question, recipe, problem.limits)

    notices = recipe_extrapolation(question.model, best.at)
    tie_break = tie_break_phrase(tie_rules)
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

    bound = min(solution.bound, best.value)  # breaking a tie may have improved the point by a hair
    has_bound = math.isfinite(bound)
    # In whole steps a miss of the target is charged its square, which makes the variance a loss.
    charges_miss = isinstance(goal, Variance) and goal.target is not None
    return replace(
        with_notices(result, notices),
        status=solution.status,
        blend=recipe.blend,
        process=recipe.process,
        responses=recipe.responses,
        cost=recipe.cost,
        objective_name="loss" if charges_miss else result.objective_name,
        objective=goal.reported(best.value),
        bound=goal.reported(bound) if has_bound else None,
        gap=(best.value - bound) / goal.scale(best.value) if has_bound else None,
        solver=solution.solver,
        tie_break=tie_break,
        alternatives=[
            _scored_recipe(question, problem, rival) for rival in ties.rivals(problem, solution, best)
        ],
        current=current,
    )


def _scored_recipe(question: Question, problem: Problem, point: Point) -> Recipe:
    return recipe_at(question, point.at).replace(objective=problem.goal.reported(point.value))


def _current_recipe(question: Question, problem: Problem, at: Array) -> Recipe | None:
    """The user's recipe and the rules that it breaks, or None if the model has no finite value there."""
    point = problem.point(at)
    if not math.isfinite(point.value):
        return None
    blend = at[None, : problem.space.region.size]
    quantities = problem.quantities(at[None])
    # It is being made already, so whole steps are not held against it.
    rules = unstepped(problem).space.region.rules
    broken = [rule.text for rule in rules if rule.excess(blend)[0] > TOLERANCE]
    broken += [limit.text for limit in problem.limits if limit.excess(quantities)[0] > FEASIBILITY_TOLERANCE]
    return _scored_recipe(question, problem, point).replace(feasible=not broken, breaks=broken)


def _not_found(
    result: Recommendation,
    question: Question,
    problem: Problem,
    solution: Solution,
    effort: Effort,
    memo: dict[Any, Solution] | None,
) -> Recommendation:
    closest = conflicts.nearest(replace(problem, space=question.problem.space), effort)
    ranges = conflicts.attainable(question, problem, effort, {} if memo is None else memo)
    notices = []
    conflicting_rules = None
    if solution.status == Status.UNKNOWN:
        notices.append(recipe_notices.infeasibility_not_proven(solution.obstacle, solution.solver_message))
    elif memo is None:
        conflict = conflicts.conflict(problem, effort)
        conflicting_rules = conflict.rules
        if not conflict.is_smallest:
            notices.append(recipe_notices.conflict_not_smallest())
    return replace(
        with_notices(result, notices),
        status=solution.status,
        binding=None,
        nearest=None if closest is None else recipe_at(question, closest.at),
        attainable=ranges,
        conflict=conflicting_rules,
    )
