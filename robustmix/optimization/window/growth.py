"""The widest box about a recipe that keeps a promise at some recipes, its witnesses.

No one box is the widest, since room in one range is bought with room in another. This one shares the room
fairly. Each end of each range moves out from the recipe, in proportion to how far it could go alone.
When a recipe in the box is about to break the promise, the ends that it touches stop, and the others go on.
Under one linear limit, that gives the greatest product of the distances to the ends. At last each end goes
as far as it can alone, so that none can be moved further.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.problem import NEGLIGIBLE
from robustmix.optimization.window.boxes import Box
from robustmix.optimization.window.promises import Promise

_LEAST_SHARE = 1e-7  # of a move, below which it counts as none
_BISECTIONS = 15  # of its logarithm, which leaves a move known to 0.05%
_REACH_SHARES = np.geomspace(1e-5, 1, 80)
_WORTH_MOVING = 0.004  # of a range's width
_MOST_SWEEPS = 4
_OUTWARD = np.array([[-1.0], [1.0]])


@dataclass(frozen=True, eq=False)
class Growth:
    """A box is known by its `distances` from the recipe: a row for the lower ends, and one for the upper.

    Attributes
    ----------
    recipe
        A coded point.
    outer
        The box that none may pass.
    least_margins
        What each of the promise's margins must be at the witnesses.
    places
        The witnesses that follow the box.
    points
        Those that stay where they are, so that a box cannot grow past a pocket of bad recipes.
    """

    promise: Promise
    recipe: Array
    outer: Box
    least_margins: Array
    places: Array
    points: Array

    def widest(self) -> Box:
        distances = self._grown_together()
        for _ in range(_MOST_SWEEPS):
            before = distances
            for side, slot in np.argwhere(self._room > 0):
                distances = self._grown_alone(distances, side, slot)
            if np.array_equal(before, distances):
                break
        return self._box(distances).tightened()

    @property
    def _room(self) -> Array:
        room = np.array([self.recipe - self.outer.lower, self.outer.upper - self.recipe])
        return np.where(room > NEGLIGIBLE * self.outer.widths, room, 0.0)

    def _box(self, distances: Array) -> Box:
        ends = self.recipe + _OUTWARD * distances
        # An end that has gone all the way is the bound itself, with no rounding error.
        lower, upper = np.where(distances >= self._room, [self.outer.lower, self.outer.upper], ends)
        return Box(lower, upper, self.outer.size)

    def _worst(self, distances: Array) -> tuple[float, Array]:
        """The least that any witness has to spare, and that witness."""
        box = self._box(distances)
        points = np.vstack([box.at(self.places), box.toward(self.recipe, self.points)])
        spare = (self.promise.margins(points) - self.least_margins[:, None]).min(axis=0)
        return float(spare.min()), points[spare.argmin()]

    def _furthest(self, moved: Callable[[float], Array]) -> tuple[float, float | None]:
        """The largest share of a move that keeps the promise, and one just past it, if there is one."""
        if self._worst(moved(1.0))[0] >= 0:
            return 1.0, None
        kept = _LEAST_SHARE
        broken = 1.0
        if self._worst(moved(kept))[0] < 0:
            return 0.0, kept
        for _ in range(_BISECTIONS):
            middle = (kept * broken) ** 0.5
            if self._worst(moved(middle))[0] >= 0:
                kept = middle
            else:
                broken = middle
        return kept, broken

    def _grown_together(self) -> Array:
        room = self._room
        rates = self._reaches()
        distances = np.zeros(room.shape)
        is_moving = room > 0
        while is_moving.any():
            move = np.where(is_moving, rates, 0.0) * ((room - distances)[is_moving] / rates[is_moving]).max()

            def moved(share: float, start: Array = distances, move: Array = move) -> Array:
                return np.minimum(start + share * move * (1 + NEGLIGIBLE), room)

            kept, broken = self._furthest(moved)
            if broken is None:
                return moved(kept)
            _, witness = self._worst(moved(broken))
            at_fault = is_moving & self._box(moved(broken)).touches(witness)
            distances = moved(kept)
            is_moving &= ~at_fault & (distances < room) if at_fault.any() else False
        return distances

    def _reaches(self) -> Array:
        """How far each end can go alone. The other components make way in proportion to their room."""
        room = self._room
        size = self.outer.size
        shares = np.zeros(room.shape)
        for side, slot in np.argwhere(room > 0):
            direction = np.zeros(len(self.recipe))
            if slot < size:
                others = np.where(np.arange(size) == slot, 0.0, room[1 - side, :size])
                direction[:size] = -others / max(others.sum(), NEGLIGIBLE)
            direction[slot] = 1.0
            path = self.recipe + np.outer(_REACH_SHARES, _OUTWARD[side] * room[side, slot] * direction)
            is_kept = (self.promise.margins(path) >= self.least_margins[:, None]).all(axis=0)
            shares[side, slot] = _REACH_SHARES[np.logical_and.accumulate(is_kept)].max(initial=0.0)
        # From a recipe that rests on a limit, an end may be blocked that way and yet open another.
        typical = np.median(shares[shares > 0]) if shares.any() else 1.0
        return np.asarray(room * np.where(shares > 0, shares, typical))

    def _grown_alone(self, distances: Array, side: int, slot: int) -> Array:
        room = self._room
        size = self.outer.size
        tight = self._box(distances).tightened()
        reached = np.clip([self.recipe - tight.lower, tight.upper - self.recipe], 0, room)
        reached = np.where(room - reached < NEGLIGIBLE * self.outer.widths, room, reached)
        left = room[side, slot] - reached[side, slot]
        if left <= 0:
            return distances
        is_pushed = np.zeros(room.shape, bool)
        is_pushed[side, slot] = True
        if slot < size:
            # An end that the others imply moves only with those that it implies, as with two components.
            others = reached[::-1, :size].sum(axis=1, keepdims=True) - reached[::-1, :size]
            is_implied = reached[:, :size] >= others - NEGLIGIBLE * tight.widths[:size].max()
            if is_implied[side, slot]:
                is_pushed[1 - side, :size] = is_implied[1 - side] & (np.arange(size) != slot)
                if not (is_pushed[1 - side] & (reached[1 - side] < room[1 - side])).any():
                    return distances

        def moved(share: float) -> Array:
            return np.where(is_pushed, np.minimum(reached + share * left * (1 + NEGLIGIBLE), room), reached)

        least_share = min(max(_WORTH_MOVING * tight.widths[slot] / left, 100 * _LEAST_SHARE), 1.0)
        if self._worst(moved(least_share))[0] < 0:
            return distances
        return moved(max(self._furthest(moved)[0], least_share))
