"""What MP2 gains from the empty orbitals that a run has left out."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.estimate.mp2 import Canonical, mp2_energy
from pyscf_diva.hamiltonian.mean_field import MeanField
from pyscf_diva.results.amplitude_solution import AmplitudeSolution


def dropped_energy(solution: AmplitudeSolution, mf: MeanField) -> float:
    """MP2 starts from the determinant among the active orbitals that is nearest to that of mf."""
    results = solution.results
    frozen = results.frozen
    if not frozen.empty:
        return 0.0
    dm = np.reshape(mf.make_rdm1(), (-1, mf.mol.nao, mf.mol.nao))
    overlap = solution.hamiltonian.mf.get_ovlp()
    strong = results.terms.strong
    orbitals = results.density().orbitals.copy()
    for own, gamma in zip(orbitals, dm, strict=False):
        active = own[:, frozen.active(own.shape[1])]
        active[:] = active @ np.linalg.eigh(-active.T @ overlap @ gamma @ overlap @ active)[1]
    occupied = [own[:, : frozen.full + count] for own, count in zip(orbitals, strong, strict=True)]
    gamma = np.array([own @ own.T for own in occupied])
    coulomb, exchange = solution.integrals.get_jk(2 / len(gamma) * gamma.sum(axis=0), gamma)
    focks = solution.hamiltonian.mf.get_hcore() + coulomb - exchange
    reserve = partial(memory.refuse_large_fit, max_memory=solution.hamiltonian.max_memory)

    def canonical(fock: Array, orbitals: Array, count: int) -> Canonical:
        sides = np.hsplit(orbitals, [count])
        (holes, left), (particles, right) = (np.linalg.eigh(c.T @ fock @ c) for c in sides)
        return Canonical(
            holes, particles, solution.factors(sides[0] @ left, sides[1] @ right, reserve)
        )

    def energy(stop: int | None) -> float:
        return mp2_energy(list(map(canonical, focks, orbitals[..., frozen.full : stop], strong)))

    return energy(None) - energy(-frozen.empty)
