"""Integrals that only the mean field's own ``get_jk`` knows: a user's, or SGX's."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from pyscf.lib import logger

from pyscf_diva.density import Array, Indices
from pyscf_diva.factors import Factors
from pyscf_diva.hamiltonian.integrals import cholesky
from pyscf_diva.hamiltonian.integrals.base import Integrals
from pyscf_diva.hamiltonian.integrals.direct import Direct
from pyscf_diva.hamiltonian.mean_field import MeanField, is_model


def factors_through(integrals: Integrals, coefficients: Array, max_memory: float) -> list[Factors]:
    """The vectors of ``Integrals.factors``, from calls of ``get_jk`` alone.

    J of the matrix (|p><q| + |q><p|)/2 is the row pq of the integrals. The diagonal of K of
    |p><p| holds (pq|pq) for all q.
    """
    size = len(coefficients)
    rows, columns = np.tril_indices(size)
    unit = np.eye(size)
    probe = cholesky.probe_matrix(size)

    def row_of(pair: int) -> Array:
        half = np.outer(unit[rows[pair]], unit[columns[pair]]) / 2
        coulomb, _ = integrals.get_jk(half + half.T, probe[None])
        return coulomb[rows, columns]

    def rows_of(pairs: Indices) -> tuple[Indices, Array]:
        return pairs, np.array([row_of(pair) for pair in pairs])

    exchange_integrals = []
    for orbital in unit:
        _, exchange = integrals.get_jk(probe, np.diag(orbital)[None])
        exchange_integrals.append(exchange[0].diagonal())
    coulomb, exchange = integrals.get_jk(probe, probe[None])
    diagonal = np.array(exchange_integrals)[rows, columns]
    factors = cholesky.of_any_sign(diagonal, rows_of, (probe, coulomb), coefficients, max_memory)
    if not cholesky.gives(factors, probe, coulomb, exchange[0]):
        raise NotImplementedError(
            "This functional needs one set of integrals (pq|rs), but J and K of the custom "
            'get_jk belong to different ones. Put the integrals into mf._eri, or use "muller".'
        )
    return factors


class _ThroughGetJK(Integrals):
    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        """One call for all matrices, or one each if ``get_jk`` was written for RHF alone."""
        mf = self._mf
        matrices = np.concatenate([dm_j[None], dm_k])
        try:
            coulomb, exchange = np.reshape(mf.get_jk(mf.mol, matrices, 1), (2, *matrices.shape))
        except (ValueError, IndexError):
            coulomb, exchange = np.swapaxes([mf.get_jk(mf.mol, dm, 1) for dm in matrices], 0, 1)
        return coulomb[0], exchange[1:]

    @property
    def repulsive(self) -> bool:
        return False


class Custom(_ThroughGetJK):
    """A user's ``get_jk``. It may well call PySCF's, whose integrals are ``underlying``."""

    def __init__(self, mf: MeanField, underlying: Integrals) -> None:
        super().__init__(mf)
        self._underlying = underlying

    @property
    def edited(self) -> str | None:
        """A function set on the object is tied to one geometry. A subclass's method need not be."""
        return "get_jk" if "get_jk" in vars(self._mf) else self._underlying.edited

    @property
    def can_be_dumped(self) -> bool:
        """A lattice model with an ``_eri`` of its own builds J and K from that."""
        set_on_object = "get_jk" in vars(self._mf)
        return is_model(self._mf) and not set_on_object and self._mf._eri is not None

    def factors(self, coefficients: Array, max_memory: float) -> list[Factors]:
        return factors_through(self, coefficients, max_memory)

    def refuse_stale(self) -> None:
        self._underlying.refuse_stale()

    def review(self, log: logger.Logger) -> None:
        self._underlying.review(log)

    def refuse_forces(self) -> None:
        raise NotImplementedError(
            "A nuclear gradient needs PySCF's own integrals, but this mean field has a custom "
            "get_jk. Take finite differences of the energy."
        )


class Seminumerical(_ThroughGetJK):
    """SGX, and any other ``with_df`` that is not density fitting."""

    @cached_property
    def for_orbitals(self) -> Integrals:
        return Direct(self._mf)

    def review(self, log: logger.Logger) -> None:
        log.warn(
            "K from %s is not the exact derivative of an energy, so the gap may not "
            "close. Use exact or density-fitted integrals.",
            type(self._mf.with_df).__name__,
        )

    def refuse_forces(self) -> None:
        raise NotImplementedError(
            "There are no nuclear gradients for SGX. Use exact or density-fitted integrals."
        )
