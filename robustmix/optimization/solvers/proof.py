"""The global proof: spatial branch and bound by SCIP, through Pyomo, on the program of `claims`.

SCIP is asked for a feasible x with goal(x) <= cutoff, a small margin below the best value known. Showing that
there is none is the proof, and needs none of its heuristics.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Any

from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect
from pyscipopt import Model

from robustmix.arrays import Array
from robustmix.optimization.solvers.claims import DEEPEST, Claim, write_claims
from robustmix.optimization.solvers.lifting import Lifted
from robustmix.optimization.solvers.scaled import UnsupportedError
from robustmix.results.wording.reasons import Obstacle

_QUICK_NODES = 3000  # of the branching tree

# pyscipopt has no exception class. It raises SCIP's return codes as built-in ones, from plain Exception to
# MemoryError and ValueError, and marks them all with this prefix.
_SCIP_ERROR_PREFIX = "SCIP"

# For several claims: split them in halves at once, and spend nothing on choosing how.
_OPTIONS_FOR_SEVERAL = {
    "branching/mostinf/priority": 100_000,
    "conflict/enable": False,
    "presolving/maxrounds": 0,
    "separating/maxroundsroot": 3,
}


class Strategy(IntEnum):
    """SCIP's options, in the order in which they are tried."""

    QUICK = 0  # a limited number of nodes, without the costly cuts and bound tightening
    THOROUGH = 1  # with those, and no limit on the nodes
    PRECISE = 2  # and with a tighter feasibility tolerance


@dataclass(frozen=True)
class Evidence:
    """No feasible point has a value below `bound`. `point` may be a better one, and is not yet checked."""

    bound: float
    point: Array | None = None


def prove(claims: Sequence[Claim], seconds: float, strategy: Strategy = Strategy.QUICK) -> Evidence:
    """Look for a point that refutes a claim. With no `best` point yet, any feasible point does.

    Several claims, whose problems differ only in the ends of their limits, are proven in one search:
    all of them hold if the bound is the first's cutoff and there is no point.

    Raises
    ------
    UnsupportedError
        If SCIP cannot express the problem, or stops on an error of its own.
    """
    problem, best, cutoff = claims[0]
    lifted = Lifted(problem.space)
    unit = min(1.0 if claim.best is None else problem.goal.scale(claim.best.value) for claim in claims)
    write_claims(claims, lifted, unit)
    if lifted.contradicted:
        return Evidence(cutoff)

    options = _options(strategy, needs_a_point=best is None, discrete=problem.space.is_discrete)
    if len(claims) > 1:
        options = options | _OPTIONS_FOR_SEVERAL
    result = solve_with_scip(lifted.model, seconds, options)
    if result.termination_condition == TerminationCondition.provenInfeasible:
        return Evidence(cutoff)
    point = None if result.incumbent_objective is None else lifted.point(result.solution_loader.get_vars())
    has_bound = best is not None and result.objective_bound > -DEEPEST
    bound = cutoff + unit * min(result.objective_bound, 0.0) if has_bound else -math.inf
    return Evidence(bound, point)


def solve_with_scip(model: Any, seconds: float, options: dict[str, Any]) -> Any:
    """Pyomo's result for a model, however the search ended."""
    try:
        result = ScipDirect().solve(
            model,
            time_limit=max(seconds, 0.0),
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=options,
        )
    except Exception as error:
        if not str(error).startswith(_SCIP_ERROR_PREFIX):
            raise
        raise UnsupportedError(Obstacle.NUMERICAL_TROUBLE, str(error)) from error
    if result.termination_condition == TerminationCondition.interrupted:  # SCIP catches Ctrl-C itself
        raise KeyboardInterrupt
    return result


@cache
def _options(strategy: Strategy, *, needs_a_point: bool, discrete: bool) -> dict[str, Any]:
    """SCIP's options. Most problems are proven fastest by branching alone, so that is tried first."""
    options: dict[str, Any] = {"display/verblevel": 0, "limits/absgap": 5e-6, "misc/usesymmetry": 0}
    switched_off = ["heuristics/multistart", "heuristics/mpec"]
    if not needs_a_point:
        switched_off += _heuristics()
    if strategy == Strategy.QUICK:
        options["limits/totalnodes"] = _QUICK_NODES
        switched_off += ["propagating/obbt", "separating/minor", "separating/rlt"]
        if not discrete:
            switched_off += ["separating/gomory", "separating/aggregation"]
    elif strategy == Strategy.PRECISE:
        options["numerics/feastol"] = 1e-8
    return options | {f"{plugin}/freq": -1 for plugin in switched_off}  # a frequency of −1 is never


def _heuristics() -> list[str]:
    """Every heuristic that this build of SCIP has."""
    parameters = Model().getParams()
    return [name.removesuffix("/freq") for name in parameters if re.fullmatch(r"heuristics/\w+/freq", name)]
