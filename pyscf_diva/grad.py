"""Nuclear gradients of the power functionals, from PySCF's derivative integrals.

The energy is stationary in γ, so its derivative is Hartree–Fock's, with P = γ^α in the
exchange term, and with γF − PK as the energy-weighted density.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyscf import gto, lib
from pyscf.grad import rhf
from pyscf.lib import logger
from pyscf.qmmm import itrf

from pyscf_diva import functionals
from pyscf_diva.density import Array, compose
from pyscf_diva.functionals import Power
from pyscf_diva.integrals import is_fitted, refuse_custom_hamiltonian
from pyscf_diva.mean_field import detached
from pyscf_diva.method import DIVA


def _refuse_unsupported(calc: DIVA) -> None:
    mf = calc._scf.remove_soscf()
    methods = ("get_hcore", "get_ovlp", "energy_nuc", "get_jk")
    refuse_custom_hamiltonian(mf, "A nuclear gradient", methods)
    results = calc._results
    functional = results._functional if results else functionals.resolve(calc.functional)
    if not isinstance(functional, Power):
        raise NotImplementedError('Nuclear gradients need "muller", "hf" or diva.Power.')
    if (results._algorithm if results else calc.algorithm) == "scaling":
        raise NotImplementedError(
            'algorithm="scaling" stops short of the minimum, so it has no analytic '
            'gradient. Use algorithm="soft".'
        )
    if mf.mol._pseudo or (getattr(mf, "with_df", None) and not is_fitted(mf)):
        raise NotImplementedError(
            "There are no nuclear gradients for GTH pseudopotentials or SGX. Use an ECP, "
            "and exact or density-fitted integrals."
        )


def _by_atom(mol: Any, derivative: Array, matrix: Array) -> Array:
    """Contract the derivative of a matrix by the centre of its bra, for bra and ket."""
    by_orbital = 2 * np.einsum("xij,ij->ix", np.asarray(derivative), matrix)
    force = np.array([by_orbital[start:stop].sum(0) for *_, start, stop in mol.aoslice_by_atom()])
    # With density fitting, the auxiliary functions move too.
    auxiliary = getattr(derivative, "aux", np.zeros_like(force))
    return force + auxiliary.reshape(-1, *force.shape).sum(axis=0)


class Gradients(rhf.GradientsBase):
    """``calc.nuc_grad_method()``. ``kernel()`` returns dE/dR in Eh/bohr."""

    def __init__(self, calc: DIVA) -> None:
        _refuse_unsupported(calc)
        super().__init__(calc)

    def _integrals(self) -> Any:
        """The mean field's own gradient object, which knows x2c, ECP, QM/MM and fitting."""
        mf = detached(self.base._scf)
        integrals = mf.nuc_grad_method()
        if isinstance(mf, itrf.QMMM) and not isinstance(integrals, itrf.QMMMGrad):
            integrals = itrf.qmmm_grad_for_scf(integrals)
        return integrals.set(verbose=self.verbose, max_memory=self.max_memory)

    def grad_elec(self) -> Array:
        calc, mol, integrals = self.base, self.mol, self._integrals()
        hamiltonian, results = calc._hamiltonian_of_results(), calc._finished()
        basis = hamiltonian.basis
        density = results.density(basis.dual.T)
        weight, gamma = density.weight, density.matrix
        power = compose(density.orbitals, results._functional._pair_weights(density))
        coulomb, exchange = hamiltonian.get_jk(weight * gamma.sum(axis=0), power)
        weighted = gamma @ (hamiltonian.hcore + coulomb) - power @ exchange
        weighted = weight * basis.density_to_ao(weighted.sum(axis=0))
        total = weight * basis.density_to_ao(gamma.sum(axis=0))

        hcore = integrals.hcore_generator(mol)
        force = np.array([np.tensordot(hcore(atom), total) for atom in range(mol.natm)])
        force -= _by_atom(mol, integrals.get_ovlp(mol), (weighted + weighted.T) / 2)
        force += _by_atom(mol, integrals.get_j(mol, total), total)
        # With only_dfj, older PySCF would differentiate a fitted K.
        exact = getattr(integrals.base, "only_dfj", False)
        for matrix in basis.density_to_ao(power)[hamiltonian.nelec > 0]:
            derivative = rhf.get_jk(mol, matrix)[1] if exact else integrals.get_k(mol, matrix)
            force -= weight * _by_atom(mol, derivative, matrix)
        return force

    def grad_nuc(self, mol: Any = None, atmlst: Any = None) -> Array:
        return self._integrals().grad_nuc(mol, atmlst)

    def kernel(self, atmlst: Any = None) -> Array:
        calc = self.base
        _refuse_unsupported(calc)
        if self.mol is not calc.mol:
            raise ValueError(
                "This gradient and its calculation have different molecules. Call "
                "calc.reset(mol).nuc_grad_method(), or use as_scanner()."
            )
        if calc.e_tot is None:
            calc.kernel()
        if atmlst is not None:
            self.atmlst = atmlst
        self.check_sanity()
        self.dump_flags()
        if calc.oao_coeff is None:
            logger.warn(self, "The basis is linearly dependent: the gradient is approximate.")
        force = self.grad_elec() + self.grad_nuc()
        if self.mol.symmetry:
            force = self.symmetrize(force)
        self.de = force if self.atmlst is None else force[list(self.atmlst)]
        self._finalize()
        return self.de

    grad = lib.alias(kernel, alias_name="grad")

    def as_scanner(self) -> Any:
        """A function from a geometry to the energy and its gradient."""
        if isinstance(self, _Scanner):
            return self
        name = type(self).__name__ + _Scanner.__name_mixin__
        return lib.set_class(_Scanner(self), (_Scanner, type(self)), name)


class _Scanner(lib.GradScanner):
    def __call__(self, mol_or_geom: gto.Mole | str | Array, **kwargs: Any) -> tuple[float, Array]:
        energy = self.base(mol_or_geom)
        self.mol = self.base.mol
        return energy, self.kernel(**kwargs)
