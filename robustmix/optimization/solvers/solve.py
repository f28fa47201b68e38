"""Solve a problem: search, then prove, and believe a solver's point only after scoring it again."""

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
_MARGIN = 0.8 * GAP
_MOST_ROUNDS = 8


@dataclass
class Effort:
    """How hard to try. The proofs of one recommendation share `seconds`, and use them up."""

    certify: bool = True
    seconds: float = 20.0
    seed: int = 0
    starts: int | None = None


@dataclass(frozen=True)
class Solution:
    """The same shape for every outcome. `points` are the feasible ones found, best first."""

    status: Status
    points: Sequence[Point] = field(default_factory=list)
    bound: float = -math.inf
    solver: str = "local"
    # Why there is no proof. They mean nothing once the status is OPTIMAL or INFEASIBLE.
    obstacle: Obstacle = Obstacle.SKIPPED
    solver_message: str = ""

    @property
    def best(self) -> Point | None:
        return self.points[0] if self.points else None


def solve(problem: Problem, effort: Effort, warm: Sequence[Array] = ()) -> Solution:
    return certified(problem, searched(problem, effort, warm), effort)


def searched(problem: Problem, effort: Effort, warm: Sequence[Array] = ()) -> Solution:
    """What local search finds. Of its outcomes, only an empty region is proven."""
    if geometry(problem.space.region) is None:
        return Solution(Status.INFEASIBLE, bound=math.inf)
    found = [p for p in local.search(problem, effort.starts, warm=warm, seed=effort.seed) if p.feasible]
    return Solution(Status.FEASIBLE if found else Status.UNKNOWN, found)


def certified(problem: Problem, solution: Solution, effort: Effort) -> Solution:
    """The solution proven, or improved and then proven, if that can be done in the time."""
    if not effort.certify or solution.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return solution
    solution = replace(solution, bound=problem.goal.floor)
    if solution.best and effort.seconds > 0 and (answer := solve_convex(problem, solution.best)):
        convex = _updated(problem, replace(solution, solver="cvxpy"), *answer)
        if convex.status == Status.OPTIMAL:
            return convex
        solution = replace(solution, points=convex.points)
    return _branch(problem, replace(solution, solver="scip"), effort)


def certified_together(
    problems: Sequence[Problem], solutions: Sequence[Solution], effort: Effort
) -> list[Solution] | None:
    """Feasible solutions of problems that differ only in their limits' levels, proven in one search.

    None means that the search did not prove them all.
    """
    from robustmix.optimization.solvers.proof import Claim, prove

    claims = [Claim(p, s.best, _cutoff(p, s.best)) for p, s in zip(problems, solutions, strict=True)]
    try:
        evidence = prove(claims, effort.seconds)
    except UnsupportedError:
        return None
    if evidence.point is not None or evidence.bound < claims[0].cutoff:
        return None
    return [
        Solution(Status.OPTIMAL, s.points, c.cutoff, "scip") for s, c in zip(solutions, claims, strict=True)
    ]


def _cutoff(problem: Problem, best: Point | None) -> float:
    return math.inf if best is None else best.value - _MARGIN * problem.goal.scale(best.value)


def _branch(problem: Problem, solution: Solution, effort: Effort) -> Solution:
    from robustmix.optimization.solvers.proof import Care, Claim, prove

    care = Care.QUICK
    solution = _updated(problem, solution, -math.inf, None)
    for _ in range(_MOST_ROUNDS):
        if solution.status in (Status.OPTIMAL, Status.INFEASIBLE):
            return solution
        if effort.seconds <= 0:
            return replace(solution, obstacle=Obstacle.TIME_LIMIT)
        best, began = solution.best, time.monotonic()
        try:
            evidence = prove([Claim(problem, best, _cutoff(problem, best))], effort.seconds, care)
        except UnsupportedError as error:
            return replace(solution, obstacle=error.obstacle, solver_message=error.solver_message)
        finally:
            effort.seconds -= time.monotonic() - began
        # A bound far below the cutoff was found in the wrong units. The next round has the right ones.
        improved = _updated(problem, solution, -math.inf, evidence.point)
        if (
            best
            and improved.best
            and problem.goal.scale(improved.best.value) < problem.goal.scale(best.value) / 4
        ):
            solution = improved
            continue
        solution = _updated(problem, improved, evidence.bound, None)
        if not (solution.best and solution.best.value <= _cutoff(problem, best)):
            # No better point: SCIP ran out of nodes or time, or its point was an artefact of its tolerances.
            if care == Care.PRECISE and effort.seconds > 0:
                break
            care = Care.THOROUGH if care == Care.QUICK and evidence.point is None else Care.PRECISE
    if solution.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return solution
    return replace(solution, obstacle=Obstacle.TOLERANCES)


def _updated(problem: Problem, solution: Solution, bound: float, suggestion: Array | None) -> Solution:
    points = list(solution.points)
    if suggestion is not None and (point := local.improve(problem, suggestion)).feasible:
        points = local.distinct(problem, [*points, point])
    if not points:
        return replace(solution, status=Status.INFEASIBLE, bound=bound) if bound == math.inf else solution
    value = points[0].value
    room = GAP * problem.goal.scale(value)
    # A bound above a value that we have checked is wrong, and is not used.
    bound = max((min(b, value) for b in (bound, solution.bound) if b <= value + room), default=-math.inf)
    return replace(
        solution,
        status=Status.OPTIMAL if value - bound <= room else Status.FEASIBLE,
        points=points,
        bound=bound,
    )
