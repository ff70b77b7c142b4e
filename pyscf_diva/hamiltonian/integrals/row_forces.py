"""The nuclear gradient of ½ Σ Γ_μνλσ (μν|λσ) with exact integrals, for a Γ that comes in rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from pyscf_diva import memory
from pyscf_diva.cumulant.tensors import along, triangle
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.integrals.orbital_forces import by_atom, widest_shell

# The arrays of nao³ floats that are alive while a row is made.
_WHILE_MADE = 5


@dataclass(frozen=True)
class TwoRDM:
    """That of Hartree–Fock for ``gamma``, and a cumulant.

    Attributes:
        gamma: That of each spin in the AO basis, of the shape (spins, nao, nao).
        orbitals: Those of the cumulant, of the shape (spins, nao, n).
        row: Gives Σ_p v_p Δ_pqrs, from the spin of p, the spin of r, and v.
    """

    gamma: Array
    orbitals: Array
    row: Callable[[int, int, Array], Array]

    @property
    def weight(self) -> int:
        return 2 // len(self.gamma)

    @property
    def total(self) -> Array:
        return self.weight * self.gamma.sum(axis=0)


def packed_sum(row: Array) -> Array:
    """x_qrs + x_qsr for r > s, and x_qrr, of the shape (q, pairs)."""
    r, s = triangle(row.shape[1])
    both = (row + row.swapaxes(1, 2)).reshape(len(row), -1).take(r * row.shape[1] + s, axis=1)
    both[:, r == s] /= 2
    return both


def _in_aos(rdm: TwoRDM, mu: int) -> Array:
    """Γ_μνλσ for one μ, with the axes [ν, λ, σ]."""
    total = rdm.total
    row = np.multiply.outer(total[mu], total)
    for gamma in rdm.gamma:
        row -= np.multiply.outer(gamma, rdm.weight * gamma[mu])
    for second, right in enumerate(rdm.orbitals):
        parts: Sequence[Array] = [
            along(left, rdm.row(first, second, left[mu]), 0)
            for first, left in enumerate(rdm.orbitals)
        ]
        row += along(right, along(right, sum(parts[1:], parts[0]), 2), 1)
    return row


def exact_derivative(mol: gto.Mole, rdm: TwoRDM, max_memory: float) -> Array:
    """The gradient (atoms, 3) at fixed AO coefficients. Each of the four AOs gives the same."""
    size = mol.nao_nr()
    floats = (_WHILE_MADE + 3 * widest_shell(mol) // 2) * size**3
    memory.refuse_large_forces(floats, max_memory, by_orbital=True)
    name = mol._add_suffix("int2e_ip1")
    tables = (mol._atm, mol._bas, mol._env)
    cintopt = gto.moleintor.make_cintopt(*tables, name)
    starts = mol.ao_loc_nr()
    gradient = np.zeros((size, 3))
    # The forces add up to zero, which gives that of the atom with the most functions.
    spared = np.diff(mol.aoslice_by_atom()[:, 2:]).argmax()
    for shell in range(mol.nbas):
        if mol.bas_atom(shell) == spared:
            continue
        shells = (shell, shell + 1, *(0, mol.nbas) * 3)
        derivatives = gto.getints(name, *tables, shells, comp=3, aosym="s2kl", cintopt=cintopt)
        for place, mu in enumerate(range(starts[shell], starts[shell + 1])):
            weights = packed_sum(_in_aos(rdm, mu))
            gradient[mu] = [-2 * np.vdot(each[place], weights) for each in derivatives]
        del derivatives  # before the next ones are made
    forces = by_atom(mol, gradient)
    forces[spared] = -forces.sum(axis=0)
    return forces
