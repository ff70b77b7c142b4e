"""The atoms as a chemist sees them: their orbitals, and which shells lie below the valence.

PySCF's ``chemcore`` says what a correlated method may freeze. That is less: it leaves out the
filled d shell of bromine, and the 3s and 3p of chromium.
"""

from __future__ import annotations

import numpy as np
from pyscf import gto, lo

from pyscf_diva.density import Indices
from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian
from pyscf_diva.orbital_objective import Atoms

# Each shell, in the order in which core potentials replace them: its orbitals, and the first
# element in which it lies below the valence. For s and p that one follows a noble gas. For d it is
# in zinc's group, and for f it is lutetium or lawrencium: from there on no ion opens the shell.
# Lithium has only one electron besides its 1s, which counts as valence, as it does in PySCF.
_SHELLS = {
    "1s": (1, 4),
    "2s": (1, 11),
    "2p": (3, 11),
    "3s": (1, 19),
    "3p": (3, 19),
    "3d": (5, 30),
    "4s": (1, 37),
    "4p": (3, 37),
    "4d": (5, 48),
    "4f": (7, 71),
    "5s": (1, 55),
    "5p": (3, 55),
    "5d": (5, 80),
    "5f": (7, 103),
    "6s": (1, 87),
    "6p": (3, 87),
    "6d": (5, 112),
}
# The last element without an electron in these shells, which a core potential may hold half full.
_BEFORE_F = {"4f": 56, "5f": 88}
# A core potential of so many electrons is xenon or radon, and leaves this shell out.
_NOBLE_CORES = {54: "4f", 86: "5f"}


def _inner_orbitals(element: int, replaced: int) -> int:
    """Of an atom whose core potential replaces so many electrons."""
    count = 0
    left_out = _NOBLE_CORES.get(replaced)
    for name, (orbitals, first) in _SHELLS.items():
        if replaced > 0 and name != left_out:
            replaced -= min(2 * orbitals, max(element - _BEFORE_F.get(name, 0), 0))
        elif element >= first:
            count += orbitals
    return count


def inner_orbitals(mol: gto.Mole) -> Indices:
    """How many orbitals of each atom lie below its valence. A ghost atom has none."""
    counts = np.zeros(mol.natm, dtype=np.intp)
    for atom in np.flatnonzero(mol.atom_charges() > 0):
        counts[atom] = _inner_orbitals(gto.charge(mol.atom_symbol(atom)), mol.atom_nelec_core(atom))
    return counts


def atoms_of(hamiltonian: Hamiltonian) -> Atoms:
    """With a frozen core, it is not known whose inner shells are left, and no atom has any."""
    if Atoms not in hamiltonian.cache:
        mol = hamiltonian.mol
        counts = np.diff(mol.aoslice_by_atom()[:, 2:]).ravel()
        overlap = hamiltonian.mf.get_ovlp()
        if counts.all():  # unlike plain Löwdin orbitals, these stay local in a diffuse basis
            functions = lo.orth_ao(mol, "meta_lowdin", s=overlap)
        else:  # PySCF cannot make them if a nucleus has no basis
            functions = lo.orth_ao(mol, "lowdin", pre_orth_ao=None, s=overlap)
        hamiltonian.cache[Atoms] = Atoms(
            functions=functions.T @ hamiltonian.basis.dual,
            members=np.repeat(np.eye(mol.natm), counts, axis=1),
            cores=inner_orbitals(mol) * (not hamiltonian.is_partial),
        )
    atoms: Atoms = hamiltonian.cache[Atoms]
    return atoms
