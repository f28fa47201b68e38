"""The recipes that a study's bounds, groups, properties, constraints, step, count and hull allow.

A recipe is a row: the proportions, then each process setting, coded or as the index of its level.
"""

import functools
import itertools

import numpy as np

from tests.independent.algebra import Polynomial, linear, multiplied_out, terms_at
from tests.independent.hull import Hull

# In proportions. Rivals are held to the first; an answer, which is rounded for print, to the second.
EXACT = 1e-12
ROUNDED = 1e-8
# A blend within that of every facet may be further from a sharp edge of the hull.
OUTSIDE_HULL = 1e-6
# Of the summed sizes of its terms, which come to twice its limit: how far an answer may pass a rule with
# products. The final check promises 1e-5 of the limit.
OF_TERMS = 1e-5

LARGEST_BOX = 300_000


def coded(variable: dict, value):
    """The value on the scale where `low` is −1 and `high` is 1."""
    return (2 * value - variable["low"] - variable["high"]) / (variable["high"] - variable["low"])


def property_values(study: dict) -> dict[str, np.ndarray]:
    """Each property's value in each component."""
    names = study["mixture"]["components"]
    return {
        name: np.array([one["values"].get(component, 0.0) for component in names])
        for name, one in study.get("property", {}).items()
    }


def without_limits_on(study: dict, name: str) -> dict:
    """The study with one property left free."""
    return study | {"property": study["property"] | {name: {"values": study["property"][name]["values"]}}}


