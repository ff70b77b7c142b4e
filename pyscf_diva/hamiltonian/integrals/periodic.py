"""The integrals of a crystal, in the AOs of its supercell.

At Γ the fit has real vectors, which serve the functionals of the orbitals. ``exxdiv="ewald"`` adds
ξ S P S to K[P], with Madelung's constant ξ. That is one more vector, √ξ S. It would add ξ N S to J
as well, so it comes with a neutralising background: for N electrons,

    (pq|rs) += ξ S_pq S_rs          h −= ξ N S          E_nuc += ξ N² / 2
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from pyscf import lib
from pyscf.lib import logger

from pyscf_diva import memory
from pyscf_diva.density import Array, Indices
from pyscf_diva.factors import Factors
from pyscf_diva.hamiltonian.integrals import cholesky
from pyscf_diva.hamiltonian.integrals.base import Integrals, stale_integrals
from pyscf_diva.hamiltonian.integrals.fitted import review_auxiliary_set
from pyscf_diva.hamiltonian.mean_field import MeanField, has_k_points, is_customised
from pyscf_diva.hamiltonian.rough import smeared_repulsion
from pyscf_diva.packing import folded


class Periodic(Integrals):
    """``mf`` is a ``Supercell``."""

    def __init__(self, mf: MeanField) -> None:
        super().__init__(mf)
        self._periodic = mf.periodic
        self._kpts = mf.periodic.cell.get_abs_kpts(mf.mesh.scaled_kpts)
        self.mesh = mf.mesh if has_k_points(mf.periodic) else None

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        return self._separately(dm_j, dm_k)

    @property
    def repulsive(self) -> bool:
        """The Coulomb kernel of a slab has a negative part, and so has a Wigner–Seitz cut."""
        mf = self._periodic
        return mf.cell.dimension != 2 and mf.exxdiv != "vcut_ws" and not is_customised(mf, "get_jk")

    @cached_property
    def madelung(self) -> float:
        from pyscf.pbc import tools

        return float(tools.madelung(self._periodic.cell, self._kpts))

    @property
    def ewald(self) -> float:
        return self.madelung if self._periodic.exxdiv == "ewald" else 0.0

    def rough_exchange(self) -> Array | float:
        mf = self._periodic
        is_coulombs = mf.cell.dimension == 3 and not mf.cell.omega and self.repulsive
        if self.mesh is None or not is_coulombs or mf.exxdiv not in ("ewald", None):
            return 0.0
        return smeared_repulsion(mf.cell, self.mesh) + self.ewald

    def _of_fit(self, coefficients: Array, max_memory: float) -> list[Factors]:
        from pyscf.pbc import df

        with_df = self._periodic.with_df
        if isinstance(with_df, df.GDF) and not isinstance(with_df, df.MDF):
            stacks = with_df.sr_loop(compact=True)
            return [Factors.of_rows(np.array(real), sign, nested=False) for real, _, sign in stacks]
        # Plane waves are too many to serve as vectors.
        size = len(coefficients)
        memory.refuse_excess(
            "A functional of the orbitals with plane waves",
            (size * (size + 1) // 2) ** 2,
            max_memory,
            "Raise it, or use mf.density_fit().",
        )
        eri = np.asarray(with_df.get_ao_eri(np.zeros(3), compact=True)).real

        def rows_of(pairs: Indices) -> tuple[Indices, Array]:
            return pairs, eri[pairs]

        probe = cholesky.probe_matrix(size)
        coulomb = lib.unpack_tril(eri @ folded(probe))
        return cholesky.of_any_sign(
            eri.diagonal().copy(), rows_of, (probe, coulomb), coefficients, max_memory
        )

    def factors(self, coefficients: Array, max_memory: float) -> list[Factors]:
        factors = self._of_fit(coefficients, max_memory)
        overlap = self._mf.get_ovlp()
        ewald = np.sqrt(abs(self.ewald)) * lib.pack_tril(overlap)[None]
        factors.insert(0, Factors.of_rows(ewald, sign=-1 if self.ewald < 0 else 1))

        probe = cholesky.probe_matrix(len(overlap))
        coulomb, exchange = self.get_jk(probe, probe[None])
        coulomb = coulomb + self.ewald * np.vdot(overlap, probe) * overlap
        if not cholesky.gives(factors, probe, coulomb, exchange[0]):
            raise NotImplementedError(
                "This functional needs one set of integrals (pq|rs), but this mean field's J and K "
                'do not come from its with_df alone. Use mf.density_fit() with exxdiv = "ewald" or '
                'None, or use "muller".'
            )
        return factors

    def refuse_stale(self) -> None:
        cell = self._periodic.cell
        fitted = getattr(self._periodic.with_df, "auxcell", None)
        if fitted is not None and fitted.natm == cell.natm:
            before = np.vstack([fitted.atom_coords(), fitted.lattice_vectors()])
            now = np.vstack([cell.atom_coords(), cell.lattice_vectors()])
            if not np.allclose(before, now, rtol=0, atol=1e-9):
                raise stale_integrals()

    def review(self, log: logger.Logger) -> None:
        mf = self._periodic
        log.info("J and K come from %s, with exxdiv = %s.", type(mf.with_df).__name__, mf.exxdiv)
        if getattr(mf.with_df, "auxcell", None) is not None:
            review_auxiliary_set(mf.with_df.auxbasis or mf.with_df.auxcell.basis, log)
        if self._mf.breaks_time_reversal:
            log.warn(
                "The mean field fills k and −k unequally, as it can in a metal. DIVA fills them "
                "alike, and measures e_corr from their mean. Smearing avoids it, on a mesh "
                "without symmetry."
            )
