"""The electrons' part of the nuclear gradient.

The energy is stationary, so only the integrals move. The Lagrangian λ that keeps the orbitals
orthonormal is the energy-weighted density.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.density import Array, compose, transpose
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.results.results import Results


def electronic_gradient(
    results: Results, hamiltonian: Hamiltonian, derivatives: Derivatives
) -> Array:
    density = results.density()
    orbitals = density.orbitals
    total = 2 * compose(orbitals, density.occupations).mean(axis=0)
    weighted = 2 * (orbitals @ results.lagrangian(hamiltonian) @ transpose(orbitals)).mean(axis=0)
    force = derivatives.hcore(total) - derivatives.overlap(weighted)
    if hamiltonian.solvent:
        force += hamiltonian.solvent.derivative(total)
    if terms := results._terms:
        held = results.mo_occ > 0
        a, b = (part[np.ix_(held, held)] for part in (terms.coulomb, terms.exchange))
        return force + derivatives.by_orbital(orbitals[0][:, held], a, b)
    density = results.density(hamiltonian.basis.dual.T)
    return force + results._functional._derivative(hamiltonian, density, derivatives)
