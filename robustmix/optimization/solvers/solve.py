"""Solve a problem: search, then prove, and believe a solver's point only after scoring it again.

A point of value f is optimal once a lower bound b is proven with f − b <= GAP × the goal's scale at f.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from robustmix.arrays import Array
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.effort import Effort
from robustmix.optimization.geometry import geometry
from robustmix.optimization.goals import Goal
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers import local
from robustmix.optimization.solvers.claims import Claim
from robustmix.optimization.solvers.convex import solve_convex
from robustmix.optimization.solvers.proof import Strategy, foreseen_obstacle, has_costly_nodes, prove
from robustmix.optimization.solvers.unsupported import UnsupportedError
from robustmix.results.status import Status
from robustmix.results.wording.reasons import Obstacle

GAP = 1e-4  # the relative gap at which a blend is called optimal
_CUTOFF_MARGIN = 0.8 * GAP  # inside the gap, so that a proven cutoff closes it
_MOST_ROUNDS = 8
# Beside the best point. After these, a charge is written out in full, or the proof is given up.
_MOST_ANCHORS = 1
_MOST_EXACT_DIMENSIONS = 5  # in which a proof with the charge in full takes seconds
# SCIP's tolerance is in the claim's scale. A better point whose scale is this many times smaller needs a
# finer bound than that round gave.
_MOST_RESCALING = 4
_SEARCH_SHARE = 0.5  # of the time that is left, where a proof is to follow
_FEASIBILITY_STARTS = 3  # few, since the proof looks for a point that the search misses
_POLISH_SECONDS = 0.1  # for a point that a solver found at the last moment, even past the deadline


@dataclass(frozen=True)
class Solution:
    """The same shape for every outcome.

    Attributes
    ----------
    status
        What is proven.
    points
        The feasible ones found, best first.
    bound
        No feasible point has a lower value.
    solver
        The last one that was tried.
    obstacle, solver_message
        Why there is no proof. They mean nothing once `is_proven`.
    closest
        If the search found no feasible point, the one that came nearest.
    is_cut_short
        Whether the search ran out of time.
    """

    status: Status
    points: Sequence[Point] = field(default_factory=list)
    bound: float = -math.inf
    solver: str = "local"
    obstacle: Obstacle = Obstacle.SKIPPED
    solver_message: str = ""
    closest: Point | None = None
    is_cut_short: bool = False

    @property
    def best(self) -> Point | None:
        return self.points[0] if self.points else None

    @property
    def is_proven(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE)


def solve(problem: Problem, effort: Effort, warm: Sequence[Array] = ()) -> Solution:
    """Search, from the `warm` points too, and then prove."""
    return certified(problem, searched(problem, effort, warm), effort)


def any_point(problem: Problem, effort: Effort) -> Solution:
    """Some points that meet the rules and the limits, whatever the goal, or else the proof that none does."""
    feasibility = replace(problem, goal=Goal())
    found = searched(feasibility, replace(effort, starts=_FEASIBILITY_STARTS))
    return found if found.best else certified(feasibility, found, effort)


def searched(problem: Problem, effort: Effort, warm: Sequence[Array] = ()) -> Solution:
    """What local search finds. Of its outcomes, only an empty region is proven."""
    if geometry(problem.space.region) is None:
        return Solution(Status.INFEASIBLE, bound=math.inf)
    leaves_time = effort.certify and not effort.proof_deadline.has_passed and not problem.has_bumps
    deadline = effort.deadline.share(_SEARCH_SHARE) if leaves_time else effort.deadline
    found = local.search(problem, effort.starts, warm=warm, seed=effort.seed, deadline=deadline)
    feasible = [point for point in found if point.feasible]
    if feasible:
        return Solution(Status.FEASIBLE, feasible, is_cut_short=deadline.has_passed)
    closest = found[0] if found and math.isfinite(found[0].violation) else None
    return Solution(Status.UNKNOWN, closest=closest, is_cut_short=deadline.has_passed)


def certified(problem: Problem, solution: Solution, effort: Effort) -> Solution:
    """The solution proven, or improved and then proven, if that can be done in the time."""
    if not effort.certify or solution.is_proven:
        return solution
    deadline = effort.proof_deadline
    solution = replace(solution, bound=problem.goal.floor)
    if obstacle := foreseen_obstacle(problem, has_point=solution.best is not None):
        if solution.best is None and (empty := _proven_empty(problem, effort)):
            return empty
        return replace(_with_bound(solution, solution.bound), obstacle=obstacle)
    is_worth_trying = solution.best is not None and not deadline.has_passed
    optimum = solve_convex(problem, solution.points[0], deadline) if is_worth_trying else None
    if optimum is not None:
        convex = _with_point(problem, replace(solution, solver="cvxpy"), optimum.point, deadline)
        proven = _with_bound(convex, optimum.bound)
        if proven.status == Status.OPTIMAL:
            return proven
        solution = convex
    return _proven_by_scip(problem, replace(solution, solver="scip"), deadline)


def _proven_empty(problem: Problem, effort: Effort) -> Solution | None:
    """The proof that the rules on the blend and its cost leave no recipe. It needs no response's model."""
    on_cost = tuple(limit for limit in problem.limits if limit.measure == "cost")
    if problem.space.region.is_polytope and not on_cost:
        return None
    outcome = any_point(replace(problem, limits=on_cost), effort)
    return outcome if outcome.status == Status.INFEASIBLE else None


