"""The base class of the functionals that are not functions of γ alone."""

from __future__ import annotations

from collections.abc import Callable

from pyscf_diva.functionals.base import Functional
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.objective import Problem
from pyscf_diva.orbital_objective import Coefficients, Filling, Pairing

Terms = Callable[[Filling], Coefficients]


class ByOrbital(Functional):
    """W = Σ (A_pq J_pq − B_pq K_pq). It changes when orbitals of equal occupation are mixed."""

    _has_forces = True
    # Whether electrons are paired. The 2-RDM then moves them two at a time.
    _has_pairs = False

    def _pairing(self, hamiltonian: Hamiltonian) -> Pairing | None:
        """Check that the functional fits. None if only the sum of the occupations is fixed."""
        raise NotImplementedError

    def _terms(self, pairing: Pairing | None) -> Terms:
        raise NotImplementedError

    def _detour(self, pairing: Pairing | None) -> Terms | None:
        """Another functional, whose minimum is a good second start."""
        return None

    def _problem(self, hamiltonian: Hamiltonian, reference: Reference) -> Problem:
        raise NotImplementedError(
            f"{self!r} is no function of the density matrix alone: it changes when orbitals of "
            "equal occupation are mixed. So matrices cannot be interpolated, nor held at given "
            'site occupations. Call kernel(), or use "muller" or diva.Power for this.'
        )
