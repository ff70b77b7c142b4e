"""The Hamiltonian of a mean field, in the Löwdin basis. All reading of it goes through here."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.linalg

from pyscf_diva import integrals, jk, memory
from pyscf_diva.basis import Basis, is_identity
from pyscf_diva.density import Array, Density, diagonal
from pyscf_diva.mean_field import (
    MeanField,
    detached,
    fingerprint,
    is_customised,
    is_model,
    real_symmetric,
    refuse_unsupported,
    run,
    spin_counts,
)
from pyscf_diva.shells import Shells, looks_uniform

# Matrices that differ by less than this have the same J and K, to rounding.
_SAME = 1e-13


class Hamiltonian:
    """h, J and K in an orthonormal basis.

    Functionals may use ``get_jk``, ``hcore``, ``onsite`` (U of each site, or None if
    the interaction is not on-site), ``oao_coeff`` and ``mol``. The rest is private to
    the package. ``mf`` is our own copy of the mean field.
    """

    def __init__(self, mf: MeanField, max_memory: float = np.inf, mo_coeff: Any = None) -> None:
        """Read ``mf``, and run it if it has no orbitals and no ``mo_coeff`` stands in."""
        refuse_unsupported(mf)
        self.nelec = np.array(spin_counts(mf), dtype=float)
        self.mf, self.mol = detached(mf), mf.mol
        hcore = real_symmetric(self.mf.get_hcore(), "mf.get_hcore()")
        overlap = real_symmetric(self.mf.get_ovlp(), "mf.get_ovlp()")
        size = len(overlap)
        if hcore.shape not in ((size, size), (len(self.nelec), size, size)):
            raise ValueError(
                f"mf.get_hcore() has the shape {hcore.shape}, and mf.get_ovlp() has "
                f"{overlap.shape}. A model needs both, for the same number of sites."
            )
        if self.nelec.max() > size or self.nelec.min() < 0:
            raise ValueError(
                f"The electron count {mf.mol.nelectron} does not fit into {size} orbitals."
            )
        self.fingerprint = fingerprint(hcore, overlap, mf)
        eri = vars(self.mf).get("_eri")
        self._own_eri = eri is not None
        if self._own_eri:
            self.mf._eri = integrals.checked_eri(eri, size)
        self.onsite = self._find_onsite(overlap)
        self._may_be_uniform = self.onsite is not None and looks_uniform(hcore, self.onsite)
        self._extent = size, len(self.nelec), max_memory
        self.reserve(by_shells=self._may_be_uniform)
        if mo_coeff is None and mf.mo_coeff is None:
            # PySCF cannot run on integer integrals, so then our copy runs in its place.
            self.mf = run(mf if vars(self.mf).get("_eri") is eri else self.mf)
        self.basis = Basis.of(overlap, self.mf.mo_coeff if mo_coeff is None else mo_coeff)
        integrals.refuse_stale_integrals(self.mf)
        hcore = self.basis.operator(hcore)
        self.hcore = np.broadcast_to(hcore, (len(self.nelec), *hcore.shape[-2:]))
        self.energy_nuc = float(self.mf.energy_nuc())
        self.builds = 0
        self._last: tuple[Array, Array, Array, Array] | None = None

    def _find_onsite(self, overlap: Array) -> Array | None:
        mf, size = self.mf, len(overlap)
        lattice = is_model(mf) and is_identity(overlap)
        if is_customised(mf, "get_jk"):
            return integrals.onsite_from_probe(mf, size) if lattice else None
        if mf.mol.nbas == 0 and not self._own_eri:
            raise ValueError(
                "This model has no interaction: mf._eri is None. reset(), pickle and "
                "deepcopy erase it. Set it again, or use diva.lattice.hubbard."
            )
        repulsion = integrals.onsite_from_eri(mf._eri, size) if lattice and self._own_eri else None
        if self._own_eri and (is_model(mf) or mf._eri.ndim > 1):
            integrals.refuse_asymmetric(mf._eri if repulsion is None else repulsion, size)
        return repulsion

    def reserve(self, by_shells: bool = False) -> None:
        """Refuse a search that would not fit into ``max_memory``."""
        kind = "molecule" if self.onsite is None else "uniform lattice" if by_shells else "lattice"
        memory.refuse_large_run(kind, *self._extent)

    @property
    def oao_coeff(self) -> Array:
        """The AO coefficients of the basis."""
        return self.basis.coefficients

    @cached_property
    def scale(self) -> float:
        """A typical difference of orbital energies: a hartree, or a lattice's hopping."""
        if self.onsite is None:
            return 1.0
        hopping = abs(np.triu(self.hcore, 1)).max()
        return float(max(hopping, abs(self.onsite).max() / 8)) or 1.0

    @cached_property
    def repulsive(self) -> bool:
        if self.onsite is not None:
            return bool(self.onsite.min() >= 0)
        return integrals.is_repulsive(self.mf, len(self.oao_coeff))

    @cached_property
    def irreps(self) -> Array | None:
        """The matrix that is k on the k-th irrep, for a molecule with symmetry."""
        if is_model(self.mf) or not self.mol.symmetry:
            return None
        spaces = [self.basis.dual.T @ functions for functions in self.mol.symm_orb]
        if any(np.iscomplexobj(space) for space in spaces):
            return None
        frames = [scipy.linalg.orth(space, 1e-6) for space in spaces]
        return np.sum([k * frame @ frame.T for k, frame in enumerate(frames)], axis=0)

    @cached_property
    def shells(self) -> Shells | None:
        """The eigenvectors of h, if each of its shells lies evenly on all sites."""
        return Shells.of(self.hcore[0]) if self._may_be_uniform else None

    @cached_property
    def _build(self) -> jk.Builder:
        if self.onsite is not None:
            return partial(jk.onsite, self.onsite)
        return jk.builder(self.mf)

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        """J of one symmetric matrix, and K of each in a stack, as PySCF defines them."""
        size = self.hcore.shape[-1]
        if np.shape(dm_j) != (size, size) or np.shape(dm_k)[-2:] != (size, size):
            raise ValueError(
                f"get_jk takes one matrix of shape {(size, size)} for J and any stack of "
                f"them for K, not {np.shape(dm_j)} and {np.shape(dm_k)}."
            )
        if self.onsite is not None:
            self.builds += 1
            return self._build(dm_j, dm_k)
        last = self._last
        if not (last and _is_same(last[0], dm_j) and _is_same(last[1], dm_k)):
            self.builds += 1
            stack = self.basis.density_to_ao(np.reshape(dm_k, (-1, size, size)))
            coulomb, exchange = self._build(self.basis.density_to_ao(dm_j), stack)
            exchange = self.basis.operator(np.asarray(exchange)).reshape(np.shape(dm_k))
            coulomb = self.basis.operator(np.asarray(coulomb))
            last = self._last = dm_j.copy(), dm_k.copy(), coulomb, exchange
        return last[2].copy(), last[3].copy()

    @cached_property
    def rough_coulomb(self) -> Callable[[Array], Array]:
        """A guess at J for each spin, which needs no build. Zero where there is none."""
        if is_model(self.mf) or not (self.basis.has_sites and self.repulsive):
            return np.zeros_like
        return jk.rough_coulomb(self.mol)

    def one_body(self, density: Density) -> tuple[float, Array]:
        """E_nuc + tr(hγ), and h in the natural-orbital basis."""
        hcore = density.to_natural(self.hcore)
        energy = density.weight * float(np.vdot(diagonal(hcore), density.occupations))
        return self.energy_nuc + energy, hcore

    def shell_energy(self, density: Density) -> float:
        """E_nuc + tr(hγ) for a density of the shells."""
        assert self.shells is not None
        energies = density.occupations @ (self.shells.counts * self.shells.energies)
        return self.energy_nuc + density.weight * float(energies.sum())

    @property
    def scf_dm(self) -> Array:
        """The mean field's density matrix, as PySCF has it."""
        return real_symmetric(self.mf.make_rdm1(), "The density of the mean field")

    @property
    def scf_matrix(self) -> Array:
        """The same, for each spin and in our basis."""
        return self.basis.density_from_ao(self.scf_dm, len(self.nelec))

    @cached_property
    def scf_density(self) -> Density:
        """γ⁽⁰⁾. Equivalent sites stay so, even where the SCF broke their symmetry."""
        if self.shells is None:
            return Density.nearest(self.scf_matrix, self.nelec)
        levels = self.shells.energies[self.shells.labels]
        return Density.filled(self.shells.orbitals, levels, self.nelec)

    @cached_property
    def hartree_fock(self) -> tuple[float, Array]:
        """The Hartree–Fock energy and Fock matrices of the mean field's density."""
        matrix, weight = self.scf_matrix, 2 / len(self.nelec)
        if self.shells is None and _is_same(matrix, self.scf_density.matrix, 1e-10):
            matrix = self.scf_density.matrix  # so that the first evaluation is free
        coulomb, exchange = self.get_jk(weight * matrix.sum(axis=0), matrix)
        fock = self.hcore + coulomb - exchange
        return self.energy_nuc + weight * float(np.vdot(self.hcore + fock, matrix)) / 2, fock

    @cached_property
    def fock(self) -> Array:
        """The one-body operator whose lowest levels γ⁽⁰⁾ fills."""
        return self.hartree_fock[1] if self.shells is None else self.hcore

    @cached_property
    def fock_from_fermi(self) -> Array:
        """``fock``, with its highest occupied level at zero."""
        highest = np.maximum(self.nelec.astype(int) - 1, 0)
        fermi = np.linalg.eigvalsh(self.fock)[np.arange(len(highest)), highest]
        return self.fock - fermi[:, None, None] * np.eye(self.fock.shape[-1])


def _is_same(first: Array, second: Array, tolerance: float = _SAME) -> bool:
    return first.shape == np.shape(second) and bool(abs(first - second).max() < tolerance)
