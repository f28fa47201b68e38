"""The window about a recipe, as the user gets it."""

from dataclasses import dataclass, field
from typing import Any

from robustmix.optimization.recommendation import Recommendation
from robustmix.results.data_read import DataRead
from robustmix.results.displayed import Displayed
from robustmix.results.evidence import Evidence
from robustmix.results.notice import Notice, texts
from robustmix.results.recipes import Recipe
from robustmix.results.record import as_json
from robustmix.results.status import Status


@dataclass(frozen=True, repr=False)
class Window(Displayed):
    """The widest ranges about a recipe in which every blend and setting keeps a promise. `window` makes one.

    Attributes
    ----------
    recommendation : Recommendation
        The answer whose recipe the ranges are about. The JSON leaves it out.
    status : Status
        That answer's.
    ranges : dict[str, list[float]] or None
        The low and the high end for each component and numeric setting. The amounts still make the total.
        None if there is no recipe, or if it does not keep the promise itself.
    levels : dict[str, str or None]
        Each categorical setting, which stays at the recipe's level. It is None for a type that is not used.
    in_spec : float or None
        The least share of batches that is promised to meet every specification. None if there is none.
    limits : list[str]
        With no specification: what is promised in its place.
    recipe : Recipe or None
        The recommended one. Its chances count the model's error, as the promise does.
    worst : Recipe or None
        The recipe in the ranges that is least often in specification or, with none, has the highest SD.
    proven : bool
        Whether it is proven that no recipe in the ranges is worse, and so that none breaks the promise.
    properties : dict[str, list[float]]
        The lowest and highest value of each property within the ranges.
    may_break : list[str]
        The study's other rules that some recipes in the ranges break. They are no part of the promise.
    within_rules : Window or None
        Narrower ranges that keep those rules too, but for equalities and `extrapolate = false`. None if
        none is needed, or if the recipe rests on the rules in a way that leaves no ranges.
    nearly_best : Window or None
        Where the recipe itself is out of specification too often: the window that it would have with no
        specification.
    evidence : dict[str, Evidence]
        How far the runs support each response's model.
    notices : list[Notice]
        The recommendation's, and then the window's own.
    warnings : list[str]
        The notices' sentences.
    data_read : DataRead or None
        What was read from the model's data file, if it had one.

    Examples
    --------
    >>> import robustmix as rm
    >>> found = rm.window("examples/bread/published.toml")
    >>> found.limits[1], found.proven
    ('volume mean = 530 ± 4.71', True)
    """

    recommendation: Recommendation
    status: Status
    ranges: dict[str, list[float]] | None = None
    levels: dict[str, str | None] = field(default_factory=dict)
    in_spec: float | None = None
    limits: list[str] = field(default_factory=list)
    recipe: Recipe | None = None
    worst: Recipe | None = None
    proven: bool = False
    properties: dict[str, list[float]] = field(default_factory=dict)
    may_break: list[str] = field(default_factory=list)
    within_rules: "Window | None" = None
    nearly_best: "Window | None" = None
    evidence: dict[str, Evidence] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    data_read: DataRead | None = None

    @property
    def warnings(self) -> list[str]:
        """The notices' sentences."""
        return texts(self.notices)

    def to_dict(self) -> dict[str, Any]:
        """The JSON of `robustmix window`.

        Returns
        -------
        dict
            The attributes in plain dicts and lists. Of the `recommendation`, it has only the `conflict`.

        Examples
        --------
        >>> import robustmix as rm
        >>> list(rm.window("examples/bread/published.toml").to_dict()["ranges"])
        ['tjalve', 'folke', 'hard_red_spring']
        """
        inner = {"within_rules": self.within_rules, "nearly_best": self.nearly_best}
        content = as_json(self, leave_out=["recommendation", *inner])
        content |= {key: window.to_dict() if window else None for key, window in inner.items()}
        return content | {"conflict": self.recommendation.conflict}
