"""From a mean field to its Hamiltonian: check it, run it if need be, and pick its integrals."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.basis import Basis
from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian, for_each_spin
from pyscf_diva.hamiltonian.integrals import Integrals, find_onsite, integrals_of
from pyscf_diva.hamiltonian.mean_field import (
    MeanField,
    detached,
    fingerprint,
    is_periodic,
    one_body_matrices,
    refuse_unsupported,
    run,
    spin_counts,
    without_newton,
)
from pyscf_diva.hamiltonian.orbitals import mend_orbitals
from pyscf_diva.hamiltonian.solvent import Solvent
from pyscf_diva.hamiltonian.supercell import Supercell, size_of_supercell, supercell_of
from pyscf_diva.shells import looks_uniform

# Refuses a run that would not fit into memory, before any SCF. It is told the number of orbitals,
# the electrons of each spin, the integrals and max_memory. A crystal is first asked without its
# integrals, which cost time.
Reserve = Callable[[int, Array, Integrals | None, float], None]


def _refuse_large_run(hcore: Array, onsite: Array | None, channels: int, limit: float) -> None:
    kind = "molecule"
    if onsite is not None:
        kind = "uniform lattice" if looks_uniform(hcore, onsite) else "lattice"
    memory.refuse_large_run(kind, hcore.shape[-1], channels, limit)


def _convert_hopping(own: MeanField, hcore: Array) -> bool:
    """If a model's h is sparse or has imaginary rounding errors, give our copy the plain one."""
    if own.mol.nbas:
        return False
    given = own.get_hcore()
    if not (scipy.sparse.issparse(given) or np.iscomplex(given).any()):
        return False
    own.get_hcore = lambda *args, **kwargs: hcore
    return True


def refuse_at_once(mf: MeanField, max_memory: float, reserve: Reserve) -> None:
    """Those checks of ``read`` that need no SCF, for a molecule."""
    refuse_unsupported(mf)
    _checked(detached(mf), max_memory, reserve)


def _checked(
    own: MeanField, max_memory: float, reserve: Reserve | None
) -> tuple[Array, Array, Array, Array | None]:
    """The electrons of each spin, h, S, and U if the interaction is on-site."""
    nelec = np.array(spin_counts(own), dtype=float)
    hcore, overlap = one_body_matrices(own)
    onsite = find_onsite(own, overlap)
    _refuse_large_run(hcore, onsite, len(nelec), max_memory)
    if reserve is not None:
        reserve(len(overlap), nelec, integrals_of(own, onsite), max_memory)
    return nelec, hcore, overlap, onsite


def read(
    mf: MeanField,
    max_memory: float = np.inf,
    mo_coeff: Array | None = None,
    reserve: Reserve | None = None,
) -> Hamiltonian:
    """Every check that needs no SCF comes first. Then ``mf`` is run, if it has no orbitals
    and no ``mo_coeff`` stands in.
    """
    if not isinstance(mf, Supercell):
        refuse_unsupported(mf)
    if is_periodic(mf):
        if reserve is not None:
            reserve(*size_of_supercell(mf), None, max_memory)
        mf = supercell_of(mf, max_memory, needs_state=mo_coeff is None)
    own = detached(mf)
    nelec, hcore, overlap, onsite = _checked(own, max_memory, reserve)
    converted = _convert_hopping(own, hcore)
    if mo_coeff is None and mf.mo_coeff is None:
        # PySCF cannot run on such an h, or on integer integrals, so our copy runs in its place.
        converted |= vars(own).get("_eri") is not vars(without_newton(mf)).get("_eri")
        own = run(own if converted else mf)
    if mo_coeff is None:
        mend_orbitals(own, overlap)
    basis = Basis.of(overlap, own.mo_coeff if mo_coeff is None else mo_coeff)
    integrals = integrals_of(own, onsite)
    integrals.refuse_stale()
    with_solvent = getattr(own, "with_solvent", None)
    return Hamiltonian(
        mf=own,
        integrals=integrals,
        basis=basis,
        hcore=for_each_spin(basis.operator(hcore), nelec),
        nelec=nelec,
        energy_nuc=float(own.energy_nuc()),
        max_memory=max_memory,
        solvent=Solvent(with_solvent) if with_solvent else None,
        fingerprint=fingerprint(hcore, overlap, mf),
        may_be_uniform=onsite is not None and looks_uniform(hcore, onsite),
    )
