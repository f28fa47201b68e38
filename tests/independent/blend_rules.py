"""Random optional components, groups, properties, ratios and products for a mixture.

Their limits are set near one blend's own values, so that they cut the region and seldom empty it.
"""

import copy

import numpy as np

from tests.independent.region import Region
from tests.independent.variables import ADDITIVE, decades, pick, short

MOST_OPTIONAL = 3


def with_blend_rules(rng: np.random.Generator, mixture: dict) -> dict:
    """The `mixture`, `group` and `property` of a study that has such rules, and still a choice of blends."""
    while True:
        study = {"mixture": copy.deepcopy(mixture), "group": {}, "property": {}}
        kinds = rng.random(5) < [0.5, 0.45, 0.55, 0.4, 0.3]
        has_optional, has_groups, has_properties, has_ratio, has_product = kinds
        if has_optional:
            _make_optional(rng, study["mixture"])
        for name in ["g1", "g2"][: has_groups * pick(rng, [1, 1, 2])]:
            study["group"][name] = _group(rng, study["mixture"])
        for name in ["p1", "p2"][: has_properties * pick(rng, [1, 2])]:
            study["property"][name] = {"values": _values(rng, list(mixture["components"]))}

        blends = _blends(rng, study)
        if not (kinds.any() and len(blends)):
            continue
        limits = _Limits(rng, study, blends)
        limits.set()
        texts = [limits.ratio()] * int(has_ratio) + [limits.product()] * int(has_product)
        if texts:
            study["mixture"].setdefault("constraints", []).extend(texts)
        if len(_blends(rng, study)) >= 5:
            return study


def _blends(rng: np.random.Generator, study: dict) -> np.ndarray:
    blends = Region(study).sample(rng, 200, stepped="step" in study["mixture"])
    return np.unique(np.round(blends, 12), axis=0)


def _some(rng: np.random.Generator, names, count: int) -> list[str]:
    return [str(name) for name in rng.choice(list(names), min(count, len(names)), replace=False)]


def _make_optional(rng: np.random.Generator, mixture: dict) -> None:
    components = mixture["components"]
    for name in _some(rng, components, int(rng.integers(1, MOST_OPTIONAL + 1))):
        component = components[name]
        component["optional"] = True
        if "fixed" in component or rng.random() < 0.1:
            continue
        most = component.get("max", mixture["total"])
        component["min"] = short(most * rng.uniform(0.05, 0.5))
        if name != ADDITIVE and rng.random() < 0.15:
            del component["min"]
            component.pop("max", None)
            component["fixed"] = short(mixture["total"] * pick(rng, [0.1, 0.2, 0.25]))


def _group(rng: np.random.Generator, mixture: dict) -> dict:
    components = mixture["components"]
    members = _some(rng, components, int(rng.integers(2, len(components))))
    group = {"components": members}
    if rng.random() < 0.55:
        group["max_count"] = int(rng.integers(1, len(members)))
    # A trace would meet a `min_count`, unless a step or each member's own least amount rules that out.
    is_countable = "step" in mixture or all({"min", "fixed"} & components[name].keys() for name in members)
    if is_countable and rng.random() < 0.8:
        group["min_count"] = int(rng.integers(1, group.get("max_count", len(members)) + 1))
    return group


def _values(rng: np.random.Generator, names: list[str]) -> dict[str, float]:
    """Some are left out, as 0. Some are of either sign, and some vary little, as densities do."""
    unit = pick(rng, [1, 1, 1, 100, 1e-6, 1e6])
    offset = pick(rng, [0, 0, 0, 0, -4, 1000])
    given = names if offset else _some(rng, names, int(rng.integers(2, len(names) + 1)))
    values = {name: offset + round(rng.uniform(0.1, 9), 1) for name in given}
    if ADDITIVE in values and not offset:
        values[ADDITIVE] *= pick(rng, [1, 1000])
    return {name: float(f"{unit * value:.6g}") for name, value in values.items()}


