"""(pq|rs) = Σ_P ±L_Ppq L_Prs, with pairs packed as PySCF's ``pack_tril`` does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import gto, lib

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.integrals.packing import packed
from pyscf_diva.orbital_objective import Indices

# Given some pairs: those pairs, with any others that come free, and their rows of integrals.
Rows = Callable[[Indices], tuple[Indices, Array]]

# One round takes pivots down to this share of the largest, from so many candidates.
_SPAN, _CANDIDATES = 0.01, 160
# The largest integral that is left out, times the number of orbitals. Energies are then
# good to about 1e-7 Eh.
_REMAINDER = 5e-7
# Vectors that give a probe's J to this share are right.
_REBUILT = 1e-7


@dataclass(frozen=True)
class Factors:
    """Stacks of packed vectors, the larger ones first, and those that have a minus sign.

    Unless they are ``nested``, any of the positive ones may be large.
    """

    positive: list[Array]
    negative: list[Array]
    nested: bool = True

    def coulomb(self, dm: Array) -> Array:
        """J of a symmetric matrix."""
        pairs = lib.pack_tril(2 * dm - np.diag(dm.diagonal()))
        signed = [(1, part) for part in self.positive] + [(-1, part) for part in self.negative]
        parts = (sign * (part @ pairs) @ part for sign, part in signed)
        return lib.unpack_tril(sum(parts, np.zeros_like(pairs)))


def pivoted(diagonal: Array, rows_of: Rows) -> Factors:
    """Cholesky vectors of a positive matrix, from its diagonal and the rows that they need."""
    remainder, stacks = diagonal.copy(), list[Array]()
    least = _REMAINDER * min(1.0, diagonal.max()) / np.sqrt(2 * len(diagonal))
    while (largest := remainder.max()) > max(least, 0):
        limit = max(_SPAN * largest, least)
        wanted = np.argsort(-remainder, kind="stable")[:_CANDIDATES]
        pairs, rows = rows_of(wanted[remainder[wanted] > limit])
        known = [stack[:, pairs] for stack in stacks]
        block = rows[:, pairs] - sum(part.T @ part for part in known)
        factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(block, tol=limit, lower=1)
        if rank == 0:  # rounding error, or a matrix that is not positive
            remainder[pairs] = 0
            continue
        pivots = pivots[:rank] - 1
        rows = rows[pivots]
        for part, stack in zip(known, stacks, strict=True):
            rows -= part[:, pivots].T @ stack
        stacks.append(scipy.linalg.solve_triangular(factor[:rank, :rank], rows, lower=True))
        remainder -= np.einsum("kp,kp->p", stacks[-1], stacks[-1])
        remainder[pairs[pivots]] = 0
    return Factors(stacks, [])


def _signed(matrix: Array) -> Factors:
    """The eigenvectors of any symmetric matrix of integrals."""
    values, vectors = np.linalg.eigh(matrix)
    vectors = (vectors * np.sqrt(abs(values))).T
    least = 1e-13 * abs(values).max()
    return Factors([vectors[values > least][::-1]], [vectors[values < -least]])


def of_any_sign(
    diagonal: Array, rows_of: Rows, probe: tuple[Array, Array], max_memory: float
) -> Factors:
    """For a user's integrals, which need not be positive. ``probe`` is a symmetric matrix
    with its J, which shows whether Cholesky vectors will do.
    """
    factors, (dm, coulomb) = pivoted(diagonal, rows_of), probe
    error = abs(factors.coulomb(dm) - coulomb).max()
    if error <= _REBUILT * abs(coulomb).max():
        return factors
    memory.refuse_excess(
        "An interaction that is neither repulsive nor on-site",
        4 * len(diagonal) ** 2,
        max_memory,
        'Raise it, or use "muller".',
    )
    return _signed(rows_of(np.arange(len(diagonal)))[1])


def probe_matrix(size: int) -> Array:
    matrix = np.random.default_rng(0).normal(size=(size, size))
    return matrix + matrix.T


def of_molecule(mol: Any) -> Factors:
    """From integrals that are computed as they are needed, a pair of shells at a time."""
    starts, name = mol.ao_loc_nr(), mol._add_suffix("int2e")
    screen = gto.moleintor.make_cintopt(mol._atm, mol._bas, mol._env, name)
    rows, columns = np.tril_indices(mol.nao_nr())
    shell_of = np.repeat(np.arange(mol.nbas), np.diff(starts))
    labels = packed(shell_of[rows], shell_of[columns])
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])

    def block(pairs: Indices, whole: bool) -> Array:
        i, j = shell_of[rows[pairs[0]]], shell_of[columns[pairs[0]]]
        own, inside = (i, i + 1, j, j + 1), (rows[pairs] - starts[i], columns[pairs] - starts[j])
        other, symmetry = ((0, mol.nbas) * 2, "s2ij") if whole else (own, "s1")
        values = gto.getints(
            name, mol._atm, mol._bas, mol._env, other + own, aosym=symmetry, cintopt=screen
        )
        return values[:, inside[0], inside[1]].T if whole else values[inside + inside]

    def rows_of(wanted: Indices) -> tuple[Indices, Array]:
        chosen = [groups[label] for label in dict.fromkeys(labels[wanted])]
        enough = np.searchsorted(np.cumsum([len(pairs) for pairs in chosen]), 2 * _CANDIDATES)
        chosen = chosen[: enough + 1]
        return np.concatenate(chosen), np.vstack([block(pairs, True) for pairs in chosen])

    diagonal = np.empty(len(rows))
    for pairs in groups:
        diagonal[pairs] = block(pairs, False)
    return pivoted(diagonal, rows_of)
