"""What the minimum of a functional of the orbitals leaves behind, besides γ."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import Array, compose
from pyscf_diva.hamiltonian import Hamiltonian


@dataclass(frozen=True)
class OrbitalTerms:
    """A, B and λ, in the order of ``mo_coeff``. They give the 2-RDM, the forces and the
    ionisation energies, without the functional or its factorised integrals.

    ``spin`` is n↑ − n↓ of each orbital. ``has_pairs`` says that the part of B beyond
    Hartree–Fock moves electron pairs. ``repulsion`` is the Hartree–Fock interaction of γ, with the
    solvent's energy, by which the results know their integrals.
    """

    coulomb: Array
    exchange: Array
    lagrangian: Array
    spin: Array
    has_pairs: bool
    repulsion: float

    def fit(self, hamiltonian: Hamiltonian, orbitals: Array, occupations: Array) -> bool:
        """Whether this Hamiltonian has the same integrals. ``orbitals`` are in the AO basis."""
        gamma = compose(orbitals, occupations)
        coulomb, exchange = hamiltonian.integrals.for_orbitals.get_jk(gamma, gamma[None])
        repulsion = float(np.vdot(gamma, 2 * coulomb - exchange[0]))
        repulsion += hamiltonian.solvent(2 * gamma)[0] if hamiltonian.solvent else 0.0
        return abs(repulsion - self.repulsion) < 1e-6 * hamiltonian.scale + 1e-8 * abs(repulsion)

    def pair_transfer(self) -> Array:
        """The part of B that multiplies (pq|pq) as <p† p† q q>, and not as an exchange."""
        transfer = (self.exchange - self.coulomb / 2) * self.has_pairs
        transfer[np.outer(self.spin, self.spin) != 0] = 0
        np.fill_diagonal(transfer, 0)
        return transfer
