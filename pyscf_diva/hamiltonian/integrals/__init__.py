"""One class for each kind of two-electron integrals. Only this file decides the kind."""

from __future__ import annotations

from pyscf import df

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.basis import is_identity
from pyscf_diva.hamiltonian.integrals.base import Integrals
from pyscf_diva.hamiltonian.integrals.custom import Custom, Seminumerical
from pyscf_diva.hamiltonian.integrals.direct import Direct
from pyscf_diva.hamiltonian.integrals.fitted import Fitted, FittedCoulomb, refuse_misfit
from pyscf_diva.hamiltonian.integrals.onsite import OnSite, onsite_from_eri, onsite_from_probe
from pyscf_diva.hamiltonian.integrals.own_eri import checked_eri, refuse_asymmetric
from pyscf_diva.hamiltonian.integrals.periodic import Periodic
from pyscf_diva.hamiltonian.integrals.stored import Stored
from pyscf_diva.hamiltonian.mean_field import MeanField, is_customised, is_model
from pyscf_diva.hamiltonian.supercell import Supercell

__all__ = ["Integrals", "find_onsite", "integrals_of"]


def find_onsite(mf: MeanField, overlap: Array) -> Array | None:
    """Check a user's ``_eri``, and return U of each site if the interaction is on-site.

    ``overlap`` has the shape (nao, nao), and U the shape (nao,). This needs no SCF.
    ``mf`` must be our own copy, since its ``_eri`` is converted to floats.
    """
    if isinstance(mf, Supercell):
        return None
    size = len(overlap)
    own_eri = vars(mf).get("_eri") is not None
    if own_eri:
        mf._eri = checked_eri(mf._eri, size)
    lattice = is_model(mf) and is_identity(overlap)
    if is_customised(mf, "get_jk"):
        return onsite_from_probe(mf, size) if lattice else None
    kind = _pyscfs_kind(mf)
    if issubclass(kind, Fitted) and mf.with_df._cderi is not None:
        refuse_misfit(mf.with_df, size)
        if kind is Fitted:
            return onsite_from_probe(mf, size) if lattice else None
    if mf.mol.nbas == 0 and not own_eri:
        raise ValueError(
            "This model has no interaction: mf._eri is None. reset(), pickle and deepcopy "
            "erase it, and with_df._cderi too. Set it again, or use diva.lattice.hubbard."
        )
    repulsion = onsite_from_eri(mf._eri, size) if lattice and own_eri else None
    if own_eri and (is_model(mf) or mf._eri.ndim > 1):
        refuse_asymmetric(mf._eri if repulsion is None else repulsion, size)
    return repulsion


def _pyscfs_kind(mf: MeanField) -> type[Integrals]:
    """The kind of integrals that PySCF's own ``get_jk`` would use."""
    with_df = getattr(mf, "with_df", None)
    if with_df:
        if isinstance(with_df, df.DF) and hasattr(mf, "only_dfj"):
            return FittedCoulomb if mf.only_dfj else Fitted
        return Seminumerical
    stored = mf._eri is not None or mf.mol.incore_anyway or mf._is_mem_enough()
    return Stored if stored else Direct


def integrals_of(mf: MeanField, onsite: Array | None = None) -> Integrals:
    """The integrals of our copy of a mean field. ``onsite`` is from ``find_onsite``."""
    if isinstance(mf, Supercell):
        return Periodic(mf)
    if onsite is not None:
        return OnSite(mf, onsite)
    kind = _pyscfs_kind(mf)
    integrals = kind(mf)
    if "get_jk" in vars(mf) or is_customised(mf, "get_jk"):
        return Custom(mf, integrals)
    return integrals
