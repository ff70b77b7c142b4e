"""A calculation that can be called with one geometry after another.

It follows its last minimum, which keeps the surface smooth and the steps cheap. Another minimum
may have become lower on the way, so once the atoms have moved far enough, a fresh run checks.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.lib import logger
from scipy.spatial.distance import pdist

from pyscf_diva.broken_bonds import is_stretched
from pyscf_diva.density import Array, compose
from pyscf_diva.hamiltonian.basis import Basis
from pyscf_diva.hamiltonian.derivatives import refuse_fixed_nuclei
from pyscf_diva.hamiltonian.geometry import Geometry, layout, molecule_at
from pyscf_diva.hamiltonian.mean_field import MeanField, detached, spin_counts
from pyscf_diva.hamiltonian.orbitals import by_spin
from pyscf_diva.method import (
    DIVA,
    is_kept_by_its_start,
    refuse_before_scf,
    refuse_to_move,
    results_if_any,
    results_of,
)
from pyscf_diva.results.resumption import StartMisfit
from pyscf_diva.run.origin import carried_orbitals

# Where a bond is stretched, two minima cross steeply. A fresh run checks after two atoms have
# moved by this many Å against each other.
_SHORT_WAY = 0.045
# Elsewhere one checks after this many Å.
_LONG_WAY = 0.25


def _way(mol: gto.Mole, before: Array) -> float:
    """How far two atoms have moved against each other since ``before``, at most, in Å."""
    return float(pdist(mol.atom_coords(unit="Angstrom") - before).max(initial=0))


def _scf_guess(mf: MeanField) -> Array | None:
    """Its last density, unless its molecule has been changed in place to another."""
    if mf.mo_coeff is None or mf.mo_occ is None:
        return None
    orbitals, occupations = zip(*by_spin(mf), strict=True)
    counts = np.array(spin_counts(mf))
    found = [each.sum() for each in occupations]
    expected = counts if len(found) == 2 else 2 * counts.mean()
    if len(orbitals[0]) != mf.mol.nao or not np.allclose(found, expected, atol=0.1):
        return None
    if len(orbitals) == 1:
        return mf.make_rdm1(orbitals[0], occupations[0])
    return mf.make_rdm1(orbitals, occupations)


def _shows_stretched_bond(calc: DIVA) -> bool:
    results = results_of(calc)
    orbitals = results.density().orbitals
    # In the first spin's natural orbitals, the spin-summed density matrix is small and symmetric.
    inverse = orbitals[0].T @ calc._scf.get_ovlp()
    total = compose(inverse @ orbitals, np.atleast_2d(results.mo_occ)).sum(axis=0)
    return is_stretched(np.linalg.eigvalsh(total), max(spin_counts(calc._scf)))


def _has_stretched_bond(calc: DIVA) -> bool:
    """A minimum that has kept a stretched bond closed does not show it, but Müller's does."""
    if _shows_stretched_bond(calc):
        return True
    muller = DIVA(calc._scf, "muller", "mono").set(chkfile=None, max_memory=calc.max_memory)
    muller.run(verbose=logger.QUIET, searches=1, conv_tol=1, conv_tol_dm=0.1, conv_tol_gap=0.1)
    return _shows_stretched_bond(muller)


class Scanner(lib.SinglePointScanner):
    """Mixed into a copy of a ``DIVA``.

    It works on a copy of the mean field, and writes no chkfile until it is given its own.
    """

    def __init__(self, calc: DIVA) -> None:
        self.__dict__.update(vars(calc))
        self._scf = detached(calc._scf)
        self.chkfile = None
        self._mark_searched(calc.mol)

    def _mark_searched(self, mol: gto.Mole) -> None:
        """Keep the coordinates of the last fresh run, and of the last look for stretched bonds."""
        self._searched_at = mol.atom_coords(unit="Angstrom")
        self._looked_at = self._searched_at

    def __call__(self: Any, mol_or_geom: Geometry, **kwargs: Any) -> float:
        mol = molecule_at(mol_or_geom, self.mol)
        last = self.copy()
        scf_guess = _scf_guess(self._scf) if layout(mol) == layout(self.mol) else None
        self._reviewed = results_if_any(last) is not None and scf_guess is not None
        refuse_before_scf(self.copy().reset(mol))
        self._has_own_orbitals = True
        self.reset(mol)
        self._scf.kernel(dm0=scf_guess)
        if kwargs or not self._follow(last):
            self.kernel(**kwargs)
            self._mark_searched(mol)
        elif self._check_is_due():
            self._compare_with_fresh_run()
            self._mark_searched(mol)
        return float(self.e_tot)

    def _follow(self: Any, last: DIVA) -> bool:
        """Go on from the last result. False if it cannot serve."""
        results = results_if_any(last)
        # "scaling" is defined by its start, which must be the SCF's as in a fresh run.
        if results is None or self.algorithm == "scaling" or self.mol.natm != len(self._looked_at):
            return False
        try:
            if not results.is_fixed_by_density:
                self.kernel(start=last)
            else:  # as a guess, since a symmetric minimum can turn into a saddle point on the way
                basis = Basis.of(self._scf.get_ovlp(), self._scf.mo_coeff)
                orbitals = carried_orbitals(results, last.mol, self._scf, basis)
                self.kernel(compose(orbitals, results.mo_occ))
        except StartMisfit as misfit:
            logger.info(self, "The scanner starts afresh. %s", misfit)
            return False
        return True

    def _check_is_due(self: Any) -> bool:
        if self.e_lower_bound is not None:  # there is one minimum
            return False
        if is_kept_by_its_start(self):  # a fresh run would fall to another state
            return False
        if not self.converged or _way(self.mol, self._searched_at) > _LONG_WAY:
            return True
        if _way(self.mol, self._looked_at) < _SHORT_WAY:
            return False
        self._looked_at = self.mol.atom_coords(unit="Angstrom")
        return _has_stretched_bond(self)

    def _compare_with_fresh_run(self: Any) -> None:
        fresh = self.copy().reset().set(chkfile=None, callback=None, step_callback=None)
        fresh.run(verbose=min(self.verbose, logger.ERROR))
        builds = self.jk_builds + fresh.jk_builds
        followed = results_of(self)
        gain = followed.rank - results_of(fresh).rank
        logger.info(self, "A fresh run ends at E= %.15g", fresh.e_tot)
        if gain > followed.other_branch or (fresh.converged and not self.converged and gain > 0):
            logger.warn(
                self,
                "The scanner changes branch: a fresh run ends %+.3g Eh from the minimum that it "
                "has followed.",
                fresh.e_tot - self.e_tot,
            )
            self.kernel(start=fresh)
            builds += self.jk_builds
        self.jk_builds = builds


def as_scanner(calc: DIVA) -> Any:
    """A copy of the calculation that can be called with a geometry, and returns the energy.

    It starts from its last result, and keeps the new ones. A geometry is a molecule, a string of
    atoms, or coordinates of the shape (atoms, 3).
    """
    if isinstance(calc, Scanner):
        return calc
    refuse_fixed_nuclei(calc._scf, "A scanner")
    refuse_to_move(calc, "A scanner")
    name = type(calc).__name__ + Scanner.__name_mixin__
    return lib.set_class(Scanner(calc), (Scanner, type(calc)), name)


DIVA.as_scanner = as_scanner
