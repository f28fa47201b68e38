"""The blends of the classical designs, and the candidates for an optimal one."""

import math
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import HalfspaceIntersection, QhullError

from robustmix.arrays import Array
from robustmix.errors import InputError
from robustmix.optimization.geometry import geometry
from robustmix.optimization.solvers import lattice
from robustmix.study.region import TOLERANCE, Region

MOST_BLENDS = 20_000
MOST_DIMENSIONS = 13  # of a region whose vertices are all listed
_MOST_OF_A_KIND = 500


def simplex_lattice(size: int, degree: int) -> Array:
    """Every blend whose proportions are multiples of 1/degree."""
    _check(math.comb(size + degree - 1, degree))
    return (
        np.array(
            [
                np.bincount(parts, minlength=size)
                for parts in combinations_with_replacement(range(size), degree)
            ]
        )
        / degree
    )


def simplex_centroid(size: int) -> Array:
    """Equal parts of every set of components."""
    _check(2**size - 1)
    sets = (used for count in range(1, size + 1) for used in combinations(range(size), count))
    return np.array([np.bincount(used, minlength=size) / len(used) for used in sets])


def _check(count: int) -> None:
    if count > MOST_BLENDS:
        raise InputError(
            f"that design has {count:,} blends, over the limit of {MOST_BLENDS:,}. Ask for an optimal design."
        )


def faces(region: Region) -> tuple[Array, Array]:
    """The linear rules as matrix·blend <= limit, the sum to one left out."""
    (lower, upper), (matrix, low, high), axes = region.bounds, region.rows, np.eye(region.size)
    rows, limits = (
        np.vstack([-axes, axes, -matrix[1:], matrix[1:]]),
        np.concatenate([-lower, upper, -low[1:], high[1:]]),
    )
    return rows[np.isfinite(limits)], limits[np.isfinite(limits)]


def vertices(region: Region) -> Array | None:
    """Every vertex of a region that is not empty, or None if it has too many dimensions to list them."""
    shape = geometry(region)
    assert shape is not None
    rows, limits = faces(region)
    inside, width = shape.vertices.mean(axis=0), np.maximum(shape.upper - shape.lower, 0)
    slack = limits - rows @ inside
    # Qhull needs an interior, so it works along the rules that hold with equality, on ranges scaled to 1.
    flat, scaled = slack < 1e-9, rows * width
    plane = null_space(np.vstack([width, scaled[flat], np.eye(region.size)[width < 1e-9]]))
    if plane.shape[1] > MOST_DIMENSIONS:
        return None
    if plane.shape[1] < 2:
        return distinct(shape.vertices)
    normals = scaled[~flat] @ plane
    is_real = np.linalg.norm(normals, axis=1) > 1e-12
    try:
        found = HalfspaceIntersection(
            np.column_stack([normals, -slack[~flat]])[is_real],
            np.zeros(plane.shape[1]),
            qhull_options="Qx Q12",
        )
    except QhullError:
        return None
    return distinct(np.clip(inside + found.intersections @ plane.T * width, shape.lower, shape.upper))


def distinct(blends: Array) -> Array:
    """In a fixed order, without repeats or rounding dust."""
    first = np.unique((blends + 1e-13).round(9), axis=0, return_index=True)[1]
    return blends[first[::-1]].round(14) + 0.0


def with_centroids(
    region: Region, corners: Array, depth: int, rng: np.random.Generator | None = None
) -> list[Array]:
    """The vertices, then the centroids of the faces of each dimension up to `depth`.

    With `rng`, a kind of face that has very many is sampled.
    """
    rows, limits = faces(region)
    on = np.abs(corners @ rows.T - limits) < 1e-8
    found, last = [corners], on
    for _ in range(depth):
        if rng is not None and len(last) > _MOST_OF_A_KIND // 4:
            last = last[rng.choice(len(last), _MOST_OF_A_KIND // 4, replace=False)]
        larger: dict[bytes, Array] = {}
        for face in last:
            # A face one dimension up keeps as many of this one's rules as a vertex outside it allows.
            options = np.unique(on[~on[:, face].all(axis=1)] & face, axis=0).astype(int)
            is_within = (options @ options.T == options.sum(axis=1)[:, None]).sum(axis=1) > 1
            larger |= {option.tobytes(): option > 0 for option in options[~is_within]}
            _check(len(larger))
        if not larger:
            break
        last = np.array(list(larger.values()))
        found.append(distinct(np.array([corners[on[:, face].all(axis=1)].mean(axis=0) for face in last])))
    return found


def candidates(region: Region, degree: int, rng: np.random.Generator) -> Array:
    """Vertices, the centroids of edges and faces, the centre, and points between, all fit to be weighed."""
    shape = geometry(region)
    assert shape is not None
    corners = vertices(region)
    kinds = (
        [shape.vertices, shape.points(rng, 2 * _MOST_OF_A_KIND)]
        if corners is None
        else with_centroids(region, corners, 2, rng)
    )
    kinds = [kind[rng.permutation(len(kind))[: 2 * _MOST_OF_A_KIND]] for kind in kinds]
    centre, few = kinds[0].mean(axis=0), kinds[0][:40]
    first, second = np.triu_indices(len(few), 1)
    shares = (0.5,) if degree < 3 else (0.5, 1 / 3, 2 / 3, 0.5 - 0.5 / 5**0.5, 0.5 + 0.5 / 5**0.5)
    between = np.vstack([share * few[first] + (1 - share) * few[second] for share in shares])
    points = np.vstack(
        [*kinds, centre, (few + centre) / 2, between[rng.permutation(len(between))[:_MOST_OF_A_KIND]]]
    )
    if region.max_components:
        points = np.vstack([points, _sparse(region, points)])
    points = weighable(region, distinct(points))
    return distinct(points[region.excess(points) <= TOLERANCE])


def _sparse(region: Region, blends: Array) -> Array:
    """Each blend with only its largest components, as many as may be used."""
    ranks = (-blends - (region.bounds[0] > 0)).argsort(axis=1, kind="stable").argsort(axis=1)
    kept = blends * (ranks < (region.max_components or region.size))
    return kept / kept.sum(axis=1, keepdims=True)


def weighable(region: Region, blends: Array) -> Array:
    """Each blend in whole dosing steps, moved a step or two if rounding broke a rule."""
    steps = region.steps
    if not steps:
        return blends
    result = np.array([lattice.rounded(blend, steps, *region.bounds) for blend in blends]).reshape(
        blends.shape
    )
    for index in np.flatnonzero(region.excess(result / steps) > TOLERANCE):
        near = (result[index] + lattice.moves(region.size)) / steps
        distance = ((near - blends[index]) ** 2).sum(axis=1) + 1e9 * np.maximum(
            region.excess(near) - TOLERANCE, 0
        )
        result[index] += lattice.moves(region.size)[distance.argmin()]
    return result / steps
