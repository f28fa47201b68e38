"""The global proof: SCIP, through Pyomo, on the lifted problem.

SCIP is asked for a blend that beats the best one known by a small margin. Showing that there is none is
the proof, and needs none of its heuristics.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.scip.scip_direct import ScipDirect
from pyscipopt import Model
from scipy import special

from robustmix.arrays import Array
from robustmix.optimization.problem import Point, Problem
from robustmix.optimization.solvers import scaled
from robustmix.optimization.solvers.lifting import Lifted
from robustmix.optimization.solvers.scaled import Scaled, UnsupportedError, Value
from robustmix.results.wording.reasons import Obstacle

MOST_NODES = 2000  # summands of Gauss rules that are worth writing out
_TANGENTS = 250
_QUICK_NODES = 3000
_DEEPEST = 1e6  # how far below the cutoff the objective may go, in its own units


# For several claims: split them in halves at once, and spend nothing on choosing how.
_TOGETHER = {
    "branching/mostinf/priority": 100_000,
    "conflict/enable": False,
    "presolving/maxrounds": 0,
    "separating/maxroundsroot": 3,
}


class Care(IntEnum):
    """SCIP's settings, in the order in which they are tried."""

    QUICK = 0
    THOROUGH = 1
    PRECISE = 2


@dataclass(frozen=True)
class Evidence:
    """No feasible point has a value below `bound`. `point` may be a better one, and is not yet checked."""

    bound: float
    point: Array | None = None


class Claim(NamedTuple):
    """That a problem has no point below `cutoff`, which is a hair under the value of `best`."""

    problem: Problem
    best: Point | None
    cutoff: float


def prove(claims: Sequence[Claim], seconds: float, care: Care = Care.QUICK) -> Evidence:
    """Look for a point that refutes a claim. With no `best` point yet, any feasible point does.

    Several claims, whose problems differ only in the levels of their limits, are proven in one search:
    all of them hold if the bound is the first's cutoff and there is no point.
    """
    problem, best, cutoff = claims[0]
    lifted = Lifted(problem.space)
    unit = min(1.0 if claim.best is None else problem.goal.scale(claim.best.value) for claim in claims)
    try:
        _write(claims, lifted, unit)
    except (OverflowError, ZeroDivisionError, ValueError) as error:
        raise UnsupportedError(Obstacle.OVERFLOW) from error
    if lifted.contradicted:
        return Evidence(cutoff)
    options = _options(care, searching=best is None, discrete=problem.space.is_discrete)
    result = solve_with_scip(lifted.model, seconds, options | (_TOGETHER if len(claims) > 1 else {}))
    if result.termination_condition == TerminationCondition.provenInfeasible:
        return Evidence(cutoff)
    point = None if result.incumbent_objective is None else lifted.point(result.solution_loader.get_vars())
    least = result.objective_bound
    return Evidence(cutoff + unit * min(least, 0.0) if best and least > -_DEEPEST else -math.inf, point)


def solve_with_scip(model: Any, seconds: float, options: dict[str, Any]) -> Any:
    try:
        result = ScipDirect().solve(
            model,
            time_limit=max(seconds, 0.0),
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=options,
        )
    except Exception as error:
        if not str(error).startswith("SCIP"):  # pyscipopt's errors have no class of their own
            raise
        raise UnsupportedError(Obstacle.NUMERICAL_TROUBLE, str(error)) from error
    if result.termination_condition == TerminationCondition.interrupted:
        raise KeyboardInterrupt
    return result


