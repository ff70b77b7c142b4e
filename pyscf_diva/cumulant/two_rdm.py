"""The cumulant of the 2-RDM, one row at a time, in PySCF's order: Δ_pqrs is part of <p† r† s q>.

p and q have one spin, and r and s another. With t of those spins, and S_ia,jb = Σ t_ikac t_jkbc,

    Δ_iajb = Δ_aibj = t_ijab          Δ_iabj = Δ_aijb = S_ia,jb          Δ_ijba = −S_ia,jb
    Δ_acbd = Σ_i<j t_ijab t_ijcd      Δ_ikjl = Σ_a<b t_ijab t_klab

For a closed shell they are summed over all spins. The block Δ_acbd is never held whole.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.cumulant.spins import Blocks, Spins
from pyscf_diva.cumulant.tensors import as_matrix
from pyscf_diva.density import Array


def _by_spins(spins: Spins, t: Blocks) -> dict[tuple[int, int], Array]:
    """With the block ↓↑ too."""
    blocks = dict(zip(spins.blocks, t, strict=True))
    if (0, 1) in blocks:
        blocks[1, 0] = blocks[0, 1].transpose(1, 0, 3, 2).copy()
    return blocks


class CumulantRows:
    """In the orbitals of the amplitudes ``t``, the strong ones first."""

    def __init__(self, spins: Spins, t: Blocks) -> None:
        self.spins = spins
        self._t = _by_spins(spins, t)
        # Δ_iajb. A closed shell has 2 u there.
        self._linear = self._t if spins.weight == 1 else {(0, 0): 2 * spins.dual(t)[0]}
        self._ring = spins.ring_weights(t)
        self._edges = np.cumsum([0, *np.multiply(spins.strong, spins.weak)])

    def _excitation_weights(self, first: int, second: int) -> Array:
        """Δ_iajb + Δ_iabj, with the axes [i, a, j, b]."""
        edges = self._edges
        block = self._ring.exchange[
            edges[first] : edges[first + 1], edges[second] : edges[second + 1]
        ]
        strong = self.spins.strong
        weak = self.spins.weak
        return block.reshape(strong[first], weak[first], strong[second], weak[second])

    def row(self, first: int, second: int, vector: Array) -> Array:
        """Σ_p vector_p Δ_pqrs, with the axes [q, r, s], for the spins of p and of r."""
        spins = self.spins
        t = self._t[first, second]
        on_strong, on_weak = np.split(vector.astype(t.dtype), [spins.strong[first]])
        i, a = slice(spins.strong[first]), slice(spins.strong[first], None)
        j, b = slice(spins.strong[second]), slice(spins.strong[second], None)
        linear = self._linear[first, second]
        both = self._excitation_weights(first, second)
        # Each pair of equal spins is met twice.
        share = 0.5 if spins.is_antisymmetric(first, second) else 1.0
        row = np.zeros((spins.size,) * 3, t.dtype)

        from_strong = np.tensordot(on_strong, linear, 1)  # [j, a, b]
        row[a, j, b] = from_strong.swapaxes(0, 1)
        row[a, b, j] = (np.tensordot(on_strong, both, 1) - row[a, j, b]).swapaxes(1, 2)
        holes = share * np.tensordot(from_strong, t, ([1, 2], [2, 3]))  # [j, k, l]
        row[i, j, j] = holes.swapaxes(0, 1)
        row[i, b, b] = np.tensordot(on_strong, self._ring.coulomb[first, second], 1).swapaxes(1, 2)

        from_weak = on_weak @ linear  # [i, j, b]
        row[i, b, j] = from_weak.swapaxes(1, 2)
        row[i, j, b] = np.einsum("a,iajb->ijb", on_weak, both) - from_weak
        particles = share * as_matrix(from_weak).T @ as_matrix(t)  # [b, (cd)]
        row[a, b, b] = particles.reshape(len(particles), *t.shape[2:]).swapaxes(0, 1)
        row[a, j, j] = (self._ring.coulomb[second, first] @ on_weak).transpose(2, 0, 1)
        return row
