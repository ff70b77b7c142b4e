"""What some orbitals give at each point: the density, τ and ε̄."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import Array

# No density counts as less than this, so that its square is still a number.
LEAST_DENSITY = 1e-60


@dataclass(frozen=True)
class Local:
    """ρ of one spin, and for one of its electrons

    τ = [½ Σ n_p |∇φ_p|² − |∇ρ|² / 8ρ] / ρ        ε̄ = Σ λ_pq φ_p φ_q / ρ
    """

    density: Array
    pauli: Array
    level: Array


@dataclass(frozen=True)
class NaturalOrbitals:
    """Those of one spin, (nao, n), with their occupations from 0 to 1, and a symmetric λ."""

    coefficients: Array
    occupations: Array
    lagrangian: Array

    @property
    def matrix(self) -> Array:
        """γ, in the AO basis."""
        return self.coefficients * self.occupations @ self.coefficients.T

    def at(self, functions: Array) -> Local:
        """From the AOs with their gradients, (4, points, nao)."""
        values = functions @ self.coefficients
        orbitals, gradients = values[0], values[1:]
        density = (orbitals**2 @ self.occupations).clip(min=LEAST_DENSITY)
        kinetic = np.einsum("xrp,xrp->rp", gradients, gradients) @ self.occupations / 2
        half_gradient = np.einsum("xrp,rp->xr", gradients, orbitals * self.occupations)
        weizsaecker = np.sum(half_gradient**2, axis=0) / (2 * density)
        level = np.einsum("rp,rp->r", orbitals @ self.lagrangian, orbitals)
        return Local(density, (kinetic - weizsaecker) / density, level / density)
