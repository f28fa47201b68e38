"""The convex hull of the blends that were tried: every x = Σ wⱼ·vⱼ, with weights w >= 0 that sum to one.

A hull in few dimensions has few facets, and is then a set of linear rules like any other. In many dimensions
it may have millions. It is then known only by its blends, and a solver works in their weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustmix.arrays import Array

_FLAT = 1e-9  # in proportions: the blends' range in a direction in which they do not vary
_INSIDE = 1e-12  # a blend this near to a mix is that mix, to rounding
_CLEARLY_OUTSIDE = 1e-6  # far beyond any tolerance, so that a lower bound on the distance settles the matter
_MOST_FACETS = 150  # beyond these, a descent is quicker in the weights
_MOST_SIMPLICES = 2000  # into which Qhull cuts the facets
# The rim of a hull that is thinner than this, relative to its width, has facets that are almost parallel. A
# blend could be far outside, and yet within the tolerance of each.
_THINNEST = 1e-2


class Facets(NamedTuple):
    """low <= matrix·blend <= high. Each row's largest weight is 1 in size."""

    matrix: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Hull:
    """The mixes of `blends`, which has a row of proportions for each."""

    blends: Array

    @cached_property
    def facets(self) -> Facets | None:
        """Linear rules that leave just the hull, or None if it takes many. A flat hull has equalities."""
        ranges = np.ptp(self.blends, axis=0)
        units = np.where(ranges > _FLAT, ranges, 1.0)
        centred = (self.blends - self.blends.mean(axis=0)) / units
        # The principal axes, each as weights on the proportions.
        axes = np.linalg.svd(np.linalg.qr(centred, mode="r"))[2] / units
        extents = np.ptp(self.blends @ axes.T, axis=0)
        is_flat = extents <= _FLAT * np.abs(axes).max(axis=1)
        if (extents[~is_flat] < _THINNEST * extents.max()).any():
            return None
        spanning = axes[~is_flat] / extents[~is_flat, None]
        normals = _facet_normals((self.blends - self.blends.mean(axis=0)) @ spanning.T)
        if normals is None:
            return None
        sides = _as_rules(normals @ spanning)
        levels = _as_rules(_without_the_sum(axes[is_flat]))
        level_values = (self.blends @ levels.T).mean(axis=0)
        return Facets(
            matrix=np.vstack([levels, sides]),
            low=np.concatenate([level_values, np.full(len(sides), -np.inf)]),
            high=np.concatenate([level_values, (self.blends @ sides.T).max(axis=0)]),
        )

    def widened(self, share: float) -> "Hull":
        """The hull, larger by this share about the blends' average. It may then pass the simplex."""
        return Hull(self.blends + share * (self.blends - self.blends.mean(axis=0)))

    def weights(self, blend: Array) -> Array:
        """Those of the mix that is nearest to a blend. At most one for each component is above zero."""
        from scipy.optimize import nnls

        # Proportions sum to one, so weights that reproduce the blend do too.
        return nnls(self.blends.T, blend, maxiter=10 * sum(self.blends.shape))[0]

    def excess(self, blends: Array) -> Array:
        """How far outside each blend, a row, is. For one that is clearly outside, this is a lower bound."""
        if self.facets is None:
            return self._distances(blends)
        matrix, low, high = self.facets
        values = blends @ matrix.T
        return np.maximum(low - values, values - high).max(axis=-1, initial=0.0)

    def _distances(self, blends: Array) -> Array:
        """Each least-squares problem settles many blends that are close together, as a search's are.

        If its blend is inside, so are all the mixes of the same few vⱼ. If not, its residual is the normal
        of a plane that has the hull on one side.
        """
        is_finite = np.isfinite(blends).all(axis=1)
        distances = np.where(is_finite, 0.0, np.inf)
        unsettled = np.flatnonzero(is_finite)
        while len(unsettled):
            first = unsettled[0]
            others = unsettled[1:]
            weights = self.weights(blends[first])
            residual = blends[first] - weights @ self.blends
            distances[first] = np.linalg.norm(residual)
            if not len(others):
                break
            if distances[first] > _INSIDE:
                normal = residual / distances[first]
                beyond = blends[others] @ normal - (self.blends @ normal).max()
                is_settled = beyond > max(_CLEARLY_OUTSIDE, distances[first] / 2)
                distances[others[is_settled]] = beyond[is_settled]
            else:
                corners = self.blends[weights > 0]
                mixes = np.maximum(blends[others] @ np.linalg.pinv(corners), 0) @ corners
                is_settled = np.abs(blends[others] - mixes).max(axis=1) <= _INSIDE
            unsettled = others[~is_settled]
        return distances


def _without_the_sum(weights: Array) -> Array:
    """An orthonormal basis of the rows' span, less the sum of the proportions, which is in it."""
    orthonormal = np.linalg.qr(weights.T)[0].T
    centred = orthonormal - orthonormal.mean(axis=1, keepdims=True)
    return np.linalg.svd(centred)[2][: len(weights) - 1]


def _as_rules(weights: Array) -> Array:
    """The same directions on the simplex, where a constant can be taken from every weight of a row.

    The median leaves most zeros. What rounding leaves in their place would mislead the prover.
    """
    middle = np.sort(weights, axis=1)[:, [weights.shape[1] // 2]]
    scaled = (weights - middle) / np.abs(weights - middle).max(axis=1, keepdims=True)
    return np.where(np.abs(scaled) > _INSIDE, scaled, 0.0)


def _facet_normals(points: Array) -> Array | None:
    """The outward normals of the hull of points that span their space, or None if they are many.

    Qhull cannot be stopped, so it is given more points only while its facets stay few.
    """
    from scipy.linalg import qr
    from scipy.spatial import ConvexHull, QhullError

    dimensions = points.shape[1]
    if dimensions < 2:
        return np.vstack([np.eye(dimensions), -np.eye(dimensions)])
    # Pivoting picks a large simplex to start from.
    homogeneous = np.column_stack([points, np.ones(len(points))])
    chosen = qr(homogeneous.T, mode="r", pivoting=True)[1][: dimensions + 1]
    while True:
        try:
            planes = ConvexHull(points[chosen]).equations
        except QhullError:  # rounding has left it no consistent set of facets
            return None
        if len(planes) > _MOST_SIMPLICES:
            return None
        planes = planes[np.unique(planes.round(9) + 0.0, axis=0, return_index=True)[1]]
        if len(planes) > 2 * _MOST_FACETS:  # a later point may hide some, but hardly half
            return None
        heights = homogeneous @ planes.T
        beyond = heights.max(axis=1)
        furthest = np.setdiff1d(heights.argmax(axis=0), chosen)
        furthest = furthest[beyond[furthest] > _INSIDE]
        if not len(furthest):
            is_sound = beyond.max() <= _FLAT
            return planes[:, :-1] if is_sound and len(planes) <= _MOST_FACETS else None
        by_height = furthest[np.argsort(-beyond[furthest], kind="stable")]
        chosen = np.concatenate([chosen, by_height[: len(chosen) // dimensions]])
