"""What a mean field's two-electron integrals are: on-site, repulsive, fitted, edited or stale."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import ao2mo, df

from pyscf_diva.density import Array
from pyscf_diva.mean_field import MeanField, is_customised, is_model

# The largest number of orbital pairs whose matrix is factorised to prove it positive.
_PAIRS_TO_FACTORISE = 3000
# Up to this many orbitals, a molecule's stored integrals are checked in full.
_ORBITALS_TO_COMPARE = 40


def checked_eri(eri: Any, size: int) -> Array:
    """A user's integrals as floats, in one of PySCF's three layouts."""
    eri = np.asanyarray(eri)
    if np.iscomplexobj(eri):
        raise NotImplementedError("mf._eri is complex. DIVA needs real integrals.")
    pairs = size * (size + 1) // 2
    if eri.size not in (size**4, pairs**2, pairs * (pairs + 1) // 2):
        raise ValueError(
            f"mf._eri has {eri.size} elements, which does not fit {size} orbitals. "
            "Give it in full, or packed by ao2mo.restore(4 or 8, eri, n). If the basis has "
            "changed since mf ran, call mf.reset(mol).run()."
        )
    return eri.astype(float, copy=False)


def _own_pair(orbital: Any) -> Any:
    """Where the pair (i, i) lies in a packed triangle."""
    return orbital * (orbital + 3) // 2


def onsite_places(size: int) -> NDArray[np.intp]:
    """Where (ii|ii) lies among the integrals in 8-fold packing."""
    return _own_pair(_own_pair(np.arange(size)))


def onsite_from_eri(eri: Array, size: int) -> Array | None:
    """U_i, if the integrals (ii|ii) are the only ones."""
    sites, pairs = np.arange(size), size * (size + 1) // 2
    if eri.size == size**4:
        places = sites * (size**3 + size**2 + size + 1)
    elif eri.size == pairs**2:
        places = _own_pair(sites) * (pairs + 1)
    else:
        places = onsite_places(size)
    repulsion = eri.flat[places]
    return repulsion if np.count_nonzero(eri) == np.count_nonzero(repulsion) else None


def onsite_from_probe(mf: MeanField, size: int) -> Array | None:
    """U_i, if a custom ``get_jk`` answers a generic matrix with diag(U_i D_ii)."""
    generator = np.random.default_rng(0)
    repulsion = None
    for _ in range(2):
        probe = generator.uniform(0.5, 1.0, (size, size))
        probe += probe.T
        coulomb, exchange = mf.get_jk(mf.mol, probe, 1)
        if repulsion is None:
            repulsion = np.diagonal(coulomb) / probe.diagonal()
        expected = np.diag(repulsion * probe.diagonal())
        error = max(abs(coulomb - expected).max(), abs(exchange - expected).max())
        if not error <= 1e-13 * abs(repulsion).max():
            return None
    return repulsion


def _has_edited_eri(mf: MeanField) -> bool:
    """Whether ``_eri`` is not the molecule's own.

    Beyond a small basis that would cost an SCF, so a sample is compared: one integral of
    each shell, and one between each atom and the next.
    """
    mol, eri = mf.mol, mf._eri
    if eri is None:
        return False
    if is_model(mf) or np.ndim(eri) != 1:
        return True
    if mol.nao <= _ORBITALS_TO_COMPARE:
        return not np.allclose(mol.intor("int2e", aosym="s8"), eri, rtol=0, atol=1e-10)
    return _one_centre_differs(mf) or _two_centres_differ(mf)


def _one_centre_differs(mf: MeanField) -> bool:
    """By (ii|ii), for the first orbital i of each shell."""
    return any(_coulomb_differs(mf, shell, shell) for shell in range(mf.mol.nbas))


def _two_centres_differ(mf: MeanField) -> bool:
    """By (ii|jj), for the first orbitals i and j of two atoms in a row."""
    firsts = [start for start, stop, *_ in mf.mol.aoslice_by_atom() if stop > start]
    return any(_coulomb_differs(mf, *shells) for shells in pairwise(firsts))


def _coulomb_differs(mf: MeanField, first: int, second: int) -> bool:
    own = mf.mol.intor_by_shell("int2e", (first, first, second, second)).flat[0]
    low, high = (_own_pair(int(i)) for i in mf.mol.ao_loc_nr()[[first, second]])
    return bool(abs(mf._eri[high * (high + 1) // 2 + low] - own) > 1e-10)


def refuse_stale_integrals(mf: MeanField) -> None:
    """PySCF keeps its integrals when a geometry is edited in place, even if it runs again."""
    mol, stale, cure = mf.mol, False, ""
    if is_fitted(mf) and mf.with_df.auxmol is not None:
        fitted, own = mf.with_df.auxmol.atom_coords(), mol.atom_coords()
        stale = fitted.shape == own.shape and not np.allclose(fitted, own, rtol=0, atol=1e-9)
    elif not is_model(mf) and np.ndim(mf._eri) == 1:
        stale = _two_centres_differ(mf) and not _one_centre_differs(mf)
        cure = " If you edited _eri on purpose, store it as ao2mo.restore(4, eri, n)."
    if stale:
        raise ValueError(
            "The mean field is stale: its two-electron integrals belong to another "
            f"geometry. Call mf.reset(mol).run().{cure}"
        )


def is_fitted(mf: MeanField) -> bool:
    return isinstance(getattr(mf, "with_df", None), df.DF) and hasattr(mf, "only_dfj")


def is_repulsive(mf: MeanField, size: int) -> bool:
    """Whether (pq|rs) is known to be a positive matrix, as Coulomb's is."""
    if is_customised(mf, "get_jk"):
        return False
    if getattr(mf, "with_df", None):
        return is_fitted(mf)
    if mf._eri is None or (size > _ORBITALS_TO_COMPARE and not _has_edited_eri(mf)):
        return True
    if size * (size + 1) // 2 > _PAIRS_TO_FACTORISE:
        return False
    matrix = ao2mo.restore(4, mf._eri, size).reshape(size * (size + 1) // 2, -1)
    try:
        np.linalg.cholesky(matrix + 1e-11 * abs(matrix).max() * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def refuse_asymmetric(eri: Array, size: int) -> None:
    """J and K are the derivatives of the energy only with all eight symmetries."""
    if not np.isfinite(eri.sum()):
        raise ValueError("mf._eri holds NaN or infinity. Every integral must be finite.")
    images = []
    if eri.size == size**4:
        eri = eri.reshape((size,) * 4)
        images = [eri.transpose(1, 0, 2, 3), eri.transpose(2, 3, 0, 1)]
    elif eri.ndim == 2:
        images = [eri.T]
    if not all(np.allclose(eri, image, rtol=0, atol=1e-8) for image in images):
        raise ValueError(
            "mf._eri is not symmetric. Real orbitals have (pq|rs) = (qp|rs) = (rs|pq): "
            "set all eight copies of each integral."
        )


def refuse_custom_hamiltonian(mf: MeanField, what: str, methods: tuple[str, ...]) -> None:
    """A Hamiltonian that the user set cannot follow the nuclei."""
    custom = [method for method in methods if is_customised(mf, method)]
    # A function that was set on the object knows one geometry. A method may follow.
    if "get_jk" in vars(mf) and "get_jk" not in custom:
        custom.append("get_jk")
    if is_model(mf) or custom or _has_edited_eri(mf):
        raise NotImplementedError(
            f"{what} needs a molecule with PySCF's own integrals, but this mean field is "
            f"a model, or has a custom {' and '.join(custom) or '_eri'}. Build a new mean "
            "field for each geometry instead."
        )
