"""The blends from which an optimal design chooses."""

import numpy as np

from robustmix.arrays import Array
from robustmix.planning.blends import distinct, weighable
from robustmix.planning.polytope import extreme_vertices, face_centroids, nonempty_geometry
from robustmix.study.region import TOLERANCE, Region

_MOST_FACE_DIMENSIONS = 2
_MOST_OF_A_KIND = 1000  # of the vertices, of the edges' centroids, and so on
_MOST_VERTICES_PAIRED = 40
_MOST_BETWEEN = 500
# Where to put blends on the line between two vertices. A cubic adds the thirds of the {q, 3} lattice, and
# (1 ± 1/√5)/2, which are the inner points of the D-optimal design for a cubic on a line.
_QUADRATIC_SHARES = (0.5,)
_CUBIC_SHARES = (0.5, 1 / 3, 2 / 3, 0.5 - 0.5 / 5**0.5, 0.5 + 0.5 / 5**0.5)


def candidate_blends(region: Region, degree: int, rng: np.random.Generator) -> Array:
    """Vertices, the centroids of edges and faces, the centre, and blends between, all fit to be weighed.

    `degree` is the model's highest in the components. With a coarse dosing step, there may be no blend.
    """
    kinds = [_sample(kind, _MOST_OF_A_KIND, rng) for kind in _vertices_and_centroids(region, rng)]
    vertices = kinds[0]
    centre = vertices.mean(axis=0)
    paired = vertices[:_MOST_VERTICES_PAIRED]
    axial = (paired + centre) / 2
    between = _sample(_between(paired, degree), _MOST_BETWEEN, rng)
    blends = np.vstack([*kinds, centre, axial, between])
    if region.max_components:
        blends = np.vstack([blends, _largest_components_only(region, blends)])
    blends = weighable(region, distinct(blends))
    return distinct(blends[region.excess(blends) <= TOLERANCE])


def _vertices_and_centroids(region: Region, rng: np.random.Generator) -> list[Array]:
    """Blends by kind, the vertices first. If they cannot be listed: some of them, and mixes of those."""
    vertices = extreme_vertices(region)
    if vertices is None:
        shape = nonempty_geometry(region)
        return [shape.vertices, shape.points(rng, _MOST_OF_A_KIND)]
    return [vertices, *face_centroids(region, vertices, _MOST_FACE_DIMENSIONS, rng)]


def _sample(blends: Array, most: int, rng: np.random.Generator) -> Array:
    return blends[rng.permutation(len(blends))[:most]]


def _between(vertices: Array, degree: int) -> Array:
    first, second = np.triu_indices(len(vertices), 1)
    shares = _QUADRATIC_SHARES if degree < 3 else _CUBIC_SHARES
    return np.vstack([share * vertices[first] + (1 - share) * vertices[second] for share in shares])


def _largest_components_only(region: Region, blends: Array) -> Array:
    """Each blend with as many components as may be used: those that it must have, and then its largest."""
    lower, _ = region.bounds
    is_required = lower > 0
    ranks = (-blends - is_required).argsort(axis=1, kind="stable").argsort(axis=1)
    kept = blends * (ranks < (region.max_components or region.size))
    return kept / kept.sum(axis=1, keepdims=True)
