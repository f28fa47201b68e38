"""A region's linear rules as a polytope: its vertices, its faces' centroids, and uniform points in it.

The polytope is the blends x with Σx = 1 and A·x ≤ b. An inequality is active at a blend that meets it with
equality. A face is known by the inequalities that are active all over it.
"""

import numpy as np
from scipy.linalg import null_space
from scipy.spatial import HalfspaceIntersection, QhullError

from robustmix.arrays import Array
from robustmix.optimization.geometry import Geometry, geometry
from robustmix.planning.blends import check_blend_count, distinct
from robustmix.study.region import Region

MOST_DIMENSIONS = 13  # of a region whose vertices are all listed
NO_WIDTH = 1e-9  # a proportion with a smaller range, or a rule with less slack inside the region, is fixed

_ACTIVE = 1e-8  # the slack below which an inequality is active at a vertex
_PARALLEL = 1e-12  # the rate below which a direction does not approach an inequality's boundary
_MOST_FACES_GROWN = 125  # of one dimension, where faces may be sampled
_STEPS_PER_COMPONENT = 8  # of each hit-and-run chain
_CHORDS_PER_DIRECTION = 6
_UNBOUNDED = 1e3  # stands for the distance to a boundary that a direction never meets


def nonempty_geometry(region: Region) -> Geometry:
    """The geometry of a region that is known to hold a blend, as a `DesignProblem`'s does."""
    shape = geometry(region)
    assert shape is not None
    return shape


def _inequalities(region: Region) -> tuple[Array, Array]:
    """A and b: the bounds, and then the constraints."""
    lower, upper = region.bounds
    # The region's first row is the sum to one, which is left out.
    weights, low, high = (part[1:] for part in region.rows)
    axes = np.eye(region.size)
    matrix = np.vstack([-axes, axes, -weights, weights])
    limits = np.concatenate([-lower, upper, -low, high])
    is_finite = np.isfinite(limits)
    return matrix[is_finite], limits[is_finite]


def extreme_vertices(region: Region) -> Array | None:
    """Every vertex, or None if there are too many dimensions to list them, or Qhull fails.

    Qhull intersects half-spaces about an interior point, and a mixture region is flat, so has none. So write

        x = c + W·N·u

    where c is the average of some vertices, the diagonal W has the components' ranges, and N is an
    orthonormal basis of the directions that keep the total and every rule that holds with equality
    throughout. In u the region is (A·W·N)·u ≤ b − A·c, which has 0 inside it. W keeps a narrow component from
    making it a sliver.
    """
    shape = nonempty_geometry(region)
    matrix, limits = _inequalities(region)
    centre = shape.vertices.mean(axis=0)
    ranges = np.maximum(shape.upper - shape.lower, 0)
    slack = limits - matrix @ centre
    is_equality = slack < NO_WIDTH
    scaled = matrix * ranges
    fixed_components = np.eye(region.size)[ranges < NO_WIDTH]
    directions = null_space(np.vstack([ranges, scaled[is_equality], fixed_components]))
    dimensions = directions.shape[1]
    if dimensions > MOST_DIMENSIONS:
        return None
    if dimensions < 2:
        # Qhull needs two dimensions. The geometry has both ends of a line already.
        return distinct(shape.vertices)
    normals = scaled[~is_equality] @ directions
    can_bind = np.linalg.norm(normals, axis=1) > _PARALLEL
    halfspaces = np.column_stack([normals, -slack[~is_equality]])[can_bind]
    try:
        # Qx and Q12 let Qhull merge the facets of a degenerate vertex, where many inequalities are active.
        polytope = HalfspaceIntersection(halfspaces, np.zeros(dimensions), qhull_options="Qx Q12")
    except QhullError:
        return None
    vertices = centre + polytope.intersections @ directions.T * ranges
    return distinct(np.clip(vertices, shape.lower, shape.upper))


def face_centroids(
    region: Region, vertices: Array, most_dimensions: int, rng: np.random.Generator | None = None
) -> list[Array]:
    """The centroids of the edges, and then of the faces of each dimension up to `most_dimensions`.

    A face's centroid is the average of its vertices. With `rng`, where the faces of one dimension are very
    many, only those that hold a sample of them are found in the next.
    """
    matrix, limits = _inequalities(region)
    active = np.abs(vertices @ matrix.T - limits) < _ACTIVE
    faces = active  # a vertex is a face of no dimensions
    centroids = []
    for _ in range(most_dimensions):
        if rng is not None and len(faces) > _MOST_FACES_GROWN:
            faces = faces[rng.choice(len(faces), _MOST_FACES_GROWN, replace=False)]
        faces = _faces_one_dimension_up(faces, active)
        if not len(faces):
            break
        averages = [vertices[_is_on(face, active)].mean(axis=0) for face in faces]
        centroids.append(distinct(np.array(averages)))
    return centroids


def _is_on(face: Array, active: Array) -> Array:
    """Whether each vertex is on a face. `active` marks each vertex's active inequalities, in a row."""
    return np.asarray(active[:, face].all(axis=1))


def _faces_one_dimension_up(faces: Array, active: Array) -> Array:
    """The faces that hold one of these, and have one dimension more.

    The smallest face that holds a given face and a vertex off it has the inequalities that are active at
    both. Among all such, those of one dimension more are the ones whose inequalities are in no other's.
    """
    larger: dict[bytes, Array] = {}
    for face in faces:
        shared = np.unique(active[~_is_on(face, active)] & face, axis=0).astype(int)
        is_subset = shared @ shared.T == shared.sum(axis=1)[:, None]
        is_in_another = is_subset.sum(axis=1) > 1  # each is a subset of itself
        for inequalities in shared[~is_in_another]:
            larger[inequalities.tobytes()] = inequalities > 0
        check_blend_count(len(larger))
    return np.array(list(larger.values()))


def uniform_blends(region: Region, count: int, rng: np.random.Generator) -> Array:
    """Blends that are about uniform over the polytope: the ends of `count` hit-and-run chains (Smith, 1984).

    Each step draws a direction d, and moves x to x + t·d, with t uniform over the values that keep it inside.
    """
    shape = nonempty_geometry(region)
    matrix, limits = _inequalities(region)
    # Halfway to the centre, since a chain is slow to leave a vertex.
    blends = (shape.points(rng, count) + shape.vertices.mean(axis=0)) / 2
    for _ in range(_STEPS_PER_COMPONENT * region.size):
        # A combination of chords between vertices keeps every equality, and follows a thin region's shape.
        multiples = rng.standard_normal((count, _CHORDS_PER_DIRECTION, 1))
        ends = rng.integers(len(shape.vertices), size=(2, count, _CHORDS_PER_DIRECTION))
        chords = shape.vertices[ends[0]] - shape.vertices[ends[1]]
        directions = (multiples * chords).sum(axis=1)

        rates = directions @ matrix.T
        slack = np.maximum(limits - blends @ matrix.T, 0)
        to_boundary = slack / np.where(np.abs(rates) > _PARALLEL, rates, np.nan)
        ahead = np.where(rates > _PARALLEL, to_boundary, _UNBOUNDED).min(axis=1)
        behind = np.where(rates < -_PARALLEL, -to_boundary, _UNBOUNDED).min(axis=1)
        blends = blends + rng.uniform(-behind, ahead)[:, None] * directions
    return blends
