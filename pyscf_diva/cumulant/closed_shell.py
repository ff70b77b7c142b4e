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
from pyscf_diva.cumulant.tensors import (
    by_excitation,
    combined,
    crossed,
    from_excitations,
    gram,
    picked,
    product,
)
from pyscf_diva.density import Array
from pyscf_diva.packing import triangle


def _with_triplets_scaled(x: Array, factor: float) -> Array:
    """Scales the part of a stack of matrices that is antisymmetric in a and b."""
    return combined(((1 + factor) / 2, x), ((1 - factor) / 2, x.swapaxes(1, 2)))


class ClosedShell(Spins):
    blocks = ((0, 0),)
    weight = 2

    def dual(self, x: Blocks) -> Blocks:
        return (combined((2, x[0]), (-1, crossed(x[0]))),)

    def _copies(self, precision: DTypeLike) -> Array:
        """The root of how often each pair i ≥ j occurs in the block."""
        i, j = triangle(self.strong[0])
        return np.where(i == j, 1.0, np.sqrt(2)).astype(precision)[:, None, None]

    def pack(self, x: Blocks) -> Array:
        pairs = _with_triplets_scaled(picked(x[0], *triangle(self.strong[0])), 3**0.5)
        pairs *= self._copies(pairs.dtype)
        return pairs.ravel()

    def unpack(self, vector: Array) -> Blocks:
        i, j = triangle(self.strong[0])
        pairs = _with_triplets_scaled(vector.reshape(len(i), *self.shapes[0][2:]), 3**-0.5)
        pairs /= self._copies(vector.dtype)
        pairs[i == j] = _with_triplets_scaled(pairs[i == j], 0)
        block = np.empty(self.shapes[0], vector.dtype)
        block[i, j] = pairs
        block[j, i] = pairs.swapaxes(1, 2)
        return (block,)

    def expand(self, x: Blocks) -> Blocks:
        equal = combined((1, x[0]), (-1, crossed(x[0])))
        return equal, x[0], equal

    def first_order(self, integrals: Ring) -> Blocks:
        return (from_excitations(integrals.exchange, self.shapes[0]),)

    def ring(self, t: Blocks, integrals: Ring) -> Blocks:
        coulomb = by_excitation(integrals.coulomb[0, 0])
        kernel = combined((2, integrals.exchange), (-1, coulomb))
        singlet = product(kernel, by_excitation(self.dual(t)[0]))
        triplet = product(coulomb, by_excitation(crossed(t[0])))
        u, x = (from_excitations(each, self.shapes[0]) for each in (singlet, triplet))
        half = combined((0.5, u), (-0.5, x), (-1, crossed(x)))
        return (combined((1, half), (1, half.transpose(1, 0, 3, 2))),)

    def ring_weights(self, t: Blocks) -> Ring:
        singlet = by_excitation(self.dual(t)[0])
        square = gram(singlet)
        coulomb = combined((-1, square), (-3, gram(by_excitation(crossed(t[0])))))
        return Ring(
            exchange=combined((2, singlet), (2, square)),
            coulomb={(0, 0): from_excitations(coulomb, self.shapes[0])},
        )
