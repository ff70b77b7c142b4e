"""The ``Factors`` of exact integrals in the AO basis, as stacks that have one sign each.

Nearly dependent AOs have large coefficients, which amplify what the factorisation leaves out. So
for their products it goes further, down to the rounding error of the integrals.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg
from pyscf import gto, lib

from pyscf_diva import memory
from pyscf_diva.density import Array, Indices
from pyscf_diva.factors import Factors
from pyscf_diva.packing import pair_number, pair_numbers
from pyscf_diva.parallel import in_pieces

# Takes the indices of some pairs. Returns them, with any others that are computed along with
# them, and their rows of integrals, of the shape (returned pairs, all pairs).
Rows = Callable[[Indices], tuple[Indices, Array]]

# One round takes pivots down to this share of the largest: much smaller ones would be unstable.
_SPAN = 0.01
# One round chooses its pivots among this many pairs, whose rows are held in memory at once.
_CANDIDATES = 160
# The largest integral that is left out, times the number of orbitals. Energies are then
# good to about 1e-7 Eh.
_REMAINDER = 5e-7
# Up to this squared norm of an AO's coefficients in an orthonormal basis, that cut is enough.
_HARMLESS_NORM = 10
# A remainder below this is rounding error, however much it is amplified.
_ROUNDING = 1e-14
# The rounding error of an integral grows with the inverse square of the overlap's smallest
# eigenvalue. Below this one it spoils the energy. PySCF's SCF drops those below 1e-6.
_SMALLEST_OVERLAP = 7e-7
# Vectors that give a probe's J to this relative error are accepted.
_REBUILT = 1e-7
# They must give a mean field's own J and K to this one.
_SAME_FIELDS = 1e-6


def _refuse_dependent(coefficients: Array) -> None:
    smallest = np.linalg.norm(coefficients, 2) ** -2
    if smallest < _SMALLEST_OVERLAP:
        raise ValueError(
            f"The basis is nearly linearly dependent: its overlap has the eigenvalue "
            f"{smallest:.1e}, so the integrals of single orbitals are lost in rounding error. "
            "Take a smaller basis, or density fitting, or let the SCF drop the eigenvalues below "
            "1e-6. Recent PySCF does so by default, and older PySCF with "
            "scf.addons.remove_linear_dep_(mf, 1e-6, lindep=1e-5)."
        )


def _amplification(coefficients: Array) -> Array:
    """By how much more than usual an orthonormal basis amplifies an error of each (pq|pq).

    AOs that are nearly dependent have large ``coefficients`` (nao, size). The result has the
    shape (pairs,), and is 1 throughout for a well-conditioned basis.
    """
    norms = np.einsum("pk,pk->p", coefficients, coefficients) / _HARMLESS_NORM
    return np.maximum(1, lib.pack_tril(np.outer(norms, norms)))


def _next_stack(
    stacks: list[Array], remainder: Array, weights: Array, threshold: float, rows_of: Rows
) -> Array:
    """The vectors of one round, whose pivots are the largest of ``weights * remainder``.

    ``remainder`` (pairs,) is the diagonal that ``stacks`` leave out. It is updated in place.
    """
    weighted = weights * remainder
    limit = max(_SPAN * weighted.max(), threshold)
    wanted = np.argsort(-weighted, kind="stable")[:_CANDIDATES]
    pairs, rows = rows_of(wanted[weighted[wanted] > limit])
    known = [stack[:, pairs] for stack in stacks]
    block = rows[:, pairs] - sum(part.T @ part for part in known)
    scale = np.sqrt(weights[pairs])
    block *= np.outer(scale, scale)
    factor, pivots, rank, _ = scipy.linalg.lapack.dpstrf(block, tol=limit, lower=1)
    if rank == 0:  # rounding error, or a matrix that is not positive
        remainder[pairs] = 0
        return rows[:0]
    pivots = pivots[:rank] - 1  # LAPACK counts from 1
    known = [part[:, pivots] for part in known]

    def left_over(some: slice) -> Array:
        """What the ``stacks`` leave of some columns of the pivots' rows, transposed."""
        columns = rows[pivots, some].T
        for part, stack in zip(known, stacks, strict=True):
            columns -= stack[:, some].T @ part
        return columns

    rows = in_pieces(left_over, rows.shape[1], rows.size).T
    triangle = factor[:rank, :rank] / scale[pivots, None]
    vectors = scipy.linalg.solve_triangular(triangle, rows, lower=True)
    remainder -= np.einsum("kp,kp->p", vectors, vectors)
    remainder[pairs[pivots]] = 0
    return vectors


def pivoted(
    diagonal: Array, rows_of: Rows, coefficients: Array, max_memory: float
) -> list[Factors]:
    """Pivoted Cholesky vectors of a positive matrix, which is never built in full.

    ``diagonal`` holds (pq|pq), of the shape (pairs,). The vectors are precise enough for the
    orthonormal basis with the AO ``coefficients`` (nao, size).
    """
    _refuse_dependent(coefficients)
    remainder = diagonal.copy()
    stacks: list[Array] = []
    relative_threshold = _REMAINDER / np.sqrt(2 * len(diagonal))
    threshold = max(0.0, relative_threshold * min(1.0, diagonal.max()))
    amplification = np.minimum(_amplification(coefficients), relative_threshold / _ROUNDING)
    # The large vectors come first. Then the pairs whose remainder is amplified get more.
    for weights in (np.ones_like(diagonal), amplification):
        while (weights * remainder).max() > threshold:
            vectors = _next_stack(stacks, remainder, weights, threshold, rows_of)
            if len(vectors):
                stacks.append(vectors)
            memory.refuse_many_vectors(sum(stack.size for stack in stacks), max_memory)
    return list(map(Factors.of_rows, stacks))


