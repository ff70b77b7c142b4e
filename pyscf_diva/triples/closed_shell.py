"""The triples of a closed shell, in spatial orbitals.

    w_ijkabc = Σ_d (ia|bd) t_kjcd − Σ_l t_ilab (jl|kc)

W is the sum of w over the six orders of the pairs (ia), (jb) and (kc), and D the gap. Then

    E = ⅓ Σ W_abc (4 W_abc + W_bca + W_cab − 2 W_acb − 2 W_bac − 2 W_cba) / D
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.triples.frame import OneSpin
from pyscf_diva.triples.loop import Slab, Triple, dot


class BothSpins:
    def __init__(self, spin: OneSpin, t: Array) -> None:
        self._factors = spin.factors
        self._mixed = spin.vectors("ov")
        self._weak = spin.vectors("vv")
        self._t = t
        ooov = spin.factors.dot(spin.vectors("oo"), self._mixed)
        # With the axes [j, k, x, c], where x runs over d and then l.
        self._pairs = np.concatenate([t.transpose(1, 0, 3, 2), -ooov.swapaxes(1, 2)], axis=2)
        levels = spin.particles.astype(t.dtype)
        self._holes = spin.holes
        self._particles = np.add.outer(np.add.outer(levels, levels), levels)
        every = combinations_with_replacement(range(len(t)), 3)
        self.triples = [(i, j, k) for i, j, k in every if i != k]

    def slab(self, i: int) -> Slab:
        """With the rows (ab), and with the rows (ba). The columns are x."""
        parts = [self._factors.dot(self._mixed[i], self._weak), self._t[i].transpose(1, 2, 0)]
        slab = np.concatenate(parts, axis=2)
        return slab.reshape(-1, slab.shape[2]), slab.swapaxes(0, 1).reshape(-1, slab.shape[2])

    def energy(self, slabs: dict[int, Slab], triple: Triple) -> float:
        i, j, k = triple
        pairs = self._pairs
        shape = self._particles.shape

        def last_of(i: int, j: int, k: int) -> Array:
            """The two w in which (kc) comes last, with the axes [a, b, c]."""
            w = slabs[i][0] @ pairs[j, k]
            w += slabs[j][1] @ pairs[i, k]
            return w.reshape(shape)

        w = last_of(i, j, k)
        w += (pairs[k, i].T @ slabs[j][0].T).reshape(shape)
        w += (pairs[j, i].T @ slabs[k][1].T).reshape(shape)
        w += last_of(i, k, j).swapaxes(1, 2)

        # All other orders follow from W_acb by an exchange of the first two axes, which is cheap.
        crossed = np.ascontiguousarray(w.swapaxes(1, 2))
        inverse = 1 / (float(self._holes[[i, j, k]].sum()) - self._particles)
        odd = w - crossed
        crossed *= inverse
        inverse *= w
        energy = dot(inverse, w) - dot(inverse, w.swapaxes(0, 1))
        energy += dot(crossed, odd.swapaxes(0, 1)) - dot(crossed, odd)
        return energy * (4 if i != j != k else 2)
