"""The answer to a study's question."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from robustmix.results.data_read import DataRead
from robustmix.results.displayed import Displayed
from robustmix.results.evidence import Evidence
from robustmix.results.notice import Notice, texts
from robustmix.results.prediction import ResponsePrediction
from robustmix.results.recipes import AttainableRange, BindingLimit, Bootstrap, Recipe
from robustmix.results.record import as_json
from robustmix.results.status import Status
from robustmix.study.study import Study

_BOOTSTRAP_FIELDS = ("blend_intervals", "process_intervals", "bootstrap")


@dataclass(frozen=True, repr=False)
class Recommendation(Displayed):
    """A recipe and what stands behind it. `optimize` makes one.

    Attributes
    ----------
    study : Study
        The study that was answered, with any target or objective that replaced its own.
    status : Status
        What is proven.
    blend : dict[str, float] or None
        Each component's amount, in the units of the total. None if there is no recipe.
    process : dict[str, float or str or None]
        Each process setting's value or level. It is None for the type of a component that is not used.
    responses : dict[str, ResponsePrediction]
        What to expect of each response.
    cost : float or None
        Per unit of blend. None unless every component has a price.
    properties : dict[str, float]
        The blend's value of each of the study's properties.
    recipe : Recipe or None
        Those five and the objective, as one record.
    objective_name : str
        What was optimised. In whole steps, "variance" becomes "loss", which charges a miss of the target.
    objective : float or None
        Its value, with any charge for `mean_se`.
    bound : float or None
        The value that no recipe can pass, if that is proven.
    gap : float or None
        The distance from the objective to the bound, relative to the objective's scale.
    solver : str or None
        "cvxpy" or "scip" if a proof was tried, and "local" if not.
    tie_break : str or None
        What chose among recipes that are equally good.
    alternatives : list[Recipe]
        Distinct local optima within 5% of the best.
    binding : list[BindingLimit] or None
        The limits that the optimum rests on, largest gain first.
    unrounded : Recipe or None
        The optimum without dosing steps, if the study has them.
    current : Recipe or None
        The study's current recipe, to compare with.
    nearest : Recipe or None
        With no recipe: the one that misses the limits by least.
    attainable : list[AttainableRange]
        With no recipe: how far each limited quantity can go.
    conflict : list[str] or None
        If infeasible: a smallest set of rules that no blend meets.
    implied_bounds : dict[str, list[float]]
        The range of each component that the other rules narrow.
    blend_intervals : dict[str, list[float]] or None
        After a bootstrap: where a repeat of the experiment would put each amount, 9 times in 10. Under
        `auto`, where the true optimum has it, with a posterior chance of 0.9.
    process_intervals : dict[str, list[float] or dict[str, float]] or None
        The same for each setting, or for a category, how often each level was chosen.
    bootstrap : Bootstrap or None
        How the resampling went.
    evidence : dict[str, Evidence]
        How far the runs support each response's model. `status` takes the models as true.
    uncertainty : {'charge', 'ignore'}
        Whether the objective counts the standard error of a mean, `mean_se`. The cost never does.
    assumptions : list[str]
        What the answer takes for granted.
    notices : list[Notice]
        The model's notices, and then the recipe's.
    warnings : list[str]
        The notices' sentences.
    data_read : DataRead or None
        What was read from the model's data file, if it had one.

    Examples
    --------
    >>> import robustmix as rm
    >>> best = rm.optimize("examples/bread/published.toml")
    >>> round(best.blend["tjalve"], 3), round(best.responses["volume"].sd, 1)
    (0.25, 47.1)
    """

    study: Study
    status: Status
    blend: dict[str, float] | None = None
    process: dict[str, float | str | None] = field(default_factory=dict)
    responses: dict[str, ResponsePrediction] = field(default_factory=dict)
    cost: float | None = None
    objective_name: str = "variance"
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    solver: str | None = None
    tie_break: str | None = None
    alternatives: list[Recipe] = field(default_factory=list)
    binding: list[BindingLimit] | None = None
    unrounded: Recipe | None = None
    current: Recipe | None = None
    nearest: Recipe | None = None
    attainable: list[AttainableRange] = field(default_factory=list)
    conflict: list[str] | None = None
    implied_bounds: dict[str, list[float]] = field(default_factory=dict)
    blend_intervals: dict[str, list[float]] | None = None
    process_intervals: dict[str, list[float] | dict[str, float]] | None = None
    bootstrap: Bootstrap | None = None
    assumptions: list[str] = field(default_factory=list)
    evidence: dict[str, Evidence] = field(default_factory=dict)
    uncertainty: str = "ignore"
    notices: list[Notice] = field(default_factory=list)
    data_read: DataRead | None = None
    properties: dict[str, float] = field(default_factory=dict)

    @property
    def recipe(self) -> Recipe | None:
        """The recommended recipe, in the form that the others have. None if there is none."""
        if self.blend is None:
            return None
        recipe = Recipe(
            blend=self.blend,
            process=self.process,
            responses=self.responses,
            cost=self.cost,
            objective=self.objective,
        )
        return recipe.replace(properties=self.properties) if self.properties else recipe

    @property
    def warnings(self) -> list[str]:
        """The notices' sentences."""
        return texts(self.notices)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `robustmix optimize`.

        Returns
        -------
        dict
            The attributes but `study` and `recipe`, in plain dicts and lists.

        Examples
        --------
        >>> import robustmix as rm
        >>> rm.optimize("examples/bread/published.toml").to_dict()["status"]
        'optimal'
        """
        absent = [name for name in _BOOTSTRAP_FIELDS if getattr(self, name) is None]
        return as_json(self, leave_out=["study", *absent])


def with_notices(result: Recommendation, notices: Iterable[Notice]) -> Recommendation:
    """The recommendation with more notices after its own."""
    return replace(result, notices=[*result.notices, *notices])
