"""A Hubbard model as the cumulant functionals search it: in standard form, and in standard order.

At large U they have many minima, and which one a search finds can hang on a rounding error. But
the numbers of this form are the same however the sites are numbered, and for holes as for
electrons. So the search is the same too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyscf_diva.cumulant.problem import AmplitudeState
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.holes import StandardForm
from pyscf_diva.hamiltonian.integrals.onsite import OnSite
from pyscf_diva.hamiltonian.site_order import standard_order


def _of_holes(state: AmplitudeState) -> AmplitudeState:
    """In the reverse order of the orbitals, the weak ones are the strong ones of the holes."""
    amplitudes = tuple(np.flip(block.transpose(2, 3, 0, 1)).copy() for block in state.amplitudes)
    return AmplitudeState(state.orbitals[..., ::-1], amplitudes)


def _with_spins_swapped(state: AmplitudeState) -> AmplitudeState:
    up, opposite, down = state.amplitudes
    return AmplitudeState(state.orbitals[::-1], (down, opposite.transpose(1, 0, 3, 2).copy(), up))


@dataclass(frozen=True)
class StandardLattice:
    """The columns of ``sites`` are its own sites, with their signs, on those of the user."""

    hamiltonian: Hamiltonian
    sites: Array
    of_holes: bool
    swaps_spins: bool

    @classmethod
    def of(cls, original: Hamiltonian) -> StandardLattice:
        form = StandardForm.of(original, may_take_holes=True)
        lattice = form.hamiltonian
        repulsion = lattice.onsite
        assert repulsion is not None
        order = standard_order(lattice.hcore, repulsion, lattice.scale)
        renumbered = replace(
            lattice,
            hcore=lattice.hcore[:, order[:, None], order],
            integrals=OnSite(lattice.mf, repulsion[order]),
        )
        # The signs were chosen in the user's order, and are chosen again.
        final = StandardForm.of(renumbered, may_take_holes=False)
        sites = form.signs * np.eye(len(order))[:, order] * final.signs.T
        return cls(final.hamiltonian, sites, form.of_holes, form.swaps_spins)

    def _converted(self, state: AmplitudeState, sites: Array) -> AmplitudeState:
        if self.of_holes:
            state = _of_holes(state)
        if self.swaps_spins:
            state = _with_spins_swapped(state)
        return AmplitudeState(sites @ state.orbitals, state.amplitudes)

    def from_original(self, state: AmplitudeState) -> AmplitudeState:
        return self._converted(state, self.sites.T)

    def to_original(self, state: AmplitudeState) -> AmplitudeState:
        return self._converted(state, self.sites)
