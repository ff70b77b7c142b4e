"""The doubles of second order, from factorised integrals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.factors import Factors


@dataclass(frozen=True)
class Canonical:
    """The levels of one spin's occupied orbitals and of its empty ones, and their L_iaP."""

    holes: Array
    particles: Array
    factors: Factors


def _pair_energies(first: Canonical, second: Canonical, i: int, exchange: float) -> Array:
    """Σ_ab (ia|jb) [(ia|jb) − ``exchange`` (ib|ja)] / (ε_i + ε_j − ε_a − ε_b), for each j."""
    integrals = first.factors.dot(second.factors.vectors, first.factors.vectors[i])
    gaps = (second.holes[:, None] - second.particles)[:, :, None] + first.holes[i] - first.particles
    other = integrals - exchange * integrals.swapaxes(1, 2) if exchange else integrals
    return np.sum(integrals * other / gaps, axis=(1, 2))


def mp2_energy(spins: Sequence[Canonical], lowest: int | None = None) -> float:
    """That of all pairs, or of those with a member among so many ``lowest`` orbitals.

    ``spins`` has one entry for a closed shell.
    """
    if len(spins) == 1:
        blocks = [(spins[0], spins[0], 2.0, 0.5)]
    else:
        up, down = spins
        blocks = [(up, up, 0.5, 1), (down, down, 0.5, 1), (up, down, 0.5, 0), (down, up, 0.5, 0)]
    energy = 0.0
    for first, second, factor, exchange in blocks:
        # The orbitals that are not among the lowest never come first, so they count twice.
        weights = np.full(len(second.holes), 2.0)
        weights[:lowest] = 1
        for i in range(len(first.holes))[:lowest]:
            energy += factor * weights @ _pair_energies(first, second, i, exchange)
    return float(energy)
