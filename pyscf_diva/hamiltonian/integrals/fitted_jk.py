"""Density-fitted J and K for matrices of full rank, on NumPy's BLAS.

With (pq|rs) = Σ_P L_Ppq L_Prs and a matrix D = Σ_± ±CCᵀ,

    K[D] = Σ_P Σ_± ±(Cᵀ L_P)ᵀ (Cᵀ L_P)
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from pyscf import df, lib

from pyscf_diva.density import Array
from pyscf_diva.packing import folded, pair_numbers
from pyscf_diva.threads import all_at_once

# Elements of L that are unpacked at once: they and their products stay in cache.
_BLOCK = 2**17
# C is made triangular, and applied in strips of this many rows, which skip its zeros.
_STRIP = 64
# A step of D beyond this norm is far from the minimum, where single precision is enough.
_FAR = 0.1
# Increments of this total norm round K off by about 1e-9.
_DRIFT = 0.3


class _Term(NamedTuple):
    """One term ±CCᵀ of a matrix in a stack. ``factor`` is Cᵀ (rank, nao), upper triangular."""

    matrix_index: int
    sign: float
    factor: Array


def _factorise(matrices: Array) -> list[_Term]:
    """The positive and the negative part of each symmetric matrix in a stack."""
    terms = []
    all_values, all_vectors = np.linalg.eigh(matrices)
    for index, (values, vectors) in enumerate(zip(all_values, all_vectors, strict=True)):
        for sign in (1.0, -1.0):
            kept = sign * values > 1e-14 * abs(values).max()
            if kept.any():
                factor = vectors[:, kept] * np.sqrt(sign * values[kept])
                triangular = np.asarray(np.linalg.qr(factor.T, mode="r"))
                terms.append(_Term(index, sign, triangular))
    return terms


def _exchange(terms: list[_Term], shape: tuple[int, ...], dtype: type, packed: Array) -> Array:
    """The part of K from the vectors ``packed`` (vectors, pairs), with products in ``dtype``."""
    exchange = np.zeros(shape)
    size = shape[-1]
    length = max(1, _BLOCK // size**2)
    unpacked, buffer = np.empty((2, length, size, size), np.dtype(dtype))
    terms = [term._replace(factor=term.factor.astype(dtype)) for term in terms]
    for start in range(0, len(packed), length):
        vectors: Array = packed[start : start + length].astype(dtype, copy=False)
        # In its default mode, take would copy through a buffer of its own.
        block = vectors.take(pair_numbers(size), axis=1, out=unpacked[: len(vectors)], mode="clip")
        for index, sign, factor in terms:
            # Cᵀ L_P, in a contiguous view of the buffer.
            half = np.ndarray((len(block), len(factor), size), dtype, buffer)
            for row in range(0, len(factor), _STRIP):
                strip = slice(row, row + _STRIP)
                np.matmul(factor[strip, row:], block[:, row:], out=half[:, strip])
            half = half.reshape(-1, size)
            if sign > 0:
                exchange[index] += half.T @ half
            else:
                exchange[index] -= half.T @ half
    return exchange


def stacks_of(with_df: df.DF, nao: int) -> Iterator[Array]:
    """As many vectors are read at a time as fit into a tenth of ``max_memory``."""
    affordable = with_df.max_memory * 1e5 / 8 / (nao * (nao + 1) // 2)
    return iter(with_df.loop(int(np.clip(affordable, 4, with_df.blockdim))))


def summed_over(
    stacks: Iterable[Array], dm_j: Array, dm_k: Array, dtype: type
) -> tuple[Array, Array]:
    """J of ``dm_j`` (nao, nao) and K of ``dm_k`` (count, nao, nao), in one pass over L.

    The work is shared among as many threads as PySCF has. ``dtype`` is K's precision.
    """
    packed_dm = folded(dm_j)
    coulomb, exchange = np.zeros_like(packed_dm), np.zeros_like(dm_k)
    work = partial(_exchange, _factorise(dm_k), dm_k.shape, dtype)
    for packed in stacks:
        coulomb += (packed @ packed_dm) @ packed
        exchange += sum(all_at_once(work, np.array_split(packed, lib.num_threads())))
    return lib.unpack_tril(coulomb), exchange


def get_jk(
    with_df: df.DF, dm_j: Array, dm_k: Array, dtype: type = np.float64
) -> tuple[Array, Array]:
    return summed_over(stacks_of(with_df, len(dm_j)), dm_j, dm_k, dtype)


class MixedPrecisionJK:
    """J and K for matrices that converge, in single precision where that spoils no result.

    Far from the minimum K is built in single precision. One build in double precision follows,
    and after that only the small increments are built in single precision.
    """

    def __init__(self, with_df: df.DF, overlap: Array) -> None:
        self._with_df = with_df
        self._overlap = overlap
        # The last dm_k, and its K.
        self._last: tuple[Array, Array] | None = None
        # The sum of the steps since the last build in double precision.
        self._drift = np.inf

    def __call__(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        step = np.inf
        if self._last is not None and self._last[0].shape == dm_k.shape:
            change = (dm_k - self._last[0]) @ self._overlap
            step = np.sqrt(abs(np.einsum("sij,sji", change, change)))
        self._drift += step
        if step > _FAR:
            coulomb, exchange = get_jk(self._with_df, dm_j, dm_k, np.float32)
            self._drift = np.inf
        elif self._drift > _DRIFT:
            coulomb, exchange = get_jk(self._with_df, dm_j, dm_k)
            self._drift = 0.0
        else:
            assert self._last is not None
            last_dm, last_exchange = self._last
            coulomb, exchange = get_jk(self._with_df, dm_j, dm_k - last_dm, np.float32)
            exchange += last_exchange
        self._last = dm_k, exchange
        return coulomb, exchange
