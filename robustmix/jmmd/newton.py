"""Newton's method for many generalised linear models at once, and the orthonormal bases that it works in.

The models of a batch share a basis and each has one more column of its own. Arrays hold one model a row.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgeqrf, dorgqr, dposv

from robustmix.arrays import Array

ALIASED = 1e-7  # a unit column this close to the others' span adds nothing
MAX_ITERATIONS = 60
_MAX_BACKTRACKS = 30
_TALL = 8192  # rows, beyond which a QR factorisation no longer stays in the processor's cache
_CHUNK = 2**16  # numbers in a working array, so that it stays in the processor's cache


class Evaluation(NamedTuple):
    """A loss L and its derivatives in the linear predictor η.

    Attributes
    ----------
    value
        L, for each model.
    score
        −∂L/∂η, for each model and run.
    weight
        The Newton weight ∂²L/∂η², or a positive stand-in for it, for each model and run.
    """

    value: Array
    score: Array
    weight: Array


# A half deviance, up to a constant, as a function of the linear predictors (models × runs).
Loss: TypeAlias = Callable[[Array], Evaluation]


class BatchFit(NamedTuple):
    """Each model's linear predictor and loss, which are those of its minimum where it `converged`."""

    predictors: Array
    losses: Array
    converged: Array


def chunks(count: int, runs: int) -> Iterator[slice]:
    """Slices that take `count` candidates a few at a time."""
    size = max(_CHUNK // runs, 4)
    return (slice(start, start + size) for start in range(0, count, size))


def thin_qr(matrix: Array) -> tuple[Array, Array]:
    """Q with orthonormal columns and upper triangular R, where matrix = QR.

    A very tall matrix is taken in slabs that fit the processor's cache. Each slab is QᵢRᵢ, the stacked Rᵢ
    are Q̃R, and a slab's rows of Q are Qᵢ times its rows of Q̃. This is the tall-skinny QR of Demmel,
    Grigori, Hoemmen and Langou (2012).
    """
    rows, columns = matrix.shape
    # Slabs save nothing unless each is far taller than it is wide.
    is_narrow = 0 < columns <= _TALL // 32
    if rows <= _TALL or not is_narrow:
        return np.linalg.qr(matrix)
    slab_count = 4 * rows // _TALL
    slabs = [np.linalg.qr(slab) for slab in np.array_split(matrix, slab_count)]
    stacked_q, r = np.linalg.qr(np.vstack([slab.R for slab in slabs]))
    rotations = np.split(stacked_q, slab_count)
    q = np.vstack([slab.Q @ rotation for slab, rotation in zip(slabs, rotations, strict=True)])
    return q, r


def orthonormal(matrix: Array) -> Array:
    """The Q of a tall matrix's QR factorisation."""
    if len(matrix) > _TALL:
        return thin_qr(matrix)[0]
    if not matrix.shape[1]:
        return matrix
    # On a small matrix, LAPACK is thrice as quick called directly as through numpy.
    reflectors, reflector_scales, _, _ = dgeqrf(matrix)
    q, _, _ = dorgqr(reflectors, reflector_scales)
    return q


def residualised(rows: Array, basis: Array) -> tuple[Array, Array]:
    """The rows' parts outside an orthonormal basis, at length 1, and a mask of the rows that have one."""
    outside = rows - (rows @ basis) @ basis.T
    lengths = np.sqrt(np.vecdot(outside, outside))
    usable = lengths > ALIASED * np.sqrt(np.vecdot(rows, rows))
    return outside[usable] / lengths[usable, None], usable


def project_out(rows: Array, basis: Array) -> None:
    """Subtract from each row, in place, its projection on an orthonormal basis."""
    # BLAS needs no second array for this if the rows are contiguous. If they are not, it works on a copy.
    result = dgemm(-1.0, basis, rows @ basis, beta=1.0, c=rows.T, trans_b=True, overwrite_c=True)
    if not np.may_share_memory(result, rows):
        rows[:] = result.T


class Batch:
    """Models with the designs X = [B e], for one orthonormal `basis` B and each row e of `extra`."""

    def __init__(self, basis: Array) -> None:
        self.basis = basis
        self.size = basis.shape[1]

    @cached_property
    def _column_products(self) -> Array:
        """Every product of two basis columns: with it, all the models' BᵀWB are one matrix product."""
        products = self.basis[:, :, None] * self.basis[:, None, :]
        return products.reshape(len(self.basis), -1)

    def fit(self, extra: Array | None, start: Array, loss: Loss, tolerance: float) -> BatchFit:
        """Minimise each model's loss by damped Newton steps, η ← η + X(XᵀWX)⁻¹Xᵀs.

        s is the loss's score and W the diagonal of its weights. This is iteratively reweighted least
        squares (Nelder and Wedderburn, 1972), written in η so that no coefficients need be kept.

        Parameters
        ----------
        extra
            Each model's own column, or None for the one model that is the basis alone.
        start
            The linear predictor that every model starts from.
        loss
            What to minimise.
        tolerance
            A model has converged when a Newton step moves no run's predictor by more than
            this. That step is still taken.
        """
        count = 1 if extra is None else len(extra)
        predictors = np.empty((count, len(start)))
        losses = np.full(count, np.inf)
        converged = np.zeros(count, bool)
        active = np.arange(count)
        eta = start[None]  # one row serves every model's first step
        # A step may leave the family's range. Its loss is then not finite, and it is cut back.
        with np.errstate(all="ignore"):
            current = loss(eta)
            for _ in range(MAX_ITERATIONS):
                step = self._newton_step(extra, current)
                step_size = np.abs(step).max(axis=1)
                eta, current, descended = _backtrack(loss, eta, step, current.value)
                continuing = (step_size > tolerance) & descended
                if continuing.all():
                    continue
                predictors[active] = eta
                losses[active] = current.value
                converged[active] = (step_size <= tolerance) & np.isfinite(current.value)
                if not continuing.any():
                    return BatchFit(predictors, losses, converged)
                active = active[continuing]
                eta = eta[continuing]
                current = Evaluation(*(array[continuing] for array in current))
                if extra is not None:
                    extra = extra[continuing]
        predictors[active] = eta
        return BatchFit(predictors, losses, converged)

    def leverages(self, extra: Array, weight: Array) -> Array:
        """The diagonal of each model's hat matrix under its own weights: h = w·xᵀ(XᵀWX)⁻¹x.

        With a run's x = (b, e), and the inverse partitioned alike as [[A, c], [cᵀ, f]], that is
        w·(bᵀAb + e·(2cᵀb + e·f)).
        """
        inverse = np.linalg.inv(self._hessians(extra, weight))
        basis_part = inverse[:, :-1, :-1].reshape(len(extra), -1) @ self._column_products.T
        cross_part = 2 * inverse[:, -1, :-1] @ self.basis.T
        extra_part = extra * inverse[:, -1, -1:]
        return weight * (basis_part + extra * (cross_part + extra_part))

    def _hessians(self, extra: Array, weight: Array) -> Array:
        """XᵀWX for each model. `weight` has a row for each, or one for all."""
        size = self.size
        weighted_extra = weight * extra
        cross_products = weighted_extra @ self.basis
        hessians = np.empty((len(extra), size + 1, size + 1))
        hessians[:, :size, :size] = (weight @ self._column_products).reshape(len(weight), size, size)
        hessians[:, size, :size] = cross_products
        hessians[:, :size, size] = cross_products
        hessians[:, size, size] = np.vecdot(weighted_extra, extra)
        return hessians

    def _newton_step(self, extra: Array | None, current: Evaluation) -> Array:
        """X(XᵀWX)⁻¹Xᵀs for each model, or NaN where its Hessian is singular."""
        basis = self.basis
        if extra is None:
            hessian = (basis.T * current.weight) @ basis
            _, change, singular = dposv(hessian, current.score[0] @ basis)
            if singular:
                return np.full((1, len(basis)), np.nan)
            return (basis @ change)[None]
        scores = np.empty((len(extra), self.size + 1))
        scores[:, :-1] = current.score @ basis
        scores[:, -1] = np.vecdot(current.score, extra)
        change = _solve_each(self._hessians(extra, current.weight), scores)
        return change[:, :-1] @ basis.T + change[:, -1:] * extra


def _backtrack(loss: Loss, eta: Array, step: Array, before: Array) -> tuple[Array, Evaluation, Array]:
    """Shorten each model's `step`, in place, until its loss is no higher than `before`.

    Returns
    -------
    The new predictors, the loss there, and a mask of the models for which that succeeded.
    """
    # Close to the minimum, rounding can make a good step look like a rise.
    allowed = before + 1e-11 * (np.abs(before) + 1)
    for _ in range(_MAX_BACKTRACKS):
        moved = eta + step
        evaluation = loss(moved)
        descended = evaluation.value <= allowed  # false for NaN too
        if descended.all():
            break
        step[~descended] /= 4
    return moved, evaluation, descended


def _solve_each(matrices: Array, vectors: Array) -> Array:
    """Solve each system. A singular one gives NaN, so that its model fails and the others go on."""
    try:
        return np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:
        if len(vectors) == 1:
            return np.full_like(vectors, np.nan)
        # numpy does not say which system was singular.
        systems = zip(matrices, vectors, strict=True)
        return np.concatenate([_solve_each(matrix[None], vector[None]) for matrix, vector in systems])
