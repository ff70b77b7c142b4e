"""Fitted integrals between a few orbitals, without those between all basis functions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
from numpy.typing import DTypeLike
from pyscf import df, gto

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.factors import Factors
from pyscf_diva.hamiltonian.integrals.orbital_forces import batches
from pyscf_diva.packing import pair_numbers
from pyscf_diva.parallel import by_rows, product

# Combinations of auxiliary functions with a smaller repulsion than this are left out.
_DEPENDENT = 1e-10
# The integrals are made in batches of so many floats.
_BATCH = 2**22


def half_transformed(packed: Array, orbitals: Array) -> Array:
    """Σ_μ C_μk (P|μν), with the axes [P, k, ν]. The orbitals may have only the first functions."""
    numbers = pair_numbers(int((2 * packed.shape[1]) ** 0.5))[: len(orbitals)]
    return by_rows(lambda rows: orbitals.T @ rows.take(numbers, axis=1), packed)


class Fit:
    """That of the products of ``mol``'s functions, by those of ``auxmol``.

    Attributes:
        whitening: Its square is the inverse of the metric, so that L = whitening · (P|··).
    """

    def __init__(self, mol: gto.Mole, auxmol: gto.Mole) -> None:
        self._mol = mol
        self._auxmol = auxmol
        metric = auxmol.intor("int2c2e", hermi=1)
        factor, order, rank, _ = scipy.linalg.lapack.dpstrf(metric, tol=_DEPENDENT, lower=True)
        inverse = scipy.linalg.lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=True)[0]
        self.whitening = np.zeros((rank, len(metric)))
        self.whitening[:, order[:rank] - 1] = inverse

    def __len__(self) -> int:
        return self.whitening.shape[1]

    def integrals(self, shells: int | None = None) -> Iterator[tuple[slice, Array]]:
        """Some P, with their packed (P|μν), of the first so many ``shells`` or of all."""
        shells = shells or self._mol.nbas
        for batch in batches(self._auxmol, _BATCH // self._mol.ao_loc_nr()[shells] ** 2):
            places = (0, shells, 0, shells, batch.first, batch.stop)
            packed = df.incore.aux_e2(self._mol, self._auxmol, aosym="s2ij", shls_slice=places)
            yield batch.functions, packed.T

    def whiten(self, integrals: Array) -> Array:
        """L from (P|…), in its place."""
        columns = integrals.reshape(len(self), integrals[0].size)
        rank = len(self.whitening)
        width = 1 + _BATCH // len(self)
        for start in range(0, columns.shape[1], width):
            some = slice(start, start + width)
            columns[:rank, some] = product(self.whitening, columns[:, some])
        return integrals[:rank]

    def between(
        self,
        pairs: Sequence[tuple[Array, Array]],
        max_memory: float,
        precision: DTypeLike = np.float32,
    ) -> list[Factors]:
        """L_pqP for each pair of sets of orbitals. The few come first."""
        shapes = [(len(self), few.shape[1], many.shape[1]) for few, many in pairs]
        memory.refuse_large_fit(int(1.5 * np.prod(shapes, axis=1).sum()), max_memory)
        tables = [np.empty(shape) for shape in shapes]
        for functions, packed in self.integrals():
            for table, (few, many) in zip(tables, pairs, strict=True):
                table[functions] = half_transformed(packed, few) @ many
        vectors = (self.whiten(table).transpose(1, 2, 0) for table in tables)
        return [Factors(x.astype(precision, order="C"), np.ones(x.shape[2])) for x in vectors]
