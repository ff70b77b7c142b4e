"""A finished calculation: its results, together with the Hamiltonian that they belong to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from pyscf_diva.density import Array, Density
from pyscf_diva.factors import Factors, Reserve
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.hamiltonian.frozen import active_hamiltonian
from pyscf_diva.hamiltonian.integrals import Integrals
from pyscf_diva.results.density_matrices import TwoParticle
from pyscf_diva.results.results import SomeResults

# Elements of h may differ by this much, relative to the energy scale.
_SAME_HCORE = 1e-7
# Energies may differ by this much, since they hold factorised integrals.
_SAME_ENERGY = 1e-6
# A step on the way to a minimum can have single precision, and so this error in its correlation.
_ROUNDED = 1e-5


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
        hamiltonian = active_hamiltonian(self.hamiltonian, results.partition, self.integrals)
        return type(self)(results.active(), hamiltonian)

    def factors(self, left: Array, right: Array, reserve: Reserve) -> Factors:
        """L_pqP, for p among the columns of ``left`` and q of ``right``, in the AO basis."""
        hamiltonian = self.hamiltonian
        return self.integrals.in_orbitals(
            hamiltonian.oao_coeff, left, right, hamiltonian.max_memory, reserve
        )

    @property
    def integrals(self) -> Integrals:
        """Those that the run took."""
        return self.hamiltonian.integrals.for_orbitals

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

    @staticmethod
    @abstractmethod
    def cumulant_on(results: SomeResults, stacks: Sequence[Array]) -> list[Array]:
        """Σ Δ_pqrs x_rsP for each spin of p, summed over that of r, without holding Δ whole.

        Δ is the 2-RDM less Hartree–Fock's of γ. Each spin has a symmetric x (n, n, P), in its
        natural orbitals.
        """

    def between_sites(self) -> tuple[Array, Array] | None:
        """Γ_μμνν and Γ_μννμ, summed over spin, up to an antisymmetric part. None without spin."""
        return None

    @staticmethod
    def floats_beside_rdm2(results: SomeResults) -> int:
        """What ``rdm2`` holds at its peak, beyond its result and arrays of N³."""
        return 0

    @abstractmethod
    def _found_and_stored(self) -> list[tuple[float, float]]:
        """Energies from the Hamiltonian, each with the same from the results."""

    def is_consistent(self) -> bool:
        """Whether the Hamiltonian gives the results back, as far as that can be told."""
        results = self.results
        onsite = self.hamiltonian.onsite
        if onsite is None or results.onsite is None:
            if onsite is not results.onsite:
                return False
        elif not np.allclose(onsite, results.onsite):
            return False
        if abs(results.electrons_by_spin - self.hamiltonian.nelec).max() > 0.5:
            return False
        if not self.has_same_hcore(_SAME_HCORE, rounding=1e-9):
            return False
        tolerance = _SAME_ENERGY * self.hamiltonian.scale
        if not (results.converged or results.is_fixed_by_density):
            tolerance += _ROUNDED * abs(results.e_corr)
        return all(
            abs(found - stored) < tolerance + 1e-8 * abs(found)
            for found, stored in self.active._found_and_stored()
        )

    def has_same_hcore(self, tolerance: float, rounding: float) -> bool:
        """The ``tolerance`` is relative to the energy scale, and the ``rounding`` to each element.

        The pKS system keeps h, where there is one. Else h is known by its fingerprint.
        """
        inversion = self.results.pks_inversion
        if inversion is None:
            stored = self.results.fingerprint
            own = self.hamiltonian.fingerprint
            margin = tolerance * self.hamiltonian.scale * len(self.hamiltonian.oao_coeff)
            return stored is None or (
                len(stored) == len(own) and np.allclose(stored, own, rtol=rounding, atol=margin)
            )
        hcore = self.hamiltonian.hcore[: len(inversion.hcore)]
        return hcore.shape == inversion.hcore.shape and np.allclose(
            hcore, inversion.hcore, rtol=rounding, atol=tolerance * self.hamiltonian.scale
        )

    def _energy_from_lagrangian(self, hcore: Array, constant: float) -> float:
        """E = E_0 + ½ Σ_spin tr(hγ + λ), with this h and E_0, and the stored λ."""
        hamiltonian = self.hamiltonian
        gamma = self.density.matrix
        weight = self.density.weight
        solvation, reaction = hamiltonian.reaction_field(weight * gamma.sum(axis=0))
        hcore = hcore[: len(gamma)] - reaction
        traces = np.vdot(gamma, hcore) + np.trace(self.lagrangian(), axis1=1, axis2=2).sum()
        return float(constant + solvation + weight * traces / 2)

    def _repulsion(self) -> float:
        """The Hartree–Fock interaction of γ, with the solvent's energy."""
        density = self.results.density()
        gamma = density.matrix
        total = density.weight * gamma.sum(axis=0)
        coulomb, exchange = self.integrals.get_jk(total, gamma)
        solvent = self.hamiltonian.solvent
        solvation = solvent(total)[0] if solvent else 0.0
        return density.weight * float(np.vdot(gamma, coulomb - exchange)) / 2 + solvation
