"""The pairs p ≥ q of a symmetric matrix along one axis, in the order of PySCF's ``pack_tril``."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from pyscf_diva.density import Array, Indices


@lru_cache(maxsize=64)
def triangle(size: int, diagonal: bool = True) -> tuple[Indices, Indices]:
    """The indices p ≥ q, or p > q without the ``diagonal``."""
    rows, columns = np.tril_indices(size, 0 if diagonal else -1)
    return rows, columns


def pair_count(size: int) -> int:
    return size * (size + 1) // 2


def pair_number(first: Indices, second: Indices) -> Indices:
    """The place of a pair in ``triangle``."""
    high = np.maximum(first, second)
    return high * (high + 1) // 2 + np.minimum(first, second)


def own_pair(orbital: Indices) -> Indices:
    return pair_number(orbital, orbital)


@lru_cache(maxsize=64)
def pair_numbers(size: int) -> Indices:
    """Those of all pairs, of the shape (size, size)."""
    return pair_number(*np.indices((size, size), sparse=True))


def folded(tensor: Array) -> Array:
    """x_…pq + x_…qp for p > q, and x_…pp: the weight of each pair in a sum over p and q."""
    size = tensor.shape[-1]
    p, q = triangle(size)
    both = (tensor + tensor.swapaxes(-1, -2)).reshape(*tensor.shape[:-2], size**2)
    both[..., :: size + 1] /= 2
    return both.take(p * size + q, axis=-1)
