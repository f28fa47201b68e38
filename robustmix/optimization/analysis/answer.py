"""From a model to a recommendation."""

import math
from dataclasses import replace
from typing import Any

from robustmix.model.coverage import recipe_warnings
from robustmix.model.model import Model
from robustmix.optimization.analysis import assumptions, conflicts, ties
from robustmix.optimization.analysis.recipes import recipe
from robustmix.optimization.analysis.sensitivity import binding
from robustmix.optimization.analysis.verification import verify
from robustmix.optimization.formulation import Question, formulate
from robustmix.optimization.goals import Variance
from robustmix.optimization.problem import FEASIBLE, Point, Problem
from robustmix.optimization.recommendation import Recommendation
from robustmix.optimization.solvers.dosing_steps import in_steps, unstepped
from robustmix.optimization.solvers.solve import Effort, Solution, Status, solve
from robustmix.study.region import TOLERANCE
from robustmix.study.study import Study


def best_blend(model: Model, study: Study, *, certify: bool = True, seed: int = 0) -> Recommendation:
    """The answer to `study`, which is the model's own or one that asks it another question."""
    question, effort = formulate(model, study), Effort(certify, study.optimize.time_limit, seed)
    return recommend(question, solve(unstepped(question.problem), effort), effort)


def recommend(
    question: Question, smooth: Solution, effort: Effort, memo: dict[Any, Solution] | None = None
) -> Recommendation:
    """The recommendation that follows from the solution without dosing steps.

    A sweep passes its `memo`. Its rows leave out the binding limits and the conflict, which take many solves.
    """
    study, problem, solution = question.study, unstepped(question.problem), smooth
    assumed, warnings = assumptions.stated(question)
    ranges, tightened = assumptions.implied_bounds(question)
    warnings = [*question.model.warnings, *question.warnings, *warnings, *tightened]
    result = Recommendation(
        study,
        solution.status,
        objective_name=study.optimize.objective,
        implied_bounds=ranges,
        assumptions=assumed,
    )
    if solution.best:
        best, rule = ties.break_ties(question, problem, solution, effort)
        result = replace(result, binding=binding(question, problem, best) if memo is None else None)
        if study.mixture.step:
            unrounded = recipe(question, best.at) | {"objective": problem.goal.shown(best.value)}
            problem, solution, notes = in_steps(question.problem, best, effort)
            widened = [limit.text for limit in problem.limits if limit not in question.problem.limits]
            room = [f"In whole steps, the rule was {text}. `tolerance` sets that margin." for text in widened]
            result, warnings = (
                replace(result, unrounded=unrounded, assumptions=room + assumed),
                warnings + notes,
            )
            if solution.best:
                best, stepped_rule = ties.break_ties(question, problem, solution, effort)
                rule = stepped_rule or (rule and "the best of them in whole steps")
        if solution.best:
            return _found(
                replace(result, tie_break=rule, warnings=warnings), question, problem, solution, best
            )
    return _not_found(replace(result, warnings=warnings), question, problem, solution, effort, memo)


def _found(
    result: Recommendation, question: Question, problem: Problem, solution: Solution, best: Point
) -> Recommendation:
    goal, shown = problem.goal, recipe(question, best.at, detailed=True)
    verify(question, shown, problem.limits)
    bound = min(solution.bound, best.value)
    warnings = recipe_warnings(question.model, best.at)
    if result.tie_break:
        warnings.append(
            f"Several recipes tie: they are equally good by the objective. This one is {result.tie_break}."
        )
    if solution.status != Status.OPTIMAL:
        warnings.append(
            f"This is the best recipe found, but it is not proven to be the best: {solution.obstacle}."
        )
    current = ties.current_point(question, best.at)
    if current is not None and not math.isfinite((now := problem.point(current)).value):
        warnings.append("The model has no finite prediction at the current recipe, so it is not compared.")
    elif current is not None:
        quantities, blend = problem.quantities(current[None]), current[None, : problem.space.region.size]
        broken = [
            rule.text for rule in unstepped(problem).space.region.rules if rule.excess(blend)[0] > TOLERANCE
        ]
        broken += [limit.text for limit in problem.limits if limit.excess(quantities)[0] > FEASIBLE]
        result = replace(
            result,
            current=recipe(question, current)
            | {"objective": goal.shown(now.value), "feasible": not broken, "breaks": broken},
        )
    charges_miss = isinstance(goal, Variance) and goal.target is not None
    return replace(
        result,
        status=solution.status,
        **shown,
        objective_name="loss" if charges_miss else result.objective_name,
        objective=goal.shown(best.value),
        bound=goal.shown(bound) if math.isfinite(bound) else None,
        gap=(best.value - bound) / goal.scale(best.value) if math.isfinite(bound) else None,
        solver=solution.solver,
        alternatives=[
            recipe(question, rival.at) | {"objective": goal.shown(rival.value)}
            for rival in ties.rivals(problem, solution, best)
        ],
        warnings=result.warnings + warnings,
    )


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
    warnings, rules = [], None
    if solution.status == Status.UNKNOWN:
        warnings.append(f"No recipe was found, but it is not proven that there is none: {solution.obstacle}.")
    elif memo is None:
        conflict = conflicts.conflict(problem, effort)
        rules = conflict.rules
        if not conflict.is_smallest:
            warnings.append(
                "The search for the conflict was cut short, so fewer rules than those listed may conflict."
            )
    return replace(
        result,
        status=solution.status,
        binding=None,
        nearest=closest and recipe(question, closest.at),
        attainable=ranges,
        conflict=rules,
        warnings=result.warnings + warnings,
    )
