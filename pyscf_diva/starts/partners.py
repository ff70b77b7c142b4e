"""The weak orbitals of each pair, in N³ operations on a lattice.

The amplitudes of ``lewis`` get a denominator that factorises, with Δ_a = ε_a − F_gg:

    t^g_ab = (ag|bg) / (2 √(Δ_a Δ_b))

The weak orbitals maximise Σ_g <w_g|t^g|w_g>. Each round applies t^g to w_g for all g at once, and
takes the nearest orthonormal set.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import Array, Indices
from pyscf_diva.orbital_objective import Interaction
from pyscf_diva.starts.system import System

# So many rounds are enough for a start.
_ROUNDS = 15
# The least Δ, relative to the energy scale.
_LEAST_EXCITATION = 0.05


@dataclass(frozen=True)
class _Amplitudes:
    """``levels`` is F_gg of the ``closed`` orbitals, and ``damping`` (virtual, closed) is Δ^(−1/2).

    Weak orbitals are columns of coefficients on the ``canonical`` virtual orbitals.
    """

    interaction: Interaction
    closed: Array
    canonical: Array
    levels: Array
    damping: Array

    def applied(self, strong: Indices, weak: Array) -> Array:
        """2 t^g w_g, for each g among the ``strong``."""
        damping = self.damping[:, strong]
        orbitals = np.hstack([self.closed[:, strong], self.canonical @ (damping * weak)])
        partners = np.roll(np.eye(2 * len(strong)), len(strong), axis=0)
        fields = self.interaction.fields(orbitals, np.zeros_like(partners), -partners)
        return damping * (self.canonical.T @ fields.field_on_orbitals[:, len(strong) :])

    def favourites(self, strong: Indices, left: Array) -> Array:
        """One for each of the ``strong``, as coefficients on the columns of ``left``."""
        weak = np.random.default_rng(0).normal(size=(left.shape[1], len(strong)))
        for _ in range(_ROUNDS):
            u, _, v = np.linalg.svd(left.T @ self.applied(strong, left @ weak), full_matrices=False)
            weak = u @ v
        return weak


def _amplitudes(system: System, closed: Array, singles: Array, virtual: Array) -> _Amplitudes:
    gamma = closed @ closed.T + singles @ singles.T / 2
    fock = system.fock_matrix(gamma, gamma)
    virtual_levels, frame = np.linalg.eigh(virtual.T @ fock @ virtual)
    levels = np.einsum("ip,ip->p", closed, fock @ closed)
    least = _LEAST_EXCITATION * system.problem.scale
    excitations = np.maximum(virtual_levels[:, None] - levels, least)
    return _Amplitudes(system.rough, closed, virtual @ frame, levels, excitations**-0.5)


def with_partners(system: System, closed: Array, singles: Array, virtual: Array) -> Array:
    """All orbitals in the order of the pairing."""
    pairing = system.pairing
    amplitudes = _amplitudes(system, closed, singles, virtual)
    left = np.eye(virtual.shape[1])
    chosen = np.argsort(amplitudes.levels, kind="stable")[pairing.core :]
    if len(chosen) > pairing.pairs:  # those with the largest amplitudes are correlated
        weak = amplitudes.favourites(chosen, left)
        sizes = np.einsum("ap,ap->p", weak, amplitudes.applied(chosen, weak))
        chosen = chosen[np.argsort(-sizes, kind="stable")[: pairing.pairs]]
    columns = [closed[:, chosen], singles, np.delete(closed, chosen, axis=1)]
    for _ in range(pairing.weak):
        weak = amplitudes.favourites(chosen, left)
        columns.append(amplitudes.canonical @ left @ weak)
        left = left @ np.linalg.qr(weak, mode="complete")[0][:, pairing.pairs :]
    return np.hstack([*columns, amplitudes.canonical @ left])
