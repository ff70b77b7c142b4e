"""K[T]_pq = Σ (pr|qs) T_rs, for many matrices T, in a basis that stays as it is.

The orbitals change in each step, so the amplitudes come to the integrals. The symmetric and the
antisymmetric part of T each need only p ≥ q and r ≥ s, with the symmetric matrices

    W±_(pq),(rs) = ½ [(pr|qs) ± (ps|qr)]

Their lower triangles are held in slabs of rows. A slab that finds no room is made anew each time.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pyscf_diva.cumulant.tensors import picked
from pyscf_diva.density import Array
from pyscf_diva.factors import Factors
from pyscf_diva.packing import folded, pair_count, pair_numbers, triangle
from pyscf_diva.parallel import add_to, by_rows, contiguous, for_each, product

# A slab has about so many rows. Fewer make the matrix products slower.
_ROWS = 400
# The arrays of the size of a slab's W+ that are alive while it is made.
_WHILE_MADE = 4
# Beyond so many orbitals the slabs are rounded to single precision. That is a fixed change of the
# integrals, which halves their memory and moves the energy by less than 1e-8 Eh.
_MOST_IN_DOUBLE = 80


def _ranges(size: int) -> list[tuple[int, int]]:
    """The p from which, and up to which, each slab has its rows."""
    edges = [0]
    for stop in range(1, size + 1):
        if stop == size or pair_count(stop) - pair_count(edges[-1]) >= _ROWS:
            edges.append(stop)
    return list(pairwise(edges))


def _floats(start: int, stop: int) -> int:
    """Those of W+ in one slab."""
    return (pair_count(stop) - pair_count(start)) * pair_count(stop)


def _precision(size: int) -> np.dtype:
    return np.dtype(np.float32 if size > _MOST_IN_DOUBLE else float)


def least_floats(size: int) -> int:
    """What it needs without keeping any slab."""
    return _WHILE_MADE * max(_floats(*each) for each in _ranges(size))


def all_floats(size: int) -> int:
    """What it needs to keep all slabs."""
    return _precision(size).itemsize * sum(_floats(*each) for each in _ranges(size)) // 4


def _odd(matrices: Array) -> Array:
    r, s = triangle(matrices.shape[-1])
    return matrices[:, r, s] - matrices[:, s, r]


class Ladder:
    """It keeps as many slabs as fit into ``spare`` floats."""

    def __init__(self, factors: Factors, spare: float) -> None:
        self._factors = factors
        self._spare = spare
        self._kept: dict[int, Array] = {}

    def _slab(self, start: int, stop: int) -> Array:
        """W+ and W− for start ≤ p < stop and r < stop."""
        factors = self._factors
        r, s = triangle(stop)
        numbers = pair_numbers(stop)
        with_p = picked(factors.vectors, numbers[start:]) / 2
        halves = factors.dot(factors.vectors[: len(r)], with_p)  # ½ (qs|pr), as [(qs), p, r]
        slab = np.empty((2, len(r) - pair_count(start), len(r)), _precision(factors.size))
        sr, rs = s * stop + r, r * stop + s

        def fill(q: int) -> None:
            for p in range(max(q, start), stop):
                matrix = halves[numbers[q], p - start]  # [s, r], which fits into the cache
                straight, swapped = matrix.take(sr), matrix.take(rs)
                row = numbers[p, q] - pair_count(start)
                slab[0, row] = straight + swapped
                slab[1, row] = straight - swapped

        for_each(fill, range(stop), slab.size)
        return slab

    def _slabs(self) -> Iterator[tuple[slice, Array]]:
        """Some rows, with the blocks of W+ and W− in them, up to their diagonal."""
        for start, stop in _ranges(self._factors.size):
            slab = self._kept[start] if start in self._kept else self._slab(start, stop)
            if start not in self._kept and slab.nbytes / 8 <= self._spare:
                self._spare -= slab.nbytes / 8
                self._kept[start] = slab
            yield slice(pair_count(start), pair_count(stop)), slab

    def __call__(self, matrices: Array, antisymmetric: int) -> Array:
        """For a stack (count, n, n), of which the first so many are ``antisymmetric``."""
        parts = [by_rows(folded, matrices[antisymmetric:]), by_rows(_odd, matrices)]
        even, odd = (np.zeros(part.shape, part.dtype) for part in parts)
        for rows, blocks in self._slabs():
            for part, fields, stored in zip(parts, (even, odd), blocks, strict=True):
                block = contiguous(stored, part.dtype)
                fields[:, rows] += product(part[:, : rows.stop], block.T)
                add_to(fields[:, : rows.start], product(part[:, rows], block[:, : rows.start]))
        del parts  # to lower the peak memory
        numbers = pair_numbers(self._factors.size)
        signs = 2 * np.tri(len(numbers), dtype=odd.dtype) - 1
        result = by_rows(lambda some: signs * some.take(numbers, axis=1), odd)
        add_to(result[antisymmetric:], by_rows(lambda some: some.take(numbers, axis=1), even))
        return result
