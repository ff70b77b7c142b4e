"""A ``diva.OrbitalFunctional``, as the rest of the package sees it."""

from __future__ import annotations

import numpy as np

from pyscf_diva.density import Array, Indices
from pyscf_diva.functionals.kinds import FunctionalOfOrbitals, Terms
from pyscf_diva.functionals.orbital import OrbitalFunctional
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.orbital_objective import Coefficients, Filling, Pairing

# The step of a central difference, relative to n or to 1 − n.
_STEP = 1e-4
# Its least size next to n = 1, where a shorter one would be lost in rounding.
_LEAST_STEP = 1e-8


def _reordered(matrices: Array, order: Indices) -> Array:
    return matrices[:, order][:, :, order]


class FromCoefficients(FunctionalOfOrbitals):
    def __init__(self, functional: OrbitalFunctional) -> None:
        self._functional = functional

    def __repr__(self) -> str:
        return repr(self._functional)

    @property
    def given(self) -> OrbitalFunctional:
        return self._functional

    def pairing(self, hamiltonian: Hamiltonian) -> None:
        if np.ptp(hamiltonian.nelec):
            raise NotImplementedError(
                f"{self!r} is defined for closed shells only: both spins share its orbitals and "
                'occupations. For an open shell use "gnof", "muller", "cga" or diva.Power.'
            )

    def terms(self, pairing: Pairing | None) -> Terms:
        return self._coefficients

    def _checked(self, value: object, method: str, size: int) -> Array:
        """What a method returned, with a clear error for anything that it may not."""
        name = f"{type(self._functional).__name__}.{method}"
        if not (
            isinstance(value, (tuple, list, np.ndarray))
            and len(value) == 2
            and all(np.shape(part) == (size, size) and np.isrealobj(part) for part in value)
        ):
            raise ValueError(f"{name} must return two real matrices of the shape {(size, size)}.")
        matrices = np.array(value, dtype=float)
        if not np.isfinite(matrices).all():
            raise ValueError(
                f"{name} returned NaN or infinity. Occupations can be next to 0, or exactly 1: "
                "guard roots, logarithms and quotients there."
            )
        return matrices

    def _weights(self, n: Array) -> Array:
        """A and B. The user may overwrite n, and return the same two arrays each time."""
        return self._checked(self._functional.coefficients(n.copy()), "coefficients", len(n))

    def _slopes_by_differences(self, n: Array, integrals: Array) -> Array:
        slopes = np.empty(len(n))
        steps = np.minimum(_STEP * n, np.maximum(_STEP * (1 - n), _LEAST_STEP))
        for p, step in enumerate(steps):
            up = n.copy()
            up[p] = min(n[p] + step, 1.0)
            down = n.copy()
            down[p] = n[p] - step
            change = self._weights(up) - self._weights(down)
            slopes[p] = np.vdot(change, integrals) / (up[p] - down[p])
        return slopes

    def _slopes(self, n: Array, integrals: Array) -> Array:
        """The derivative of Σ (A J − B K) by descending n. ``integrals`` holds J and −K."""
        derivatives = self._functional.derivatives(n.copy())
        if derivatives is None:
            return self._slopes_by_differences(n, integrals)
        terms = (self._checked(derivatives, "derivatives", len(n)) * integrals).sum(axis=0)
        return 2 * terms.sum(axis=1) - terms.diagonal()

    def _coefficients(self, filling: Filling) -> Coefficients:
        """Users see the occupations in descending order, and the solver in its own."""
        order = np.argsort(-filling.occupations, kind="stable")
        back = np.argsort(order)
        n = np.minimum(filling.occupations[order], 1.0)
        weights = _reordered(self._weights(n), back)

        def slopes(coulomb_integrals: Array, exchange_integrals: Array) -> Array:
            integrals = np.array([coulomb_integrals, -exchange_integrals])
            return self._slopes(n, _reordered(integrals, order))[back]

        coulomb_weights, exchange_weights = (weights + weights.swapaxes(1, 2)) / 2
        return Coefficients(coulomb_weights, exchange_weights, slopes)