def certified_together(
    problems: Sequence[Problem], solutions: Sequence[Solution], deadline: Deadline
) -> list[Solution] | None:
    """Feasible solutions of problems that differ only in the ends of their limits, proven in one search.

    None means that the search did not prove them all.
    """
    claims = [_claim(problem, solution) for problem, solution in zip(problems, solutions, strict=True)]
    try:
        evidence = prove(claims, deadline)
    except UnsupportedError:
        return None
    if not evidence.all_hold:
        return None
    return [
        replace(solution, status=Status.OPTIMAL, bound=claim.cutoff, solver="scip")
        for solution, claim in zip(solutions, claims, strict=True)
    ]


def _claim(problem: Problem, solution: Solution, misleading: Sequence[Array] = ()) -> Claim:
    """`misleading` are the points at which a lower bound on the charge has proved too low."""
    best = solution.best
    cutoff = math.inf if best is None else best.value - _CUTOFF_MARGIN * best.scale
    if best is None or not has_costly_nodes(problem) or len(misleading) > _MOST_ANCHORS:
        return Claim(problem, best, cutoff, solution.closest)
    return Claim(problem, best, cutoff, anchors=(best.at, *misleading))


def _proven_by_scip(problem: Problem, solution: Solution, deadline: Deadline) -> Solution:
    """Claim that the best point is optimal, and again after each better one that refutes the claim."""
    strategy = Strategy.QUICK
    solution = _with_bound(solution, solution.bound)  # the goal's floor may close the gap already
    misleading: list[Array] = []
    for _ in range(_MOST_ROUNDS):
        if solution.is_proven or deadline.has_passed:
            break
        claim = _claim(problem, solution, misleading)
        try:
            evidence = prove([claim], deadline, strategy)
        except UnsupportedError as error:
            return replace(solution, obstacle=error.obstacle, solver_message=error.solver_message)

        if evidence.point is not None:
            solution = _with_point(problem, solution, evidence.point, deadline)
        if claim.best and solution.points[0].scale < claim.best.scale / _MOST_RESCALING:
            continue  # the bound was found in the wrong units, and the next round has the right ones
        solution = _with_bound(solution, evidence.bound)
        if solution.best and solution.best.value <= claim.cutoff:
            continue
        misled = [evidence.point] if claim.anchors and evidence.point is not None else []
        misleading += misled
        is_too_large = problem.space.dimensions > _MOST_EXACT_DIMENSIONS
        if evidence.is_stalled or (is_too_large and len(misleading) > _MOST_ANCHORS):
            return replace(solution, obstacle=Obstacle.TOO_LARGE)
        if misled:
            continue
        # No better point: SCIP ran out of nodes or time, or its point was an artefact of its tolerances.
        if strategy == Strategy.PRECISE:
            break
        needs_more_nodes = strategy == Strategy.QUICK and evidence.point is None
        strategy = Strategy.THOROUGH if needs_more_nodes else Strategy.PRECISE
    return replace(solution, obstacle=Obstacle.TIME_LIMIT if deadline.has_passed else Obstacle.TOLERANCES)


def _with_point(problem: Problem, solution: Solution, suggestion: Array, deadline: Deadline) -> Solution:
    """The solution with a solver's point, if that is feasible once it is polished."""
    polished = local.improve(problem, suggestion, Deadline.after(max(deadline.seconds_left, _POLISH_SECONDS)))
    if not polished.feasible:
        is_closer = solution.closest is not None and polished.violation < solution.closest.violation
        return replace(solution, closest=polished) if is_closer else solution
    points = local.distinct(problem, [*solution.points, polished])
    return replace(solution, status=Status.FEASIBLE, points=points)


def _with_bound(solution: Solution, bound: float) -> Solution:
    """The solution with a solver's bound, and the status that follows."""
    best = solution.best
    if best is None:
        return replace(solution, status=Status.INFEASIBLE, bound=bound) if bound == math.inf else solution
    allowed_gap = GAP * best.scale
    # A bound above a value that we have checked is wrong, and is not used.
    credible = [each for each in (bound, solution.bound) if each <= best.value + allowed_gap]
    bound = max((min(each, best.value) for each in credible), default=-math.inf)
    status = Status.OPTIMAL if best.value - bound <= allowed_gap else Status.FEASIBLE
    return replace(solution, status=status, bound=bound)
