"""The orbital solver's terms, from factorised integrals and a set of orbitals C.

With M_P = Cᵀ L_P C and its diagonal d_P,

    J = Σ_P d_P d_Pᵀ
    K = Σ_P M_P ∘ M_P
    field_on_orbitals = Σ_P L_P C [diag(A d_P) − B ∘ M_P]

That is three matrix products, made for a few P at a time so that they stay in cache.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pyscf_diva.density import Array
from pyscf_diva.orbital_objective import Fields
from pyscf_diva.threads import all_at_once

# The relative rounding error of an energy, with all vectors in single or in double precision.
SINGLE_NOISE = 2e-7
DOUBLE_NOISE = 4e-15


class Task(NamedTuple):
    """The work of one thread: ``Factors`` of one sign and one precision, cut into ``tiles``.

    A tile holds a few vectors, with the axes [p, P, q].
    """

    sign: float
    precision: DTypeLike
    tiles: Iterable[Array]


def _in_orbitals(tile: Array, orbitals: Array) -> tuple[Array, Array]:
    """Cᵀ L_P, of the shape (count · P, size), and M_P of the shape (count, P, count)."""
    size, count = orbitals.shape
    half = (orbitals.T @ tile.reshape(size, -1)).reshape(-1, size)
    return half, (half @ orbitals).reshape(count, tile.shape[1], count)


def _fields(
    orbitals: Array, coulomb_weights: Array, exchange_weights: Array, task: Task
) -> list[Array]:
    """One task's part of J_pq, of K_pq, and of the field on the orbitals."""
    orbitals = orbitals.astype(task.precision)
    coulomb_weights = coulomb_weights.astype(task.precision)
    minus_exchange_weights = (-exchange_weights).astype(task.precision)
    index = np.arange(len(coulomb_weights))

    exchange_integrals = np.zeros_like(coulomb_weights)
    field_transposed = np.zeros_like(orbitals.T, order="C")
    diagonals = []
    for tile in task.tiles:
        half, whole = _in_orbitals(tile, orbitals)
        diagonals.append(whole[index, :, index])
        exchange_integrals += np.einsum("pkq,pkq->pq", whole, whole)
        # In place, M_P becomes diag(A d_P) − B ∘ M_P.
        whole *= minus_exchange_weights[:, None, :]
        whole[index, :, index] += coulomb_weights @ diagonals[-1]
        field_transposed += whole.reshape(len(half), -1).T @ half
    all_diagonals = np.hstack(diagonals).astype(float)
    coulomb_integrals = all_diagonals @ all_diagonals.T
    parts = [coulomb_integrals, exchange_integrals, field_transposed.T]
    return [task.sign * part.astype(float) for part in parts]


def _operators(orbitals: Array, task: Task) -> list[Array]:
    """One task's part of (pp|qr) and (pq|pr) for these orbitals p, with q and r in the basis."""
    sign = task.sign
    size, count = orbitals.shape
    vectors = np.concatenate(list(task.tiles), axis=1)
    orbitals = orbitals.astype(vectors.dtype)
    half = (orbitals.T @ vectors.reshape(size, -1)).reshape(count, -1, size)
    diagonals = np.einsum("pkq,qp->pk", half, orbitals)
    coulomb_operators = np.matmul(sign * diagonals, vectors).swapaxes(0, 1)
    return [coulomb_operators, np.matmul(half.swapaxes(1, 2), sign * half)]


def _get_jk(dm_j: Array, dm_k: Array, task: Task) -> list[Array]:
    """One task's part of J[dm_j] and K[dm_k]. The sums are in the precision of the matrices."""
    size = len(dm_j)
    coulomb, exchange = np.zeros_like(dm_j), np.zeros_like(dm_k)
    dm_j = dm_j.astype(task.precision)
    dm_k = dm_k.astype(task.precision)
    for vectors in task.tiles:
        coulomb += task.sign * (np.einsum("pkq,pq->k", vectors, dm_j) @ vectors)
        half = (dm_k @ vectors.reshape(size, -1)).reshape(len(dm_k), -1, size)
        exchange += task.sign * (vectors.reshape(-1, size).T @ half)
    return [coulomb, exchange]


class Tiled:
    """An ``Interaction`` that is a sum over vectors, which are shared out in ``tasks``."""

    affords_operators = True

    def __init__(self, tasks: Sequence[Task], noise: float) -> None:
        self._tasks = tasks
        self.noise = noise

    def _sum(self, work: Callable[[Task], list[Array]]) -> list[Array]:
        """Add up the arrays that ``work`` returns, in the order of the tasks."""
        totals, *parts = all_at_once(work, self._tasks)
        for part in parts:
            for total, term in zip(totals, part, strict=True):
                total += term
        return totals

    def fields(self, orbitals: Array, coulomb_weights: Array, exchange_weights: Array) -> Fields:
        if not orbitals.size:  # there are no electrons, so all three arrays are empty
            return Fields(coulomb_weights, exchange_weights, orbitals)
        work = partial(_fields, orbitals, coulomb_weights, exchange_weights)
        coulomb_integrals, exchange_integrals, field_on_orbitals = self._sum(work)
        return Fields(coulomb_integrals, exchange_integrals, field_on_orbitals)

    def operators(self, orbitals: Array, count: int) -> tuple[Array, Array]:
        coulomb, exchange = self._sum(partial(_operators, orbitals[:, :count]))
        orbitals = orbitals.astype(coulomb.dtype)
        return orbitals.T @ coulomb @ orbitals, orbitals.T @ exchange @ orbitals

    def within(self, orbitals: Array) -> Tiled:
        tasks = []
        for sign, precision, tiles in self._tasks:
            parts = [_in_orbitals(tile, orbitals.astype(precision))[1] for tile in tiles]
            tasks.append(Task(sign, precision, [np.concatenate(parts, axis=1)]))
        return Tiled(tasks, self.noise)

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        coulomb, exchange = self._sum(partial(_get_jk, dm_j, dm_k))
        return coulomb, exchange
