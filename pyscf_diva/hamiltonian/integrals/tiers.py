"""Factorised integrals at several accuracies and costs, for the orbital solver.

The larger vectors are rotated to their principal axes, in a norm that favours the occupied
orbitals. The leading ones then give nearly all of the energy, and serve the rough searches.
The others are so small that single precision is enough for them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np
from pyscf import lib

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.integrals.cholesky import Factors
from pyscf_diva.hamiltonian.integrals.factorised import (
    DOUBLE_NOISE,
    SINGLE_NOISE,
    Block,
    Factorised,
    Task,
)
from pyscf_diva.orbital_objective import IntegralTiers, Interaction

# None of the next three depends on the number of threads, so the sums do not either.
# Elements of one block of vectors: it stays in cache with its products.
_BLOCK = 2**16
# Elements of the blocks that make one thread's task: enough to be worth a thread.
_TASK = 2**19
# The most tasks for one set of vectors: each has results of its own, which must be added up.
_MOST_TASKS = 8

# Vectors for each orbital that are rotated to principal axes. The truncated integrals have these.
_ROTATED = 6
# Vectors for each orbital that lead: they give nearly all of the energy, for the rough searches.
_LEADING = 2.5
# At least this many vectors lead, since in a small basis they cost little.
_FEWEST_LEADING = 100
# The weight of an empty orbital in the norm: about √n of a weak one.
_EMPTY_WEIGHT = 0.1
# Up to this many elements, all vectors are held in double precision, and none is truncated.
_FEW = 2**19

# The relative rounding error of an energy with only the leading vectors in double precision.
_MIXED_NOISE = 2e-12


def _blocks(stacks: Iterable[Array], basis: Array, dtype: type, sign: float = 1) -> Iterator[Block]:
    """Stacks of packed AO vectors, as blocks in the basis with these coefficients (nao, size)."""
    length = max(2, _BLOCK // len(basis) ** 2)
    for stack in stacks:
        for start in range(0, len(stack), length):
            vectors = lib.unpack_tril(stack[start : start + length]).swapaxes(0, 1)
            whole = Block(np.ascontiguousarray(vectors)).transformed(basis)[1]
            yield Block(whole.astype(dtype, copy=False), sign)


def _tasks(blocks: Iterable[Block]) -> list[Task]:
    """Share the blocks out among tasks."""
    blocks = list(blocks)
    count = math.ceil(_elements([blocks]) / _TASK)
    if count > 1:
        count += count % 2  # an even number, which two threads share equally
    count = min(count, len(blocks), _MOST_TASKS)
    return [blocks[first::count] for first in range(count)]


def _elements(tasks: list[Task]) -> int:
    return sum(block.vectors.size for task in tasks for block in task)


def _in_single_precision(task: Task) -> Task:
    return [Block(block.vectors.astype(np.float32), block.sign) for block in task]


def _drain(stacks: list[Array]) -> Iterator[Array]:
    """Remove and yield the stacks from the last to the first, so that each is freed after use."""
    while stacks:
        yield stacks.pop()


def _take_large_vectors(factors: Factors, nao: int, count: int) -> Array:
    """Remove and join the first positive stacks, until they hold ``count`` vectors.

    All are taken if the vectors are not ordered by size.
    """
    # A vector of zeros comes first, so that there is one even without an interaction.
    taken = [np.zeros((1, nao * (nao + 1) // 2))]
    while factors.positive and (sum(map(len, taken)) < count or not factors.nested):
        taken.append(factors.positive.pop(0))
    return np.vstack(taken)


def _to_principal_axes(vectors: Array, basis: Array, gamma: Array) -> Array:
    """Vectors (count, pairs) of the same interaction, with those that matter most first."""
    occupations, orbitals = np.linalg.eigh(gamma)
    weighted_orbitals = basis @ orbitals * np.maximum(occupations, _EMPTY_WEIGHT**2) ** 0.25
    rows, columns = np.tril_indices(len(gamma))
    # In the norm, an off-diagonal element stands for both triangles.
    scale = np.where(rows == columns, 1, np.sqrt(2)).astype(np.float32)[:, None]
    blocks = _blocks([vectors], weighted_orbitals, np.float32)
    weighted = np.hstack([block.vectors[rows, :, columns] * scale for block in blocks])
    axes = np.linalg.eigh((weighted.T @ weighted).astype(float))[1]
    return axes[:, ::-1].T @ vectors


def _rotated(factors: Factors, basis: Array, gamma: Array) -> tuple[Array, Array]:
    """The large vectors on their principal axes: the leading ones, and the others."""
    nao, size = basis.shape
    rotated = _to_principal_axes(_take_large_vectors(factors, nao, _ROTATED * size), basis, gamma)
    count = max(_FEWEST_LEADING, int(_LEADING * size))
    return rotated[:count], rotated[count:]


def _leading_tasks(leading: Array, factors: Factors, basis: Array, dtype: type) -> list[Task]:
    """All negative vectors count as leading."""
    negative = _blocks(factors.negative, basis, dtype, sign=-1)
    return _tasks(_blocks([leading], basis, dtype)) + _tasks(negative)


def rough_tier(factors: Factors, basis: Array, gamma: Array) -> Interaction:
    """That of ``tiers``, without the others."""
    leading = _rotated(factors, basis, gamma)[0]
    return Factorised(_leading_tasks(leading, factors, basis, np.float32), SINGLE_NOISE)


def tiers(factors: Factors, basis: Array, gamma: Array) -> IntegralTiers:
    """The tiers in the orthonormal basis with the AO coefficients ``basis`` (nao, size).

    ``gamma`` (size, size) is a guess at γ in that basis. ``factors`` is emptied on the way,
    to save memory.
    """
    first, others = _rotated(factors, basis, gamma)
    leading = _leading_tasks(first, factors, basis, np.float64)
    rough = [_in_single_precision(task) for task in leading]

    # The other rotated vectors, and the tail of small ones that were not rotated.
    packed_elements = others.size + sum(stack.size for stack in factors.positive)
    few = 2 * packed_elements < _FEW
    dtype = np.float64 if few else np.float32
    noise = DOUBLE_NOISE if few else _MIXED_NOISE
    middle = _tasks(_blocks([others], basis, dtype))
    del first, others  # to lower the peak memory
    tail = _tasks(_blocks(_drain(factors.positive), basis, dtype))

    exact = Factorised(leading + middle + tail, noise)
    truncated = exact
    # Leaving out the tail pays only if it is most of the work.
    if not few and _elements(tail) > _elements(leading + middle):
        truncated = Factorised(leading + middle, noise)
    return IntegralTiers(
        rough=Factorised(rough, SINGLE_NOISE),
        truncated=truncated,
        exact=exact,
        leading=Factorised(leading, DOUBLE_NOISE),
    )
