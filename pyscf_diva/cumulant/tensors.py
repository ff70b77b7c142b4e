"""Products of arrays with four indices, as matrix products. Any axis may be empty."""

from __future__ import annotations

from functools import lru_cache
from math import prod

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.orbital_objective import Indices
from pyscf_diva.parallel import by_rows, contiguous, dots, product, summed


def as_matrix(tensor: Array, rows: int = 2) -> Array:
    """Its first ``rows`` indices number the rows, and the others the columns."""
    return contiguous(tensor).reshape(prod(tensor.shape[:rows]), prod(tensor.shape[rows:]))


def _around(tensor: Array, axis: int) -> Array:
    """With the axes [before, axis, after]."""
    shape = tensor.shape
    return tensor.reshape(prod(shape[:axis]), shape[axis], prod(shape[axis + 1 :]))


def along(matrix: Array, tensor: Array, axis: int) -> Array:
    """Σ_q matrix_pq tensor_…q…, with p in the place of q. It has the precision of the tensor."""
    matrix = matrix.astype(tensor.dtype, copy=False)
    shape = (*tensor.shape[:axis], len(matrix), *tensor.shape[axis + 1 :])
    if axis == 0:
        return product(matrix, as_matrix(tensor, 1)).reshape(shape)
    if axis == tensor.ndim - 1:
        return product(as_matrix(tensor, axis), matrix.T).reshape(shape)
    return by_rows(lambda rows: matrix @ rows, _around(tensor, axis)).reshape(shape)


def between(left: Array, stack: Array, right: Array) -> Array:
    """left · x · rightᵀ, for each matrix x of a stack."""
    return by_rows(lambda some: along(left, along(right, some, 2), 1), stack)


def _traced_stack(first: Array, second: Array) -> Array:
    return (first @ second.swapaxes(1, 2)).sum(axis=0)


def traced(first: Array, second: Array, axis: int) -> Array:
    """Σ first_…p… second_…q… over all indices but those of this axis."""
    if axis == 0:
        return dots(as_matrix(first, 1), as_matrix(second, 1))
    if axis == first.ndim - 1:
        return dots(as_matrix(first, axis).T, as_matrix(second, axis).T)
    return summed(_traced_stack, _around(first, axis), _around(second, axis))


def by_excitation(tensor: Array) -> Array:
    """x_ijab as the matrix with the rows (ia) and the columns (jb)."""
    return as_matrix(tensor.swapaxes(1, 2))


def from_excitations(matrix: Array, shape: tuple[int, ...]) -> Array:
    """The inverse of ``by_excitation``, for x_ijab of this shape."""
    i, j, a, b = shape
    return matrix.reshape(i, a, j, b).swapaxes(1, 2)


def crossed(tensor: Array) -> Array:
    """x_ijba."""
    return tensor.swapaxes(2, 3)


@lru_cache(maxsize=64)
def triangle(size: int, diagonal: bool = True) -> tuple[Indices, Indices]:
    """The indices p ≥ q, or p > q without the ``diagonal``."""
    rows, columns = np.tril_indices(size, 0 if diagonal else -1)
    return rows, columns


@lru_cache(maxsize=64)
def pair_numbers(size: int) -> Indices:
    """The place of (p, q) or (q, p) in ``triangle``, of the shape (size, size)."""
    rows, columns = triangle(size)
    numbers = np.empty((size, size), dtype=np.intp)
    numbers[rows, columns] = numbers[columns, rows] = np.arange(len(rows))
    return numbers


def folded(tensor: Array) -> Array:
    """x_pq… + x_qp… for p > q, and x_pp…, with one axis in the place of the first two."""
    rows, columns = triangle(len(tensor))
    sums = tensor[rows, columns] + tensor[columns, rows]
    sums[rows == columns] /= 2
    return sums


def plain_product(first: Array, second: Array) -> float:
    """The sum over all elements, in double precision even if they have only single."""
    return float(summed(lambda left, right: np.sum(left * right, dtype=float), first, second))
