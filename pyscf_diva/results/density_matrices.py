"""The one- and two-particle density matrices, in PySCF's conventions."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_diva.density import Array, compose
from pyscf_diva.results.results import FrozenOrbitals

# A 2-RDM, or for an open shell its parts ↑↑, ↑↓ and ↓↓.
TwoParticle = Array | tuple[Array, Array, Array]


def make_rdm1(mo_coeff: Any, mo_occ: Any, ao_repr: bool) -> Array:
    """Σ n_p |p><p|. It has a spin axis if the orbitals have one."""
    for_each_spin = np.ndim(mo_coeff[0]) == 2
    if for_each_spin and len(mo_coeff) == len(mo_occ) == 2:
        return np.array([make_rdm1(mo_coeff[spin], mo_occ[spin], ao_repr) for spin in range(2)])
    if for_each_spin or np.ndim(mo_coeff) != 2 or np.shape(mo_occ) != np.shape(mo_coeff)[1:]:
        raise ValueError(
            "mo_coeff does not fit mo_occ. Give one occupation for each column, and a spin "
            "axis to both or to neither."
        )
    return compose(np.asarray(mo_coeff) if ao_repr else np.eye(len(mo_occ)), np.asarray(mo_occ))


def _part_to_ao(part: Array, left: Array, right: Array) -> Array:
    """A row at a time, and in place if there are as many orbitals as AOs."""
    nao, size = left.shape
    result = part if nao == size else np.zeros((nao,) * 4)
    for p in range(size):
        result[p] = np.tensordot(left, right @ part[p] @ right.T, 1)
    for q in range(nao):
        result[:, q] = np.tensordot(left, result[:size, q], 1)
    return result


def to_ao(dm2: TwoParticle, orbitals: Array) -> TwoParticle:
    """From the ``orbitals`` (spins, nao, n). It overwrites ``dm2``."""
    up, down = orbitals[0], orbitals[-1]
    if isinstance(dm2, tuple):
        aa, ab, bb = dm2
        return _part_to_ao(aa, up, up), _part_to_ao(ab, up, down), _part_to_ao(bb, down, down)
    return _part_to_ao(dm2, up, up)


def pair_density(first: Array, second: Array, exchange_weights: Array | float) -> Array:
    """n_p n_r δ_pq δ_rs − B_pq δ_ps δ_qr, for two sets of occupations."""
    p, q = np.indices((len(first), len(second)))
    dm2 = np.zeros((len(first), len(first), len(second), len(second)))
    dm2[p, p, q, q] = np.outer(first, second)
    dm2[p, q, q, p] -= exchange_weights
    return dm2


def with_frozen(frozen: FrozenOrbitals, weights: Array, of_determinant: Array) -> Array:
    """The ``weights`` of the active orbitals, and a determinant's for the frozen ones."""
    active = frozen.active(of_determinant.shape[-1])
    widened = of_determinant.copy()
    widened[..., active, active] = weights
    return widened
