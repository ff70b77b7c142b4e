"""Random moves of broken pairs, towards minima that no determinant resembles.

A pair functional can share an ion's charge among the fragments, and a broken pair can spread over
an empty valence orbital too.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.broken_bonds import is_open
from pyscf_diva.density import Array, Indices
from pyscf_diva.starts.hops import OPENED, Hop

# A valence orbital has at least this occupation in Müller's γ.
VALENCE = 0.05
# So many broken bonds take part in a move.
_BONDS = 3


class RandomMoves(Hop):
    def _broken_pairs(self) -> Indices:
        """A few of them, or else the pair that is nearest to broken, which is opened."""
        largest = self.ratios.max(axis=0)
        broken = np.flatnonzero(is_open(largest))
        if not len(broken):
            broken = np.array([largest.argmax()])
            self.ratios[self.ratios[:, broken].argmax(), broken] = OPENED
        return self._random.permutation(broken)[:_BONDS]

    def remix(self) -> None:
        """The singles and the open orbitals of broken bonds are mixed at random."""
        pairs = self._broken_pairs()
        members = self._pairing.members[pairs]
        weak = members[:, 1:][is_open(self.ratios[:, pairs].T)]
        self._mix(np.concatenate([self._pairing.single_places, members[:, 0], weak]))

    def spread(self, gamma: Array) -> None:
        """Broken pairs take the valence orbitals that are still nearly empty."""
        pairing = self._pairing
        for pair in self._broken_pairs()[: self._random.integers(1, _BONDS + 1)]:
            rank = self.ratios[:, pair].argmin()
            if is_open(self.ratios[rank, pair]):
                continue
            place = pairing.members[pair, 1 + rank]
            nearly_empty = pairing.occupied + np.flatnonzero(~is_open(self.ratios))
            space = np.append(nearly_empty, np.arange(pairing.active, pairing.size))
            orbitals = self.orbitals[:, space]
            occupations, vectors = np.linalg.eigh(orbitals.T @ gamma @ orbitals)
            if occupations[-1] < VALENCE:
                return
            # A reflection brings it to that place, and changes the others least.
            normal = vectors[:, -1] - (space == place)
            normal /= np.linalg.norm(normal) + 1e-300
            self.orbitals[:, space] = orbitals - 2 * np.outer(orbitals @ normal, normal)
            self.ratios[rank, pair] = OPENED
