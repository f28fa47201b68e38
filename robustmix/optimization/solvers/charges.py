"""The variance of the predictor, V(x) = ‖s(x)‖² + constant, in a proof's program.

The polynomials s have every term that the truth may have. Their cubic terms are many and small, and a
variable for each product would slow the proof tenfold. So the prover may be given a lower bound without them,
which rules out no point.

A rotation splits s into quadratics q, and the rest r. Most of V is ‖q‖². Each is rotated again, so that one
polynomial holds its whole norm at an anchor, and all but a few of the others are dropped. For those of r,

    |r(x)| >= |p₀ + p₁(d) + p₂(d)| − Σₖ [pₖ]·‖d‖ᵏ,   over k >= 3

where d is the move from the anchor, pₖ is the part of degree k, and [pₖ] is its Bombieri norm. So the bound
is exact at the anchor, and so is its slope. The best point is an anchor, and so is each point at which the
bound has proved too low.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from robustmix.arrays import Array
from robustmix.moments.mean_error import MeanError
from robustmix.moments.polynomials import Polynomial, Polynomials, collect
from robustmix.optimization.solvers.lifting import Lifted
from robustmix.optimization.solvers.program import Expression
from robustmix.optimization.solvers.scaled import Scaled, Value, in_units

_ROUNDING = 1e-12  # of the largest coefficient or singular value
# How many squares are kept beside those that are exact at the anchors. More cost more than they prune.
_MORE_QUADRATICS = 10
_MORE_OF_THE_REST = 3
_NEARBY = 0.3  # the share of the way from an anchor to the region's points at which squares are compared
_BALANCING_ROUNDS = 8
_LEAST_WEIGHT = 0.03  # of a variable in the distance, against the heaviest one's


def high_products(error: MeanError) -> int:
    """How many monomials above the second degree V would bring to a program."""
    assert error.squares is not None
    return sum(len(monomial) > 2 for monomial in error.squares.monomials)


def is_curved(error: MeanError) -> bool:
    """Whether V is more than a convex quadratic."""
    assert error.squares is not None
    return any(len(monomial) > 1 for monomial in error.squares.monomials)


def exact_variance(error: MeanError, centre: Array, lifted: Lifted) -> Value:
    """V, with a variable for each polynomial. The program's numbers are of order one at `centre`."""
    assert error.squares is not None
    polynomials = error.squares.rescaled(lifted.origin.tolist(), lifted.width.tolist())
    typical_values = error.squares(centre[None])[:, 0].tolist()
    ranges = np.ptp(error.squares(lifted.space.sample()), axis=1).tolist()
    return sum((row**2 for row in map(lifted.row, polynomials, typical_values, ranges)), error.constant)


def variance_from_below(error: MeanError, anchors: Sequence[Array], lifted: Lifted) -> Value:
    """A value that may be below V, but not at the anchors. The first is the program's centre."""
    assert error.squares is not None
    quadratics, rest = _split(lifted.in_free_variables(error.squares))
    shares = lifted.shares(np.array(anchors))
    sample = lifted.shares(lifted.space.sample())
    quadratics = _leading(quadratics, shares, sample, _MORE_QUADRATICS)
    typical_values = quadratics(shares[:1])[:, 0].tolist()
    ranges = np.ptp(quadratics(sample), axis=1).tolist()
    rows = map(lifted.row, quadratics.as_dicts(), typical_values, ranges)
    variance = sum((row**2 for row in rows), error.constant)

    unit = float(np.linalg.norm(rest(shares), axis=0).max())
    if not unit:
        return variance
    rest = Polynomials(rest.monomials, rest.coefficients / unit)
    # As norms, these are cones that SCIP knows to be convex. So is the root of V, where a goal takes it.
    norm = lifted.program.variable(0)
    for anchor in shares:
        along = _leading(rest, anchor[None], sample, _MORE_OF_THE_REST)
        sizes = _sizes_from_below(along, anchor, sample, lifted)
        lifted.require(0.0, norm - lifted.program.sum(size**2 for size in sizes) ** 0.5, np.inf)
    return variance + Scaled(0.0, unit, norm) ** 2


def _leading(polynomials: Polynomials, anchors: Array, sample: Array, count: int) -> Polynomials:
    """Orthonormal combinations: those that hold the whole norm at the anchors, and `count` more.

    The others are the ones that hold most of what is left nearby.
    """
    if len(polynomials.coefficients) <= len(anchors) + count:
        return polynomials
    exact = np.linalg.qr(polynomials(anchors)).Q
    nearby = polynomials(anchors[0] + _NEARBY * (sample - anchors[0]))
    others = np.linalg.svd(nearby - exact @ (exact.T @ nearby), full_matrices=False).U[:, :count]
    # Where nothing is left, the singular vectors are arbitrary. This makes them orthonormal even so.
    rotation = np.linalg.qr(np.hstack([exact, others])).Q
    return Polynomials(polynomials.monomials, rotation.T @ polynomials.coefficients)


