"""Integrals that the mean field keeps in ``_eri``: the molecule's own, or a user's."""

from __future__ import annotations

from functools import cached_property, partial
from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from pyscf import ao2mo, lib

from pyscf_diva.density import Array, Indices
from pyscf_diva.factors import Factors
from pyscf_diva.hamiltonian.integrals import cholesky
from pyscf_diva.hamiltonian.integrals.base import Integrals, stale_integrals
from pyscf_diva.hamiltonian.mean_field import is_model
from pyscf_diva.packing import own_pair, pair_number
from pyscf_diva.parallel import for_each

# The largest number of orbital pairs whose matrix is factorised to prove it positive.
_PAIRS_TO_FACTORISE = 3000
# Up to this many orbitals, a molecule's stored integrals are checked in full.
_ORBITALS_TO_COMPARE = 40
# Integrals that differ by less than this are the same.
_SAME = 1e-10


class Stored(Integrals):
    """``_eri`` may be None at first: PySCF then fills it in the first build."""

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        return self._separately(dm_j, dm_k)

    def get_k(self, dms: Array) -> Array:
        return np.asarray(self._mf.get_k(self._mf.mol, dms, 1))

    @property
    def repulsive(self) -> bool:
        eri = self._mf._eri
        size = len(self._mf.get_ovlp())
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
        """``"_eri"``, if the stored integrals differ from the molecule's.

        Beyond a small basis a full comparison would cost an SCF, so a sample is compared:
        one integral of each shell, and a few between any two atoms.
        """
        mol = self._mf.mol
        eri = self._mf._eri
        if eri is None:
            return None
        if is_model(self._mf) or np.ndim(eri) != 1:
            return "_eri"
        if mol.nao <= _ORBITALS_TO_COMPARE:
            differs = not np.allclose(mol.intor("int2e", aosym="s8"), eri, rtol=0, atol=_SAME)
        else:
            differs = self._one_centre_differs() or self._two_centres_differ()
        return "_eri" if differs else None

    @property
    def can_be_dumped(self) -> bool:
        return True

    def factors(self, coefficients: Array, max_memory: float) -> list[Factors]:
        if self._mf._eri is None:
            return cholesky.of_molecule(self._mf.mol, coefficients, max_memory)
        size = len(coefficients)
        eri = ao2mo.restore(8, self._mf._eri, size)
        probe = cholesky.probe_matrix(size)

        def rows_of(pairs: Indices) -> tuple[Indices, Array]:
            rows = for_each(
                partial(lib.unpack_row, eri), pairs.tolist(), len(pairs) * len(diagonal)
            )
            return pairs, np.array(rows)

        diagonal = eri[own_pair(np.arange(size * (size + 1) // 2))]
        coulomb = self._mf.get_j(self._mf.mol, probe, 1)
        return cholesky.of_any_sign(diagonal, rows_of, (probe, coulomb), coefficients, max_memory)

    def refuse_stale(self) -> None:
        """A new geometry changes the two-centre integrals, and leaves the one-centre ones."""
        stored_as_by_pyscf = not is_model(self._mf) and np.ndim(self._mf._eri) == 1
        if stored_as_by_pyscf and self._two_centres_differ() and not self._one_centre_differs():
            raise stale_integrals(
                " If you edited _eri on purpose, store it as ao2mo.restore(4, eri, n)."
            )

    def _one_centre_differs(self) -> bool:
        """Compares (ii|ii) with the molecule's, for the first orbital i of each shell."""
        shells = range(self._mf.mol.nbas)
        return any(self._differences(shell, shell)[0, 0] > _SAME for shell in shells)

    def _two_centres_differ(self) -> bool:
        """Compares the first and the last shell of each atom, in the field of each other atom.

        That shows every change of a distance, and a rotation too.
        """
        shell_ranges = self._mf.mol.aoslice_by_atom()[:, :2]
        atoms = [(start, stop) for start, stop in shell_ranges if stop > start]
        for (start, stop), (other, _) in permutations(atoms, 2):
            for shell in {start, stop - 1}:
                if self._differences(shell, other).max() > _SAME:
                    return True
        return False

    def _differences(self, shell: int, other: int) -> Array:
        """|stored − computed| for (ij|kk), with i and j in ``shell``, and k first in ``other``."""
        starts = self._starts
        computed = self._mf.mol.intor_by_shell("int2e", (shell, shell, other, other))[:, :, 0, 0]
        orbitals = np.arange(starts[shell], starts[shell + 1])
        places = pair_number(pair_number(orbitals[:, None], orbitals), own_pair(starts[other]))
        return abs(self._mf._eri[places] - computed)

    @cached_property
    def _starts(self) -> NDArray[np.int64]:
        """The first AO of each shell. In 32 bits the index of a packed integral would overflow."""
        return self._mf.mol.ao_loc_nr().astype(np.int64)
