"""A region with optional components or counts, as a union of polytopes: one for each choice of components."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.choices import Choices
from robustmix.optimization.geometry import geometry
from robustmix.study.region import TOLERANCE, Region, Rule

_MOST_PIECES = 120
_MOST_TRIES = 1500  # of choices, where they are too many to list. Many may have no blend


@dataclass(frozen=True, eq=False)
class Piece:
    """The blends of one `choice`. `polytope` has only the components in it, which makes it far quicker."""

    choice: Array
    polytope: Region

    @classmethod
    def of(cls, region: Region, choices: Choices, choice: Array) -> Self | None:
        """None if the choice has no blend that meets the linear rules."""
        lower, upper = choices.bounds(choice)
        size = int(choice.sum())
        ends = zip(lower[choice].tolist(), upper[choice].tolist(), np.eye(size).tolist(), strict=True)
        rules = [Rule("", "bound", low, high, tuple(marks)) for low, high, marks in ends]
        for rule in region.of_kind("linear"):
            weights = np.array(rule.weights)[choice]
            if weights.any():
                rules.append(replace(rule, weights=tuple(weights.tolist())))
            elif not rule.low - TOLERANCE <= 0 <= rule.high + TOLERANCE:
                return None
        polytope = Region(size, tuple(rules))
        return None if geometry(polytope) is None else cls(choice, polytope)

    def in_full(self, blends: Array) -> Array:
        """Blends of the polytope, with a zero for each other component."""
        full = np.zeros((len(blends), len(self.choice)))
        full[:, self.choice] = blends
        return full


def pieces_of(region: Region, known: Array | None) -> list[Piece]:
    """Every piece, or a seeded sample if they are many. `known` is a blend in the region, if one is known."""
    if not region.has_choices:
        return [Piece(np.ones(region.size, bool), region.polytope)]
    choices = Choices.of(region)
    every_choice = choices.listed(_MOST_PIECES)
    if every_choice is not None:
        return list(filter(None, (Piece.of(region, choices, choice) for choice in every_choice)))

    rng = np.random.default_rng(0)
    pieces: list[Piece] = []
    seen = set()
    for attempt in range(_MOST_TRIES):
        if attempt == 0 and known is not None:
            choice = choices.near(known)
        elif attempt % 2 and pieces:  # where few choices have a blend, their neighbours are the likeliest to
            choice = pieces[rng.integers(len(pieces))].choice.copy()
            flipped = rng.choice(np.flatnonzero(choices.is_open), rng.integers(1, 3), replace=False)
            choice[flipped] = ~choice[flipped]
        else:
            is_wanted = rng.random(region.size) < rng.uniform(0.2, 1)
            choice = choices.near(is_wanted * (1 + rng.random(region.size)))
        if choice.tobytes() in seen or not choices.allows(choice):
            continue
        seen.add(choice.tobytes())
        if piece := Piece.of(region, choices, choice):
            pieces.append(piece)
        if len(pieces) == _MOST_PIECES:
            break
    return pieces
