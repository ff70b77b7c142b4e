"""The orthonormal basis of a calculation, and the way between it and the AOs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyscf_diva.density import Array, Density, compose, transpose
from pyscf_diva.hamiltonian.mean_field import real_symmetric

# How far a user's occupations, and their sum, may be off through rounding.
ROUNDING = 1e-6
# With a smaller eigenvalue of the overlap, S^(−1/2) is mostly rounding error.
_SINGULAR = 1e-9

NO_SITES = (
    "the basis is linearly dependent, so it has no Löwdin orbitals to serve as sites. "
    "Use a smaller basis to get site occupations and v_hxc."
)


def is_identity(overlap: Array) -> bool:
    return bool(abs(overlap - np.eye(len(overlap))).max() < 1e-14)


@dataclass(frozen=True)
class Basis:
    """``coefficients`` is S^(−1/2), and ``dual`` is S^(1/2).

    A linearly dependent AO basis has no Löwdin orbitals, and so no sites. The basis is
    then that of the mean field's orbitals, and ``dual`` is S times them.
    """

    coefficients: Array
    dual: Array
    is_identity: bool = False

    @classmethod
    def of(cls, overlap: Array, mo_coeff: Any) -> Basis:
        """From S. The mean field's orbitals must be orthonormal in it."""
        size = len(overlap)
        orbitals = checked_orbitals(mo_coeff, overlap)
        if is_identity(overlap):
            return cls(overlap, overlap, is_identity=True)
        if orbitals.shape[-1] < size:
            values, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
            coefficients = orbitals @ compose(vectors, values**-0.5)
            return cls(coefficients, overlap @ coefficients)
        values, vectors = np.linalg.eigh(overlap)
        kept = values > _SINGULAR
        if kept.all():
            return cls(compose(vectors, values**-0.5), compose(vectors, values**0.5))
        values, vectors = values[kept], vectors[:, kept]
        return cls(vectors * values**-0.5, vectors * values**0.5)

    @property
    def has_sites(self) -> bool:
        return self.coefficients.shape[0] == self.coefficients.shape[1]

    def _sandwich(self, outer: Array, matrix: Array) -> Array:
        if self.is_identity:
            return matrix
        product = outer @ matrix @ outer.T
        return (product + transpose(product)) / 2

    def operator(self, matrix: Array) -> Array:
        """h, J or K from the AO basis."""
        return self._sandwich(self.coefficients.T, matrix)

    def orbitals_to_ao(self, orbitals: Array) -> Array:
        return orbitals if self.is_identity else self.coefficients @ orbitals

    def density_to_ao(self, matrix: Array) -> Array:
        return self._sandwich(self.coefficients, matrix)

    def density_from_ao(self, dm: Array, channels: int) -> Array:
        """One γ for each channel, from a density matrix as PySCF has it."""
        return self._sandwich(self.dual.T, dm[None] / 2 if channels == 1 else dm)

    def user_density(self, dm: Any, nelec: Array, name: str) -> Density:
        """Check a density matrix that a user gave, in the AO basis."""
        size = len(self.coefficients)
        shape = (size, size) if len(nelec) == 1 else (2, size, size)
        if np.shape(dm) != shape:
            raise ValueError(
                f"{name} has the shape {np.shape(dm)}. It must have the shape {shape} of "
                "mf.make_rdm1()."
            )
        matrix = self.density_from_ao(real_symmetric(dm, name), len(nelec))
        weight = 2 // len(nelec)
        traces = np.trace(matrix, axis1=1, axis2=2)
        if abs(traces - nelec).max() > ROUNDING:
            raise ValueError(
                f"{name} has the trace {(weight * traces).round(8).tolist()}, but the mean "
                f"field has {(weight * nelec).tolist()} electrons. It must be in the AO "
                "basis of this geometry, like mf.make_rdm1()."
            )
        occupations = np.linalg.eigvalsh(matrix)
        if occupations.min() < -ROUNDING or occupations.max() > 1 + ROUNDING:
            raise ValueError(
                f"{name} has occupations from {weight * occupations.min():.6g} to "
                f"{weight * occupations.max():.6g}. They must lie in [0, {weight}], as "
                "those of mf.make_rdm1() do."
            )
        return Density.nearest(matrix, nelec)


def checked_orbitals(mo_coeff: Any, overlap: Array) -> Array:
    """One spin's orbitals, if they are real and belong to this overlap."""
    orbitals = np.asarray(mo_coeff)
    if np.iscomplexobj(orbitals) and orbitals.imag.any():
        raise NotImplementedError(
            "The mean field has complex orbitals. DIVA needs real ones: run it again "
            "from a real guess."
        )
    orbitals = orbitals.real.reshape(-1, *orbitals.shape[-2:])[0]
    fits = len(orbitals) == len(overlap)
    identity = np.eye(orbitals.shape[-1])
    if not (fits and abs(orbitals.T @ overlap @ orbitals - identity).max() < 1e-6):
        raise ValueError(
            "The mean field is stale: its orbitals are not orthonormal in the present "
            "overlap, so the geometry or the basis has changed since it ran. "
            "Call mf.reset(mol).run()."
        )
    return orbitals
