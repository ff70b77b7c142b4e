"""The cumulant's energy with factorised integrals, (pq|rs) = Σ_P ±L_pqP L_rsP.

All terms but the particle ladder need integrals with at most two weak indices. Those are built
from the vectors. Their weights in the energy give Y = ∂E/∂L, and so λ_qp = Σ ±L_qrP Y_prP.
"""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from pyscf_diva.cumulant.ladder import Ladder
from pyscf_diva.cumulant.problem import AmplitudeFields
from pyscf_diva.cumulant.room import Room
from pyscf_diva.cumulant.spins import Blocks, BySpins, Ring, Spins, add_blocks
from pyscf_diva.cumulant.tensors import (
    as_matrix,
    dots,
    picked,
    product,
    sandwiched,
    traced,
    traced_with_packed,
    unpacked,
    zeros,
)
from pyscf_diva.density import Array, Indices, compose, transpose
from pyscf_diva.factors import Factors, with_exchange
from pyscf_diva.packing import folded, own_pair, triangle


def _folded_twice(weights: Array) -> Array:
    """The weights of the integrals (pq|rs) with p ≥ q and r ≥ s."""
    return folded(folded(weights).transpose(2, 0, 1)).T


def hole_weights(spins: Spins, t: Blocks) -> BySpins:
    """The weight of each (ik|jl) in the hole ladder, with the axes [i, k, j, l]."""
    weights = {}
    for both, dual, block in zip(spins.blocks, spins.dual(t), t, strict=True):
        square = dots(as_matrix(dual), as_matrix(block))
        weights[both] = square.reshape(block.shape[:2] * 2).swapaxes(1, 2)
    return weights


class InOrbitals:
    """The vectors in the orbitals (spins, n, n), and the blocks of them that the terms need.

    ``potential`` is J − K of the occupations n, for each spin.
    """

    def __init__(
        self, factors: Factors, spins: Spins, orbitals: Array, n: Array, precision: DTypeLike
    ) -> None:
        self._factors = factors
        self._spins = spins
        each_spin = map(partial(with_exchange, factors, precision=precision), orbitals, n)
        self._whole, exchange = zip(*each_spin, strict=True)
        coulomb = factors.coulomb(spins.weight * compose(orbitals, n).sum(axis=0))
        self.potential = transpose(orbitals) @ coulomb @ orbitals - np.array(exchange)
        both = list(zip(self._whole, spins.strong, strict=True))
        self._strong = [picked(each[:o, :o], *triangle(o)) for each, o in both]
        self._weak = [picked(each[o:, o:], *triangle(len(each) - o)) for each, o in both]
        mixed = [as_matrix(each[:o, o:]) for each, o in both]
        self._mixed = mixed[0] if len(mixed) == 1 else np.vstack(mixed)

    def ring_integrals(self) -> Ring:
        spins = self._spins
        coulomb = {}
        for hole, particle in itertools.product(range(len(spins.strong)), repeat=2):
            packed = self._factors.dot(self._strong[hole], self._weak[particle])
            coulomb[hole, particle] = unpacked(packed, spins.strong[hole], spins.weak[particle])
        return Ring(self._factors.dot(self._mixed, self._mixed), coulomb)

    def hole_ladder(self, t: Blocks) -> Blocks:
        """Σ (ik|jl) t_klab."""
        result = []
        for (first, second), block in zip(self._spins.blocks, t, strict=True):
            packed = self._factors.dot(self._strong[first], self._strong[second])
            integrals = as_matrix(unpacked(packed, *block.shape[:2]).swapaxes(1, 2))
            result.append(product(integrals, as_matrix(block)).reshape(block.shape))
        return tuple(result)

    def _with_mixed(self, weights: Array, lagrangian: Array) -> None:
        """Adds the part of λ that the weights of (ia|jb) give."""
        derivatives = self._factors.signed(product(weights, self._mixed))
        for own, whole, o in zip(lagrangian, self._whole, self._spins.strong, strict=True):
            v = len(whole) - o
            by_ia = derivatives[: o * v].reshape(o, v, whole.shape[2])
            derivatives = derivatives[o * v :]
            own[:, o:] += traced(whole[:o], by_ia, 1)
            own[:, :o] += traced(whole[o:], by_ia.swapaxes(0, 1), 1)

    def _with_packed(self, derivatives: Array, whole: Array) -> Array:
        """Σ ±L_rqP Y_rpP, from the derivative by the L_rpP with r ≥ p. ``whole`` has those r."""
        derivatives = self._factors.signed(derivatives)
        derivatives[own_pair(np.arange(len(whole)))] *= 2
        return traced_with_packed(whole, derivatives) / 2

    def lagrangian(self, t: Blocks) -> Array:
        """λ of all but the particle ladder."""
        spins = self._spins
        ring = spins.ring_weights(t)
        lagrangian = np.zeros(self.potential.shape)
        self._with_mixed(ring.exchange, lagrangian)
        coulomb = {both: _folded_twice(weights) for both, weights in ring.coulomb.items()}
        del ring  # to lower the peak memory
        by_strong = [np.zeros_like(each) for each in self._strong]
        for (hole, particle), weights in coulomb.items():
            by_strong[hole] += product(weights, self._weak[particle])
        for (first, second), weights in hole_weights(spins, t).items():
            weights = _folded_twice(weights)
            by_strong[first] += weights @ self._strong[second]
            by_strong[second] += weights.T @ self._strong[first]
        all_strong = np.vstack(self._strong)
        for spin, (whole, o) in enumerate(zip(self._whole, spins.strong, strict=True)):
            weights = np.vstack([coulomb[hole, spin] for hole in range(len(spins.strong))])
            lagrangian[spin, :, :o] += self._with_packed(by_strong[spin], whole[:o])
            lagrangian[spin, :, o:] += self._with_packed(product(weights.T, all_strong), whole[o:])
        return lagrangian / spins.weight


