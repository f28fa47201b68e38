"""A dispersion model shrunk toward a constant, by as much as the data call for.

The terms come in three groups: linear blending, pairs of components, and the rest. Each group's effects
have a normal prior, whose width is averaged over a grid by the Laplace approximation of its evidence. A
constant dispersion is one more point of that grid.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from robustmix.arrays import Array
from robustmix.jmmd import glm
from robustmix.jmmd.failures import Cause, FitError
from robustmix.jmmd.newton import orthonormal
from robustmix.jmmd.scans import Pool

GROUPS = ("linear", "pairs", "other")
TYPICAL_SD = np.array([0.55, 0.2, 0.1])  # of each group's part in log φ, over the runs
CONSTANT_CHANCE = 0.3
_LOG_SPREAD = 0.6  # of a width about its typical value
_OVERALL = np.linspace(-2, 2.5, 7)
_RELATIVE = {-1.5: 0.22, 0.0: 0.56, 1.5: 0.22}


@dataclass(frozen=True)
class Shrunk:
    """The posterior of log φ at the runs: its mode, and a `root` with covariance root·rootᵀ.

    `expected` is log E[φ], which exceeds the mode where the runs say little. `widths` are the groups' prior
    SDs, and `used` is the degrees of freedom that the shrunk terms take up.
    """

    mode: Array
    expected: Array
    root: Array
    widths: Array
    used: float
    constant_chance: float


class Shrinker:
    """A pool's columns, centred and scaled so that each group's prior width is an SD of log φ."""

    def __init__(self, pool: Pool) -> None:
        runs = pool.columns.shape[1]
        self.flat = orthonormal(pool.design((pool.constant, *pool.forced))) * np.sqrt(runs)
        linear, others = pool.design(pool.linear), pool.design(pool.candidates)
        blending = orthonormal(pool.design(pool.linear + pool.forced))
        shrunk = np.hstack(
            [linear - self.flat @ (self.flat.T @ linear) / runs, others - blending @ (blending.T @ others)]
        )
        lengths = np.linalg.norm(shrunk, axis=0)
        usable = lengths > 1e-7 * np.linalg.norm(np.hstack([linear, others]), axis=0)
        is_pair = (pool.orders[list(pool.candidates)] == (2, 0)).all(axis=1)
        self.groups = np.concatenate([np.zeros(len(pool.linear), int), np.where(is_pair, 1, 2)])[usable]
        sizes = np.bincount(self.groups, minlength=3)[self.groups]
        self.design = np.hstack([self.flat, shrunk[:, usable] / lengths[usable] * np.sqrt(runs / sizes)])
        self.rank = self.design.shape[1] - self.flat.shape[1] - 1  # the linear terms sum to the constant
        self.coefficients: Array | None = None

    def fit(self, deviances: Array, free: Array, widen: float = 1.0) -> Shrunk:
        """The gamma model of deviances that each have `free` = 1 - h degrees of freedom.

        `widen` multiplies the prior variances that the data suggest.
        """
        design, flat = self.design, self.flat.shape[1]
        level = np.log(deviances.sum() / free.sum())
        if self.coefficients is None:
            self.coefficients = np.concatenate([level * self.flat.mean(axis=0), np.zeros(len(self.groups))])
        typical = self._mode(deviances, free, self._precision(TYPICAL_SD**2), self.coefficients)
        information = (design.T * free / 2) @ design
        score = (deviances * np.exp(-design @ typical) - free) / 2 @ design + information @ typical
        across = np.linalg.solve(information[:flat, :flat], information[:flat, flat:])
        variances, constant_chance = self._widths(
            information[flat:, flat:] - information[flat:, :flat] @ across,
            score[flat:] - score[:flat] @ across,
        )
        precision = self._precision(widen * variances)
        self.coefficients = self._mode(deviances, free, precision, typical)
        inverse = np.linalg.inv(np.linalg.cholesky(information + np.diag(precision)))
        mode, root = design @ self.coefficients, design @ inverse.T
        # The triangular root's first columns are the level's own error, which no blend can avoid.
        expected = mode + np.vecdot(root[:, flat:], root[:, flat:]) / 2
        used = float(np.vecdot(root, root) @ free / 2 - flat)
        return Shrunk(mode, expected, root, np.sqrt(variances), max(used, 0.0), constant_chance)

    def _precision(self, variances: Array) -> Array:
        return np.concatenate([np.zeros(self.flat.shape[1]), 1 / variances[self.groups]])

    def _mode(self, deviances: Array, free: Array, precision: Array, start: Array) -> Array:
        """Newton's method, with each step cut back until it helps."""
        design, coefficients, loss = (
            self.design,
            start,
            glm.gamma_loss(deviances / np.maximum(free, 1e-300), free / 2),
        )
        value, score, weight = loss((design @ coefficients)[None])
        for _ in range(50):
            hessian = (design.T * (weight + 1e-6 * free)) @ design + np.diag(precision)
            step = np.linalg.solve(hessian, score[0] @ design - precision * coefficients)
            size = np.abs(design @ step).max()
            if size < 1e-4:
                return coefficients + step
            step, before = step * min(1.0, 2 / size), value[0] + precision @ coefficients**2 / 2
            for _ in range(20):
                value, score, weight = loss((design @ (coefficients + step))[None])
                if value[0] + precision @ (coefficients + step) ** 2 / 2 <= before:
                    break
                step /= 2
            coefficients = coefficients + step
        raise FitError(
            Cause.FORCED_DISPERSION_VANISHES,
            "the dispersion model did not converge: a forced term singles out runs that have no residual",
        )

    def _widths(self, information: Array, score: Array) -> tuple[Array, float]:
        """Each group's prior variance, averaged over the posterior, and the chance that all are zero."""
        pairs = list(product(_RELATIVE, repeat=2))
        shapes = TYPICAL_SD * np.exp(_LOG_SPREAD * np.array([(0.0, *pair) for pair in pairs]))
        scales = shapes[:, self.groups]
        values, vectors = np.linalg.eigh(information * scales[:, :, None] * scales[:, None, :])
        signal = np.einsum("gk,gkj->gj", score * scales, vectors) ** 2
        overall = np.exp(2 * _LOG_SPREAD * _OVERALL)[:, None, None]
        grown = 1 + overall * np.maximum(values, 0)
        evidence = (overall * signal / grown - np.log(grown)).sum(axis=2) / 2
        prior = np.outer(np.exp(-(_OVERALL**2) / 2), [_RELATIVE[a] * _RELATIVE[b] for a, b in pairs])
        top = max(evidence.max(), 0.0)
        weights = (1 - CONSTANT_CHANCE) * prior / prior.sum() * np.exp(evidence - top)
        constant = CONSTANT_CHANCE * np.exp(-top)
        whole = weights.sum() + constant
        return np.maximum((weights * overall[:, 0]).sum(axis=0) @ shapes**2 / whole, 1e-8), float(
            constant / whole
        )
