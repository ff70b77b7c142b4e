"""A and B of the electron-pair functionals of M. Piris and co-workers.

g is a strong orbital, a a weak one, s a single; a prime marks another pair.

    p and q                      A            B
    the same orbital             n (s: 0)     0
    one pair, g and a            0            +√(n_p n_q)
    one pair, both weak          0            −√(n_p n_q)
    all others                   2 n_p n_q    n_p n_q + X

    X = u Φ_p Φ_q + v √(d_p d_q) − |v| d_p d_q,     Φ = √(n (1 − n)),     d = n exp(−h²/h_c²)

h is the hole in the strong orbital of the pair. The variants differ in u and v.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.orbital_objective import Coefficients, Filling, Pairing

# h_c², from GNOF's definition.
_CRITICAL_HOLE_SQUARED = 0.0008


@dataclass(frozen=True)
class Variant:
    """u for g–g′, for g–s, and for the rest; whether v is there; Φ = 2n(1 − n) if ``static``."""

    strong_strong: float
    strong_single: float
    others: float
    dynamic: bool = False
    static: bool = False


VARIANTS = {
    "pnof5": Variant(0, 0, 0),
    "pnof7": Variant(1, 1, 1),
    "pnof7s": Variant(1, 1, 1, static=True),
    "gnof": Variant(0, 0.5, 1, dynamic=True),
    "gnofm": Variant(1, 1, 1, dynamic=True),
}


class PairTerms:
    """B = Σ_t signs[t] ∘ f_t f_tᵀ, for f = n, √n, Φ, √d and d."""

    def __init__(self, variant: Variant, pairing: Pairing) -> None:
        self._variant, self._pairs = variant, pairing.pairs
        # Each orbital's strong orbital. A single is its own.
        self._leader = np.arange(pairing.active)
        self._leader[pairing.members] = pairing.members[:, :1]
        # Tables by role: strong, single, weak.
        roles = np.repeat([0, 1, 2], [pairing.pairs, pairing.singles, pairing.pairs * pairing.weak])
        gg, gs, rest = variant.strong_strong, variant.strong_single, variant.others
        u = np.array([[gg, gs, rest], [gs, 1, rest], [rest, rest, rest]])[np.ix_(roles, roles)]
        v = np.array([[0, 0, 1], [0, 0, 0], [1, 0, -1]])[np.ix_(roles, roles)]
        self._paired = roles != 1
        apart = self._leader[:, None] != self._leader
        together = ~apart & ~np.eye(pairing.active, dtype=bool)
        signs = [apart, v * together, u * apart, v * apart, -abs(v) * apart]
        self._signs = np.array(signs[: 5 if variant.dynamic else 3], dtype=float)

    def _factors(self, filling: Filling) -> tuple[Array, Array, Array]:
        """The f_t, and the derivatives of their logarithms by n and by h."""
        n, holes = filling.occupations, filling.holes + 1e-300
        h = holes[self._leader]
        d = n * np.exp(-(h**2) / _CRITICAL_HOLE_SQUARED)
        phi, power = (2 * n * holes, 1.0) if self._variant.static else (np.sqrt(n * holes), 0.5)
        by_h, zero = -2 * h / _CRITICAL_HOLE_SQUARED, np.zeros_like(n)
        tables = (
            [n, np.sqrt(n), phi, np.sqrt(d), d],
            [1 / n, 0.5 / n, power * (1 / n - 1 / holes), 0.5 / n, 1 / n],
            [zero, zero, zero, by_h / 2, by_h],
        )
        return tuple(np.array(table[: len(self._signs)]) for table in tables)  # type: ignore[return-value]

    def __call__(self, filling: Filling) -> Coefficients:
        n, apart = filling.occupations, self._signs[0]
        factors, by_n, by_h = self._factors(filling)
        terms = self._signs * factors[:, :, None]
        terms *= factors[:, None, :]

        def slopes(coulomb: Array, exchange: Array) -> Array:
            shares = -2 * np.einsum("tpq,pq->tp", terms, exchange)
            total = 4 * (apart * coulomb) @ n + self._paired * coulomb.diagonal()
            total += (shares * by_n).sum(axis=0)
            return total - np.bincount(self._leader, (shares * by_h).sum(axis=0), len(n))

        return Coefficients(2 * terms[0] + np.diag(n * self._paired), terms.sum(axis=0), slopes)
