"""The growing subspace of Davidson's method, with its own basis for each part of z."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from pyscf_diva.cumulant.tensors import dots, product
from pyscf_diva.density import Array
from pyscf_diva.response.pencil import Parts, Pencil


def _orthonormal(vectors: Array, basis: Array) -> Array:
    """A basis of what the vectors have beyond this one, as far as rounding leaves it."""
    least = 100 * np.finfo(vectors.dtype).eps
    lengths = np.sqrt(np.einsum("kp,kp->k", vectors, vectors))
    vectors = vectors[lengths > 0] / lengths[lengths > 0, None]
    while len(vectors):
        vectors -= product(dots(vectors, basis), basis)
        squares, combinations = np.linalg.eigh(dots(vectors, vectors))
        kept = squares > least
        vectors = product((combinations[:, kept] / np.sqrt(squares[kept])).T, vectors)
        if squares[0] > least**0.25:  # so little was lost that rounding has not grown
            break
    return vectors


def _bordered(matrix: Array, columns: Array, rows: Array) -> Array:
    """With further columns and rows, which have their new full length."""
    larger = np.zeros((len(columns), rows.shape[1]))
    larger[: len(matrix), : matrix.shape[1]] = matrix
    larger[:, matrix.shape[1] :] = columns
    larger[len(matrix) :] = rows
    return larger


class Subspace:
    """It has room for ``capacity`` vectors in each part.

    A vector in it is a row of coefficients: first those of one part, and then those of the other.
    """

    def __init__(self, pencil: Pencil, capacity: int) -> None:
        self._pencil = pencil
        self.capacity = capacity
        shapes = [(min(capacity, len(metric)), len(metric)) for metric in pencil.metrics]
        precision = pencil.metrics[0].dtype
        self._bases = [np.empty(shape, precision) for shape in shapes]
        self._images = [np.empty(shape, precision) for shape in shapes]
        self._hessians = [np.zeros((0, 0)) for _ in shapes]
        # Σ, between the first part and the last.
        self._metric = np.zeros((0, 0))

    @property
    def _counts(self) -> list[int]:
        return [len(each) for each in self._hessians]

    def __len__(self) -> int:
        return max(self._counts)

    def _filled(self, arrays: Parts) -> Parts:
        return [array[:count] for array, count in zip(arrays, self._counts, strict=True)]

    def add(self, z: Parts) -> bool:
        """As many as there is room for. It returns whether any was new."""
        new = [
            _orthonormal(part[: self.capacity - len(basis)], basis)[: len(room) - len(basis)]
            for part, basis, room in zip(z, self._filled(self._bases), self._bases, strict=True)
        ]
        count = max(map(len, new))
        padded = [np.pad(x, ((0, count - len(x)), (0, 0))) if len(x) < count else x for x in new]
        for k, (vectors, images) in enumerate(zip(new, self._pencil(padded), strict=True)):
            start = len(self._hessians[k])
            stop = start + len(vectors)
            self._bases[k][start:stop] = vectors
            self._images[k][start:stop] = images[: len(vectors)]
            rows = dots(self._images[k][start:stop], self._bases[k][:stop])
            self._hessians[k] = _bordered(self._hessians[k], rows.T, rows)
        bases = self._filled(self._bases)
        partners = self._pencil.metric(new)
        self._metric = _bordered(
            self._metric, dots(bases[0], partners[0]), dots(partners[-1], bases[-1])
        )
        return count > 0

    def matrices(self) -> tuple[Array, Array]:
        """H and Σ."""
        hessian = scipy.linalg.block_diag(*self._hessians)
        metric = np.zeros(hessian.shape)
        rows, columns = self._metric.shape
        metric[len(metric) - columns :, :rows] = self._metric.T
        metric[:rows, len(metric) - columns :] = self._metric
        return (hessian + hessian.T) / 2, (metric + metric.T) / 2

    def _by_part(self, coefficients: Array) -> Parts:
        return np.hsplit(coefficients, self._counts[:-1])

    def _combined(self, coefficients: Array, arrays: Parts) -> Parts:
        both = zip(self._by_part(coefficients), self._filled(arrays), strict=True)
        return [product(own.astype(array.dtype), array) for own, array in both]

    def vectors(self, coefficients: Array) -> Parts:
        return self._combined(coefficients, self._bases)

    def residuals(self, coefficients: Array, with_frequencies: Array) -> Parts:
        """H z − Σ ω z, from the coefficients of z and those of ω z."""
        residuals = self._combined(coefficients, self._images)
        for own, other in zip(
            residuals, self._pencil.metric(self.vectors(with_frequencies)), strict=True
        ):
            own -= other
        return residuals

    def projected(self, z: Parts) -> Array:
        """The coefficients of the nearest vectors."""
        both = zip(z, self._filled(self._bases), strict=True)
        return np.hstack([dots(part, basis) for part, basis in both]).astype(float)

    def collapse(self, coefficients: Array) -> None:
        """Keep only these vectors."""
        kept = [scipy.linalg.orth(own.T).T for own in self._by_part(coefficients)]
        for arrays in (self._bases, self._images):
            for own, array, filled in zip(kept, arrays, self._filled(arrays), strict=True):
                array[: len(own)] = product(own.astype(array.dtype), filled)
        self._hessians = [own @ h @ own.T for own, h in zip(kept, self._hessians, strict=True)]
        self._metric = kept[0] @ self._metric @ kept[-1].T
