"""How a search for a recipe ended."""

from enum import StrEnum


class Status(StrEnum):
    """What is proven of a recommendation. Each member equals its text.

    Attributes
    ----------
    OPTIMAL
        No recipe is better under the model, to a relative gap of 1e-4.
    FEASIBLE
        The recipe meets the rules, and is the best that was found.
    INFEASIBLE
        No recipe meets the rules.
    UNKNOWN
        No recipe was found, and nothing is proven.

    Examples
    --------
    >>> import robustmix as rm
    >>> rm.optimize("examples/bread/published.toml", 560).status == rm.Status.INFEASIBLE == "infeasible"
    True
    """

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"
