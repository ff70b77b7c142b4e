"""What follows from a finished calculation: the 2-RDM, energy parts and populations."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import scf
from pyscf.lib import logger

from pyscf_diva import memory
from pyscf_diva.density import Array, compose
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.records import Analysis
from pyscf_diva.results.orbital_terms import OrbitalTerms
from pyscf_diva.results.results import Results


def make_rdm1(mo_coeff: Any, mo_occ: Any, ao_repr: bool) -> Array:
    """Σ n_p |p><p|. It has a spin axis if the orbitals have one."""
    for_each_spin = np.ndim(mo_coeff[0]) == 2
    if for_each_spin and len(mo_coeff) == len(mo_occ) == 2:
        return np.array([make_rdm1(*each, ao_repr) for each in zip(mo_coeff, mo_occ, strict=True)])
    if for_each_spin or np.ndim(mo_coeff) != 2 or np.shape(mo_occ) != np.shape(mo_coeff)[1:]:
        raise ValueError(
            "mo_coeff does not fit mo_occ. Give one occupation for each column, and a spin "
            "axis to both or to neither."
        )
    return compose(np.asarray(mo_coeff) if ao_repr else np.eye(len(mo_occ)), np.asarray(mo_occ))


def _pair_density(first: Array, second: Array, exchange: Array | float) -> Array:
    p, q = np.indices((len(first), len(second)))
    dm2 = np.zeros((len(first), len(first), len(second), len(second)))
    dm2[p, p, q, q] = np.outer(first, second)
    dm2[p, q, q, p] -= exchange
    return dm2


def _with_frozen(results: Results, weights: Array, plain: Array) -> Array:
    """The weights of the active orbitals, and the ``plain`` ones for a frozen orbital."""
    active = slice(results._frozen[1], results._frozen[1] + weights.shape[-1])
    plain = plain.copy()
    plain[..., active, active] = weights
    return plain


def _pair_density_of_orbitals(results: Results, terms: OrbitalTerms, products: Array) -> Array:
    p, q = np.indices(products.shape)
    dm2, transfer = (
        np.zeros(products.shape * 2),
        _with_frozen(results, terms.pair_transfer(), 0 * products),
    )
    dm2[p, p, q, q] = 2 * _with_frozen(results, terms.coulomb, 2 * products)
    dm2[p, q, q, p] -= 2 * (_with_frozen(results, terms.exchange, products) - transfer)
    dm2[p, q, p, q] -= 2 * transfer
    return dm2


def make_rdm2(results: Results, max_memory: float) -> Array | tuple[Array, Array, Array]:
    """η_p η_r δ_pq δ_rs − B_pq δ_ps δ_qr, the second term for equal spins alone."""
    density = results.density()
    channels, size = density.angles.shape
    memory.refuse_excess(
        f"The 2-RDM of {size} orbitals",
        (2 * channels - 1) * size**4,
        max_memory,
        "Raise it, or work with mo_occ, which defines the 2-RDM.",
    )
    products = density.occupations[:, :, None] * density.occupations[:, None, :]
    if results._terms is not None:
        return _pair_density_of_orbitals(results, results._terms, products[0])
    weights = results._functional._exchange_weights(results.active().density())
    weights = _with_frozen(results, weights, products)
    if channels == 1:
        return _pair_density(results.mo_occ, results.mo_occ, 2 * weights[0])
    up, down = results.mo_occ
    return (
        _pair_density(up, up, weights[0]),
        _pair_density(up, down, 0.0),
        _pair_density(down, down, weights[1]),
    )


def of_molecule(name: str, mol: Any, dm: Array, *args: Any, **kwargs: Any) -> Any:
    """Call the function of that name in PySCF's SCF module, for a closed or an open shell."""
    return getattr(scf.hf if np.ndim(dm) == 2 else scf.uhf, name)(mol, dm, *args, **kwargs)


def _energy_parts(results: Results, hamiltonian: Hamiltonian) -> Analysis:
    matrix = results.density(hamiltonian.basis.dual.T)
    total = matrix.weight * matrix.matrix.sum(axis=0)
    hartree = float(np.vdot(total, hamiltonian.get_jk(total, matrix.matrix)[0])) / 2
    one_body = 2 * float((hamiltonian.hcore * matrix.matrix).sum()) / len(hamiltonian.hcore)
    solvation = hamiltonian.reaction_field(total)[0]
    rest = results.e_tot - hamiltonian.energy_nuc - one_body - hartree - solvation
    return Analysis(hamiltonian.energy_nuc, one_body, hartree, rest, e_solvent=solvation)


def _listing(values: Any) -> str:
    return np.array2string(np.asarray(values), precision=6, suppress_small=True, threshold=10**6)


def analyze(results: Results, hamiltonian: Hamiltonian, log: logger.Logger) -> Analysis:
    parts, mol = _energy_parts(results, hamiltonian), hamiltonian.mol
    log.note("**** DIVA summary ****")
    for label, energy in (
        ("Nuclear repulsion", parts.e_nuc),
        ("One-electron energy", parts.e_one),
        ("Hartree energy", parts.e_hartree),
        ("Exchange-correlation energy", parts.e_xc),
        *([("Solvation energy", parts.e_solvent)] if hamiltonian.solvent else []),
        ("Total energy", results.e_tot),
    ):
        log.note("%-28s = %20.12f", label, energy)
    log.note("Natural occupations\n%s", _listing(results.mo_occ))
    if hamiltonian.is_model:
        log.note("Site occupations\n%s", _listing(results.site_occ))
        if results.double_occupation is not None:
            log.note("Double occupations\n%s", _listing(results.double_occupation))
        return parts
    if results.site_occ is not None:
        populations = np.atleast_2d(results.site_occ).sum(axis=0)
        by_atom = [populations[start:stop].sum() for *_, start, stop in mol.aoslice_by_atom()]
        charges = mol.atom_charges() - by_atom
        parts = replace(parts, lowdin_charges=charges)
        log.note(" ** Lowdin populations **")
        for label, population in zip(mol.ao_labels(), populations, strict=True):
            log.info("pop of  %-14s %10.5f", label, population)
        for atom, charge in enumerate(charges):
            log.note("charge of  %3d%s =   %10.5f", atom, mol.atom_symbol(atom), charge)
    dm = compose(results.mo_coeff, results.mo_occ)
    mulliken = of_molecule("mulliken_pop", mol, dm, verbose=log)[1]
    dipole = of_molecule("dip_moment", mol, dm, verbose=log)
    return replace(parts, mulliken_charges=mulliken, dipole=dipole)
