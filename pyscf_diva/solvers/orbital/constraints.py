"""How occupations are constrained: pair by pair, only in their sum, or wholly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import Array, Indices, angles_of, restore_trace
from pyscf_diva.orbital_objective import Coefficients, Filling, Pairing

# The least √n. It keeps ∂E/∂n finite, and costs the energy nothing.
_FLOOR = 1e-14
# Occupations with a fixed sum are probed in so many interleaved groups.
_GROUPS = 8
# Free occupations start at least this far from 0, where sin² has a saddle.
_LEAST_START = 1e-4
# They start below this, for the same reason.
_MOST_START = 1 - 3e-3


@dataclass(frozen=True)
class PairSums:
    """The occupations of each pair sum to 1, and its strong orbital has the most.

    n = y² / Σ y² within a pair, with y = 1 for the strong orbital and y = sin²θ for a weak
    one. The square keeps the energy smooth where a weak orbital wants to be empty.
    """

    pairing: Pairing

    def ratios(self, angles: Array) -> Array:
        """y, with one column for each pair. It stays below 1 even in a bond that is wholly broken,
        since results tell the strong orbital by its occupation.
        """
        ratios = np.sin(angles).reshape(self.pairing.weak, self.pairing.pairs) ** 2
        return np.minimum(ratios + _FLOOR, 1 - _FLOOR)

    def angles(self, ratios: Array) -> Array:
        return angles_of(np.ravel(ratios))

    def filling(self, angles: Array) -> Filling:
        squares = self.ratios(angles) ** 2
        strong = 1 / (1 + squares.sum(axis=0))
        weak = squares * strong
        fixed = np.repeat([0.5, 1.0], [self.pairing.singles, self.pairing.full])
        occupations = np.concatenate([strong, fixed, weak.ravel()])
        holes = np.concatenate([weak.sum(axis=0), 1 - fixed, 1 - weak.ravel()])
        return Filling(angles, occupations, holes)

    def pull_back(self, filling: Filling, slopes: Array) -> Array:
        pairing = self.pairing
        ratios = self.ratios(filling.angles)
        strong = filling.occupations[: pairing.pairs]
        # The cost of moving an electron from the strong orbital to a weak one.
        cost = slopes[pairing.occupied :].reshape(ratios.shape) - slopes[: pairing.pairs]
        cost -= strong * (ratios**2 * cost).sum(axis=0)
        return (2 * ratios * strong * cost).ravel() * np.sin(2 * filling.angles)

    def groups(self) -> list[Indices]:
        return list(self.pairing.members.T[1:] - self.pairing.occupied)

    def equivalent_orbitals(self) -> list[Indices]:
        return [self.pairing.single_places, self.pairing.full_places]


@dataclass(frozen=True)
class FixedSum:
    """√n = sin²θ for ``size`` orbitals, as in a pair. One factor on every n/(1 − n) keeps the
    sum at ``total``.
    """

    total: float
    size: int

    @staticmethod
    def angles(occupations: Array) -> Array:
        return angles_of(np.sqrt(np.maximum(occupations, 0)))

    @classmethod
    def angles_inside(cls, occupations: Array) -> Array:
        """For a start: no occupation is on the boundary."""
        return cls.angles(np.clip(occupations, _LEAST_START, _MOST_START))

    def filling(self, angles: Array) -> Filling:
        sine, cosine = abs(np.sin(angles)), abs(np.cos(angles))
        x = np.arctan2(sine**2 + _FLOOR, cosine * np.sqrt(1 + sine**2))  # n = sin²x
        x = restore_trace(x[None], np.array([self.total]))[0]
        restored = np.arctan2(np.sqrt(np.sin(x)), np.cos(x) / np.sqrt(1 + np.sin(x)))
        # An angle that has crossed a boundary stays on that side, as L-BFGS expects.
        angles = angles + np.copysign(1, np.sin(2 * angles)) * (restored - np.arctan2(sine, cosine))
        return Filling(angles, np.sin(x) ** 2 + _FLOOR**2, np.cos(x) ** 2)

    def pull_back(self, filling: Filling, slopes: Array) -> Array:
        n = filling.occupations
        if not 0 < self.total < self.size:  # all are empty, or all full
            return np.zeros_like(n)
        mu = np.average(slopes, weights=n * filling.holes + 1e-300)
        return (slopes - mu) * 2 * np.sqrt(n) * np.sin(2 * filling.angles)

    def groups(self) -> list[Indices]:
        return [np.arange(first, self.size, _GROUPS) for first in range(min(_GROUPS, self.size))]

    def equivalent_orbitals(self) -> list[Indices]:
        return []


@dataclass(frozen=True)
class FixedOccupations:
    """No occupation varies, so there are no angles, and A and B are constants."""

    occupations: Array
    coulomb_weights: Array
    exchange_weights: Array
    equivalent: list[Indices]

    def filling(self, angles: Array) -> Filling:
        return Filling(angles, self.occupations, 1 - self.occupations)

    def pull_back(self, filling: Filling, slopes: Array) -> Array:
        return np.zeros(0)

    def groups(self) -> list[Indices]:
        return []

    def equivalent_orbitals(self) -> list[Indices]:
        return self.equivalent

    def coefficients(self, filling: Filling) -> Coefficients:
        def slopes(coulomb_integrals: Array, exchange_integrals: Array) -> Array:
            return np.zeros_like(self.occupations)

        return Coefficients(self.coulomb_weights, self.exchange_weights, slopes)
