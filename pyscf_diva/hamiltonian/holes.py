"""A Hubbard model in a standard form: at most half filled, and with hoppings of a fixed sign.

Above half filling, c → c† turns it into a model of holes, with h → −h − diag(U). The sites'
signs and a constant potential are then taken out. A bipartite lattice and its particle–hole
image so become the very same numbers, and a search finds the same minimum in both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csgraph

from pyscf_diva.density import Array
from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian, for_each_spin
from pyscf_diva.shells import looks_uniform


def _signs(hcore: Array) -> Array:
    """Those that make the hopping negative along a spanning tree."""
    signs = np.zeros(len(hcore))
    bonds = hcore != 0
    while not signs.all():
        order, parents = csgraph.breadth_first_order(bonds, int(np.argmin(abs(signs))), False)
        signs[order[0]] = 1
        for site in order[1:]:
            signs[site] = -signs[parents[site]] * np.sign(hcore[site, parents[site]])
    return signs


@dataclass(frozen=True)
class StandardForm:
    """``signs`` turns orbitals from one form into the other. Off a lattice nothing changes.

    The first spin has at least as many particles as the second. For that it ``swaps_spins``.
    """

    hamiltonian: Hamiltonian
    signs: Array
    of_holes: bool = False
    swaps_spins: bool = False

    @classmethod
    def of(cls, original: Hamiltonian, may_take_holes: bool) -> StandardForm:
        hcore = original.hcore
        size = hcore.shape[-1]
        repulsion = original.onsite
        if repulsion is None:
            return cls(original, np.ones((size, 1)))
        nelec = original.nelec
        constant = original.energy_nuc
        of_holes = may_take_holes and 2 * nelec.mean() > size
        if of_holes:
            nelec = size - nelec
            # What all sites share of U goes into the constant, so that h is not rounded.
            shared = repulsion.max()
            constant += 2 * (hcore.mean(axis=0).trace() - shared * nelec.mean()) + repulsion.sum()
            hcore = -hcore - np.diag(repulsion - shared)
        swaps_spins = bool(nelec[0] < nelec[-1])
        if swaps_spins:
            nelec = nelec[::-1]
            hcore = hcore[::-1]
        signs = _signs(hcore[0])
        level = np.median(hcore[0].diagonal())
        # Adding zero turns −0.0 into 0.0, which an eigensolver can tell apart.
        hcore = (hcore - level * np.eye(size)) * np.outer(signs, signs) + 0.0
        standard = replace(
            original,
            hcore=for_each_spin(hcore, nelec),
            nelec=nelec,
            energy_nuc=float(constant + 2 * nelec.mean() * level),
            may_be_uniform=not np.ptp(hcore, axis=0).any() and looks_uniform(hcore[0], repulsion),
        )
        return cls(standard, signs[:, None], of_holes, swaps_spins)
