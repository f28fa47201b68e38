"""The global proof: spatial branch and bound by SCIP, on the program of `claims`.

SCIP is asked for a feasible x with goal(x) <= cutoff, a small margin below the best value known. Showing that
there is none is the proof, and needs none of its heuristics.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

from robustmix.arrays import Array
from robustmix.optimization.deadline import Deadline
from robustmix.optimization.goals import Goal
from robustmix.optimization.problem import Problem
from robustmix.optimization.solvers import scip
from robustmix.optimization.solvers.charges import high_products, is_curved
from robustmix.optimization.solvers.claims import DEEPEST, Claim, write_claims
from robustmix.optimization.solvers.lifting import Lifted
from robustmix.optimization.solvers.unsupported import UnsupportedError
from robustmix.results.wording.reasons import Obstacle

_QUICK_NODES = 3000  # of the branching tree
# Under a charge a proof takes about three times as long for each further dimension: seconds in six, and in
# seven or more, mostly longer than the default time limit.
_MOST_CHARGED_DIMENSIONS = 6
_MOST_CHEAP_PRODUCTS = 12  # of three variables or more. Three components have seven
# Such a proof is given up if, after so many nodes, its gap is still wider than this.
_MOST_GAPS = {300: 0.6, 600: 0.1, 900: 0.02, 1200: 0.003}
# Any other proof under a curved charge is given up if doubling its nodes leaves this share of the gap. Those
# that close leave under a fifth. With whole numbers the gap may stand still for longer, and then close.
_MOST_SHARE_LEFT = 0.8
_DOUBLINGS = (300, 600, 1200, 2400, 4800, 9600)
_DOUBLINGS_IF_DISCRETE = _DOUBLINGS[2:]

# For several claims: split them in halves at once, and spend nothing on choosing how.
_OPTIONS_FOR_SEVERAL = {
    "branching/mostinf/priority": 100_000,
    "conflict/enable": False,
    "presolving/maxrounds": 0,
    "separating/maxroundsroot": 3,
}

# SCIP cuts off a node where interval arithmetic shows that a constraint cannot hold. Whole numbers fix the
# variables to single points, where rounding error alone can show that, and its default padding of 1e-9 is
# too little. So every interval is padded ("b") by as much as its own feasibility tolerance.
_PADDING = {
    "constraints/nonlinear/varboundrelax": "b",
    "constraints/nonlinear/varboundrelaxamount": 1e-6,
    "constraints/nonlinear/conssiderelaxamount": 1e-6,
}
# Presolve would substitute one variable for another inside the products, such as a whole number of steps for
# its proportion. SCIP then loses real recipes far more often, so each variable stays as it is written.
_NO_SUBSTITUTION = {"presolving/donotaggr": True, "presolving/donotmultaggr": True}


class Strategy(IntEnum):
    """SCIP's options, in the order in which they are tried."""

    QUICK = 0  # a limited number of nodes, without the costly cuts and bound tightening
    THOROUGH = 1  # with those, and no limit on the nodes
    PRECISE = 2  # and with a tighter feasibility tolerance


@dataclass(frozen=True)
class Evidence:
    """What a search for a refutation found.

    Attributes
    ----------
    bound
        No feasible point of the first claim's problem has a lower value.
    point
        One that may be better, and is not yet checked.
    all_hold
        Whether the search ended with nothing that could refute any claim.
    is_stalled
        Whether it was given up for lack of progress.
    """

    bound: float
    point: Array | None = None
    all_hold: bool = False
    is_stalled: bool = False


