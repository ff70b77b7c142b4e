"""Factorised integrals, taken to the orthonormal basis in which the amplitudes are contracted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyscf_diva import memory
from pyscf_diva.cumulant.factorised import Factorised
from pyscf_diva.cumulant.problem import Contraction
from pyscf_diva.cumulant.room import Room, least_floats
from pyscf_diva.cumulant.spins import Spins
from pyscf_diva.cumulant.tensors import pair_numbers, triangle
from pyscf_diva.cumulant.vectors import Vectors
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.integrals.cholesky import Factors
from pyscf_diva.hamiltonian.integrals.tiers import rough_tier
from pyscf_diva.orbital_objective import Interaction
from pyscf_diva.parallel import for_each

# Elements of the AO vectors that are unpacked at a time.
_BATCH = 2**19


@dataclass(frozen=True)
class ForAmplitudes:
    """``rough`` takes a guess at γ (size, size), and gives the integrals of a start's pairs."""

    contraction: Contraction
    room: Room
    rough: Callable[[Array], Interaction]


def in_basis(factors: Factors, coefficients: Array) -> Vectors:
    """``coefficients`` (nao, size) are those of the basis."""
    nao, size = coefficients.shape
    stacks = factors.positive + factors.negative
    packed = np.empty((size * (size + 1) // 2, sum(map(len, stacks))))
    length = max(1, _BATCH // nao**2)
    batches = [
        stack[start : start + length] for stack in stacks for start in range(0, len(stack), length)
    ]
    edges = np.cumsum([0, *map(len, batches)])
    rows, columns = triangle(size)

    def transform(number: int) -> None:
        vectors = coefficients.T @ batches[number].take(pair_numbers(nao), axis=1) @ coefficients
        packed[:, edges[number] : edges[number + 1]] = vectors[:, rows, columns].T

    for_each(transform, range(len(batches)), packed.size)
    return Vectors(packed, size, positive=sum(map(len, factors.positive)))


def room_for(spins: Spins, vectors: int | None, max_memory: float) -> Room:
    """It refuses a run that does not fit. None stands for on-site integrals."""
    floats = least_floats(spins, vectors)
    memory.refuse_many_amplitudes(floats, spins.size, vectors is None, max_memory)
    return Room.of(spins, vectors, memory.floats_for_orbitals(max_memory))


def _rough(vectors: Vectors, nested: bool, gamma: Array) -> Interaction:
    positive, negative = np.split(vectors.packed.T, [vectors.positive])
    stacks = [
        positive[start : start + vectors.size] for start in range(0, len(positive), vectors.size)
    ]
    return rough_tier(Factors(stacks, [negative], nested), np.eye(vectors.size), gamma)


def factorised(
    factors: Factors, coefficients: Array, spins: Spins, max_memory: float
) -> ForAmplitudes:
    room = room_for(spins, sum(map(len, factors.positive + factors.negative)), max_memory)
    vectors = in_basis(factors, coefficients)
    rough = partial(_rough, vectors, factors.nested)
    return ForAmplitudes(Factorised(vectors, room.spare), room, rough)
