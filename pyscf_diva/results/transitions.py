"""What follows from the excited states: their strengths, and their natural transition orbitals."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.results.excited_states import ExcitedStates

# A state with less than this share of single excitations has no transition orbitals.
_NO_SINGLES = 1e-8


def strengths(energies: Array, dipoles: Array) -> Array:
    return 2 / 3 * energies * np.sum(dipoles**2, axis=1) + 0.0  # which turns −0 into 0


def natural_transition_orbitals(states: ExcitedStates, number: int) -> tuple[Any, Any]:
    """The weights and the orbitals of the state with this index, as PySCF returns them."""
    blocks = {key: each[number] for key, each in states.rotations.items()}
    norm = sum(np.sum(block**2) for block in blocks.values())
    orbitals = states.orbitals.copy()
    weights = {}
    for (particle, hole), block in blocks.items():
        left, values, right = np.linalg.svd(block)
        weights[hole] = weights[particle] = values**2 / (norm if norm > _NO_SINGLES else np.inf)
        particles = orbitals[particle][:, states.occupied[particle] :]
        holes = orbitals[hole][:, : states.occupied[hole]]
        particles[:] = particles @ left
        holes[:] = holes @ right.T
    if len(weights) == 1:
        return weights[0], orbitals[0]
    return (weights[0], weights[1]), (orbitals[0], orbitals[1])
