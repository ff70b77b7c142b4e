"""What follows from the minimum of a functional of the orbitals. It needs only A, B and λ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.results.density_matrices import TwoParticle, with_frozen
from pyscf_diva.results.results import OrbitalResults
from pyscf_diva.results.solution import Solution


def _weights(results: OrbitalResults) -> tuple[Array, Array, Array]:
    """For all orbitals: A, the part of B that is true exchange, and the part that moves a pair."""
    terms = results.terms
    n = results.density().occupations[0]
    products = np.outer(n, n)
    coulomb = with_frozen(results.frozen, terms.coulomb_weights, 2 * products)
    exchange = with_frozen(results.frozen, terms.exchange_weights, products)
    transfer = with_frozen(results.frozen, terms.pair_transfer(), np.zeros_like(products))
    return coulomb, exchange - transfer, transfer


class OrbitalSolution(Solution[OrbitalResults]):
    def lagrangian(self) -> Array:
        return self.results.terms.lagrangian[None]

    def interaction_lagrangian(self, bare: Hamiltonian, others: Array) -> Array:
        terms = self.results.terms
        occupied = self.results.mo_occ > 0
        block = np.ix_(occupied, occupied)
        density = self.results.density(bare.basis.dual.T)
        orbitals = density.orbitals[0][:, occupied]
        count = orbitals.shape[1]
        tiers = self.integrals.tiers(bare.oao_coeff, density.matrix[0], count, bare.max_memory)
        fields = tiers.exact.fields(
            orbitals, terms.coulomb_weights[block], terms.exchange_weights[block]
        )
        return (fields.field_on_orbitals @ orbitals.T)[None]

    def interaction_gradient(self, derivatives: Derivatives) -> Array:
        results = self.results
        occupied = results.mo_occ > 0
        block = np.ix_(occupied, occupied)
        return derivatives.of_orbital_terms(
            results.mo_coeff[:, occupied],
            results.terms.coulomb_weights[block],
            results.terms.exchange_weights[block],
        )

    def _found_and_stored(self) -> list[tuple[float, float]]:
        energy = self._energy_from_lagrangian(*self.hamiltonian.neutralised())
        return [(self._repulsion(), self.results.terms.repulsion), (energy, self.results.e_tot)]

    def between_sites(self) -> tuple[Array, Array] | None:
        if not self.results.terms.has_pairs:
            return None
        coulomb, exchange, transfer = _weights(self.results)
        orbitals = self.density.orbitals[0]

        def on_sites(weights: Array) -> Array:
            return orbitals**2 @ weights @ orbitals.T**2

        def on_bonds(weights: Array) -> Array:
            """Σ weights_pq φ_μp φ_νp φ_μq φ_νq."""
            products = (row * orbitals for row in orbitals)
            return np.array([(each @ weights * each).sum(axis=1) for each in products])

        direct = on_sites(coulomb) - on_bonds(exchange + transfer)
        return 2 * direct, 2 * (on_bonds(coulomb - transfer) - on_sites(exchange))

    @staticmethod
    def cumulant_on(results: OrbitalResults, stacks: Sequence[Array]) -> list[Array]:
        coulomb, exchange, transfer = _weights(results)
        (n,), (x,) = results.density().occupations, stacks
        p = np.arange(len(n))
        applied = (np.outer(n, n) - exchange - transfer)[:, :, None] * x
        applied[p, p] += (coulomb - 2 * np.outer(n, n)) @ x[p, p]
        return [applied]

    @staticmethod
    def rdm2(results: OrbitalResults) -> TwoParticle:
        coulomb, exchange, transfer = _weights(results)
        p, q = np.indices(coulomb.shape)
        dm2 = np.zeros(coulomb.shape * 2)
        dm2[p, p, q, q] = 2 * coulomb
        dm2[p, q, q, p] -= 2 * exchange
        dm2[p, q, p, q] -= 2 * transfer
        return dm2
