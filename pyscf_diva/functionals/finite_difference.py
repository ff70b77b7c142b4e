"""Gradients by central differences, with every occupation kept inside [0, 1]."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from pyscf_diva.density import RIGHT_ANGLE, Array, Density

# The step in X, where γ = sin²X. Its square is the relative error of the gradient.
_STEP = 1e-4
# Two orbitals that are both full, or both empty, are first moved this far inside.
_INSIDE_FULL = 1e-3
_INSIDE_EMPTY = 2 * _STEP


def _moved(density: Density, spin: int, pair: list[int], block: Array) -> Density:
    """γ with this block of X on one orbital or two."""
    angles, orbitals = density.angles.copy(), density.orbitals.copy()
    values, vectors = np.linalg.eigh(block)
    angles[spin, pair] = np.minimum(abs(values), np.pi - values)
    orbitals[spin][:, pair] = orbitals[spin][:, pair] @ vectors
    return Density(orbitals, angles)


def numerical_gradient(energy: Callable[[Density], float], density: Density) -> Array:
    """G in the natural-orbital basis, from n(n + 1) energies for each spin channel."""
    gradient = np.zeros(density.orbitals.shape)
    for spin, angles in enumerate(density.angles):
        for p, q in combinations_with_replacement(range(len(angles)), 2):
            pair = sorted({p, q})
            centre = angles[pair]
            if centre.max() < _INSIDE_EMPTY or centre.min() > RIGHT_ANGLE - _INSIDE_FULL:
                centre = np.clip(centre, _INSIDE_EMPTY, RIGHT_ANGLE - _INSIDE_FULL)
            step = _STEP * np.eye(len(pair))[::-1]
            up, down = (
                energy(_moved(density, spin, pair, np.diag(centre) + sign * step))
                for sign in (1, -1)
            )
            slope = np.sin(centre[0] + centre[-1]) * np.sinc(np.ptp(centre) / np.pi)
            change = density.weight * len(pair) * 2 * _STEP * slope
            gradient[spin, p, q] = gradient[spin, q, p] = (up - down) / change
    return gradient
