"""A wave function of electron pairs, as AC0 sees it: groups of orbitals, and their integrals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscf_diva.density import Array, Indices
from pyscf_diva.factors import Factors


@dataclass(frozen=True, kw_only=True)
class Groups:
    """Of ``size`` orbitals, the first ``occupied`` hold electrons, and the rest are empty.

    In order, the groups are the full orbitals, each pair, the singles, and the empty orbitals.
    The Fock matrix is diagonal among the full ones, and among the empty ones.

    Attributes:
        full: The number of full orbitals.
        pair_sizes: The number of orbitals in each pair.
        singles: The number of singles.
        occupations: n of one spin, of the shape (occupied,).
        coulomb_weights: A, of the shape (occupied, occupied).
        exchange_weights: X, the part of B that is true exchange, of the same shape.
        transfer_weights: L, the part of B that moves a pair, of the same shape.
        fock: That of γ, of the shape (size, size). It holds the field of any frozen orbitals.
        factors: L_pqP for an occupied p, of the shape (occupied, size, vectors).
    """

    full: int
    pair_sizes: list[int]
    singles: int
    occupations: Array
    coulomb_weights: Array
    exchange_weights: Array
    transfer_weights: Array
    fock: Array
    factors: Factors

    @property
    def size(self) -> int:
        return len(self.fock)

    @property
    def occupied(self) -> int:
        return len(self.occupations)

    @cached_property
    def members(self) -> list[slice]:
        """The orbitals of each occupied group. Each full orbital counts as one by itself: with
        a diagonal Fock matrix, H⁰ does not couple them.
        """
        sizes = [1] * self.full + self.pair_sizes + [self.singles] * (self.singles > 0)
        ends = np.cumsum(sizes, dtype=int).tolist()
        return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]

    @cached_property
    def labels(self) -> Indices:
        """The number of each occupied orbital's group."""
        return np.repeat(np.arange(len(self.members)), [length(each) for each in self.members])

    def is_pair(self, group: slice) -> bool:
        return self.full <= group.start < self.occupied - self.singles

    def direct(self, i: slice, a: slice, j: slice, b: slice) -> Array:
        """(ia|jb) with the axes [i, a, j, b], for occupied i and j."""
        # One orbital at a time, the factors need no copy.
        block = np.empty((length(i), length(a), length(j), length(b)))
        for p, left in enumerate(self.factors.vectors[i, a]):
            for q, right in enumerate(self.factors.vectors[j, b]):
                block[p, :, q] = self.factors.dot(left, right)
        return block


def length(orbitals: slice) -> int:
    return int(orbitals.stop - orbitals.start)
