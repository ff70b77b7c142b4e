"""The blocks of the amplitudes by spin, and all that treats each block alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import starmap
from typing import ClassVar

import numpy as np

from pyscf_diva.cumulant.tensors import (
    Elementwise,
    add_to,
    along_any,
    along_each,
    plain_product,
    times,
    traced,
)
from pyscf_diva.density import Array

# One array x_ijab for each block.
Blocks = tuple[Array, ...]
# An array for each two spins: that of the first two indices, and that of the last two.
BySpins = dict[tuple[int, int], Array]


def add_blocks(total: Blocks, term: Blocks) -> None:
    for block, part in zip(total, term, strict=True):
        add_to(block, part)


@dataclass(frozen=True)
class Sides:
    """One array for the strong orbitals of each spin, and one for the weak orbitals."""

    strong: Sequence[Array]
    weak: Sequence[Array]

    def for_block(self, first: int, second: int) -> tuple[Array, Array, Array, Array]:
        """Those of i, j, a and b, in the block of these two spins."""
        return self.strong[first], self.strong[second], self.weak[first], self.weak[second]

    @property
    def transposed(self) -> Sides:
        return Sides([each.T for each in self.strong], [each.T for each in self.weak])

    def joined(self) -> Array:
        """Matrices as the diagonal blocks of an array of the shape (spins, n, n)."""
        size = len(self.strong[0]) + len(self.weak[0])
        whole = np.zeros((len(self.strong), size, size))
        for matrix, strong, weak in zip(whole, self.strong, self.weak, strict=True):
            matrix[: len(strong), : len(strong)] = strong
            matrix[len(strong) :, len(strong) :] = weak
        return whole


@dataclass(frozen=True)
class Ring:
    """Integrals with two strong and two weak indices, or the weights that they have in the energy.

    Attributes:
        exchange: (ia|jb), as a matrix over the excitations of all spins.
        coulomb: (ij|ab), for the spin of i and j and that of a and b, with the axes [i, j, a, b].
    """

    exchange: Array
    coulomb: BySpins


@dataclass(frozen=True)
class Spins(ABC):
    """``strong`` holds the number of strong orbitals of each spin, among ``size`` orbitals."""

    strong: tuple[int, ...]
    size: int

    # The two spins of each block.
    blocks: ClassVar[tuple[tuple[int, int], ...]]
    # How many spins one set of orbitals stands for.
    weight: ClassVar[int]

    @abstractmethod
    def dual(self, x: Blocks) -> Blocks:
        """The blocks whose plain products with those of any y add up to <x, y>."""

    @abstractmethod
    def pack(self, x: Blocks) -> Array:
        """The independent elements, scaled so that <x, y> is the product of two such vectors."""

    @abstractmethod
    def unpack(self, vector: Array) -> Blocks: ...

    @abstractmethod
    def expand(self, x: Blocks) -> Blocks:
        """The three blocks ↑↑, ↑↓ and ↓↓."""

    @abstractmethod
    def first_order(self, integrals: Ring) -> Blocks:
        """<ij||ab>."""

    @abstractmethod
    def ring(self, t: Blocks, integrals: Ring) -> Blocks:
        """The ring's part of the residual: Σ <kb||cj> t_ikac, made antisymmetric."""

    @abstractmethod
    def ring_weights(self, t: Blocks) -> Ring:
        """The derivative by the integrals of the ring and of the term that is linear in t."""

    @property
    def weak(self) -> tuple[int, ...]:
        return tuple(self.size - strong for strong in self.strong)

    @property
    def is_restricted(self) -> bool:
        return len(self.strong) == 1

    @property
    def has_amplitudes(self) -> bool:
        return bool(self.pack(self.zeros()).size)

    @property
    def shapes(self) -> list[tuple[int, int, int, int]]:
        strong = self.strong
        weak = self.weak
        return [(strong[s], strong[t], weak[s], weak[t]) for s, t in self.blocks]

    def is_antisymmetric(self, first: int, second: int) -> bool:
        """Whether the block of these spins has x_ijab = −x_ijba."""
        return first == second and not self.is_restricted

    def zeros(self) -> Blocks:
        return tuple(np.zeros(shape) for shape in self.shapes)

    def product(self, x: Blocks, y: Blocks) -> float:
        """<x, y>."""
        return float(sum(map(plain_product, self.dual(x), y)))

    def columns(self, array: Array) -> Sides:
        """Orbitals (spins, …, n) or their numbers (spins, n), split along the last axis."""
        both = list(zip(array, self.strong, strict=True))
        return Sides([each[..., :o] for each, o in both], [each[..., o:] for each, o in both])

    def diagonal_blocks(self, matrices: Array) -> Sides:
        """Those of an array of the shape (spins, n, n)."""
        both = list(zip(matrices, self.strong, strict=True))
        return Sides([each[:o, :o] for each, o in both], [each[o:, o:] for each, o in both])

    def partial_traces(self, x: Blocks, y: Blocks) -> Sides:
        """½ Σ x_ikab y_jkab and ½ Σ x_ijac y_ijbc. For x = y = c these are P and Q."""
        strong = [np.zeros((count, count)) for count in self.strong]
        weak = [np.zeros((count, count)) for count in self.weak]
        for (first, second), left, right in zip(self.blocks, self.dual(x), y, strict=True):
            if first == second:  # both strong indices give the same, and so do both weak ones
                strong[first] += 2 / self.weight * traced(left, right, 0)
                weak[first] += 2 / self.weight * traced(left, right, 3)
                continue
            strong[first] += traced(left, right, 0)
            strong[second] += traced(left, right, 1)
            weak[first] += traced(left, right, 2)
            weak[second] += traced(left, right, 3)
        return Sides(strong, weak)

    def _with_sides(self, x: Blocks, sides: Sides) -> Iterator[tuple[Sequence[Array], Array]]:
        return zip((sides.for_block(*spins) for spins in self.blocks), x, strict=True)

    def rotated(self, x: Blocks, rotations: Sides) -> Blocks:
        """x in other orbitals, which are the columns of the ``rotations``."""
        return tuple(starmap(along_each, self._with_sides(x, rotations.transposed)))

    def one_body(self, x: Blocks, matrices: Sides) -> Blocks:
        """The sum over the four indices of x, of its matrix applied to that index."""
        return tuple(starmap(along_any, self._with_sides(x, matrices)))

    def scaled(self, x: Blocks, numbers: Sides, join: np.ufunc, factor: Elementwise) -> Blocks:
        """x_ijab times a ``factor`` of the four ``numbers``, which ``join`` adds or multiplies."""
        return tuple(times(block, own, join, factor) for own, block in self._with_sides(x, numbers))
