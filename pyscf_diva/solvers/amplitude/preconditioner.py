"""A guess at the inverse Hessian: differences of levels, as in second-order perturbation theory.

The levels are the eigenvalues of ∂E/∂P and ∂E/∂Q. Near a determinant those are the Fock matrix's.
Where a bond is broken, they keep a gap that the Fock matrix has lost.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.cumulant.energy import AmplitudePoint, as_vector, from_vector
from pyscf_diva.cumulant.problem import AmplitudeProblem
from pyscf_diva.cumulant.spins import Sides
from pyscf_diva.density import Array, diagonal, transpose

# A difference D of levels counts as √(D² + this²), relative to the energy scale.
_SOFTEST = 0.3


class Preconditioner:
    """Calling it solves the guessed Hessian at this point with a vector.

    That is positive, unless it ``keeps_signs``.
    """

    def __init__(
        self, problem: AmplitudeProblem, point: AmplitudePoint, keeps_signs: bool = False
    ) -> None:
        self._keeps_signs = keeps_signs
        spins = self._spins = problem.spins
        self._scale = problem.scale
        holes, strong = zip(*map(np.linalg.eigh, point.levels.strong), strict=True)
        particles, weak = zip(*map(np.linalg.eigh, point.levels.weak), strict=True)
        self._levels = Sides(holes, particles)
        natural = point.frame.rotations
        self._rotations = Sides(
            list(map(np.matmul, natural.strong, strong)), list(map(np.matmul, natural.weak, weak))
        )
        turn = Sides(strong, weak).joined()
        n = np.einsum("spq,sp->sq", turn**2, point.occupations)
        fock = diagonal(transpose(turn) @ point.fock @ turn)
        lagrangian = diagonal(transpose(turn) @ point.lagrangian @ turn)
        # The curvature of a rotation is 2 (n_i F_aa + n_a F_ii − λ_ii − λ_aa), as in CASSCF.
        half = fock[:, :, None] * n[:, None, :] - lagrangian[:, None, :]
        self._of_rotations = [
            self._curvature((each + each.T)[o:, :o])
            for each, o in zip(half, spins.strong, strict=True)
        ]

    def _curvature(self, gaps: Array) -> Array:
        size = 2 * np.sqrt(gaps**2 + (_SOFTEST * self._scale) ** 2)
        return np.copysign(size, gaps) if self._keeps_signs else size

    def __call__(self, vector: Array) -> Array:
        spins = self._spins
        rotations = self._rotations
        angles, amplitudes = from_vector(spins, vector)
        for spin, (strong, weak) in enumerate(zip(rotations.strong, rotations.weak, strict=True)):
            solved = weak.T @ angles[spin] @ strong / self._of_rotations[spin]
            angles[spin] = weak @ solved @ strong.T
        amplitudes = spins.rotated(amplitudes, rotations)
        amplitudes = spins.scaled(
            amplitudes, self._levels, np.add, lambda gaps: 1 / self._curvature(gaps)
        )
        return as_vector(spins, angles, spins.rotated(amplitudes, rotations.transposed))
