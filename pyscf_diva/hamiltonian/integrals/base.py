"""The interface that every kind of two-electron integrals implements."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
from pyscf.grad import rhf
from pyscf.lib import logger

from pyscf_diva import memory
from pyscf_diva.cumulant.factorised import FactorisedTerms
from pyscf_diva.cumulant.problem import Contraction
from pyscf_diva.cumulant.room import Room
from pyscf_diva.cumulant.spins import Spins
from pyscf_diva.density import Array
from pyscf_diva.factors import Factors, Reserve, between, in_basis
from pyscf_diva.hamiltonian.integrals import row_forces
from pyscf_diva.hamiltonian.integrals.orbital_forces import contracted, exact_derivative
from pyscf_diva.hamiltonian.integrals.tiers import rough_tier, tiers
from pyscf_diva.hamiltonian.mean_field import MeanField, is_model
from pyscf_diva.hamiltonian.mesh import Mesh
from pyscf_diva.orbital_objective import IntegralTiers, Interaction


class Integrals(ABC):
    """(pq|rs) of a mean field, in its AO basis.

    Attributes:
        onsite: U of each site, of the shape (nao,), if those are the only integrals.
        mesh: The k-points, if the AOs are those of their supercell.
    """

    onsite: Array | None = None
    mesh: Mesh | None = None

    def __init__(self, mf: MeanField) -> None:
        self._mf = mf

    @abstractmethod
    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        """J of one symmetric matrix (nao, nao), and K of each in a stack (count, nao, nao)."""

    def get_j(self, dm: Array) -> Array:
        """J of one symmetric matrix (nao, nao)."""
        return np.asarray(self._mf.get_j(self._mf.mol, dm, 1))

    def get_k(self, dms: Array) -> Array:
        """K of each symmetric matrix in a stack (count, nao, nao)."""
        return self.get_jk(np.zeros_like(dms[0]), dms)[1]

    @property
    def repulsive(self) -> bool:
        """Whether (pq|rs) is known to be a positive matrix, as Coulomb's is."""
        return True

    @property
    def madelung(self) -> float:
        """The potential of an electron's own images, in a crystal."""
        return 0.0

    @property
    def ewald(self) -> float:
        """ξ, if the ``factors`` hold a term ξ S_pq S_rs that ``get_jk`` has in K alone."""
        return 0.0

    def rough_exchange(self) -> Array | float:
        """v, if K[P] is known to be roughly v_pq P_pq in the Löwdin basis. Else zero."""
        return 0.0

    @property
    def edited(self) -> str | None:
        """The part of the mean field that the user set, if the integrals are not the molecule's."""
        return None

    @property
    def can_be_dumped(self) -> bool:
        """Whether PySCF's tools find them: in ``_eri``, or else as the molecule's."""
        return not (is_model(self._mf) or self.edited)

    @property
    def for_orbitals(self) -> Integrals:
        """The integrals that a functional of the orbitals takes: J and K from one (pq|rs)."""
        return self

    def factors(self, coefficients: Array, max_memory: float) -> list[Factors]:
        """(pq|rs) = Σ ±L_pq L_rs in the AOs, as stacks that have one sign each.

        It is precise enough for the orthonormal basis with the AO ``coefficients`` (nao, size).
        """
        raise NotImplementedError

    def in_orbitals(
        self, coefficients: Array, left: Array, right: Array, max_memory: float, reserve: Reserve
    ) -> Factors:
        """The ``factors`` between two sets of orbitals."""
        stacks = self.factors(coefficients, max_memory)
        return between(stacks, sum(map(len, stacks)), left, right, reserve)

    def floats_for_orbitals(self, size: int, active: int) -> int:
        """What a run over ``size`` orbitals holds at least, if so many can have electrons."""
        return memory.STORED_CUBES * size**3

    def tiers(
        self, coefficients: Array, gamma: Array, active: int, max_memory: float
    ) -> IntegralTiers:
        """The integrals as the orbital solver uses them, in an orthonormal basis.

        ``coefficients`` (nao, size) is that basis, and ``gamma`` (size, size) a guess at γ in it.
        """
        return tiers(self.factors(coefficients, max_memory), coefficients, gamma)

    def for_amplitudes(self, coefficients: Array, spins: Spins, max_memory: float) -> Contraction:
        """The integrals as the cumulant functionals contract them, in an orthonormal basis."""
        stacks = self.factors(coefficients, max_memory)
        room = Room.of(spins, sum(map(len, stacks)), max_memory)
        return FactorisedTerms(in_basis(stacks, coefficients), room)

    def for_first_pairs(self, terms: Contraction, gamma: Array) -> Interaction:
        """A rough tier, from what ``for_amplitudes`` has returned and a guess at γ."""
        return rough_tier(terms.factors, gamma)

    def coulomb_derivative(self, dm: Array, max_memory: float) -> Array:
        """The nuclear gradient (atoms, 3) of ½ tr(dm J[dm]), for a symmetric dm (nao, nao)."""
        mol = self._mf.mol
        return contracted(mol, rhf.get_jk(mol, dm)[0], dm)

    def exchange_derivative(self, dm: Array, max_memory: float) -> Array:
        """The same of ½ tr(dm K[dm])."""
        mol = self._mf.mol
        return contracted(mol, rhf.get_jk(mol, dm)[1], dm)

    def orbital_derivative(
        self, orbitals: Array, coulomb_weights: Array, exchange_weights: Array, max_memory: float
    ) -> Array:
        """The nuclear gradient (atoms, 3) of Σ (A_pq J_pq − B_pq K_pq), at fixed AO coefficients.

        ``orbitals`` has the shape (nao, active), and A and B the shape (active, active).
        """
        mol = self._mf.mol
        return exact_derivative(mol, orbitals, coulomb_weights, exchange_weights, max_memory)

    def two_rdm_derivative(self, rdm: row_forces.TwoRDM, max_memory: float) -> Array:
        """The nuclear gradient (atoms, 3) of ½ Σ Γ_pqrs (pq|rs), at fixed AO coefficients."""
        return row_forces.exact_derivative(self._mf.mol, rdm, max_memory)

    def mean_field_derivative(self, first: Array, second: Array, max_memory: float) -> Array:
        """That of Σ tr(first (J − K)[second]), for symmetric matrices (2, nao, nao)."""
        mol = self._mf.mol
        if np.array_equal(*first) and np.array_equal(*second):
            first = first[:1]
            second = second[:1]
        weight = 2 / len(first)
        coulomb, exchange = rhf.get_jk(mol, np.concatenate([first, second]))
        gradient = np.zeros((mol.natm, 3))
        for own, other in ((first, slice(len(first), None)), (second, slice(len(first)))):
            fields = weight * coulomb[other].sum(axis=0) - exchange[other]
            gradient += weight * np.sum(list(map(partial(contracted, mol), fields, own)), axis=0)
        return gradient

    def expect_search(self) -> None:  # noqa: B027
        """From now on the matrices converge, and only the last ones need full precision."""

    def refuse_stale(self) -> None:  # noqa: B027
        """Raise if the integrals belong to another geometry.

        PySCF keeps its integrals when a geometry is edited in place, even if it runs again.
        """

    def review(self, log: logger.Logger) -> None:  # noqa: B027
        """Log what is approximate about the integrals."""

    def refuse_forces(self) -> None:  # noqa: B027
        """Raise if PySCF cannot differentiate the integrals by the nuclear positions."""

    def _separately(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        """J and K in two passes, where a single pass would save little.

        That is so for stored integrals, and for a J and a K of different kinds.
        """
        mf = self._mf
        return mf.get_j(mf.mol, dm_j, 1), mf.get_k(mf.mol, dm_k, 1)


def stale_integrals(more: str = "") -> ValueError:
    """The error for integrals of another geometry. ``more`` is appended to its message."""
    return ValueError(
        "The mean field is stale: its two-electron integrals belong to another "
        f"geometry. Call mf.reset(mol).run().{more}"
    )
