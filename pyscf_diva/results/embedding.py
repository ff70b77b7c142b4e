"""The results of the active orbitals, widened to all orbitals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pyscf_diva.density import Array, compose, diagonal, spin_summed, unstack
from pyscf_diva.hamiltonian import Reference
from pyscf_diva.hamiltonian.frozen import Partition
from pyscf_diva.results.natural_orbitals import in_phase
from pyscf_diva.results.results import Results
from pyscf_diva.solvers.pks import Inversion


def embedded(active: Results, partition: Partition, whole: Reference, frozen: Any) -> Results:
    """The full frozen orbitals come first and the empty ones last, with the mean field's levels."""
    hamiltonian, density = whole.hamiltonian, active.density()
    basis, channels = hamiltonian.basis, len(density.angles)
    full, empty = partition.full.shape[1], partition.empty.shape[1]
    fock = whole.hartree_fock[1]
    fock = fock if len(fock) == channels else fock.mean(axis=0, keepdims=True)

    def levels(orbitals: Array) -> Array:
        return diagonal(orbitals.T @ basis.dual @ fock @ basis.dual.T @ orbitals)

    orbitals = np.array(
        [np.hstack([partition.full, own, partition.empty]) for own in density.orbitals]
    )
    filling = np.atleast_2d(active.mo_occ) * channels / 2
    filling = np.pad(filling, ((0, 0), (full, empty)), constant_values=((0, 0), (1, 0)))
    energies = levels(partition.full), np.atleast_2d(active.mo_energy), levels(partition.empty)
    results = replace(
        active,
        mo_coeff=in_phase(hamiltonian.mol, unstack(orbitals)) if not active._terms else orbitals[0],
        mo_occ=spin_summed(filling),
        mo_energy=unstack(np.hstack(energies)),
        pairs=active.pairs and [[index + full for index in pair] for pair in active.pairs],
        _frozen=(frozen, full, empty),
        _onsite=hamiltonian.onsite,
    )
    if active.pairs is not None and full:  # μ is the first ionisation, which may be a frozen one
        tops = [energies[0].max(), *([active.mu] if active.mo_occ.any() else [])]
        results.mu = float(max(tops))
    if active.trial_matrices is not None:
        results.trial_matrices = active.trial_matrices + compose(
            partition.full, np.full(full, 2 / channels)
        )
    if basis.has_sites:
        sites = np.einsum("sip,sp->si", (basis.dual.T @ orbitals) ** 2, filling)
        hcore, mu = hamiltonian.hcore[:channels], np.atleast_1d(results.mu)
        results.oao_coeff, results.site_occ = basis.coefficients, spin_summed(sites)
        results._inversion = Inversion(hcore, sites, diagonal(fock - hcore), mu, hamiltonian.scale)
    return results
