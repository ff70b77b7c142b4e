"""The relaxation of the orbitals into further functions, in second order.

    E = − Σ |F_xi|² / (ε_x − ε_i)

F is the Fock matrix of γ in the joined basis. i runs over its eigenvectors among the core and the
strong orbitals, and x over those among all others. Only the new functions couple to i.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyscf import gto, lib

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.estimate.orbitals import Orbitals
from pyscf_diva.hamiltonian import bases
from pyscf_diva.hamiltonian.integrals.own_fit import Fit, half_transformed
from pyscf_diva.packing import folded
from pyscf_diva.parallel import gram

# A new function is left out if its part beyond the basis has a smaller squared length than this.
_DEPENDENT = 1e-7
# No gap counts as less than so many Eh. That of a broken bond closes, where nothing couples.
_LEAST_GAP = 0.05
# The share of max_memory for the fitted products of the natural orbitals.
_SHARE_OF_MEMORY = 0.3


def _joined(mol: gto.Mole) -> gto.Mole:
    """The functions of ``mol``, and then the further ones. Each nucleus is there once."""
    more = bases.in_basis(mol, bases.further, mol.cart)
    more._atm[:, gto.CHARGE_OF] = 0
    return gto.conc_mol(mol, more)


def _new_functions(overlap: Array, orbitals: Array) -> Array:
    """Orthonormal, and orthogonal to the orbitals, which have only the first functions."""
    size = len(orbitals)
    rest = np.vstack([-orbitals @ orbitals.T @ overlap[:size, size:], np.eye(len(overlap) - size)])
    values, vectors = np.linalg.eigh(rest.T @ overlap @ rest)
    return rest @ vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])


def _potentials(
    mol: gto.Mole, joined: gto.Mole, spins: Sequence[Orbitals], max_memory: float
) -> list[Array]:
    """J − K of each spin. The natural orbitals are taken as many at a time as fit."""
    fit = Fit(joined, bases.in_basis(mol, bases.for_exchange, mol.cart))
    roots = [own.roots() for own in spins]
    every = np.hstack(roots)
    owners = np.repeat(range(len(spins)), [each.shape[1] for each in roots])
    total = folded(every @ every.T) * 2 / len(spins)
    charges = np.concatenate([packed @ total for _, packed in fit.integrals(mol.nbas)])
    charges = fit.whitening.T @ (fit.whitening @ charges)

    size = joined.nao
    room = _SHARE_OF_MEMORY * memory.floats_for_orbitals(max_memory)
    width = max(1, int(room // (len(fit) * size)))
    potentials = np.zeros((len(spins), size, size))
    for start in range(0, len(owners), width):
        some = every[:, start : start + width]
        table = np.empty((len(fit), some.shape[1], size))
        coulomb = np.zeros(size * (size + 1) // 2)
        for functions, packed in fit.integrals():
            table[functions] = half_transformed(packed, some)
            coulomb += charges[functions] @ packed
        vectors = fit.whiten(table)
        for spin, own in zip(owners[start:], vectors.swapaxes(0, 1), strict=False):
            potentials[spin] -= gram(own.T)
        del table, vectors, own  # before the next are made
    return list(potentials + lib.unpack_tril(coulomb))


def relaxation_energy(mol: gto.Mole, spins: Sequence[Orbitals], max_memory: float) -> float:
    """``spins`` has one entry for a closed shell."""
    joined = _joined(mol)
    hcore = joined.intor_symmetric("int1e_kin") + joined.intor_symmetric("int1e_nuc")
    new = _new_functions(joined.intor_symmetric("int1e_ovlp"), spins[0].coefficients)
    energy = 0.0
    for own, potential in zip(spins, _potentials(mol, joined, spins, max_memory), strict=True):
        fock = hcore + potential
        old = np.pad(own.coefficients, ((0, joined.nao - mol.nao), (0, 0)))
        occupied, weak = np.hsplit(old, [own.occupied])
        empty = np.hstack([weak, new])
        holes, strong = np.linalg.eigh(occupied.T @ fock @ occupied)
        particles, turned = np.linalg.eigh(empty.T @ fock @ empty)
        couplings = turned[weak.shape[1] :].T @ new.T @ fock @ occupied @ strong
        energy -= np.sum(couplings**2 / (particles[:, None] - holes).clip(min=_LEAST_GAP))
    return float(energy * 2 / len(spins))
