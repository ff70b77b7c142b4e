"""The two ways from c to γ and t, in which the two functionals differ. See ``problem.Link``."""

from __future__ import annotations

import numpy as np

from pyscf_diva.density import Array, pair_sum

# The largest P of a first state of ODC-12. It stands for n = 0.3.
_FIRST_LIMIT = 0.21


def _root_curvature(x: Array, roots: int, first: Array, second: Array) -> Array:
    """That of so many square roots in turn, at diag(x) along two matrices.

    Each root S of X has δX = S δS + δS S, which is differentiated once more.
    """
    curvature = np.zeros(())
    for _ in range(roots):
        x = np.sqrt(x)
        first, second = first / pair_sum(x), second / pair_sum(x)
        curvature = (curvature - first @ second - second @ first) / pair_sum(x)
    return curvature


class KeepingTheTrace:
    """Ours: γ is 1 − P and Q, and t is c with (1 − P)^⅛ and (1 − Q)^⅛ on its indices.

    The exponent gives a single pair its exact t = √(n (1 − n)), and treats particles as holes.
    """

    limit = 1.0

    def fractions(self, x: Array) -> tuple[Array, Array]:
        return x, np.ones((len(x), len(x)))

    def damping(self, x: Array) -> tuple[Array, Array]:
        """a⁸ − b⁸ = (a − b) (a + b) (a² + b²) (a⁴ + b⁴) gives the divided differences."""
        root = (1 - x) ** (1 / 8)
        return root, -1 / (pair_sum(root) * pair_sum(root**2) * pair_sum(root**4))

    def fractions_curvature(self, x: Array, first: Array, second: Array) -> Array:
        return np.zeros_like(first)

    def damping_curvature(self, x: Array, first: Array, second: Array) -> Array:
        return _root_curvature(1 - x, 3, first, second)

    def pair_amplitude(self, n: float) -> float:
        return float(np.sqrt(n))


class PartialTrace:
    """ODC-12's: t = c, and γ − γ² is the cumulant's partial trace, P and Q."""

    limit = 0.25

    def fractions(self, x: Array) -> tuple[Array, Array]:
        """½ − √(¼ − x), in a form that keeps the digits of a small x."""
        root = np.sqrt(0.25 - x)
        return x / (0.5 + root), 1 / pair_sum(root)

    def damping(self, x: Array) -> tuple[Array, Array]:
        return np.ones(len(x)), np.zeros((len(x), len(x)))

    def fractions_curvature(self, x: Array, first: Array, second: Array) -> Array:
        return -_root_curvature(0.25 - x, 1, first, second)

    def damping_curvature(self, x: Array, first: Array, second: Array) -> Array:
        return np.zeros_like(first)

    def pair_amplitude(self, n: float) -> float:
        """It stays off n = ½, where the slope is infinite."""
        return float(np.sqrt(min(n * (1 - n), _FIRST_LIMIT)))
