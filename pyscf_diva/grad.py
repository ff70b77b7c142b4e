"""``calc.nuc_grad_method()``: nuclear gradients, in the manner of PySCF's own."""

from __future__ import annotations

from typing import Any

from pyscf import gto, lib
from pyscf.grad import rhf
from pyscf.lib import logger

from pyscf_diva import functionals
from pyscf_diva.density import Array
from pyscf_diva.functionals import Power
from pyscf_diva.hamiltonian.derivatives import Derivatives, gradient_object, refuse_forces
from pyscf_diva.method import DIVA
from pyscf_diva.results.forces import electronic_gradient


def _refuse_unsupported(calc: DIVA) -> None:
    refuse_forces(calc._scf)
    results = calc._results
    functional = results._functional if results else functionals.resolve(calc.functional)
    if not isinstance(functional, Power):
        raise NotImplementedError('Nuclear gradients need "muller", "hf" or diva.Power.')
    if (results._algorithm if results else calc.algorithm) == "scaling":
        raise NotImplementedError(
            'algorithm="scaling" stops short of the minimum, so it has no analytic '
            'gradient. Use algorithm="soft".'
        )


class Gradients(rhf.GradientsBase):
    """``calc.nuc_grad_method()``. ``kernel()`` returns dE/dR in Eh/bohr."""

    def __init__(self, calc: DIVA) -> None:
        _refuse_unsupported(calc)
        super().__init__(calc)

    def grad_elec(self) -> Array:
        hamiltonian = self.base._hamiltonian_of_results()
        derivatives = Derivatives(hamiltonian, self.verbose, self.max_memory)
        return electronic_gradient(self.base._finished(), hamiltonian, derivatives)

    def grad_nuc(self, mol: Any = None, atmlst: Any = None) -> Array:
        return gradient_object(self.base._scf).grad_nuc(mol, atmlst)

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


DIVA.nuc_grad_method = DIVA.Gradients = lib.class_as_method(Gradients)
