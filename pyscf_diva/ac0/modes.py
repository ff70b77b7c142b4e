"""The excitations of H⁰, whose curvatures P⁰ and M⁰ have one block for each two groups.

In each block the modes have Uᵀ P⁰ U = Vᵀ M⁰ V = 1 and Uᵀ Δ V = diag(s), where Δ_ai = 2 (n_i − n_a)
and s is the inverse of an excitation energy. Nothing is divided by Δ: equivalent bonds have Δ = 0.

Between two different groups H⁰ has no integrals. With the Fock matrix f and Λ = λ + λᵀ,

    P⁰ = M⁰ = δ_ij (2 n_i f − Λ)_ab + δ_ab (2 n_a f − Λ)_ij

Within a pair, P⁰ and M⁰ are P and M.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyscf_diva.ac0.curvature import Curvature, Rotations
from pyscf_diva.ac0.groups import Groups, length
from pyscf_diva.density import Array, Indices, transpose

# A direction with a smaller curvature does not change the wave function, and is left out.
_LEAST_CURVATURE = 1e-10
# A mode with a smaller s adds nothing, since its term goes like s.
_LEAST_INVERSE_ENERGY = 1e-13


@dataclass(frozen=True, kw_only=True)
class Modes:
    """Those of some ``rotations``, which are counted in the order [i, a].

    Attributes:
        real, imaginary: Uᵀ and Vᵀ, of the shape (modes, rotations).
        weighted: Uᵀ Δ, of the same shape.
        inverse_energies: s, of the shape (modes,).
        lowest_curvature: The lowest eigenvalue of P⁰ and M⁰. It is negative if H⁰ has a state
            below the reference.
    """

    rotations: Rotations
    real: sparse.csr_matrix
    imaginary: sparse.csr_matrix
    weighted: sparse.csr_matrix
    inverse_energies: Array
    lowest_curvature: float


@dataclass(frozen=True)
class _Blocks:
    """Blocks of one size: the ``places`` (blocks, n) of their rotations, and P⁰ and M⁰ there."""

    places: Indices
    real: Array
    imaginary: Array


def _inverse_root(curvatures: Array) -> tuple[Array, float]:
    """R with Rᵀ P R = 1, but for zeros where a direction is left out; and the lowest curvature."""
    values, vectors = np.linalg.eigh(curvatures)
    scales = (values > _LEAST_CURVATURE) / np.sqrt(np.maximum(values, _LEAST_CURVATURE))
    return vectors * scales[:, None, :], float(values.min())


def _as_rows(vectors: Array, places: Indices, width: int) -> sparse.csr_matrix:
    """Each column of each block, as one row with its elements at the block's places."""
    count, size = places.shape
    columns = np.broadcast_to(places[:, None, :], (count, size, size))
    starts = size * np.arange(count * size + 1)
    return sparse.csr_matrix(
        (transpose(vectors).ravel(), columns.ravel(), starts), shape=(count * size, width)
    )


def _solved(groups: Groups, rotations: Rotations, all_blocks: list[_Blocks]) -> Modes:
    n = np.pad(groups.occupations, (0, groups.size - groups.occupied))
    differences = 2 * (n[rotations.group, None] - n[rotations.partners]).ravel()
    real = []
    imaginary = []
    inverse_energies = []
    lowest = np.inf
    for blocks in all_blocks:
        left, lowest_real = _inverse_root(blocks.real)
        right, lowest_imaginary = _inverse_root(blocks.imaginary)
        u, s, v = np.linalg.svd(transpose(left) @ (differences[blocks.places, None] * right))
        real.append(_as_rows(left @ u, blocks.places, len(differences)))
        imaginary.append(_as_rows(right @ transpose(v), blocks.places, len(differences)))
        inverse_energies.append(s.ravel())
        lowest = min(lowest, lowest_real, lowest_imaginary)
    s = np.concatenate(inverse_energies)
    kept = np.flatnonzero(s > _LEAST_INVERSE_ENERGY)
    U = sparse.vstack(real, format="csr")[kept]
    return Modes(
        rotations=rotations,
        real=U,
        imaginary=sparse.vstack(imaginary, format="csr")[kept],
        weighted=U @ sparse.diags(differences),
        inverse_energies=s[kept],
        lowest_curvature=lowest,
    )


def _places(rotations: Rotations) -> Indices:
    shape = (length(rotations.group), length(rotations.partners))
    return np.arange(shape[0] * shape[1]).reshape(shape)


def into_empty(groups: Groups, curvature: Curvature, group: slice) -> Modes | None:
    """One small block for each empty orbital a, since f is diagonal there. They have U = V."""
    rotations = Rotations(group, slice(groups.occupied, groups.size))
    if not length(rotations.partners):
        return None
    levels = groups.fock.diagonal()[rotations.partners, None, None]
    matrices = 2 * levels * np.diag(groups.occupations[group]) - curvature.lagrangian[group, group]
    return _solved(groups, rotations, [_Blocks(_places(rotations).T, matrices, matrices)])


def _between(groups: Groups, curvature: Curvature, rotations: Rotations, other: slice) -> _Blocks:
    def one_side(own: slice, partner: slice) -> Array:
        """(2 n_p f − Λ) within ``own``, for each p of the ``partner``."""
        n = groups.occupations[partner, None, None]
        return 2 * n * groups.fock[own, own] - curvature.lagrangian[own, own]

    group = rotations.group
    matrix = np.einsum("ij,iab->iajb", np.eye(length(group)), one_side(other, group))
    matrix += np.einsum("ab,aij->iajb", np.eye(length(other)), one_side(group, other))
    first = other.start - rotations.partners.start
    places = _places(rotations)[:, first : first + length(other)].reshape(1, -1)
    matrix = matrix.reshape(1, places.size, places.size)
    return _Blocks(places, matrix, matrix)


def _within(groups: Groups, curvature: Curvature, rotations: Rotations) -> _Blocks:
    pair = rotations.group
    own = Rotations(pair, pair)
    integrals = groups.direct(pair, pair, pair, pair)
    real, imaginary = curvature.blocks(own, own, integrals, integrals.transpose(0, 2, 1, 3))
    i, a = np.triu_indices(length(pair), 1)
    places = _places(rotations)[i, a]
    return _Blocks(places[None], real[i, a][None, :, i, a], imaginary[i, a][None, :, i, a])


def into_occupied(groups: Groups, curvature: Curvature, group: slice) -> Modes | None:
    """Into all later occupied groups, and for a pair into itself. Full orbitals do not mix."""
    start = group.start if groups.is_pair(group) else max(group.stop, groups.full)
    rotations = Rotations(group, slice(start, groups.occupied))
    if not length(rotations.partners):
        return None
    later = [other for other in groups.members if other.start >= max(start, group.stop)]
    blocks = [_between(groups, curvature, rotations, other) for other in later]
    if groups.is_pair(group):
        blocks.append(_within(groups, curvature, rotations))
    return _solved(groups, rotations, blocks)
