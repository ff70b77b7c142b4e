"""Factorised integrals, (pq|rs) = Σ_P ±L_pqP L_rsP, and their one way to other orbitals."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import isqrt, prod
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from pyscf_diva.density import Array
from pyscf_diva.packing import folded, pair_count, pair_numbers, triangle
from pyscf_diva.parallel import by_rows, for_each, gram, product, summed

# The vectors are transformed in batches of about so many elements.
_BATCH = 2**19
# Those that do not lie in rows take at least so many.
_SHORTEST_BATCH = 32
# More elements than this are rounded to single precision, where they are all held at once. That
# halves the time and memory of AC0, and moves its energy by less than 1e-7 Eh.
_MOST_IN_DOUBLE = 2**22

# Is told how many floats the vectors will take, before they are transformed. It may raise.
Reserve = Callable[[int], None]
_Part = TypeVar("_Part")


@dataclass(frozen=True)
class Factors:
    """Some of the vectors L_P, or all. The integrals of several such stacks add up.

    Attributes:
        vectors: Packed, of the shape (pairs, P), or between two sets of orbitals, (p, q, P).
        signs: Of the shape (P,).
        nested: Whether the larger vectors come first. If not, any may be large.
    """

    vectors: Array
    signs: Array
    nested: bool = True

    @classmethod
    def of_rows(cls, rows: Array, sign: float = 1.0, nested: bool = True) -> Factors:
        """From PySCF's shape (P, pairs), without a copy."""
        return cls(rows.T, np.full(len(rows), sign), nested)

    def __len__(self) -> int:
        return len(self.signs)

    def __getitem__(self, some: slice) -> Factors:
        return replace(self, vectors=self.vectors[..., some], signs=self.signs[some])

    @property
    def size(self) -> int:
        """The number of orbitals of packed vectors."""
        return isqrt(2 * len(self.vectors))

    @property
    def lies_in_rows(self) -> bool:
        """Whether each vector is in one piece of memory, as PySCF's are."""
        return self.vectors.strides[0] < self.vectors.strides[-1]

    @cached_property
    def is_positive(self) -> bool:
        return bool((self.signs > 0).all())

    def batches(self, length: int) -> Iterator[Factors]:
        """At most so many vectors at a time, which have one sign."""
        edges = [0, *np.flatnonzero(np.diff(self.signs)) + 1, len(self)]
        for first, stop in pairwise(edges):
            for start in range(first, stop, length):
                yield self[start : min(start + length, stop)]

    def signed(self, array: Array) -> Array:
        """With the sign of each vector along its last axis."""
        return array if self.is_positive else array * self.signs.astype(array.dtype)

    def dot(self, left: Array, right: Array) -> Array:
        """Σ_P ±left_…P right_…P, with the axes of ``left`` and then those of ``right``."""
        rows, columns = (each.reshape(prod(each.shape[:-1]), len(self)) for each in (left, right))
        is_square = left is right and self.is_positive
        integrals = gram(rows) if is_square else product(self.signed(rows), columns.T)
        return integrals.reshape(left.shape[:-1] + right.shape[:-1])

    def coulomb(self, gamma: Array) -> Array:
        """J of a matrix, or of each in a stack, from packed vectors."""
        if gamma.ndim == 3:
            fields = self.dot(product(folded(gamma), self.vectors), self.vectors)
            return fields.astype(gamma.dtype)[:, pair_numbers(self.size)]
        charges = self.signs * summed(np.matmul, folded(gamma), self.vectors)
        return by_rows(lambda rows: rows @ charges, self.vectors)[pair_numbers(self.size)]


def _transform(
    stacks: Iterable[Factors], left: Array, right: Array, take: Callable[..., _Part]
) -> tuple[Array, list[_Part]]:
    """Hands a few vectors at a time to ``take``, and returns all signs and what that has returned.

    It gets their places, their sign, Σ_μ left_μp L_μνP with the axes [ν, p, P], and L_pqP.
    """

    numbers = pair_numbers(len(left))

    def work(task: tuple[int, Factors]) -> _Part:
        start, batch = task
        if batch.lies_in_rows:
            half = left.T @ batch.vectors.T.take(numbers, axis=1, mode="clip")
            whole = (half.reshape(-1, len(left)) @ right).reshape(*half.shape[:2], len(right.T))
            half, whole = half.T, whole.transpose(1, 2, 0)
        else:
            half = left.T @ batch.vectors[numbers]
            whole = right.T @ half.reshape(len(left), -1).astype(right.dtype, copy=False)
            whole = whole.reshape(len(whole), *half.shape[1:]).swapaxes(0, 1)
        return take(slice(start, start + len(batch)), batch.signs[0], half, whole)

    signs = np.zeros(0)
    results = []
    for stack in stacks:
        shortest = 1 if stack.lies_in_rows else _SHORTEST_BATCH
        batches = list(stack.batches(max(shortest, _BATCH // len(left) ** 2)))
        starts = np.cumsum([len(signs), *map(len, batches)])
        results += for_each(work, list(zip(starts, batches, strict=False)), stack.vectors.size)
        signs = np.append(signs, stack.signs)
    return signs, results


def in_basis(stacks: list[Factors], coefficients: Array, precision: DTypeLike = float) -> Factors:
    """Packed, in the orbitals that are these columns."""
    size = coefficients.shape[1]
    vectors = np.empty((pair_count(size), sum(map(len, stacks))), precision)

    def take(places: slice, sign: float, half: Array, whole: Array) -> None:
        vectors[:, places] = whole[triangle(size)]

    signs = _transform(stacks, coefficients, coefficients, take)[0]
    return Factors(vectors, signs, all(stack.nested for stack in stacks))


def between(
    stacks: Iterable[Factors], count: int, left: Array, right: Array, reserve: Reserve
) -> Factors:
    """L_pqP of ``count`` vectors, with p among the columns of ``left``, and q of ``right``."""
    shape = (left.shape[1], right.shape[1], count)
    precision = np.dtype(np.float32 if prod(shape) > _MOST_IN_DOUBLE else float)
    reserve(prod(shape) * precision.itemsize // 8)
    vectors = np.empty(shape, precision)

    def take(places: slice, sign: float, half: Array, whole: Array) -> None:
        vectors[..., places] = whole

    return Factors(vectors, _transform(stacks, left, right, take)[0])


def with_exchange(
    packed: Factors, orbitals: Array, n: Array, precision: DTypeLike
) -> tuple[Array, Array]:
    """L_pqP in these orbitals and this precision, and in double K of their occupations n."""
    size, count = orbitals.shape
    vectors = np.empty((count, count, len(packed)), precision)

    def take(places: slice, sign: float, half: Array, whole: Array) -> Array:
        vectors[..., places] = whole.swapaxes(0, 1)
        half *= np.sqrt(n)[:, None]
        matrix = half.reshape(size, -1)
        return sign * (matrix @ matrix.T)

    parts = _transform([packed], orbitals, orbitals.astype(precision), take)[1]
    return vectors, orbitals.T @ sum(parts, np.zeros((size, size))) @ orbitals
