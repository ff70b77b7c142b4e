"""(pq|rs) = Σ_P ±L_pqP L_rsP, in an orthonormal basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from pyscf_diva.cumulant.tensors import folded, pair_numbers
from pyscf_diva.density import Array
from pyscf_diva.parallel import by_rows, for_each, gram, in_pieces, product, summed

# The vectors are transformed in batches of about so many elements, but of no fewer vectors.
_BATCH = 2**19
_SHORTEST_BATCH = 32


@dataclass(frozen=True)
class Vectors:
    """``packed`` holds L for p ≥ q, of the shape (pairs, P). The ``positive`` ones come first."""

    packed: Array
    size: int
    positive: int

    def square(self, rows: slice, columns: int) -> Array:
        """L_pqP for the p of these rows, and q < columns."""
        pairs = pair_numbers(self.size)[rows, :columns]
        elements = pairs.size * self.packed.shape[1]
        return in_pieces(lambda some: self.packed[pairs[some]], len(pairs), elements)

    def dot(self, left: Array, right: Array) -> Array:
        """Σ_P ±left_xP right_yP."""

        def over(vectors: slice) -> Array:
            part = left[:, vectors]
            return gram(part) if left is right else product(part, right[:, vectors].T)

        total = over(slice(self.positive))
        if self.positive < left.shape[1]:
            total -= over(slice(self.positive, None))
        return total

    def product(self, left: Array, stop: int) -> Array:
        """Σ_P ±left_xP L_rsP, for the pairs stop > r ≥ s."""
        return self.dot(left, self.packed[: stop * (stop + 1) // 2])

    def signed(self, array: Array) -> Array:
        """Gives each vector along the last axis its sign, in place."""
        array[..., self.positive :] *= -1
        return array

    def _batches(self) -> list[tuple[int, slice]]:
        """A few vectors of one sign each, with that sign."""
        length = max(_SHORTEST_BATCH, _BATCH // self.size**2)
        ranges = {1: (0, self.positive), -1: (self.positive, self.packed.shape[1])}
        return [
            (sign, slice(start, min(start + length, stop)))
            for sign, (first, stop) in ranges.items()
            for start in range(first, stop, length)
        ]

    def in_orbitals(self, orbitals: Array, n: Array, precision: DTypeLike) -> tuple[Array, Array]:
        """L_pqP in the orbitals that are these columns, and K of their occupations n in them."""
        size = self.size
        whole = np.empty((size, size, self.packed.shape[1]), precision)
        turn = orbitals.T.astype(precision)

        def transform(batch: tuple[int, slice]) -> Array:
            """Fills in these vectors, and returns their part of K."""
            sign, vectors = batch
            half = orbitals.T @ self.packed[pair_numbers(size), vectors]
            matrix = half.reshape(size, -1)
            whole[..., vectors] = (turn @ matrix.astype(precision, copy=False)).reshape(half.shape)
            half *= np.sqrt(n)[:, None]
            return sign * (matrix @ matrix.T)

        exchange = sum(for_each(transform, self._batches(), whole.size), np.zeros((size, size)))
        return whole, orbitals.T @ exchange @ orbitals

    def coulomb(self, gamma: Array) -> Array:
        """J of a symmetric matrix."""
        charges = self.signed(
            summed(lambda rows, weights: weights @ rows, self.packed, folded(gamma))
        )
        return by_rows(lambda rows: rows @ charges, self.packed)[pair_numbers(self.size)]
