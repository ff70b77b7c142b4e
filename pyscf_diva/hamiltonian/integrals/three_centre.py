"""A density fit that is made afresh from (P|μν), in batches: its J, and its nuclear gradients.

A fitted energy is E = Σ_P <c_P, M b_P>, with b_P = (P|··), c = V⁻¹ b and a symmetric map M of
matrices. With the weights W_P = M c_P and the metric's response Z,

    dE = 2 Σ_P <d(P|··), W_P> + Σ_PQ Z_PQ d(P|Q)

Every gradient is at fixed AO coefficients, and has the shape (atoms, 3).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from pyscf import gto, lib

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.factors import Factors, in_basis
from pyscf_diva.hamiltonian.integrals.metric import metric_of
from pyscf_diva.hamiltonian.integrals.orbital_forces import (
    Batch,
    batches,
    by_atom,
    widest_shell,
)
from pyscf_diva.hamiltonian.integrals.row_forces import TwoRDM
from pyscf_diva.packing import folded, own_pair

# The matrices (naux, naux) that are held at once: the metric's factor, Z, and a term of Z with
# its intermediates.
_METRICS = 5
# The matrices (nao, nao) for each auxiliary function of a batch: three derivatives, W_P, and
# the intermediates of its transformation.
_MATRICES = 7
# The vectors (naux,) for each pair of orbitals in a batch: b, c, W and intermediates.
_VECTORS = 6
# The arrays of n³ floats that are alive while a row of the cumulant is made and packed.
_ROWS = 3


def fewest_floats(mol: gto.Mole, auxmol: gto.Mole) -> int:
    """What a gradient needs with batches of one shell."""
    return _METRICS * auxmol.nao_nr() ** 2 + _MATRICES * widest_shell(auxmol) * mol.nao_nr() ** 2


class ThreeCentre:
    """``vectors`` is the number of the fit's vectors, as ``metric_of`` takes it."""

    def __init__(
        self, mol: gto.Mole, auxmol: gto.Mole, vectors: int | None, max_memory: float
    ) -> None:
        self._mol = mol
        self._auxmol = auxmol
        self._tables = gto.mole.conc_env(
            mol._atm, mol._bas, mol._env, auxmol._atm, auxmol._bas, auxmol._env
        )
        self._cintopts: dict[str, object] = {}
        self._metric = metric_of(auxmol, vectors)
        self._max_memory = max_memory
        self._size = mol.nao_nr()
        self._naux = auxmol.nao_nr()
        self._spare = memory.floats_in(max_memory) - fewest_floats(mol, auxmol)
        self._batch = memory.batch_floats(self._spare)
        self._batches = batches(auxmol, self._batch // (_MATRICES * self._size**2))

    def _integrals(self, name: str, batch: Batch, aosym: str) -> Array:
        """Three-centre integrals, with the auxiliary functions as the last axis."""
        name = self._mol._add_suffix(name)
        if name not in self._cintopts:
            self._cintopts[name] = gto.moleintor.make_cintopt(*self._tables, name)
        count = self._mol.nbas
        shells = (0, count, 0, count, count + batch.first, count + batch.stop)
        return gto.getints(name, *self._tables, shells, aosym=aosym, cintopt=self._cintopts[name])

    def _packed(self, batch: Batch) -> Array:
        """(P|μν), of the shape (functions, pairs)."""
        return self._integrals("int3c2e", batch, "s2ij").T

    def _projections(self, dm: Array) -> Array:
        """(P|dm), of the shape (naux, 1)."""
        packed_dm = folded(dm)
        return np.vstack([self._packed(batch) @ packed_dm[:, None] for batch in self._batches])

    def coulomb(self, dm: Array) -> Array:
        """J of a symmetric matrix (nao, nao)."""
        fits = self._metric.fit(self._projections(dm))[:, 0]
        parts = (fits[batch.functions] @ self._packed(batch) for batch in self._batches)
        return lib.unpack_tril(sum(parts))

    def _gradient(self, weights_of: Callable[[slice], Array], response: Array) -> Array:
        """``weights_of`` gives W_P (functions, nao, nao) for a slice of auxiliary functions."""
        by_ao = np.zeros((self._size, 3))
        by_auxiliary = np.zeros((self._naux, 3))
        for batch in self._batches:
            functions = batch.functions
            weights = weights_of(functions)
            derivatives = self._integrals("int3c2e_ip1", batch, "s1")
            terms = 4 * np.einsum("xijp,pji->pix", derivatives, weights)
            del weights, derivatives  # before the next batch is made
            # An integral stays the same if P moves along with both AOs.
            by_ao -= terms.sum(axis=0)
            by_auxiliary[functions] = terms.sum(axis=1)
        # Three derivatives and both triangles of Z fit where the terms of Z were.
        for batch in batches(self._auxmol, self._naux // 4):
            functions = batch.functions
            shells = (batch.first, batch.stop, 0, self._auxmol.nbas)
            derivatives = self._auxmol.intor("int2c2e_ip1", shls_slice=shells)
            both_triangles = response[functions] + response[:, functions].T
            by_auxiliary[functions] -= np.einsum("xpq,pq->px", derivatives, both_triangles)
        return by_atom(self._mol, by_ao) + by_atom(self._auxmol, by_auxiliary)

    def coulomb_derivative(self, dm: Array) -> Array:
        """The gradient of ½ tr(dm J[dm])."""
        integrals = self._projections(dm)
        fits = self._metric.fit(integrals)
        response = self._metric.response(integrals, fits, fits / 2)
        return self._gradient(lambda functions: fits[functions, :, None] * dm / 2, response)

    def exchange_derivative(self, dm: Array) -> Array:
        """The gradient of ½ tr(dm K[dm]), which is ½ Σ s_p s_q K_pq in the eigenvectors of dm."""
        values, vectors = np.linalg.eigh(dm)
        kept = abs(values) >= 1e-14 * abs(values).max()
        exchange_weights = -np.outer(values[kept], values[kept]) / 2
        coulomb_weights = np.zeros_like(exchange_weights)
        return self.orbital_derivative(vectors[:, kept], coulomb_weights, exchange_weights)

    @contextmanager
    def _table(self, columns: int) -> Iterator[Array]:
        """An empty array (naux, columns). It is on disk if it does not fit beside a batch."""
        if self._naux * columns + self._batch <= self._spare:
            yield np.empty((self._naux, columns))
        else:
            with lib.H5TmpFile() as file:
                yield file.create_dataset("table", (self._naux, columns), float)

    def _replace_by_weights(self, table: Array, exchange_weights: Array) -> Array:
        """Turn the packed b_P of ``table`` into −B ∘ c_P, and return their part of Z."""
        packed_weights = lib.pack_tril(-exchange_weights)
        multiplicity = lib.pack_tril(2 - np.eye(len(exchange_weights)))
        response = np.zeros((self._naux, self._naux))
        # Fewer columns would spend their time on adding up Z. These fit into _METRICS.
        length = max(self._batch // (_VECTORS * self._naux), 1 + self._naux // (2 * _VECTORS))
        for start, stop in lib.prange(0, len(packed_weights), length):
            integrals = table[:, start:stop]
            fits = self._metric.fit(integrals)
            weights = fits * packed_weights[start:stop]
            response += self._metric.response(integrals, fits, weights * multiplicity[start:stop])
            table[:, start:stop] = weights
        return response

    def orbital_derivative(
        self, orbitals: Array, coulomb_weights: Array, exchange_weights: Array
    ) -> Array:
        """The gradient of Σ (A_pq J_pq − B_pq K_pq), where W_P = diag(A diag c_P) − B ∘ c_P.

        ``orbitals`` has the shape (nao, active), and A and B the shape (active, active).
        """
        count = orbitals.shape[1]
        index = np.arange(count)
        with self._table(count * (count + 1) // 2) as table:
            diagonals = np.empty((self._naux, count))
            for batch in self._batches:
                packed = self._in_orbitals(batch, orbitals)
                table[batch.functions] = packed
                diagonals[batch.functions] = packed[:, own_pair(index)]
            del packed  # to lower the peak memory
            response = self._replace_by_weights(table, exchange_weights)
            diagonal_fits = self._metric.fit(diagonals)
            diagonal_weights = diagonal_fits @ coulomb_weights
            response += self._metric.response(diagonals, diagonal_fits, diagonal_weights)

            def weights_of(functions: slice) -> Array:
                weights = lib.unpack_tril(table[functions])
                weights[:, index, index] += diagonal_weights[functions]
                return orbitals @ weights @ orbitals.T

            return self._gradient(weights_of, response)

    def _in_orbitals(self, batch: Batch, orbitals: Array) -> Array:
        """b_P in these orbitals, of the shape (functions, pairs)."""
        return in_basis([Factors.of_rows(self._packed(batch))], orbitals).vectors.T

    def two_rdm_derivative(self, rdm: TwoRDM) -> Array:
        """The gradient of ½ Σ Γ_pqrs (pq|rs). The cumulant has W_P = ½ Σ_rs Δ_··rs c_Prs.

        It holds b, c and W of each spin.
        """
        spins, _, count = rdm.orbitals.shape
        floats = (3 * spins + 1) * self._naux * count * (count + 1) // 2 + _ROWS * count**3
        memory.refuse_large_forces(floats, self._max_memory, by_orbital=True)
        gradient = self.coulomb_derivative(rdm.total)
        for gamma in rdm.gamma:
            gradient -= rdm.weight * self.exchange_derivative(gamma)
        integrals = [
            np.vstack([self._in_orbitals(batch, orbitals) for batch in self._batches])
            for orbitals in rdm.orbitals
        ]
        fits = [self._metric.fit(each) for each in integrals]
        multiplicity = lib.pack_tril(2 - np.eye(count))
        response = np.zeros((self._naux, self._naux))
        tables = []
        for first, own_fits in enumerate(fits):
            # W is symmetric, so the row p needs only its q ≤ p.
            weights = np.zeros_like(own_fits)
            for p, unit in enumerate(np.eye(count)):
                columns = slice(p * (p + 1) // 2, (p + 1) * (p + 2) // 2)
                for second, other_fits in enumerate(fits):
                    row = folded(rdm.row(first, second, unit)[: p + 1])
                    weights[:, columns] += other_fits @ row.T / 2
            response += self._metric.response(integrals[first], own_fits, weights * multiplicity)
            tables.append(weights)

        def weights_of(functions: slice) -> Array:
            both = zip(rdm.orbitals, tables, strict=True)
            return np.sum(
                [C @ lib.unpack_tril(table[functions]) @ C.T for C, table in both], axis=0
            )

        return gradient + self._gradient(weights_of, response)
