"""An order of a lattice's sites that does not depend on how the user has numbered them.

Sites are sorted into classes by their echo: the amplitude with which a free electron returns, after
a time that lets it cross the lattice. That sees any edge, defect or flux, but not a site's sign.
Each class then gets a potential of its own, which tells more sites apart. Where that fails, the
sites of a class are images of one another, and any of them can be singled out.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.density import Array, Indices

# Echoes that differ by less than this are the same.
_SAME = 1e-9
# The weights of the second spin's h and of U. They are irrational, so that nothing cancels.
_SECOND_SPIN = 1 / np.pi
_REPULSION = 1 / np.e


def _echoes(hcore: Array) -> Array:
    """The phase tells h from −h."""
    levels, orbitals = np.linalg.eigh(hcore)
    return orbitals**2 @ np.cos(len(hcore) * levels + 1)


def _split(classes: Indices, values: Array) -> Indices:
    """Splits each class by these values. The new numbers ascend with both."""
    order = np.lexsort((values, classes))
    is_new = (np.diff(classes[order]) > 0) | (np.diff(values[order]) > _SAME)
    finer = np.empty_like(classes)
    finer[order] = np.cumsum([0, *is_new])
    return finer


def standard_order(hcore: Array, repulsion: Array, scale: float) -> Indices:
    """For h of the shape (spins, n, n), whose energies have this ``scale``."""
    size = len(repulsion)
    generic = (hcore[0] + _SECOND_SPIN * hcore[-1] + _REPULSION * np.diag(repulsion)) / scale
    classes = np.zeros(size, dtype=np.intp)
    while classes.max() < size - 1:
        finer = _split(classes, _echoes(generic + np.diag(np.sin(classes))))
        if finer.max() == classes.max():
            largest = np.bincount(classes).argmax()
            finer = _split(classes, np.eye(size)[np.argmax(classes == largest)])
        classes = finer
    return np.argsort(classes)
