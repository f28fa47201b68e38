"""The recipes that a study's bounds, linear constraints, step, count and `extrapolate` allow.

A recipe is a row: the proportions, then each process setting, coded or as the index of its level.
"""

import itertools
import re

import numpy as np

from tests.independent.hull import Hull

# In proportions. Rivals are held to the first; an answer, which is rounded for print, to the second.
EXACT = 1e-12
ROUNDED = 1e-8
# A blend within that of every facet may be further from a sharp edge of the hull.
OUTSIDE_HULL = 1e-6

LARGEST_BOX = 300_000


def coded(variable: dict, value):
    """The value on the scale where `low` is −1 and `high` is 1."""
    return (2 * value - variable["low"] - variable["high"]) / (variable["high"] - variable["low"])


def _linear_form(text: str, names: list[str]) -> np.ndarray:
    """The coefficients of a sum such as `a - 2*b + 0.5`, with the constant last."""
    form = np.zeros(len(names) + 1)
    for term in text.strip().replace(" - ", " + -").split(" + "):
        match = re.fullmatch(r"(-?)(?:(.+)\*)?([A-Za-z]\w*)", term)
        if match:
            sign, size, name = match.groups()
            form[names.index(name)] += float(sign + (size or "1"))
        else:
            form[-1] += float(term)
    return form


class Region:
    """A polytope `rows @ x <= ends`, with the study's lattice, count and process settings."""

    def __init__(self, study: dict):
        mixture = study["mixture"]
        self.names = list(mixture["components"])
        self.size = len(self.names)
        self.total = mixture.get("total", 1)
        self.steps = round(self.total / mixture["step"]) if "step" in mixture else None
        self.count = mixture.get("max_components", self.size)
        self.process = study.get("process", {})

        components = mixture["components"].values()
        self.low = np.array([one.get("fixed", one.get("min", 0)) for one in components]) / self.total
        self.high = (
            np.array([one.get("fixed", one.get("max", self.total)) for one in components]) / self.total
        )
        self.rows, self.ends, self.labels = self._inequalities(mixture.get("constraints", []))
        self.vertices = self._vertices()
        self.faces = self._faces(self.vertices)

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

    def _inequalities(self, constraints: list[str]) -> tuple[np.ndarray, np.ndarray, list[str]]:
        rows = [*-np.eye(self.size), *np.eye(self.size)]
        ends = [*-self.low, *self.high]
        labels = [f"the {end} of {name}" for end in ("min", "max") for name in self.names]
        for text in constraints:
            parts = re.split(r"(<=|>=|=)", text)
            for left, relation, right in zip(parts[:-1:2], parts[1::2], parts[2::2], strict=True):
                form = _linear_form(left, self.names) - _linear_form(right, self.names)
                form /= np.abs(form[:-1]).max()
                for sign in {"<=": [1], ">=": [-1], "=": [1, -1]}[relation]:
                    rows.append(sign * form[:-1])
                    ends.append(-sign * form[-1] / self.total)
                    labels.append(text)
        return np.array(rows), np.array(ends), labels

    def _vertices(self) -> np.ndarray:
        """Every point where the total and `size` − 1 of the inequalities hold exactly, and the rest hold."""
        active = np.array(list(itertools.combinations(range(len(self.ends)), self.size - 1)))
        systems = np.concatenate([self.rows[active], np.ones((len(active), 1, self.size))], axis=1)
        sides = np.concatenate([self.ends[active], np.ones((len(active), 1))], axis=1)
        regular = np.abs(np.linalg.det(systems)) > 1e-10
        points = np.linalg.solve(systems[regular], sides[regular, :, None])[..., 0]
        points = points[(points @ self.rows.T <= self.ends + EXACT).all(axis=1)]
        return np.unique(np.round(points, 14) + 0.0, axis=0)

    def _faces(self, blends: np.ndarray) -> list[np.ndarray]:
        """The blends on each face that uses no more components than the count allows."""
        unused = itertools.combinations(range(self.size), max(self.size - self.count, 0))
        faces = [blends[(blends[:, list(out)] == 0).all(axis=1)] for out in unused]
        return [face for face in faces if len(face)]

    @staticmethod
    def _setting_range(setting: dict) -> list[float]:
        if "levels" in setting:
            return [0, len(setting["levels"]) - 1]
        low = setting.get("fixed", setting.get("min", setting["low"]))
        high = setting.get("fixed", setting.get("max", setting["high"]))
        return [coded(setting, low), coded(setting, high)]

    def allows(self, recipes: np.ndarray) -> np.ndarray:
        """Whether each recipe meets the total, the inequalities, the count and the hull."""
        x = recipes[:, : self.size]
        inside = (x @ self.rows.T <= self.ends + EXACT).all(axis=1)
        summed = np.abs(x.sum(axis=1) - 1) <= EXACT
        allowed = inside & summed & ((x > 0).sum(axis=1) <= self.count)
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
        if np.count_nonzero(x) > self.count:
            rules.append("max_components")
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

    def sample(self, rng: np.random.Generator, count: int, stepped: bool) -> np.ndarray:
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
        blends = blends[self.allows(blends)]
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
