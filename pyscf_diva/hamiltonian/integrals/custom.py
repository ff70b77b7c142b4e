"""Integrals that only the mean field's own ``get_jk`` knows: a user's, or SGX's."""

from __future__ import annotations

import numpy as np
from pyscf.lib import logger

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.integrals.base import Integrals
from pyscf_diva.hamiltonian.mean_field import MeanField, is_model


class _ThroughGetJK(Integrals):
    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        """One call for all matrices, or one each if ``get_jk`` was written for RHF alone."""
        mf, matrices = self._mf, np.concatenate([dm_j[None], dm_k])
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
        """A function that was set on the object knows one geometry. A method may follow."""
        return "get_jk" if "get_jk" in vars(self._mf) else self._underlying.edited

    @property
    def can_be_dumped(self) -> bool:
        """A lattice model with an ``_eri`` of its own builds J and K from that."""
        own = "get_jk" in vars(self._mf)
        return is_model(self._mf) and not own and self._mf._eri is not None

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
