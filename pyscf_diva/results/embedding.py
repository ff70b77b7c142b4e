"""The results of the active orbitals, widened to all orbitals."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_diva.density import Array, compose, diagonal, spin_summed, unstack
from pyscf_diva.hamiltonian import Reference
from pyscf_diva.hamiltonian.frozen import Partition
from pyscf_diva.results.results import FrozenOrbitals, Results, shifted, with_sites


def _chemical_potential(active: Results, core_levels: Array) -> float | Array:
    """Where μ is minus the first ionisation energy of a spin, that may be a frozen orbital's."""
    if not active.mu_is_first_line or not core_levels.size:
        return active.mu
    highest = core_levels.max(axis=1)
    has_electrons = np.atleast_2d(active.mo_occ).any(axis=1)
    mu = np.where(has_electrons, np.maximum(highest, active.mu), highest)
    return float(mu[0]) if len(mu) == 1 else mu


def embedded(
    active: Results, partition: Partition, whole: Reference, frozen: FrozenOrbitals
) -> Results:
    """The full frozen orbitals come first and the empty ones last, with the mean field's levels."""
    hamiltonian = whole.hamiltonian
    basis = hamiltonian.basis
    orbitals = np.array(
        [np.hstack([partition.full, own, partition.empty]) for own in active.density().orbitals]
    )
    channels = len(orbitals)
    filling = np.atleast_2d(active.mo_occ) * channels / 2
    filling = np.pad(
        filling, ((0, 0), (frozen.full, frozen.empty)), constant_values=((0, 0), (1, 0))
    )
    fock = whole.hartree_fock[1]
    if len(fock) != channels:
        fock = fock.mean(axis=0, keepdims=True)

    def levels(frozen_orbitals: Array) -> Array:
        return diagonal(frozen_orbitals.T @ basis.dual @ fock @ basis.dual.T @ frozen_orbitals)

    core_levels = levels(partition.full)
    trial_matrices = active.trial_matrices
    if trial_matrices is not None:
        core = compose(partition.full, np.full(frozen.full, 2 / channels))
        trial_matrices = trial_matrices + core
    results = replace(
        active,
        mo_coeff=unstack(orbitals),
        mo_occ=spin_summed(filling),
        mo_energy=unstack(
            np.hstack([core_levels, np.atleast_2d(active.mo_energy), levels(partition.empty)])
        ),
        mu=_chemical_potential(active, core_levels),
        pairs=shifted(active.pairs, frozen.full),
        trial_matrices=trial_matrices,
        frozen=frozen,
        onsite=hamiltonian.onsite,
    ).in_phase(hamiltonian.mol)
    sites = np.einsum("sip,sp->si", (basis.dual.T @ orbitals) ** 2, filling)
    return with_sites(results, hamiltonian, sites, diagonal(fock - hamiltonian.hcore[:channels]))
