"""K[T]_pq = Σ (pr|qs) T_rs, for many matrices T, in a basis that stays as it is.

The orbitals change in each step, so the amplitudes come to the integrals. The symmetric and the
antisymmetric part of T each need only p ≥ q and r ≥ s, with the symmetric matrices

    W±_(pq),(rs) = (pr|qs) ± (ps|qr)

Their lower triangles are held in slabs of rows. A slab that finds no room is made anew each time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyscf_diva.cumulant.tensors import as_matrix, pair_numbers, triangle
from pyscf_diva.cumulant.vectors import Vectors
from pyscf_diva.density import Array
from pyscf_diva.parallel import add_to, by_rows, for_each, pieces_of
from pyscf_diva.threads import thread_count

# A slab has about so many rows. Fewer make the matrix products slower.
_ROWS = 400
# The arrays of the size of a slab's W+ that are alive while it is made.
_WHILE_MADE = 4
# Beyond so many orbitals the slabs are rounded to single precision. That is a fixed change of the
# integrals, which halves their memory and moves the energy by less than 1e-8 Eh.
_MOST_IN_DOUBLE = 80


def _pairs(size: int) -> int:
    return size * (size + 1) // 2


def _ranges(size: int) -> list[tuple[int, int]]:
    """The p from which, and up to which, each slab has its rows."""
    edges = [0]
    for stop in range(1, size + 1):
        if stop == size or _pairs(stop) - _pairs(edges[-1]) >= _ROWS:
            edges.append(stop)
    return list(pairwise(edges))


def _floats(start: int, stop: int) -> int:
    """Those of W+ in one slab."""
    return (_pairs(stop) - _pairs(start)) * _pairs(stop)


def _precision(size: int) -> np.dtype:
    return np.dtype(np.float32 if size > _MOST_IN_DOUBLE else float)


def least_floats(size: int) -> int:
    """What it needs without keeping any slab. Each thread may hold a copy in its own precision."""
    return max(_WHILE_MADE, 2 + thread_count()) * max(_floats(*each) for each in _ranges(size))


def all_floats(size: int) -> int:
    """What it needs to keep all slabs."""
    return _precision(size).itemsize * sum(_floats(*each) for each in _ranges(size)) // 4


def _even(matrices: Array) -> Array:
    """The symmetric part of each, for r ≥ s. W+ counts its diagonal twice, so that is halved."""
    r, s = triangle(matrices.shape[-1])
    even = (matrices[:, r, s] + matrices[:, s, r]) / 2
    even[:, r == s] /= 2
    return even


def _odd(matrices: Array) -> Array:
    r, s = triangle(matrices.shape[-1])
    return (matrices[:, r, s] - matrices[:, s, r]) / 2


class _Slab(NamedTuple):
    """The ``blocks`` of W+ and W− in these ``rows``, up to their diagonal."""

    rows: slice
    blocks: Array


class _Task(NamedTuple):
    """Some even parts for W+, whose ``sign`` is 0, or odd ones for W−. K goes into ``fields``."""

    sign: int
    parts: Array
    fields: Array


def _multiply(slabs: list[_Slab], task: _Task) -> None:
    sign, parts, fields = task
    for rows, blocks in slabs:
        block = blocks[sign].astype(parts.dtype, copy=False)
        fields[:, rows] += parts[:, : rows.stop] @ block.T
        fields[:, : rows.start] += parts[:, rows] @ block[:, : rows.start]


class Ladder:
    """It keeps as many slabs as fit into ``spare`` floats."""

    def __init__(self, vectors: Vectors, spare: float) -> None:
        self._vectors = vectors
        self._spare = spare
        self._kept: dict[int, _Slab] = {}

    def _slab(self, start: int, stop: int) -> Array:
        """W+ and W− for start ≤ p < stop and r < stop."""
        vectors = self._vectors
        r, s = triangle(stop)
        integrals = vectors.product(as_matrix(vectors.square(slice(start, stop), stop)), stop)
        by_p = integrals.reshape(stop - start, stop, len(r))
        slab = np.empty((2, _pairs(stop) - _pairs(start), len(r)), _precision(vectors.size))

        numbers = pair_numbers(stop)

        def fill(p: int) -> None:
            with_p = by_p[p - start].ravel()  # (pr|qs), with the axes [r, (qs)]
            straight = with_p.take(r * len(r) + numbers[: p + 1].take(s, axis=1))
            swapped = with_p.take(s * len(r) + numbers[: p + 1].take(r, axis=1))
            rows = slice(_pairs(p) - _pairs(start), _pairs(p + 1) - _pairs(start))
            slab[0, rows] = straight + swapped
            slab[1, rows] = straight - swapped

        for_each(fill, range(start, stop), slab.size)
        return slab

    def _slabs(self) -> Iterator[list[_Slab]]:
        """Each that finds no room alone, and then all that are kept."""
        for start, stop in _ranges(self._vectors.size):
            if start in self._kept:
                continue
            slab = _Slab(slice(_pairs(start), _pairs(stop)), self._slab(start, stop))
            if slab.blocks.nbytes / 8 <= self._spare:
                self._spare -= slab.blocks.nbytes / 8
                self._kept[start] = slab
            else:
                yield [slab]
        yield list(self._kept.values())

    def __call__(self, matrices: Array, antisymmetric: int) -> Array:
        """For a stack (count, n, n), of which the first so many are ``antisymmetric``."""
        parts = [by_rows(_even, matrices[antisymmetric:]), by_rows(_odd, matrices)]
        fields = [np.zeros(part.shape, part.dtype) for part in parts]
        # Each task reads all of W+ or W−. So if both have equal work, they share the threads.
        count = thread_count() if antisymmetric else math.ceil(thread_count() / 2)
        tasks = [
            _Task(sign, part[some], field[some])
            for sign, (part, field) in enumerate(zip(parts, fields, strict=True))
            for some in pieces_of(len(part), count)
        ]
        for slabs in self._slabs():
            for_each(partial(_multiply, slabs), tasks, sum(slab.blocks.size for slab in slabs))
        del parts, tasks  # to lower the peak memory
        even, odd = fields
        numbers = pair_numbers(self._vectors.size)
        signs = 2 * np.tri(len(numbers), dtype=odd.dtype) - 1
        result = by_rows(lambda some: signs * some.take(numbers, axis=1), odd)
        add_to(result[antisymmetric:], by_rows(lambda some: some.take(numbers, axis=1), even))
        return result