def _write(claims: Sequence[Claim], lifted: Lifted, unit: float) -> None:
    """The model, whose objective is the goal less the cutoff, in `unit`s."""
    problem, best, _ = claims[len(claims) // 2]
    cloud, goal = problem.space.sample(), problem.goal
    polynomials, typical, spread = [], [], []
    for surface, needed in zip(problem.surfaces, problem.needed_rows, strict=True):
        if any(needed) and surface.template.nodes(surface.order) > MOST_NODES:
            raise UnsupportedError(Obstacle.TOO_MANY_TERMS)
        values = surface.rows(cloud)
        polynomials.append(surface.rows.rescaled(lifted.origin.tolist(), lifted.width.tolist()))
        typical.append(np.median(values, axis=1) if best is None else surface.rows(best.at[None])[:, 0])
        spread.append(np.ptp(values, axis=1))

    @cache
    def row(surface: int, number: int) -> Value:
        return lifted.row(
            polynomials[surface][number], typical[surface][number], float(spread[surface][number])
        )

    def no_erfc(_: Scaled) -> Value:
        raise UnsupportedError(Obstacle.PROBIT)

    operations = scaled.operations(pyo.exp, pyo.log, no_erfc)
    quantities = problem.expressions(
        operations, [lifted.setting(slot) for slot in range(len(lifted.origin))], row, lifted.named
    )
    for index, surface in enumerate(problem.surfaces):
        if surface.template.formula.conditions:
            for margin in surface.margins(
                operations, [row(index, k) for k in range(len(surface.template.rows))]
            ):
                lifted.require(
                    0.0,
                    scaled.plain(margin, margin.size if isinstance(margin, Scaled) else abs(margin) or 1),
                    np.inf,
                )
    level = _chooser(lifted, len(claims))
    for limits in zip(*(claim.problem.limits for claim in claims), strict=True):
        limit = limits[0]
        value, scale = quantities.get(limit.measure, limit.response), min(each.scale for each in limits)
        if limit.low > -np.inf:
            above = scaled.plain(value - level([each.low for each in limits]), scale)
            lifted.require(0.0, above, np.inf if limit.low < limit.high else 0.0)
        if limit.low < limit.high < np.inf:
            lifted.require(-np.inf, scaled.plain(value - level([each.high for each in limits]), scale), 0.0)
    objective = lifted.variable(0 if best is None else -_DEEPEST, 0)
    if best is not None:
        operations = scaled.operations(pyo.exp, pyo.log, lambda argument: _tail(lifted, argument, best.value))
        helpers = [
            Scaled(0.0, 1.0, lifted.variable(low, high if high < np.inf else None))
            for low, high in goal.auxiliary_bounds
        ]
        for margin in goal.margins(operations, quantities, helpers):
            lifted.require(0.0, scaled.plain(margin), np.inf)
        excess = scaled.plain(
            goal.value(operations, quantities, helpers) - level([c.cutoff for c in claims]), unit
        )
        lifted.require(
            -np.inf, excess if isinstance(excess, float) and excess > 0 else excess - objective, 0.0
        )
    lifted.model.objective = pyo.Objective(expr=objective)
    lifted.tie_products()


def _chooser(lifted: Lifted, count: int) -> Callable[[list[float]], Value]:
    """A function that takes one level for each claim, and gives that of the claim which SCIP chooses.

    Binary k is 1 from claim k + 1 on, so a branch on it splits the claims in two.
    """
    onward = [lifted.variable(0, 1, integer=True) for _ in range(count - 1)]
    for earlier, later in pairwise(onward):
        lifted.require(0.0, earlier - later, np.inf)

    def level(levels: list[float]) -> Value:
        span = max(levels) - min(levels) if count > 1 else 0.0
        rises = ((b - a) / span * binary for (a, b), binary in zip(pairwise(levels), onward, strict=True))
        return Scaled(levels[0], span, pyo.quicksum(rises)) if span else levels[0]

    return level


def _tail(lifted: Lifted, argument: Scaled, chance: float) -> Value:
    """A variable that may lie a hair below erfc(argument), for tails that are each below `chance`.

    SCIP has no erfc. It is convex for a positive argument, so its tangents bound it from below.
    """
    if chance >= 0.5:
        raise UnsupportedError(Obstacle.LARGE_CHANCE)
    shares = (np.arange(1, _TANGENTS + 1) / _TANGENTS) ** 2
    points = special.erfcinv(2 * chance * shares)
    slopes = -np.exp(-(points**2) - math.log(chance)) / math.sqrt(math.pi)
    distance, share = lifted.variable(float(points[-1]), float(points[0]) + 1), lifted.variable(0, 1)
    lifted.require(0.0, scaled.plain(argument) - distance, np.inf)
    for at, height, slope in zip(points.tolist(), shares.tolist(), slopes.tolist(), strict=True):
        lifted.require(height - slope * at, share - slope * distance, np.inf)
    return Scaled(0.0, 2 * chance, share)


@cache
def _options(care: Care, *, searching: bool, discrete: bool) -> dict[str, Any]:
    """SCIP's settings. Most problems are proven fastest by branching alone, so that is tried first."""
    options: dict[str, Any] = {"display/verblevel": 0, "limits/absgap": 5e-6, "misc/usesymmetry": 0}
    off = ["heuristics/multistart", "heuristics/mpec"]
    if not searching:
        off += [
            name.removesuffix("/freq")
            for name in Model().getParams()
            if re.fullmatch(r"heuristics/\w+/freq", name)
        ]
    if care == Care.QUICK:
        options["limits/totalnodes"] = _QUICK_NODES
        off += ["propagating/obbt", "separating/minor", "separating/rlt"]
        off += [] if discrete else ["separating/gomory", "separating/aggregation"]
    elif care == Care.PRECISE:
        options["numerics/feastol"] = 1e-8
    return options | {f"{name}/freq": -1 for name in off}
