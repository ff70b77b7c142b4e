"""The choice among degenerate natural orbitals, which other modules care about."""

from __future__ import annotations

import numpy as np

from pyscf_diva.density import Array, diagonal
from pyscf_diva.objective import Evaluation

# Orbitals this close to full, or to empty, count as degenerate.
_FULL, _EMPTY = 1 - 1e-10, 1e-15
# A γ that couples irreps by less than this has the symmetry of its molecule.
_SYMMETRIC = 1e-5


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


def natural_orbitals(point: Evaluation, irreps: Array | None) -> tuple[Array, Array, Array]:
    """Orbitals, descending occupations, and G_pp, for each spin.

    Each orbital lies in one irrep, and G is diagonal among the full and the empty ones.
    """
    channels = zip(point.density.orbitals, point.density.occupations, point.gradient, strict=True)
    orbitals, occupations, energies = zip(
        *(_one_spin(*each, irreps) for each in channels), strict=True
    )
    return np.array(orbitals), np.array(occupations), np.array(energies)
