"""The distributions that noise may have in production, and their Gauss rules."""

import math
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy import special

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.study.sections import Noise


@dataclass(frozen=True, eq=False)
class Distribution:
    """mean + sd × U, where U has mean 0 and variance 1.

    A bounded U is `points` with `masses`: the values of a discrete variable, or a rule so fine that it
    stands for a continuous one. `shape` is the study file's name for it.
    """

    shape: str
    mean: float = 0.0
    sd: float = 1.0
    points: Array | None = None
    masses: Array | None = None
    ends: tuple[float, float] = (-math.inf, math.inf)
    _rules: dict[int, tuple[Array, Array]] = field(default_factory=dict, repr=False)

    @property
    def is_normal(self) -> bool:
        return self.points is None

    @property
    def support(self) -> tuple[float, float]:
        low, high = (self.mean + self.sd * end if self.sd else self.mean for end in self.ends)
        return low, high

    def rule(self, order: int) -> tuple[Array, Array]:
        """At most `order` nodes of U and their weights, exact for polynomials below degree 2 × order."""
        if order not in self._rules:
            if self.points is None or self.masses is None:
                nodes, weights = special.roots_hermitenorm(order)
                self._rules[order] = nodes, weights / weights.sum()
            else:
                self._rules[order] = _gauss(self.points, self.masses, order)
        return self._rules[order]

    def orthonormal(self, degree: int) -> Array:
        """The matrix whose column d holds U^d in the polynomials orthonormal under this distribution."""
        nodes, weights = self.rule(degree + 1)
        r = np.linalg.qr(np.vander(nodes, degree + 1, increasing=True) * np.sqrt(weights)[:, None])[1]
        r *= np.sign(r.diagonal())[:, None]
        return np.where(np.abs(r) > 1e-12 * np.abs(r).max(axis=0), r, 0.0)

    def share_outside(self, low: float, high: float) -> float:
        """The chance of a value outside low…high."""
        if not self.sd:
            return float(not low <= self.mean <= high)
        low, high = (low - self.mean) / self.sd - 1e-9, (high - self.mean) / self.sd + 1e-9
        if self.points is None or self.masses is None:
            return float(special.ndtr(low) + special.ndtr(-high))
        return float(self.masses[(self.points < low) | (self.points > high)].sum())


STANDARD_NORMAL = Distribution("normal")


def distribution_of(noise: Noise) -> Distribution:
    """A noise variable's distribution in its own units. `mean` and `sd` move and stretch any shape."""
    assert noise.low is not None and noise.high is not None
    low = noise.low if noise.min is None else noise.min
    high = noise.high if noise.max is None else noise.max
    shape, middle = noise.shape, (low + high) / 2
    mode = middle if noise.mode is None else noise.mode
    if not low <= mode <= high:
        raise InputError(
            f"min, mode and max must rise in that order, and are {low:g}, {mode:g} and {high:g}."
        )
    nodes, weights = _fine_rule()
    if shape == "normal":
        base = Distribution(shape, middle)
    elif shape == "uniform":
        base = _bounded(shape, low + (high - low) * nodes, weights, (low, high))
        base = replace(base, mean=middle)
    elif shape == "triangular":
        rise, fall = mode - low, high - mode
        points = np.concatenate([low + rise * nodes, high - fall * nodes])
        masses = np.concatenate([rise * nodes * weights, fall * nodes * weights])
        base = _bounded(shape, points, masses if high > low else np.ones(len(points)), (low, high))
    else:
        points, index = np.unique(np.array(noise.values), return_inverse=True)
        masses = np.bincount(index, noise.probabilities)
        base = _bounded(shape, points, masses, (points[masses > 0][0], points[masses > 0][-1]))
    if noise.sd and not base.sd:
        raise InputError("its values do not vary, so they cannot be stretched to `sd`. Remove `sd`.")
    return replace(
        base,
        mean=base.mean if noise.mean is None else noise.mean,
        sd=base.sd if noise.sd is None else noise.sd,
    )


@cache
def _fine_rule() -> tuple[Array, Array]:
    nodes, weights = special.roots_legendre(256)
    return (nodes + 1) / 2, weights / 2


def _bounded(shape: str, points: Array, masses: Array, ends: tuple[float, float]) -> Distribution:
    points, masses = points[masses > 0], masses[masses > 0] / masses.sum()
    if ends[0] == ends[1]:
        return Distribution(shape, float(ends[0]), 0.0, np.zeros(1), np.ones(1), (0.0, 0.0))
    mean = float(masses @ points)
    sd = math.sqrt(masses @ (points - mean) ** 2)
    return Distribution(
        shape, mean, sd, (points - mean) / sd, masses, ((ends[0] - mean) / sd, (ends[1] - mean) / sd)
    )


def _gauss(points: Array, masses: Array, order: int) -> tuple[Array, Array]:
    """The Gauss rule of a discrete measure, by Lanczos's method and Golub and Welsch's."""
    if order >= len(points):
        return points, masses
    basis = np.empty((order, len(points)))
    basis[0] = np.sqrt(masses)
    for degree in range(1, order):
        vector = points * basis[degree - 1]
        for _ in range(2):
            vector -= (basis[:degree] @ vector) @ basis[:degree]
        basis[degree] = vector / np.linalg.norm(vector)
    nodes, vectors = np.linalg.eigh((basis * points) @ basis.T)
    return nodes, vectors[0] ** 2
