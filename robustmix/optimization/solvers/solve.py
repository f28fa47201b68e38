"""Solve a problem: search, then prove, and believe a solver's point only after scoring it again.

A point of value f is optimal once a lower bound b is proven with f − b <= GAP × the goal's scale at f.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from robustmix.arrays import Array
from robustmix.optimization.geometry import geometry
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers import local
from robustmix.optimization.solvers.convex import solve_convex
from robustmix.optimization.solvers.scaled import UnsupportedError
from robustmix.results.status import Status
from robustmix.results.wording.reasons import Obstacle

GAP = 1e-4  # the relative gap at which a blend is called optimal
_CUTOFF_MARGIN = 0.8 * GAP  # inside the gap, so that a proven cutoff closes it
_MOST_ROUNDS = 8
_MOST_RESCALING = 4  # a round's bound is dropped if a better point has a scale this many times smaller


@dataclass
class Effort:
    """How hard to try.

    Attributes
    ----------
    certify
        Whether to attempt a proof.
    seconds
        The time that is left. The proofs of one recommendation share it, and use it up.
    seed
        For the local search's starts.
    starts
        How many fresh starts it makes. None is a full search.
    """

    certify: bool = True
    seconds: float = 20.0
    seed: int = 0
    starts: int | None = None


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
    """

    status: Status
    points: Sequence[Point] = field(default_factory=list)
    bound: float = -math.inf
    solver: str = "local"
    obstacle: Obstacle = Obstacle.SKIPPED
    solver_message: str = ""

    @property
    def best(self) -> Point | None:
        return self.points[0] if self.points else None

    @property
    def is_proven(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE)


def solve(problem: Problem, effort: Effort, warm: Sequence[Array] = ()) -> Solution:
    """Search, from the `warm` points too, and then prove."""
    return certified(problem, searched(problem, effort, warm), effort)


def searched(problem: Problem, effort: Effort, warm: Sequence[Array] = ()) -> Solution:
    """What local search finds. Of its outcomes, only an empty region is proven."""
    if geometry(problem.space.region) is None:
        return Solution(Status.INFEASIBLE, bound=math.inf)
    found = local.search(problem, effort.starts, warm=warm, seed=effort.seed)
    feasible = [point for point in found if point.feasible]
    return Solution(Status.FEASIBLE if feasible else Status.UNKNOWN, feasible)


def certified(problem: Problem, solution: Solution, effort: Effort) -> Solution:
    """The solution proven, or improved and then proven, if that can be done in the time."""
    if not effort.certify or solution.is_proven:
        return solution
    solution = replace(solution, bound=problem.goal.floor)
    optimum = solve_convex(problem, solution.best) if solution.best and effort.seconds > 0 else None
    if optimum is not None:
        convex = _updated(problem, replace(solution, solver="cvxpy"), optimum.bound, optimum.point)
        if convex.status == Status.OPTIMAL:
            return convex
        solution = replace(solution, points=convex.points)
    return _proven_by_scip(problem, replace(solution, solver="scip"), effort)


def certified_together(
    problems: Sequence[Problem], solutions: Sequence[Solution], effort: Effort
) -> list[Solution] | None:
    """Feasible solutions of problems that differ only in the ends of their limits, proven in one search.

    None means that the search did not prove them all.
    """
    from robustmix.optimization.solvers.claims import Claim
    from robustmix.optimization.solvers.proof import prove

    claims = [
        Claim(problem, solution.best, _cutoff(problem, solution.best))
        for problem, solution in zip(problems, solutions, strict=True)
    ]
    try:
        evidence = prove(claims, effort.seconds)
    except UnsupportedError:
        return None
    if evidence.point is not None or evidence.bound < claims[0].cutoff:
        return None
    return [
        Solution(Status.OPTIMAL, solution.points, claim.cutoff, "scip")
        for solution, claim in zip(solutions, claims, strict=True)
    ]


def _cutoff(problem: Problem, best: Point | None) -> float:
    return math.inf if best is None else best.value - _CUTOFF_MARGIN * problem.goal.scale(best.value)


def _proven_by_scip(problem: Problem, solution: Solution, effort: Effort) -> Solution:
    """Claim that the best point is optimal, and again after each better one that refutes the claim."""
    from robustmix.optimization.solvers.claims import Claim
    from robustmix.optimization.solvers.proof import Strategy, prove

    strategy = Strategy.QUICK
    solution = _updated(problem, solution)  # the goal's floor may close the gap already
    for _ in range(_MOST_ROUNDS):
        if solution.is_proven:
            return solution
        if effort.seconds <= 0:
            return replace(solution, obstacle=Obstacle.TIME_LIMIT)
        claim = Claim(problem, solution.best, _cutoff(problem, solution.best))
        began = time.monotonic()
        try:
            evidence = prove([claim], effort.seconds, strategy)
        except UnsupportedError as error:
            return replace(solution, obstacle=error.obstacle, solver_message=error.solver_message)
        finally:
            effort.seconds -= time.monotonic() - began

        solution = _updated(problem, solution, suggestion=evidence.point)
        if _scale_has_shrunk(problem, claim.best, solution.best):
            continue  # the bound was found in the wrong units, and the next round has the right ones
        solution = _updated(problem, solution, bound=evidence.bound)
        if solution.best and solution.best.value <= claim.cutoff:
            continue
        # No better point: SCIP ran out of nodes or time, or its point was an artefact of its tolerances.
        if strategy == Strategy.PRECISE and effort.seconds > 0:
            break
        needs_more_nodes = strategy == Strategy.QUICK and evidence.point is None
        strategy = Strategy.THOROUGH if needs_more_nodes else Strategy.PRECISE
    return solution if solution.is_proven else replace(solution, obstacle=Obstacle.TOLERANCES)


def _scale_has_shrunk(problem: Problem, before: Point | None, after: Point | None) -> bool:
    if before is None or after is None:
        return False
    return problem.goal.scale(after.value) < problem.goal.scale(before.value) / _MOST_RESCALING


def _updated(
    problem: Problem, solution: Solution, bound: float = -math.inf, suggestion: Array | None = None
) -> Solution:
    """The solution with a solver's bound and point taken in, and the status that follows."""
    points = list(solution.points)
    if suggestion is not None:
        polished = local.improve(problem, suggestion)
        if polished.feasible:
            points = local.distinct(problem, [*points, polished])
    if not points:
        return replace(solution, status=Status.INFEASIBLE, bound=bound) if bound == math.inf else solution
    value = points[0].value
    allowed_gap = GAP * problem.goal.scale(value)
    # A bound above a value that we have checked is wrong, and is not used.
    credible = [each for each in (bound, solution.bound) if each <= value + allowed_gap]
    bound = max((min(each, value) for each in credible), default=-math.inf)
    status = Status.OPTIMAL if value - bound <= allowed_gap else Status.FEASIBLE
    return replace(solution, status=status, points=points, bound=bound)
