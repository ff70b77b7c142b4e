"""The extended Koopmans theorem: the eigenvalues of −λ_pq / √(n_p n_q)."""

from __future__ import annotations

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.records import Ionisation
from pyscf_diva.results.results import Results

# An orbital with a smaller occupation is empty: its λ is rounding error.
_EMPTY = 1e-7
# A fainter line below all others comes from an occupation that is on its way to zero.
_FAINT = 1e-4


def ionisation_lines(lagrangian: Array, occupations: Array) -> tuple[Array, Array]:
    """The ascending energies of one spin, and each line's Dyson orbital √n w as a column.

    λ is symmetric at a minimum. Of λ_pq and λ_qp, the one in the column of the weaker
    orbital has the smaller error, so ``occupations`` must descend.
    """
    count = np.count_nonzero(occupations > _EMPTY)
    roots = np.sqrt(occupations[:count])
    energies, vectors = np.linalg.eigh(-lagrangian[:count, :count] / np.outer(roots, roots), "U")
    dyson = np.zeros((len(occupations), count))
    dyson[:count] = roots[:, None] * vectors
    real = np.cumsum((dyson**2).sum(axis=0) > _FAINT) > 0
    return energies[real], dyson[:, real]


def _core_lines(results: Results, hamiltonian: Hamiltonian) -> list[tuple[Array, Array]]:
    """Koopmans' own, for the frozen orbitals of each spin."""
    density, core = results.density(hamiltonian.basis.dual.T), slice(results._frozen[1])
    total = 2 * density.matrix.mean(axis=0)
    coulomb, exchange = hamiltonian.get_jk(total, density.matrix)
    field = coulomb - exchange + hamiltonian.reaction_field(total)[1]
    fock = density.to_natural(hamiltonian.hcore[: len(field)] + field)[:, core, core]
    orbitals = results.density().orbitals[..., core]
    energies, vectors = np.linalg.eigh(-fock)
    return list(zip(energies, orbitals @ vectors, strict=True))


def spectrum(results: Results, hamiltonian: Hamiltonian) -> Ionisation:
    if results._algorithm == "scaling":
        raise NotImplementedError(
            'algorithm="scaling" stops short of the minimum, where the extended Koopmans theorem '
            'holds. Use algorithm="soft".'
        )
    active = results.active()
    density, lines = active.density(), []
    for spin, lagrangian in enumerate(active.lagrangian(results.active_hamiltonian(hamiltonian))):
        energies, dyson = ionisation_lines(lagrangian, density.occupations[spin])
        lines.append((energies, (dyson**2).sum(axis=0), density.orbitals[spin] @ dyson, spin))
    for spin, (energies, orbitals) in enumerate(
        _core_lines(results, hamiltonian) if results._frozen[1] else ()
    ):
        lines.append((energies, np.ones(len(energies)), orbitals, spin))
    columns = zip(*((*line[:3], np.full(len(line[0]), line[3])) for line in lines), strict=True)
    joined = [np.concatenate(column, axis=-1) for column in columns]
    order = np.argsort(joined[0], kind="stable")
    return Ionisation(*(column[..., order] for column in joined))
