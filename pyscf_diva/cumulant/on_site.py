"""The cumulant's energy on a lattice, where (pq|rs) = Σ_μ U_μ φ_μp φ_μq φ_μr φ_μs.

Only opposite spins interact, so it is Σ_μ U_μ D_μ, with the cumulant's part D of the double
occupation. Every term takes two indices of t to the site μ, at the cost N⁵:

    D_μ = 2 t_μμμμ + Σ_ij t_ijμμ² + Σ_ab t_μμab² − Σ_ib t_iμμb² − Σ_ja t_μjaμ²
          + 2 Σ_ia t↑↑_iμaμ t_iμaμ + 2 Σ_jb t↓↓_jμbμ t_μjμb

t without arrows is the block ↑↓.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyscf_diva.cumulant.problem import AmplitudeFields
from pyscf_diva.cumulant.room import Room
from pyscf_diva.cumulant.spins import Blocks, Spins
from pyscf_diva.cumulant.tensors import add_to, as_matrix, crossed, product, zeros
from pyscf_diva.density import Array, transpose
from pyscf_diva.factors import Factors
from pyscf_diva.packing import triangle

# Two indices of one block of t: the number of the block among ↑↑, ↑↓ and ↓↓, and the two axes.
Leg = tuple[int, int, int]

_PARTICLES = (1, 2, 3)
# The quadratic terms of D, each as its factor and its two legs.
_TERMS: tuple[tuple[float, Leg, Leg], ...] = (
    (1, _PARTICLES, _PARTICLES),
    (1, (1, 0, 1), (1, 0, 1)),
    (-1, (1, 1, 2), (1, 1, 2)),
    (-1, (1, 0, 3), (1, 0, 3)),
    (2, (0, 1, 3), (1, 1, 3)),
    (2, (2, 1, 3), (1, 0, 2)),
)
# The spins of the four indices in each block.
_SPINS = ((0, 0, 0, 0), (0, 1, 0, 1), (1, 1, 1, 1))


class _OnSites:
    """t with the two indices of a leg taken to one site, and the way back from there."""

    def __init__(self, t: Blocks, orbitals: list[list[Array]], leg: Leg) -> None:
        self.block, *self.axes = leg
        self._moved = np.moveaxis(t[self.block], self.axes, (2, 3))
        self._orbitals = [orbitals[self.block][axis] for axis in self.axes]
        first, second = self._orbitals
        self._products = as_matrix(first[:, :, None] * second[:, None, :], 1)
        # Of the shape (the other two indices, sites).
        self.values = product(as_matrix(self._moved), self._products.T)

    def pull_back(self, slopes: Array) -> tuple[Array, list[Array]]:
        """From ∂E/∂values to ∂E/∂t of its block, and ∂E/∂φ of its two indices."""
        first, second = self._orbitals
        by_t = product(slopes, self._products).reshape(self._moved.shape)
        by_products = product(slopes.T, as_matrix(self._moved)).reshape(len(first), *by_t.shape[2:])
        by_first = np.einsum("mpq,mq->mp", by_products, second)
        by_second = np.einsum("mpq,mp->mq", by_products, first)
        return np.moveaxis(by_t, (2, 3), self.axes), [by_first, by_second]


@dataclass(frozen=True)
class OnSiteTerms:
    """``repulsion`` holds U of each site, and the columns of ``basis`` the functions on them."""

    repulsion: Array
    basis: Array
    room: Room

    @cached_property
    def factors(self) -> Factors:
        """One vector for each site."""
        p, q = triangle(self.basis.shape[1])
        vectors = self.basis.T[p] * self.basis.T[q] * np.sqrt(abs(self.repulsion))
        return Factors(vectors, np.where(self.repulsion < 0, -1.0, 1.0))

    def with_room(self, room: Room) -> OnSiteTerms:
        return replace(self, room=room)

    def ladder(self, matrices: Array, antisymmetric: int) -> Array:
        basis = self.basis.astype(matrices.dtype)
        on_sites = (basis @ matrices * basis).sum(axis=2) * self.repulsion.astype(basis.dtype)
        return basis.T * on_sites[:, None, :] @ basis

    def _legs(self, spins: Spins, orbitals: Array, t: Blocks) -> tuple[dict[Leg, _OnSites], Array]:
        """All legs, and φ_μi↑ φ_μj↓ with the rows (ij)."""
        sides = spins.columns(self.basis @ orbitals)
        down = len(orbitals) - 1
        by_block = [list(sides.for_block(*both)) for both in ((0, 0), (0, down), (down, down))]
        blocks = spins.expand(t)
        names = dict.fromkeys(leg for _, *both in _TERMS for leg in both)
        legs = {leg: _OnSites(blocks, by_block, leg) for leg in names}
        holes = sides.strong[0].T[:, None, :] * sides.strong[down].T
        return legs, as_matrix(holes)

    def _cumulant(self, legs: dict[Leg, _OnSites], holes: Array) -> Array:
        total = 2 * (holes * legs[_PARTICLES].values).sum(axis=0)
        for factor, first, second in _TERMS:
            total += factor * (legs[first].values * legs[second].values).sum(axis=0)
        return total

    def fields(
        self, spins: Spins, orbitals: Array, occupations: Array, t: Blocks
    ) -> AmplitudeFields:
        repulsion = self.repulsion
        on_sites = self.basis @ orbitals
        legs, holes = self._legs(spins, orbitals, t)
        slopes = {leg: np.zeros_like(each.values) for leg, each in legs.items()}
        slopes[_PARTICLES] += 2 * repulsion * holes
        for factor, first, second in _TERMS:
            slopes[first] += factor * repulsion * legs[second].values
            slopes[second] += factor * repulsion * legs[first].values

        strong = (spins.strong[0], spins.strong[-1])
        by_t = [zeros(block.shape, float) for block in spins.expand(t)]
        by_orbitals = np.zeros((2, *on_sites.shape[1:]))
        for name, leg in legs.items():
            by_block, by_indices = leg.pull_back(slopes[name])
            add_to(by_t[leg.block], by_block)
            for axis, by_index in zip(leg.axes, by_indices, strict=True):
                spin = _SPINS[leg.block][axis]
                columns = slice(0, strong[spin]) if axis < 2 else slice(strong[spin], None)
                by_orbitals[spin][:, columns] += by_index
        by_holes = (2 * repulsion * legs[_PARTICLES].values).reshape(*strong, len(repulsion))
        up = on_sites[0][:, : strong[0]]
        down = on_sites[-1][:, : strong[1]]
        by_orbitals[0][:, : strong[0]] += np.einsum("ijm,mj->mi", by_holes, down)
        by_orbitals[1][:, : strong[1]] += np.einsum("ijm,mi->mj", by_holes, up)

        # Four elements of a block of equal spins are one amplitude.
        for block in (0, 2):
            by_t[block] = by_t[block] - crossed(by_t[block])
            by_t[block] = by_t[block] - by_t[block].swapaxes(0, 1)
        residual = tuple(block / 2 for block in by_t)
        sites = np.einsum("smp,sp->sm", on_sites**2, occupations)
        potential = repulsion * sites[::-1]
        cumulant = self._cumulant(legs, holes)
        return AmplitudeFields(
            potential=transpose(on_sites) * potential[:, None, :] @ on_sites,
            energy=float(repulsion @ cumulant),
            residual=residual if len(orbitals) == 2 else residual[1:2],
            lagrangian=transpose(on_sites) @ by_orbitals[: len(orbitals)] / 2,
            double_occupation=sites[0] * sites[-1] + cumulant,
        )
