"""The mixes of the blends that were tried."""

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

# In proportions: the blends' range along an axis on which they do not vary.
FLAT = 1e-10
# Of the blends' range: how far outside a rival may be.
RIM = 1e-9


class Hull:
    """`rows @ x <= ends` and `level_rows @ x == levels`. The second holds where the blends are flat."""

    def __init__(self, blends: np.ndarray):
        self.blends = np.unique(blends, axis=0)
        centre = self.blends.mean(axis=0)
        axes = np.linalg.svd(self.blends - centre)[2]
        ranges = np.ptp(self.blends @ axes.T, axis=0)
        self.level_rows = axes[ranges <= FLAT]
        self.levels = self.level_rows @ centre

        # Each axis is in units of its own range, so that a thin hull is judged as closely as a wide one.
        whitening = axes[ranges > FLAT] / ranges[ranges > FLAT, None]
        if len(whitening) == 1:
            normals = np.array([[1.0], [-1.0]])
        else:
            planes = ConvexHull((self.blends - centre) @ whitening.T, qhull_options="Q12").equations
            normals = planes[np.unique(planes.round(9) + 0.0, axis=0, return_index=True)[1], :-1]
        self.rows = normals @ whitening
        self.ends = (self.blends @ self.rows.T).max(axis=0)

    def contains(self, blends: np.ndarray) -> np.ndarray:
        inside = (np.abs(blends @ self.level_rows.T - self.levels) <= FLAT).all(axis=1)
        # A few facets at a time rule out most blends, where there are thousands of each.
        for first in range(0, len(self.ends), 100):
            facets = slice(first, first + 100)
            inside[inside] = (blends[inside] @ self.rows[facets].T <= self.ends[facets] + RIM).all(axis=1)
        return inside

    def distance(self, blend: np.ndarray) -> float:
        """The least Σ|mix − blend| over the mixes, in proportions. It does not depend on the facets."""
        count, size = self.blends.shape
        # In millionths, so that the solver's own tolerance hides nothing.
        offsets = 1e6 * (self.blends - blend).T
        is_weight = np.arange(count + 2 * size) < count
        rows = np.vstack([np.hstack([offsets, np.eye(size), -np.eye(size)]), is_weight])
        return linprog(~is_weight * 1.0, A_eq=rows, b_eq=np.append(np.zeros(size), 1)).fun / 1e6