def _by_diagonalisation(matrix: Array) -> list[Factors]:
    """Vectors of both signs, from any symmetric matrix of integrals (pairs, pairs)."""
    values, vectors = np.linalg.eigh(matrix)
    vectors = (vectors * np.sqrt(abs(values))).T
    threshold = 1e-13 * abs(values).max()
    positive = Factors.of_rows(vectors[values > threshold][::-1])
    return [positive, Factors.of_rows(vectors[values < -threshold], sign=-1)]


def of_any_sign(
    diagonal: Array,
    rows_of: Rows,
    probe: tuple[Array, Array],
    coefficients: Array,
    max_memory: float,
) -> list[Factors]:
    """The vectors of a user's integrals, which need not be positive.

    ``probe`` is a symmetric matrix with its J. If Cholesky vectors do not reproduce that J,
    the whole matrix of integrals is diagonalised.
    """
    factors = pivoted(diagonal, rows_of, coefficients, max_memory)
    dm, coulomb = probe
    error = abs(sum(stack.coulomb(dm) for stack in factors) - coulomb).max()
    if error <= _REBUILT * abs(coulomb).max():
        return factors
    memory.refuse_excess(
        "An interaction that is neither repulsive nor on-site",
        4 * len(diagonal) ** 2,
        max_memory,
        'Raise it, or use "muller".',
    )
    _, matrix = rows_of(np.arange(len(diagonal)))
    return _by_diagonalisation(matrix)


def gives(stacks: list[Factors], probe: Array, coulomb: Array, exchange: Array) -> bool:
    """Whether the vectors give this J and K of the probe."""
    own = np.zeros((2, *probe.shape))
    for stack in stacks:
        own[0] += stack.coulomb(probe)
        for sign, packed in zip(stack.signs, stack.vectors.T, strict=True):
            vector = packed[pair_numbers(len(probe))]
            own[1] += sign * vector @ probe @ vector
    errors = abs(own - [coulomb, exchange]).max(axis=(1, 2))
    return bool((errors <= _SAME_FIELDS * np.abs([coulomb, exchange]).max(axis=(1, 2))).all())


def probe_matrix(size: int) -> Array:
    """A random symmetric matrix (size, size), the same in every call."""
    matrix = np.random.default_rng(0).normal(size=(size, size))
    return matrix + matrix.T


def of_molecule(mol: gto.Mole, coefficients: Array, max_memory: float) -> list[Factors]:
    """From integrals that are computed as they are needed, a pair of shells at a time."""
    starts = mol.ao_loc_nr()
    name = mol._add_suffix("int2e")
    cintopt = gto.moleintor.make_cintopt(mol._atm, mol._bas, mol._env, name)
    rows, columns = np.tril_indices(mol.nao_nr())
    shell_of = np.repeat(np.arange(mol.nbas), np.diff(starts))
    # Each pair of AOs lies in one pair of shells. A group holds the AO pairs of one of those.
    shell_pair_of = pair_number(shell_of[rows], shell_of[columns])
    group_ends = np.cumsum(np.bincount(shell_pair_of))
    groups = np.split(np.argsort(shell_pair_of, kind="stable"), group_ends[:-1])

    def integrals(shells: tuple[int, ...], aosym: str) -> Array:
        return gto.getints(name, mol._atm, mol._bas, mol._env, shells, aosym=aosym, cintopt=cintopt)

    def locate(group: Indices) -> tuple[tuple[int, ...], Indices, Indices]:
        """The ranges of the group's two shells, and the indices of its AOs within them."""
        i = shell_of[rows[group[0]]]
        j = shell_of[columns[group[0]]]
        return (i, i + 1, j, j + 1), rows[group] - starts[i], columns[group] - starts[j]

    def rows_of_group(group: Indices) -> Array:
        shells, p, q = locate(group)
        all_shells = (0, mol.nbas, 0, mol.nbas)
        return integrals(all_shells + shells, "s2ij")[:, p, q].T

    def rows_of(wanted: Indices) -> tuple[Indices, Array]:
        shell_pairs = dict.fromkeys(shell_pair_of[wanted])  # each one once, in order
        chosen = [groups[shell_pair] for shell_pair in shell_pairs]
        enough = np.searchsorted(np.cumsum([len(group) for group in chosen]), 2 * _CANDIDATES)
        chosen = chosen[: enough + 1]
        return np.concatenate(chosen), np.vstack([rows_of_group(group) for group in chosen])

    diagonal = np.empty(len(rows))
    for group in groups:
        shells, p, q = locate(group)
        diagonal[group] = integrals(shells + shells, "s1")[p, q, p, q]
    return pivoted(diagonal, rows_of, coefficients, max_memory)
