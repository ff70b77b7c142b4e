"""Results as plain data: numbers and arrays that pickle, and hold no mean field."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, Literal

from pyscf_diva.density import Array

StopReason = Literal["converged", "max_cycle", "jammed", "interrupted"]


class _Record:
    """Lets ``record["e_tot"]`` work too, as PySCF's callbacks are used to."""

    def keys(self) -> list[str]:
        return [field.name for field in fields(self)]  # type: ignore[arg-type]

    def __contains__(self, key: str) -> bool:
        return key in self.keys()

    def __getitem__(self, key: str) -> Any:
        if key not in self:
            raise KeyError(key)
        return getattr(self, key)


@dataclass(frozen=True)
class Cycle(_Record):
    """One cycle. The last three fields are filled by SOFT-DIVA alone."""

    cycle: int
    e_tot: float
    delta_e: float
    delta_dm: float
    gap: float
    site_occ: Array | None = None
    v_hxc: Array | None = None
    inner: tuple[Cycle, ...] = ()


@dataclass(frozen=True)
class PseudoKohnSham(_Record):
    """The levels, AO coefficients and occupations of h + diag(v_hxc)."""

    mo_energy: Array
    mo_coeff: Array
    mo_occ: Array


@dataclass(frozen=True)
class SiteFunctional(_Record):
    """The minimum at given site occupations."""

    e_tot: float
    e_hxc: float
    v_hxc: Array
    site_occ: Array
    gap: float
    converged: bool


@dataclass(frozen=True)
class Interpolation(_Record):
    """The best convex combination ``dm`` (AO basis) of given density matrices."""

    e_tot: float
    weights: Array
    dm: Array
    converged: bool


@dataclass(frozen=True)
class Analysis(_Record):
    """The parts of the energy add up to ``e_tot``. A model has no atoms or dipole."""

    e_nuc: float
    e_one: float
    e_hartree: float
    e_xc: float
    lowdin_charges: Array | None = None
    mulliken_charges: Array | None = None
    dipole: Array | None = None
    e_solvent: float = 0.0


@dataclass(frozen=True)
class Ionisation(_Record):
    """The lines of the extended Koopmans theorem, by ascending energy (Eh).

    A column of ``orbitals`` is a Dyson orbital in the AO basis, whose squared norm is the line's
    strength. ``spins`` is 0 or 1 where each spin has its own orbitals, and else 0.
    """

    energies: Array
    strengths: Array
    orbitals: Array
    spins: Any


@dataclass(frozen=True)
class ExactPotential(_Record):
    """The pKS system of a given density matrix, with the names of ``DIVA``'s results."""

    site_occ: Array
    v_hxc: Array
    mu: float | Array
    pks: PseudoKohnSham
    converged: bool
