"""The path along which a step goes: the orbitals turn by exp(κ), and the amplitudes ride on them.

A rotation among the strong orbitals, or among the weak ones, is the same as a change of c. But
when a loose atom turns, c moves on a circle, and a straight step leaves the floor of that flat
valley at once. So the part of a step in c that is such a rotation is handed to the orbitals. To
first order that changes nothing.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from pyscf_diva.cumulant.energy import AmplitudePoint, from_vector
from pyscf_diva.cumulant.problem import AmplitudeState
from pyscf_diva.cumulant.spins import Blocks, Sides, Spins
from pyscf_diva.cumulant.tensors import combined
from pyscf_diva.density import Array, pair_sum

# No step turns an orbital by more than this angle, or moves more than this amplitude into one.
_LONGEST_STEP = 0.3
# With no larger eigenvalue of P or Q, the amplitudes are too small to make such a valley.
_STRAIGHT = 0.06
# Orbitals whose eigenvalues lie below this are left to the amplitudes.
_SMALL = 0.01


def _nearest_rotation(trace: Array, values: Array, natural: Array) -> Array:
    """The κ whose action on c is nearest to the step, whose partial ``trace`` with c is given."""
    angles = natural.T @ (trace - trace.T) @ natural / (pair_sum(values) + _SMALL)
    return natural @ angles @ natural.T


def _rotations_within(spins: Spins, point: AmplitudePoint, change: Blocks) -> Sides:
    traces = spins.partial_traces(change, point.state.amplitudes)
    values = point.frame.values
    natural = point.frame.rotations
    return Sides(
        list(map(_nearest_rotation, traces.strong, values.strong, natural.strong)),
        list(map(_nearest_rotation, traces.weak, values.weak, natural.weak)),
    )


class Path:
    """From a point, along a ``direction`` in the form of its gradient."""

    def __init__(self, spins: Spins, point: AmplitudePoint, direction: Array) -> None:
        self._spins = spins
        self._state = point.state
        self._angles, self._change = from_vector(spins, direction)
        holes = spins.partial_traces(self._change, self._change).strong
        squares = [each.T @ each + matrix for each, matrix in zip(self._angles, holes, strict=True)]
        # How far it moves any one strong orbital. That does not grow with the system.
        self.reach = np.sqrt(max(np.linalg.eigvalsh(each).max(initial=0) for each in squares))
        self.longest_step = float(_LONGEST_STEP / max(self.reach, _LONGEST_STEP))

        self._kappa = np.zeros_like(point.orbitals)
        if point.frame.largest > _STRAIGHT:
            within = _rotations_within(spins, point, self._change)
            turned = spins.one_body(point.state.amplitudes, within)
            self._change = tuple(map(np.subtract, self._change, turned))
            self._kappa = within.joined()
        for kappa, angles, count in zip(self._kappa, self._angles, spins.strong, strict=True):
            kappa[count:, :count] = angles
            kappa[:count, count:] = -angles.T

    def at(self, length: float) -> AmplitudeState:
        orbitals = self._state.orbitals @ scipy.linalg.expm(length * self._kappa)
        both = zip(self._state.amplitudes, self._change, strict=True)
        return AmplitudeState(
            orbitals, tuple(combined((1, c), (length, change)) for c, change in both)
        )
