"""The kinds of functional, with the hooks that the rest of the package calls.

The classes that users subclass have none of these hooks, so that all names are free there.
``resolve`` wraps such a functional in one of these kinds.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from pyscf_diva import memory
from pyscf_diva.cumulant.problem import AmplitudeProblem, Link, spins_of
from pyscf_diva.cumulant.room import least_floats
from pyscf_diva.density import Array, Density, diagonal
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.hamiltonian.fragments import fragment_projectors
from pyscf_diva.hamiltonian.integrals import Integrals
from pyscf_diva.hamiltonian.mean_field import MeanField, has_k_points
from pyscf_diva.objective import Evaluation, Multipliers, Objective, Problem
from pyscf_diva.orbital_objective import Coefficients, Filling, Pairing

# A(n) and B(n).
Terms = Callable[[Filling], Coefficients]

# Factorised integrals have at least so many vectors for each orbital.
_FEWEST_VECTORS = 3


def no_function_of_gamma(functional: AnyFunctional) -> NotImplementedError:
    return NotImplementedError(
        f"{functional!r} is no function of the density matrix alone, as this needs. "
        'Call kernel(), or use "muller" or diva.Power. at_occupations takes "cumulant" too.'
    )


class AnyFunctional:
    """What all kinds share."""

    convex = False
    has_nuclear_gradient = False
    # Whether it is known to lie at or below Hartree–Fock at any determinant.
    lies_below_hartree_fock = False
    # Whether its searches are independent enough to run side by side.
    takes_executor = False
    # Whether it can stay in a state that is not the lowest.
    can_keep_a_state = False

    @property
    def given(self) -> object:
        """The object as users hold it."""
        return self

    def refuse_unfit(self, mf: MeanField) -> None:
        """Raise for a kind of mean field that it cannot take. No SCF has run yet."""

    def refuse_too_large(
        self, size: int, nelec: Array, integrals: Integrals | None, max_memory: float
    ) -> None:
        """Raise if its run needs more than ``max_memory``. See ``hamiltonian.reader.Reserve``."""

    def integrals_to_take(self, own: Integrals) -> Integrals:
        """The integrals that it takes, if the mean field has these."""
        return own

    def refuse_to_keep_a_state(self) -> None:
        if not self.can_keep_a_state:
            raise NotImplementedError(
                f"{self!r} cannot hold the state of a mean field: it falls to its lowest one. Use "
                '"cumulant", or pass make_rdm1() as dm0, which is only a guess.'
            )

    def refuse_sites(self) -> None:
        """Raise unless it has a minimum at given site occupations."""


class FunctionalOfMatrix(AnyFunctional, ABC):
    """W[γ], which DIVA minimises over Ω. The last four hooks are optional."""

    @abstractmethod
    def energy_and_gradient(
        self, hamiltonian: Hamiltonian, density: Density
    ) -> tuple[float, Array | None]:
        """W, and ∂W/∂γ of one spin with the shape (spins, n, n) if it is known."""

    @abstractmethod
    def objective(self, hamiltonian: Hamiltonian, reference: Reference) -> Objective:
        """The total energy of any γ."""

    def objective_on_shells(self, hamiltonian: Hamiltonian, reference: Reference) -> Objective:
        """The total energy on a uniform lattice, from one occupation for each shell of h."""
        objective = self.objective(hamiltonian, reference)

        def evaluate(density: Density, multipliers: Multipliers | None = None) -> Evaluation:
            shells = hamiltonian.shells
            assert shells is not None
            point = objective(shells.expand(density.angles))
            assert not isinstance(point.cusp, float)
            gradient = shells.average(diagonal(point.gradient))
            cusp = shells.average(diagonal(point.cusp))
            return Evaluation(density, point.energy, gradient, cusp=cusp)

        return evaluate

    def problem(self, hamiltonian: Hamiltonian, reference: Reference) -> Problem:
        """Check that the functional fits the Hamiltonian, and bind the two."""
        return Problem(
            evaluate=self.objective(hamiltonian, reference),
            hcore=hamiltonian.hcore,
            nelec=hamiltonian.nelec,
            scale=hamiltonian.scale,
            convex=self.convex and hamiltonian.repulsive,
            shells=hamiltonian.shells,
            on_shells=self.objective_on_shells(hamiltonian, reference),
            reserve=hamiltonian.reserve,
            symmetrised=None if hamiltonian.integrals.mesh is None else hamiltonian.symmetrised,
        )

    def has_analytic_gradient(self, hamiltonian: Hamiltonian, density: Density) -> bool:
        return True

    def exchange_weights(self, density: Density) -> Array | None:
        """B, of the shape (spins, n, n), if the 2-RDM of equal spins is η_p η_q − B_pq."""
        return None

    def lagrangian(self, hamiltonian: Hamiltonian, density: Density) -> Array | None:
        """λ_qp = <q|F^p|p> in the natural orbitals, of the shape (spins, n, n)."""
        return None

    def nuclear_gradient(
        self, hamiltonian: Hamiltonian, density: Density, derivatives: Derivatives
    ) -> Array | None:
        """dW/dR at fixed AO coefficients, of the shape (atoms, 3), if ``has_nuclear_gradient``."""
        return None

    def double_occupation(self, density: Density) -> Array | None:
        """<n_i↑ n_i↓> of each site of a lattice."""
        return None


class FunctionalOfOrbitals(AnyFunctional, ABC):
    """W = Σ (A_pq J_pq − B_pq K_pq). It changes when orbitals of equal occupation are mixed."""

    has_nuclear_gradient = True
    takes_executor = True
    # Whether electrons are paired. The 2-RDM then moves them two at a time.
    has_pairs = False

    def refuse_unfit(self, mf: MeanField) -> None:
        if has_k_points(mf):
            raise NotImplementedError(
                "A functional of the orbitals, and AC0, need localised orbitals, so they take no "
                "k-points. Use pbc.tools.super_cell(cell, mesh).RHF(), at Γ."
            )

    def refuse_too_large(
        self, size: int, nelec: Array, integrals: Integrals | None, max_memory: float
    ) -> None:
        floats = memory.STORED_CUBES * size**3
        if integrals is not None:
            floats = integrals.for_orbitals.floats_for_orbitals(size, round(nelec.max()))
        on_site = integrals is not None and integrals.onsite is not None
        memory.refuse_large_orbital_run(floats, size, on_site, max_memory)

    def integrals_to_take(self, own: Integrals) -> Integrals:
        return own.for_orbitals

    def refuse_sites(self) -> None:
        raise no_function_of_gamma(self)

    @abstractmethod
    def pairing(self, hamiltonian: Hamiltonian) -> Pairing | None:
        """Check that the functional fits. None if only the sum of the occupations is fixed."""

    @abstractmethod
    def terms(self, pairing: Pairing | None) -> Terms:
        """A(n) and B(n) for this pairing."""

    def helper_terms(self, pairing: Pairing | None) -> Terms | None:
        """Those of another functional, whose minimum is a good second start."""
        return None

    def doubts(self, hamiltonian: Hamiltonian) -> list[str]:
        """Warnings for the user, where the functional fits this system badly."""
        return []


class FunctionalOfAmplitudes(AnyFunctional):
    """One set of amplitudes gives both γ and the cumulant of the 2-RDM, by way of its ``link``."""

    link: Link
    keeps_the_trace: bool
    can_keep_a_state = True
    has_nuclear_gradient = True
    lies_below_hartree_fock = True
    takes_executor = True

    def __repr__(self) -> str:
        own_link = type(self.link).__name__ if "link" in vars(self) else ""
        return f"{type(self).__name__}({own_link})"

    def refuse_unfit(self, mf: MeanField) -> None:
        if has_k_points(mf):
            raise NotImplementedError(
                "The cumulant functionals take no k-points. Use "
                "pbc.tools.super_cell(cell, mesh).RHF(), at Γ."
            )

    def refuse_too_large(
        self, size: int, nelec: Array, integrals: Integrals | None, max_memory: float
    ) -> None:
        on_site = integrals is not None and integrals.onsite is not None
        floats = least_floats(spins_of(nelec, size), None if on_site else _FEWEST_VECTORS * size)
        memory.refuse_many_amplitudes(floats, size, on_site, max_memory, is_counted=False)

    def integrals_to_take(self, own: Integrals) -> Integrals:
        """One (pq|rs) for all terms, so that the energy stays a minimum."""
        return own.for_orbitals

    def refuse_sites(self) -> None:
        if not self.keeps_the_trace:
            raise NotImplementedError(
                f"{self!r} does not keep the number of electrons, so it is no functional of site "
                'occupations. Use "cumulant".'
            )

    def problem(self, hamiltonian: Hamiltonian) -> AmplitudeProblem:
        """Bind the two. It refuses what does not fit into memory."""
        spins = spins_of(hamiltonian.nelec, hamiltonian.size)
        integrals = self.integrals_to_take(hamiltonian.integrals)
        hcore, constant = hamiltonian.neutralised()
        return AmplitudeProblem(
            spins=spins,
            link=self.link,
            hcore=hcore,
            constant=constant,
            integrals=integrals.for_amplitudes(
                hamiltonian.oao_coeff, spins, hamiltonian.max_memory
            ),
            scale=hamiltonian.scale,
            solvent=hamiltonian.reaction_field if hamiltonian.solvent else None,
            fragments=fragment_projectors(hamiltonian),
        )
