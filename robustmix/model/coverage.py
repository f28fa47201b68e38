"""Whether a blend, a setting or the noise lies inside what the experiment covered."""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from robustmix.arrays import Array
from robustmix.model.core import ModelCore
from robustmix.moments.variation import noise_distributions
from robustmix.results.notice import Notice
from robustmix.results.wording import recipe_notices

SLACK = 0.01  # of a variable's range in the runs; closer than this is not worth a warning
NOISE_OUTSIDE = 0.05  # the share of production beyond the runs' range from which there is a notice
_SUBSTANTIAL = 0.1  # of a component's range in the runs. Less leaves an interaction little to act on
_MOST_HULL_CHECKS = 500  # each is a least-squares problem of its own
_MOST_RECIPES = 2000  # runs that are looked through for starts. So many leave no gap between them
SUM_WEIGHT = 100.0  # large, so that the weights' sum of 1 is nearly a constraint


def measured_runs(model: ModelCore) -> Array:
    """The coded runs that have a result of some response. The model must have data."""
    assert model.runs is not None
    measured = np.unique(np.concatenate([observed.runs for observed in model.runs.responses.values()]))
    return model.runs.coded[measured]


def distinct_recipes(model: ModelCore) -> Array:
    """Those runs, or an even share of very many, with the noise and the blocks at zero and no repeats."""
    runs = measured_runs(model)
    points = runs[:: math.ceil(len(runs) / _MOST_RECIPES)]
    points[:, model.layout.of_kind("noise", "block")] = 0
    return np.unique(points, axis=0)


def tried_ranges(model: ModelCore) -> tuple[Array, Array]:
    """Each slot's range in the runs. Without data, the study's own `low` and `high` stand in."""
    if model.runs is not None:
        return model.runs.coded.min(axis=0), model.runs.coded.max(axis=0)
    return -np.ones(len(model.layout.slots)), np.ones(len(model.layout.slots))


def covered_ranges(model: ModelCore) -> tuple[Array, Array]:
    """The same with their slack. Beyond these, a slot's value is an extrapolation."""
    low, high = tried_ranges(model)
    slack = SLACK * (high - low) + 1e-9
    return low - slack, high + slack


def _beyond_ranges(model: ModelCore, points: Array) -> Array:
    low, high = covered_ranges(model)
    return ((points < low) | (points > high)) & ~model.layout.unused_types(points)


class ScaledHull(NamedTuple):
    """The blends that were run, one a row, with each component scaled to its range in them."""

    low: Array
    span: Array
    blends: Array

    @classmethod
    def of(cls, model: ModelCore) -> ScaledHull:
        """The model must have data."""
        assert model.runs is not None
        tried = np.unique(model.runs.coded[:, : model.layout.size], axis=0)
        low = tried.min(axis=0)
        span = np.maximum(np.ptp(tried, axis=0), 1e-6)
        return cls(low, span, (tried - low) / span)


def _beyond_hull(model: ModelCore, blends: Array) -> Array:
    """Whether each blend is not a mix of the blends that were run.

    A blend x is in their convex hull if x = Σwᵢxᵢ for some weights w ≥ 0 with Σw = 1. Non-negative least
    squares finds the nearest such mix, with each component scaled to its range in the runs.
    """
    if model.runs is None:
        return np.zeros(len(blends), bool)
    low, span, tried = ScaledHull.of(model)
    matrix = np.vstack([tried.T, np.full(len(tried), SUM_WEIGHT)])
    distances = [nnls(matrix, np.append((blend - low) / span, SUM_WEIGHT))[1] for blend in blends]
    return np.array(distances) > SLACK


def outside_runs(model: ModelCore, points: Array) -> Array:
    """Which coded points are extrapolations. In a long list, each variable's range alone is checked."""
    outside = np.asarray(_beyond_ranges(model, points).any(axis=1))
    if len(points) <= _MOST_HULL_CHECKS:
        outside |= _beyond_hull(model, points[:, : model.layout.size])
    return outside


def recipe_extrapolation(model: ModelCore, point: Array) -> list[Notice]:
    """Notices if a recommended blend or its settings leave the experiment, or mix what it never did."""
    layout = model.layout
    low, high = tried_ranges(model)
    beyond = _beyond_ranges(model, point)
    reasons = []
    for index in layout.of_kind("component", "process"):
        slot = layout.slots[index]
        if beyond[index] and slot.level is None:
            value, lowest, highest = (slot.natural(coded[index]) for coded in (point, low, high))
            reasons.append(recipe_notices.outside_range(str(slot), value, lowest, highest))
        elif beyond[index] and point[index] > 0.5:  # the level that the recipe uses
            reasons.append(recipe_notices.untried_level(str(slot)))
    if not beyond[: layout.size].any() and _beyond_hull(model, point[None, : layout.size])[0]:
        reasons.append(recipe_notices.outside_hull())
    notices = [recipe_notices.recipe_extrapolates(reasons)] if reasons else []
    if pairs := _untried_pairs(model, point):
        notices.append(recipe_notices.pairs_untried(pairs))
    return notices


def _untried_pairs(model: ModelCore, point: Array) -> list[tuple[str, str]]:
    """Components that the recipe mixes, though no run had both above their least amounts.

    Such a recipe may be well inside the runs' hull, and yet nothing shows how the two blend.
    """
    if model.runs is None:
        return []
    slots = model.layout.slots
    pairs, substantial = pairs_never_mixed(model)
    is_used = point[: len(substantial)] > substantial
    return [
        (str(slots[first]), str(slots[second])) for first, second in pairs if is_used[[first, second]].all()
    ]


def pairs_never_mixed(model: ModelCore) -> tuple[list[tuple[int, int]], Array]:
    """Those pairs' slots, and the proportion above which each component counts. The model must have data."""
    assert model.runs is not None
    blends = model.runs.coded[:, : model.layout.size]
    low = blends.min(axis=0)
    span = np.ptp(blends, axis=0)
    is_raised = blends > low + SLACK * span
    pairs = [
        (first, second)
        for first, second in combinations(np.flatnonzero(is_raised.any(axis=0)).tolist(), 2)
        if not (is_raised[:, first] & is_raised[:, second]).any()
    ]
    return pairs, low + _SUBSTANTIAL * span


def noise_extrapolation(model: ModelCore) -> list[Notice]:
    """A notice for each noise variable that, in production, leaves the range that the experiment set."""
    low, high = tried_ranges(model)
    notices = []
    for name, distribution in noise_distributions(model.study).items():
        (index,) = model.layout.by_name[name]
        slot = model.layout.slots[index]
        lowest = slot.natural(float(low[index]))
        highest = slot.natural(float(high[index]))
        share = distribution.share_outside(lowest, highest)
        if share > NOISE_OUTSIDE:
            notices.append(recipe_notices.noise_extrapolates(name, lowest, highest, share))
    return notices
