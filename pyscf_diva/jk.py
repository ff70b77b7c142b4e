"""J of one matrix and K of others, by the cheapest route that a mean field allows.

A ``Builder`` takes symmetric matrices in the AO basis. A mean field with its own
``get_jk`` is always asked through it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pyscf import df
from scipy.spatial.distance import cdist

from pyscf_diva import direct, fitted
from pyscf_diva.density import Array, diagonal, diagonal_matrix
from pyscf_diva.integrals import is_fitted
from pyscf_diva.mean_field import MeanField, is_customised

Builder = Callable[[Array, Array], tuple[Array, Array]]

# The rough J is the share times 1/√(R² + size²), in bohr: soft enough to stay below the true J.
_ATOM_SIZE, _ROUGH_SHARE = 4.0, 0.8


def onsite(repulsion: Array, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
    return np.diag(repulsion * dm_j.diagonal()), diagonal_matrix(repulsion * diagonal(dm_k))


def rough_coulomb(mol: Any) -> Callable[[Array], Array]:
    """J of γ for each spin, as if the Löwdin orbitals were soft charges on their atoms."""
    centres = mol.atom_coords()[[label[0] for label in mol.ao_labels(fmt=False)]]
    repulsion = _ROUGH_SHARE / np.hypot(cdist(centres, centres), _ATOM_SIZE)

    def coulomb(gamma: Array) -> Array:
        charges = 2 * diagonal(gamma).mean(axis=0)
        return diagonal_matrix(np.tile(repulsion @ charges, (len(gamma), 1)))

    return coulomb


def _separately(mf: MeanField, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
    """Where one pass would save little: stored integrals, or a J and K of different kinds."""
    return mf.get_j(mf.mol, dm_j, 1), mf.get_k(mf.mol, dm_k, 1)


def _custom(mf: MeanField, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
    """One call for all matrices, or one each if ``get_jk`` was written for RHF alone."""
    matrices = np.concatenate([dm_j[None], dm_k])
    try:
        coulomb, exchange = np.reshape(mf.get_jk(mf.mol, matrices, 1), (2, *matrices.shape))
    except (ValueError, IndexError):
        coulomb, exchange = np.swapaxes([mf.get_jk(mf.mol, dm, 1) for dm in matrices], 0, 1)
    return coulomb[0], exchange[1:]


def builder(mf: MeanField) -> Builder:
    if is_customised(mf, "get_jk"):
        return partial(_custom, mf)
    if is_fitted(mf):
        plain = type(mf.with_df).get_jk is df.DF.get_jk and "get_jk" not in vars(mf.with_df)
        if plain and not mf.only_dfj:
            return partial(fitted.get_jk, mf.with_df)
        return partial(_separately, mf)
    if getattr(mf, "with_df", None):
        return partial(_custom, mf)
    if mf._eri is not None or mf.mol.incore_anyway or mf._is_mem_enough():
        return partial(_separately, mf)
    return direct.Incremental(mf)
