"""Each spin has its own orbitals, and the amplitudes have the three blocks ↑↑, ↑↓ and ↓↓.

T is the matrix of the amplitudes over the excitations (ia) that keep the spin, and X is t_ijab
with the rows (i↑ b↓) and the columns (j↓ a↑). With K = (ia|jb) and J = (ij|ab), the ring is

    tr T (K − J) T − tr Xᵀ J X − tr X J Xᵀ
"""

from __future__ import annotations

from math import comb, prod

import numpy as np

from pyscf_diva.cumulant.spins import Blocks, Ring, Spins
from pyscf_diva.cumulant.tensors import by_excitation, crossed, from_excitations, gram, product
from pyscf_diva.density import Array
from pyscf_diva.packing import triangle


def _independent(equal: Array) -> Array:
    """The elements i > j and a > b of a block of equal spins."""
    a, b = triangle(equal.shape[2], diagonal=False)
    return equal[triangle(len(equal), diagonal=False)][:, a, b].ravel()


def _antisymmetric(independent: Array, strong: int, weak: int) -> Array:
    i, j = triangle(strong, diagonal=False)
    a, b = triangle(weak, diagonal=False)
    pairs = np.zeros((len(i), weak, weak), independent.dtype)
    pairs[:, a, b] = independent.reshape(len(i), len(a))
    pairs = pairs - pairs.swapaxes(1, 2)
    block = np.zeros((strong, strong, weak, weak), independent.dtype)
    block[i, j] = pairs
    block[j, i] = -pairs
    return block


class OpenShell(Spins):
    blocks = ((0, 0), (0, 1), (1, 1))
    weight = 1

    def dual(self, x: Blocks) -> Blocks:
        return x[0] / 4, x[1], x[2] / 4

    def pack(self, x: Blocks) -> Array:
        return np.concatenate([_independent(x[0]), x[1].ravel(), _independent(x[2])])

    def unpack(self, vector: Array) -> Blocks:
        start = comb(self.strong[0], 2) * comb(self.weak[0], 2)
        stop = start + prod(self.shapes[1])
        return (
            _antisymmetric(vector[:start], self.strong[0], self.weak[0]),
            vector[start:stop].reshape(self.shapes[1]),
            _antisymmetric(vector[stop:], self.strong[1], self.weak[1]),
        )

    def expand(self, x: Blocks) -> Blocks:
        return x

    @property
    def _excitations(self) -> tuple[slice, slice]:
        """The rows of T that belong to each spin."""
        count = self.strong[0] * self.weak[0]
        return slice(0, count), slice(count, None)

    def _matrix(self, t: Blocks) -> Array:
        up, mixed, down = map(by_excitation, t)
        return np.vstack([np.hstack([up, mixed]), np.hstack([mixed.T, down])])

    def _from_matrix(self, matrix: Array) -> Blocks:
        """The antisymmetric tensor, for a symmetric matrix over the excitations."""
        rows = self._excitations
        up, mixed, down = (
            from_excitations(matrix[rows[first], rows[second]], shape)
            for (first, second), shape in zip(self.blocks, self.shapes, strict=True)
        )
        return up - crossed(up), mixed, down - crossed(down)

    def first_order(self, integrals: Ring) -> Blocks:
        return self._from_matrix(integrals.exchange)

    def ring(self, t: Blocks, integrals: Ring) -> Blocks:
        coulomb = {spins: by_excitation(block) for spins, block in integrals.coulomb.items()}
        kernel = integrals.exchange.copy()
        for spin, rows in enumerate(self._excitations):
            kernel[rows, rows] -= coulomb[spin, spin]
        keeping = product(kernel, self._matrix(t))
        up, mixed, down = self._from_matrix(keeping + keeping.T)
        flips = by_excitation(crossed(t[1]))
        flipping = product(coulomb[0, 1], flips) + product(flips, coulomb[1, 0])
        return up, mixed - crossed(from_excitations(flipping, crossed(t[1]).shape)), down

    def ring_weights(self, t: Blocks) -> Ring:
        matrix = self._matrix(t)
        square = gram(matrix)
        flips = by_excitation(crossed(t[1]))
        up, down = self._excitations
        squares = {
            (0, 0): square[up, up],
            (1, 1): square[down, down],
            (0, 1): gram(flips),
            (1, 0): gram(flips.T),
        }
        coulomb = {}
        for (hole, particle), block in squares.items():
            shape = (self.strong[hole],) * 2 + (self.weak[particle],) * 2
            coulomb[hole, particle] = from_excitations(-block, shape)
        return Ring(exchange=matrix + square, coulomb=coulomb)
