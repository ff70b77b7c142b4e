"""To the nearest stationary point, which may be a saddle point: Pulay's DIIS for L-BFGS.

An excited state is such a point. A descent leaves it, if only by rounding.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.solvers.amplitude.descent import AmplitudeDescent, Step
from pyscf_diva.solvers.amplitude.path import Path
from pyscf_diva.solvers.quasi_newton import Memory

# Far from the point, older steps mislead more than they tell.
_MOST_REMEMBERED = 20
# Changes of the gradient are dependent, if their overlap has an eigenvalue below this.
_DEPENDENT = 1e-6
# It is stuck after so many steps without a new least gradient.
_PATIENCE = 25


class _Extrapolation(Memory):
    """It takes the combination of its steps that leaves the least gradient."""

    def add(self, step: Array, change: Array) -> None:
        size = np.linalg.norm(change)
        if size:
            place = self._count % len(self._steps)
            self._count += 1
            self._steps[place] = step / size
            self._changes[place] = change / size

    def solve(self, gradient: Array, precondition: Callable[[Array], Array]) -> Array:
        steps = self._steps[: self._count]
        changes = self._changes[: self._count]
        weights = np.linalg.lstsq(changes @ changes.T, changes @ gradient, _DEPENDENT)[0]
        return weights @ steps + precondition(gradient - weights @ changes)


class StationarySearch(AmplitudeDescent):
    """Its steps may lead up."""

    keeps_signs = True

    def _new_memory(self, size: int, history: int) -> Memory:
        return _Extrapolation(size, min(history, _MOST_REMEMBERED), self._directions)

    def _line_search(self, direction: Array) -> Step | None:
        gaps = [step.gap for step in self.steps]
        if gaps and len(gaps) - np.argmin(gaps) > _PATIENCE:
            return None
        path = Path(self._problem.spins, self.point, direction)
        length = path.longest_step
        while (point := self._evaluate(path.at(length))) is None:
            length /= 2
        return Step(length * direction, point, self._rise(point, direction, length))