def _independent_pairs(spins: Spins, first: int, second: int) -> tuple[Indices, Indices]:
    """The i and j whose matrices t^ij_ab give all others of their block."""
    if first != second:
        i, j = np.indices((spins.strong[first], spins.strong[second])).reshape(2, -1)
        return i, j
    return triangle(spins.strong[first], diagonal=not spins.is_antisymmetric(first, second))


class FactorisedTerms:
    """It keeps as much of the particle ladder's integrals as the ``room`` allows."""

    def __init__(self, factors: Factors, room: Room) -> None:
        self.factors = factors
        self.room = room
        self._ladder = Ladder(factors, room.spare)

    def with_room(self, room: Room) -> FactorisedTerms:
        return FactorisedTerms(self.factors, room)

    def ladder(self, matrices: Array, antisymmetric: int) -> Array:
        return self._ladder(matrices, antisymmetric)

    def _particle_ladder(self, spins: Spins, orbitals: Array, t: Blocks) -> tuple[Blocks, Array]:
        """Σ (ac|bd) t_ijcd, and its part of λ."""
        weak = spins.columns(orbitals).weak
        # The antisymmetric blocks go first, since they need half of the work.
        order = sorted(range(len(t)), key=lambda k: not spins.is_antisymmetric(*spins.blocks[k]))
        stacks = []
        antisymmetric = 0
        for k in order:
            first, second = spins.blocks[k]
            pairs = t[k][_independent_pairs(spins, first, second)]
            stacks.append(sandwiched(weak[first], pairs, weak[second]))
            antisymmetric += len(pairs) * spins.is_antisymmetric(first, second)
        fields = self.ladder(np.concatenate(stacks), antisymmetric)
        by_block = np.split(fields, np.cumsum([len(stack) for stack in stacks[:-1]], dtype=int))

        residual = [zeros(block.shape, block.dtype) for block in t]
        lagrangian = np.zeros_like(orbitals)
        duals = spins.dual(t)
        for k, field in zip(order, by_block, strict=True):
            first, second = spins.blocks[k]
            i, j = _independent_pairs(spins, first, second)
            field = sandwiched(orbitals[first].T, field, orbitals[second].T)
            a = slice(spins.strong[first], None)
            b = slice(spins.strong[second], None)
            dual = duals[k][i, j]
            residual[k][i, j] = field[:, a, b]
            if first == second:
                residual[k][j, i] = field[:, a, b].swapaxes(1, 2)
                dual[i != j] *= 2
            lagrangian[first][:, a] += traced(field[:, :, b], dual, 1)
            lagrangian[second][:, b] += traced(field[:, a, :], dual, 2)
        return tuple(residual), lagrangian / spins.weight

    def fields(
        self, spins: Spins, orbitals: Array, occupations: Array, t: Blocks
    ) -> AmplitudeFields:
        precision = t[0].dtype
        if not any(block.any() for block in t):  # a determinant, as in many a start
            vectors = InOrbitals(self.factors, spins, orbitals, occupations, precision)
            first_order = spins.first_order(vectors.ring_integrals())
            return AmplitudeFields(vectors.potential, 0.0, first_order, np.zeros_like(orbitals))
        residual, lagrangian = self._particle_ladder(spins, orbitals, t)
        vectors = InOrbitals(self.factors, spins, orbitals, occupations, precision)
        lagrangian += vectors.lagrangian(t)
        add_blocks(residual, vectors.hole_ladder(t))
        potential = vectors.potential
        integrals = vectors.ring_integrals()
        del vectors  # to lower the peak memory
        first_order = spins.first_order(integrals)
        add_blocks(residual, first_order)
        add_blocks(residual, spins.ring(t, integrals))
        # The energy is 2 <t, g> + <t, M t>, and the residual is g + M t.
        energy = spins.product(t, residual) + spins.product(t, first_order)
        return AmplitudeFields(potential, energy, residual, lagrangian)
