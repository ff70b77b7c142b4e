"""h, J and K in an orthonormal basis: all that a functional knows of a system."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import gto

from pyscf_diva import memory
from pyscf_diva.density import Array, Density, diagonal
from pyscf_diva.hamiltonian.basis import Basis
from pyscf_diva.hamiltonian.integrals import Integrals
from pyscf_diva.hamiltonian.mean_field import MeanField, has_atoms, is_model
from pyscf_diva.hamiltonian.rough import rough_coulomb
from pyscf_diva.hamiltonian.solvent import Solvent
from pyscf_diva.shells import Shells

# Matrices that differ by less than this have the same J and K, to rounding.
_SAME = 1e-13


@dataclass(frozen=True)
class _Build:
    """The matrices of one call of ``get_jk``, with their J and K."""

    dm_j: Array
    dm_k: Array
    coulomb: Array
    exchange: Array


@dataclass(eq=False, repr=False, kw_only=True)
class Hamiltonian:
    """Functionals may use ``get_jk``, ``hcore``, ``onsite``, ``oao_coeff`` and ``mol``.

    None of them can overwrite our arrays: ``hcore`` is read-only, and the others are copies.

    Attributes:
        mf: Our own copy of the mean field.
        hcore: h in the orthonormal basis, of the shape (spins, n, n).
        nelec: The electrons of each spin, of the shape (spins,).
        fingerprint: Numbers by which a chkfile knows its system.
        may_be_uniform: Whether it has passed the quick test for equivalent sites.
        whole: The Hamiltonian of all orbitals, if this one is that of the active ones.
        cheap_jk: Stands in for ``get_jk`` where only a start is wanted.
        builds: How many times J and K have been built.
        cache: What functionals have derived from this Hamiltonian, and want to use again.
    """

    mf: MeanField
    integrals: Integrals
    basis: Basis
    hcore: Array
    nelec: Array
    energy_nuc: float
    max_memory: float
    solvent: Solvent | None = None
    fingerprint: list[float] = field(default_factory=list)
    may_be_uniform: bool = False
    whole: Hamiltonian | None = None
    cheap_jk: Callable[[Array, Array], tuple[Array, Array]] | None = None
    builds: int = 0
    cache: dict[object, Any] = field(default_factory=dict, init=False)
    _last_build: _Build | None = field(default=None, init=False)

    @property
    def mol(self) -> gto.Mole:
        return self.mf.mol

    @property
    def onsite(self) -> Array | None:
        """U of each site, or None if the interaction is not on-site in this basis."""
        onsite = self.integrals.onsite if self.basis.is_identity else None
        return None if onsite is None else onsite.copy()

    @property
    def size(self) -> int:
        return self.hcore.shape[-1]

    @property
    def is_partial(self) -> bool:
        """Whether some orbitals are frozen."""
        return self.whole is not None

    def reserve(self) -> None:
        """Refuse a search on whole matrices that would not fit into ``max_memory``."""
        kind = "molecule" if self.onsite is None else "lattice"
        memory.refuse_large_run(kind, len(self.oao_coeff), len(self.nelec), self.max_memory)

    @property
    def is_model(self) -> bool:
        """A crystal counts as one: it has nothing of a molecule's integrals."""
        return is_model(self.mf)

    @property
    def has_atoms(self) -> bool:
        return has_atoms(self.mf)

    @property
    def background(self) -> float:
        """The potential of the charge that neutralises the Ewald term of the ``factors``."""
        return self.integrals.ewald * 2 * float(self.nelec.mean())

    def neutralised(self) -> tuple[Array, float]:
        """h and the constant, with that ``background``."""
        constant = self.energy_nuc + self.background * float(self.nelec.mean())
        return self.hcore - self.background * np.eye(self.size), constant

    def symmetrised(self, matrices: Array) -> Array:
        """Their part that keeps a crystal's translations. J and K are wrong for any other."""
        mesh = self.integrals.mesh
        if mesh is None:
            return matrices
        if self.basis.has_sites:  # Löwdin orbitals are translated as the AOs are
            return mesh.averaged(matrices)
        return self.basis.operator(mesh.averaged(self.basis.dual @ matrices @ self.basis.dual.T))

    @property
    def oao_coeff(self) -> Array:
        """The AO coefficients of the basis."""
        return self.basis.coefficients.copy()

    @cached_property
    def scale(self) -> float:
        """A typical difference of orbital energies: a hartree, or a lattice's hopping."""
        if self.whole is not None:
            return self.whole.scale
        if self.onsite is None:
            return 1.0
        hopping = abs(np.triu(self.hcore, 1)).max()
        return float(max(hopping, abs(self.onsite).max() / 8)) or 1.0

    @cached_property
    def repulsive(self) -> bool:
        return self.integrals.repulsive

    @cached_property
    def irreps(self) -> Array | None:
        """The matrix that is k on the k-th irrep, for a molecule with symmetry."""
        if self.is_model or not self.mol.symmetry:
            return None
        spaces = [self.basis.dual.T @ functions for functions in self.mol.symm_orb]
        if any(np.iscomplexobj(space) for space in spaces):
            return None
        singular = (np.linalg.svd(space, full_matrices=False) for space in spaces)
        frames = [vectors[:, values > 1e-6] for vectors, values, _ in singular]
        return np.sum([k * frame @ frame.T for k, frame in enumerate(frames)], axis=0)

    @cached_property
    def shells(self) -> Shells | None:
        """The eigenvectors of h, if each of its shells lies evenly on all sites."""
        return Shells.of(self.hcore[0]) if self.may_be_uniform else None

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        """J of one symmetric matrix, and K of each in a stack, as PySCF defines them."""
        size = self.hcore.shape[-1]
        if np.shape(dm_j) != (size, size) or np.shape(dm_k)[-2:] != (size, size):
            raise ValueError(
                f"get_jk takes one matrix of shape {(size, size)} for J and any stack of "
                f"them for K, not {np.shape(dm_j)} and {np.shape(dm_k)}."
            )
        if self.cheap_jk is not None:
            return self.cheap_jk(dm_j, dm_k)
        if self.onsite is not None:
            self.builds += 1
            return self.integrals.get_jk(dm_j, dm_k)
        last = self._last_build
        if not (last and is_same(last.dm_j, dm_j) and is_same(last.dm_k, dm_k)):
            last = self._last_build = self._build(dm_j, dm_k)
        return last.coulomb.copy(), last.exchange.copy()

    def _build(self, dm_j: Array, dm_k: Array) -> _Build:
        self.builds += 1
        basis = self.basis
        stack = basis.density_to_ao(np.reshape(dm_k, (-1, *dm_j.shape)))
        coulomb, exchange = self.integrals.get_jk(basis.density_to_ao(dm_j), stack)
        return _Build(
            dm_j=dm_j.copy(),
            dm_k=dm_k.copy(),
            coulomb=basis.operator(np.asarray(coulomb)),
            exchange=basis.operator(np.asarray(exchange)).reshape(np.shape(dm_k)),
        )

    @cached_property
    def rough_coulomb(self) -> Callable[[Array], Array]:
        """A guess at J for each spin, which needs no build. Zero where there is none."""
        whole = self.whole
        if whole is not None:
            active = whole.basis.dual.T @ self.basis.coefficients
            return lambda gamma: active.T @ whole.rough_coulomb(active @ gamma @ active.T) @ active
        if self.is_model or not (self.basis.has_sites and self.repulsive):
            return np.zeros_like
        return rough_coulomb(self.mol)

    @cached_property
    def rough_exchange(self) -> Callable[[Array], Array]:
        """The same for K."""
        repulsion = self.integrals.rough_exchange() if self.basis.has_sites else 0.0
        return lambda matrices: repulsion * matrices

    def reaction_field(self, total: Array) -> tuple[float, Array]:
        """The solvent's energy and potential, for γ of both spins together. Zero in a vacuum."""
        if self.solvent is None:
            return 0.0, np.zeros(total.shape)
        energy, potential = self.solvent(self.basis.density_to_ao(total))
        return energy, self.basis.operator(potential)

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


def for_each_spin(hcore: Array, nelec: Array) -> Array:
    """h with a spin axis, whether it had one or not."""
    return np.broadcast_to(hcore, (len(nelec), *hcore.shape[-2:]))


def is_same(first: Array, second: Array, tolerance: float = _SAME) -> bool:
    return first.shape == np.shape(second) and bool(abs(first - second).max() < tolerance)
