"""A lattice whose sites are all equivalent, as the degenerate shells of its h."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyscf_diva.density import Array, Density, diagonal, shell_labels


def looks_uniform(hcore: Array, repulsion: Array) -> bool:
    """A quick test that equivalent sites must pass."""
    if hcore.ndim == 3:
        return False
    by_site = repulsion, diagonal(hcore), (hcore**2).sum(axis=0)
    return all(np.ptp(row) <= 1e-12 * abs(row).max() for row in by_site)


@dataclass(frozen=True)
class Shells:
    """The eigenvectors of h, by degenerate shell.

    On equivalent sites γ is a function of h. A ``Density`` of the shells has one angle for
    each and no orbitals, and the gradient and its companions are vectors: their diagonals.
    """

    energies: Array
    labels: NDArray[np.intp]
    orbitals: Array

    @classmethod
    def of(cls, hcore: Array) -> Shells | None:
        """None, unless each shell lies evenly on all sites."""
        levels, orbitals = np.linalg.eigh(hcore)
        labels = shell_labels(levels)
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        if np.ptp(np.add.reduceat(orbitals**2, starts, axis=1), axis=0).max() > 1e-9:
            return None
        return cls(np.bincount(labels, levels) / np.bincount(labels), labels, orbitals)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.labels).astype(float)

    def average(self, values: Array) -> Array:
        """From one value for each orbital to one for each shell."""
        return np.array([np.bincount(self.labels, row) for row in values]) / self.counts

    def expand(self, angles: Array) -> Density:
        orbitals = np.broadcast_to(self.orbitals, (len(angles), *self.orbitals.shape))
        return Density(orbitals, angles[:, self.labels])
