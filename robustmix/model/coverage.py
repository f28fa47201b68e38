"""Whether a blend, a setting or the noise lies inside what the experiment covered."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import nnls

from robustmix.arrays import Array
from robustmix.display import exact, number, percent
from robustmix.moments.variation import noise_distributions

if TYPE_CHECKING:
    from robustmix.model.model import Model

SLACK = 0.01  # of a variable's range in the runs; closer than this is not worth a warning
NOISE_OUTSIDE = 0.05
_MOST_HULL_CHECKS = 500


def _ranges(model: Model) -> tuple[Array, Array]:
    """Each slot's range in the runs. Without data, the study's own `low` and `high` stand in."""
    if model.runs is not None:
        return model.runs.coded.min(axis=0), model.runs.coded.max(axis=0)
    return -np.ones(len(model.layout.slots)), np.ones(len(model.layout.slots))


def _beyond_ranges(model: Model, points: Array) -> Array:
    low, high = _ranges(model)
    slack = SLACK * (high - low) + 1e-9
    return (points < low - slack) | (points > high + slack)


def _beyond_hull(model: Model, blends: Array) -> Array:
    """Whether each blend is not a mix of the blends that were run."""
    if model.runs is None:
        return np.zeros(len(blends), bool)
    tried = np.unique(model.runs.coded[:, : model.layout.size], axis=0)
    low, span = tried.min(axis=0), np.maximum(np.ptp(tried, axis=0), 1e-6)
    matrix = np.vstack([((tried - low) / span).T, np.full(len(tried), 100.0)])
    return np.array([nnls(matrix, np.append((blend - low) / span, 100.0))[1] > SLACK for blend in blends])


def outside_runs(model: Model, points: Array) -> Array:
    """Which coded points are extrapolations. In a long list, each variable's range alone is checked."""
    outside = np.asarray(_beyond_ranges(model, points).any(axis=1))
    if len(points) <= _MOST_HULL_CHECKS:
        outside |= _beyond_hull(model, points[:, : model.layout.size])
    return outside


def recipe_warnings(model: Model, point: Array) -> list[str]:
    """Where a recommended blend and its settings leave the experiment."""
    layout, (low, high) = model.layout, _ranges(model)
    beyond, reasons = _beyond_ranges(model, point), []
    for index in layout.of_kind("component", "process"):
        slot = layout.slots[index]
        if beyond[index] and slot.level is None:
            ends = " to ".join(f"{slot.natural(end[index]):z.6g}" for end in (low, high))
            reasons.append(f"{slot} is {number(slot.natural(point[index]))}, and was tried from {ends}")
        elif beyond[index] and point[index] > 0.5:
            reasons.append(f"{slot} was never tried")
    if not beyond[: layout.size].any() and _beyond_hull(model, point[None, : layout.size])[0]:
        reasons.append("the blend is not a mix of the blends that were tried")
    if not reasons:
        return []
    return [
        f"The recipe lies outside what the experiment covered: {'; '.join(reasons)}. It is an extrapolation,"
        " so confirm it with new runs."
    ]


def noise_warnings(model: Model) -> list[str]:
    """Where production noise leaves the range that the experiment set."""
    (low, high), found = _ranges(model), []
    for name, distribution in noise_distributions(model.study).items():
        (index,) = model.layout.by_name[name]
        ends = [model.layout.slots[index].natural(float(end[index])) for end in (low, high)]
        share = distribution.share_outside(*ends)
        if share > NOISE_OUTSIDE:
            found.append(
                f"In production, {name} is outside what the experiment covered ({exact(ends[0])} to "
                f"{exact(ends[1])}) {percent(share)} of the time. There, its effect is an extrapolation."
            )
    return found
