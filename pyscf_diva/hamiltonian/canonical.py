"""Whether frozen orbitals can follow the nuclei. Only those that an SCF finds again can."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.frozen import frozen_indices, orbitals_to_freeze
from pyscf_diva.hamiltonian.mean_field import MeanField, detached, has_bare_orbitals, run
from pyscf_diva.hamiltonian.orbitals import checked_orbitals

# Elements of the Fock matrix below this many Eh are errors of convergence. Forces are then
# good to about a hundredth of it.
CONVERGED = 3e-4
# An unconverged SCF has like errors in all elements. Those this many times larger are no such.
_BEYOND_ERRORS = 10


def _fock(mf: MeanField) -> Array:
    """The matrix that the orbitals of its first spin make diagonal, in the AO basis."""
    fock = np.asarray(mf.get_hcore() if has_bare_orbitals(mf) else mf.get_fock())
    return fock.reshape(-1, *fock.shape[-2:])[0]


def _are_canonical(mf: MeanField, frozen: int | list[int], mo_coeff: ArrayLike | None) -> bool:
    own, filling = orbitals_to_freeze(mf, None)
    fock = _fock(mf)
    is_occupied = filling > 0.5
    error = abs(own[:, is_occupied].T @ fock @ own[:, ~is_occupied]).max(initial=0)
    orbitals = orbitals_to_freeze(mf, mo_coeff)[0]
    is_frozen = np.isin(np.arange(orbitals.shape[1]), frozen_indices(frozen))
    coupling = abs(orbitals[:, is_frozen].T @ fock @ orbitals[:, ~is_frozen]).max(initial=0)
    return bool(coupling < max(CONVERGED, _BEYOND_ERRORS * error))


def _has_present_orbitals(mf: MeanField) -> bool:
    """False if it has not run, or if its molecule has been changed in place since."""
    if mf.mo_coeff is None or mf.mo_occ is None:
        return False
    try:
        checked_orbitals(mf.mo_coeff, mf.get_ovlp())
    except ValueError:
        return False
    return True


def refuse_chosen_orbitals(
    mf: MeanField, frozen: int | list[int] | None, mo_coeff: ArrayLike | None, what: str
) -> None:
    """Raise unless ``frozen`` takes canonical orbitals, from ``mo_coeff`` or else from ``mf``.

    ``what`` names the calculation that would move the nuclei.
    """
    if not frozen:
        return
    own = run(mf) if mo_coeff is not None and mf.mo_coeff is None else detached(mf)
    if mo_coeff is None and not _has_present_orbitals(own):
        return
    if not _are_canonical(own, frozen, mo_coeff):
        raise NotImplementedError(
            f"{what} would freeze the canonical orbitals of a new SCF, but these frozen orbitals "
            "are not canonical, as natural orbitals are not. Make a new calculation with its own "
            "mo_coeff at each geometry, or freeze only the core of a plain mean field."
        )
