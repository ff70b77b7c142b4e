"""Density-fitted J and K for matrices of full rank, on NumPy's BLAS.

With (pq|rs) = Σ_L B^L_pq B^L_rs and P = Σ_± ±CCᵀ, K[P] = Σ_L Σ_± ±(CᵀB^L)ᵀ(CᵀB^L).
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from pyscf import lib

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.integrals.packing import packed as packed_place
from pyscf_diva.threads import in_threads

# Elements of B that are unpacked at once: they and their products stay in cache.
_BLOCK = 2**17
# C is made triangular, and applied in strips of this many rows, which skip its zeros.
_STRIP = 64
# A step of P beyond this norm is far from the minimum, where single precision does.
_FAR = 0.1
# Increments of this total norm round K off by about 1e-9.
_DRIFT = 0.3

_Factors = list[tuple[int, float, Array]]


def _factorise(matrices: Array) -> _Factors:
    """(index of the matrix, sign, Cᵀ), with Cᵀ upper triangular."""
    factors: _Factors = []
    for index, (values, vectors) in enumerate(zip(*np.linalg.eigh(matrices), strict=True)):
        for sign in (1.0, -1.0):
            kept = sign * values > 1e-14 * abs(values).max()
            if kept.any():
                factor = vectors[:, kept] * np.sqrt(sign * values[kept])
                factors.append((index, sign, np.asarray(np.linalg.qr(factor.T, mode="r"))))
    return factors


def _exchange(factors: _Factors, shape: tuple[int, ...], kind: type, packed: Array) -> Array:
    """The part of K that comes from these rows of packed B, with products of this precision."""
    exchange, size = np.zeros(shape), shape[-1]
    length = max(1, _BLOCK // size**2)
    unpacked, buffer = np.empty((2, length, size, size), np.dtype(kind))
    factors = [(index, sign, factor.astype(kind)) for index, sign, factor in factors]
    places = packed_place(*np.indices((size, size)))
    for start in range(0, len(packed), length):
        rows: Array = packed[start : start + length].astype(kind, copy=False)
        block = rows.take(places, axis=1, out=unpacked[: len(rows)], mode="clip")
        for index, sign, factor in factors:
            half = np.ndarray((len(block), len(factor), size), kind, buffer)
            for row in range(0, len(factor), _STRIP):
                strip = slice(row, row + _STRIP)
                np.matmul(factor[strip, row:], block[:, row:], out=half[:, strip])
            half = half.reshape(-1, size)
            (np.add if sign > 0 else np.subtract)(exchange[index], half.T @ half, exchange[index])
    return exchange


def get_jk(with_df: Any, dm_j: Array, dm_k: Array, kind: type = np.float64) -> tuple[Array, Array]:
    """One pass over B, shared among as many threads as PySCF has. ``kind`` is K's precision."""
    density = lib.pack_tril(2 * dm_j - np.diag(dm_j.diagonal()))
    coulomb, exchange = np.zeros_like(density), np.zeros_like(dm_k)
    work = partial(_exchange, _factorise(dm_k), dm_k.shape, kind)
    rows = int(np.clip(with_df.max_memory * 1e5 / 8 / density.size, 4, with_df.blockdim))
    for packed in with_df.loop(rows):
        coulomb += (packed @ density) @ packed
        exchange += sum(in_threads(work, np.array_split(packed, lib.num_threads())))
    return lib.unpack_tril(coulomb), exchange


class AlongSearch:
    """J and K for matrices that converge, with single precision wherever it leaves no trace.

    Far from the minimum K is rounded. One build in double precision follows, and after that
    only the small increments are rounded.
    """

    def __init__(self, with_df: Any, overlap: Array) -> None:
        self._with_df, self._overlap = with_df, overlap
        self._last: tuple[Array, Array] | None = None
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
            coulomb, exchange = get_jk(self._with_df, dm_j, dm_k - self._last[0], np.float32)
            exchange += self._last[1]
        self._last = dm_k, exchange
        return coulomb, exchange
