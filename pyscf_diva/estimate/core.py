"""The correlation of the core: fitted MP2 in a basis made for it, with the core and without."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyscf import df, gto, scf

from pyscf_diva import memory
from pyscf_diva.density import Array, transpose
from pyscf_diva.estimate.mp2 import Canonical, mp2_energy
from pyscf_diva.estimate.orbitals import Orbitals
from pyscf_diva.hamiltonian import bases
from pyscf_diva.hamiltonian.integrals.own_fit import Fit, half_transformed
from pyscf_diva.hamiltonian.mean_field import MeanField
from pyscf_diva.packing import folded, pair_count, pair_numbers
from pyscf_diva.parallel import gram

# The ratio of the exponents in MP2's even-tempered fitting set.
_RATIO = 2.3
# The term hardly depends on the valence orbitals: this conv_tol leaves about 1e-6 Eh.
_CONV_TOL = 1e-7
# J and K are built from so many vectors at a time.
_VECTORS = 32


def _fit_exchange(mf: MeanField, max_memory: float) -> None:
    """Give it a fitted J and K on NumPy's BLAS, which is several times faster than PySCF's."""
    fit = Fit(mf.mol, bases.in_basis(mf.mol, bases.for_exchange))
    shape = len(fit), pair_count(mf.mol.nao)
    memory.refuse_large_fit(shape[0] * shape[1], max_memory)
    table = np.empty(shape)
    for functions, packed in fit.integrals():
        table[functions] = packed
    vectors = fit.whiten(table)

    def exchange(dm: Array) -> Array:
        values, orbitals = np.linalg.eigh(dm)
        is_occupied = values > 1e-10 * values.max()
        roots = orbitals[:, is_occupied] * np.sqrt(values[is_occupied])
        stacks = np.array_split(vectors, 1 + len(vectors) // _VECTORS)
        halves = (half_transformed(x, roots).reshape(-1, len(dm)) for x in stacks)
        return sum((gram(half.T) for half in halves), np.zeros(dm.shape))

    def get_veff(mol: gto.Mole, dm: Array, *args: object, **kwargs: object) -> Array:
        by_spin = np.reshape(dm, (-1, mol.nao, mol.nao))
        coulomb = (vectors @ folded(by_spin.sum(axis=0)) @ vectors)[pair_numbers(mol.nao)]
        return (coulomb - len(by_spin) / 2 * np.array(list(map(exchange, by_spin)))).reshape(
            np.shape(dm)
        )

    mf.get_veff = get_veff


def _hartree_fock(mol: gto.Mole, spins: Sequence[Orbitals], max_memory: float) -> MeanField:
    """In the larger basis. It occupies the orbitals that overlap most with the strong ones."""
    large = bases.in_basis(mol, bases.core_valence)
    mf = (scf.hf.RHF if len(spins) == 1 else scf.uhf.UHF)(large)
    _fit_exchange(mf, max_memory)
    overlap = gto.intor_cross(mol._add_suffix("int1e_ovlp"), large, mol)
    if mol.cart:
        overlap = large.cart2sph_coeff().T @ overlap
    projections = [overlap @ own.coefficients[:, : own.occupied] for own in spins]
    full = 2 / len(spins)

    def get_occ(mo_energy: Array, mo_coeff: Array) -> Array:
        orbitals = np.reshape(mo_coeff, (len(spins), large.nao, -1))
        occupations = np.zeros((len(spins), orbitals.shape[2]))
        for n, own, wanted in zip(occupations, transpose(orbitals), projections, strict=True):
            n[np.argsort(-np.sum((own @ wanted) ** 2, axis=1))[: wanted.shape[1]]] = full
        return occupations.reshape(np.shape(mo_energy))

    def start(projection: Array) -> Array:
        orbitals = np.linalg.solve(mf.get_ovlp(), projection)
        return full * orbitals @ np.linalg.solve(orbitals.T @ projection, orbitals.T)

    mf.get_occ = get_occ
    dm = np.array(list(map(start, projections)))
    mf.set(conv_tol=_CONV_TOL, conv_check=False, chkfile=None).kernel(dm if len(dm) > 1 else dm[0])
    if not mf.converged:
        mf.set(level_shift=0.3, max_cycle=200, conv_check=True).kernel(dm if len(dm) > 1 else dm[0])
    del mf.get_veff, mf.get_occ  # and with them the vectors
    return mf


def core_energy(mol: gto.Mole, spins: Sequence[Orbitals], max_memory: float) -> float:
    """``spins`` has one entry for a closed shell."""
    if not spins[0].core:
        return 0.0
    mf = _hartree_fock(mol, spins, max_memory)
    if not mf.converged:
        raise RuntimeError(
            "Hartree–Fock does not converge in the basis for the core's correlation, so there is "
            "no estimate. Start from UHF, or take e_tot and triples(fading=True)."
        )
    levels = np.atleast_2d(mf.mo_energy)
    is_occupied = np.atleast_2d(mf.mo_occ) > 0
    orbitals = np.reshape(mf.mo_coeff, (len(spins), mf.mol.nao, -1))
    fit = Fit(mf.mol, df.make_auxmol(mf.mol, df.aug_etb(mf.mol, _RATIO)))
    pairs = [(c[:, own], c[:, ~own]) for c, own in zip(orbitals, is_occupied, strict=True)]
    each_spin = zip(levels, is_occupied, fit.between(pairs, max_memory), strict=True)
    return mp2_energy([Canonical(e[own], e[~own], x) for e, own, x in each_spin], spins[0].core)
