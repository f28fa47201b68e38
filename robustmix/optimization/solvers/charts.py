"""The variables in which a descent moves a point. Each runs from 0 to 1, and the point is linear in them."""

from typing import NamedTuple

import numpy as np

from robustmix.arrays import Array
from robustmix.study.hull import Hull
from robustmix.study.region import Region

FIXED = 1e-12  # a slot with no more range than this is not a variable


class LinearMargins(NamedTuple):
    """slopes·variables + offsets, which must be zero where `is_equality`, and elsewhere not negative."""

    slopes: Array
    offsets: Array
    is_equality: Array


class Chart(NamedTuple):
    """The points x = origin + variables·to_slots.

    Attributes
    ----------
    start
        The variables' first values.
    linear
        The linear rules that the variables' own bounds do not keep.
    lower, upper
        The bounds on x.
    """

    origin: Array
    to_slots: Array
    start: Array
    linear: LinearMargins
    lower: Array
    upper: Array


def box_chart(region: Region, at: Array, lower: Array, upper: Array) -> Chart:
    """A variable tᵢ for each free slot, with xᵢ = lowerᵢ + (upperᵢ − lowerᵢ)·tᵢ. It starts `at` a point."""
    free = np.flatnonzero(upper - lower > FIXED)
    width = (upper - lower)[free]
    to_slots = np.zeros((len(free), len(lower)))
    to_slots[np.arange(len(free)), free] = width
    matrix, low, high = region.rows
    linear = _margins(matrix @ to_slots[:, : region.size].T, matrix @ lower[: region.size], low, high)
    return Chart(lower, to_slots, (at - lower)[free] / width, linear, lower, upper)


def weights_chart(region: Region, corners: Hull, at: Array, lower: Array, upper: Array) -> Chart:
    """A weight for each of some blends, and then a variable for each free setting.

    It starts at the mix that is nearest to the point `at`.
    """
    size = region.size
    count = len(corners.blends)
    centre = corners.blends.mean(axis=0)
    settings = size + np.flatnonzero((upper - lower)[size:] > FIXED)
    width = (upper - lower)[settings]
    to_slots = np.zeros((count + len(settings), len(lower)))
    to_slots[:count, :size] = corners.blends - centre
    to_slots[count + np.arange(len(settings)), settings] = width
    weights = corners.weights(at[:size])
    weights = weights / weights.sum() if weights.any() else np.full(count, 1 / count)

    # The weights' sum takes the place of the blend's, and the components' bounds become linear rules.
    matrix, low, high = (part[1:] for part in region.rows)
    matrix = np.vstack([matrix, np.eye(size)])
    low = np.concatenate([low, lower[:size]])
    high = np.concatenate([high, upper[:size]])
    # A rule that every one of these blends meets holds for their mixes.
    values = corners.blends @ matrix.T
    can_bind = (values.min(axis=0) < low - FIXED) | (values.max(axis=0) > high + FIXED)
    can_bind &= np.ptp(values, axis=0) > FIXED
    is_weight = np.arange(len(to_slots)) < count
    linear = _margins(
        slopes=np.vstack([is_weight, matrix[can_bind] @ to_slots[:, :size].T]),
        at_origin=np.append(0.0, matrix[can_bind] @ centre),
        low=np.append(1.0, low[can_bind]),
        high=np.append(1.0, high[can_bind]),
    )
    start = np.concatenate([weights, (at - lower)[settings] / width])
    return Chart(np.concatenate([centre, lower[size:]]), to_slots, start, linear, lower, upper)


def _margins(slopes: Array, at_origin: Array, low: Array, high: Array) -> LinearMargins:
    """A margin for each finite end of each rule that the variables can move, over its largest slope."""
    largest = np.abs(slopes).max(axis=1, initial=0.0)
    with_low = np.flatnonzero((largest > 0) & np.isfinite(low))
    with_high = np.flatnonzero((largest > 0) & np.isfinite(high) & (low < high))
    rows = np.concatenate([with_low, with_high])
    ends = np.concatenate([low[with_low], high[with_high]])
    signs = np.where(np.arange(len(rows)) < len(with_low), 1.0, -1.0)
    return LinearMargins(
        slopes=signs[:, None] * slopes[rows] / largest[rows, None],
        offsets=signs * (at_origin[rows] - ends) / largest[rows],
        is_equality=low[rows] == high[rows],
    )
