"""The blends from which an optimal design chooses."""

from collections.abc import Sequence

import numpy as np

from robustmix.arrays import Array
from robustmix.optimization.choices import Choices
from robustmix.planning.blends import distinct, weighable
from robustmix.planning.pieces import Piece
from robustmix.planning.polytope import extreme_vertices, face_centroids, nonempty_geometry, uniform_blends
from robustmix.study.region import TOLERANCE, Region

_MOST_FACE_DIMENSIONS = 2
_MOST_OF_A_KIND = 1000  # of the vertices, of the edges' centroids, and so on
_MOST_VERTICES_PAIRED = 40
_MOST_BETWEEN = 500
_MOST_OF_THE_PIECES = 3000  # together
_BISECTIONS = 45
# Where to put blends on the line between two vertices. A cubic adds the thirds of the {q, 3} lattice, and
# (1 ± 1/√5)/2, which are the inner points of the D-optimal design for a cubic on a line.
_QUADRATIC_SHARES = (0.5,)
_CUBIC_SHARES = (0.5, 1 / 3, 2 / 3, 0.5 - 0.5 / 5**0.5, 0.5 + 0.5 / 5**0.5)


def candidate_blends(region: Region, pieces: Sequence[Piece], degree: int, rng: np.random.Generator) -> Array:
    """Vertices, the centroids of edges and faces, the centre, and blends between, all fit to be weighed.

    `degree` is the model's highest in the components. With a coarse dosing step, there may be no blend.
    """
    groups = [_of_polytope(region.polytope, degree, rng)]
    if region.has_choices:
        # The pieces may be only a sample, so the whole polytope's blends add others where they can.
        groups.append(_with_nearest_choice(region, groups[0]))
    for piece in pieces if region.has_choices or region.products else ():
        blends = piece.in_full(_of_polytope(piece.polytope, degree, rng))
        if region.products:
            inner = piece.in_full(uniform_blends(piece.polytope, _MOST_OF_A_KIND // len(pieces) + 10, rng))
            blends = _cut_by_products(region, np.vstack([blends, inner]), rng)
        groups.append(_sample(distinct(blends), _MOST_OF_THE_PIECES // len(pieces), rng))
    blends = distinct(np.vstack(groups))
    if not region.without("step").is_polytope:  # a step does not mend these, and is slow to try
        blends = blends[region.without("step").excess(blends) <= TOLERANCE]
    blends = weighable(region, blends)
    return distinct(blends[region.excess(blends) <= TOLERANCE])


def _of_polytope(region: Region, degree: int, rng: np.random.Generator) -> Array:
    kinds = [_sample(kind, _MOST_OF_A_KIND, rng) for kind in _vertices_and_centroids(region, rng)]
    vertices = kinds[0]
    centre = vertices.mean(axis=0)
    paired = vertices[:_MOST_VERTICES_PAIRED]
    axial = (paired + centre) / 2
    between = _sample(_between(paired, degree), _MOST_BETWEEN, rng)
    return np.vstack([*kinds, centre, axial, between])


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


def _with_nearest_choice(region: Region, blends: Array) -> Array:
    """Each blend with only the components of the choice that is near it, scaled back to the total."""
    choices = Choices.of(region)
    kept = blends * np.array([choices.near(blend) for blend in blends])
    kept = kept[kept.any(axis=1)]
    return kept / kept.sum(axis=1, keepdims=True)


def _cut_by_products(region: Region, blends: Array, rng: np.random.Generator) -> Array:
    """Those of one piece's blends that meet the products, and some on each product's curved boundary.

    A design wants the region's extremes. These are found by bisection between blends on either side.
    """
    on_boundaries = [blends]
    for rule in region.products:
        values = rule.values(blends)
        if not values.min() < 0 < values.max():
            continue
        below, above = (rng.choice(side, len(blends)) for side in (blends[values < 0], blends[values > 0]))
        for _ in range(_BISECTIONS):
            middle = (below + above) / 2
            is_below = (rule.values(middle) < 0)[:, None]
            below = np.where(is_below, middle, below)
            above = np.where(is_below, above, middle)
        on_boundaries.append(below if rule.low else above)
    blends = np.vstack(on_boundaries)
    return blends[region.without("step").excess(blends) <= TOLERANCE]
