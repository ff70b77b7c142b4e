"""A functional from A(n) and B(n), whose occupations are free but for their sum."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.functionals.by_orbital import ByOrbital, Terms
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.orbital_objective import Coefficients, Filling, Pairing

# The step of a central difference, relative to n or 1 − n, and its least size next to n = 1.
_STEP, _LEAST_STEP = 1e-4, 1e-8


class OrbitalFunctional(ByOrbital):
    """E = E_nuc + Σ 2 n_p h_pp + Σ [A_pq (pp|qq) − B_pq (pq|pq)], for a closed shell.

    Subclass it, and write ``coefficients``.
    """

    def coefficients(self, n: Array) -> tuple[Array, Array]:
        """Return A and B, for the occupations of one spin in descending order."""
        raise NotImplementedError(f"{type(self).__name__} must define coefficients(self, n).")

    def derivatives(self, n: Array) -> tuple[Array, Array] | None:
        """Optional: ∂A_pq/∂n_p and ∂B_pq/∂n_p, with dA_pp/dn_p on the diagonal.

        That is enough if A_pq and B_pq depend on n_p and n_q alone. Without it, a gradient
        costs two calls of ``coefficients`` for each orbital.
        """
        return None

    def _pairing(self, hamiltonian: Hamiltonian) -> None:
        if np.ptp(hamiltonian.nelec):
            raise NotImplementedError(
                f"{self!r} is defined for closed shells only: both spins share its orbitals and "
                'occupations. For an open shell use "gnof", "muller", "cga" or diva.Power.'
            )

    def _terms(self, pairing: Pairing | None) -> Terms:
        return self._at

    def _matrices(self, value: Any, name: str, size: int) -> Array:
        """What a method returned, with a clear error for anything that it may not."""
        name = f"{type(self).__name__}.{name}"
        two = isinstance(value, (tuple, list, np.ndarray)) and len(value) == 2
        if not (
            two and all(np.shape(part) == (size, size) and np.isrealobj(part) for part in value)
        ):
            raise ValueError(f"{name} must return two real matrices of the shape {(size, size)}.")
        matrices = np.array(value, dtype=float)
        if not np.isfinite(matrices).all():
            raise ValueError(
                f"{name} returned NaN or infinity. Occupations can be next to 0, or exactly 1: "
                "guard roots, logarithms and quotients there."
            )
        return matrices

    def _differences(self, n: Array, integrals: Array) -> Array:
        slopes, steps = (
            np.empty(len(n)),
            np.minimum(_STEP * n, np.maximum(_STEP * (1 - n), _LEAST_STEP)),
        )
        for p, step in enumerate(steps):
            up, down = n.copy(), n.copy()
            up[p], down[p] = min(n[p] + step, 1.0), n[p] - step
            change = np.subtract(self.coefficients(up), self.coefficients(down))
            slopes[p] = np.vdot(change, integrals) / (up[p] - down[p])
        return slopes

    def _at(self, filling: Filling) -> Coefficients:
        order = np.argsort(-filling.occupations, kind="stable")
        n, back = np.minimum(filling.occupations[order], 1.0), np.argsort(order)
        both = self._matrices(self.coefficients(n.copy()), "coefficients", len(n))[:, back][
            :, :, back
        ]

        def slopes(coulomb: Array, exchange: Array) -> Array:
            integrals = np.array([coulomb, -exchange])[:, order][:, :, order]
            derivatives = self.derivatives(n.copy())
            if derivatives is None:
                return self._differences(n, integrals)[back]
            terms = (self._matrices(derivatives, "derivatives", len(n)) * integrals).sum(axis=0)
            return (2 * terms.sum(axis=1) - terms.diagonal())[back]

        coulomb, exchange = (both + both.swapaxes(1, 2)) / 2
        return Coefficients(coulomb, exchange, slopes)


class WithHartree(OrbitalFunctional):
    """A = 2x, and each B_pq is a function of x = n_p n_q."""

    def _exchange(self, n: Array, x: Array) -> tuple[Array, Array]:
        """B and dB/dx."""
        raise NotImplementedError

    def coefficients(self, n: Array) -> tuple[Array, Array]:
        x = np.outer(n, n)
        return 2 * x, self._exchange(n, x)[0]

    def derivatives(self, n: Array) -> tuple[Array, Array]:
        x_by_n = n + np.diag(n)
        return 2 * x_by_n, self._exchange(n, np.outer(n, n))[1] * x_by_n


def without_self_interaction(x: Array, exchange: Array, slopes: Array) -> tuple[Array, Array]:
    """B_pp = n_p², which leaves each orbital the repulsion of its two spins alone."""
    np.fill_diagonal(exchange, x.diagonal())
    np.fill_diagonal(slopes, 1.0)
    return exchange, slopes
