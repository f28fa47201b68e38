"""What every list of blends goes through: a limit on its length, the removal of repeats, and dosing steps."""

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.optimization.choices import Choices
from robustmix.optimization.solvers import lattice
from robustmix.study.region import TOLERANCE, Region

MOST_BLENDS = 20_000

_SAME_DIGITS = 9  # blends that agree to these are one
_NUDGE = 1e-13  # moves a value such as 1/1024 off the tie between two roundings, so that its copies agree
_KEPT_DIGITS = 14
_BROKEN_RULE_PENALTY = 1e9  # so that meeting the rules comes before being near


def check_blend_count(count: int) -> None:
    if count > MOST_BLENDS:
        raise InputError(
            f"that design has {count:,} blends, over the limit of {MOST_BLENDS:,}. Ask for an optimal design."
        )


def distinct(blends: Array) -> Array:
    """The blends in descending order, without repeats or rounding dust."""
    _, ascending = np.unique((blends + _NUDGE).round(_SAME_DIGITS), axis=0, return_index=True)
    return blends[ascending[::-1]].round(_KEPT_DIGITS) + 0.0  # adding 0 turns −0 into 0


def weighable(region: Region, blends: Array) -> Array:
    """Each blend in whole dosing steps, moved by a few steps if rounding broke a rule.

    A blend still breaks a rule if no such move mends it.
    """
    steps = region.steps
    if not steps:
        return blends
    choices = Choices.of(region)
    bounds = (
        choices.bounds(choices.near(blend)) if region.has_choices else region.bounds for blend in blends
    )
    rounded = [lattice.rounded(blend, steps, *ends) for blend, ends in zip(blends, bounds, strict=True)]
    counts = np.array(rounded).reshape(blends.shape)  # an empty list would lose its columns
    for index in np.flatnonzero(region.excess(counts / steps) > TOLERANCE):
        moves = lattice.moves(region.size)
        neighbours = (counts[index] + moves) / steps
        squared_distances = ((neighbours - blends[index]) ** 2).sum(axis=1)
        penalties = _BROKEN_RULE_PENALTY * np.maximum(region.excess(neighbours) - TOLERANCE, 0)
        counts[index] += moves[(squared_distances + penalties).argmin()]
    return counts / steps
