"""The recoupling of spins, which is this program's own addition to AC0.

When several bonds break, the spins on each atom align, and neither the pairs nor AC0 see that.
PNOF7's term is right in that limit, but counts twice near equilibrium. So it is weighted by how
far both orbitals are broken, b = 4 Φ² with Φ = √(n (1 − n)). For p and q of different groups,

    E = −Σ_pq 2 b_p b_q / (b_p + b_q) · Φ_p Φ_q K_pq

The weight is smooth, where min(b_p, b_q) would put a kink at every symmetric geometry.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.ac0.groups import Groups
from pyscf_diva.density import pair_sum


def recoupling(groups: Groups) -> float:
    n = groups.occupations
    phi = np.sqrt(np.maximum(n * (1 - n), 0))
    broken = 4 * phi**2
    weights = 2 * np.outer(broken, broken) / (pair_sum(broken) + 1e-300) * np.outer(phi, phi)
    weights *= groups.labels[:, None] != groups.labels
    factors = groups.factors.vectors[:, : groups.occupied]
    exchange_integrals = np.einsum("pqk,pqk,k->pq", factors, factors, groups.factors.signs)
    return 0.0 - float(np.vdot(weights, exchange_integrals))
