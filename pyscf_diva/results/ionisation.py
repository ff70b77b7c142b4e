"""The extended Koopmans theorem: the eigenvalues of −λ_pq / √(n_p n_q)."""

from __future__ import annotations

import numpy as np

from pyscf_diva.density import Array

# An orbital with a smaller occupation is empty: its λ is rounding error.
_EMPTY = 1e-8


def ionisation_lines(lagrangian: Array, occupations: Array) -> tuple[Array, Array]:
    """The ascending energies of one spin, and each line's Dyson orbital √n w as a column.

    λ is symmetric at a minimum. Of λ_pq and λ_qp, the one in the column of the weaker
    orbital has the smaller error, so ``occupations`` must descend.
    """
    count = np.count_nonzero(occupations > _EMPTY)
    roots = np.sqrt(occupations[:count])
    energies, vectors = np.linalg.eigh(-lagrangian[:count, :count] / np.outer(roots, roots), "U")
    dyson = np.zeros((len(occupations), count))
    dyson[:count] = roots[:, None] * vectors
    return energies, dyson
