"""What earlier J/K builds tell of the next one.

J and K are linear and symmetric, so each build fixes them on one more direction, for good.
Within those directions a model can have the exact second-order term at no further cost.
"""

from __future__ import annotations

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

    def __init__(self, size: int, guess: Callable[[Array], Array] = np.zeros_like) -> None:
        """``size`` is the number of elements of a source."""
        self._guess, self._size = guess, size
        self.forget()

    def forget(self) -> None:
        self._last: tuple[Array, Array] | None = None
        self._answers: Array = np.zeros((0, self._size))
        self._overlap: Array = np.zeros((0, 0))
        self._inverse: Any = self._overlap

    def learn(self, source: Array, field: Array) -> None:
        """``field`` is the map of ``source``, plus any constant."""
        field = field - self._guess(source)
        if self._last is None:
            self._last = source, field
            return
        move, answer = np.ravel(source - self._last[0]), np.ravel(field - self._last[1])
        self._last = source, field
        norm = np.sqrt(abs(np.vdot(move, answer)))
        if np.linalg.norm(move) < _SHORTEST or norm < 1e-6 * np.linalg.norm(move):
            return
        self._answers = np.concatenate([self._answers[1 - _MEMORY :], answer[None] / norm])
        self._overlap = np.pad(self._overlap[1 - _MEMORY :, 1 - _MEMORY :], (0, 1))
        self._overlap[-1] = self._overlap[:, -1] = self._answers @ move / norm
        self._inverse = np.linalg.pinv(self._overlap, _DEPENDENT, hermitian=True)

    def __call__(self, move: Array) -> Array:
        factors = self._inverse @ (self._answers @ move.ravel())
        return self._guess(move) + (factors @ self._answers).reshape(move.shape)
