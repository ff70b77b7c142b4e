"""The electrons' part of the nuclear gradient, with frozen orbitals.

The core c meets the active electrons a as in Hartree–Fock. With G(x, y) = Σ tr x (J − K)[y],

    E = tr h (γ_c + γ_a) + G(γ_c, ½ γ_c + γ_a) + W[active]

That is not stationary in the frozen orbitals, which follow the mean field: see ``response``.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.canonical import CONVERGED
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.hamiltonian.frozen import Partition, frozen_indices
from pyscf_diva.hamiltonian.response import HartreeFock
from pyscf_diva.results.solution import Solution

# The mean field's frozen orbitals are those of the results to within this angle.
_SAME_ORBITALS = 1e-3


def refuse_other_core(solution: Solution, mo_coeff: Array | None) -> None:
    """Raise unless the frozen orbitals of the results are in ``mo_coeff``, or the mean field's."""
    hamiltonian = solution.hamiltonian
    frozen = solution.results.frozen.option
    assert frozen is not None
    theirs = Partition.of_mean_field(hamiltonian, frozen, mo_coeff)
    if solution.results.partition.distance(theirs, hamiltonian.basis) > _SAME_ORBITALS:
        raise ValueError(
            "The results are stale: their frozen orbitals are not the mean field's. Call kernel(), "
            "or give DIVA the mo_coeff that they were frozen from."
        )


def _mean_field(solution: Solution) -> HartreeFock:
    frozen = solution.results.frozen.option
    assert frozen is not None
    mean_field = HartreeFock(solution.hamiltonian, frozen_indices(frozen))
    if mean_field.error > CONVERGED:
        raise ValueError(
            "Forces with frozen orbitals need a converged Hartree–Fock mean field, whose orbitals "
            "they follow. Converge it and run again (a linear radical may need mol.symmetry = "
            "False for that), or set frozen = None."
        )
    return mean_field


def _interaction_lagrangian(solution: Solution) -> Array:
    """Σ |q> λ_qp <p| of W[active] alone, for all q, and of both spins together."""
    whole = solution.hamiltonian
    active = solution.active
    orbitals = solution.density.orbitals
    kept = solution.results.frozen.active(orbitals.shape[-1])
    frozen = np.delete(orbitals, kept, axis=-1)
    bare = replace(
        whole, hcore=np.zeros_like(whole.hcore), nelec=active.hamiltonian.nelec, solvent=None
    )
    lagrangian = active.interaction_lagrangian(bare, frozen)
    in_basis = solution.density.weight * lagrangian.sum(axis=0)
    return whole.oao_coeff @ in_basis @ whole.oao_coeff.T


def electronic_gradient(solution: Solution, derivatives: Derivatives) -> Array:
    """dE/dR without the repulsion of the nuclei, of the shape (atoms, 3)."""
    hamiltonian = solution.hamiltonian
    mean_field = _mean_field(solution)
    size = len(hamiltonian.oao_coeff)
    gamma = np.broadcast_to(solution.results.density().matrix, (2, size, size))
    active = np.broadcast_to(solution.active.results.density().matrix, (2, size, size))
    core = gamma - active
    total = gamma.sum(axis=0)

    def potential(matrices: Array) -> Array:
        coulomb, exchange = solution.integrals.get_jk(matrices.sum(axis=0), matrices)
        return np.asarray(coulomb - exchange)

    basis = hamiltonian.basis
    one_body = basis.dual @ hamiltonian.hcore @ basis.dual.T + potential(core)
    if hamiltonian.solvent:
        one_body += hamiltonian.solvent(total)[1]
    fields = (one_body @ gamma + potential(active) @ core).sum(axis=0)
    lagrangian = basis.coefficients @ basis.coefficients.T @ fields
    lagrangian += _interaction_lagrangian(solution)

    response = mean_field.response(lagrangian)
    relaxation = response.multipliers.sum(axis=0)
    gradient = derivatives.hcore(total + relaxation)
    gradient -= derivatives.overlap(lagrangian + response.weighted)
    gradient += derivatives.mean_field(solution.integrals, core, core / 2 + active)
    gradient += solution.active.interaction_gradient(derivatives)
    solvent = hamiltonian.solvent
    if solvent:
        gradient += solvent.derivative(total)
    if not mean_field.has_field:
        return gradient
    gradient += derivatives.mean_field(hamiltonian.integrals, response.multipliers, response.gamma)
    if solvent:
        # Its energy is quadratic in the density, so this difference is exact.
        scf_total = response.gamma.sum(axis=0)
        change = solvent.derivative(scf_total + relaxation) - solvent.derivative(
            scf_total - relaxation
        )
        gradient += change / 2
    return gradient
