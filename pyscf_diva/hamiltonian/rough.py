"""A guess at the Coulomb field that needs no integrals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from pyscf_diva.density import Array, diagonal, diagonal_matrix

# The rough J is the share times 1/√(R² + size²), in bohr: soft enough to stay below the true J.
_ATOM_SIZE, _ROUGH_SHARE = 4.0, 0.8


def rough_coulomb(mol: Any) -> Callable[[Array], Array]:
    """J of γ for each spin, as if the Löwdin orbitals were soft charges on their atoms."""
    centres = mol.atom_coords()[[label[0] for label in mol.ao_labels(fmt=False)]]
    repulsion = _ROUGH_SHARE / np.hypot(cdist(centres, centres), _ATOM_SIZE)

    def coulomb(gamma: Array) -> Array:
        charges = 2 * diagonal(gamma).mean(axis=0)
        return diagonal_matrix(np.tile(repulsion @ charges, (len(gamma), 1)))

    return coulomb
