"""What follows from the minimum of a functional of γ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyscf_diva.density import Array, Density, transpose
from pyscf_diva.functionals import FunctionalOfMatrix
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.hamiltonian.integrals import Integrals
from pyscf_diva.results.density_matrices import TwoParticle, pair_density, with_frozen
from pyscf_diva.results.results import Results
from pyscf_diva.results.solution import Solution


def _functional(results: Results) -> FunctionalOfMatrix | None:
    """None for a user's own functional, which a chkfile does not hold."""
    return results.functional if isinstance(results.functional, FunctionalOfMatrix) else None


def _exchange_weights(results: Results) -> Array:
    """B of all orbitals, of the shape (spins, n, n)."""
    functional = _functional(results)
    active = results.active().density()
    weights = None if functional is None else functional.exchange_weights(active)
    if weights is None:
        raise NotImplementedError(
            f'{results.functional!r} defines no two-particle density matrix. "muller", "gnof" '
            "and most other built-in functionals do."
        )
    n = results.density().occupations
    return with_frozen(results.frozen, weights, n[:, :, None] * n[:, None, :])


class MatrixSolution(Solution[Results]):
    @property
    def integrals(self) -> Integrals:
        return self.hamiltonian.integrals

    def lagrangian(self) -> Array:
        hamiltonian = self.active.hamiltonian
        density = self.active.density
        functional = _functional(self.results)
        lagrangian = None if functional is None else functional.lagrangian(hamiltonian, density)
        if lagrangian is None:
            raise NotImplementedError(
                f"{self.results.functional!r} defines no two-particle density matrix, which ekt "
                'and kohn_sham need. "muller", "gnof" and most other built-in functionals do.'
            )
        reaction = hamiltonian.reaction_field(2 * density.matrix.mean(axis=0))[1]
        return lagrangian + density.to_natural(reaction) * density.occupations[:, None, :]

    def interaction_lagrangian(self, bare: Hamiltonian, others: Array) -> Array:
        functional = _functional(self.results)
        assert functional is not None
        own = self.results.density(bare.basis.dual.T)
        orbitals = np.concatenate([own.orbitals, others], axis=-1)
        angles = np.pad(own.angles, ((0, 0), (0, others.shape[-1])))
        lagrangian = functional.lagrangian(bare, Density(orbitals, angles))
        assert lagrangian is not None
        return orbitals @ lagrangian @ transpose(orbitals)

    def interaction_gradient(self, derivatives: Derivatives) -> Array:
        functional = _functional(self.results)
        assert functional is not None
        gradient = functional.nuclear_gradient(self.hamiltonian, self.density, derivatives)
        assert gradient is not None
        return gradient

    def _found_and_stored(self) -> list[tuple[float, float]]:
        functional = _functional(self.results)
        if functional is None:
            return []
        hamiltonian = self.hamiltonian
        density = self.density
        one_body = hamiltonian.one_body(density)[0]
        interaction = functional.energy_and_gradient(hamiltonian, density)[0]
        solvation = hamiltonian.reaction_field(2 * density.matrix.mean(axis=0))[0]
        return [(one_body + interaction + solvation, self.results.e_tot)]

    @staticmethod
    def cumulant_on(results: Results, stacks: Sequence[Array]) -> list[Array]:
        each_spin = zip(
            results.density().occupations, _exchange_weights(results), stacks, strict=True
        )
        return [(np.outer(n, n) - weights)[:, :, None] * x for n, weights, x in each_spin]

    @staticmethod
    def rdm2(results: Results) -> TwoParticle:
        """η_p η_r δ_pq δ_rs − B_pq δ_ps δ_qr, the second term for equal spins alone."""
        weights = _exchange_weights(results)
        if len(weights) == 1:
            return pair_density(results.mo_occ, results.mo_occ, 2 * weights[0])
        up, down = results.mo_occ
        return (
            pair_density(up, up, weights[0]),
            pair_density(up, down, 0.0),
            pair_density(down, down, weights[1]),
        )
