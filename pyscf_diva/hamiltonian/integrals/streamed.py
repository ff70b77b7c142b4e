"""The orbital solver's integrals, read from the mean field's own fit each time they are needed.

Nothing is copied, and the vectors stay in the AO basis. With a of N orbitals active, no array has
more than a N² elements, and nothing costs more than a few a N² operations for each vector.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pyscf import df, lib

from pyscf_diva.density import Array
from pyscf_diva.factors import Factors, in_basis
from pyscf_diva.hamiltonian.integrals import fitted_jk
from pyscf_diva.hamiltonian.integrals.tiled import DOUBLE_NOISE, SINGLE_NOISE, Task, Tiled
from pyscf_diva.orbital_objective import Fields, IntegralTiers
from pyscf_diva.packing import pair_numbers
from pyscf_diva.threads import all_at_once

# Each stack is cut into so many tasks, whatever the threads, so the sums do not depend on them.
_TASKS = 4


@dataclass(frozen=True)
class _Stacks:
    """The packed vectors of a fit, in memory or on disk. Another process gets a list of them."""

    with_df: df.DF
    nao: int

    def __iter__(self) -> Iterator[Array]:
        return fitted_jk.stacks_of(self.with_df, self.nao)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, ([np.array(stack) for stack in self],)


def _unpacked(stack: Array, nao: int, dtype: type) -> Iterator[Array]:
    """Tiles of one vector each. Each overwrites the one before."""
    matrix: Array = np.empty((nao, nao), dtype)
    in_double = matrix if dtype is np.float64 else np.empty(matrix.shape)
    for vector in stack:
        lib.unpack_tril(vector, out=in_double)
        if in_double is not matrix:
            matrix[:] = in_double
        yield matrix[:, None, :]


def _half_transformed(orbitals: Array, task: Task) -> Array:
    """Cᵀ L_P, of the shape (orbitals, vectors, nao)."""
    return np.stack([orbitals.T @ tile[:, 0] for tile in task.tiles], axis=1)


@dataclass(frozen=True)
class Streamed:
    """An ``Interaction`` in the basis with the AO ``coefficients``, in the precision ``dtype``."""

    stacks: Iterable[Array]
    coefficients: Array
    dtype: type
    affords_operators = True

    @property
    def noise(self) -> float:
        return SINGLE_NOISE if self.dtype is np.float32 else DOUBLE_NOISE

    def _tasks(self, stack: Array) -> list[Task]:
        parts = np.array_split(stack, min(_TASKS, len(stack)))
        nao = len(self.coefficients)
        return [Task(1, self.dtype, _unpacked(part, nao, self.dtype)) for part in parts]

    def fields(self, orbitals: Array, coulomb_weights: Array, exchange_weights: Array) -> Fields:
        in_ao = self.coefficients @ orbitals
        coulomb_integrals = np.zeros_like(coulomb_weights)
        exchange_integrals = np.zeros_like(exchange_weights)
        field = np.zeros_like(in_ao)
        for stack in self.stacks:
            tiled = Tiled(self._tasks(stack), self.noise)
            part = tiled.fields(in_ao, coulomb_weights, exchange_weights)
            coulomb_integrals += part.coulomb_integrals
            exchange_integrals += part.exchange_integrals
            field += part.field_on_orbitals
        return Fields(coulomb_integrals, exchange_integrals, self.coefficients.T @ field)

    def operators(self, orbitals: Array, count: int) -> tuple[Array, Array]:
        """They are summed in the AO basis, and transformed once."""
        in_ao: Array = (self.coefficients @ orbitals).astype(self.dtype)
        nao, size = in_ao.shape
        first = np.ascontiguousarray(in_ao[:, :count])
        coulomb = np.zeros((count, nao * (nao + 1) // 2), in_ao.dtype)
        exchange = np.zeros((count, nao, nao), in_ao.dtype)
        for stack in self.stacks:
            half = np.hstack(all_at_once(partial(_half_transformed, first), self._tasks(stack)))
            coulomb += np.einsum("pkq,qp->pk", half, first) @ stack.astype(in_ao.dtype, copy=False)
            for operator, part in zip(exchange, half, strict=True):
                operator += part.T @ part
        transformed = np.empty((count, size, size), in_ao.dtype)
        for p in range(count):
            transformed[p] = in_ao.T @ lib.unpack_tril(coulomb[p]).astype(in_ao.dtype) @ in_ao
            exchange[p, :size, :size] = in_ao.T @ exchange[p] @ in_ao
        return transformed, exchange[:, :size, :size]

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        basis = self.coefficients
        coulomb, exchange = fitted_jk.summed_over(
            self.stacks, basis @ dm_j @ basis.T, basis @ dm_k @ basis.T, self.dtype
        )
        return basis.T @ coulomb @ basis, basis.T @ exchange @ basis

    def within(self, orbitals: Array) -> Tiled:
        """These few orbitals get vectors of their own."""
        in_ao = self.coefficients @ orbitals
        stacks = (in_basis([Factors.of_rows(stack)], in_ao, self.dtype) for stack in self.stacks)
        tiles = [each.vectors[pair_numbers(each.size)].swapaxes(1, 2).copy() for each in stacks]
        count = min(_TASKS, len(tiles))
        return Tiled([Task(1, self.dtype, tiles[k::count]) for k in range(count)], self.noise)


def streamed_tiers(with_df: df.DF, coefficients: Array, may_round: bool) -> IntegralTiers:
    """All tiers have all vectors. With ``may_round``, the rough one is in single precision."""
    stacks = _Stacks(with_df, len(coefficients))
    exact = Streamed(stacks, coefficients, np.float64)
    rough = Streamed(stacks, coefficients, np.float32) if may_round else exact
    return IntegralTiers(rough=rough, truncated=exact, exact=exact, leading=exact)
