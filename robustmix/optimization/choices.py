"""Which components a recipe uses, under optional components and limits on a count.

A choice is an array that is true for each component that may be in the blend. Given one, what is left is a
problem in bounds: the others are 0, and an optional component is at least its `min`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.geometry import box_bounds
from robustmix.study.region import TOLERANCE, Region

_MOST_LISTED = 14  # open components, whose every subset is looked at


@dataclass(frozen=True, eq=False)
class Choices:
    """A region's rules on the components in use.

    Attributes
    ----------
    least, most
        Each component's bounds where it is used.
    is_open
        Whether a component may be in or out. Any other is as in `settled`.
    members, fewest, most_used
        A row for each limit on a count: the components that it counts, and its ends.
    """

    least: Array
    most: Array
    is_open: Array
    settled: Array
    members: Array
    fewest: Array
    most_used: Array

    @classmethod
    def of(cls, region: Region) -> Self:
        lower, upper = box_bounds(*region.bounds)
        counts = region.of_kind("count")
        members = np.array([rule.weights for rule in counts]).reshape(-1, region.size)
        is_required = lower > TOLERANCE
        is_possible = upper > np.maximum(region.least_used - TOLERANCE, TOLERANCE)
        has_rule = members.any(axis=0) | (region.least_used > 0)
        return cls(
            least=np.minimum(np.maximum(lower, region.least_used), upper),
            most=upper,
            is_open=has_rule & is_possible & ~is_required,
            settled=is_required | ~has_rule,
            members=members,
            fewest=np.array([rule.low for rule in counts]),
            most_used=np.array([rule.high for rule in counts]),
        )

    def bounds(self, choice: Array) -> tuple[Array, Array]:
        return self.least * choice, self.most * choice

    def allows(self, choices: Array) -> Array:
        """Whether each choice, a row, meets the counts and can make up the total."""
        counts = choices @ self.members.T
        meets_counts = ((counts >= self.fewest) & (counts <= self.most_used)).all(axis=-1)
        makes_total = (choices @ self.least <= 1 + TOLERANCE) & (choices @ self.most >= 1 - TOLERANCE)
        return np.asarray(meets_counts & makes_total)

    def near(self, blend: Array) -> Array:
        """A choice for a blend that may break these rules. It is greedy, and so may not be allowed.

        The components join in the order of their amounts, while the counts have room. One that has under half
        of its least amount joins only where a count or the total needs it.
        """
        choice = self.settled.copy()
        largest_first = [index for index in np.argsort(-blend, kind="stable") if self.is_open[index]]
        for index in largest_first:
            is_lacking = choice @ self.members.T < self.fewest
            if self.members[is_lacking, index].any() and self._has_room(choice, index):
                choice[index] = True
        for index in largest_first:
            if blend[index] >= self.least[index] / 2 and self._has_room(choice, index):
                choice[index] = True
        for index in largest_first:
            if choice @ self.most < 1 - TOLERANCE and self._has_room(choice, index):
                choice[index] = True
        return choice

    def blend_for(self, choice: Array) -> Array:
        """The blend that takes each of a choice's components the same share of the way through its range."""
        lower, upper = self.bounds(choice)
        share = (1 - lower.sum()) / max((upper - lower).sum(), TOLERANCE)
        return np.asarray(lower + (upper - lower) * np.clip(share, 0, 1))

    def listed(self, most: int) -> Array | None:
        """Each allowed choice whose blends are not all in another's, as rows. None if there are many."""
        count = int(self.is_open.sum())
        if count > _MOST_LISTED:
            return None
        choices = np.tile(self.settled, (2**count, 1))
        choices[:, self.is_open] = np.arange(2**count)[:, None] >> np.arange(count) & 1
        choices = choices[self.allows(choices)]
        # A component with no least amount can be in a choice and yet absent from its blend.
        for index in np.flatnonzero(self.is_open & (self.least == 0)):
            larger = choices | (np.arange(len(self.least)) == index)
            choices = choices[choices[:, index] | ~self.allows(larger)]
        return choices if len(choices) <= most else None

    def neighbours(self, choice: Array, joining: int | None) -> Iterator[Array]:
        """The allowed choices with one more component, or none, and with up to one fewer."""
        larger = choice.copy()
        if joining is not None:
            larger[joining] = True
            if self.allows(larger):
                yield larger
        for leaving in np.flatnonzero(choice & self.is_open):
            changed = larger.copy()
            changed[leaving] = False
            if self.allows(changed):
                yield changed

    def _has_room(self, choice: Array, index: int) -> bool:
        counts = choice @ self.members.T + self.members[:, index]
        return bool(
            (counts <= self.most_used).all() and choice @ self.least + self.least[index] <= 1 + TOLERANCE
        )
