"""Density-fitted integrals: the mean field's own three-index factors."""

from __future__ import annotations

import re
from functools import cached_property

import numpy as np
from pyscf import df, gto
from pyscf.lib import logger

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.factors import Factors, Reserve, between
from pyscf_diva.hamiltonian.integrals import fitted_jk
from pyscf_diva.hamiltonian.integrals.base import Integrals, stale_integrals
from pyscf_diva.hamiltonian.integrals.cholesky import probe_matrix
from pyscf_diva.hamiltonian.integrals.custom import factors_through
from pyscf_diva.hamiltonian.integrals.direct import Direct
from pyscf_diva.hamiltonian.integrals.row_forces import TwoRDM
from pyscf_diva.hamiltonian.integrals.streamed import streamed_tiers
from pyscf_diva.hamiltonian.integrals.three_centre import ThreeCentre, fewest_floats
from pyscf_diva.hamiltonian.mean_field import is_model
from pyscf_diva.orbital_objective import IntegralTiers

# The names of the auxiliary sets that were made for J alone, without their punctuation.
_J_ONLY = re.compile("jfit|cfit|^weigend(etb)?$|^ahlrichs|^demon|^dgauss")
# Two ways of solving one fit agree to this share of J. Two auxiliary sets do not.
_SAME_FIT = 1e-7
# Single precision saves time from this many orbitals on.
_WORTH_ROUNDING = 80
# Beyond so many orbitals, of which most are empty, the orbital solver reads the fit in place.
_WORTH_STREAMING = 150
# With a smaller eigenvalue of the overlap, the transformation to an orthonormal basis would
# amplify the errors of single precision.
_INDEPENDENT = 1e-5


def _has_own_get_jk(with_df: df.DF) -> bool:
    return type(with_df).get_jk is not df.DF.get_jk or "get_jk" in vars(with_df)


def refuse_misfit(with_df: df.DF, size: int) -> None:
    """Check the shape of a ``_cderi`` that a user may have set."""
    with df.addons.load(with_df._cderi, with_df._dataname) as factors:
        shape = getattr(factors, "shape", None)  # PySCF's own files hold a group of blocks
    pairs = size * (size + 1) // 2
    if shape is not None and shape[1:] != (pairs,):
        raise ValueError(
            f"with_df._cderi has the shape {shape}, but {size} orbitals need (naux, {pairs}): "
            "see lib.pack_tril. If the basis has changed since mf ran, call mf.reset(mol).run()."
        )


def review_auxiliary_set(chosen: object, log: logger.Logger) -> None:
    """Name it, and warn if it was not made for exchange."""
    sets = chosen.values() if isinstance(chosen, dict) else [chosen]
    names = sorted({name for name in sets if isinstance(name, str)})
    log.info("J and K are density-fitted with %s.", ", ".join(names) or "a generated set")
    if any(_J_ONLY.search(re.sub("[^a-z0-9]", "", name.lower())) for name in names):
        log.warn(
            "The auxiliary set %s is J-only: made for the Coulomb term, not for exchange. "
            "Expect errors of 0.01 Eh. Use density_fit(auxbasis='cc-pvqz-jkfit'), or "
            "only_dfj=True.",
            ", ".join(names),
        )


