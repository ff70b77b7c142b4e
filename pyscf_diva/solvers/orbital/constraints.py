"""How occupations are constrained: pair by pair, or only in their sum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import RIGHT_ANGLE, Array, angles_of, restore_trace
from pyscf_diva.orbital_objective import Filling, Indices, Pairing

# The least √n. It keeps ∂E/∂n finite, and costs the energy nothing.
_FLOOR = 1e-14
# Occupations with a fixed sum are probed in so many interleaved groups.
_GROUPS = 8


@dataclass(frozen=True)
class PairSums:
    """The occupations of each pair sum to 1, and its strong orbital has the most.

    n = y² / Σ y² within a pair, with y = 1 for the strong orbital and y = sin²θ for a weak
    one. The square keeps the energy smooth where a weak orbital wants to be empty.
    """

    pairing: Pairing

    def ratios(self, angles: Array) -> Array:
        """y, with one column for each pair."""
        return np.sin(angles).reshape(self.pairing.weak, self.pairing.pairs) ** 2 + _FLOOR

    def angles(self, ratios: Array) -> Array:
        return angles_of(np.ravel(ratios))

    def filling(self, angles: Array) -> Filling:
        squares = self.ratios(angles) ** 2
        strong = 1 / (1 + squares.sum(axis=0))
        weak, singles = squares * strong, np.full(self.pairing.singles, 0.5)
        occupations = np.concatenate([strong, singles, weak.ravel()])
        holes = np.concatenate([weak.sum(axis=0), singles, 1 - weak.ravel()])
        return Filling(angles, occupations, holes)

    def pull_back(self, filling: Filling, slopes: Array) -> Array:
        pairing, ratios = self.pairing, self.ratios(filling.angles)
        strong = filling.occupations[: pairing.pairs]
        # The cost of moving an electron from the strong orbital to a weak one.
        cost = slopes[pairing.occupied :].reshape(ratios.shape) - slopes[: pairing.pairs]
        cost -= strong * (ratios**2 * cost).sum(axis=0)
        return (2 * ratios * strong * cost).ravel() * np.sin(2 * filling.angles)

    def groups(self) -> list[Indices]:
        return list(self.pairing.members.T[1:] - self.pairing.occupied)


@dataclass(frozen=True)
class FixedSum:
    """n = sin²x for ``size`` orbitals. One factor on every tan x keeps the sum at ``total``."""

    total: float
    size: int

    def filling(self, angles: Array) -> Filling:
        folded = np.clip(abs(angles - np.pi * np.round(angles / np.pi)), _FLOOR, RIGHT_ANGLE)
        restored = restore_trace(folded[None], np.array([self.total]))[0]
        # An angle that has crossed a boundary stays on that side, as L-BFGS expects.
        angles = angles + np.copysign(1, np.sin(2 * angles)) * (restored - folded)
        return Filling(angles, np.sin(restored) ** 2 + _FLOOR**2, np.cos(restored) ** 2)

    def pull_back(self, filling: Filling, slopes: Array) -> Array:
        weights = filling.occupations * filling.holes + 1e-300
        return (slopes - np.average(slopes, weights=weights)) * np.sin(2 * filling.angles)

    def groups(self) -> list[Indices]:
        return [np.arange(first, self.size, _GROUPS) for first in range(min(_GROUPS, self.size))]
