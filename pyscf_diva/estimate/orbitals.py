"""What the terms need to know of a minimum."""

from __future__ import annotations

from dataclasses import dataclass

from pyscf_diva.density import Array


@dataclass(frozen=True)
class Orbitals:
    """All natural orbitals (nao, n) of one spin, with their occupations from 0 to 1.

    First come the ``core`` ones, then the strong ones up to ``occupied``, and then all others.
    """

    coefficients: Array
    occupations: Array
    core: int
    occupied: int

    @property
    def strong(self) -> Array:
        return self.coefficients[:, self.core : self.occupied]

    def roots(self, first: int = 0) -> Array:
        """The columns whose square is γ of the orbitals from this one on."""
        n = self.occupations[first:]
        return self.coefficients[:, first:][:, n > 0] * n[n > 0] ** 0.5
