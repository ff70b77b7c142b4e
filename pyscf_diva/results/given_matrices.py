"""The density matrices of another method, checked, as a state that has a Kohn–Sham system."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from pyscf.lib import logger

from pyscf_diva import memory
from pyscf_diva.cumulant.tensors import along, as_matrix
from pyscf_diva.density import Array, transpose
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.results.correlated_state import CorrelatedState, kohn_sham_of
from pyscf_diva.results.kohn_sham import KohnSham

# Orbitals are orthonormal, and the electrons are all there, to this.
_EXACT = 2e-3
# An occupation of one spin may lie so far outside 0 to 1, as those of CCSD do.
_OUTSIDE = 0.03
# An orbital with less than this was left out of the state.
_EMPTY = 1e-13
# The partial trace of an approximate 2-RDM misses (N − 1) γ by less than this.
_TRACE = 0.45
# λ of a stationary state is symmetric. Beyond so many Eh it is doubtful, and then wrong.
_ASYMMETRY = 0.02, 0.25
# It is doubtful sooner for an active space, since CASSCF is more nearly stationary than CCSD.
_ACTIVE_ASYMMETRY = 1e-3

_CONVENTION = "PySCF's order is dm2[p,q,r,s] = <p† r† s q>, as make_rdm12 and make_rdm2 return it."


def _as_arrays(name: str, value: Any, rank: int, parts: int) -> list[Array]:
    """One array of this rank, or so many ``parts`` for the spins."""
    try:
        is_split = np.ndim(value[0]) == rank and len(value) == parts
        arrays = [np.asarray(each) for each in (value if is_split else [value])]
        if all(x.ndim == rank and np.isrealobj(x) and np.isfinite(x).all() for x in arrays):
            return [x.astype(float, copy=False) for x in arrays]
    except (TypeError, ValueError, IndexError):
        pass
    raise ValueError(
        f"{name} must be a real array with {rank} axes, or {parts} of them for the spins. The "
        "order is kohn_sham(mf, mo_coeff, dm1, dm2)."
    )


def _core_orbitals(hamiltonian: Hamiltonian, orbitals: Array, dm1: list[Array]) -> int:
    """How many full ones come before those of the matrices, as in CASSCF."""
    size = len(dm1[0])
    counts = np.array([np.trace(each) for each in dm1]) * len(dm1) / 2
    core = (hamiltonian.mol.nelectron - 2 * counts.mean()) / 2
    is_whole = abs(core - round(core)) < _EXACT and (
        len(dm1) == 1 or abs(counts - counts.round()).max() < _EXACT
    )
    if not (is_whole and 0 <= round(core) <= orbitals.shape[2] - size):
        raise ValueError(
            f"dm1 has {2 * counts.mean():.3f} electrons in {size} orbitals, but the molecule has "
            f"{hamiltonian.mol.nelectron}, and mo_coeff {orbitals.shape[2]} columns. Give dm1 and "
            "dm2 in the basis of mo_coeff, not of the AOs, and mo_coeff with its core."
        )
    return round(core)


def _check_order(dm1: list[Array], dm2: list[Array]) -> None:
    counts = [np.trace(each) for each in dm1]
    # Each part, with what its partial trace must be.
    wanted = [(counts[0] - 1) * dm1[0]]
    if len(dm1) == 2:
        wanted += [counts[1] * dm1[0], (counts[1] - 1) * dm1[1]]

    def error(indices: str) -> float:
        return max(abs(np.einsum(indices, x) - y).max() for x, y in zip(dm2, wanted, strict=True))

    if error("pqrr") > min(_TRACE, error("prqr") + _EXACT):
        raise ValueError(
            f"dm2 does not fit dm1: its partial trace is off by {error('pqrr'):.2g}. {_CONVENTION} "
            "Both must be in the basis of mo_coeff."
        )


def _cumulant(
    dm1: list[Array], dm2: list[Array], rotations: Array, core: int, stacks: Sequence[Array]
) -> list[Array]:
    """The ``rotations`` lead from the orbitals of the matrices to the natural ones."""
    weight = 2 // len(dm1)
    blocks = {(0, 0): as_matrix(dm2[0]), (len(dm1) - 1,) * 2: as_matrix(dm2[-1])}
    if len(dm1) == 2:
        blocks |= {(0, 1): as_matrix(dm2[1]), (1, 0): as_matrix(dm2[1]).T}

    def turned(matrix: Array, x: Array) -> Array:
        return along(matrix, along(matrix, x, 0), 1)

    given = [turned(own, x[core:, core:]) for own, x in zip(rotations, stacks, strict=True)]
    charges = sum(np.tensordot(gamma, x) for gamma, x in zip(dm1, given, strict=True))
    applied = []
    for spin, gamma in enumerate(np.array(dm1) / weight):
        whole = np.sum(
            [blocks[spin, other] @ as_matrix(x) for other, x in enumerate(given)], axis=0
        )
        own = whole.reshape(given[spin].shape) / weight
        own += turned(gamma, given[spin]) - np.multiply.outer(gamma, charges)
        applied.append(np.pad(turned(rotations[spin].T, own), ((core, 0), (core, 0), (0, 0))))
    return applied


def of_matrices(
    hamiltonian: Hamiltonian, mo_coeff: Any, dm1: Any, dm2: Any, report: Callable[[str], None]
) -> KohnSham:
    given = _as_arrays("mo_coeff", mo_coeff, 2, 2)
    dm1, dm2 = _as_arrays("dm1", dm1, 2, 2), _as_arrays("dm2", dm2, 4, 3)
    if len(dm2) == 1 and len(given) == 1 and len({each.shape for each in dm1}) == 1:
        dm1 = [np.sum(dm1, axis=0)]  # as from ROHF
    size = len(dm1[0])
    shapes = {length for each in (*dm1, *dm2) for length in each.shape}
    if shapes != {size} or len(dm2) != 2 * len(dm1) - 1:
        raise ValueError(
            "dm1 and dm2 must have the same orbitals, and both be summed over spin or both be "
            "given as (up, down) and (up-up, up-down, down-down)."
        )
    overlap = hamiltonian.mf.get_ovlp()
    if len(given) > len(dm1) or any(len(c) != len(overlap) for c in given):
        raise ValueError(
            f"mo_coeff must have a row for each of the {len(overlap)} AOs, and a spin axis only if "
            "dm1 has one."
        )
    orbitals = np.array([given[0], given[-1]][: len(dm1)])
    if abs(transpose(orbitals) @ overlap @ orbitals - np.eye(orbitals.shape[2])).max() > _EXACT:
        raise ValueError("The columns of mo_coeff are not orthonormal for this molecule and basis.")
    core = _core_orbitals(hamiltonian, orbitals, dm1)
    dm1 = [(each + each.T) / 2 for each in dm1]
    n, rotations = (x[..., ::-1] for x in np.linalg.eigh(np.array(dm1) * len(dm1) / 2))
    if abs(n - 0.5).max() > 0.5 + _OUTSIDE:
        raise ValueError(
            f"dm1 has occupations of one spin from {n.min():.2f} to {n.max():.2f}. Give it in the "
            "basis of mo_coeff, not of the AOs."
        )
    _check_order(dm1, dm2)

    natural = orbitals[..., : core + size] @ [
        scipy.linalg.block_diag(np.eye(core), x) for x in rotations
    ]
    occupations = np.pad(n.clip(0, 1), ((0, 0), (core, 0)), constant_values=1)
    cumulant = partial(_cumulant, dm1, dm2, rotations, core)
    integrals = hamiltonian.integrals.for_orbitals
    state = CorrelatedState(hamiltonian, integrals, natural, occupations, cumulant)
    max_memory = hamiltonian.max_memory
    reserve = partial(memory.refuse_large_fit, max_memory=max_memory)
    factors = [
        integrals.in_orbitals(hamiltonian.oao_coeff, c, c, max_memory, reserve) for c in natural
    ]
    hartree, exchange = state.fields()
    lagrangian = state.lagrangian(
        hartree - exchange, factors, cumulant([x.vectors for x in factors])
    )
    asymmetry = abs(lagrangian - transpose(lagrangian)).max()
    doubt = (
        f"These matrices are not those of a stationary state in mo_coeff: their Lagrangian is "
        f"asymmetric by {asymmetry:.2g} Eh. Give the orbitals that they were made in, such as "
        "CASSCF's own."
    )
    if asymmetry > _ASYMMETRY[1]:
        raise ValueError(doubt)
    if asymmetry > (_ACTIVE_ASYMMETRY if size < orbitals.shape[2] else _ASYMMETRY[0]):
        logger.warn(hamiltonian.mf, "%s", doubt)
    kept = slice(0, np.count_nonzero(occupations.max(axis=0) > _EMPTY))
    return kohn_sham_of(state, lagrangian[:, kept, kept], kept, report)
