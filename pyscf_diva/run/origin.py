"""What a run starts from: ``dm0`` or ``start``, checked and carried to the present geometry."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pyscf import gto

from pyscf_diva.density import Array, compose
from pyscf_diva.functionals import AnyFunctional
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.basis import Basis
from pyscf_diva.hamiltonian.mean_field import (
    MeanField,
    molecule_of,
    refuse_unsupported,
    spin_counts,
    without_newton,
)
from pyscf_diva.results import Results
from pyscf_diva.results.results import GivenOrbitals
from pyscf_diva.results.resumption import StartMisfit

# Given orbitals may be this far from orthonormal, as they are at a nearby geometry.
_NEARLY_ORTHONORMAL = 0.5
# The density of a determinant is idempotent to within this.
_DETERMINANT = 1e-3


@dataclass(frozen=True, kw_only=True)
class Origin:
    """All arrays are in the AO basis of the present geometry.

    Attributes:
        dm0: A guess at the density matrix. None stands for the mean field's.
        orbitals: Those of a minimum that its γ does not fix, if they are known.
        is_followed: Whether the run is to stay on that minimum.
        is_kept: Whether that is a chosen state, which need not be a minimum.
        previous: The calculation's own last results. A restart from them repeats no search.
    """

    dm0: ArrayLike | None = None
    orbitals: GivenOrbitals | None = None
    is_followed: bool = False
    is_kept: bool = False
    previous: Results | None = None

    def has_converged_with(self, functional: AnyFunctional) -> bool:
        """Whether the ``previous`` results are a minimum of this functional."""
        last = self.previous
        return last is not None and last.converged and repr(last.functional) == repr(functional)


def _refuse_other_electrons(counts: Array, mf: MeanField) -> None:
    theirs = counts.round().astype(int).tolist()
    ours = np.broadcast_to(spin_counts(mf), 2).tolist()
    if theirs != ours:
        raise StartMisfit(
            f"it has {theirs} electrons by spin, and this system has {ours}. Pass its "
            "make_rdm1() as dm0, which is only a guess."
        )


def carried_orbitals(results: Results, mol: gto.Mole, mf: MeanField, basis: Basis) -> Array:
    """The orbitals of the results for ``mol``, as a start for ``mf`` with this basis.

    They keep their coefficients on the Löwdin orbitals, if both geometries have any.
    """
    size = results.mo_coeff.shape[-2]
    if size != len(basis.coefficients):
        raise StartMisfit(
            f"it has {size} basis functions, and this system has {len(basis.coefficients)}. For "
            "another basis, project its density with scf.addons.project_dm_nr2nr, and pass dm0."
        )
    own = molecule_of(mf)
    if mol.nbas and own.nbas and mol.ao_labels() != own.ao_labels():
        raise StartMisfit("its atoms, their order or their basis functions differ.")
    _refuse_other_electrons(results.electrons_by_spin, mf)
    if basis.has_sites and results.oao_coeff is not None:
        return basis.coefficients @ np.linalg.solve(results.oao_coeff, results.mo_coeff)
    return results.mo_coeff


def from_guess(dm0: ArrayLike | None, previous: Results | None) -> Origin:
    """If ``dm0`` is the density of the ``previous`` results, their orbitals come with it."""
    orbitals = previous.as_start(previous.mo_coeff) if previous else None
    if previous and orbitals and dm0 is not None and previous.matches_density(dm0):
        return Origin(dm0=dm0, orbitals=orbitals, is_kept=previous.is_kept, previous=previous)
    return Origin(dm0=dm0, previous=previous)


def from_results(results: Results, mol: gto.Mole, hamiltonian: Hamiltonian) -> Origin:
    mo_coeff = carried_orbitals(results, mol, hamiltonian.mf, hamiltonian.basis)
    orbitals = results.as_start(mo_coeff)
    dm0 = compose(mo_coeff, results.mo_occ)
    return Origin(dm0=dm0, orbitals=orbitals, is_followed=True, is_kept=results.is_kept)


def from_mean_field(start: MeanField, hamiltonian: Hamiltonian) -> Origin:
    refuse_unsupported(start)
    if start.mo_coeff is None or start.mo_occ is None:
        raise StartMisfit("the mean field has not run, so it has no state. Call its kernel().")
    dm = np.array(without_newton(start).make_rdm1())
    dual = hamiltonian.basis.dual
    if dm.shape[-2:] != (len(dual),) * 2 or dm.ndim > 3:
        raise StartMisfit("the mean field has another basis. Run it for this molecule.")
    dm = dm if dm.ndim == 3 else np.array([dm / 2] * 2)
    gamma = dual.T @ dm @ dual
    if abs(gamma @ gamma - gamma).max() > _DETERMINANT:
        raise StartMisfit(
            "the mean field is no determinant at this geometry. Run it for this molecule, with "
            "whole occupations."
        )
    _refuse_other_electrons(np.trace(gamma, axis1=1, axis2=2), hamiltonian.mf)
    if len(hamiltonian.nelec) == 1 and abs(gamma[0] - gamma[1]).max() > _DETERMINANT:
        raise StartMisfit("its spins have different orbitals. Give DIVA a UHF object too.")
    return Origin(dm0=dm, is_followed=True, is_kept=True)


def _checked_pairs(pairs: object, size: int) -> list[list[int]]:
    shape = "pairs must hold one list of columns for each pair, as calc.pairs does."
    if not isinstance(pairs, (list, tuple, np.ndarray)):
        raise StartMisfit(shape)
    if not all(np.ndim(pair) == 1 and np.asarray(pair).dtype.kind in "iu" for pair in pairs):
        raise StartMisfit(shape)
    columns = [int(column) for pair in pairs for column in pair]
    if len(set(columns)) < len(columns) or not set(columns) <= set(range(size)):
        raise StartMisfit(f"pairs must name different columns of mo_coeff, from 0 to {size - 1}.")
    return [[int(column) for column in pair] for pair in pairs]


def from_orbitals(mo_coeff: ArrayLike, pairs: object, hamiltonian: Hamiltonian) -> Origin:
    orbitals = np.asarray(mo_coeff)
    shape = hamiltonian.oao_coeff.shape
    if orbitals.shape != shape or orbitals.dtype.kind not in "fiu":
        raise StartMisfit(
            f"mo_coeff must hold all orbitals as real columns, in the shape {shape}, but has the "
            f"shape {orbitals.shape} and the type {orbitals.dtype}."
        )
    in_basis = hamiltonian.basis.dual.T @ orbitals
    if not abs(in_basis.T @ in_basis - np.eye(shape[1])).max() < _NEARLY_ORTHONORMAL:
        raise StartMisfit(
            "mo_coeff is far from orthonormal in this basis. For another geometry, pass the "
            "calculation itself."
        )
    given = GivenOrbitals(mo_coeff=orbitals.astype(float), pairs=_checked_pairs(pairs, shape[1]))
    return Origin(orbitals=given, is_followed=True)
