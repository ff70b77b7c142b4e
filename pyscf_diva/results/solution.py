"""A finished calculation: its results, together with the Hamiltonian that they belong to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from pyscf_diva.density import Array, Density
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.hamiltonian.frozen import Partition, active_hamiltonian
from pyscf_diva.hamiltonian.integrals import Integrals
from pyscf_diva.hamiltonian.integrals.in_orbitals import Reserve
from pyscf_diva.results.density_matrices import TwoParticle
from pyscf_diva.results.results import SomeResults

# Elements of h may differ by this much, relative to the energy scale.
_SAME_HCORE = 1e-7


@dataclass(frozen=True)
class Solution(ABC, Generic[SomeResults]):
    """All that is worked out after a run starts here. ``method.solution_of`` gives one.

    The orbitals and pairs are ``results.mo_coeff`` and ``results.pairs``. Each kind of
    functional has its subclass.
    """

    results: SomeResults
    hamiltonian: Hamiltonian

    @cached_property
    def density(self) -> Density:
        """γ of each spin, in the basis of the Hamiltonian."""
        return self.results.density(self.hamiltonian.basis.dual.T)

    @cached_property
    def active(self) -> Solution[SomeResults]:
        """That of the orbitals that were not frozen."""
        results = self.results
        if results.frozen.option is None:
            return self
        partition = Partition.of_results(
            results.mo_coeff, results.frozen.full, results.frozen.empty
        )
        hamiltonian = active_hamiltonian(self.hamiltonian, partition, self.integrals)
        return type(self)(results.active(), hamiltonian)

    def factors(self, left: Array, right: Array, reserve: Reserve) -> tuple[Array, Array]:
        """(pq|rs) = Σ_P ±L_pqP L_rsP: L of the shape (p, q, P), and the signs.

        The p are the columns of ``left``, and the q those of ``right``, in the AO basis.
        """
        hamiltonian = self.hamiltonian
        return hamiltonian.integrals.for_orbitals.in_orbitals(
            hamiltonian.oao_coeff, left, right, hamiltonian.max_memory, reserve
        )

    @property
    @abstractmethod
    def integrals(self) -> Integrals:
        """Those that the run took."""

    @abstractmethod
    def lagrangian(self) -> Array:
        """λ of the active orbitals, of the shape (spins, n, n)."""

    @abstractmethod
    def interaction_lagrangian(self, bare: Hamiltonian, others: Array) -> Array:
        """Σ |q> λ_qp <p| of W alone, in a larger space. It has the shape (spins, n, n).

        ``bare`` is a Hamiltonian without h, in whose basis the result is. The ``others`` are the
        orbitals (spins, n, count) that it has beyond ours.
        """

    @abstractmethod
    def interaction_gradient(self, derivatives: Derivatives) -> Array:
        """dW/dR at fixed AO coefficients, of the shape (atoms, 3)."""

    @staticmethod
    @abstractmethod
    def rdm2(results: SomeResults) -> TwoParticle:
        """In the natural orbitals. It needs no Hamiltonian."""

    @abstractmethod
    def _found_and_stored(self) -> tuple[float, float] | None:
        """An energy from the Hamiltonian, and the same from the results. None if there is none."""

    def is_consistent(self) -> bool:
        """Whether the Hamiltonian gives the results back, as far as that can be told."""
        results = self.results
        onsite = self.hamiltonian.onsite
        if onsite is None or results.onsite is None:
            if onsite is not results.onsite:
                return False
        elif not np.allclose(onsite, results.onsite):
            return False
        if not self.has_same_hcore(_SAME_HCORE, rounding=1e-9):
            return False
        energies = self.active._found_and_stored()
        if energies is None:
            return True
        found, stored = energies
        return abs(found - stored) < 1e-6 * self.hamiltonian.scale + 1e-8 * abs(found)

    def has_same_hcore(self, tolerance: float, rounding: float) -> bool:
        """The ``tolerance`` is relative to the energy scale, and the ``rounding`` to each element.

        The pKS system keeps h, where there is one. A chkfile knows h by its fingerprint.
        """
        inversion = self.results.pks_inversion
        if inversion is None:
            return True
        hcore = self.hamiltonian.hcore[: len(inversion.hcore)]
        return hcore.shape == inversion.hcore.shape and np.allclose(
            hcore, inversion.hcore, rtol=rounding, atol=tolerance * self.hamiltonian.scale
        )

    def _repulsion(self) -> float:
        """The Hartree–Fock interaction of γ, with the solvent's energy."""
        density = self.results.density()
        gamma = density.matrix
        total = density.weight * gamma.sum(axis=0)
        coulomb, exchange = self.integrals.get_jk(total, gamma)
        solvent = self.hamiltonian.solvent
        solvation = solvent(total)[0] if solvent else 0.0
        return density.weight * float(np.vdot(gamma, coulomb - exchange)) / 2 + solvation
