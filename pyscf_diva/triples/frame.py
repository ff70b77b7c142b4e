"""The orbitals and levels in which the triples of t are those of fourth order.

The levels are the eigenvalues of the extended Koopmans matrices, whose gap never closes:

    γ^(−½) λ γ^(−½) among the strong orbitals      (1 − γ)^(−½) (F − λ) (1 − γ)^(−½) among the weak
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.cumulant.spins import Blocks, Sides, Spins
from pyscf_diva.density import Array, transpose
from pyscf_diva.factors import Factors


def koopmans_frame(spins: Spins, n: Array, fock: Array, lagrangian: Array) -> tuple[Sides, Sides]:
    """The levels, and the rotations to their orbitals. The arguments are in the natural ones."""
    lagrangian = (lagrangian + transpose(lagrangian)) / 2
    removal = spins.diagonal_blocks(lagrangian).strong
    attachment = spins.diagonal_blocks(fock - lagrangian).weak

    def solved(matrix: Array, metric: Array) -> tuple[Array, Array]:
        return np.linalg.eigh(matrix / np.sqrt(np.outer(metric, metric)))

    holes, strong = zip(*map(solved, removal, spins.columns(n).strong), strict=True)
    particles, weak = zip(*map(solved, attachment, spins.columns(1 - n).weak), strict=True)
    return Sides(holes, particles), Sides(strong, weak)


def faded(spins: Spins, n: Array, t: Blocks) -> Blocks:
    """With |2n − 1|^¼ on each index, and 0 for an orbital that is beyond ½.

    For a single pair that is t (n_i − n_a). The arguments are in the natural orbitals.
    """
    distances = Sides(spins.columns(2 * n - 1).strong, spins.columns(1 - 2 * n).weak)
    strong = [each.clip(min=0) ** 0.25 for each in distances.strong]
    weak = [each.clip(min=0) ** 0.25 for each in distances.weak]
    return spins.scaled(t, Sides(strong, weak), np.multiply, lambda product: product)


@dataclass(frozen=True)
class OneSpin:
    """The levels of its strong orbitals and of its weak ones, and L_pqP with the former first."""

    holes: Array
    particles: Array
    factors: Factors

    def vectors(self, spaces: str) -> Array:
        """A block, such as "ov" for L_iaP."""
        strong = len(self.holes)
        places = (slice(strong) if space == "o" else slice(strong, None) for space in spaces)
        return np.ascontiguousarray(self.factors.vectors[tuple(places)])
