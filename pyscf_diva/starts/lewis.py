"""From a Lewis structure to the orbitals of a pair functional: each pair gets its weak ones.

A pair g takes the virtual orbitals that its second-order amplitudes favour:

    t^g_ab = (ag|bg) / (ε_a + ε_b − 2 F_gg)
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import Array, Indices, pair_sum
from pyscf_diva.orbital_objective import Pairing
from pyscf_diva.starts.partners import with_partners
from pyscf_diva.starts.system import System

# The least excitation energy in an amplitude, relative to the energy scale.
_LEAST_EXCITATION = 0.1


@dataclass(frozen=True, kw_only=True)
class LewisStructure:
    """A complete set of orthonormal orbitals, in columns, by their roles.

    Attributes:
        closed: Doubly occupied: cores, lone pairs, and bonds that hold.
        bonding, antibonding: One of each for every broken bond.
        singles: With an unpaired electron.
        virtual: The rest.
    """

    closed: Array
    bonding: Array
    antibonding: Array
    singles: Array
    virtual: Array

    @classmethod
    def unbroken(cls, closed: Array, singles: Array, virtual: Array) -> LewisStructure:
        none = closed[:, :0]
        return cls(closed=closed, bonding=none, antibonding=none, singles=singles, virtual=virtual)


@dataclass(frozen=True)
class _BondAmplitudes:
    """For each closed orbital, then for each bonding one: F_gg, and (ag|bg) and t^g_ab in the
    ``canonical`` virtual orbitals.
    """

    levels: Array
    integrals: Array
    values: Array
    canonical: Array

    @classmethod
    def of(cls, system: System, structure: LewisStructure) -> _BondAmplitudes:
        halves = np.hstack([structure.bonding, structure.antibonding, structure.singles])
        orbitals = np.hstack([structure.closed, halves, structure.virtual])
        filling = np.repeat([1.0, 0.5], [structure.closed.shape[1], halves.shape[1]])
        coulomb, exchange = system.rough.operators(orbitals, len(filling))
        fock = orbitals.T @ system.problem.hcore @ orbitals
        fock += np.tensordot(filling, 2 * coulomb - exchange, 1)

        strong = slice(structure.closed.shape[1] + structure.bonding.shape[1])
        virtual = slice(len(filling), None)
        virtual_levels, frame = np.linalg.eigh(fock[virtual, virtual])
        levels = fock.diagonal()[strong]
        excitations = pair_sum(virtual_levels) - 2 * levels[:, None, None]
        integrals = frame.T @ exchange[strong, virtual, virtual] @ frame
        values = integrals / np.maximum(excitations, _LEAST_EXCITATION * system.problem.scale)
        return cls(levels, integrals, values, structure.virtual @ frame)

    def gain(self, orbital: int, weak: int) -> float:
        """The second-order energy that its best ``weak`` orbitals would give."""
        amplitudes, vectors = np.linalg.eigh(self.values[orbital])
        integrals = np.einsum("ab,ab->b", vectors, self.integrals[orbital] @ vectors)
        return float((amplitudes * integrals)[-weak:].sum())


def _valence(closed: Array, levels: Array, pairing: Pairing) -> Indices:
    """Those of the ``closed`` orbitals that are not the core.

    Each atom's core is the lowest of its own orbitals: the 5p of caesium, or the 3d of zinc, can
    lie above the bonds of other atoms.
    """
    ascending = np.argsort(levels, kind="stable")
    if pairing.atoms is not None:
        owners = pairing.atoms.shares(closed[:, ascending]).argmax(axis=0)
        ranks = np.tril(owners[:, None] == owners, -1).sum(axis=1)
        ascending = ascending[np.argsort(ranks >= pairing.atoms.cores[owners], kind="stable")]
    return ascending[pairing.core :]


def _correlated(
    amplitudes: _BondAmplitudes, closed: Array, count: int, pairing: Pairing
) -> Indices:
    """The ``count`` of the ``closed`` orbitals that gain most as pairs."""
    if count == closed.shape[1]:
        return np.arange(count)
    candidates = _valence(closed, amplitudes.levels[: closed.shape[1]], pairing)
    gains = np.array([amplitudes.gain(orbital, pairing.weak) for orbital in candidates])
    return np.sort(candidates[np.argsort(-gains, kind="stable")[:count]])


def _share_out(amplitudes: Array, rounds: int, left: Array) -> tuple[Array, Array]:
    """In each round every pair takes its favourite orbital from the space that is ``left``.

    Returns what they took, of the shape (virtual, rounds, pairs), and what is left then.
    """
    taken = np.empty((len(left), rounds, len(amplitudes)))
    for turn in range(rounds):
        # The most correlated pair chooses first.
        sizes = np.linalg.norm(left.T @ amplitudes @ left, axis=(1, 2))
        for pair in np.argsort(-sizes, kind="stable"):
            left = left @ np.linalg.eigh(left.T @ amplitudes[pair] @ left)[1]
            taken[:, turn, pair] = left[:, -1]
            left = left[:, :-1]
    return taken, left


def paired_orbitals(system: System, structure: LewisStructure) -> Array:
    """All orbitals in the order of the pairing. The broken bonds are the last pairs."""
    pairing = system.pairing
    if not pairing.pairs * pairing.weak:
        return np.hstack([structure.singles, structure.closed, structure.virtual])
    if not system.rough.affords_operators:  # a lattice, which has no broken bonds
        return with_partners(system, structure.closed, structure.singles, structure.virtual)
    amplitudes = _BondAmplitudes.of(system, structure)
    closed = structure.closed.shape[1]
    unbroken = pairing.pairs - structure.bonding.shape[1]
    chosen = _correlated(amplitudes, structure.closed, unbroken, pairing)
    # A broken bond has little use for more than its antibonding orbital, so it chooses last.
    left = np.eye(structure.virtual.shape[1])
    of_closed, left = _share_out(amplitudes.values[chosen], pairing.weak, left)
    of_broken, left = _share_out(amplitudes.values[closed:], pairing.weak - 1, left)
    columns = [
        structure.closed[:, chosen],
        structure.bonding,
        structure.singles,
        np.delete(structure.closed, chosen, axis=1),
        amplitudes.canonical @ of_closed[:, 0],
        structure.antibonding,
    ]
    for turn in range(1, pairing.weak):
        columns.append(amplitudes.canonical @ of_closed[:, turn])
        columns.append(amplitudes.canonical @ of_broken[:, turn - 1])
    return np.hstack([*columns, amplitudes.canonical @ left])
