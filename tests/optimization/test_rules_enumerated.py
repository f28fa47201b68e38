"""Optional components, groups, properties, ratios and products, against plain enumeration.

Each rule is written twice, as the study's keys and as arithmetic. The numbers are round, so that many blends
lie exactly on a limit, and many denominators are 0.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from robustmix.optimization.analysis import answer, conflicts
from tests.independent.variables import pick
from tests.support import amounts, best_of, codes, lattice

SEEDS = st.integers(0, 10**6)
NAMES = list("abcd")
UNIT = np.eye(len(NAMES))
SUBSETS = np.array(list(itertools.product([False, True], repeat=len(NAMES))))[1:]
# In the units of the total. A component that is used has this much, if no rule gives it a least amount.
TRACE = 1e-4


@dataclass(frozen=True)
class Rule:
    """One rule that `conflict` can name. Each part is about the amounts, and may be left out."""

    # Pairs of a row and an end, for row @ amounts <= end.
    rows: tuple = ()
    # The least amount of each component, where it is used.
    least: np.ndarray | float = 0.0
    # The members, and the fewest and the most of them.
    count: tuple = (UNIT[0], 0, 1)
    # A function of the components' amounts that must not be above 0.
    excess: Callable | None = None

    def allows_use(self, used: np.ndarray) -> np.ndarray:
        members, fewest, most = self.count
        return (fewest <= used @ members) & (used @ members <= most)

    def allows(self, blends: np.ndarray, slack: float = 1e-9) -> np.ndarray:
        allowed = self.allows_use(blends > 0) & ((blends == 0) | (blends >= self.least - slack)).all(axis=1)
        for row, end in self.rows:
            allowed &= blends @ row <= end + slack
        return allowed & (self.excess(*blends.T) <= slack) if self.excess else allowed


def between(row: np.ndarray, low: float = -np.inf, high: float = np.inf) -> Rule:
    return Rule(rows=tuple(pair for pair in [(-row, -low), (row, high)] if np.isfinite(pair[1])))


class Puzzle:
    """A random study, and its `rules` by name. It has products only with steps: `linprog` takes none."""

    def __init__(self, rng: np.random.Generator, stepped: bool):
        self.rng = rng
        self.total = pick(rng, [40, 100, 1000])
        self.steps = pick(rng, [8, 10, 20]) if stepped else None
        self.mixture = {"total": self.total, "components": {}, "constraints": []}
        self.study = {"mixture": self.mixture, "group": {}, "property": {}}
        self.rules: dict[str, Rule] = {}
        # What each name stands for in a constraint, as a row on the amounts.
        self.row = dict(zip(NAMES, UNIT, strict=True))

        for name in NAMES:
            self._component(name)
        for name in ["g", "h"][: rng.integers(3)]:
            self._group(name)
        for name in ["p", "q"][: rng.integers(1, 3)]:
            self._property(name)
        if rng.random() < 0.5:
            self._ratio()
        if rng.random() < 0.2:
            self.mixture["max_components"] = most = pick(rng, [2, 3])
            self.rules[f"max_components = {most}"] = Rule(count=(UNIT.sum(axis=0), 0, most))
        if stepped:
            self.mixture["step"] = self.total / self.steps
            self.rules[f"step = {self.mixture['step']:g}"] = Rule()
            if rng.random() < 0.6:
                self._product()
        self._question()

    def _amount(self, low: int, high: int) -> float:
        """Between these fortieths of the total, so that some amounts are whole steps and some are not."""
        return self.total * int(self.rng.integers(low, high + 1)) / 40

    def _component(self, name: str) -> None:
        rng = self.rng
        keys = self.mixture["components"][name] = {"cost": int(rng.integers(1, 20))}
        if rng.random() < 0.4:
            keys["max"] = self._amount(14, 32)
        if rng.random() < 0.6:
            keys |= {"optional": True, "min": self._amount(2, 14)}
            self.rules[f"{name} = 0 or >= {keys['min']:g}"] = Rule(least=keys["min"] * self.row[name])
            if rng.random() < 0.2:
                keys.pop("max", None)
                keys["fixed"] = keys.pop("min")
        elif rng.random() < 0.3:
            keys["min"] = self._amount(1, 8)
            self.rules[f"{name} >= {keys['min']:g}"] = between(self.row[name], low=keys["min"])
        if most := keys.get("fixed", keys.get("max")):
            self.rules[f"{name} <= {most:g}"] = between(self.row[name], high=most)

    def _limits(self, name: str, keys: dict, ends: dict) -> None:
        """Give a group or a property a `min`, a `max`, both or neither."""
        for key, sign, side in [("min", ">=", "low"), ("max", "<=", "high")]:
            if self.rng.random() < 0.35:
                keys[key] = ends[key]
                self.rules[f"{name} {sign} {keys[key]:g}"] = between(self.row[name], **{side: keys[key]})

    def _group(self, name: str) -> None:
        rng = self.rng
        members = rng.choice(NAMES, rng.integers(2, 4), replace=False).tolist()
        keys = self.study["group"][name] = {"components": members}
        row = self.row[name] = 1.0 * np.isin(NAMES, members)
        self._limits(name, keys, {"min": self._amount(2, 18), "max": self._amount(18, 36)})
        if rng.random() < 0.5:
            keys["max_count"] = most = int(rng.integers(1, len(members)))
            self.rules[f"{name} max_count = {most}"] = Rule(count=(row, 0, most))
        have_least = all({"min", "fixed"} & self.mixture["components"][one].keys() for one in members)
        if (self.steps or have_least) and rng.random() < 0.6:
            keys["min_count"] = fewest = int(rng.integers(1, keys.get("max_count", len(members)) + 1))
            self.rules[f"{name} min_count = {fewest}"] = Rule(count=(row, fewest, len(members)))

    def _property(self, name: str) -> None:
        rng = self.rng
        values = rng.choice(10, len(NAMES), replace=False)
        keys = self.study["property"][name] = {
            "values": {one: int(value) for one, value in zip(NAMES, values, strict=True) if value}
        }
        row = self.row[name] = values / self.total
        middle = float(round(values.mean() + rng.normal()))
        if rng.random() < 0.7:
            self._limits(name, keys, {"min": middle - 0.5, "max": middle + 0.5})
        elif rng.random() < 0.5:
            keys["target"] = middle
            self.rules[f"{name} = {middle:g}"] = between(row, middle, middle)
        else:
            keys |= {"target": middle, "tolerance": 0.25}
            self.rules[f"{name} = {middle:g} ± 0.25"] = between(row, middle - 0.25, middle + 0.25)

    def _constrain(self, text: str, rule: Rule) -> None:
        self.mixture["constraints"].append(text)
        self.rules[text] = rule

    def _ratio(self) -> None:
        row = self.row
        a, b, c = self.rng.permutation(NAMES)[:3]
        # A constant is a row too, since the amounts sum to the total.
        one = UNIT.sum(axis=0) / self.total
        forms = [
            (f"{a}/{b}", row[a], row[b]),
            (f"{a}/({b} + {c})", row[a], row[b] + row[c]),
            (f"({a} + 2*{b})/({b} + {c})", row[a] + 2 * row[b], row[b] + row[c]),
            ("p/(10 - p)", row["p"], 10 * one - row["p"]),
            (f"-2*{a}/({b} - {self.total})", 2 * row[a], self.total * one - row[b]),
        ]
        forms += [(f"{a}/g", row[a], row["g"])] if "g" in row else []
        forms += [("p/q", row["p"], row["q"])] if "q" in row else []
        text, top, bottom = pick(self.rng, forms)
        low, high = np.sort(self.rng.choice([0.25, 0.5, 1, 1.5, 2], 2, replace=False))
        above, below = (low * bottom - top, 0), (top - high * bottom, 0)
        choices = [
            (f"{text} >= {low:g}", [above]),
            (f"{text} <= {high:g}", [below]),
            (f"{low:g} <= {text} <= {high:g}", [above, below]),
            (f"{text} = {low:g}", [above, (-above[0], 0)]),
        ]
        text, rows = pick(self.rng, choices)
        self._constrain(text, Rule(rows=tuple(rows)))

    def _product(self) -> None:
        size = self._amount(4, 16)
        area = size**2
        p = self.row["p"]
        forms = {
            f"a*b <= {area:g}": lambda a, b, c, d: a * b - area,
            f"a*b >= {area:g}": lambda a, b, c, d: area - a * b,
            f"a^2 + c^2 <= {2 * area:g}": lambda a, b, c, d: a**2 + c**2 - 2 * area,
            f"a^2 + c^2 >= {4 * area:g}": lambda a, b, c, d: 4 * area - a**2 - c**2,
            f"b*c*d >= {size:g}*{area:g}": lambda a, b, c, d: size * area - b * c * d,
            f"p*d <= {4 * size:g}": lambda a, b, c, d: (p @ [a, b, c, d]) * d - 4 * size,
            "a/b + c/d <= 3": lambda a, b, c, d: a * d + c * b - 3 * b * d,
            "a*b = c*d": lambda a, b, c, d: abs(a * b - c * d),
            "b*c <= 0": lambda a, b, c, d: b * c,
        }
        text, excess = pick(self.rng, list(forms.items()))
        self._constrain(text, Rule(excess=excess))

    def _question(self) -> None:
        rng = self.rng
        slopes = rng.choice(np.arange(10, 20), len(NAMES), replace=False)
        response = {"mean": dict(zip(NAMES, slopes.tolist(), strict=True)), "dispersion": {"1": 0}}
        if rng.random() < 0.3:
            response["min"] = round(slopes.mean())
            self.rules[f"y mean >= {response['min']}"] = between(slopes / self.total, low=response["min"])
        prices = np.array([one["cost"] for one in self.mixture["components"].values()])
        objectives = [
            ({"objective": "cost"}, prices / self.total, 1),
            ({"objective": "cost"}, prices / self.total, 1),
            ({"objective": "max_mean"}, slopes / self.total, -1),
            ({"objective": "max_property", "property": "p"}, self.row["p"], -1),
            ({"objective": "min_property", "property": "p"}, self.row["p"], 1),
        ]
        options, self.objective, self.sign = pick(rng, objectives)
        self.study |= {"response": {"y": response}, "optimize": options}

    def candidates(self, names: Iterable[str]) -> Iterator[np.ndarray]:
        """Blends that meet these rules, with the best among them.

        Products without the step cannot be enumerated, so they give just the blends in whole steps.
        """
        rules = [self.rules[name] for name in names]
        if any(name.startswith("step") or self.rules[name].excess for name in names):
            blends = np.round(lattice(len(NAMES), self.steps) * self.total, 9)
            yield from blends[np.all([rule.allows(blends) for rule in rules], axis=0)]
            return
        rows, ends = zip((0 * UNIT[0], 0), *(pair for rule in rules for pair in rule.rows), strict=True)
        least = sum(rule.least for rule in rules) + np.zeros(len(NAMES))
        for used in SUBSETS[::-1]:
            if all(rule.allows_use(used) for rule in rules):
                bounds = np.c_[np.maximum(least, TRACE), np.full(len(NAMES), self.total)] * used[:, None]
                best = linprog(self.sign * self.objective, rows, ends, [[1] * len(NAMES)], self.total, bounds)
                if best.success:
                    yield best.x

    def has_blend(self, names: Iterable[str]) -> bool:
        return next(self.candidates(names), None) is not None


def puzzle_of(seed: int, *, stepped: bool, has_blend: bool) -> Puzzle:
    rng = np.random.default_rng(seed)
    while True:
        puzzle = Puzzle(rng, stepped)
        if puzzle.has_blend(puzzle.rules) == has_blend:
            return puzzle


@pytest.mark.usefixtures("short_search", "without_explanations")
@pytest.mark.parametrize("stepped", [False, True])
@settings(max_examples=20)
@given(seed=SEEDS)
def test_the_optimum_matches_enumeration(stepped, seed):
    puzzle = puzzle_of(seed, stepped=stepped, has_blend=True)
    best = best_of(puzzle.study)
    assert best.status == "optimal"
    blend = amounts(best)
    assert [name for name, rule in puzzle.rules.items() if not rule.allows(blend[None], 1e-5)] == []
    assert blend.sum() == pytest.approx(puzzle.total)
    assert not (stepped and (blend % puzzle.mixture["step"]).any())
    assert best.properties == pytest.approx(
        {name: puzzle.row[name] @ blend for name in puzzle.study["property"]}
    )

    candidates = np.array(list(puzzle.candidates(puzzle.rules)))
    optimum = puzzle.sign * (puzzle.sign * candidates @ puzzle.objective).min()
    assert [best.objective, puzzle.objective @ blend] == pytest.approx([optimum] * 2, rel=1e-4, abs=1e-4)


@pytest.fixture
def conflict_alone(monkeypatch):
    """`nearest` and `attainable` take many solves, and the audit of the mixed studies reads them."""
    monkeypatch.setattr(conflicts, "nearest", lambda *_: None)
    monkeypatch.setattr(answer, "attainable", lambda *_: ([], True))


@pytest.mark.usefixtures("short_search", "conflict_alone")
@pytest.mark.parametrize("stepped", [False, True])
@settings(max_examples=10)
@given(seed=SEEDS)
def test_the_rules_of_a_conflict_leave_no_blend_and_none_can_be_spared(stepped, seed):
    puzzle = puzzle_of(seed, stepped=stepped, has_blend=False)
    result = best_of(puzzle.study)
    assert result.status == "infeasible"
    conflict = set(result.conflict)
    assert conflict <= set(puzzle.rules)
    assert not puzzle.has_blend(conflict)

    assert "conflict_not_smallest" not in codes(result)
    for spared in conflict:
        rest = conflict - {spared}
        is_enumerable = any(name.startswith("step") for name in rest) or not any(
            puzzle.rules[name].excess for name in rest
        )
        assert puzzle.has_blend(rest) or not is_enumerable, spared
