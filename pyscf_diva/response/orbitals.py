"""The natural spin orbitals, and the way between small matrices and blocks by spin.

A matrix of one electron is held whole, of the shape (…, 2n, 2n): first all orbitals of one spin,
and then all of the other. Its parts are named by "o" for strong, "v" for weak, and "p" for both.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike, NDArray

from pyscf_diva.cumulant.spins import Spins
from pyscf_diva.density import Array
from pyscf_diva.response.spin_tensor import (
    Key,
    SpinTensor,
    Symmetry,
    array_of,
    last_axes,
    on_amplitudes,
)


@dataclass(frozen=True)
class SpinOrbitals:
    """``strong`` counts those of both spins, among ``size`` orbitals for each.

    ``symmetry`` is that of the minimum, and ``precision`` that of all blocks.
    """

    strong: tuple[int, int]
    size: int
    symmetry: Symmetry
    precision: np.dtype

    @classmethod
    def of(cls, spins: Spins, precision: DTypeLike) -> SpinOrbitals:
        symmetry: Symmetry = "singlet" if spins.is_restricted else None
        return cls((spins.strong[0], spins.strong[-1]), spins.size, symmetry, np.dtype(precision))

    def within(self, space: str, spin: int) -> slice:
        """Among the orbitals of one spin."""
        start = self.strong[spin] if space == "v" else 0
        return slice(start, self.strong[spin] if space == "o" else self.size)

    def places(self, space: str, spin: int) -> slice:
        """Among all spin orbitals."""
        within = self.within(space, spin)
        return slice(within.start + spin * self.size, within.stop + spin * self.size)

    def count(self, space: str, spin: int) -> int:
        return len(range(self.size)[self.within(space, spin)])

    @cached_property
    def is_strong(self) -> NDArray[np.bool_]:
        return np.concatenate([np.arange(self.size) < count for count in self.strong])

    def joined(self, by_spin: Array) -> Array:
        """One matrix, from those of each spin (spins, n, n)."""
        return scipy.linalg.block_diag(by_spin[0], by_spin[-1])

    def by_side(self, matrix: Array) -> Array:
        """Its strong block and its weak one, as they act on amplitudes: the strong one transposed,
        and with the sign of a hole.
        """
        strong = np.outer(self.is_strong, self.is_strong)
        weak = np.outer(~self.is_strong, ~self.is_strong)
        return weak * matrix - strong * matrix.swapaxes(-1, -2)

    def blocked(self, matrix: Array, spaces: str, symmetry: Symmetry) -> SpinTensor:
        """That part of a matrix."""

        def part(key: Key) -> Array | None:
            block = matrix[last_axes(map(self.places, spaces, key))]
            return block.astype(self.precision) if block.any() else None

        return SpinTensor.of(part, 2, symmetry)

    def whole(self, **parts: SpinTensor) -> Array:
        """The matrix with these parts, as in ``whole(oo=…, vv=…)``."""
        blocks = [(spaces, *each) for spaces, part in parts.items() for each in part.blocks.items()]
        front = np.broadcast_shapes(*(array.shape[:-2] for _, _, (_, array) in blocks))
        matrix = np.zeros((*front, 2 * self.size, 2 * self.size))
        for spaces, key, block in blocks:
            matrix[last_axes(map(self.places, spaces, key))] = array_of(block)
        return matrix

    def part(self, tensor: SpinTensor, spaces: str) -> SpinTensor:
        """Of a tensor whose last two indices run over all orbitals."""
        return tensor.mapped(lambda key, x: x[last_axes(map(self.within, spaces, key[-2:]))].copy())

    def of_indices(self, numbers: Array, key: Key) -> list[Array]:
        """From one number for each spin orbital, those of i, j, a and b in this block."""
        return [
            numbers[self.places(*each)].astype(self.precision)
            for each in zip("oovv", key, strict=True)
        ]

    def rotated(self, x: SpinTensor, rotation: Array) -> SpinTensor:
        """Amplitudes in the columns of a matrix that keeps the spins and the sides apart."""

        def turn(key: Key, block: Array) -> Array:
            places: Sequence[slice] = list(map(self.places, "oovv", key))
            i, j, a, b = (rotation[each, each].astype(self.precision) for each in places)
            block = np.ascontiguousarray(block)
            front, (rows, columns, *weak) = block.shape[:-4], block.shape[-4:]
            pairs = weak[0] * weak[1]
            block = (a.T @ block @ b).reshape(*front, rows, columns, pairs)
            block = (j.T @ block).reshape(*front, rows, columns * pairs)
            return (i.T @ block).reshape(*front, rows, columns, *weak)

        return on_amplitudes(x, turn)
