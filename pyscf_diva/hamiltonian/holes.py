"""A Hubbard model in a standard form: at most half filled, and with hoppings of a fixed sign.

Above half filling, c → c† turns it into a model of holes, with h → −h − diag(U). The sites'
signs and a constant potential are then taken out. A bipartite lattice and its particle–hole
image so become the very same numbers, and a search finds the same minimum in both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian


def _signs(hcore: Array) -> Array:
    """Those that make the hopping negative along a spanning tree."""
    signs, bonds = np.zeros(len(hcore)), hcore != 0
    while not signs.all():
        order, parents = csgraph.breadth_first_order(bonds, int(np.argmin(abs(signs))), False)
        signs[order[0]] = 1
        for site in order[1:]:
            signs[site] = -signs[parents[site]] * np.sign(hcore[site, parents[site]])
    return signs


@dataclass(frozen=True)
class StandardForm:
    """``signs`` turns orbitals from one form into the other. Off a lattice nothing changes."""

    hamiltonian: Hamiltonian
    signs: Array
    of_holes: bool = False

    @classmethod
    def of(cls, original: Hamiltonian, may_take_holes: bool) -> StandardForm:
        hcore, nelec, constant = original.hcore[0], original.nelec, original.energy_nuc
        repulsion, size = original.onsite, len(hcore)
        if repulsion is None:
            return cls(original, np.ones((size, 1)))
        of_holes = may_take_holes and 2 * nelec.mean() > size
        if of_holes:
            constant += 2 * hcore.trace() + repulsion.sum()
            hcore, nelec = -hcore - np.diag(repulsion), size - nelec
        signs, level = _signs(hcore), np.median(hcore.diagonal())
        hcore = (hcore - level * np.eye(size)) * np.outer(signs, signs) + 0.0
        constant += 2 * nelec.mean() * level
        same, nelec = (original.mf, original.integrals, original.basis), np.sort(nelec)[::-1]
        standard = Hamiltonian(*same, hcore, nelec, float(constant), original.max_memory)
        return cls(standard, signs[:, None], of_holes)
