"""How a chosen state is known: by its strong orbitals, which are passed as (spins, n, n)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.cumulant.spins import Spins
from pyscf_diva.density import Array, transpose

# A state is lost once one of its orbitals has less than half of its weight in the strong ones.
_HALF = 0.5**0.5
# It is being left at this overlap, from which the way back is still short.
_LEAVING = 0.8
# So it is once this share of an electron has gone to an irrep that symmetry keeps it from.
_LEAK = 1e-4
# It is lost once so many electrons have gone to another irrep.
_MOVED = 0.4


def strong_overlap(spins: Spins, first: Array, second: Array) -> float:
    """The cosine of the largest angle between the strong spaces of two sets of orbitals."""
    overlaps = spins.diagonal_blocks(transpose(first) @ second).strong
    return min(float(np.linalg.svd(each, compute_uv=False).min(initial=1)) for each in overlaps)


@dataclass(frozen=True)
class ChosenState:
    """That whose strong orbitals overlap these. It can be a saddle point.

    It ``is_near`` if the run starts from its amplitudes, for a slightly changed Hamiltonian.
    """

    spins: Spins
    orbitals: Array
    is_near: bool

    def is_left(self, orbitals: Array) -> bool:
        return strong_overlap(self.spins, self.orbitals, orbitals) < _LEAVING

    def is_lost(self, orbitals: Array) -> bool:
        return strong_overlap(self.spins, self.orbitals, orbitals) < _HALF


@dataclass(frozen=True)
class ChosenIrreps(ChosenState):
    """The lowest with as many strong orbitals in each irrep as these have.

    ``irreps`` holds the projector on each. A state need not have the whole symmetry of an atom or
    a linear molecule, but it has that of the largest ``abelian`` subgroup.
    """

    irreps: Array
    abelian: Array

    def _moved(self, projectors: Array, orbitals: Array) -> float:
        both = zip(
            *(self.spins.columns(each).strong for each in (self.orbitals, orbitals)), strict=True
        )
        changes = np.array([new @ new.T - old @ old.T for old, new in both])
        return float(abs(np.einsum("kpq,spq->ks", projectors, changes)).max())

    def is_left(self, orbitals: Array) -> bool:
        return self._moved(self.abelian, orbitals) > _LEAK or self.is_lost(orbitals)

    def is_lost(self, orbitals: Array) -> bool:
        return self._moved(self.irreps, orbitals) > _MOVED
