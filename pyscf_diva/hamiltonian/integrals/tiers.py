"""Factorised integrals at several accuracies and costs, for the orbital solver.

The larger vectors are rotated to their principal axes, in a norm that favours the occupied
orbitals. The leading ones then give nearly all of the energy, and serve the rough searches.
The others are so small that single precision is enough for them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.factors import Factors, in_basis
from pyscf_diva.hamiltonian.integrals.tiled import DOUBLE_NOISE, SINGLE_NOISE, Task, Tiled
from pyscf_diva.orbital_objective import IntegralTiers, Interaction
from pyscf_diva.packing import folded, pair_count, pair_numbers

# None of the next three depends on the number of threads, so the sums do not either.
# Elements of one tile of vectors: it stays in cache with its products.
_BLOCK = 2**16
# Elements of the tiles that make one thread's task: enough to be worth a thread.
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


def _tiles(stacks: Iterable[Factors], basis: Array, precision: type) -> Iterator[Array]:
    """In the basis with these coefficients (nao, size)."""
    length = max(2, _BLOCK // len(basis) ** 2)
    for stack in stacks:
        for batch in in_basis([stack], basis, precision).batches(length):
            tile = batch.vectors[pair_numbers(batch.size)].swapaxes(1, 2)
            yield np.ascontiguousarray(tile)


def _tasks(stacks: Iterable[Factors], basis: Array, precision: type, sign: float = 1) -> list[Task]:
    """Share the vectors out among tasks."""
    tiles = list(_tiles(stacks, basis, precision))
    count = math.ceil(sum(tile.size for tile in tiles) / _TASK)
    if count > 1:
        count += count % 2  # an even number, which two threads share equally
    count = min(count, len(tiles), _MOST_TASKS)
    return [Task(sign, precision, tiles[first::count]) for first in range(count)]


def _elements(tasks: list[Task]) -> int:
    return sum(tile.size for task in tasks for tile in task.tiles)


def _to_principal_axes(vectors: Factors, basis: Array, gamma: Array) -> Factors:
    """Positive vectors of the same interaction, with those that matter most first."""
    occupations, orbitals = np.linalg.eigh(gamma)
    weighted_orbitals = basis @ orbitals * np.maximum(occupations, _EMPTY_WEIGHT**2) ** 0.25
    weighted = in_basis([vectors], weighted_orbitals, np.float32).vectors
    # In the norm, an off-diagonal element stands for both triangles.
    weighted *= np.sqrt(folded(np.ones(gamma.shape, np.float32)))[:, None]
    axes = np.linalg.eigh((weighted.T @ weighted).astype(float))[1]
    return Factors(vectors.vectors @ axes[:, ::-1], vectors.signs)


def _leading(
    stacks: list[Factors], basis: Array, gamma: Array, precision: type
) -> tuple[list[Task], Factors]:
    """The leading vectors, with all negative ones, and the other large ones.

    Only the small positive ones stay in ``stacks``.
    """
    nao, size = basis.shape
    negative = [stack for stack in stacks if not stack.is_positive]
    stacks[:] = [stack for stack in stacks if stack.is_positive]
    # A vector of zeros comes first, so that there is one even without an interaction.
    large = [np.zeros((1, pair_count(nao)))]
    while stacks and (sum(map(len, large)) < _ROTATED * size or not stacks[0].nested):
        large.append(stacks.pop(0).vectors.T)
    large = [np.vstack(large)]  # to lower the peak memory
    rotated = _to_principal_axes(Factors.of_rows(large.pop()), basis, gamma)
    count = max(_FEWEST_LEADING, int(_LEADING * size))
    tasks = _tasks([rotated[:count]], basis, precision) + _tasks(negative, basis, precision, -1)
    return tasks, rotated[count:]


def rough_tier(factors: Factors, gamma: Array) -> Interaction:
    """That of ``tiers``, for vectors that are in the orthonormal basis already."""
    stacks = list(factors.batches(len(gamma)))
    return Tiled(_leading(stacks, np.eye(len(gamma)), gamma, np.float32)[0], SINGLE_NOISE)


def tiers(stacks: list[Factors], basis: Array, gamma: Array) -> IntegralTiers:
    """The tiers in the orthonormal basis with the AO coefficients ``basis`` (nao, size).

    ``gamma`` (size, size) is a guess at γ in that basis. ``stacks`` is emptied on the way,
    to save memory.
    """
    leading, others = _leading(stacks, basis, gamma, np.float64)
    rough = [Task(s, np.float32, [x.astype(np.float32) for x in own]) for s, _, own in leading]

    # The other rotated vectors, and the tail of small ones that were not rotated.
    few = 2 * sum(stack.vectors.size for stack in (others, *stacks)) < _FEW
    precision = np.float64 if few else np.float32
    noise = DOUBLE_NOISE if few else _MIXED_NOISE
    middle = _tasks([others], basis, precision)
    del others  # to lower the peak memory
    tail = _tasks((stacks.pop() for _ in range(len(stacks))), basis, precision)

    exact = Tiled(leading + middle + tail, noise)
    truncated = exact
    # Leaving out the tail pays only if it is most of the work.
    if not few and _elements(tail) > _elements(leading + middle):
        truncated = Tiled(leading + middle, noise)
    return IntegralTiers(
        rough=Tiled(rough, SINGLE_NOISE),
        truncated=truncated,
        exact=exact,
        leading=Tiled(leading, DOUBLE_NOISE),
    )
