"""One minimisation: L-BFGS on the rotations and the amplitudes at once.

Each step starts at κ = 0, in the orbitals that the last one has left.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyscf_diva.broken_bonds import has_open_orbitals
from pyscf_diva.cumulant.energy import AmplitudePoint, evaluate
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState
from pyscf_diva.cumulant.room import rough_precision
from pyscf_diva.cumulant.tensors import plain_product
from pyscf_diva.density import Array
from pyscf_diva.records import Cycle
from pyscf_diva.solvers import backtracking
from pyscf_diva.solvers.amplitude.path import Path
from pyscf_diva.solvers.amplitude.preconditioner import Preconditioner
from pyscf_diva.solvers.quasi_newton import Memory

# A line search gives up after so many points.
_TRIALS = 12
# The relative rounding error of an energy.
_DOUBLE_NOISE = 1e-14
# That of the cumulant's energy, if the amplitudes have single precision.
_SINGLE_NOISE = 3e-6
# A gradient below this is rounding error. Like those below, it is relative to the energy scale.
_ROUNDING_GAP = 1e-11
# Below this gradient, the steps have double precision.
_LAST_GAP = 2e-5
# Open orbitals make flat valleys, which need it earlier.
_LAST_GAP_IF_OPEN = 3e-4
# It is also taken after so many steps, in case rounding errors keep the gradient up.
_MOST_ROUGH_STEPS = 60
# Amplitudes that give no γ shrink by this factor until they do.
_SHRINK = 0.9


class Step(NamedTuple):
    vector: Array
    point: AmplitudePoint
    rise: float


class AmplitudeDescent:
    """``steps`` holds the record of each step."""

    # Whether the preconditioner takes a negative difference of levels as such.
    keeps_signs = False

    def __init__(self, problem: AmplitudeProblem, state: AmplitudeState) -> None:
        self._problem = problem
        # The precision of the search directions, and for now that of the evaluations.
        self._directions = rough_precision(problem.spins)
        self._precision = self._directions
        self.evaluations = 0
        self.restart(state)

    def restart(self, state: AmplitudeState) -> None:
        while (point := self._evaluate(state)) is None:
            state = state.scaled(_SHRINK)
        self.point = point
        self.steps: list[Cycle] = []
        self.is_stuck = False
        self._memory = self._new_memory(len(point.gradient), self._problem.integrals.room.history)

    def _new_memory(self, size: int, history: int) -> Memory:
        return Memory(size, history, self._directions)

    def _evaluate(self, state: AmplitudeState) -> AmplitudePoint | None:
        point = evaluate(self._problem, state, self._precision)
        self.evaluations += point is not None
        return point

    @property
    def _noise(self) -> float:
        """The rounding error of the present energy."""
        problem = self._problem
        size = abs(self.point.electronic) + problem.scale
        if self.point.is_precise:
            return _DOUBLE_NOISE * size
        return _SINGLE_NOISE * (abs(self.point.cumulant_energy) + problem.scale)

    def _rise(self, end: AmplitudePoint, direction: Array, length: float) -> float:
        """Below the noise, the slopes at both ends tell it better than the energies."""
        rise = end.electronic - self.point.electronic
        if abs(rise) < self._noise:
            return length * plain_product(self.point.gradient + end.gradient, direction) / 2
        return rise

    def _line_search(self, direction: Array) -> Step | None:
        start = self.point
        slope = plain_product(start.gradient, direction)
        if not slope < 0:
            return None
        path = Path(self._problem.spins, start, direction)
        length = path.longest_step
        for _ in range(_TRIALS):
            point = self._evaluate(path.at(length))
            if point is None:
                length /= 2
                continue
            rise = self._rise(point, direction, length)
            if backtracking.decreases_enough(length, slope, rise):
                return Step(length * direction, point, rise)
            length = min(backtracking.shortened(length, slope, rise), length / 2)
        return None

    def _search(self) -> Step | None:
        point = self.point
        if point.gap < _ROUNDING_GAP * self._problem.scale:
            return None
        gradient = point.gradient.astype(self._directions, copy=False)
        precondition = Preconditioner(self._problem, point, self.keeps_signs)
        found = self._line_search(-self._memory.solve(gradient, precondition))
        if found is None and self._memory:
            self._memory.clear()
            found = self._line_search(-precondition(gradient))
        return found

    def raise_precision(self) -> None:
        """To double, for all further evaluations."""
        self._precision = np.dtype(float)

    def _needs_precision(self) -> bool:
        point = self.point
        limit = _LAST_GAP_IF_OPEN if has_open_orbitals(point.largest_weak) else _LAST_GAP
        return point.gap < limit * self._problem.scale or len(self.steps) >= _MOST_ROUGH_STEPS

    def step(self) -> Cycle:
        """If no step leads lower, it stays where it is, and ``is_stuck``."""
        before = self.point
        if self._needs_precision():
            self.raise_precision()
        found = self._search()
        if found is None and not before.is_precise:
            self.raise_precision()
            self.point = before = self._evaluate(before.state) or before
            found = self._search()
        self.is_stuck = found is None
        if found is not None:
            self.point = found.point
            change = self.point.gradient - before.gradient
            self._memory.add(found.vector, change.astype(self._directions, copy=False))
        moved = self._problem.spins.weight * np.linalg.norm(self.point.matrix - before.matrix)
        self.steps.append(
            Cycle(
                cycle=len(self.steps) + 1,
                e_tot=self.point.energy,
                delta_e=0.0 if found is None else found.rise,
                delta_dm=float(moved),
                gap=self.point.gap,
            )
        )
        return self.steps[-1]
