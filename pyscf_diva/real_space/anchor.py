"""The orbitals of one spin in a given potential, with their density anchored to the true one.

They minimise tr(H γ_s) + (k/2) (ρ_s − ρ | ρ_s − ρ). That is convex, and its dual is solved by
Newton's method, with one multiplier for each vector L_P of the fit. A small temperature makes the
dual smooth, and gives fractional occupations where the gap closes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.optimize
from scipy.special import expit, log_expit

from pyscf_diva.cumulant.tensors import along, as_matrix, gram
from pyscf_diva.density import Array

# k. For a closed shell the Hartree potential is then J[ρ] + 3 J[ρ_s − ρ].
_STRENGTH = 6.0
# In Eh. Across a gap of 0.01 Eh it moves less than 1e-7 electrons.
_TEMPERATURE = 3e-4
# Where Newton's method stalls at that, it comes down from so many times as much.
_WARMER = 100, 30, 10, 3, 1
# A level with a smaller occupation is empty.
EMPTY = 1e-12
# It ends at a gradient of this length.
_TOLERANCE = 1e-8
# It takes about three steps from the multipliers of the last cycle, and stalls after so many.
_MOST_STEPS = 25
# Values of the dual that agree to this share are the same.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Filled:
    """The levels and orbitals for some ``multipliers``, and the ``value`` of the dual there.

    ``fillings`` has a row of occupations for each count of electrons.
    """

    multipliers: Array
    levels: Array
    orbitals: Array
    fillings: Array
    value: float

    @property
    def occupations(self) -> Array:
        return self.fillings.mean(axis=0)


def _fermi_level(levels: Array, count: int, temperature: float) -> float:
    """In a wide gap any will do."""

    def excess(mu: float) -> float:
        return float(expit((mu - levels) / temperature).sum() - count)

    margin = 50 * temperature
    edges = np.concatenate([[levels[0] - 2 * margin], levels, [levels[-1] + 2 * margin]])
    below, above = edges[count : count + 2]
    if above - below > 1.5 * margin:
        return float(below + above) / 2
    return float(scipy.optimize.brentq(excess, below - margin, above + margin, xtol=1e-15))


class Anchor:
    """``vectors`` are L_pqP in an orthonormal basis, in which ``gamma`` is the true γ."""

    def __init__(self, vectors: Array, gamma: Array, counts: tuple[int, ...]) -> None:
        self._vectors = vectors
        self._target = np.tensordot(gamma, vectors)
        self._counts = counts
        self._multipliers = np.zeros(vectors.shape[2])

    def _filled(self, hamiltonian: Array, multipliers: Array, temperature: float) -> Filled:
        levels, orbitals = np.linalg.eigh(hamiltonian + self._vectors @ multipliers)
        mu = np.array([_fermi_level(levels, count, temperature) for count in self._counts])
        above = (levels - mu[:, None]) / temperature
        free_energy = np.mean(mu * self._counts + temperature * log_expit(above).sum(axis=1))
        value = free_energy - multipliers @ (self._target + multipliers / (2 * _STRENGTH))
        return Filled(multipliers, levels, orbitals, expit(-above), float(value))

    def _derivatives(self, point: Filled, temperature: float) -> tuple[Array, Array]:
        """The gradient of the dual, and minus its Hessian."""
        n = point.occupations
        count = np.count_nonzero(n > EMPTY)
        vectors = along(point.orbitals.T, along(point.orbitals.T[:count], self._vectors, 0), 1)
        diagonal = np.einsum("iik->ik", vectors[:, :count])
        gradient = n[:count] @ diagonal - self._target - point.multipliers / _STRENGTH

        slopes = point.fillings * (1 - point.fillings) / temperature
        gaps = point.levels - point.levels[:count, None]
        is_same = abs(gaps) < 1e-4 * temperature
        weights = (n[:count, None] - n) / np.where(is_same, 1, gaps)
        weights = np.where(is_same, slopes.mean(axis=0), weights).clip(min=0)
        weights[:, count:] *= 2
        hessian = gram(as_matrix(vectors * np.sqrt(weights)[:, :, None]).T)
        for own in slopes[:, :count]:  # the number of electrons stays
            if own.sum() > EMPTY:
                hessian -= np.outer(own @ diagonal, own @ diagonal) / (own.sum() * len(slopes))
        return gradient, hessian + np.eye(len(hessian)) / _STRENGTH

    def _newton(self, hamiltonian: Array, temperature: float) -> tuple[Filled, bool]:
        point = self._filled(hamiltonian, self._multipliers, temperature)
        for _ in range(_MOST_STEPS):
            gradient, hessian = self._derivatives(point, temperature)
            if np.linalg.norm(gradient) < _TOLERANCE:
                return point, True
            step = np.linalg.solve(hessian, gradient)
            rounding = _ROUNDING * abs(point.levels).max() * len(point.levels)
            while True:
                trial = self._filled(hamiltonian, point.multipliers + step, temperature)
                if not trial.value < point.value + gradient @ step / 4 - rounding:
                    break
                step /= 2
            point = trial
            self._multipliers = point.multipliers
        return point, False

    def solve(self, hamiltonian: Array) -> tuple[Filled, bool]:
        """And whether that has succeeded."""
        point, is_solved = self._newton(hamiltonian, _TEMPERATURE)
        for factor in () if is_solved else _WARMER:
            point, is_solved = self._newton(hamiltonian, factor * _TEMPERATURE)
        return point, is_solved
