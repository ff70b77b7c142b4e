"""All work on large arrays, on all threads, for the formulas to call. Any axis may be empty."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import prod

import numpy as np

from pyscf_diva.density import Array, Indices
from pyscf_diva.packing import pair_numbers
from pyscf_diva.parallel import add_to, by_rows, contiguous, dots, in_pieces, product, summed
from pyscf_diva.parallel import gram as gram
from pyscf_diva.parallel import zeros as zeros

Elementwise = Callable[[Array], Array]

# A tensor that is this many times smaller than another is worth many small products with it.
_THIN = 4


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


def sandwiched(left: Array, stack: Array, right: Array) -> Array:
    """left · x · rightᵀ, for each matrix x of a stack."""
    return by_rows(lambda some: along(left, along(right, some, 2), 1), stack)


def traced(first: Array, second: Array, axis: int) -> Array:
    """Σ first_…p… second_…q… over all indices but those of this axis."""
    if axis == 0:
        return dots(as_matrix(first, 1), as_matrix(second, 1))
    if axis == first.ndim - 1:
        return dots(as_matrix(first, axis).T, as_matrix(second, axis).T)
    return summed(
        lambda x, y: (x @ y.swapaxes(1, 2)).sum(axis=0), _around(first, axis), _around(second, axis)
    )


def traced_with_packed(whole: Array, packed: Array) -> Array:
    """Σ whole_rqP packed_rpP, where the second has only its pairs r ≥ p."""
    numbers = pair_numbers(len(whole))
    return summed(lambda rows, pairs: traced(rows, packed[pairs], 1), whole, numbers)


def _in_memory_order(indices: str, tensor: Array) -> tuple[str, Array]:
    order = sorted(range(tensor.ndim), key=lambda axis: -tensor.strides[axis])
    return "".join(indices[axis] for axis in order), tensor.transpose(order)


def contracted(first: str, left: Array, second: str, right: Array, result: str) -> Array:
    """As ``numpy.einsum``, where each index stands twice. One tensor may have a further first axis.

    The larger tensor is not copied if its summed indices lie together in memory, or its free ones.
    """
    first, second = ("#" * (x.ndim > len(own)) + own for own, x in ((first, left), (second, right)))
    if left.size < right.size:
        first, left, second, right = second, right, first, left
    first, left = _in_memory_order(first, left)
    sizes = dict(zip(first + second, left.shape + right.shape, strict=True))
    inner = "".join(index for index in first if index in second)
    outer = "".join(index for index in first if index not in second)
    further = "".join(each for each in _in_memory_order(second, right)[0] if each not in first)

    def grouped(indices: str, tensor: Array, *groups: str) -> Array:
        tensor = tensor.transpose([indices.index(index) for index in "".join(groups)])
        return contiguous(tensor).reshape([prod(sizes[k] for k in group) for group in groups])

    def matrix(indices: str, tensor: Array, rows: str, columns: str) -> Array:
        if _in_memory_order(indices, tensor)[0] == columns + rows:
            return grouped(indices, tensor, columns, rows).T
        return grouped(indices, tensor, rows, columns)

    is_thin = right.size * _THIN < left.size and inner[0] != first[0] and inner[-1] != first[-1]
    if is_thin and inner in first:
        before, after = first.split(inner)
        small = matrix(second, right, further, inner)
        terms = by_rows(lambda rows: small @ rows, grouped(first, left, before, inner, after))
        order = before + further + after
    elif outer and outer in first[1:-1] and right.size < left.size * _THIN:
        before, after = first.split(outer)
        both = (
            grouped(first, left, before, outer, after),
            grouped(second, right, before, after, further),
        )
        terms = summed(lambda x, y: (x @ y).sum(axis=0), *both)
        order = outer + further
    elif first == inner + outer:
        terms = product(matrix(second, right, further, inner), grouped(first, left, inner, outer))
        order = further + outer
    else:
        terms = product(matrix(first, left, outer, inner), matrix(second, right, inner, further))
        order = outer + further
    result = "#" * ("#" in order) + result
    return terms.reshape([sizes[index] for index in order]).transpose(
        list(map(order.index, result))
    )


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


def combined(*terms: tuple[float, Array]) -> Array:
    """Σ factor · tensor, in C's order."""
    factors = [factor for factor, _ in terms]

    def of_rows(first: Array, *others: Array) -> Array:
        total = np.multiply(factors[0], first, order="C")
        for factor, other in zip(factors[1:], others, strict=True):
            total += other if factor == 1 else factor * other
        return total

    return by_rows(of_rows, *(tensor for _, tensor in terms))


def picked(tensor: Array, *indices: Indices) -> Array:
    """``tensor[indices]``, for index arrays of one shape."""
    elements = indices[0].size * prod(tensor.shape[len(indices) :])
    return in_pieces(
        lambda k: tensor[tuple(each[k] for each in indices)], len(indices[0]), elements
    )


def unpacked(matrix: Array, rows: int, columns: int) -> Array:
    """(pq|rs) with four axes, from its elements p ≥ q and r ≥ s."""
    pq = pair_numbers(rows)
    rs = pair_numbers(columns)
    return in_pieces(lambda some: matrix[pq[some]].take(rs, axis=2), rows, pq.size * rs.size)


def along_each(matrices: Sequence[Array], tensor: Array) -> Array:
    """With one matrix applied to each index. A few rows stay in cache meanwhile."""

    def of_rows(rows: Array) -> Array:
        for axis, matrix in enumerate(matrices[1:], 1):
            rows = along(matrix, rows, axis)
        return rows

    return along(matrices[0], by_rows(of_rows, tensor), 0)


def along_any(matrices: Sequence[Array], tensor: Array) -> Array:
    """The sum over the indices, of one matrix applied to that index."""

    def of_rows(rows: Array) -> Array:
        first, *others = (along(each, rows, axis) for axis, each in enumerate(matrices[1:], 1))
        return sum(others, start=first)

    total = along(matrices[0], tensor, 0)
    add_to(total, by_rows(of_rows, tensor))
    return total


def times(tensor: Array, numbers: Sequence[Array], join: np.ufunc, factor: Elementwise) -> Array:
    """x_ijab times a ``factor`` of the four ``numbers``, which ``join`` adds or multiplies."""
    i, j, a, b = (each.astype(tensor.dtype) for each in numbers)
    weak = join.outer(a, b)
    return by_rows(lambda x, ij: x * factor(join.outer(ij, weak)), tensor, join.outer(i, j))


def plain_product(first: Array, second: Array) -> float:
    """The sum over all elements, in double precision even if they have only single."""
    return float(summed(lambda left, right: np.sum(left * right, dtype=float), first, second))
