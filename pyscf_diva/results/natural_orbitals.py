"""The choice among degenerate natural orbitals, which other modules care about."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyscf_diva.density import Array, diagonal
from pyscf_diva.objective import Evaluation

# Orbitals this close to full, or to empty, count as degenerate.
_FULL, _EMPTY = 1 - 1e-10, 1e-15
# A γ that couples irreps by less than this has the symmetry of its molecule.
_SYMMETRIC = 1e-5
# An orbital with more than this share of its weight in one irrep belongs to it.
_PURE = 1 - 1e-7


def _by_irrep(occupations: Array, irreps: Array) -> tuple[Array, Array, Array] | None:
    """Occupations, a rotation to pure irreps, and their labels. None if γ mixes irreps."""
    labels, frame = np.linalg.eigh(irreps)
    labels, gamma = labels.round(), (frame.T * occupations) @ frame
    if abs(gamma * (labels[:, None] != labels)).max() > _SYMMETRIC:
        return None
    for label in np.unique(labels):
        own = labels == label
        frame[:, own] = frame[:, own] @ np.linalg.eigh(gamma[np.ix_(own, own)])[1]
    return occupations @ frame**2, frame, labels


def _one_spin(
    orbitals: Array, occupations: Array, gradient: Array, irreps: Array | None
) -> tuple[Array, Array, Array]:
    labels = np.zeros(len(occupations))
    if irreps is not None and (pure := _by_irrep(occupations, orbitals.T @ irreps @ orbitals)):
        occupations, rotation, labels = pure
        orbitals, gradient = orbitals @ rotation, rotation.T @ gradient @ rotation
    orbitals, occupations = orbitals.copy(), np.minimum(occupations, 1.0)
    energies = diagonal(gradient).copy()
    for degenerate in (occupations > _FULL, occupations < _EMPTY):
        for label in np.unique(labels[degenerate]):
            group = degenerate & (labels == label)
            energies[group], vectors = np.linalg.eigh(gradient[np.ix_(group, group)])
            orbitals[:, group] = orbitals[:, group] @ vectors
        if degenerate.any():
            occupations[degenerate] = occupations[degenerate].mean()
    order = np.lexsort((energies, -occupations))
    return orbitals[:, order], occupations[order], energies[order]


def of_one_matrix(gamma: Array, fock: Array, irreps: Array | None) -> Array:
    """The natural orbitals of a γ, in the same order and manner, with ``fock`` for G."""
    occupations, orbitals = np.linalg.eigh(gamma)
    return _one_spin(orbitals, occupations, orbitals.T @ fock @ orbitals, irreps)[0]


def irrep_ids(mol: Any, mo_coeff: Array) -> NDArray[np.intp] | None:
    """PySCF's ``orbsym``. None unless each orbital lies in one irrep."""
    if not mol.symmetry or mol.symm_orb is None or len(mol.symm_orb[0]) != mo_coeff.shape[-2]:
        return None
    weights = np.array([(abs(space.conj().T @ mo_coeff) ** 2).sum(-2) for space in mol.symm_orb])
    if (weights.max(axis=0) < _PURE * weights.sum(axis=0)).any():
        return None
    return np.array(mol.irrep_id)[weights.argmax(axis=0)]


def in_phase(mol: Any, mo_coeff: Array) -> Array:
    """Give the partners of a degenerate irrep, such as πx and πy, the same sign.

    PySCF's FCI for linear molecules relies on that, and else finds a state of another symmetry.
    """
    if irrep_ids(mol, mo_coeff) is None:
        return mo_coeff
    probe = sum(space.real @ np.cos(np.arange(space.shape[1])) for space in mol.symm_orb)
    return mo_coeff * np.where(probe @ mo_coeff < 0, -1.0, 1.0)[..., None, :]


def natural_orbitals(point: Evaluation, irreps: Array | None) -> tuple[Array, Array, Array]:
    """Orbitals, descending occupations, and G_pp, for each spin.

    Each orbital lies in one irrep, and G is diagonal among the full and the empty ones.
    """
    channels = zip(point.density.orbitals, point.density.occupations, point.gradient, strict=True)
    orbitals, occupations, energies = zip(
        *(_one_spin(*each, irreps) for each in channels), strict=True
    )
    return np.array(orbitals), np.array(occupations), np.array(energies)
