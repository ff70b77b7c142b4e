"""``DIVA(kmf)`` for a mean field with k-points, whose results have a k axis."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from pyscf_diva.density import Array, unstack
from pyscf_diva.hamiltonian.frozen import checked_frozen
from pyscf_diva.hamiltonian.mesh import adjoint
from pyscf_diva.hamiltonian.supercell import mesh_of
from pyscf_diva.method import DIVA, Start, results_if_any, results_of, solution_of
from pyscf_diva.records import Bands, PseudoKohnSham
from pyscf_diva.results.bands import bands_of
from pyscf_diva.results.per_cell import CellResults, pks_by_k
from pyscf_diva.results.resumption import StartMisfit


def _refuse(name: str, cure: str = "Use pbc.tools.super_cell(cell, mesh).RHF(), at Γ.") -> NoReturn:
    raise NotImplementedError(f"{name} does not take k-points. {cure}")


class KDIVA(DIVA):
    """What ``DIVA`` makes of a mean field with k-points. Its options are those of ``DIVA``.

    Energies are per cell. ``mo_coeff``, ``mo_occ``, ``mo_energy``, ``oao_coeff``, ``pks`` and
    ``make_rdm1()`` have a k axis after any spin axis, as in PySCF's KRHF and KUHF. ``site_occ``
    and ``v_hxc`` have one entry for each orbital of the cell.
    """

    def _cell_results(self) -> CellResults:
        results = results_of(self)
        assert isinstance(results, CellResults)
        return results

    def kernel(self, dm0: ArrayLike | None = None, start: Start | None = None) -> float:
        """Minimise the energy, and return it per cell.

        Args:
            dm0: A guess of the shape (k, nao, nao) or (2, k, nao, nao).
            start: A finished calculation with the same mesh, whose minimum is followed.
        """
        if checked_frozen(self.frozen):
            _refuse("frozen", "Use a pseudopotential, and set frozen = None.")
        mesh = mesh_of(self._scf)
        known = results_if_any(start) if isinstance(start, DIVA) else None
        if known and not (isinstance(known, CellResults) and known.mesh.has_same_points(mesh)):
            raise StartMisfit("it has other k-points. Leave it out.")
        if dm0 is not None:
            shape = (len(mesh), self.mol.nao_nr(), self.mol.nao_nr())
            if np.shape(dm0) not in (shape, (2, *shape)):
                raise ValueError(
                    f"dm0 has the shape {np.shape(dm0)}. It must have the shape {shape} or "
                    f"{(2, *shape)}, for all k-points of the mesh."
                )
            dm0 = mesh.to_supercell(np.asarray(dm0))
        return super().kernel(dm0, start)

    @property
    def orbsym(self) -> None:
        """None: the orbitals are labelled by k alone."""
        return None

    @property
    def v_hxc(self) -> Array | None:
        """The pKS Hamiltonian is h + diag(v_hxc) at each k, in the Löwdin basis."""
        ensemble = self._pks_ensemble()
        if ensemble is None:
            return None
        return unstack(self._cell_results().mesh.cell_mean(ensemble.potential))

    @property
    def pks(self) -> PseudoKohnSham | None:
        """The bands of the pseudo Kohn–Sham system, which has the occupations ``site_occ``."""
        ensemble = self._pks_ensemble()
        return None if ensemble is None else pks_by_k(self._cell_results(), ensemble)

    def make_rdm1(self, mo_coeff: Any = None, mo_occ: Any = None, ao_repr: bool = True) -> Any:
        """The density matrices, of the shape (k, nao, nao) or (2, k, nao, nao).

        The arguments are those of ``DIVA.make_rdm1``.
        """
        if np.isscalar(mo_coeff):
            return self.make_rdm1(None, mo_occ, bool(mo_coeff))
        orbitals = np.asarray(results_of(self).mo_coeff if mo_coeff is None else mo_coeff)
        occupations = np.asarray(results_of(self).mo_occ if mo_occ is None else mo_occ)
        if not ao_repr:
            return occupations[..., None] * np.eye(occupations.shape[-1])
        return orbitals * occupations[..., None, :] @ adjoint(orbitals)

    def ekt(self) -> Bands:  # type: ignore[override]
        """The ionisation energies of each k, by the extended Koopmans theorem.

        Returns:
            A record whose fields are lists, with one entry for each k.
        """
        self._warn_of_rough_lines()
        return bands_of(solution_of(self), self._cell_results())

    def make_rdm2(self, ao_repr: bool = False) -> NoReturn:
        """Is refused with k-points."""
        _refuse("make_rdm2")

    def at_occupations(self, site_occ: ArrayLike) -> NoReturn:
        """Is refused with k-points."""
        _refuse("at_occupations")

    def interpolate(self, dms: Any) -> NoReturn:
        """Is refused with k-points."""
        _refuse("interpolate")


DIVA._with_k_points = KDIVA
