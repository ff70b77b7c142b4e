"""The energy of AC0, as a loop over two groups at a time.

    E = −¼ Σ_μν (Uᵀ v U)_μν (Uᵀ P U − Vᵀ M V)_μν / (s_μ + s_ν),      v = Δ_ai Δ_bj (ai|bj)

v is zero where all four orbitals lie in one group. The parts of P and M that belong to H⁰ cancel,
since both are 1 in the modes. Without pairs this is MP2.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyscf_diva.ac0.curvature import Curvature
from pyscf_diva.ac0.groups import Groups, length
from pyscf_diva.ac0.modes import Modes, into_empty, into_occupied
from pyscf_diva.density import Array

# (ab|ij) is made for the j of so many groups at a time. More would save little time.
_BATCH = 16
# The N × N matrices that the modes, the weights and the Hamiltonian amount to.
_MATRICES = 60


@dataclass(frozen=True)
class Correlation:
    """``lowest_curvature`` is negative if H⁰ has a state below the reference."""

    energy: float
    lowest_curvature: float


def floats_needed(size: int, occupied: int, largest_group: int) -> int:
    """Besides the factors: G, one batch of (ab|ij), the blocks of two groups, and matrices."""
    batch = largest_group * min(occupied, _BATCH * largest_group)
    return (2 * occupied + batch) * occupied * size + (12 * largest_group**2 + _MATRICES) * size**2


def _in_modes(left: sparse.csr_matrix, block: Array, right: sparse.csr_matrix) -> Array:
    """left · block · rightᵀ, transposed."""
    return right @ (left @ block.reshape(left.shape[1], right.shape[1])).T


def _sum_over_modes(first: Modes, second: Modes, direct: Array, difference: Array) -> float:
    coupling = _in_modes(first.weighted, direct, second.weighted)
    coupling /= second.inverse_energies[:, None] + first.inverse_energies
    return -float(np.vdot(coupling, difference)) / 4


def _among_empty(groups: Groups, curvature: Curvature, first: Modes, second: Modes) -> float:
    i = first.rotations.group
    j = second.rotations.group
    empty = first.rotations.partners
    direct = groups.direct(i, empty, j, empty)
    difference = _in_modes(first.real, curvature.difference_among_empty(i, j, direct), second.real)
    return _sum_over_modes(first, second, direct, difference)


def _with_occupied(
    groups: Groups, curvature: Curvature, first: Modes, second: Modes, coulomb: Array
) -> float:
    """``coulomb`` is (ab|ij) for the rotations of ``first`` and ``second``."""
    i = first.rotations.group
    j = second.rotations.group
    b = second.rotations.partners
    direct = groups.direct(i, first.rotations.partners, j, b)
    P, M = curvature.blocks(first.rotations, second.rotations, direct, coulomb)
    difference = _in_modes(first.real, P, second.real)
    difference -= _in_modes(first.imaginary, M, second.imaginary)
    if first is second and groups.is_pair(i):
        direct[:, : length(i), :, : length(i)] = 0
    return _sum_over_modes(first, second, direct, difference)


def _with_batch(
    groups: Groups, curvature: Curvature, first: Modes, batch: list[Modes | None]
) -> float:
    """The ``batch`` holds modes of neighbouring groups, whose (ab|ij) are made in one product."""
    seconds = list(filter(None, batch))
    if not seconds:
        return 0.0
    start = min(second.rotations.group.start for second in seconds)
    stop = max(second.rotations.group.stop for second in seconds)
    coulomb = groups.factors.dot(
        groups.factors.vectors[first.rotations.group, start:stop],
        groups.factors.vectors[first.rotations.partners],
    ).transpose(0, 2, 1, 3)
    energy = 0.0
    for second in seconds:
        j = second.rotations.group
        own = coulomb[:, :, j.start - start : j.stop - start, second.rotations.partners]
        weight = 1 if first is second else 2
        energy += weight * _with_occupied(groups, curvature, first, second, own)
    return energy


def correlation(groups: Groups, after_group: Callable[[int, int], None]) -> Correlation:
    """``after_group`` is told how many of how many groups are done."""
    curvature = Curvature(groups)
    to_empty = [into_empty(groups, curvature, group) for group in groups.members]
    to_occupied = [into_occupied(groups, curvature, group) for group in groups.members]
    energy = 0.0
    for number in range(len(groups.members)):
        # Two different sets of modes stand twice in the sum.
        first = to_empty[number]
        if first is not None:
            for second in filter(None, to_empty[number:]):
                weight = 1 if first is second else 2
                energy += weight * _among_empty(groups, curvature, first, second)
        first = to_occupied[number]
        if first is not None:
            for start in range(0, len(groups.members), _BATCH):
                stop = start + _BATCH
                batch = to_occupied[max(start, number) : stop] + to_empty[start:stop]
                energy += _with_batch(groups, curvature, first, batch)
        after_group(number + 1, len(groups.members))
    curvatures = [modes.lowest_curvature for modes in filter(None, to_empty + to_occupied)]
    return Correlation(energy, min(curvatures, default=0.0))
