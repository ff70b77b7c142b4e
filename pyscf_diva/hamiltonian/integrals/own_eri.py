"""The checks of a user's own ``_eri``, in any of PySCF's three layouts."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pyscf_diva.density import Array


def checked_eri(eri: ArrayLike, size: int) -> Array:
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


def refuse_asymmetric(eri: Array, size: int) -> None:
    """Raise unless the integrals are finite, and have all eight symmetries.

    Only then are J and K the derivatives of the energy.
    """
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