class _Limits:
    """Limits that one of the blends meets, on quantities that are worked out here by plain arithmetic."""

    def __init__(self, rng: np.random.Generator, study: dict, blends: np.ndarray):
        self.rng = rng
        self.study = study
        self.total = study["mixture"]["total"]
        names = list(study["mixture"]["components"])
        shares = dict(zip(names, rng.permutation(blends).T, strict=True))
        # Each name's value in every blend. The first blend is the one that meets the limits.
        self.of = {name: self.total * share for name, share in shares.items()}
        for name, group in study["group"].items():
            self.of[name] = sum(self.of[member] for member in group["components"])
        for name, one in study["property"].items():
            self.of[name] = sum(value * shares[member] for member, value in one["values"].items())

    def _ends(self, values: np.ndarray) -> dict[str, float]:
        """A `min`, a `max` or both, about the first value."""
        finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.ones(1)
        spread = np.subtract(*np.percentile(finite, [80, 20])) or abs(finite[0]) or 1.0
        ends = {
            key: float(f"{finite[0] + sign * spread * decades(self.rng, -1.5, 0):.7g}")
            for key, sign in (("min", -1), ("max", 1))
        }
        return {key: ends[key] for key in pick(self.rng, [["min"], ["max"], ["min", "max"]])}

    def set(self) -> None:
        rng = self.rng
        for name, group in self.study["group"].items():
            if len(group) == 1 or rng.random() < 0.5:
                group |= {key: end for key, end in self._ends(self.of[name]).items() if 0 < end < self.total}
        for name, one in self.study["property"].items():
            chance = rng.random()
            if chance < 0.55:
                one |= self._ends(self.of[name])
            elif chance < 0.8:
                one["target"] = float(f"{self.of[name][0]:.13g}")
                if chance < 0.7 and self.of[name].std():
                    one["tolerance"] = short(self.of[name].std() * decades(rng, -1.5, 0))

    def _compared(self, text: str, values: np.ndarray) -> str:
        match self._ends(values):
            case {"min": low, "max": high}:
                return f"{low} <= {text} <= {high}"
            case {"min": low}:
                return f"{text} >= {low}"
            case ends:
                return f"{text} <= {ends['max']}"

    @np.errstate(all="ignore")
    def ratio(self) -> str:
        of = self.of
        a, b, c = _some(self.rng, self.study["mixture"]["components"], 3)
        beyond = short(1.5 * self.total)
        forms = {
            f"{a}/{b}": of[a] / of[b],
            f"{a}/({b} + {c})": of[a] / (of[b] + of[c]),
            f"({a} + 2*{b})/({b} + {c})": (of[a] + 2 * of[b]) / (of[b] + of[c]),
            # This denominator is negative, which turns the comparison round.
            f"{a}/({b} - {beyond})": of[a] / (of[b] - beyond),
        }
        for name in self.study["group"]:
            forms |= {f"{a}/{name}": of[a] / of[name], f"{name}/({a} + {b})": of[name] / (of[a] + of[b])}
        for name, one in self.study["property"].items():
            forms[f"{name}/({beyond} - {a})"] = of[name] / (beyond - of[a])
            if min(one["values"].values()) > 0:
                top = "p1" if name == "p2" else a
                forms[f"{top}/{name}"] = of[top] / of[name]
        return self._compared(*pick(self.rng, list(forms.items())))

    @np.errstate(all="ignore")
    def product(self) -> str:
        of = self.of
        a, b, c = _some(self.rng, self.study["mixture"]["components"], 3)
        forms = {
            f"{a}*{b}": of[a] * of[b],
            f"{a}^2 + {b}^2": of[a] ** 2 + of[b] ** 2,
            f"{a}*({b} - {c})": of[a] * (of[b] - of[c]),
            f"{a}*{b}*{c}": of[a] * of[b] * of[c],
            f"{a}*{b}/({b} + {c})": of[a] * of[b] / (of[b] + of[c]),
            f"{a}/{b} + {b}/({a} + {c})": of[a] / of[b] + of[b] / (of[a] + of[c]),
        }
        for name in [*self.study["group"], *self.study["property"]]:
            forms[f"{name}*{a}"] = of[name] * of[a]
        return self._compared(*pick(self.rng, list(forms.items())))
