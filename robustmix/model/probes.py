"""Points across the region, at which to find out how much the dosing errors matter."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from robustmix.arrays import Array
from robustmix.study.layout import Layout
from robustmix.study.region import Region
from robustmix.study.runs import Runs
from robustmix.study.stated_rules import region_of
from robustmix.study.study import Study

_COUNT = 256
_MOST_RUNS = 64
_SMALL_DOSE = 20  # in SDs of the dosing error, above the component's lower bound


def dosing_probes(study: Study, layout: Layout, runs: Runs | None) -> Array:
    """Seeded coded points within the components' ranges, and some of the runs."""
    rng = np.random.default_rng(0)
    lower, upper = _ranges(region_of(study))
    widths = np.tile(upper - lower, (_COUNT, 1))

    # An additive with no upper bound is potent in a sliver of the region, which even draws would miss.
    sds = np.array([component.sd or np.inf for component in study.mixture.components.values()])
    is_small = rng.random(widths.shape) < np.linspace(0, 1, _COUNT)[:, None]
    is_small[:, widths[0].argmax()] = False  # one component must be free to fill the blend
    small_widths = np.minimum(widths, _SMALL_DOSE * sds / study.mixture.total)
    above_lower = rng.random(widths.shape) * np.where(is_small, small_widths, widths)

    # Too much is taken from each component in proportion to its draw, and too little added by its room.
    shortfall = 1 - lower.sum() - above_lower.sum(axis=1, keepdims=True)
    room = np.where(is_small, 1e-9, 1.0) * (widths - above_lower)
    shares = np.where(shortfall > 0, room, above_lower)
    above_lower += shortfall * shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)

    probes = rng.uniform(-1, 1, (_COUNT, len(layout.slots)))
    probes[:, : layout.size] = lower + np.clip(above_lower, 0, widths)
    for slots in layout.by_name.values():
        if layout.slots[slots[0]].level is not None:
            probes[:, slots] = np.eye(len(slots))[rng.integers(len(slots), size=_COUNT)]
    probes = probes[np.isclose(probes[:, : layout.size].sum(axis=1), 1, rtol=0, atol=1e-9)]
    if runs is None:
        return probes
    return np.vstack([probes, rng.permutation(runs.coded)[:_MOST_RUNS]])


def _ranges(region: Region) -> tuple[Array, Array]:
    """Each proportion's least and greatest value under the bounds and the linear constraints."""
    lower, upper = region.bounds
    matrix, low, high = region.rows
    if len(matrix) > 1:  # there is more than the sum to one
        rules = LinearConstraint(matrix, low, high)
        directions = np.vstack([np.eye(region.size), -np.eye(region.size)])
        ends = [milp(direction, constraints=rules, bounds=Bounds(lower, upper)) for direction in directions]
        if all(end.success for end in ends):
            vertices = np.array([end.x for end in ends])
            return vertices.min(axis=0), vertices.max(axis=0)
    return lower, np.minimum(upper, lower + 1 - lower.sum())
