"""P and M: the curvatures of the energy under real and under imaginary rotations.

For two rotations (a, i) and (b, j), and B = X + L,

    P = D(X + L, −) + 4 S(A) (ai|bj) − 2 S(X + L) [(ab|ij) + (aj|bi)]
    M = D(X − L, +) − 2 S(X) [(ab|ij) − (aj|bi)] − 2 S₊(L) [(ab|ij) + (aj|bi)]

    S(W) = W_ab + W_ij − W_aj − W_ib             S₊(W) = W_ab + W_ij + W_aj + W_ib
    D(W, ±) = δ_ij G^i_ab + δ_ab G^a_ij ± (δ_aj G^a_ib + δ_ib G^i_aj)
    G^p(W) = 2 F^p(W) − λ − λᵀ                   λ_qp = <q|F^p(X + L)|p>
    F^p(W) = n_p h + Σ_r (A_pr J[r] − W_pr K[r])

All blocks have the axes [i, a, j, b], and i and j are occupied.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.ac0.groups import Groups, length
from pyscf_diva.density import Array


@dataclass(frozen=True)
class Rotations:
    """All (a, i) with i in one occupied ``group``, and a among its ``partners``."""

    group: slice
    partners: slice


class Curvature:
    """``lagrangian`` is λ + λᵀ, of the shape (occupied, size)."""

    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        occupied = groups.occupied
        padding = (0, groups.size - occupied)
        self._coulomb_weights = np.pad(groups.coulomb_weights, padding)
        self._exchange_weights = np.pad(groups.exchange_weights, padding)
        self._transfer_weights = np.pad(groups.transfer_weights, padding)

        self._real, self._imaginary = self._orbital_focks()
        own = np.arange(occupied)
        transposed = self._real[own, own]
        self.lagrangian = transposed.copy()
        self.lagrangian[:, :occupied] += transposed[:, :occupied].T
        for matrices in (self._real, self._imaginary):  # F^p becomes G^p
            matrices *= 2
            matrices -= self.lagrangian

    def _orbital_focks(self) -> tuple[Array, Array]:
        """F^p_qr(X + L) and F^p_qr(X − L), of the shape (occupied, occupied, size).

        The Fock matrix holds their Hartree–Fock part. The rest comes from p's own group.
        """
        groups = self._groups
        n = groups.occupations
        real = n[:, None, None] * groups.fock[: groups.occupied]
        imaginary = real.copy()
        for group in groups.members:
            products = np.outer(n[group], n[group])
            coulomb_weights = groups.coulomb_weights[group, group] - 2 * products
            exchange_weights = groups.exchange_weights[group, group] - products
            transfer_weights = groups.transfer_weights[group, group]
            factors = groups.factors.vectors[group]
            own = np.arange(length(group))
            coulomb = groups.factors.dot(factors[own, group.start + own], groups.factors.vectors)
            exchange = np.array(
                [groups.factors.dot(each[: groups.occupied], each) for each in factors]
            )
            shared = np.tensordot(coulomb_weights, coulomb, 1)
            shared -= np.tensordot(exchange_weights, exchange, 1)
            transfer = np.tensordot(transfer_weights, exchange, 1)
            real[group] += shared - transfer
            imaginary[group] += shared + transfer
        return real, imaginary

    def _add_one_body_part(
        self, block: Array, G: Array, sign: int, first: Rotations, second: Rotations
    ) -> None:
        """D, for occupied a."""
        i = first.group
        a = first.partners
        j = second.group
        b = second.partners

        def shared(left: slice, right: slice) -> range:
            return range(max(left.start, right.start), min(left.stop, right.stop))

        for p in shared(i, j):
            block[p - i.start, :, p - j.start, :] += G[p, a, b]
        for p in shared(a, b):
            block[:, p - a.start, :, p - b.start] += G[p, i, j]
        for p in shared(a, j):
            block[:, p - a.start, p - j.start, :] += sign * G[p, i, b]
        for p in shared(i, b):
            block[p - i.start, :, :, p - b.start] += sign * G[p, a, j]

    def blocks(
        self, first: Rotations, second: Rotations, direct: Array, coulomb: Array
    ) -> tuple[Array, Array]:
        """P and M, if the partners of ``first`` are occupied. ``direct`` is (ai|bj), and
        ``coulomb`` is (ab|ij).
        """
        i = first.group
        a = first.partners
        j = second.group
        b = second.partners
        crossed = self._groups.direct(j, a, i, b).transpose(2, 1, 0, 3)  # (aj|bi)

        # All empty orbitals have the same weights, so the first stands for them.
        c = slice(b.start, b.start + 1) if b.start >= self._groups.occupied else b

        def S(W: Array, sign: int = -1) -> Array:
            with_a = W[None, a, None, c] + sign * W[None, a, j, None]
            with_i = W[i, None, j, None] + sign * W[i, None, None, c]
            return with_a + with_i

        X = self._exchange_weights
        L = self._transfer_weights
        both = coulomb + crossed
        P = 4 * S(self._coulomb_weights) * direct - 2 * S(X + L) * both
        M = -2 * S(X) * (coulomb - crossed) - 2 * S(L, +1) * both
        self._add_one_body_part(P, self._real, -1, first, second)
        self._add_one_body_part(M, self._imaginary, +1, first, second)
        return P, M

    def difference_among_empty(self, first: slice, second: slice, direct: Array) -> Array:
        """P − M for two occupied groups, with empty a and b. (ab|ij) cancels there:

        P − M = 4 A_ij (ai|bj) − 4 X_ij (aj|bi) − 4 δ_ij Σ_r L_ir (ar|br)
        """
        crossed = direct.swapaxes(1, 3)
        difference = 4 * self._coulomb_weights[first, None, second, None] * direct
        difference -= 4 * self._exchange_weights[first, None, second, None] * crossed
        if first == second:
            own = np.arange(length(first))
            transfer = np.tensordot(self._transfer_weights[first, first], direct[own, :, own], 1)
            difference[own, :, own] -= 4 * transfer
        return difference