def _vertices(rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Every blend that meets the inequalities, and is fixed by those that it meets exactly."""
    return _cached_vertices(tuple(map(tuple, rows)), tuple(ends))


# A study's region is built many times over, and has a polytope for each choice of optional components.
@functools.lru_cache(maxsize=64)
def _cached_vertices(rows: tuple, ends: tuple) -> np.ndarray:
    rows, ends = np.array(rows), np.array(ends)
    size = rows.shape[1]
    active = np.array(list(itertools.combinations(range(len(ends)), size - 1)), dtype=int)
    systems = np.concatenate([rows[active], np.ones((len(active), 1, size))], axis=1)
    sides = np.concatenate([ends[active], np.ones((len(active), 1))], axis=1)
    regular = np.abs(np.linalg.det(systems)) > 1e-10
    points = np.linalg.solve(systems[regular], sides[regular, :, None])[..., 0]
    points = points[(points @ rows.T <= ends + EXACT).all(axis=1)]
    return np.unique(np.round(points, 14) + 0.0, axis=0)


class Region:
    """A polytope `rows @ x <= ends`, with the study's lattice, counts, products and process settings.

    In the polytope an optional component runs from 0. `least` is its least proportion where it is used.
    """

    def __init__(self, study: dict):
        mixture = study["mixture"]
        self.names = list(mixture["components"])
        self.size = len(self.names)
        self.total = mixture.get("total", 1)
        self.steps = round(self.total / mixture["step"]) if "step" in mixture else None
        self.process = study.get("process", {})

        components = mixture["components"].values()
        self.low = np.array([one.get("fixed", one.get("min", 0)) for one in components]) / self.total
        self.high = (
            np.array([one.get("fixed", one.get("max", self.total)) for one in components]) / self.total
        )
        is_optional = np.array([one.get("optional", False) for one in components])
        self.least = self.low * is_optional
        self.low = self.low * ~is_optional
        self.groups = {
            name: np.isin(self.names, group["components"]) for name, group in study.get("group", {}).items()
        }
        self.properties = property_values(study)
        self.counts = [("max_components", np.ones(self.size), 0, mixture.get("max_components", self.size))]
        for name, group in study.get("group", {}).items():
            ends = group.get("min_count", 0), group.get("max_count", self.size)
            self.counts.append((f"the count of {name}", 1.0 * self.groups[name], *ends))

        self.products: list[tuple[str, Polynomial]] = []
        self.rows, self.ends, self.labels = self._inequalities(study)
        self.vertices = _vertices(self.rows, self.ends)
        self.faces = [face for vertices in self._choices() for face in self._faces(vertices)]

        ranges = [self._setting_range(setting) for setting in self.process.values()]
        self.setting_ranges = np.reshape(ranges, (-1, 2)).astype(float)
        is_held = np.array([one.get("held", False) for one in components])
        self.runs = self._coded_runs(study["runs"], is_held) if "runs" in study else None
        self.hull = None
        if not study.get("optimize", {}).get("extrapolate", True):
            self.hull = Hull(self.runs[:, : self.size])
            tried = self.runs[:, self.size :, None]
            self.setting_ranges = np.clip(self.setting_ranges, tried.min(axis=0), tried.max(axis=0))
        self.categorical = np.array(["levels" in setting for setting in self.process.values()], dtype=bool)
        self.adjustable = ~self.categorical & (np.ptp(self.setting_ranges, axis=1) > 0)

    def _coded_runs(self, columns: dict, is_held: np.ndarray) -> np.ndarray:
        """The runs as recipes. Where a row misses the total, the components that are not held make it up."""
        amounts = np.column_stack([columns[name] for name in self.names]) * ~is_held
        held = self.low * is_held
        blends = held + (1 - held.sum()) * amounts / amounts.sum(axis=1, keepdims=True)
        settings = [
            [setting["levels"].index(level) for level in columns[name]]
            if "levels" in setting
            else coded(setting, columns[name])
            for name, setting in self.process.items()
        ]
        return np.column_stack([blends, *settings])

    def _comparisons(self, study: dict) -> list[str]:
        """The constraints, and the groups' and properties' limits written as constraints."""
        texts = list(study["mixture"].get("constraints", []))
        for name, one in (study.get("group", {}) | study.get("property", {})).items():
            texts += [
                f"{name} {sign} {one[key]}" for key, sign in (("min", ">="), ("max", "<=")) if key in one
            ]
            if "target" in one:
                distance = one.get("tolerance", 0)
                texts.append(f"{one['target'] - distance} <= {name} <= {one['target'] + distance}")
        return texts

    def _inequalities(self, study: dict) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The linear rules. Those that are not linear once multiplied out go to `products`."""
        rows = [*-np.eye(self.size), *np.eye(self.size)]
        ends = [*-self.low, *self.high]
        labels = [f"the {end} of {name}" for end in ("min", "max") for name in self.names]

        weights = dict(zip(self.names, np.eye(self.size), strict=True)) | self.groups
        weights |= {name: values / self.total for name, values in self.properties.items()}
        meanings = {name: linear(row) for name, row in weights.items()}
        room = self.high - self.low
        inside = self.total * (self.low + room * (1 - self.low.sum()) / (room.sum() or 1))
        for text in self._comparisons(study):
            for polynomial in multiplied_out(text, meanings, inside):
                if max(map(len, polynomial), default=0) > 1:
                    # In proportions, and of about unit size.
                    size = np.abs(terms_at(polynomial, inside)).sum() or 1.0
                    scaled = {key: one * self.total ** len(key) / size for key, one in polynomial.items()}
                    self.products.append((text, scaled))
                    continue
                row = np.array([polynomial.get((i,), 0.0) for i in range(self.size)])
                size = np.abs(row).max() or 1.0
                rows.append(row / size)
                ends.append(-polynomial.get((), 0.0) / size / self.total)
                labels.append(text)
        return np.array(rows), np.array(ends), labels

    def _choices(self) -> list[np.ndarray]:
        """The vertices of the polytope for each choice of which optional components are absent."""
        if not self.least.any():
            return [self.vertices]
        choices = []
        for is_used in itertools.product(*([True, False] if least else [True] for least in self.least)):
            used = np.flatnonzero(is_used)
            if not len(used):
                continue
            ends = self.ends.copy()
            ends[used] = -np.maximum(self.low, self.least)[used]
            kept = np.concatenate([used, self.size + used, np.arange(2 * self.size, len(ends))])
            choices.append(_vertices(self.rows[np.ix_(kept, used)], ends[kept]) @ np.eye(self.size)[used])
        return choices

    def _faces(self, blends: np.ndarray) -> list[np.ndarray]:
        """The blends on each largest face that uses no more components than the counts allow, nor too few."""
        unused: list[set[int]] = []
        for count in range(self.size):
            for out in itertools.combinations(range(self.size), count):
                fits = all(np.delete(members, out).sum() <= most for _, members, _, most in self.counts)
                if fits and not any(fewer <= set(out) for fewer in unused):
                    unused.append(set(out))
        faces = [blends[(blends[:, list(out)] == 0).all(axis=1)] for out in unused]
        return [
            face
            for face in faces
            if len(face)
            and all(face.any(axis=0) @ members >= fewest for _, members, fewest, _ in self.counts)
        ]

    def product_excess(self, blends: np.ndarray) -> np.ndarray:
        """By rule with products and by blend, a number that is above 0 where the rule is broken."""
        excess = [terms_at(polynomial, blends).sum(axis=0) for _, polynomial in self.products]
        return np.reshape(excess, (len(self.products), len(blends)))

    @staticmethod
    def _setting_range(setting: dict) -> list[float]:
        if "levels" in setting:
            return [0, len(setting["levels"]) - 1]
        low = setting.get("fixed", setting.get("min", setting["low"]))
        high = setting.get("fixed", setting.get("max", setting["high"]))
        return [coded(setting, low), coded(setting, high)]

    def allows(self, recipes: np.ndarray, *, products: bool = True) -> np.ndarray:
        """Whether each recipe meets every rule on the blend but the step."""
        x = recipes[:, : self.size]
        allowed = (x @ self.rows.T <= self.ends + EXACT).all(axis=1)
        allowed &= np.abs(x.sum(axis=1) - 1) <= EXACT
        allowed &= ((x <= 0) | (x >= self.least - EXACT)).all(axis=1)
        # Where steps stand in for the members' `min`, a trace must not help a rival to a `min_count`.
        is_counted = x > (1 / self.steps - EXACT if self.steps else 0)
        for _, members, fewest, most in self.counts:
            allowed &= (is_counted @ members >= fewest) & ((x > 0) @ members <= most)
        if products:
            allowed &= (self.product_excess(x) <= EXACT).all(axis=0)
        if self.hull:
            allowed[allowed] = self.hull.contains(x[allowed])
        return allowed

    def has_recipes(self, rng: np.random.Generator) -> bool:
        """Whether a sample finds a choice of recipes."""
        return len(self.sample(rng, 600, stepped=self.steps is not None)) >= 20

    def broken(self, recipe: np.ndarray) -> list[str]:
        """The rules that an answer's recipe breaks by more than rounding."""
        x = recipe[: self.size]
        excess = self.rows @ x - self.ends
        rules = [label for label, over in zip(self.labels, excess, strict=True) if over > ROUNDED]
        if abs(x.sum() - 1) > ROUNDED:
            rules.append("the total")
        for name, share, least in zip(self.names, x, self.least, strict=True):
            if 0 < share < least - ROUNDED:
                rules.append(f"the min of the optional {name}")
        for label, members, fewest, most in self.counts:
            if not fewest <= (x != 0) @ members <= most:
                rules.append(label)
        for text, polynomial in self.products:
            terms = terms_at(polynomial, x)
            if terms.sum() > OF_TERMS * np.abs(terms).sum() + ROUNDED:
                rules.append(text)
        if self.steps and np.abs(x * self.steps - np.round(x * self.steps)).max() > 1e-6:
            rules.append("the step")
        if self.hull and (distance := self.hull.distance(x)) > OUTSIDE_HULL:
            rules.append(f"the hull, by {distance:.2g}")
        for name, value, (low, high) in zip(
            self.process, recipe[self.size :], self.setting_ranges, strict=True
        ):
            if not low - ROUNDED <= value <= high + ROUNDED:
                rules.append(f"the range of {name}")
        return rules

    def sample(
        self, rng: np.random.Generator, count: int, stepped: bool, *, products: bool = True
    ) -> np.ndarray:
        """Up to about `count` recipes, many of them on the boundary, where optima tend to lie."""
        blends = [np.empty((0, self.size))]
        # The mean's error dips at the runs, and they are the corners of the hull.
        faces = self.faces + ([] if self.runs is None else self._faces(self.runs[:, : self.size]))
        for face in faces:
            each = count // len(faces) + 1
            corners = face[rng.integers(len(face), size=(each, self.size + 1))]
            weights = rng.gamma(rng.choice([0.1, 0.4, 1.0], size=(each, 1)), size=(each, self.size + 1))
            weights /= weights.sum(axis=1, keepdims=True)
            blends += [face, np.einsum("nc,nck->nk", weights, corners)]
        blends = np.concatenate(blends)
        if stepped:
            blends = self.rounded(blends)
        blends = blends[self.allows(blends, products=products)]
        return np.hstack([blends, self._random_settings(rng, len(blends))])

    def _random_settings(self, rng: np.random.Generator, count: int) -> np.ndarray:
        low, high = self.setting_ranges.T
        shape = (count, len(low))
        # Clipping puts some of the draws at each end of the range.
        numbers = low + (high - low) * np.clip(rng.uniform(-0.15, 1.15, shape), 0, 1)
        return np.where(self.categorical, np.floor(rng.random(shape) * (high + 1)), numbers)

    def rounded(self, blends: np.ndarray) -> np.ndarray:
        """The blends in whole steps, by largest remainders, which keeps the total and the zeros."""
        whole = np.floor(blends * self.steps + 1e-7)
        rank = np.argsort(np.argsort(whole - blends * self.steps, axis=1), axis=1)
        short = self.steps - whole.sum(axis=1, keepdims=True)
        return (whole + (rank < short)) / self.steps

    def lattice(self, most: int) -> np.ndarray | None:
        """Every stepped blend at every level and on a grid of settings, or None if there are over `most`."""
        if not self.faces:
            return None
        low = np.ceil(self.vertices.min(axis=0) * self.steps - 1e-7)
        high = np.floor(self.vertices.max(axis=0) * self.steps + 1e-7)
        # The widest component takes up the rest of the total.
        widest = int(np.argmax(high - low))
        axes = [np.arange(low[i], high[i] + 1) for i in range(self.size) if i != widest]
        if np.prod([float(len(axis)) for axis in axes]) > LARGEST_BOX:
            return None
        box = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, self.size - 1)
        blends = np.insert(box, widest, self.steps - box.sum(axis=1), axis=1) / self.steps
        blends = blends[self.allows(blends)]

        grids = [
            np.linspace(first, last, 5) if adjustable else np.arange(first, last + 0.5)
            for (first, last), adjustable in zip(self.setting_ranges, self.adjustable, strict=True)
        ]
        settings = np.array(list(itertools.product(*grids)))
        if len(blends) * len(settings) > most:
            return None
        return np.hstack([np.repeat(blends, len(settings), axis=0), np.tile(settings, (len(blends), 1))])

    def read(self, answer: dict) -> np.ndarray:
        """The recipe of an answer, which has `blend` and `process` in the study's units."""
        recipe = [answer["blend"][name] / self.total for name in self.names]
        for name, setting in self.process.items():
            value = answer["process"].get(name, setting.get("fixed"))
            recipe.append(setting["levels"].index(value) if "levels" in setting else coded(setting, value))
        return np.array(recipe, dtype=float)

    def write(self, recipe: np.ndarray) -> dict:
        """The inverse of `read`."""
        amounts = (recipe[: self.size] * self.total).tolist()
        process = {}
        for (name, setting), value in zip(self.process.items(), recipe[self.size :].tolist(), strict=True):
            if "levels" in setting:
                process[name] = setting["levels"][int(value)]
            else:
                process[name] = setting["low"] + (value + 1) / 2 * (setting["high"] - setting["low"])
        return {"blend": dict(zip(self.names, amounts, strict=True)), "process": process}
