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
    runs = measured_runs(model)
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
            space = _with_levels(space, slots, [index for index in slots if high[index]])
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


def _with_levels(space: Space, slots: tuple[int, ...], kept: list[int]) -> Space:
    """The space in which a categorical setting that is free has only these of its levels."""
    if slots not in space.categoricals:
        return space
    ranges = list(space.ranges)
    for index in slots:
        ranges[index - space.region.size] = (0.0, float(index in kept))
    categoricals = tuple(tuple(kept) if each == slots else each for each in space.categoricals)
    return replace(space, ranges=tuple(ranges), categoricals=categoricals)


def _hull_of(blends: Array) -> Hull:
    """The same object for the same runs, so that a sweep's rows share its facets, and can share a proof."""
    return _cached_hull(blends.tobytes(), blends.shape[1])


@lru_cache(maxsize=4)
def _cached_hull(content: bytes, size: int) -> Hull:
    return Hull(np.unique(np.frombuffer(content).reshape(-1, size), axis=0))
