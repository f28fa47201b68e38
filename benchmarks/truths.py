"""Random mixture experiments with a known truth, for scoring a recommended blend.

A truth is a function of pseudo-components and uniform noise. It shares no code with the package.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy.optimize import minimize

Term = tuple[tuple[int, ...], tuple[int, ...]]  # its components, and its noise variables


@dataclass
class Scenario:
    groups: dict[str, str]
    lower: np.ndarray
    upper: np.ndarray
    noises: int
    mean_terms: dict[Term, float]
    dispersion_terms: dict[Term, float]
    bend: tuple[float, int, int] | None  # a part that no polynomial holds: its size and its components
    runs: np.ndarray
    anchor: np.ndarray  # a blend whose mean is the target

    @property
    def size(self) -> int:
        return len(self.lower)

    def conditional(self, x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """μ and φ. The last axis of x is the components, and that of z the noise variables."""
        x = (x - self.lower) / (1 - self.lower.sum())
        mu, xi = (
            sum(
                c * x[..., list(own)].prod(-1) * z[..., list(noise)].prod(-1)
                for (own, noise), c in terms.items()
            )
            for terms in (self.mean_terms, self.dispersion_terms)
        )
        if self.bend:
            size, i, j = self.bend
            mu = mu + size * (
                np.tanh(5 * x[..., i] - 1) + np.exp(-6 * x[..., j]) * np.exp(z[..., :1].sum(-1) / 2)
            )
        return mu, np.exp(xi)

    @cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = np.polynomial.legendre.leggauss(5)
        picks = np.array(list(product(range(5), repeat=self.noises)), int)
        return nodes[picks], (weights[picks] / 2).prod(axis=1)

    def moments(self, blends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = self._rule
        mu, phi = self.conditional(np.atleast_2d(blends)[:, None], nodes)
        mean = mu @ weights
        return mean, ((mu - mean[:, None]) ** 2 + phi) @ weights

    @cached_property
    def target(self) -> float:
        return float(self.moments(self.anchor)[0][0])

    def loss(self, blend: np.ndarray) -> float:
        mean, variance = self.moments(blend)
        return float((mean[0] - self.target) ** 2 + variance[0])

    @cached_property
    def least(self) -> float:
        """The least variance on target, by local search from the best of many points."""
        cloud = inside(np.random.default_rng(0), self.lower, self.upper, 3000, 0.5)
        mean, variance = self.moments(cloud)
        near = np.argsort(abs(mean - self.target))[:150]
        starts, best = cloud[near[np.argsort(variance[near])[[0, 1, 3, 8, 20]]]], self.loss(self.anchor)

        def both(x: np.ndarray) -> np.ndarray:
            mean, variance = self.moments(x + 1e-9j * np.eye(self.size))
            return np.array(
                [np.log(variance), (mean - self.target) / 10, (x + 1e-9j * np.eye(self.size)).sum(1) - 1]
            )

        def part(rows: Any) -> dict[str, Callable[..., Any]]:
            return {"fun": lambda x: both(x)[rows, 0].real, "jac": lambda x: both(x)[rows].imag / 1e-9}

        for start in starts:
            rules, bounds = {"type": "eq", **part([1, 2])}, np.column_stack([self.lower, self.upper])
            found = minimize(x0=start, **part(0), method="SLSQP", bounds=bounds, constraints=rules).x
            if abs(both(found)[1:, 0].real).max() < 1e-4:
                best = min(best, self.loss(found))
        return best

    def excess(self, blend: np.ndarray) -> float:
        return self.loss(blend) / self.least - 1

    def names(self) -> list[str]:
        return [f"x{i + 1}" for i in range(self.size)] + [f"z{k + 1}" for k in range(self.noises)]

    def observe(self, rng: np.random.Generator, runs: np.ndarray | None = None) -> dict[str, np.ndarray]:
        runs = self.runs if runs is None else runs
        mu, phi = self.conditional(runs[:, : self.size], runs[:, self.size :])
        heavy = self.groups["errors"] == "heavy"
        errors = rng.standard_t(4, len(mu)) / 2**0.5 if heavy else rng.normal(size=len(mu))
        return dict(zip(self.names(), runs.T, strict=True)) | {"y": mu + np.sqrt(phi) * errors}

    def study(self, response: dict[str, Any] | None = None, **sections: Any) -> dict[str, Any]:
        names = self.names()
        return {
            "mixture": {
                "components": {
                    n: {"min": a, "max": b} for n, a, b in zip(names, self.lower, self.upper, strict=False)
                }
            },
            "noise": {name: {"low": -1, "high": 1, "distribution": "uniform"} for name in names[self.size :]},
            "response": {"y": {"target": self.target, **(response or {})}},
            **sections,
        }

    def spelled(self, terms: dict[Term, float]) -> list[str]:
        """The terms in real proportions. Under lower bounds, a product brings its factors along."""
        names, found = self.names(), {}
        for own, noise in terms:
            for size in range(len(own) + 1):
                for kept in combinations(own, size):
                    if all(self.lower[i] for i in own if i not in kept):
                        found[kept, noise] = (
                            ":".join([*(names[i] for i in kept), *(names[self.size + k] for k in noise)])
                            or "1"
                        )
        whole = {noise for _, noise in found if all(((i,), noise) in found for i in range(self.size))}
        return [text for (own, noise), text in found.items() if own or noise not in whole]


def inside(
    rng: np.random.Generator, lower: np.ndarray, upper: np.ndarray, count: int, shape: float
) -> np.ndarray:
    points = lower + (1 - lower.sum()) * rng.dirichlet(np.full(len(lower), shape), 6 * count + 100)
    return points[(points <= upper).all(axis=1)][:count]


def draw(seed: int) -> Scenario:
    """Every trait is drawn independently of the others, but for the runs that the design needs."""
    rng = np.random.default_rng([2026, seed])
    size, noises = int(rng.choice([3, 3, 4, 5, 6])), int(rng.choice([0, 1, 1, 2, 2, 2]))
    groups = {
        "components": str(size),
        "noise variables": str(noises),
        "design": rng.choice(["crossed", "fractional", "constrained"]),
        "truth": rng.choice(["sparse", "sparse", "dense", "outside"]),
        "dispersion": rng.choice(["constant", "varying", "varying"]),
        "errors": rng.choice(["normal", "normal", "normal", "heavy"]),
    }
    lower, upper = np.zeros(size), np.ones(size)
    if groups["design"] == "constrained":
        lower = (rng.uniform(0, 0.6 / size, size) * (rng.random(size) < 0.7)).round(2)
        upper = (lower + (1 - lower.sum()) * np.minimum(rng.uniform(0.5, 1.2, size), 1)).round(2)
    wanted = int(np.exp(rng.uniform(np.log(max(15, size * (noises + 2))), np.log(200))))
    runs = _design(rng, groups["design"], lower, upper, noises, wanted)
    groups["runs"] = "15-39" if len(runs) < 40 else "40-99" if len(runs) < 100 else "100-200"

    every, pairs, triples = ([*combinations(range(size), k)] for k in (1, 2, 3))
    dense = groups["truth"] == "dense"

    def some(options: list[Any], most: int) -> list[Any]:
        count = min(rng.integers(0, most + 1), len(options))
        return [options[i] for i in rng.choice(len(options), count, replace=False)]

    mean: dict[Term, float] = {(own, ()): rng.normal(100, 15) for own in every}
    mean |= {
        (own, ()): rng.normal(0, 20 if dense else 40) for own in (pairs if dense else some(pairs, size - 1))
    }
    mean |= {(own, ()): rng.normal(0, 120) for own in some(triples, 1) if rng.random() < 0.4}
    for k in range(noises):
        common = rng.normal(0, 5)
        slopes = (
            {own: rng.normal(common, 5) for own in every}
            if dense
            else {own: rng.normal(0, 10) for own in some(every, 3)}
        )
        slopes |= {own: rng.normal(0, 10 if dense else 25) for own in some(pairs, size if dense else 1)}
        mean |= {(own, (k,)): value for own, value in slopes.items()}
        if len(set(runs[:, size + k])) > 2 and rng.random() < 0.4:
            mean |= {(own, (k, k)): rng.normal(0, 6) for own in (every if dense else some(every, 2))}
    if noises == 2 and rng.random() < 0.2:
        mean[every[rng.integers(size)], (0, 1)] = rng.normal(0, 6)
    level = 2 * np.log(np.exp(rng.uniform(np.log(1.2), np.log(6))))
    dispersion: dict[Term, float] = {((), ()): level}
    if groups["dispersion"] == "varying":
        spread = rng.uniform(0.4, 1.4)
        dispersion = {(own, ()): rng.normal(level, spread) for own in every}
        dispersion |= {
            (own, ()): rng.normal(0, 2 if dense else 4) for own in (pairs if dense else some(pairs, 2))
        }
        if noises and rng.random() < 0.2:
            dispersion[(), (0,)] = rng.normal(0, 0.5)
    bend = (rng.normal(0, 5), *rng.choice(size, 2, replace=False)) if groups["truth"] == "outside" else None
    return Scenario(
        groups, lower, upper, noises, mean, dispersion, bend, runs, inside(rng, lower, upper, 1, 2.0)[0]
    )


def _design(
    rng: np.random.Generator, kind: str, lower: np.ndarray, upper: np.ndarray, noises: int, wanted: int
) -> np.ndarray:
    size, axes = len(lower), np.eye(len(lower))
    degree = 3 if size < 5 and rng.random() < 0.5 else 2
    blends = np.array(
        [axes[list(c)].mean(axis=0) for c in combinations_with_replacement(range(size), degree)]
    )
    if degree == 2:
        blends = np.vstack(
            [blends, np.full(size, 1 / size), *([axes / 2 + 0.5 / size] * int(rng.random() < 0.5))]
        )
    if kind == "constrained":
        # The lattice in pseudo-components, drawn toward the centre as far as the upper bounds demand.
        blends = lower + (1 - lower.sum()) * blends
        centre = lower + (upper - lower) * (1 - lower.sum()) / (upper - lower).sum()
        share = ((upper - centre) / np.maximum(blends - centre, 1e-12)).min(axis=1).clip(max=1)
        blends = centre + share[:, None] * (blends - centre)
    levels = (
        [-1, 0, 1]
        if rng.random() < 0.5 and len(blends) * 3**noises <= (200 if kind == "crossed" else 400)
        else [-1, 1]
    )
    settings = np.array(list(product(levels, repeat=noises)), float)
    if kind == "crossed":
        full = np.array([[*blend, *setting] for blend in blends for setting in settings])
        return np.tile(full, (max(wanted // len(full), -(-15 // len(full))), 1))
    # Each blend in turn, at settings that it has not had yet.
    orders = [rng.permutation(len(settings)) for _ in blends]
    picks = ((run % len(blends), run // len(blends) % len(settings)) for run in range(wanted))
    return np.array([[*blends[b], *settings[orders[b][turn]]] for b, turn in picks])
