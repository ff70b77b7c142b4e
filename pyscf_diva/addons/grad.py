"""``calc.nuc_grad_method()``: nuclear gradients, in the manner of PySCF's own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pyscf import gto, lib, scf
from pyscf.grad import rhf
from pyscf.lib import logger

from pyscf_diva import functionals
from pyscf_diva.addons import nearby
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.derivatives import Derivatives, nuclear_gradient, refuse_forces
from pyscf_diva.hamiltonian.frozen import checked_frozen
from pyscf_diva.hamiltonian.mean_field import is_customised
from pyscf_diva.method import DIVA, refuse_to_move, results_if_any, results_of, solution_of
from pyscf_diva.results import Solution, forces, frozen_forces
from pyscf_diva.results.amplitude_results import AmplitudeResults

# PySCF's own gradients are built from these methods. Ours take the mean field's.
_UNUSED_HOOKS = ("get_hcore", "hcore_generator", "get_ovlp", "get_jk", "get_j", "get_k", "get_veff")


def _refuse_unsupported(calc: DIVA) -> None:
    refuse_forces(calc._scf)
    results = results_if_any(calc)
    functional = results.functional if results else functionals.resolve(calc.functional)
    if not (results or functional).has_nuclear_gradient:
        raise NotImplementedError(
            f"{functional!r} has no analytic nuclear gradient. The built-in functionals for "
            'molecules have one, such as "muller", diva.Power and "gnof".'
        )
    is_frozen = results.frozen.option if results else checked_frozen(calc.frozen)
    if is_frozen and isinstance(calc._scf, scf.hf.KohnShamDFT):
        raise NotImplementedError(
            "There is no nuclear gradient with frozen Kohn–Sham orbitals: it would need their "
            "response to the nuclei. Start from Hartree–Fock, or set frozen = None."
        )
    if (results.algorithm if results else calc.algorithm) == "scaling":
        raise NotImplementedError(
            'algorithm="scaling" stops short of the minimum, so it has no analytic '
            'gradient. Use algorithm="soft".'
        )


def _solution(calc: DIVA) -> Solution:
    results = results_of(calc)
    solution = nearby.with_its_core(calc)
    if results.frozen.option is not None or isinstance(results, AmplitudeResults):
        better = nearby.polished(calc)
        if better is not calc:
            return solution_of(better)
    return solution


class Gradients(rhf.GradientsBase):
    """The analytic derivative of the energy by the nuclei.

    ``kernel(atmlst=None)`` returns dE/dR in Eh/bohr, of the shape (atoms, 3), and keeps it as
    ``de``. ``as_scanner()`` gives what PySCF's geometry optimisers take.

    Examples:
        >>> mf = gto.M(atom="H 0 0 0; H 0 0 1", basis="6-31g", verbose=0).RHF()
        >>> diva.DIVA(mf).run().nuc_grad_method().kernel().shape
        (2, 3)
    """

    def __init__(self, calc: DIVA) -> None:
        _refuse_unsupported(calc)
        super().__init__(calc)
        self.max_memory = calc.max_memory

    def grad_elec(self) -> Array:
        solution = _solution(self.base)
        derivatives = Derivatives(solution.hamiltonian, self.verbose, self.max_memory)
        if solution.results.frozen.option is None:
            gradient = forces.electronic_gradient(solution, derivatives)
        else:
            gradient = frozen_forces.electronic_gradient(solution, derivatives)
        envs = {"mf_grad": self, "mol": self.mol, "dm0": self.base.make_rdm1(), "de": gradient}
        for atom in range(self.mol.natm):
            gradient[atom] += self.extra_force(atom, envs)
        return gradient

    def grad_nuc(self, mol: gto.Mole | None = None, atmlst: Sequence[int] | None = None) -> Array:
        gradient = nuclear_gradient(self.base._scf, mol)
        return gradient if atmlst is None else gradient[list(atmlst)]

    def _refuse_unused_hooks(self) -> None:
        for name in _UNUSED_HOOKS:
            if is_customised(self, name):
                raise NotImplementedError(
                    f"A custom {name} would have no effect on this gradient. Add your term "
                    "with extra_force(atom_id, envs)."
                )

    def kernel(self, atmlst: Sequence[int] | None = None) -> Array:
        calc = self.base
        _refuse_unsupported(calc)
        self._refuse_unused_hooks()
        if self.mol is not calc.mol:
            raise ValueError(
                "This gradient and its calculation have different molecules. Call "
                "calc.reset(mol).nuc_grad_method(), or use as_scanner()."
            )
        if calc.e_tot is None:
            calc.kernel()
        refuse_to_move(calc, "A nuclear gradient")
        if atmlst is not None:
            self.atmlst = atmlst
        self.check_sanity()
        self.dump_flags()
        if calc.oao_coeff is None:
            logger.warn(self, "The basis is linearly dependent: the gradient is approximate.")
        # Never symmetrised: MM charges, or γ itself, may break the symmetry of the molecule.
        gradient = self.grad_elec() + self.grad_nuc()
        self.de = gradient if self.atmlst is None else gradient[list(self.atmlst)]
        self._finalize()
        return self.de

    grad = lib.alias(kernel, alias_name="grad")

    def as_scanner(self) -> Any:
        """A function from a geometry to the energy and its gradient."""
        if isinstance(self, _GradientScanner):
            return self
        name = type(self).__name__ + _GradientScanner.__name_mixin__
        return lib.set_class(_GradientScanner(self), (_GradientScanner, type(self)), name)


class _GradientScanner(lib.GradScanner):
    def __call__(self, mol_or_geom: gto.Mole | str | Array, **kwargs: Any) -> tuple[float, Array]:
        energy = self.base(mol_or_geom)
        self.mol = self.base.mol
        return energy, self.kernel(**kwargs)


DIVA.nuc_grad_method = DIVA.Gradients = lib.class_as_method(Gradients)
