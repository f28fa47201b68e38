"""Limits on a mean that hold with a stated chance c, given its standard error.

On the limit's axis, the true mean is taken to be the predicted one plus se·T, where T is normal or has
Student's distribution F. So a lone end holds with the chance c if the mean is F⁻¹(c)·se inside it.

A tolerance has two ends, and either may be passed. With the mean d standard errors from their middle, it
holds if its half-width is g(d) standard errors or more, where

    F(g − d) − F(−g − d) = c

g is convex, and its slope rises from 0 to 1. So its chords lie above it, and asking for each of them is a
hair safer than asking for g. Each chord is linear in the mean and in se, as every solver needs.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from scipy import optimize, special

from robustmix.moments.functions import Operations
from robustmix.optimization.gauges import Axis
from robustmix.optimization.limits import End, Limit, Side
from robustmix.optimization.quantities import Quantities

_KNOTS = (0.0, 0.15, 0.35, 0.6, 1.0, 1.8)  # of d. The chords then add under 0.002 to a chance of 0.9


class _Chord(NamedTuple):
    """g(d) <= slope·d + errors, over some range of d."""

    slope: float
    errors: float


def quantile(chance: float, df: int | None) -> float:
    """F⁻¹(chance). With no degrees of freedom, F is the normal."""
    return float(special.ndtri(chance) if df is None else special.stdtrit(df, chance))


def chance_below(errors: float, df: int | None) -> float:
    """F(errors)."""
    return float(special.ndtr(errors) if df is None else special.stdtr(df, errors))


@cache
def _chords(confidence: float, df: int | None) -> list[_Chord]:
    def half_width(offset: float) -> float:
        def shortfall(width: float) -> float:
            return confidence - chance_below(width - offset, df) + chance_below(-width - offset, df)

        return float(optimize.brentq(shortfall, 0.0, offset + quantile((1 + confidence) / 2, df) + 1))

    points = [(offset, half_width(offset)) for offset in _KNOTS]
    chords = []
    for (first, at_first), (second, at_second) in pairwise(points):
        slope = (at_second - at_first) / (second - first)
        chords.append(_Chord(slope, at_first - slope * first))
    last, at_last = points[-1]
    return [*chords, _Chord(1.0, at_last - last)]


@dataclass(frozen=True)
class SureLimit(Limit):
    """A limit on the true mean, which holds with the chance `confidence`. `df` is that of F."""

    confidence: float = 0.5
    df: int | None = None

    @property
    def charged(self) -> list[int]:
        return [self.response]

    @cached_property
    def ends(self) -> list[End]:
        """Each end once for every chord, since each has a margin."""
        return [end for end, _ in self._ends_and_chords]

    def margins(self, operations: Operations, quantities: Quantities) -> list[Any]:
        return [(value - end) * (1 / unit) for value, end, unit in self.sides(operations, quantities)]

    def sides(self, operations: Operations, quantities: Quantities) -> list[Side]:
        """At the high end: position + (errors/slope)·se <= middle + half-width/slope."""
        position = quantities.position("mean", self.response, self.axis, operations.log)
        error = self._error(quantities)
        positions = [end.position for end in self._stated_ends]
        half_width = (positions[-1] - positions[0]) / 2 if positions else 0.0
        sides = []
        for end, (slope, errors) in self._ends_and_chords:
            outward_end = end.position - end.inward * half_width * (1 / slope - 1)
            worst = position - error * (end.inward * errors / slope)
            sides.append(Side(worst, outward_end, end.inward * self.scale / slope))
        return sides

    def as_predicted(self) -> Limit:
        """The same limit on the predicted mean."""
        return Limit(
            self.text, "mean", self.response, self.low, self.high, self.axis, self.scale, self.is_target
        )

    def _error(self, quantities: Quantities) -> Any:
        """se on the axis, by the delta method."""
        squared = quantities.error(self.response)
        if self.axis is Axis.LINEAR:
            return squared.absolute**0.5
        if self.axis is Axis.LOG:
            return squared.relative**0.5
        return squared.relative**0.5 * (1.0 + math.ulp(1.0) - quantities.means[self.response]) ** -1

    @cached_property
    def _stated_ends(self) -> list[End]:
        return self.as_predicted().ends

    @cached_property
    def _ends_and_chords(self) -> list[tuple[End, _Chord]]:
        if len(self._stated_ends) == 2:
            chords = _chords(self.confidence, self.df)
        else:
            chords = [_Chord(1.0, quantile(self.confidence, self.df))]
        return [(end, chord) for end in self._stated_ends for chord in chords]
