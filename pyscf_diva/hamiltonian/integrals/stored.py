"""Integrals that the mean field keeps in ``_eri``: the molecule's own, or a user's."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from pyscf import ao2mo

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.integrals.base import Integrals, stale_integrals
from pyscf_diva.hamiltonian.integrals.packing import own_pair
from pyscf_diva.hamiltonian.mean_field import is_model

# The largest number of orbital pairs whose matrix is factorised to prove it positive.
_PAIRS_TO_FACTORISE = 3000
# Up to this many orbitals, a molecule's stored integrals are checked in full.
_ORBITALS_TO_COMPARE = 40


class Stored(Integrals):
    """``_eri`` may be None at first: PySCF then fills it in the first build."""

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        return self._separately(dm_j, dm_k)

    @property
    def repulsive(self) -> bool:
        eri, size = self._mf._eri, len(self._mf.get_ovlp())
        if eri is None or (size > _ORBITALS_TO_COMPARE and not self.edited):
            return True
        pairs = size * (size + 1) // 2
        if pairs > _PAIRS_TO_FACTORISE:
            return False
        matrix = ao2mo.restore(4, eri, size).reshape(pairs, pairs)
        try:
            np.linalg.cholesky(matrix + 1e-11 * abs(matrix).max() * np.eye(pairs))
        except np.linalg.LinAlgError:
            return False
        return True

    @property
    def edited(self) -> str | None:
        """Beyond a small basis a full comparison would cost an SCF, so a sample is compared:
        one integral of each shell, and one between each atom and the next.
        """
        mol, eri = self._mf.mol, self._mf._eri
        if eri is None:
            return None
        if is_model(self._mf) or np.ndim(eri) != 1:
            return "_eri"
        if mol.nao <= _ORBITALS_TO_COMPARE:
            differs = not np.allclose(mol.intor("int2e", aosym="s8"), eri, rtol=0, atol=1e-10)
        else:
            differs = self._one_centre_differs() or self._two_centres_differ()
        return "_eri" if differs else None

    def refuse_stale(self) -> None:
        packed = not is_model(self._mf) and np.ndim(self._mf._eri) == 1
        if packed and self._two_centres_differ() and not self._one_centre_differs():
            raise stale_integrals(
                " If you edited _eri on purpose, store it as ao2mo.restore(4, eri, n)."
            )

    def _one_centre_differs(self) -> bool:
        """By (ii|ii), for the first orbital i of each shell."""
        return any(self._coulomb_differs(shell, shell) for shell in range(self._mf.mol.nbas))

    def _two_centres_differ(self) -> bool:
        """By (ii|jj), for the first orbitals i and j of two atoms in a row."""
        firsts = [start for start, stop, *_ in self._mf.mol.aoslice_by_atom() if stop > start]
        return any(self._coulomb_differs(*shells) for shells in pairwise(firsts))

    def _coulomb_differs(self, first: int, second: int) -> bool:
        mol = self._mf.mol
        own = mol.intor_by_shell("int2e", (first, first, second, second)).flat[0]
        low, high = (own_pair(int(i)) for i in mol.ao_loc_nr()[[first, second]])
        return bool(abs(self._mf._eri[high * (high + 1) // 2 + low] - own) > 1e-10)
