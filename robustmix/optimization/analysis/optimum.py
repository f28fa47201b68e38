"""The best point for a question, with accurate moments, in whole steps, and with its ties broken."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.surface import Surface
from robustmix.optimization.analysis.sure_sds import are_sds_sure, doubted_sd_limits, with_sd_ratios
from robustmix.optimization.analysis.ties import break_ties
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question
from robustmix.optimization.geometry import geometry
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers.dosing_steps import ExactTargets, InSteps, in_steps, unstepped
from robustmix.optimization.solvers.solve import GAP, Solution, certified, searched
from robustmix.results.status import Status
from robustmix.results.wording.reasons import Obstacle, Stage, TieRule

# The shares are of the time that is left, so that each later stage has some.
_PROOF_SHARE = 0.85
_TIES_SHARE = 0.5
_UNROUNDED_TIES_SHARE = 0.15
_UNROUNDED_PROOF_SHARE = 0.5
_PREDICTED_SDS_SHARE = 0.6
_MOST_SD_ROUNDS = 6
_SAME_RATIO = 2e-3
_QUADRATURE_ERROR = 1e-6  # of a moment, at the recipe. The final check allows ten times that
_MOST_REFINEMENTS = 3
_REFINEMENT_SECONDS = 0.2  # to move the recipe under a finer rule, even past the deadline
_NEAR_TARGET_STARTS = 4


@dataclass(frozen=True)
class Optimum:
    """What the solvers made of a question.

    Attributes
    ----------
    question
        With Gauss rules that are accurate at the recipe.
    problem, solution
        The problem that was decided, and how. Under dosing steps its targets have their allowed misses. If
        there is no recipe, it is the problem whose rules conflict.
    best
        The recipe's point, if there is one.
    tie_rules
        What chose it among equals.
    unrounded
        The best point without dosing steps. A study with steps may have a recipe, and yet not this.
    steps
        How the targets were held in whole steps.
    was_margin_tried
        With no recipe: whether none in whole steps was within a tenth of its SD of the targets either.
    cut_short
        The stages that ran out of time.
    """

    question: Question
    problem: Problem
    solution: Solution
    best: Point | None = None
    tie_rules: Sequence[TieRule] = ()
    unrounded: Point | None = None
    steps: InSteps | None = None
    was_margin_tried: bool = False
    cut_short: Sequence[Stage] = field(default_factory=list)


def optimum(question: Question, found: Solution, effort: Effort) -> Optimum:
    """Go on from what the search has `found` without dosing steps, which may be proven already."""
    if not doubted_sd_limits(question):
        return _with_accurate_moments(question, found, effort)
    as_predicted = _with_accurate_moments(question, found, effort.share(_PREDICTED_SDS_SHARE))
    return _with_sure_sds(as_predicted, effort)


def _with_sure_sds(as_predicted: Optimum, effort: Effort) -> Optimum:
    """The best recipe found whose true SDs meet their limits. `sure_sds` has the method.

    No such recipe is better than the optimum for the predicted SDs. So that keeps its proof if it is one of
    them, and otherwise lends its bound.
    """
    if as_predicted.best is None:
        return as_predicted
    at = as_predicted.best.at
    question = with_sd_ratios(as_predicted.question, at)
    if are_sds_sure(question, at):
        return as_predicted
    sure: list[Optimum] = []
    for _ in range(_MOST_SD_ROUNDS):
        search = replace(effort.share(0.5), certify=False).with_at_least(_REFINEMENT_SECONDS)
        warm = [at, *(point.at for point in as_predicted.solution.points)]
        result = _with_accurate_moments(question, searched(unstepped(question.problem), search, warm), search)
        reached = result.best or result.solution.closest
        if reached is None:
            break
        at = reached.at
        before = question
        question = with_sd_ratios(result.question, at)
        if result.best and are_sds_sure(question, at):
            sure.append(result)
        ratios = [[limit.sd_ratio for limit in each.problem.limits] for each in (before, question)]
        if np.allclose(ratios[0], ratios[1], rtol=_SAME_RATIO) and (sure or not result.best):
            break
    if not sure:
        unknown = Solution(Status.UNKNOWN, obstacle=Obstacle.SURE_SD, closest=reached)
        return Optimum(question, unstepped(question.problem), unknown)
    result = min(sure, key=lambda each: each.solution.points[0].value)
    # In whole steps, the two problems may allow different misses of a target.
    bound = -math.inf if result.steps else as_predicted.solution.bound
    return replace(result, solution=replace(result.solution, bound=bound, obstacle=Obstacle.SURE_SD))


def _with_accurate_moments(question: Question, found: Solution, effort: Effort) -> Optimum:
    """The optimum, under Gauss rules that are accurate there.

    The Gauss rules were chosen for most of the region. Where they are too coarse at the best point, which
    happens near a link's pole, they are refined and the question is solved again.
    """
    refined = _refined(question, found.best or found.closest)
    earlier_recipes: list[Array] = []
    for _ in range(_MOST_REFINEMENTS):
        if refined is not None:
            question, at = refined
            effort = effort.with_at_least(_REFINEMENT_SECONDS)
            warm = [at, *(point.at for point in found.points)]
            found = searched(unstepped(question.problem), replace(effort, starts=0), warm)
        if question.problem.space.region.steps:
            result = _in_whole_steps(question, found, effort, earlier_recipes)
        else:
            result = _without_steps(question, found, effort)
        refined = _refined(question, result.best)
        if refined is None:
            break
        earlier_recipes = [refined[1]]
    return result


def _refined(question: Question, point: Point | None) -> tuple[Question, Array] | None:
    """The question with finer Gauss rules, and the point, if its moments need them."""
    if point is None:
        return None
    surfaces = tuple(_accurate_at(surface, point.at) for surface in question.problem.surfaces)
    if surfaces == question.problem.surfaces:
        return None
    return replace(question, problem=replace(question.problem, surfaces=surfaces)), point.at


def _accurate_at(surface: Surface, at: Array) -> Surface:
    finer = surface.with_converged_quadrature(at[None], strict=False)
    if finer.order <= surface.order:
        return surface
    coarse = surface(at[None])
    fine = finer(at[None])
    sd = np.sqrt(fine.variance)
    mean_is_accurate = abs(coarse.mean - fine.mean) <= _QUADRATURE_ERROR * np.minimum(abs(fine.mean), sd)
    variance_is_accurate = abs(coarse.variance - fine.variance) <= _QUADRATURE_ERROR * fine.variance
    return surface if mean_is_accurate[0] and variance_is_accurate[0] else finer


def _without_steps(question: Question, found: Solution, effort: Effort) -> Optimum:
    problem = question.problem
    effort.begin(Stage.PROOF)
    solution = certified(problem, found, effort.share(_PROOF_SHARE))
    result = _with_ties_broken(Optimum(question, problem, solution), effort.share(_TIES_SHARE))
    return replace(result, unrounded=result.best)


def _in_whole_steps(question: Question, found: Solution, effort: Effort, warm: Sequence[Array]) -> Optimum:
    """Only the recipe in whole steps is proven. The optimum without them is where its search starts."""
    targets = ExactTargets(question.problem)
    problem = unstepped(question.problem)
    solving = effort.share(_PROOF_SHARE)
    start = None
    if found.best is None:
        found, near = _any_start(targets, found, solving)
        start = near.best
        if found.best is None and start is None:
            return _no_start(question, targets, found, near)
    unrounded = _with_ties_broken(Optimum(question, problem, found), solving.share(_UNROUNDED_TIES_SHARE))
    start = unrounded.best or start
    assert start is not None

    effort.begin(Stage.PROOF)
    steps = in_steps(targets, start, solving, warm)
    if steps.solution.best is None:  # the targets are not what is in the way
        others = replace(targets.dropped(), goal=problem.goal)
        return Optimum(question, others, steps.solution, unrounded=unrounded.best)
    result = _with_ties_broken(Optimum(question, steps.problem, steps.solution), effort.share(_TIES_SHARE))
    best = result.best
    assert best is not None
    tie_rules = result.tie_rules
    if not steps.admits(best):  # it ties with the solution, but has a lower SD and so less room
        best = steps.solution.best
        tie_rules = [TieRule.WHOLE_STEPS]
    elif unrounded.tie_rules and not tie_rules:  # the steps themselves broke the tie
        tie_rules = [TieRule.WHOLE_STEPS]
    steps = steps.narrowed_to(best)
    return replace(
        result,
        problem=steps.problem,
        solution=steps.solution,
        best=best,
        tie_rules=tie_rules,
        unrounded=_best_unrounded(problem, unrounded.best, best, effort),
        steps=steps,
        cut_short=[*unrounded.cut_short, *result.cut_short],
    )


def _any_start(targets: ExactTargets, found: Solution, effort: Effort) -> tuple[Solution, Solution]:
    """Look for a blend that hits the targets, and for one in whole steps within a tenth of its SD of them.

    The second may exist without the first. The two solutions are returned as soon as either has a point.
    """
    near_problem = targets.within_own_tenths()
    warm = [found.closest.at] if found.closest else []
    near = searched(near_problem, replace(effort, starts=_NEAR_TARGET_STARTS), warm)
    if near.best:
        return found, near
    effort.begin(Stage.PROOF)
    found = certified(unstepped(targets.problem), found, effort.share(_UNROUNDED_PROOF_SHARE))
    is_settled = found.best is not None or (found.is_proven and not targets.limits)
    return found, near if is_settled else certified(near_problem, near, effort)


def _no_start(question: Question, targets: ExactTargets, found: Solution, near: Solution) -> Optimum:
    """Infeasible only if no blend hits the targets, and none in whole steps is near enough to them."""
    without_steps = Optimum(question, unstepped(question.problem), found)
    if not targets.limits:  # then either proof will do
        return without_steps if found.is_proven else Optimum(question, question.problem, near)
    if found.status == Status.INFEASIBLE and near.status != Status.INFEASIBLE:
        return replace(without_steps, solution=near)
    has_blends = geometry(question.problem.space.region) is not None
    return replace(without_steps, was_margin_tried=has_blends)


def _best_unrounded(
    problem: Problem, unrounded: Point | None, stepped: Point, effort: Effort
) -> Point | None:
    """The optimum without steps, or a better one near the recipe, whose proof may have found a new basin."""
    nearby = searched(problem, replace(effort, starts=0), [stepped.at]).best
    if unrounded is None or nearby is None:
        return unrounded or nearby
    return nearby if nearby.value < unrounded.value - GAP * unrounded.scale else unrounded


def _with_ties_broken(result: Optimum, effort: Effort) -> Optimum:
    solution = result.solution
    cut_short = [Stage.SEARCH] if solution.is_cut_short else []
    if solution.best is None:
        return replace(result, cut_short=cut_short)
    best, tie_rules = break_ties(result.question, result.problem, solution, effort)
    if tie_rules and effort.deadline.has_passed:
        cut_short.append(Stage.TIES)
    return replace(result, best=best, tie_rules=tie_rules, cut_short=cut_short)
