"""What earlier J/K builds tell of the next one.

J and K are linear and symmetric, so each build fixes them on one more direction, for good.
Within those directions a model can have the exact second-order term at no further cost.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from pyscf_diva.density import Array

# How many directions are remembered.
_MEMORY = 20
# The answer to a shorter move is mostly rounding error.
_SHORTEST = 1e-7
# So is the answer to a combination of moves that cancel to this degree, squared.
_DEPENDENT = 1e-7


class KnownResponse:
    """A symmetric linear ``guess``, with the correction of least rank that fits all builds."""

    def __init__(self, guess: Callable[[Array], Array] = np.zeros_like) -> None:
        self._guess = guess
        self._last: tuple[Array, Array] | None = None
        self._answers: deque[Array] = deque(maxlen=_MEMORY)
        self._overlap: Array = np.zeros((0, 0))
        self._inverse: Any = self._overlap

    def learn(self, source: Array, field: Array) -> None:
        """``field`` is the map of ``source``, plus any constant."""
        field = field - self._guess(source)
        if self._last is None:
            self._last = source, field
            return
        move, answer = source - self._last[0], field - self._last[1]
        self._last = source, field
        norm = np.sqrt(abs(np.vdot(move, answer)))
        if np.linalg.norm(move) < _SHORTEST or norm < 1e-6 * np.linalg.norm(move):
            return
        self._answers.append(answer / norm)
        kept = self._overlap[1:, 1:] if len(self._overlap) == _MEMORY else self._overlap
        self._overlap = np.pad(kept, (0, 1))
        self._overlap[-1] = self._overlap[:, -1] = self._project(move / norm)
        self._inverse = np.linalg.pinv(self._overlap, _DEPENDENT, hermitian=True)

    def _project(self, move: Array) -> Array:
        return np.array([np.vdot(answer, move) for answer in self._answers])

    def __call__(self, move: Array) -> Array:
        total = self._guess(move)
        for factor, answer in zip(self._inverse @ self._project(move), self._answers, strict=True):
            total += factor * answer
        return total
