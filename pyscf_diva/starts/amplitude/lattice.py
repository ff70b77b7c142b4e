"""The plan of a Hubbard model. It may always have other minima, which differ in their bonds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csgraph

from pyscf_diva.broken_bonds import has_open_orbitals
from pyscf_diva.cumulant.problem import AmplitudeState, determinant_of
from pyscf_diva.density import Array
from pyscf_diva.solvers.amplitude.minimum import Minimum
from pyscf_diva.solvers.amplitude.search import Standing
from pyscf_diva.starts.amplitude import hops, states
from pyscf_diva.starts.amplitude.plan import AmplitudePlan

# Beyond so many sites, no search is spent on a small chance.
_LARGE = 60


def sublattices(hcore: Array) -> Array | None:
    """+1 and −1 on the sites, if all hopping goes from one to the other. Else None."""
    bonds = hcore - np.diag(hcore.diagonal()) != 0
    distances = csgraph.shortest_path(bonds, unweighted=True)
    # Each site counts its way from the first site that it can reach.
    ways = distances[np.arange(len(hcore)), np.isfinite(distances).argmax(axis=1)]
    signs = (-1.0) ** ways
    return None if (np.outer(signs, signs)[bonds] > 0).any() else signs


def _change_bonds(hop: hops.Hops, best: Minimum, strength: float) -> AmplitudeState:
    """Both spins get the same random bond orders, so that a magnet can turn into singlet bonds."""
    hcore = hop.problem.hcore[0]
    change = strength * hop.generator.normal(size=hcore.shape) * (hcore != 0)
    np.fill_diagonal(change, 0)
    gamma = best.point.matrix
    changed = gamma.mean(axis=0) + change + change.T
    return determinant_of(hop.problem.spins, np.array([changed] * len(gamma)))


def _excite(hop: hops.Hops, best: Minimum) -> AmplitudeState:
    excited = states.doubly_excited(hop.problem.spins, best.point)
    return excited[hop.generator.integers(len(excited))] if excited else hops.turn(hop, best)


_ON_BONDS = (partial(_change_bonds, strength=0.15), _excite, partial(_change_bonds, strength=0.3))


@dataclass(kw_only=True)
class LatticePlan(AmplitudePlan):
    """If ``mean_field`` is the user's guess, it goes before a Néel state.

    ``last`` is a start that comes after all others, so that those do not depend on it.
    """

    is_guess: bool = False
    last: AmplitudeState | None = None

    schedule = tuple(hop for other in hops.ON_ORBITALS for hop in (other, *_ON_BONDS, other))

    @cached_property
    def _staggered(self) -> list[AmplitudeState]:
        """On a bipartite lattice: a Néel state, or where U < 0 a wave of the charge."""
        hcore = self.hamiltonian.hcore
        repulsion = self.hamiltonian.onsite
        assert repulsion is not None
        signs = sublattices(hcore[0])
        if signs is None or (self.spins.is_restricted and repulsion.min() >= 0):
            return []
        field = abs(repulsion) * signs / 3
        fields = [np.diag(field), np.diag(-np.sign(repulsion) * field)]
        return [determinant_of(self.spins, -hcore - fields[: len(hcore)])]

    @property
    def _is_large_antiferromagnet(self) -> bool:
        """Half filled, with equal numbers of both spins. The pairs lie far above its Néel state."""
        size = self.spins.size
        return size > _LARGE and self.spins.strong == (size / 2,) * 2 and bool(self._staggered)

    def own_first(self) -> AmplitudeState:
        if not self._staggered:
            return super().own_first()
        return self.mean_field if self.is_guess else self._staggered[0]

    def other_starts(self, best: Minimum) -> list[AmplitudeState]:
        staggered = list(self.new(self._staggered))
        if self._is_large_antiferromagnet:
            return staggered
        if not self.spins.has_amplitudes:
            return []
        return [self.mean_field, *staggered, *self.other_pairs(best.point)]

    def hop_count(self, best: Minimum) -> int:
        if self._is_large_antiferromagnet:
            return 0
        is_open = has_open_orbitals(best.point.largest_weak)
        return self.usual_hops(best, has_many_minima=is_open or not self.spins.is_restricted)

    def _is_tried_in_a_mirror(self, orbitals: Array) -> bool:
        """Where both spins are alike, they may have changed places."""
        are_alike = not np.ptp(self.spins.strong) and not np.ptp(self.problem.hcore, axis=0).any()
        return self.is_tried(orbitals) or (are_alike and self.is_tried(orbitals[::-1]))

    def rounds(self, standing: Standing) -> Iterator[list[AmplitudeState]]:
        if self.last is None or self.left == 0:
            yield from super().rounds(standing)
            return
        self.left = self.left and self.left - 1  # one search is kept for the last start
        yield from super().rounds(standing)
        if not self._is_tried_in_a_mirror(self.last.orbitals):
            yield [self.last]
        elif self.left is not None:
            self.left += 1
        yield from self.hop_rounds(standing)
