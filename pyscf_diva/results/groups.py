"""From a finished PNOF5 calculation to the groups of orbitals that AC0 works on."""

from __future__ import annotations

import numpy as np

from pyscf_diva import memory
from pyscf_diva.ac0.energy import floats_needed
from pyscf_diva.ac0.groups import Groups
from pyscf_diva.density import Array, Indices
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.results.results import OrbitalResults
from pyscf_diva.results.solution import Solution

# An orbital of a pair is idle if it is empty, or full, to within so many electrons. It then gains
# about as many Eh, which is too little for the minimiser to fix its shape.
_IDLE = 1e-7


def _working_pairs(results: OrbitalResults) -> list[list[int]]:
    """The pairs without their idle orbitals. Those are arbitrary among the empty or the full ones,
    and so they must be in that group.
    """
    assert results.pairs is not None
    works = np.minimum(results.mo_occ, 2 - results.mo_occ) > _IDLE
    pairs = [[column for column in pair if works[column]] for pair in results.pairs]
    return [pair for pair in pairs if len(pair) > 1]


def _weights(results: OrbitalResults, occupied: Indices, full: int) -> tuple[Array, Array, Array]:
    """A, X and L. The first ``full`` orbitals get those of Hartree–Fock, even if they were idle."""
    block = np.ix_(occupied - results.frozen.full, occupied - results.frozen.full)
    transfer = results.terms.pair_transfer()[block]
    coulomb = results.terms.coulomb_weights[block]
    exchange = results.terms.exchange_weights[block] - transfer
    n = results.mo_occ[occupied] / 2
    is_full = np.arange(len(occupied)) < full
    with_full = is_full[:, None] | is_full
    return (
        np.where(with_full, 2 * np.outer(n, n), coulomb),
        np.where(with_full, np.outer(n, n), exchange),
        np.where(with_full, 0, transfer),
    )


def _frozen_columns(results: OrbitalResults, frozen: int | list[int] | None) -> Indices:
    """Those of the reference, and those of the option."""
    size = len(results.mo_occ)
    chosen = np.arange(frozen) if isinstance(frozen, int) else np.array(frozen or [], dtype=int)
    if not set(chosen) <= set(range(size)) or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"frozen = {frozen} must name different orbitals of the reference, 0 to {size - 1}."
        )
    paired = [column for pair in _working_pairs(results) for column in pair]
    taken = sorted({*paired, *np.flatnonzero(results.spin).tolist()} & set(chosen.tolist()))
    if taken or (isinstance(frozen, int) and (results.mo_occ[chosen] < 1).any()):
        raise ValueError(
            f"frozen = {frozen} takes orbitals that are not doubly occupied in the reference, "
            "where they belong to a pair or are open. Freeze fewer, or leave them out of its "
            "pairs: with diva.PairFunctional(..., pairs=n), or with the reference's own frozen."
        )
    return np.union1d(chosen, np.delete(np.arange(size), results.frozen.active(size)))


def _fock_matrix(solution: Solution) -> Array:
    """That of γ in the natural orbitals, with the reaction field of a solvent."""
    hamiltonian = solution.hamiltonian
    basis = hamiltonian.basis
    gamma = solution.density.matrix
    in_ao = basis.density_to_ao(gamma)
    coulomb, exchange = hamiltonian.integrals.for_orbitals.get_jk(in_ao[0], in_ao)
    fock = hamiltonian.hcore[0] + basis.operator(np.asarray(2 * coulomb - exchange[0]))
    return solution.density.to_natural(fock + hamiltonian.reaction_field(2 * gamma[0])[1])[0]


def _smaller(hamiltonian: Hamiltonian) -> str:
    """What would need less memory."""
    if hamiltonian.onsite is not None:
        return "fewer sites"
    if hamiltonian.is_model or getattr(hamiltonian.mf, "with_df", None):
        return "frozen or fewer orbitals"
    return "frozen or density fitting"


def groups_of(solution: Solution, frozen: int | list[int] | None, max_memory: float) -> Groups:
    """Without the frozen orbitals, whose field is in the Fock matrix."""
    results = solution.results
    assert isinstance(results, OrbitalResults)
    pairs = _working_pairs(results)
    paired = np.array([column for pair in pairs for column in pair], dtype=int)
    singles = np.flatnonzero(results.spin)
    left_out = np.concatenate([paired, singles, _frozen_columns(results, frozen)])
    others = np.delete(np.arange(len(results.mo_occ)), left_out)
    full = others[results.mo_occ[others] > 1]
    empty = others[results.mo_occ[others] <= 1]
    occupied = np.concatenate([full, paired, singles])

    fock = _fock_matrix(solution)
    rotation = np.eye(len(fock))
    for group in (full, empty):
        rotation[np.ix_(group, group)] = np.linalg.eigh(fock[np.ix_(group, group)])[1]
    rotation = rotation[:, np.concatenate([occupied, empty])]
    orbitals = results.mo_coeff @ rotation

    def refuse_too_many(factors: int) -> None:
        largest = max(1, len(singles), *map(len, pairs))
        floats = floats_needed(orbitals.shape[1], len(occupied), largest) + factors
        memory.refuse_large_correction(floats, max_memory, _smaller(solution.hamiltonian))

    factors = solution.factors(orbitals[:, : len(occupied)], orbitals, refuse_too_many)
    coulomb_weights, exchange_weights, transfer_weights = _weights(results, occupied, len(full))
    return Groups(
        full=len(full),
        pair_sizes=[len(pair) for pair in pairs],
        singles=len(singles),
        occupations=results.mo_occ[occupied] / 2,
        coulomb_weights=coulomb_weights,
        exchange_weights=exchange_weights,
        transfer_weights=transfer_weights,
        fock=rotation.T @ fock @ rotation,
        factors=factors,
    )
