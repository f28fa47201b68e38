"""The records in a recommendation."""

from typing import Literal

from robustmix.results.prediction import ResponsePrediction
from robustmix.results.record import Record


class Recipe(Record):
    """A blend with its process settings, and what to expect of it.

    Attributes
    ----------
    blend : dict[str, float]
        Each component's amount, in the units of the total.
    process : dict[str, float or str or None]
        Each process setting's value or level. It is None for the type of a component that is not used.
    responses : dict[str, ResponsePrediction]
        Each response's prediction.
    cost : float or None
        Per unit of blend. None unless every component has a price.
    properties : dict[str, float], optional
        Each of the study's properties, if it has any.
    objective : float, optional
        The objective's value, with any charge for `mean_se`. The nearest recipe to infeasible rules has none.
    in_spec : float, optional
        In a window: the least share of its batches that meet every specification, given the model's error.
    feasible : bool, optional
        Of the current recipe: whether it meets the rules.
    breaks : list[str], optional
        Of the current recipe: the rules that it does not meet.

    Examples
    --------
    >>> import robustmix as rm
    >>> nearest = rm.optimize("examples/bread/published.toml", target=560).nearest
    >>> nearest.blend["hard_red_spring"], round(nearest.responses["volume"].mean)
    (0.75, 553)
    """

    blend: dict[str, float]
    process: dict[str, float | str | None]
    responses: dict[str, ResponsePrediction]
    cost: float | None
    properties: dict[str, float] | None = None
    objective: float | None = None
    in_spec: float | None = None
    feasible: bool | None = None
    breaks: list[str] | None = None


class BindingLimit(Record):
    """A limit that the optimum rests on, and what easing it would gain.

    Attributes
    ----------
    limit : str
        The rule, as the study would write it.
    relaxed_by : float
        The small move that was tried, in the rule's own units.
    gain : float
        How much the objective improved when the problem was solved again. It is not proven.
    gain_per_unit : float
        The gain over the size of the move: the limit's shadow price.

    Examples
    --------
    >>> import robustmix as rm
    >>> (binding,) = rm.optimize("examples/bread/published.toml").binding[1:]
    >>> binding.limit, binding.relaxed_by
    ('tjalve >= 0.25', -0.0075)
    """

    limit: str
    relaxed_by: float
    gain: float
    gain_per_unit: float


class AttainableRange(Record):
    """How far a limited quantity can go, when no recipe meets the rules.

    Attributes
    ----------
    response : str or None
        The response or the property. None for the cost.
    quantity : {'mean', 'sd', 'cost', 'property'}
        What is limited.
    low : float
        Its lowest value.
    high : float or None
        Its highest value. None for an SD or a cost, where only the low end can be in the way.
    within_other_limits : bool
        Whether the other limits were kept. They are dropped if they leave no blend.
    proven : bool
        Whether the ends are proven, and not only the best that the search found.

    Examples
    --------
    >>> import robustmix as rm
    >>> (attainable,) = rm.optimize("examples/bread/published.toml", target=560).attainable
    >>> round(attainable.low, 1), round(attainable.high, 1)
    (446.4, 552.8)
    """

    response: str | None
    quantity: Literal["mean", "sd", "cost", "property"]
    low: float
    high: float | None
    within_other_limits: bool
    proven: bool


class TermFrequencies(Record):
    """How often the bootstrap's refits chose each term of one response.

    Where `auto` selected the mean, nothing is refitted, and these are posterior chances.

    Attributes
    ----------
    mean : dict[str, float]
        For each term of the mean, its share of the resamples, commonest first.
    dispersion : dict[str, float]
        The same for the dispersion.

    Examples
    --------
    >>> import robustmix as rm
    >>> best = rm.optimize("examples/bread/published.toml", bootstrap=20)
    >>> best.bootstrap.term_frequencies["volume"].mean["tjalve"]
    1.0
    """

    mean: dict[str, float]
    dispersion: dict[str, float]


class Bootstrap(Record):
    """How the resampling went. The intervals are with the predictions and the recommendation.

    Attributes
    ----------
    resamples : int
        How many were asked for.
    seed : int
        The seed that they were drawn from.
    level : float
        The intervals' coverage.
    failed : int
        How many had no finite fit or optimum. They are left out of everything else.
    failures : dict[str, int]
        That number, by its reason.
    reachable : float or None
        The share of resamples in which the targets and limits could be met: by the refitted model, or under
        `auto` by the drawn truth. None if all failed.
    term_frequencies : dict[str, TermFrequencies]
        For each response, how often each term was chosen.
    blends : list[dict[str, float]]
        The optima of up to 500 resamples that met the limits. Under `auto`, each is a drawn truth's own.
    sd_ratio : float, optional
        Under the fitted model, 9 in 10 of the resamples' optima have at most this times the recipe's SD of
        the response that the objective is about. It is given where the objective is about a spread.
    mean_shift : float, optional
        And 9 in 10 have a mean within this of the recipe's.

    Examples
    --------
    >>> import robustmix as rm
    >>> bootstrap = rm.optimize("examples/bread/published.toml", bootstrap=20).bootstrap
    >>> bootstrap.resamples, bootstrap.failed, bootstrap.level
    (20, 0, 0.9)
    """

    resamples: int
    seed: int
    level: float
    failed: int
    failures: dict[str, int]
    reachable: float | None
    term_frequencies: dict[str, TermFrequencies]
    blends: list[dict[str, float]]
    sd_ratio: float | None = None
    mean_shift: float | None = None
