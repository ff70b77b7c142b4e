"""The symmetry of the states, from how their X turns under operations on the orbitals."""

from __future__ import annotations

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.response.hessian import Change
from pyscf_diva.response.model import HessianModel
from pyscf_diva.response.orbitals import SpinOrbitals
from pyscf_diva.response.spin_tensor import contract

# An operation is a symmetry if it moves no more than this from strong to weak orbitals.
_BROKEN = 1e-2


def is_symmetry(operation: Array, orbitals: SpinOrbitals) -> bool:
    """For its matrix (2n, 2n) in the natural spin orbitals."""
    strong = operation[np.ix_(orbitals.is_strong, orbitals.is_strong)]
    is_closed = np.allclose(operation @ operation.T, np.eye(len(operation)), atol=_BROKEN)
    return is_closed and np.allclose(strong @ strong.T, np.eye(len(strong)), atol=_BROKEN**2)


def representation(operation: Array, model: HessianModel, x: Array) -> Array:
    """Its matrix among the states with these X. The minimum's own character is a factor in it."""
    space = model.space
    orbitals = space.orbitals
    strong, weak = (orbitals.blocked(operation, side, orbitals.symmetry) for side in ("oo", "vv"))
    plain, turned = np.empty((2, *x.shape), x.dtype)
    for k in range(len(x)):
        change = model.change(x[k : k + 1])
        rotation = contract("ba,bi->ai", weak, contract("bj,ji->bi", change.rotation, strong))
        plain[k] = space.pack(change, 1)
        turned[k] = space.pack(Change(rotation, orbitals.rotated(change.amplitudes, operation)), 1)
    own = np.linalg.det(operation[np.ix_(orbitals.is_strong, orbitals.is_strong)])
    matrix = np.linalg.lstsq((plain @ plain.T).astype(float), plain @ turned.T, None)[0]
    return own * matrix
