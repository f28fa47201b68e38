"""An unproven optimum, for the many problems that a bootstrap or an augmented design solves."""

from collections.abc import Sequence
from typing import NamedTuple

from robustmix.arrays import Array
from robustmix.optimization.analysis.conflicts import nearest
from robustmix.optimization.analysis.ties import break_ties
from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import Question
from robustmix.optimization.problem import Problem
from robustmix.optimization.solvers.solve import searched


class QuickOptimum(NamedTuple):
    """A coded point, and whether it meets the limits. If it does not, it is the nearest to them."""

    point: Array
    meets_limits: bool


def quick_optimum(
    question: Question, problem: Problem, warm: Sequence[Array], starts: int | None
) -> QuickOptimum | None:
    """Local search from the `warm` points and `starts` fresh ones. None if no point has finite moments.

    `problem` is the question's own, with a drawn truth or a refit in place of the fitted surfaces.
    """
    effort = Effort(certify=False, starts=starts)
    solution = searched(problem, effort, warm)
    if solution.best:
        best, _ = break_ties(question, problem, solution, effort)
        return QuickOptimum(best.at, meets_limits=True)
    closest = nearest(problem, effort)
    return None if closest is None else QuickOptimum(closest.at, meets_limits=False)
