"""The Hamiltonian's derivatives by the nuclei, contracted with AO matrices.

Every result is a gradient of the shape (atoms, 3).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf.qmmm import itrf

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.integrals import integrals_of
from pyscf_diva.hamiltonian.mean_field import MeanField, detached, is_customised, is_model


def refuse_fixed_nuclei(mf: MeanField, what: str) -> None:
    """A Hamiltonian that the user set cannot follow the nuclei."""
    custom = [name for name in ("get_hcore", "get_ovlp", "energy_nuc") if is_customised(mf, name)]
    if is_model(mf) or custom or (edited := integrals_of(mf).edited):
        cause = "is a model" if is_model(mf) else f"has a custom {' and '.join(custom) or edited}"
        raise NotImplementedError(
            f"{what} needs a molecule with PySCF's own integrals, but this mean field "
            f"{cause}. Build a new mean field for each geometry instead."
        )


def refuse_forces(mf: MeanField) -> None:
    mf = mf.remove_soscf()
    refuse_fixed_nuclei(mf, "A nuclear gradient")
    integrals_of(mf).refuse_forces()
    if mf.mol._pseudo:
        raise NotImplementedError(
            "There are no nuclear gradients for GTH pseudopotentials. Use an ECP."
        )


def gradient_object(mf: MeanField) -> Any:
    """The mean field's own gradient object, which knows x2c, ECP, QM/MM and fitting."""
    mf = detached(mf)
    gradients = mf.nuc_grad_method()
    if isinstance(mf, itrf.QMMM) and not isinstance(gradients, itrf.QMMMGrad):
        gradients = itrf.qmmm_grad_for_scf(gradients)
    return gradients


class Derivatives:
    def __init__(self, hamiltonian: Hamiltonian, verbose: int, max_memory: float) -> None:
        self._mol, self._integrals = hamiltonian.mol, hamiltonian.integrals
        self._own = gradient_object(hamiltonian.mf).set(verbose=verbose, max_memory=max_memory)

    def _by_atom(self, derivative: Array, matrix: Array) -> Array:
        """Contract the derivative of a matrix by the centre of its bra, for bra and ket."""
        by_orbital = 2 * np.einsum("xij,ij->ix", np.asarray(derivative), matrix)
        slices = self._mol.aoslice_by_atom()
        force = np.array([by_orbital[start:stop].sum(0) for *_, start, stop in slices])
        # With density fitting, the auxiliary functions move too.
        auxiliary = getattr(derivative, "aux", np.zeros_like(force))
        return force + auxiliary.reshape(-1, *force.shape).sum(axis=0)

    def hcore(self, dm: Array) -> Array:
        """Of tr(h dm)."""
        hcore = self._own.hcore_generator(self._mol)
        return np.array([np.tensordot(hcore(atom), dm) for atom in range(self._mol.natm)])

    def overlap(self, matrix: Array) -> Array:
        """Of tr(S matrix)."""
        return self._by_atom(self._own.get_ovlp(self._mol), (matrix + matrix.T) / 2)

    def coulomb(self, dm: Array) -> Array:
        """Of ½ tr(dm J[dm])."""
        return self._by_atom(self._own.get_j(self._mol, dm), dm)

    def exchange(self, dm: Array) -> Array:
        """Of ½ tr(dm K[dm])."""
        return self._by_atom(self._integrals.exchange_derivative(self._own, dm), dm)
