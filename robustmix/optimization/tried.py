"""`extrapolate = false`: keep to mixes of the blends that were tried, and to their range of settings."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from robustmix.arrays import Array
from robustmix.model.coverage import measured_runs
from robustmix.model.model import Model
from robustmix.optimization.problem import NEGLIGIBLE, Space
from robustmix.study.hull import Hull
from robustmix.study.proportions import ROUNDING_TOLERANCE
from robustmix.study.region import Rule
from robustmix.study.study import Study

RULE_TEXT = "extrapolate = false"


def within_runs(space: Space, model: Model, study: Study) -> Space:
    """The space with one more rule, which keeps to what the experiment covered.

    Raises
    ------
    InputError
        If the model has no runs, or the study allows a setting no value that they covered.
    """
    if model.runs is None:
        raise study.error(
            "optimize.extrapolate",
            "false keeps to the blends that were tried, but the model has no data. Add `data`, or remove it.",
        )
    layout = model.layout
    runs = tried_points(model, study)
    low = runs.min(axis=0)
    high = runs.max(axis=0)
    settings = [(-math.inf, math.inf)] * len(space.ranges)
    for name in study.process:
        slots = layout.by_name[name]
        slot = layout.slots[slots[0]]
        stated_low, stated_high = np.array([space.ranges[index - layout.size] for index in slots]).T
        if slot.level is not None:
            is_covered = bool(stated_high @ high[list(slots)])
            tried = "at other levels"
            for index in slots:
                if not high[index]:
                    settings[index - layout.size] = (0.0, 0.0)
        else:
            lowest = float(low[slots[0]])
            highest = float(high[slots[0]])
            is_covered = stated_low[0] <= highest + NEGLIGIBLE and stated_high[0] >= lowest - NEGLIGIBLE
            tried = f"from {slot.natural(lowest):z.6g} to {slot.natural(highest):z.6g}"
            settings[slots[0] - layout.size] = (lowest, highest)
        if not is_covered:
            raise study.error(
                f"process.{name}",
                f"it was only tried {tried}, and {RULE_TEXT} keeps to that. Change one or the other.",
            )
    rule = Rule(RULE_TEXT, "hull", hull=_hull_of(runs[:, : layout.size]), settings=tuple(settings))
    return replace(space, region=replace(space.region, rules=(*space.region.rules, rule)))


def tried_points(model: Model, study: Study) -> Array:
    """The coded runs that have a result, with each held component at exactly its fixed amount.

    A row that misses the total by rounding was scaled to it, which moved the held components too. No mix of
    such rows need have the fixed amount.
    """
    runs = measured_runs(model)
    components = study.mixture.components.values()
    blends = runs[:, : len(components)]
    fixed = np.array([component.fixed or 0.0 for component in components]) / study.mixture.total
    # A what-if may have moved the fixed amount away from the runs'.
    is_held = np.array([bool(component.held) for component in components])
    is_held &= np.abs(blends - fixed).max(axis=0) <= ROUNDING_TOLERANCE * fixed
    if is_held.any():
        others = blends[:, ~is_held]
        blends[:, ~is_held] = others * (1 - fixed[is_held].sum()) / others.sum(axis=1, keepdims=True)
        blends[:, is_held] = fixed[is_held]
    return runs


def _hull_of(blends: Array) -> Hull:
    """The same object for the same runs, so that a sweep's rows share its facets, and can share a proof."""
    return _cached_hull(blends.tobytes(), blends.shape[1])


@lru_cache(maxsize=4)
def _cached_hull(content: bytes, size: int) -> Hull:
    return Hull(np.unique(np.frombuffer(content).reshape(-1, size), axis=0))
