"""The irreps of excited states, in PySCF's names."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from pyscf import gto, symm

from pyscf_diva.density import Array, transpose
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.response.irreps import is_symmetry, representation
from pyscf_diva.response.model import HessianModel

# States this close in Eh are sorted into irreps together.
_DEGENERATE = 2e-5
# A state has an irrep if its characters are within this of ±1.
_PURE = 0.1
# A linear molecule is turned by this angle. A state then has the character cos(Λ · angle).
_ANGLE = 0.4
_ABELIAN = {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}
# PySCF numbers the irreps of the abelian subgroup by the last digit. Each of its bits is a sign.
_BITS = 2 ** np.arange(3)


def _reflections(mol: gto.Mole, orbitals: Array) -> list[Array]:
    """For each bit, the matrices (2, n, n) of the operation that gives its sign."""
    adapted = np.hstack(mol.symm_orb)
    numbers = np.repeat(np.array(mol.irrep_id) % 10, [each.shape[1] for each in mol.symm_orb])
    dual = transpose(orbitals) @ mol.intor_symmetric("int1e_ovlp") @ adapted
    coefficients = np.linalg.solve(adapted, orbitals)
    return [(dual * np.where(numbers & bit, -1, 1)) @ coefficients for bit in _BITS]


def _turn(mol: gto.Mole, orbitals: Array) -> Array:
    """That around the axis of a linear molecule."""
    first, *_, last = mol.atom_coords()
    with mol.with_common_origin(first):
        momentum = np.tensordot(last - first, mol.intor("int1e_cg_irxp"), 1)
    generator = transpose(orbitals) @ momentum @ orbitals / np.linalg.norm(last - first)
    return scipy.linalg.expm(_ANGLE * generator)


def labelled(
    hamiltonian: Hamiltonian, orbitals: Array, model: HessianModel, x: Array, energies: Array
) -> tuple[Array, list[str] | None]:
    """The combinations of degenerate states that have an irrep each, as rows, and the irreps.

    ``orbitals`` (2, nao, n) are the natural ones. A minimum that breaks the symmetry has no irreps.
    """
    mol = hamiltonian.mol
    mixing = np.eye(len(x))
    if not (mol.symmetry and hamiltonian.has_atoms and mol.groupname != "C1"):
        return mixing, None
    spin_orbitals = model.space.orbitals
    operations = [spin_orbitals.joined(each) for each in _reflections(mol, orbitals)]
    if not all(is_symmetry(each, spin_orbitals) for each in operations):
        return mixing, None
    group = _ABELIAN.get(mol.groupname, mol.groupname)
    if mol.groupname in ("Dooh", "Coov") and mol.natm > 1:
        turn = spin_orbitals.joined(_turn(mol, orbitals))
        if is_symmetry(turn, spin_orbitals):
            group = mol.groupname
            operations.append(turn)
    matrices = np.array([representation(each, model, x) for each in operations])
    matrices = (matrices + transpose(matrices)) / 2

    distinct = np.tensordot(2.0 ** np.arange(len(matrices)), matrices, 1)
    for same in np.split(np.arange(len(x)), 1 + np.flatnonzero(np.diff(energies) > _DEGENERATE)):
        mixing[np.ix_(same, same)] = np.linalg.eigh(-distinct[np.ix_(same, same)])[1].T

    def name(characters: Array) -> str:
        signs, cosines = np.split(characters, [len(_BITS)])
        if (abs(signs) < 1 - _PURE).any():
            return "?"
        momentum = int(np.rint(np.arccos(cosines.clip(-1, 1)) / _ANGLE).sum())
        return str(symm.irrep_id2name(group, int(_BITS @ (signs < 0)) + 10 * (momentum // 2)))

    return mixing, list(map(name, np.einsum("kp,gpq,kq->kg", mixing, matrices, mixing)))
