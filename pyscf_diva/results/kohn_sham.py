"""The record of a Kohn–Sham system."""

from __future__ import annotations

import os
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from pyscf.tools import cubegen

from pyscf_diva.density import Array
from pyscf_diva.real_space.potential import Potential
from pyscf_diva.records import Record
from pyscf_diva.threads import threads_for


@dataclass(frozen=True)
class KohnSham(Record):
    """The Kohn–Sham system that has the density of a correlated state.

    An open shell has a leading spin axis in the first three, and in the potentials.

    Attributes:
        mo_energy: The levels in Eh. The highest occupied is close to minus the ionisation energy.
        mo_coeff: The orbitals, in the AO basis.
        mo_occ: Their occupations. They are fractional where the gap has closed.
        t_s: Their kinetic energy.
        e_xc: The energy of exchange and correlation, with its kinetic part.
        density_error: ∫ |ρ_s − ρ|, in electrons. It vanishes only in a complete basis.
        converged: Whether the potential is self-consistent.
    """

    mo_energy: Array = field(repr=False)
    mo_coeff: Array = field(repr=False)
    mo_occ: Array = field(repr=False)
    t_s: float
    e_xc: float
    density_error: float
    converged: bool
    _potential: Potential = field(repr=False)

    def _at(self, coords: ArrayLike, hartree: float) -> Array:
        points = np.asarray(coords, dtype=float)
        if points.shape[-1:] != (3,) or not np.isfinite(points).all():
            raise ValueError("coords must be finite points in bohr, of the shape (points, 3).")
        with threads_for(len(self.mo_coeff.T)):
            v_hxc, v_h = self._potential.at(np.ascontiguousarray(points.reshape(-1, 3)))
        values = (v_hxc - hartree * v_h).reshape(len(v_hxc), *points.shape[:-1])
        return values[0] if self.mo_occ.ndim == 1 else values[[0, -1]]

    def v_xc(self, coords: ArrayLike) -> Array:
        """The potential of exchange and correlation.

        Args:
            coords: Points in bohr, of the shape (points, 3).

        Returns:
            Its values in Eh, of the shape (points,) or (2, points).
        """
        return self._at(coords, hartree=1)

    def v_hxc(self, coords: ArrayLike) -> Array:
        """``v_xc`` and the Hartree potential of these orbitals.

        Args:
            coords: Points in bohr, of the shape (points, 3).

        Returns:
            Its values in Eh, of the shape (points,) or (2, points).
        """
        return self._at(coords, hartree=0)

    def to_cube(self, filename: str | os.PathLike[str], spin: int = 0, **box: float) -> Array:
        """Write ``v_xc`` to a cube file.

        Args:
            filename: That of the file.
            spin: Of an open shell, 0 for up and 1 for down.
            **box: ``nx``, ``ny``, ``nz``, ``resolution`` or ``margin``, as in PySCF's ``cubegen``.

        Returns:
            The values, of the shape (nx, ny, nz).
        """
        if spin not in (0, 1):
            raise ValueError(f"spin must be 0 or 1, not {spin!r}.")
        cube = cubegen.Cube(self._potential.state.mol, **box)
        with open(filename, "a"):  # a wrong path shows before the work is done
            values = np.atleast_2d(self.v_xc(cube.get_coords()))[-spin]
        values = values.reshape(cube.nx, cube.ny, cube.nz)
        cube.write(values, os.fspath(filename), comment="Exchange-correlation potential (Eh)")
        return values


def nuclei_of(system: KohnSham) -> Array:
    """In bohr."""
    return np.asarray(system._potential.state.mol.atom_coords())
