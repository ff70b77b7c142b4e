"""The electrons' part of the nuclear gradient.

The energy is stationary in γ, so its derivative is Hartree–Fock's, with P = γ^α in the
exchange term, and with γF − PK as the energy-weighted density.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.density import Array, compose
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.results.results import Results


def electronic_gradient(
    results: Results, hamiltonian: Hamiltonian, derivatives: Derivatives
) -> Array:
    if terms := results._terms:
        orbitals, held = results.mo_coeff, results.mo_occ > 0
        a, b = (part[np.ix_(held, held)] for part in (terms.coulomb, terms.exchange))
        force = derivatives.hcore(compose(orbitals, results.mo_occ))
        force -= derivatives.overlap(2 * orbitals @ terms.lagrangian @ orbitals.T)
        return force + derivatives.by_orbital(orbitals[:, held], a, b)
    basis = hamiltonian.basis
    density = results.density(basis.dual.T)
    weight, gamma = density.weight, density.matrix
    power = compose(density.orbitals, results._functional._pair_weights(density))
    coulomb, exchange = hamiltonian.get_jk(weight * gamma.sum(axis=0), power)
    weighted = gamma @ (hamiltonian.hcore + coulomb) - power @ exchange
    weighted = weight * basis.density_to_ao(weighted.sum(axis=0))
    total = weight * basis.density_to_ao(gamma.sum(axis=0))

    force = derivatives.hcore(total) - derivatives.overlap(weighted) + derivatives.coulomb(total)
    for matrix in basis.density_to_ao(power)[hamiltonian.nelec > 0]:
        force -= weight * derivatives.exchange(matrix)
    return force
