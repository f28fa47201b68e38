"""The classical mixture designs, crossed with every combination of the other variables' levels."""

import math
from itertools import combinations, combinations_with_replacement

import numpy as np

from robustmix.arrays import Array
from robustmix.errors import InputError, listed
from robustmix.planning.blends import check_blend_count, distinct, weighable
from robustmix.planning.kinds import MAX_RUNS, DesignKind
from robustmix.planning.polytope import (
    MOST_DIMENSIONS,
    NO_WIDTH,
    extreme_vertices,
    face_centroids,
    nonempty_geometry,
)
from robustmix.planning.problem import DesignProblem
from robustmix.study.region import TOLERANCE, Region
from robustmix.values import whole_number

_DEFAULT_LATTICE_DEGREE = 2
_HIGHEST_LATTICE_DEGREE = 100


def classical_design(
    problem: DesignProblem, kind: DesignKind, degree: int | None, replicates: int, runs: int | None
) -> Array:
    """The coded runs. If `runs` is given, it sets the number of replicates.

    Raises
    ------
    InputError
        If a blend would break a rule, `runs` is not a whole number of replicates, or the design is too large.
    """
    region = problem.region
    if kind is DesignKind.VERTICES:
        blends = _extreme_vertices_blends(region, degree)
    else:
        blends = _simplex_blends(region, kind, degree)
    blends = weighable(region, blends)
    if broken := [rule.text for rule in region.rules if rule.excess(blends).max() > TOLERANCE]:
        other = "an optimal design" if kind is DesignKind.VERTICES else "a vertices or an optimal design"
        raise problem.study.error(
            "mixture", f"a {kind} design would break {listed(broken)}. Ask for {other}."
        )

    level_combinations = problem.level_combinations()
    size = len(blends) * len(level_combinations)
    if runs is not None:
        if runs % size:
            raise InputError(
                f"runs: this {kind} design has {size} runs, so the least number is {size}, and it grows by"
                " that. Leave out the runs, or ask for an optimal design."
            )
        replicates = runs // size
    if size * replicates > MAX_RUNS:
        raise InputError(
            f"that design has {size * replicates:,} runs, over the limit of {MAX_RUNS:,}. Ask for an optimal"
            " design."
        )
    return np.tile(problem.crossed(blends, level_combinations), (replicates, 1))


def _extreme_vertices_blends(region: Region, degree: int | None) -> Array:
    """The vertices, the centroids of faces of up to `degree` dimensions, and the overall centroid.

    This is the design of McLean and Anderson (1966).
    """
    vertices = extreme_vertices(region)
    if vertices is None:
        raise InputError(
            f"the vertices of a region of over {MOST_DIMENSIONS} dimensions are too many to list."
            " Ask for an optimal design."
        )
    centroids = face_centroids(region, vertices, whole_number("degree", degree or 0, 0, region.size))
    return distinct(np.vstack([vertices, *centroids, vertices.mean(axis=0)]))


def _simplex_blends(region: Region, kind: DesignKind, degree: int | None) -> Array:
    """A lattice or centroid design in the pseudo-components x′ of the components that can vary.

    With L the lower bounds, its blends are x = L + (1 − ΣL)·x′. They may break the region's other rules.
    """
    shape = nonempty_geometry(region)
    varying = np.flatnonzero(shape.upper - shape.lower > NO_WIDTH)
    if kind is DesignKind.CENTROID:
        pseudo = _simplex_centroid(len(varying))
    else:
        degree = _DEFAULT_LATTICE_DEGREE if degree is None else degree
        pseudo = _simplex_lattice(len(varying), whole_number("degree", degree, 1, _HIGHEST_LATTICE_DEGREE))
    blends = np.tile(shape.lower, (len(pseudo), 1))
    blends[:, varying] += (1 - shape.lower.sum()) * pseudo
    return blends


def _simplex_lattice(size: int, degree: int) -> Array:
    """Every blend whose proportions are multiples of 1/degree (Scheffé, 1958)."""
    check_blend_count(math.comb(size + degree - 1, degree))
    allotments = combinations_with_replacement(range(size), degree)  # the component that gets each part
    return np.array([np.bincount(parts, minlength=size) for parts in allotments]) / degree


def _simplex_centroid(size: int) -> Array:
    """Equal parts of every set of components (Scheffé, 1963)."""
    check_blend_count(2**size - 1)
    subsets = (used for count in range(1, size + 1) for used in combinations(range(size), count))
    return np.array([np.bincount(used, minlength=size) / len(used) for used in subsets])
