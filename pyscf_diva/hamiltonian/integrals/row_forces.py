"""The nuclear gradient of ½ Σ Γ_μνλσ (μν|λσ) with exact integrals, for a Γ that comes in rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyscf import gto

from pyscf_diva import memory
from pyscf_diva.cumulant.tensors import along
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.integrals.orbital_forces import by_shells, widest_shell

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
    """The gradient (atoms, 3) at fixed AO coefficients."""
    size = mol.nao_nr()
    floats = (_WHILE_MADE + 3 * widest_shell(mol) // 2) * size**3
    memory.refuse_large_forces(floats, max_memory, by_orbital=True)
    return by_shells(mol, size, lambda nus: partial(_in_aos, rdm))
