"""The interaction of a Hubbard model, Σ U_i n_i↑ n_i↓, and how to recognise it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pyscf_diva import memory
from pyscf_diva.cumulant.on_site import OnSiteTerms
from pyscf_diva.cumulant.problem import Contraction
from pyscf_diva.cumulant.room import Room
from pyscf_diva.cumulant.spins import Spins
from pyscf_diva.density import Array, diagonal, diagonal_matrix
from pyscf_diva.factors import Factors, Reserve
from pyscf_diva.hamiltonian.integrals.base import Integrals
from pyscf_diva.hamiltonian.integrals.by_site import BySite
from pyscf_diva.hamiltonian.mean_field import MeanField
from pyscf_diva.orbital_objective import IntegralTiers, Interaction
from pyscf_diva.packing import own_pair


class OnSite(Integrals):
    """J = K = diag(U_i D_ii)."""

    onsite: Array

    def __init__(self, mf: MeanField, repulsion: Array) -> None:
        super().__init__(mf)
        self.onsite = repulsion

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        coulomb = np.diag(self.onsite * dm_j.diagonal())
        exchange = diagonal_matrix(self.onsite * diagonal(dm_k))
        return coulomb, exchange

    @property
    def repulsive(self) -> bool:
        return bool(self.onsite.min() >= 0)

    def floats_for_orbitals(self, size: int, active: int) -> int:
        return memory.on_site_floats(size, BySite(self.onsite).affords_operators)

    def _by_site(self, coefficients: Array) -> BySite:
        on_sites = np.array_equal(coefficients, np.eye(len(coefficients)))
        return BySite(self.onsite, None if on_sites else coefficients)

    def tiers(
        self, coefficients: Array, gamma: Array, active: int, max_memory: float
    ) -> IntegralTiers:
        interaction = self._by_site(coefficients)
        return IntegralTiers(
            rough=interaction, truncated=interaction, exact=interaction, leading=interaction
        )

    def in_orbitals(
        self, coefficients: Array, left: Array, right: Array, max_memory: float, reserve: Reserve
    ) -> Factors:
        """There is one vector for each site."""
        reserve(left.shape[1] * right.size)
        weighted = left.T * np.sqrt(abs(self.onsite))
        # In any other order, each product with the factors would copy them.
        vectors = np.multiply(weighted[:, None, :], right.T, order="C")
        return Factors(vectors, np.where(self.onsite < 0, -1.0, 1.0))

    def for_amplitudes(self, coefficients: Array, spins: Spins, max_memory: float) -> Contraction:
        return OnSiteTerms(self.onsite, coefficients, Room.of(spins, None, max_memory))

    def for_first_pairs(self, terms: Contraction, gamma: Array) -> Interaction:
        assert isinstance(terms, OnSiteTerms)
        return self._by_site(terms.basis)

    @property
    def can_be_dumped(self) -> bool:
        return self._mf._eri is not None


def onsite_places(size: int) -> NDArray[np.intp]:
    """Where (ii|ii) lies among the integrals in 8-fold packing."""
    return own_pair(own_pair(np.arange(size)))


def onsite_from_eri(eri: Array, size: int) -> Array | None:
    """U_i, of the shape (size,), if the integrals (ii|ii) are the only ones."""
    sites = np.arange(size)
    pairs = size * (size + 1) // 2
    if eri.size == size**4:  # not packed
        places = sites * (size**3 + size**2 + size + 1)
    elif eri.size == pairs**2:  # 4-fold packing
        places = own_pair(sites) * (pairs + 1)
    else:
        places = onsite_places(size)
    repulsion = eri.flat[places]
    return repulsion if np.count_nonzero(eri) == np.count_nonzero(repulsion) else None


def onsite_from_probe(mf: MeanField, size: int) -> Array | None:
    """U_i, of the shape (size,), if ``get_jk`` gives diag(U_i D_ii) for two random matrices D."""
    generator = np.random.default_rng(0)
    repulsion = None
    for _ in range(2):
        probe = generator.uniform(0.5, 1.0, (size, size))
        probe += probe.T
        if repulsion is None:  # then U is read off without a rounding error
            np.fill_diagonal(probe, 1)
        coulomb, exchange = mf.get_jk(mf.mol, probe, 1)
        if repulsion is None:
            repulsion = np.diagonal(coulomb).copy()
        expected = np.diag(repulsion * probe.diagonal())
        error = max(abs(coulomb - expected).max(), abs(exchange - expected).max())
        if not error <= 1e-13 * abs(repulsion).max():
            return None
    return repulsion
