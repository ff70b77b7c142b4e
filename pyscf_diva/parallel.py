"""Products of large arrays, and passes over them, on all threads. Small ones take one.

BLAS's own threads would serve the products alone, and would spin idly during all else.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations, pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pyscf_diva.density import Array
from pyscf_diva.threads import all_at_once, thread_count

# A pass over fewer elements than this is not worth a second thread.
_FEW_ELEMENTS = 2**19
# Nor is a product with fewer multiplications.
_FEW_MULTIPLICATIONS = 2**25
# A pass takes about so many elements at a time, which stay in cache.
_PIECE = 2**17

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def pieces_of(length: int, count: int) -> list[slice]:
    """So many nearly equal ones, or fewer if some would be empty."""
    edges = np.linspace(0, length, min(count, length) + 1).astype(int)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def for_each(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], elements: int
) -> list[_Result]:
    """The tasks read so many ``elements`` in all. No two may write to the same one."""
    return list(map(work, tasks)) if elements < _FEW_ELEMENTS else all_at_once(work, tasks)


def for_pieces(work: Callable[[slice], _Result], length: int, elements: int) -> list[_Result]:
    """``work`` takes a few of so many rows at a time, which have so many ``elements`` in all."""
    if elements < _FEW_ELEMENTS:
        return [work(slice(length))]
    return all_at_once(work, pieces_of(length, elements // _PIECE))


def in_pieces(work: Callable[[slice], Array], length: int, elements: int) -> Array:
    """``work(slice(length))``, which reads so many ``elements``, for a few rows at a time."""
    if elements < _FEW_ELEMENTS:
        return work(slice(length))
    empty = work(slice(0))
    result = np.empty((length, *empty.shape[1:]), empty.dtype)

    def fill(rows: slice) -> None:
        result[rows] = work(rows)

    for_pieces(fill, length, elements)
    return result


def _on_rows(function: Callable[..., Array], arrays: Sequence[NDArray[Any]], rows: slice) -> Array:
    return function(*(array[rows] for array in arrays))


def by_rows(function: Callable[..., Array], *arrays: Array) -> Array:
    """``function(*arrays)``, if each row of its result needs only that row of each array."""
    if arrays[0].size < _FEW_ELEMENTS:
        return function(*arrays)
    return in_pieces(partial(_on_rows, function, arrays), len(arrays[0]), arrays[0].size)


def summed(function: Callable[..., Array], *arrays: NDArray[Any]) -> Array:
    """``function(*arrays)``, if that is a sum over their rows."""
    first, *others = for_pieces(partial(_on_rows, function, arrays), len(arrays[0]), arrays[0].size)
    return sum(others, start=first)


def contiguous(array: Array, precision: DTypeLike | None = None) -> Array:
    """In C's order, and in this precision. It is copied only if need be."""
    precision = array.dtype if precision is None else precision
    if array.size < _FEW_ELEMENTS or (array.flags.c_contiguous and array.dtype == precision):
        return np.ascontiguousarray(array, precision)
    result = np.empty(array.shape, precision)
    for_pieces(lambda rows: np.copyto(result[rows], array[rows]), len(array), array.size)
    return result


def zeros(shape: tuple[int, ...], precision: DTypeLike) -> Array:
    """Each thread sets up its own pages of memory, which takes as long as a pass."""
    result = np.empty(shape, precision)
    for_pieces(lambda rows: result[rows].fill(0), len(result), result.size)
    return result


def add_to(total: Array, term: Array, factor: float = 1) -> None:
    """``total += factor * term``."""

    def add(rows: slice) -> None:
        total[rows] += term[rows] if factor == 1 else factor * term[rows]

    for_pieces(add, len(total), total.size)


def product(left: Array, right: Array) -> Array:
    """``left @ right``, for two matrices."""
    if left.size * right.shape[1] < _FEW_MULTIPLICATIONS:
        return left @ right
    result = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    # The longer side is shared out, since each thread reads the other matrix whole.
    if len(left) >= right.shape[1]:
        pieces = pieces_of(len(left), thread_count())
        all_at_once(lambda rows: np.matmul(left[rows], right, out=result[rows]), pieces)
    else:
        pieces = pieces_of(right.shape[1], thread_count())
        all_at_once(
            lambda columns: np.matmul(left, right[:, columns], out=result[:, columns]), pieces
        )
    return result


def gram(matrix: Array) -> Array:
    """``matrix @ matrix.T``, in half of the time of a ``product``."""
    if matrix.size * len(matrix) < _FEW_MULTIPLICATIONS:
        return matrix @ matrix.T
    result = np.empty((len(matrix),) * 2, matrix.dtype)

    def fill(block: tuple[slice, slice]) -> None:
        rows, columns = block
        np.matmul(matrix[rows], matrix[columns].T, out=result[rows, columns])
        if rows != columns:
            result[columns, rows] = result[rows, columns].T

    pieces = pieces_of(len(matrix), thread_count())
    # The blocks on the diagonal take half as long, and so come last.
    blocks = [*combinations(pieces, 2), *zip(pieces, pieces, strict=True)]
    all_at_once(fill, blocks)
    return result


def dots(left: Array, right: Array) -> Array:
    """``left @ right.T``, for a few rows that are very long."""
    if left.size < _FEW_ELEMENTS:
        return left @ right.T
    pieces = pieces_of(left.shape[1], thread_count())
    first, *others = all_at_once(lambda columns: left[:, columns] @ right[:, columns].T, pieces)
    return sum(others, start=first)
