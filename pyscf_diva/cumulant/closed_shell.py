"""A closed shell has one set of orbitals, and one block: that of opposite spins, t_ijab = t_jiba.

The block of equal spins is t_ijab − t_ijba. An excitation (ia) is a singlet or one of three
triplets, whose amplitudes are u_ijab = 2 t_ijab − t_ijba and −t_ijba. As matrices U and −X over
the excitations, with K = (ia|jb) and J = (ij|ab), the ring is

    tr U (2K − J) U − 3 tr X J X
"""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from pyscf_diva.cumulant.spins import Blocks, Ring, Spins
from pyscf_diva.cumulant.tensors import by_excitation, crossed, from_excitations, triangle
from pyscf_diva.density import Array
from pyscf_diva.parallel import by_rows, for_pieces, gram, in_pieces, product


def _with_triplets_scaled(x: Array, factor: float) -> Array:
    """Scales the part of a stack of matrices that is antisymmetric in a and b."""
    scaled = (1 + factor) / 2 * x
    scaled += (1 - factor) / 2 * x.swapaxes(-1, -2)
    return scaled


class ClosedShell(Spins):
    blocks = ((0, 0),)
    weight = 2

    def dual(self, x: Blocks) -> Blocks:
        return (by_rows(lambda rows: 2 * rows - crossed(rows), x[0]),)

    def _copies(self, precision: DTypeLike) -> Array:
        """The root of how often each pair i ≥ j occurs in the block."""
        i, j = triangle(self.strong[0])
        return np.where(i == j, 1.0, np.sqrt(2)).astype(precision)[:, None, None]

    def pack(self, x: Blocks) -> Array:
        i, j = triangle(self.strong[0])
        copies = self._copies(x[0].dtype)

        def packed(pairs: slice) -> Array:
            return copies[pairs] * _with_triplets_scaled(x[0][i[pairs], j[pairs]], 3**0.5)

        return in_pieces(packed, len(i), x[0].size).ravel()

    def unpack(self, vector: Array) -> Blocks:
        i, j = triangle(self.strong[0])
        packed = vector.reshape(len(i), *self.shapes[0][2:])
        copies = self._copies(vector.dtype)
        block = np.empty(self.shapes[0], vector.dtype)

        def fill(pairs: slice) -> None:
            first, second = i[pairs], j[pairs]
            matrices = _with_triplets_scaled(packed[pairs] / copies[pairs], 3**-0.5)
            matrices[first == second] = _with_triplets_scaled(matrices[first == second], 0)
            block[first, second] = matrices
            block[second, first] = matrices.swapaxes(1, 2)

        for_pieces(fill, len(i), block.size)
        return (block,)

    def expand(self, x: Blocks) -> Blocks:
        equal = by_rows(np.subtract, x[0], crossed(x[0]))
        return equal, x[0], equal

    def is_antisymmetric(self, first: int, second: int) -> bool:
        return False

    def first_order(self, integrals: Ring) -> Blocks:
        return (from_excitations(integrals.exchange, self.shapes[0]),)

    def ring(self, t: Blocks, integrals: Ring) -> Blocks:
        coulomb = by_excitation(integrals.coulomb[0, 0])
        kernel = by_rows(lambda k, j: 2 * k - j, integrals.exchange, coulomb)
        singlet = product(kernel, by_excitation(self.dual(t)[0]))
        triplet = product(coulomb, by_excitation(crossed(t[0])))
        both = (from_excitations(each, self.shapes[0]) for each in (singlet, triplet))
        half = by_rows(lambda u, x: (u - x) / 2 - crossed(x), *both)
        return (by_rows(np.add, half, half.transpose(1, 0, 3, 2)),)

    def ring_weights(self, t: Blocks) -> Ring:
        singlet = by_excitation(self.dual(t)[0])
        square = gram(singlet)
        coulomb = by_rows(lambda u, x: -u - 3 * x, square, gram(by_excitation(crossed(t[0]))))
        return Ring(
            exchange=by_rows(lambda linear, u: 2 * (linear + u), singlet, square),
            coulomb={(0, 0): from_excitations(coulomb, self.shapes[0])},
        )
