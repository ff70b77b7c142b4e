"""A rough minimum of Müller's functional, which is unique and shows stretched bonds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_diva.density import Array, Density
from pyscf_diva.functionals import Power
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.basis import Basis
from pyscf_diva.orbital_objective import Interaction
from pyscf_diva.progress import Progress
from pyscf_diva.solvers.matrix import diva
from pyscf_diva.solvers.outcome import MatrixOutcome, Settings

# It is only a start, so these tolerances and cycles will do.
_SETTINGS = Settings(conv_tol=np.inf, conv_tol_dm=0.03, conv_tol_gap=0.03, max_cycle=15)
# With more orbitals than this, a molecule's minimum is sought among its valence orbitals alone.
_LARGE = 150


def _valence_space(rough: Interaction, gamma: Array, occupied: int) -> Array:
    """The occupied orbitals of γ, and as many others: those with the largest exchange with γ.

    Those are the antibonding ones.
    """
    natural = np.linalg.eigh(-gamma)[1]
    virtual = natural[:, occupied:]
    exchange = rough.get_jk(gamma, gamma[None])[1][0]
    antibonding = virtual @ np.linalg.eigh(-virtual.T @ exchange @ virtual)[1][:, :occupied]
    return np.hstack([natural[:, :occupied], antibonding])


def _within(hamiltonian: Hamiltonian, rough: Interaction, space: Array) -> Hamiltonian:
    basis = hamiltonian.basis
    return replace(
        hamiltonian,
        basis=Basis(basis.coefficients @ space, basis.dual @ space),
        hcore=space.T @ hamiltonian.hcore @ space,
        cheap_jk=rough.within(space).get_jk,
        whole=hamiltonian.whole or hamiltonian,
    )


def muller_density(
    hamiltonian: Hamiltonian, reference: Reference, rough: Interaction, progress: Progress
) -> Array:
    """γ (size, size), as the mean of both spins: a far better guide to the singles than their
    difference.
    """

    def has_stalled(state: MatrixOutcome) -> bool:
        """Rounding errors of the ``rough`` integrals can hide all further gain."""
        gains = [abs(cycle.delta_e) for cycle in state.history[-2:]]
        return len(gains) == 2 and max(gains) < rough.noise * abs(state.point.energy)

    def minimum(hamiltonian: Hamiltonian, start: Density) -> Array:
        problem = progress.watch(Power(0.5).problem(hamiltonian, reference), "finding a start")
        outcome = diva.minimise(problem, problem.evaluate(start), _SETTINGS, enough=has_stalled)
        return outcome.point.density.matrix.mean(axis=0)

    # Without its constant, so that not even the rounding depends on that.
    hamiltonian = replace(hamiltonian, energy_nuc=0.0)
    nelec = hamiltonian.nelec
    if hamiltonian.onsite is not None:
        levels, orbitals = np.linalg.eigh(hamiltonian.hcore[0])
        return minimum(hamiltonian, Density.filled(orbitals, levels, nelec))
    if hamiltonian.size <= _LARGE or not nelec.any():
        return minimum(replace(hamiltonian, cheap_jk=rough.get_jk), reference.density)
    gamma = reference.density.matrix
    space = _valence_space(rough, gamma.mean(axis=0), round(nelec.max()))
    start = Density.nearest(space.T @ gamma @ space, nelec)
    return space @ minimum(_within(hamiltonian, rough, space), start) @ space.T