def _split(squares: Polynomials) -> tuple[Polynomials, Polynomials]:
    """q and r. The q are the combinations of the polynomials in which every higher term cancels."""
    coefficients = squares.coefficients
    is_high = np.array([len(monomial) > 2 for monomial in squares.monomials])
    axes, sizes, _ = np.linalg.svd(coefficients[:, is_high])
    rank = np.count_nonzero(sizes > _ROUNDING * np.abs(coefficients).max())
    # A triangle has the same sum of squares with half of the coefficients.
    low = np.fliplr(np.linalg.qr(np.fliplr(axes[:, rank:].T @ coefficients[:, ~is_high])).R)
    low_monomials = tuple(monomial for monomial in squares.monomials if len(monomial) <= 2)
    return Polynomials(low_monomials, low), Polynomials(squares.monomials, axes[:, :rank].T @ coefficients)


def _sizes_from_below(
    polynomials: Polynomials, anchor: Array, sample: Array, lifted: Lifted
) -> list[Expression]:
    """For each polynomial in t, a variable that is at least |p₀ + p₁ + p₂| − Σ [pₖ]·‖d‖ᵏ. d is t − anchor."""
    in_moves = polynomials.rescaled(anchor.tolist(), [1.0] * len(anchor))
    highs = [{monomial: value for monomial, value in each.items() if len(monomial) > 2} for each in in_moves]
    weights = _balancing_weights(highs, len(anchor))
    # As a sum of squares, the distance has bounds that narrow with those of the variables.
    moves = [
        (lifted.share(slot) - float(anchor[slot])) * float(weights[slot])
        for slot in np.flatnonzero(weights).tolist()
    ]
    squared_distance = lifted.program.apply(
        "not_negative", lifted.program.sum([0.0, *(move**2 for move in moves)])
    )
    degrees = sorted({len(monomial) for high in highs for monomial in high})
    powers = {degree: lifted.program.apply("named", squared_distance ** (degree / 2)) for degree in degrees}

    monomials = tuple(
        sorted({(), *(monomial for each in in_moves for monomial in each if len(monomial) <= 2)})
    )
    lows = Polynomials(
        monomials, np.array([[each.get(monomial, 0.0) for monomial in monomials] for each in in_moves])
    )
    in_t = lows.rescaled((-anchor).tolist(), [1.0] * len(anchor))
    ranges = np.ptp(lows(sample - anchor), axis=1).tolist()
    sizes = []
    for low, at_anchor, value_range, high in zip(
        in_t, lows.coefficients[:, 0].tolist(), ranges, highs, strict=True
    ):
        quadratic = in_units(lifted.row(low, at_anchor, value_range))
        parts = _bombieri_parts(high, weights)
        size = lifted.program.variable(0)
        with_remainder = size
        for degree, power in powers.items():
            norm = math.sqrt(sum(part for monomial, part in parts.items() if len(monomial) == degree))
            with_remainder = with_remainder + power * norm
        lifted.require(0.0, with_remainder - quadratic, np.inf)
        lifted.require(0.0, with_remainder + quadratic, np.inf)
        sizes.append(size)
    return sizes


def _bombieri_parts(polynomial: Polynomial, weights: Array) -> Polynomial:
    """Each term's part of the squared norm, c²·α!/|α|!, in the variables weightᵢ·dᵢ."""
    parts = {}
    for monomial, coefficient in polynomial.items():
        orderings = math.factorial(len(monomial)) / math.prod(map(math.factorial, Counter(monomial).values()))
        parts[monomial] = (coefficient / float(weights[list(monomial)].prod())) ** 2 / orderings
    return parts


def _balancing_weights(polynomials: Sequence[Polynomial], size: int) -> Array:
    """Each variable's weight in ‖d‖. Any are valid, and the bound is tightest where all count alike."""
    squared = collect((monomial, value**2) for each in polynomials for monomial, value in each.items())
    together = {monomial: math.sqrt(value) for monomial, value in squared.items()}
    weights = np.zeros(size)
    used = sorted({slot for monomial in together for slot in monomial})
    weights[used] = 1.0
    for _ in range(_BALANCING_ROUNDS if used else 0):
        totals = np.zeros(size)
        for monomial, part in _bombieri_parts(together, weights).items():
            np.add.at(totals, list(monomial), part)
        weights *= totals ** (1 / 6)  # a cube's part goes as its variable's weight to the power −6
        weights[used] = np.maximum(weights[used] / weights.max(), _LEAST_WEIGHT)
    return weights
