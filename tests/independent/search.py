"""The best recipe that enumeration or sampling, and then polishing, can find.

Cheap quadrature guides the search. A recipe is returned only if a fine rule shows that it clearly meets
every limit, so a weak search can miss a fault but cannot invent one.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize

from tests.independent.evaluator import Evaluator, Values
from tests.independent.region import Region
from tests.independent.rules import Limit, Objective, Rules, quantity_of

# Recipes times quadrature nodes, in the first pass over the region.
BUDGET = 600_000
STARTS = 8
# A fitted model has more basins: the mean's error dips at each run.
STARTS_IF_FITTED = 16
# Nearer than this to a pole or a zero mean, the docs do not settle whether the moments exist.
HEADROOM = 0.2
# A rival hits an exact target if it is within this share of the slack.
HIT = 0.05
# A sample of fewer recipes than this says little of the region.
FEW = 20


@dataclass(frozen=True)
class Goal:
    """What to look for: the best recipe within the limits, in whole steps or not."""

    objective: Objective
    limits: Sequence[Limit]
    stepped: bool


@dataclass(frozen=True)
class Found:
    """A recipe that clearly meets the limits. `worst` is its objective with every doubt against it."""

    recipe: np.ndarray
    values: Values
    worst: float


@functools.cache
def _moves(size: int) -> np.ndarray:
    """Nearby changes in whole steps that keep the total: some hundreds, whatever the number of components."""
    reach = {2: 50, 3: 8, 4: 3, 5: 2}.get(size, 1)
    box = np.array(list(itertools.product(range(-reach, reach + 1), repeat=size - 1)))
    return np.column_stack([box, -box.sum(axis=1)])


class Search:
    """Searches of one study's region, which share a sample of it."""

    def __init__(self, study: dict, seed: int = 0):
        self.region = Region(study)
        self.rules = Rules(study)
        self.rough = Evaluator(study, order=3, dosing_order=3)
        self.close = Evaluator(study, order=6, dosing_order=4)
        self.fine = Evaluator(study)
        self.rng = np.random.default_rng(seed)
        self._pools: dict[bool, tuple[np.ndarray, Values]] = {}
        self._spreads: dict[tuple, float] = {}

    def pool(self, stepped: bool) -> tuple[np.ndarray, Values]:
        """The whole lattice if it is small, and else a sample; with rough values."""
        if stepped not in self._pools:
            count = BUDGET // len(self.rough.weights)
            recipes = self.region.lattice(most=min(4 * count, 50_000)) if stepped else None
            if recipes is None:
                recipes = self.region.sample(self.rng, min(count, 8000), stepped)
            if self.region.products and not stepped and len(recipes) < FEW:
                # Polishing can reach a sliver that the products leave from outside it.
                outside = self.region.sample(self.rng, min(count, 2000), stepped, products=False)
                recipes = np.vstack([recipes, outside])
            self._pools[stepped] = recipes, self.rough(recipes)
        return self._pools[stepped]

    def spread(self, quantity: str, response: str | None) -> float:
        """The SD of a straightened quantity over the region. It scales the search, and judges nothing."""
        key = quantity, response
        if key not in self._spreads:
            values = quantity_of(self.pool(False)[1], quantity, response)
            self._spreads[key] = _scale(self.rules.straightened(values, quantity, response))
        return self._spreads[key]

    def best(self, goal: Goal, near: np.ndarray | None = None) -> Found | None:
        """The best recipe found, or None. `near` is one more start, such as the answer under audit."""
        goal = replace(goal, limits=[*goal.limits, *self.rules.floors])
        # Recipes beyond a pole have NaN moments, and sort last.
        with np.errstate(all="ignore"):
            if not len(self.pool(False)[0]):
                return None
            starts = self._starts(goal, stepped=False) + ([] if near is None else [near])
            candidates = [self._polish(replace(goal, stepped=False), start) for start in starts]
            if goal.stepped:
                candidates = self._stepped_candidates(goal, candidates, near)
            else:
                candidates += starts
            return self._confirmed(goal, np.array(candidates)) if candidates else None

    def _margins(self, goal: Goal, values: Values, clearance: float) -> tuple[np.ndarray, np.ndarray]:
        """The room inside each limit, less `clearance` slacks, and the miss of each exact target."""
        room = [values.headroom - HEADROOM]
        misses = []
        for limit in goal.limits:
            key = limit.quantity, limit.response
            value = self.rules.straightened(quantity_of(values, *key), *key)
            if limit.exact:
                misses.append((value - self.rules.straightened(limit.low, *key)) / self.spread(*key))
                continue
            low, high = self.rules.ends(limit, values, is_rival=True)
            slack = clearance * self.rules.slack(values, *key)
            if np.isfinite(limit.low):
                room.append((value - self.rules.straightened(low + slack, *key)) / self.spread(*key))
            if np.isfinite(limit.high):
                room.append((self.rules.straightened(high - slack, *key) - value) / self.spread(*key))
        return np.array(room), np.reshape(misses, (len(misses), len(values.cost)))

    def _violation(self, goal: Goal, values: Values) -> np.ndarray:
        room, misses = self._margins(goal, values, clearance=1.0)
        total = np.maximum(-room, 0).sum(axis=0) + np.abs(misses).sum(axis=0)
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf)

    def _ranked(self, goal: Goal, values: Values) -> np.ndarray:
        """Recipes within the limits come first, best first; then the rest, nearest first."""
        return np.lexsort([self.rules.score(goal.objective, values), self._violation(goal, values)])

    def _starts(self, goal: Goal, stepped: bool) -> list[np.ndarray]:
        """Recipes that are good under a heavy, a middling or a light penalty, and apart from one another."""
        recipes, values = self.pool(stepped)
        if not len(recipes):
            return []
        score = self.rules.score(goal.objective, values)
        score = np.nan_to_num(score / _scale(score), nan=np.inf)
        violation = self._violation(goal, values)
        position = recipes / np.maximum(np.ptp(recipes, axis=0), 1e-12)
        open_to_use = np.isfinite(violation)
        starts = []
        count = STARTS if self.region.runs is None else STARTS_IF_FITTED
        for weight in itertools.islice(itertools.cycle([1e6, 3.0, 30.0, 0.5]), count):
            if not open_to_use.any():
                break
            chosen = np.argmin(np.where(open_to_use, score + weight * violation, np.inf))
            starts.append(recipes[chosen])
            open_to_use &= np.abs(position - position[chosen]).max(axis=1) > 0.25
        return starts

    def _box(self, goal: Goal, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What polishing may change: never a level, nor the components in use, nor a stepped blend."""
        region = self.region
        low = start.copy()
        high = start.copy()
        settings = region.size + np.flatnonzero(region.adjustable)
        low[settings], high[settings] = region.setting_ranges[region.adjustable].T
        if not goal.stepped:
            used = start[: region.size] > 0
            faces = [face for face in region.faces if (face.max(axis=0) > 0)[used].all()]
            faces = [face for face in faces if not face[:, ~used & (region.least > 0)].any()]
            if faces:
                face = faces[self.rng.integers(len(faces))]
                low[: region.size] = face.min(axis=0)
                high[: region.size] = face.max(axis=0)
        return low, high

    def _polish(self, goal: Goal, start: np.ndarray) -> np.ndarray:
        """SLSQP from the start, with each free variable scaled to its own range."""
        region = self.region
        low, high = self._box(goal, start)
        free = np.flatnonzero(high - low > 1e-12)
        if not len(free):
            return start
        directions = np.diag(high - low)[free]
        scale = self._score_spread(goal.objective)
        step = 1e-6
        stencil = np.vstack([np.zeros(len(free)), step * np.eye(len(free))])

        inequalities, equalities = self._linear_rules(directions[:, : region.size])

        @functools.lru_cache(maxsize=2)
        def table(point: tuple) -> dict[str, np.ndarray]:
            recipes = low + (np.array(point) + stencil) @ directions
            values = self.close(recipes)
            # Aim a little further inside than is needed, so that the fine rule agrees.
            room, misses = self._margins(goal, values, clearance=1.2)
            if (free < region.size).any():
                blends = np.vstack([-recipes[:, : region.size].T, np.ones(len(recipes))])
                curved = -1e-9 - region.product_excess(recipes[:, : region.size])
                room = np.vstack([room, inequalities @ blends, curved])
                misses = np.vstack([misses, equalities @ blends])
            parts = {
                "score": self.rules.score(goal.objective, values)[None] / scale,
                "ineq": room,
                "eq": misses,
            }
            return {
                name: np.nan_to_num(part, nan=1e3 if name == "score" else -1e3)
                for name, part in parts.items()
            }

        def level(point, part):
            return table(tuple(point))[part][:, 0]

        def slope(point, part):
            columns = table(tuple(point))[part]
            return (columns[:, 1:] - columns[:, :1]) / step

        first = np.clip((start - low)[free] / (high - low)[free], 0, 1)
        kinds = [kind for kind in ("ineq", "eq") if len(level(first, kind))]
        if len(level(first, "eq")) > len(free):
            return start
        result = minimize(
            lambda point: level(point, "score")[0],
            first,
            jac=lambda point: slope(point, "score")[0],
            method="SLSQP",
            bounds=[(0, 1)] * len(free),
            constraints=[{"type": kind, "fun": level, "jac": slope, "args": (kind,)} for kind in kinds],
            options={"maxiter": 25, "ftol": 1e-9},
        )
        if not np.isfinite(result.x).all():
            return start
        recipe = low + np.where(result.x < 1e-11, 0, np.minimum(result.x, 1)) @ directions
        if not goal.stepped:
            # Give what is left of the total to the component with the most room either way.
            roomiest = np.argmax(np.minimum(recipe - low, high - recipe)[: region.size])
            recipe[roomiest] += 1 - recipe[: region.size].sum()
        return recipe

    def _linear_rules(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Inequalities and equalities for a blend that moves in these directions. A row's end comes last."""
        region = self.region
        # The bounds are SLSQP's own, so only the study's linear constraints need rows.
        rules = np.c_[region.rows, region.ends][2 * region.size :]
        # An equality is two opposed rows, on which SLSQP stalls.
        opposed = np.abs(rules[:, None] + rules).max(axis=2, initial=0) == 0
        inequalities = rules[~opposed.any(axis=1)]
        inequalities[:, -1] -= 1e-11
        equalities = np.vstack([rules[np.triu(opposed).any(axis=1)], np.ones(region.size + 1)])
        if hull := region.hull:
            inequalities = np.vstack([inequalities, np.c_[hull.rows, hull.ends]])
            equalities = np.vstack([equalities, np.c_[hull.level_rows, hull.levels]])
        if hull or region.least.any() or region.groups or region.properties:
            # It stalls too on equalities that repeat one another, as the hull's repeat the total, and on
            # those whose components are all absent.
            triangle, order = qr(directions @ equalities[:, :-1].T, mode="r", pivoting=True)
            equalities = equalities[order[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-9)]]
        return inequalities, equalities

    def _score_spread(self, objective: Objective) -> float:
        key = (objective,)
        if key not in self._spreads:
            self._spreads[key] = _scale(self.rules.score(objective, self.pool(False)[1]))
        return self._spreads[key]

    def _stepped_candidates(self, goal: Goal, unstepped: list, near: np.ndarray | None) -> list[np.ndarray]:
        """The best of the stepped pool, and walks on the lattice from the best unstepped recipes."""
        recipes, values = self.pool(True)
        candidates = list(recipes[self._ranked(goal, values)[:30]])
        origins = candidates[:1] + ([] if near is None else [near])
        if unstepped:
            distinct = np.unique(np.round(unstepped, 6), axis=0)
            origins += list(distinct[self._ranked(goal, self.rough(distinct))[:3]])
        walks = [recipe for origin in origins for recipe in self._walk(goal, origin)]
        if self.region.adjustable.any():
            walks += [self._polish(goal, recipe) for recipe in walks + self._starts(goal, stepped=True)]
        return candidates + walks

    def _walk(self, goal: Goal, origin: np.ndarray) -> list[np.ndarray]:
        """Move to the best nearby lattice point a few times, and give the best three at the end."""
        region = self.region
        moves = np.pad(_moves(region.size), [(0, 0), (0, len(region.process))])
        here = origin.copy()
        here[: region.size] = region.rounded(origin[None, : region.size])[0]
        best = []
        for _ in range(4):
            nearby = here + moves / region.steps
            nearby[:, : region.size] = np.round(nearby[:, : region.size] * region.steps) / region.steps
            nearby = nearby[region.allows(nearby)]
            if not len(nearby):
                break
            best = list(nearby[self._ranked(goal, self.rough(nearby))[:3]])
            if np.array_equal(best[0], here):
                break
            here = best[0]
        return best

    def _meets(self, goal: Goal, values: Values) -> np.ndarray:
        met = (self._margins(goal, values, clearance=1.0)[0] >= 0).all(axis=0)
        for limit in goal.limits:
            if limit.exact:
                miss = np.abs(values.mean[limit.response] - limit.low)
                met &= miss <= HIT * self.rules.slack(values, "mean", limit.response)
        return met

    def _confirmed(self, goal: Goal, candidates: np.ndarray) -> Found | None:
        candidates = candidates[self.region.allows(candidates)]
        values = self.close(candidates)
        order = np.argsort(self.rules.score(goal.objective, values))
        for recipe in candidates[order[self._meets(goal, values)[order]]][:4]:
            fine = self.fine(recipe)
            if not self._meets(goal, fine)[0]:
                continue
            worst = [self.rules.worst_value(goal.objective, one) for one in self._hedged(goal, recipe, fine)]
            if worst:
                return Found(recipe, fine, max(worst, key=lambda value: goal.objective.sign * value))
        return None

    def _hedged(self, goal: Goal, recipe: np.ndarray, values: Values) -> list[Values]:
        """The recipe's values, and if they are approximate its neighbours', with each exact target moved.

        An approximate mean hits a target at a slightly different recipe, which must exist and be as good.
        The list is empty if one does not exist.
        """
        exact = [limit for limit in goal.limits if limit.exact]
        if not (self.rules.approximate and exact):
            return [values]
        hedged = [values]
        for signs in itertools.product([-1, 1], repeat=len(exact)):
            limits = [limit for limit in goal.limits if not limit.exact]
            for sign, limit in zip(signs, exact, strict=True):
                target = limit.low + sign * self.rules.slack(values, "mean", limit.response)[0]
                limits.append(replace(limit, low=target, high=target))
            moved = replace(goal, limits=limits)
            neighbour = self._polish(moved, recipe)[None]
            hedged.append(self.fine(neighbour))
            if not (self.region.allows(neighbour) & self._meets(moved, hedged[-1]))[0]:
                return []
        return hedged


def _scale(values: np.ndarray) -> float:
    """The SD of the finite values, kept clear of rounding error."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 1.0
    return max(finite.std(), 1e-9 * np.abs(finite).mean()) or 1.0