class Fitted(Integrals):
    """J and K are both density-fitted."""

    _mixed_precision: fitted_jk.MixedPrecisionJK | None = None

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        if _has_own_get_jk(self._mf.with_df):
            return self._separately(dm_j, dm_k)
        if self._mixed_precision is not None:
            return self._mixed_precision(dm_j, dm_k)
        return fitted_jk.get_jk(self._mf.with_df, dm_j, dm_k)

    def get_j(self, dm: Array) -> Array:
        """Without the factors, PySCF would make another fit of J where the metric is singular."""
        with_df = self._mf.with_df
        if with_df._cderi is None and not (self._mf.only_dfj or _has_own_get_jk(with_df)):
            with_df.build()
        return super().get_j(dm)

    @property
    def _may_round(self) -> bool:
        overlap = self._mf.get_ovlp()
        return len(overlap) >= _WORTH_ROUNDING and np.linalg.eigvalsh(overlap)[0] > _INDEPENDENT

    def expect_search(self) -> None:
        if self._may_round:
            overlap = self._mf.get_ovlp()
            self._mixed_precision = fitted_jk.MixedPrecisionJK(self._mf.with_df, overlap)

    def _auxmol(self) -> gto.Mole:
        """``with_df.auxmol`` is missing if the factors were read from a file."""
        return df.addons.make_auxmol(self._mf.mol, self._mf.with_df.auxbasis)

    def _vectors(self, auxmol: gto.Mole) -> int | None:
        """How many vectors the fit has. None if they are not built yet."""
        with_df = self._mf.with_df
        return None if with_df._cderi is None else with_df.get_naoaux()

    def _afresh(self, auxmol: gto.Mole, max_memory: float) -> ThreeCentre:
        return ThreeCentre(self._mf.mol, auxmol, self._vectors(auxmol), max_memory)

    def _for_forces(self, max_memory: float, by_orbital: bool = False) -> ThreeCentre:
        auxmol = self._auxmol()
        memory.refuse_large_forces(fewest_floats(self._mf.mol, auxmol), max_memory, by_orbital)
        return self._afresh(auxmol, max_memory)

    @property
    def edited(self) -> str | None:
        """The stored factors must give the J that the auxiliary set gives without them."""
        mol = self._mf.mol
        with_df = self._mf.with_df
        if _has_own_get_jk(with_df):
            return "with_df.get_jk"
        if with_df._cderi is None:
            return None
        if is_model(self._mf):
            return "with_df._cderi"
        probe = probe_matrix(mol.nao)
        from_stored = with_df.get_jk(probe, with_k=False)[0]
        from_fresh = self._afresh(self._auxmol(), with_df.max_memory).coulomb(probe)
        if abs(from_stored - from_fresh).max() < _SAME_FIT * abs(from_fresh).max():
            return None
        return "with_df._cderi"

    def factors(self, coefficients: Array, max_memory: float) -> list[Factors]:
        if _has_own_get_jk(self._mf.with_df):
            return factors_through(self, coefficients, max_memory)
        return [Factors.of_rows(np.array(rows), nested=False) for rows in self._mf.with_df.loop()]

    def floats_for_orbitals(self, size: int, active: int) -> int:
        if _has_own_get_jk(self._mf.with_df):
            return super().floats_for_orbitals(size, active)
        return min(super().floats_for_orbitals(size, active), memory.streamed_floats(size, active))

    def tiers(
        self, coefficients: Array, gamma: Array, active: int, max_memory: float
    ) -> IntegralTiers:
        """Vectors of the solver's own make each step cheaper, but take time and memory."""
        size = len(gamma)
        fits = memory.fits_orbital_run(super().floats_for_orbitals(size, active), max_memory)
        pays = size <= _WORTH_STREAMING or 2 * active > size
        if (fits and pays) or _has_own_get_jk(self._mf.with_df):
            return super().tiers(coefficients, gamma, active, max_memory)
        return streamed_tiers(self._mf.with_df, coefficients, self._may_round)

    def in_orbitals(
        self, coefficients: Array, left: Array, right: Array, max_memory: float, reserve: Reserve
    ) -> Factors:
        """The mean field's own factors are read in turn, and never copied."""
        with_df = self._mf.with_df
        if _has_own_get_jk(with_df):
            return super().in_orbitals(coefficients, left, right, max_memory, reserve)
        stacks = map(Factors.of_rows, with_df.loop())
        return between(stacks, with_df.get_naoaux(), left, right, reserve)

    def coulomb_derivative(self, dm: Array, max_memory: float) -> Array:
        return self._for_forces(max_memory).coulomb_derivative(dm)

    def exchange_derivative(self, dm: Array, max_memory: float) -> Array:
        return self._for_forces(max_memory).exchange_derivative(dm)

    def orbital_derivative(
        self, orbitals: Array, coulomb_weights: Array, exchange_weights: Array, max_memory: float
    ) -> Array:
        fit = self._for_forces(max_memory, by_orbital=True)
        return fit.orbital_derivative(orbitals, coulomb_weights, exchange_weights)

    def two_rdm_derivative(self, rdm: TwoRDM, max_memory: float) -> Array:
        return self._for_forces(max_memory, by_orbital=True).two_rdm_derivative(rdm)

    def mean_field_derivative(self, first: Array, second: Array, max_memory: float) -> Array:
        """A bilinear form follows from its quadratic one: 4 x y = (x + y)² − (x − y)²."""
        gradient = np.zeros((self._mf.mol.natm, 3))
        for sign in (1, -1):
            up, down = first + sign * second
            gradient += sign * self.coulomb_derivative(up + down, max_memory) / 2
            distinct = [up] if np.array_equal(up, down) else [up, down]
            for matrix in distinct:
                gradient -= sign * self.exchange_derivative(matrix, max_memory) / len(distinct)
        return gradient

    def refuse_stale(self) -> None:
        auxmol = self._mf.with_df.auxmol
        if auxmol is None:
            return
        centres = auxmol.atom_coords()
        nuclei = self._mf.mol.atom_coords()
        if centres.shape == nuclei.shape and not np.allclose(centres, nuclei, rtol=0, atol=1e-9):
            raise stale_integrals()

    def review(self, log: logger.Logger) -> None:
        with_df = self._mf.with_df
        if with_df._cderi is not None and with_df.auxmol is None:
            log.info("J and K come from the given with_df._cderi.")
            return
        chosen = (
            with_df.auxbasis
            or getattr(with_df.auxmol, "basis", None)
            or df.addons.make_auxbasis(self._mf.mol)
        )
        review_auxiliary_set(chosen, log)


class FittedCoulomb(Fitted):
    """``only_dfj``: a fitted J, and an exact K."""

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        return self._separately(dm_j, dm_k)

    @cached_property
    def for_orbitals(self) -> Integrals:
        return Direct(self._mf)

    def review(self, log: logger.Logger) -> None:
        log.info("J is density-fitted, and K is exact.")

    def _vectors(self, auxmol: gto.Mole) -> int | None:
        """PySCF fits a J alone without any factors, and then drops no auxiliary function."""
        with_df = self._mf.with_df
        if with_df._cderi is None and not self._mf.mol.incore_anyway:
            return auxmol.nao_nr()
        return super()._vectors(auxmol)

    def exchange_derivative(self, dm: Array, max_memory: float) -> Array:
        return self.for_orbitals.exchange_derivative(dm, max_memory)
