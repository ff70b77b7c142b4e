"""Whether the results of a functional of the orbitals still belong to the present h.

``Solution.is_consistent`` tests their interaction. An energy that is built on them needs the rest
of the Hamiltonian to be the same too.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.results.groups import fock_matrix
from pyscf_diva.results.results import OrbitalResults
from pyscf_diva.results.solution import Solution

# Elements of h may differ by this much, relative to the energy scale: a field of 1e-6 must show.
_SAME_HCORE = 1e-9
# Fock matrices and energies may differ by this much, since they hold factorised integrals.
_SAME_ENERGY = 1e-6


def _energy(solution: Solution) -> float:
    """E = Σ_p (n_p h_pp + λ_pp), with the present h and constant, and the stored λ."""
    active = solution.active
    hamiltonian = active.hamiltonian
    gamma = active.density.matrix[0]
    solvation, reaction = hamiltonian.reaction_field(2 * gamma)
    one_body = np.vdot(gamma, hamiltonian.hcore[0] - reaction)
    return float(hamiltonian.energy_nuc + solvation + one_body + active.lagrangian()[0].trace())


def _has_same_hcore(solution: Solution) -> bool:
    """The energy alone would miss a field that it feels only in second order."""
    if solution.results.pks_inversion is not None:
        return solution.has_same_hcore(_SAME_HCORE, rounding=1e-12)
    # A linearly dependent basis keeps no h. But it is large, and its empty orbitals are canonical.
    active = solution.active
    empty = np.flatnonzero(active.results.mo_occ == 0)
    fock = fock_matrix(active)[np.ix_(empty, empty)]
    return np.allclose(fock, np.diag(active.results.mo_energy[empty]), atol=_SAME_ENERGY)


def is_up_to_date(solution: Solution) -> bool:
    """Whether the electrons, h and the constant are those that the results were found for."""
    results = solution.results
    assert isinstance(results, OrbitalResults)
    nelec = solution.hamiltonian.nelec
    counts = [2 * nelec.mean(), nelec[0] - nelec[-1]]
    if not np.allclose(counts, [results.mo_occ.sum(), results.spin.sum()]):
        return False
    tolerance = _SAME_ENERGY * solution.hamiltonian.scale
    return _has_same_hcore(solution) and abs(_energy(solution) - results.e_tot) < tolerance
