"""The nuclear gradient of Σ (A_pq J_pq − B_pq K_pq) with exact integrals, in batches of shells."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pyscf import gto
from pyscf.ao2mo.outcore import balance_partition

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.packing import folded

# The matrices (nao, nao) for each pair μν of a batch: three packed derivatives, rounded up.
_FOR_EACH_PAIR = 2
# Those for each ν of a batch: the 2-RDM of one μ, and its intermediates.
_FOR_EACH_NU = 5

# Gives Γ_μνλσ for one μ, with the axes [ν, λ, σ].
Rows = Callable[[int], Array]


class Batch(NamedTuple):
    """The shells [first, stop), and the slice of their functions."""

    first: int
    stop: int
    functions: slice


def batches(mol: gto.Mole, width: int) -> list[Batch]:
    """All shells, in ranges of at most ``width`` functions, or else of one shell."""
    starts = mol.ao_loc_nr()
    ranges = balance_partition(starts, max(1, width))
    return [Batch(first, stop, slice(starts[first], starts[stop])) for first, stop, _ in ranges]


def widest_shell(mol: gto.Mole) -> int:
    return int(np.diff(mol.ao_loc_nr()).max())


def by_atom(mol: gto.Mole, by_function: Array) -> Array:
    """Sum a gradient (nao, 3) over the functions of each atom."""
    ao_ranges = mol.aoslice_by_atom()[:, 2:]
    return np.array([by_function[start:stop].sum(0) for start, stop in ao_ranges])


def contracted(mol: gto.Mole, derivative: Array, matrix: Array) -> Array:
    """The gradient from a symmetric ``matrix`` and a derivative (3, nao, nao) by the bra's centre.

    The ket gives as much again.
    """
    return by_atom(mol, 2 * np.einsum("xij,ij->ix", derivative, matrix))


def by_shells(mol: gto.Mole, nu_width: int, weights_for: Callable[[slice], Rows]) -> Array:
    """The gradient (atoms, 3) of ½ Σ Γ_μνλσ (μν|λσ) at fixed AO coefficients.

    ``weights_for`` takes at most so many ν, and returns what gives Γ for them and for one μ.
    """
    name = mol._add_suffix("int2e_ip1")
    tables = (mol._atm, mol._bas, mol._env)
    cintopt = gto.moleintor.make_cintopt(*tables, name)
    gradient = np.zeros((mol.nao_nr(), 3))
    # The forces add up to zero, which gives that of the atom with the most functions.
    spared = np.diff(mol.aoslice_by_atom()[:, 2:]).argmax()
    for nus in batches(mol, nu_width):
        weights = weights_for(nus.functions)
        for shell, (start, stop) in enumerate(pairwise(mol.ao_loc_nr())):
            if mol.bas_atom(shell) == spared:
                continue
            shells = (shell, shell + 1, nus.first, nus.stop, 0, mol.nbas, 0, mol.nbas)
            derivatives = gto.getints(name, *tables, shells, comp=3, aosym="s2kl", cintopt=cintopt)
            for mu in range(start, stop):  # each of the four AOs gives the same
                packed = folded(weights(mu))
                gradient[mu] -= [2 * np.vdot(each[mu - start], packed) for each in derivatives]
            del derivatives  # before the next ones are made
    forces = by_atom(mol, gradient)
    forces[spared] = -forces.sum(axis=0)
    return forces


def exact_derivative(
    mol: gto.Mole,
    orbitals: Array,
    coulomb_weights: Array,
    exchange_weights: Array,
    max_memory: float,
) -> Array:
    """With Γ_μνλσ = 2 Σ_pq (A_pq C_μp C_νp C_λq C_σq − B_pq C_μp C_λp C_νq C_σq).

    ``orbitals`` has the shape (nao, active), and A and B the shape (active, active).
    """
    widest = widest_shell(mol)
    for_each_nu = (_FOR_EACH_PAIR * widest + _FOR_EACH_NU) * len(orbitals) ** 2
    memory.refuse_large_forces(widest * for_each_nu, max_memory, by_orbital=True)

    def weights_for(nus: slice) -> Rows:
        exchange_sums = (exchange_weights * orbitals[nus, None, :]) @ orbitals.T

        def weights(mu: int) -> Array:
            coulomb_sums = (orbitals[mu] * orbitals[nus]) @ coulomb_weights
            half = coulomb_sums[:, :, None] * orbitals.T
            half -= orbitals[mu][:, None] * exchange_sums
            return 2 * orbitals @ half

        return weights

    return by_shells(
        mol, memory.batch_floats(memory.floats_in(max_memory)) // for_each_nu, weights_for
    )