def prove(claims: Sequence[Claim], deadline: Deadline, strategy: Strategy = Strategy.QUICK) -> Evidence:
    """Look for a point that refutes a claim. With no `best` point yet, any feasible point does.

    Several claims, whose problems differ only in the ends of their limits, are proven in one search.

    Raises
    ------
    UnsupportedError
        If SCIP cannot express the problem, or fails, or has no hope of finishing.
    """
    problem, best, cutoff, _, anchors = claims[0]
    if obstacle := foreseen_obstacle(problem, has_point=best is not None):
        raise UnsupportedError(obstacle)
    lifted = Lifted(problem.space)
    unit = min(1.0 if claim.best is None else claim.best.scale for claim in claims)
    write_claims(claims, lifted, unit)
    if lifted.contradicted:
        return Evidence(cutoff, all_hold=True)

    options = _options(strategy)
    if len(claims) > 1:
        options |= _OPTIONS_FOR_SEVERAL
    is_costly = best is not None and has_costly_nodes(problem)
    milestones = _milestones(problem, len(claims)) if best else []
    if anchors:  # the point may only show that the bound needs another anchor, so the first will do
        options["limits/solutions"] = 1
    result = scip.solve(lifted.program, deadline, options, heuristics=best is None, milestones=milestones)
    if result.status == "infeasible":
        return Evidence(cutoff, all_hold=True)
    point = None if result.values is None else lifted.point(result.values)
    has_bound = best is not None and result.bound > -DEEPEST
    bound = cutoff + unit * min(result.bound, 0.0) if has_bound else -math.inf
    is_stalled = result.status == "stalled" or (is_costly and result.status == "totalnodelimit")
    return Evidence(bound, point, is_stalled=is_stalled)


def _milestones(problem: Problem, claim_count: int) -> list[scip.Milestone]:
    if has_costly_nodes(problem):
        return [scip.Milestone(nodes, least_bound=-gap) for nodes, gap in _MOST_GAPS.items()]
    # The bound on several claims is the worst of theirs, which says little about progress.
    # So does that on a window's worst recipe, which stands still for a while and then closes.
    if claim_count > 1 or problem.goal.seeks_doubt or not any(map(is_curved, problem.charges.values())):
        return []
    doublings = _DOUBLINGS_IF_DISCRETE if problem.space.is_discrete else _DOUBLINGS
    return [scip.Milestone(nodes, most_share=_MOST_SHARE_LEFT) for nodes in doublings]


def has_costly_nodes(problem: Problem) -> bool:
    """Whether the charge brings so many products that a lower bound on it is the quicker way to a proof."""
    if problem.goal.seeks_doubt:  # a lower bound on the charge would rule out its optimum
        return False
    polynomial = [error for error in problem.charges.values() if error.squares is not None]
    return sum(map(high_products, polynomial)) > _MOST_CHEAP_PRODUCTS


def foreseen_obstacle(problem: Problem, *, has_point: bool = True) -> Obstacle | None:
    """What makes a proof not worth trying, if anything does.

    With no feasible point, the proof is that there is none, and the goal has no part in it.
    """
    if not has_point:
        problem = replace(problem, goal=Goal())
    # Under a charge, SCIP gets no bound even on nine bumps along a line: the doubt is a difference of nearly
    # equal sums. Without one it needs seconds for fifteen bumps in a plane.
    if problem.has_bumps:
        return Obstacle.CORRECTION
    if problem.space.dimensions > _MOST_CHARGED_DIMENSIONS and any(map(is_curved, problem.charges.values())):
        return Obstacle.TOO_LARGE
    return None


def _options(strategy: Strategy) -> dict[str, Any]:
    """SCIP's options. Most problems are proven fastest by branching alone, so that is tried first."""
    options: dict[str, Any] = {"limits/absgap": 5e-6, "misc/usesymmetry": 0} | _PADDING | _NO_SUBSTITUTION
    options["expr/pow/expandmaxexponent"] = 1  # a square that is multiplied out is no longer plainly convex
    # By default SCIP keeps these arguments 1e-9 from zero, which cuts off means far from the centre's.
    options |= {"expr/pow/minzerodistance": 0.0, "expr/log/minzerodistance": 0.0}
    switched_off = ["heuristics/multistart", "heuristics/mpec"]
    if strategy == Strategy.QUICK:
        options["limits/totalnodes"] = _QUICK_NODES
        switched_off += ["propagating/obbt", "separating/minor", "separating/rlt"]
        switched_off += ["separating/gomory", "separating/aggregation"]
    elif strategy == Strategy.PRECISE:
        options["numerics/feastol"] = 1e-8
    return options | {f"{plugin}/freq": -1 for plugin in switched_off}  # a frequency of −1 is never
