"""A proven optimum to compare an answer with."""

from robustmix.optimization.effort import Effort
from robustmix.optimization.formulation import formulate
from robustmix.optimization.overrides import overridden
from robustmix.optimization.solvers.solve import solve


def proven_objective(model, target=None, objective=None):
    """The best objective of a study without steps, or None if it is infeasible.

    The proof makes up for a short search.
    """
    problem = formulate(model, overridden(model.study, target, objective, None)).problem
    solution = solve(problem, Effort(starts=2))
    assert solution.is_proven
    return solution.best and problem.goal.reported(solution.best.value)
