"""Correlations of spin and charge that the cumulant adds, at N⁵ and without the 2-RDM.

``two_rdm`` has its elements. Here their indices go to the sites μ and ν, or are traced.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from pyscf_diva.cumulant.spins import Blocks, Sides, Spins
from pyscf_diva.cumulant.tensors import along, as_matrix
from pyscf_diva.density import Array

_BOTH = (0, 1)


def flip_trace(spins: Spins, t: Blocks, overlap: Array) -> float:
    """Σ Δ_pqrs S_ps S_qr, with p and q of the first spin, r and s of the second, and their overlap.

    It is what the cumulant takes from <S₋ S₊>.
    """
    up, mixed, down = t
    first, second = spins.strong
    (strong, to_weak), (to_strong, weak) = (
        np.hsplit(x, [second]) for x in np.vsplit(overlap, [first])
    )
    raised = np.einsum("ijab,ib->ja", mixed, to_weak)
    lowered = np.einsum("ijab,aj->ib", mixed, to_strong)
    particles = along(weak, mixed, 3)  # [i, j, a, c]
    holes = along(strong, mixed, 1)  # [i, k, a, b]
    from_up = along(weak.T, along(strong.T, up, 0), 2)  # [j, k, b, c]
    from_down = along(weak, along(strong, down, 0), 2)  # [i, k, a, c]
    return float(
        2 * np.vdot(raised, to_strong.T)
        + np.vdot(particles, particles.swapaxes(2, 3))
        + np.vdot(holes, holes.swapaxes(0, 1))
        + 2 * np.vdot(from_up, mixed.transpose(1, 0, 3, 2))
        + 2 * np.vdot(from_down, mixed)
        - np.vdot(raised, raised)
        - np.vdot(lowered, lowered)
    )


class _AtSite:
    """t with one index on the site μ and one on each site ν, as matrices with the rows ν.

    The keys are the spin of i and a, and that of j and b.
    """

    def __init__(self, t: dict[tuple[int, int], Array], sites: Sides, site: int) -> None:
        self.holes = {}  # t_μνab
        self.particles = {}  # t_ijμν
        self.direct = {}  # t_μjνb
        self.crossed = {}  # t_μjaν
        for (first, second), block in t.items():
            strong = np.tensordot(sites.strong[first][site], block, 1)  # [j, a, b]
            weak = sites.weak[first][site] @ block  # [i, j, b]
            self.holes[first, second] = sites.strong[second] @ as_matrix(strong, 1)
            self.particles[first, second] = sites.weak[second] @ as_matrix(weak).T
            self.direct[first, second] = sites.weak[first] @ as_matrix(strong.swapaxes(0, 1), 1)
            self.crossed[first, second] = sites.weak[second] @ as_matrix(strong).T


def _rows(left: Array, right: Array) -> Array:
    return np.einsum("nx,nx->n", left, right)


def _transposed(matrices: Array, shape: tuple[int, ...]) -> Array:
    """Each row is a matrix of this shape."""
    return as_matrix(matrices.reshape(len(matrices), *shape).swapaxes(1, 2), 1)


def between_sites(spins: Spins, t: Blocks, orbitals: Array) -> tuple[Array, Array]:
    """Δ_μμνν for each two spins, (2, 2, sites, sites), and Δ_μννμ for opposite ones.

    ``orbitals`` (spins, sites, n) are those of the amplitudes. Only the symmetric part of the
    second result has a meaning, and of the first that under the exchange of μσ with ντ.
    """
    up, mixed, down = spins.expand(t)
    blocks = {(0, 0): up, (0, 1): mixed, (1, 0): mixed.transpose(1, 0, 3, 2).copy(), (1, 1): down}
    columns = spins.columns(orbitals)
    sites = Sides([columns.strong[0], columns.strong[-1]], [columns.weak[0], columns.weak[-1]])
    count = orbitals.shape[1]
    densities = np.zeros((2, 2, count, count))
    flips = np.zeros((count, count))
    # t_μjμb of each spin on μ, and t_μjaμ of both flips.
    keeping: list[list[Array]] = [[], []]
    flipping: list[list[Array]] = [[], []]
    for site in range(count):
        at = _AtSite(blocks, sites, site)
        for both in product(_BOTH, _BOTH):
            first, second = both
            pair = sites.weak[first][site, :, None] * sites.weak[second][:, None, :]
            row = 2 * _rows(at.holes[both], as_matrix(pair, 1))
            ladders = _rows(at.holes[both], at.holes[both])
            ladders += _rows(at.particles[both], at.particles[both])
            rings = [at.direct[first, 0], at.direct[first, 1]]
            if first != second:
                rings = [at.crossed[both]]
            row += ladders / (1 + (first == second)) - 2 * sum(map(_rows, rings, rings))
            densities[first, second, site] = row
        pair = sites.weak[0][:, :, None] * sites.weak[1][site]
        flips[site] = 2 * _rows(at.holes[0, 1], as_matrix(pair, 1))
        flips[site] += _rows(at.holes[0, 1], _transposed(at.holes[1, 0], blocks[1, 0].shape[2:]))
        swapped = _transposed(at.particles[1, 0], blocks[1, 0].shape[:2])
        flips[site] += _rows(at.particles[0, 1], swapped)
        flips[site] += 2 * sum(_rows(at.direct[0, other], at.direct[1, other]) for other in _BOTH)
        for spin in _BOTH:
            keeping[spin].append(np.hstack([at.direct[spin, other][site] for other in _BOTH]))
            flipping[spin].append(at.crossed[spin, 1 - spin][site])
    densities += 2 * np.einsum("smx,tnx->stmn", keeping, keeping, optimize=True)
    return densities, flips - sum(np.inner(each, each) for each in flipping)
