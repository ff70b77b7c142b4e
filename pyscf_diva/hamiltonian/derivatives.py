"""The Hamiltonian's derivatives by the nuclei, contracted with AO matrices.

Every result is a gradient of the shape (atoms, 3).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import scf
from pyscf.qmmm import itrf

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.integrals import integrals_of
from pyscf_diva.hamiltonian.integrals.orbital_forces import by_atom
from pyscf_diva.hamiltonian.mean_field import (
    MeanField,
    detached,
    is_customised,
    is_model,
    long_range,
    without_newton,
)

# The step in bohr, and the weights of a central difference of the fourth order. x2c has
# rounding errors that a shorter step would blow up.
_STEP = 5e-3
_STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}


def refuse_fixed_nuclei(mf: MeanField, what: str) -> None:
    """A Hamiltonian that the user set cannot follow the nuclei."""
    mf = without_newton(mf)
    custom = [name for name in ("get_hcore", "get_ovlp", "energy_nuc") if is_customised(mf, name)]
    if "get_hcore" in getattr(vars(mf).get("with_x2c"), "__dict__", ()):
        custom.append("with_x2c.get_hcore")
    if is_model(mf) or custom or (edited := integrals_of(mf).edited):
        cause = "is a model" if is_model(mf) else f"has a custom {' and '.join(custom) or edited}"
        raise NotImplementedError(
            f"{what} needs a molecule with PySCF's own integrals, but this mean field "
            f"{cause}. Build a new mean field for each geometry instead."
        )


def refuse_forces(mf: MeanField) -> None:
    mf = without_newton(mf)
    refuse_fixed_nuclei(mf, "A nuclear gradient")
    integrals_of(mf).refuse_forces()
    if mf.mol._pseudo:
        raise NotImplementedError(
            "There are no nuclear gradients for GTH pseudopotentials. Use an ECP."
        )


def nuclear_gradient(mf: MeanField, mol: Any = None) -> Array:
    """Of the repulsion of the nuclei, among themselves and with MM charges."""
    mf = without_newton(mf)
    mol = mf.mol if mol is None else mol
    plain = detached(mf).view(scf.hf.RHF)
    if isinstance(mf, itrf.QMMM):
        vars(plain).pop("with_x2c", None)
        plain = itrf.qmmm_for_scf(plain, mf.mm_mol)
    gradient = plain.nuc_grad_method().grad_nuc(mol)
    gradient[mol.atom_charges() == 0] = 0  # with MM charges, PySCF leaves a ghost's row unset
    return gradient


def _lacks_hcore_derivative(mf: MeanField) -> bool:
    """PySCF's x2c gradient knows no MM charges, no basis of its own and no custom X."""
    x2c = vars(mf).get("with_x2c")
    if not x2c:
        return False
    return isinstance(mf, itrf.QMMM) or x2c.basis is not None or "get_xmat" in vars(x2c)


def _gradient_object(mf: MeanField) -> Any:
    """The mean field's own gradient object, which knows x2c, ECP, QM/MM and fitting."""
    mf = detached(mf.undo_solvent() if getattr(mf, "with_solvent", None) else mf)
    if _lacks_hcore_derivative(mf):
        mf.with_x2c = None
    gradients = mf.nuc_grad_method()
    if isinstance(mf, itrf.QMMM) and not isinstance(gradients, itrf.QMMMGrad):
        gradients = itrf.qmmm_grad_for_scf(gradients)
    return gradients


def _hcore_by_differences(mf: MeanField, dm: Array) -> Array:
    """This needs one-electron integrals alone, so it costs little beside J and K."""
    mol, coordinates = mf.mol.copy(), mf.mol.atom_coords()
    mol.verbose, mol.symmetry = 0, False
    gradient = np.zeros_like(coordinates)
    for place in np.ndindex(gradient.shape):
        for steps, weight in _STENCIL.items():
            moved = coordinates.copy()
            moved[place] += steps * _STEP
            hcore = mf.get_hcore(mol.set_geom_(moved, unit="Bohr"))
            gradient[place] += weight / _STEP * np.vdot(hcore, dm)
    return gradient


class Derivatives:
    def __init__(self, hamiltonian: Hamiltonian, verbose: int, max_memory: float) -> None:
        self._mol, self._integrals = hamiltonian.mol, hamiltonian.integrals
        self._mf, self._max_memory = hamiltonian.mf, max_memory
        self._own = _gradient_object(hamiltonian.mf).set(verbose=verbose, max_memory=max_memory)

    def _by_atom(self, derivative: Array, matrix: Array) -> Array:
        """Contract the derivative of a matrix by the centre of its bra, for bra and ket."""
        by_orbital = 2 * np.einsum("xij,ij->ix", np.asarray(derivative), matrix)
        force = by_atom(self._mol, by_orbital)
        # With density fitting, the auxiliary functions move too.
        auxiliary = getattr(derivative, "aux", np.zeros_like(force))
        return force + auxiliary.reshape(-1, *force.shape).sum(axis=0)

    def hcore(self, dm: Array) -> Array:
        """Of tr(h dm)."""
        if _lacks_hcore_derivative(self._mf):
            return _hcore_by_differences(self._mf, dm)
        hcore = self._own.hcore_generator(self._mol)
        return np.array([np.tensordot(hcore(atom), dm) for atom in range(self._mol.natm)])

    def overlap(self, matrix: Array) -> Array:
        """Of tr(S matrix)."""
        return self._by_atom(self._own.get_ovlp(self._mol), (matrix + matrix.T) / 2)

    def coulomb(self, dm: Array) -> Array:
        """Of ½ tr(dm J[dm])."""
        return self._by_atom(self._own.get_j(self._mol, dm), dm)

    def exchange(self, dm: Array, omega: float | None = None) -> Array:
        """Of ½ tr(dm K[dm]), for the interaction erf(ωr)/r if ``omega`` is given."""
        integrals, own = self._integrals, self._own
        if omega is not None:
            mf = long_range(self._mf, omega)
            integrals = integrals_of(mf)
            own = _gradient_object(mf).set(verbose=own.verbose, max_memory=own.max_memory)
        return self._by_atom(integrals.exchange_derivative(own, dm), dm)

    def by_orbital(self, orbitals: Array, coulomb: Array, exchange: Array) -> Array:
        """Of Σ (A_pq J_pq − B_pq K_pq), for orbitals in the AO basis."""
        integrals = self._integrals.for_orbitals
        return integrals.orbital_derivative(orbitals, coulomb, exchange, self._max_memory)
