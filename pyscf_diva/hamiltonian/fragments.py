"""The pieces that the geometry shows a molecule to be in."""

from __future__ import annotations

import numpy as np
from pyscf import gto
from pyscf.data import elements, nist, radii
from scipy.sparse.csgraph import connected_components

from pyscf_diva.broken_bonds import are_apart
from pyscf_diva.density import Array, Indices, compose, pair_sum
from pyscf_diva.hamiltonian import Hamiltonian


def fragments(mol: gto.Mole) -> list[Indices]:
    """The atoms of each, without ghosts. A crystal is one, since bonds cross its cell's faces."""
    atoms = np.flatnonzero(mol.atom_charges())
    if hasattr(mol, "lattice_vectors"):
        return [atoms]
    numbers = [elements.charge(mol.atom_pure_symbol(atom)) for atom in atoms]
    covalent = radii.COVALENT.take(numbers, mode="clip")  # the table ends at curium
    distances = gto.inter_distance(mol)[np.ix_(atoms, atoms)]
    apart = are_apart(distances * nist.BOHR, pair_sum(covalent) * nist.BOHR)
    count, labels = connected_components(~apart)
    return [atoms[labels == label] for label in range(count)]


def has_fragments(mol: gto.Mole) -> bool:
    return len(fragments(mol)) > 1


def potential_on_atoms(hamiltonian: Hamiltonian, values: Array) -> Array:
    """One value on the Löwdin orbitals of each atom, or on each site of a model, in our basis."""
    if hamiltonian.has_atoms:
        values = np.repeat(values, np.diff(hamiltonian.mol.aoslice_by_atom()[:, 2:]).ravel())
    left, roots, _ = np.linalg.svd((hamiltonian.whole or hamiltonian).basis.dual, False)
    on_sites = compose(left, roots) @ hamiltonian.oao_coeff
    return compose(on_sites.T, values)


def fragment_projectors(hamiltonian: Hamiltonian) -> list[Array]:
    """None for a molecule in one piece."""
    if not (hamiltonian.has_atoms and has_fragments(hamiltonian.mol)):
        return []
    atoms = np.arange(hamiltonian.mol.natm)
    marks = [np.isin(atoms, piece).astype(float) for piece in fragments(hamiltonian.mol)]
    return [potential_on_atoms(hamiltonian, values) for values in marks]
