"""The memory of L-BFGS, in the compact form of Byrd, Nocedal and Schnabel.

The two-loop recursion becomes four matrix–vector products, which matters with a long memory.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dtrsv

from pyscf_diva.density import Array

# The curvature changes as the orbitals turn, so a longer memory takes more steps.
_LENGTH = 20


class Memory:
    """The last steps s and changes y of the gradient, in a ring, with all products s_i·y_j."""

    def __init__(self, size: int) -> None:
        self._steps, self._changes = np.zeros((2, _LENGTH, size))
        self._products = np.zeros((_LENGTH, _LENGTH))
        self._count = 0

    def __bool__(self) -> bool:
        return self._count > 0

    def clear(self) -> None:
        self._count = 0

    def add(self, step: Array, change: Array) -> None:
        """A step without positive curvature is left out."""
        if step @ change > 1e-8 * np.sqrt((step @ step) * (change @ change)):
            place, self._count = self._count % _LENGTH, self._count + 1
            self._steps[place], self._changes[place] = step, change
            self._products[: self._count, place] = self._steps[: self._count] @ change

    def solve(self, gradient: Array, precondition: Callable[[Array], Array]) -> Array:
        """The inverse Hessian times the gradient."""
        if not self:
            return precondition(gradient)
        steps, changes = self._steps[: self._count], self._changes[: self._count]
        by_age = np.arange(self._count - len(steps), self._count) % _LENGTH
        products, factors = self._products[np.ix_(by_age, by_age)], np.empty(len(steps))
        factors[by_age] = alpha = dtrsv(products, (steps @ gradient)[by_age])
        vector = precondition(gradient - factors @ changes)
        rest = products.diagonal() * alpha - (changes @ vector)[by_age]
        factors[by_age] = dtrsv(products, rest, trans=1)
        return vector + factors @ steps
