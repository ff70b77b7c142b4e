"""The first state of a functional of amplitudes, from the orbitals that come with an origin."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pyscf_diva.cumulant.chosen import ChosenIrreps
from pyscf_diva.cumulant.problem import AmplitudeState, Link
from pyscf_diva.cumulant.spins import Spins
from pyscf_diva.density import Array, compose, diagonal
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.mean_field import has_chosen_irreps
from pyscf_diva.results.amplitude_results import GivenAmplitudes
from pyscf_diva.results.results import GivenOrbitals
from pyscf_diva.results.resumption import StartMisfit, in_basis
from pyscf_diva.starts.amplitude.perfect_pairing import Pairs
from pyscf_diva.starts.amplitude.states import from_pairs

# The occupation that a weak orbital starts with, if the user gives pairs without any.
_FIRST_WEAK = 0.02


def _first_occupations(given: GivenOrbitals, nelec: Array) -> Array:
    """For orbitals that come without any. Outside the pairs they are full, single and empty."""
    assert given.pairs is not None
    n = np.zeros(given.mo_coeff.shape[1])
    pairs = [pair for pair in given.pairs if pair]
    others = np.delete(np.arange(len(n)), [column for pair in pairs for column in pair])
    full = round(nelec.min()) - len(pairs)
    occupied = round(nelec.max()) - len(pairs)
    if full < 0 or occupied > len(others):
        raise StartMisfit(
            f"its {len(pairs)} pairs leave no room for {2 * nelec.mean():.0f} electrons with this "
            "spin. Name fewer orbitals in pairs."
        )
    n[others[:occupied]] = 0.5
    n[others[:full]] = 1
    for strong, *weak in pairs:
        n[weak] = _FIRST_WEAK / max(len(weak), 1)
        n[strong] = 1 - n[weak].sum()
    return n


def _from_amplitudes(given: GivenAmplitudes, hamiltonian: Hamiltonian) -> AmplitudeState | None:
    """A restricted run can take only the density of an unrestricted one."""
    terms = given.terms
    orbitals = in_basis(given.mo_coeff @ terms.rotation, hamiltonian.basis)
    if len(terms.strong) == len(hamiltonian.nelec):
        return AmplitudeState(orbitals, terms.amplitudes)
    if len(terms.strong) == 1:
        return AmplitudeState(np.repeat(orbitals, 2, axis=0), terms.spins.expand(terms.amplitudes))
    return None


def _as_pairs(given: GivenOrbitals, hamiltonian: Hamiltonian) -> Pairs:
    assert given.pairs is not None
    n = _first_occupations(given, hamiltonian.nelec) if given.mo_occ is None else given.mo_occ / 2
    return Pairs(in_basis(given.mo_coeff, hamiltonian.basis), n, given.pairs)


def given_state(
    hamiltonian: Hamiltonian, spins: Spins, link: Link, given: GivenOrbitals
) -> AmplitudeState | None:
    """From the active orbitals of an origin. None if its density must serve."""
    if isinstance(given, GivenAmplitudes):
        return _from_amplitudes(given, hamiltonian)
    return None if given.pairs is None else from_pairs(spins, link, _as_pairs(given, hamiltonian))


def chosen_irreps(hamiltonian: Hamiltonian, spins: Spins, orbitals: Array) -> ChosenIrreps | None:
    """Those of the mean field, whose ``orbitals`` these are, if it has ``irrep_nelec``."""
    if hamiltonian.irreps is None or not has_chosen_irreps(hamiltonian.mf):
        return None
    numbers, functions = np.linalg.eigh(hamiltonian.irreps)
    ids = np.take(hamiltonian.mol.irrep_id, numbers.round().astype(int), mode="clip")

    def projectors(labels: Array) -> Array:
        return compose(functions, np.unique(labels)[:, None] == labels)

    # The last digit of PySCF's ID is that of the irrep in D2h or its subgroup.
    return ChosenIrreps(spins, orbitals, False, projectors(ids), projectors(ids % 10))


def refuse_frozen_holes(hamiltonian: Hamiltonian, dm: ArrayLike | None) -> None:
    """For the density (2, nao, nao) of a determinant, and the active orbitals."""
    counts = diagonal(hamiltonian.basis.density_from_ao(np.asarray(dm), 2)).sum(axis=1)
    if abs(counts - hamiltonian.nelec).max() > 0.5:
        raise StartMisfit("its state differs from that of mf in a frozen orbital. Freeze fewer.")
