"""Newton's method for many generalised linear models at once.

The models of a batch share a basis and each has one more column of its own. Arrays hold one model a row.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dposv

from robustmix.arrays import Array

# From linear predictors: each model's half deviance, and each run's score and Newton weight.
Loss: TypeAlias = Callable[[Array], tuple[Array, Array, Array]]

ALIASED = 1e-7  # a unit column this close to the others' span adds nothing
MAX_ITERATIONS = 60
_TALL = 8192  # rows
_CHUNK = 2**16  # numbers in a working array, so that it stays in the processor's cache


def chunks(count: int, runs: int) -> Iterator[slice]:
    """Slices that take `count` candidates a few at a time."""
    size = max(_CHUNK // runs, 4)
    return (slice(start, start + size) for start in range(0, count, size))


def factorised(matrix: Array) -> tuple[Array, Array]:
    """Q and R. A very tall matrix is taken in slabs that fit the processor's cache."""
    rows, size = matrix.shape
    if rows <= _TALL or not 0 < size <= _TALL // 32:
        return np.linalg.qr(matrix)
    slabs = [np.linalg.qr(slab) for slab in np.array_split(matrix, 4 * rows // _TALL)]
    outer, r = np.linalg.qr(np.vstack([own for _, own in slabs]))
    return np.vstack([q @ part for (q, _), part in zip(slabs, np.split(outer, len(slabs)), strict=True)]), r


def orthonormal(matrix: Array) -> Array:
    """The Q of a tall matrix's QR factorisation.

    On a small one, LAPACK is thrice as quick called directly.
    """
    if len(matrix) > _TALL:
        return factorised(matrix)[0]
    return dorgqr(*dgeqrf(matrix)[:2])[0] if matrix.shape[1] else matrix


def residualised(rows: Array, basis: Array) -> tuple[Array, Array]:
    """Each row's part outside an orthonormal basis, at length 1, and whether it has such a part."""
    rest = rows - (rows @ basis) @ basis.T
    length = np.sqrt(np.vecdot(rest, rest))
    usable = length > ALIASED * np.sqrt(np.vecdot(rows, rows))
    return rest[usable] / length[usable, None], usable


class Batch:
    """The part that a batch's models share."""

    def __init__(self, basis: Array) -> None:
        self.basis = basis
        self.size = basis.shape[1]
        self._products: Array | None = None

    def products(self) -> Array:
        """Every product of two basis columns: with it, all the Hessians are one matrix product."""
        if self._products is None:
            self._products = (self.basis[:, :, None] * self.basis[:, None, :]).reshape(len(self.basis), -1)
        return self._products

    def fit(
        self, extra: Array | None, start: Array, loss: Loss, tolerance: float
    ) -> tuple[Array, Array, Array]:
        """Each model's linear predictor and loss at its minimum, and whether it got there.

        Every model starts from the predictor `start`. It has converged when a Newton step moves no
        run's predictor by more than `tolerance`; that step is still taken.
        """
        count = 1 if extra is None else len(extra)
        fitted, losses, done = np.empty((count, len(start))), np.full(count, np.inf), np.zeros(count, bool)
        active, eta = np.arange(count), start[None]
        with np.errstate(all="ignore"):
            value, score, weight = loss(start[None])  # one row serves every model's first step
            for _ in range(MAX_ITERATIONS):
                step = self._step(extra, score, weight)
                size = np.abs(step).max(axis=1)
                allowed = value + 1e-11 * (np.abs(value) + 1)
                for _ in range(30):
                    moved = eta + step
                    value, score, weight = loss(moved)
                    worse = ~(value <= allowed)
                    if not worse.any():
                        break
                    step[worse] /= 4
                eta = moved
                going = (size > tolerance) & ~worse
                if not going.all():
                    fitted[active], losses[active] = eta, value
                    done[active] = (size <= tolerance) & np.isfinite(value)
                    if not going.any():
                        break
                    active, eta, value, score, weight = (
                        a[going] for a in (active, eta, value, score, weight)
                    )
                    extra = None if extra is None else extra[going]
            else:
                fitted[active] = eta
        return fitted, losses, done

    def leverages(self, extra: Array, weight: Array) -> Array:
        """The diagonal of each model's hat matrix under its own weights."""
        inverse = np.linalg.inv(self._hessians(extra, weight))
        shared = inverse[:, :-1, :-1].reshape(len(extra), -1) @ self.products().T
        return weight * (
            shared + extra * (2 * inverse[:, -1, :-1] @ self.basis.T + extra * inverse[:, -1, -1:])
        )

    def _hessians(self, extra: Array, weight: Array) -> Array:
        count, size = len(extra), self.size
        hessians = np.empty((count, size + 1, size + 1))
        hessians[:, :size, :size] = (weight @ self.products()).reshape(len(weight), size, size)
        weighted = weight * extra
        hessians[:, size, :size] = hessians[:, :size, size] = weighted @ self.basis
        hessians[:, size, size] = np.vecdot(weighted, extra)
        return hessians

    def _step(self, extra: Array | None, score: Array, weight: Array) -> Array:
        basis = self.basis
        if extra is None:
            _, change, singular = dposv((basis.T * weight) @ basis, score[0] @ basis)
            return (basis @ change)[None] * (np.nan if singular else 1.0)
        gradient = np.empty((len(extra), self.size + 1))
        gradient[:, :-1], gradient[:, -1] = score @ basis, np.vecdot(score, extra)
        change = _solve(self._hessians(extra, weight), gradient)
        return change[:, :-1] @ basis.T + change[:, -1:] * extra


def _solve(matrices: Array, vectors: Array) -> Array:
    """Solve each system. A singular one gives NaN, so that its model fails and the others go on."""
    try:
        return np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0]
    except np.linalg.LinAlgError:
        if len(vectors) == 1:
            return np.full_like(vectors, np.nan)
        return np.concatenate([_solve(m[None], v[None]) for m, v in zip(matrices, vectors, strict=True)])
