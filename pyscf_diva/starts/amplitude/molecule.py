"""The plan of a molecule, or of any model that has no sites with an on-site interaction.

Near equilibrium there is one minimum, and the pairs lead to it. A diradical or a transition state
is done too, if the pairs and the mean field agree and the minimum is stiff. All else gets the
long search: the other minima of the pairs, and then hops from the winner.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from pyscf_diva.broken_bonds import has_open_orbitals, is_broken
from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import AmplitudeState
from pyscf_diva.density import Array
from pyscf_diva.solvers.amplitude.minimum import Minimum
from pyscf_diva.solvers.amplitude.search import Standing
from pyscf_diva.starts.amplitude import hops, states
from pyscf_diva.starts.amplitude.plan import MOST_PAIRS, AmplitudePlan

# A minimum with a lower curvature than this may have another configuration nearby.
_SOFT = 0.1
# Orbitals for each spin make any stretched bond softer: H + F2 has 0.1, and only one minimum.
_SOFT_IF_UNRESTRICTED = 0.03
# Correlation cannot make up for a determinant that lies this many Eh higher. Those that win in
# stretched C2 lie half as high.
_NEARBY = 0.25


def _is_open(point: AmplitudePoint) -> bool:
    return has_open_orbitals(max(point.largest_weak, point.largest_hole))


class MoleculePlan(AmplitudePlan):
    schedule = hops.ON_ORBITALS

    def _may_have_other_minima(self, best: Minimum) -> bool:
        if best.fault or _is_open(best.point):
            return True
        return self.spins.has_amplitudes and self.pairs.has_broken_bonds

    def _has_many_minima(self, best: Minimum) -> bool:
        """So it has with a bond that is wholly broken, unless that is a diradical's one pair."""
        if best.stop_reason != "converged":
            return self._may_have_other_minima(best)
        if not states.can_be_flipped(best.point):
            return False
        weak = self.spins.columns(best.point.occupations).weak[0]
        is_one_pair = self.spins.is_restricted and is_broken(2 * weak).sum() == 1
        return not is_one_pair or bool(len(self.problem.fragments))

    def _determinant_energy(self, orbitals: Array) -> float:
        """For a closed shell, without the constant."""
        (strong,) = self.spins.columns(orbitals).strong
        gamma = strong @ strong.T
        coulomb, exchange = self.hamiltonian.get_jk(gamma, gamma[None])
        return float(np.vdot(gamma, 2 * (self.problem.hcore[0] + coulomb) - exchange[0]))

    def _excited(self, best: AmplitudePoint) -> list[AmplitudeState]:
        """Before its bonds break, a closed shell can change its configuration, as C2 does."""
        is_opening = has_open_orbitals(best.largest_weak) and not states.can_be_flipped(best)
        if not (self.spins.is_restricted and is_opening):
            return []
        excited = states.doubly_excited(self.spins, best)[: self.affordable(MOST_PAIRS)]
        highest = self._determinant_energy(best.orbitals) + _NEARBY
        return [state for state in excited if self._determinant_energy(state.orbitals) < highest]

    def _short_search(self, standing: Standing) -> Generator[list[AmplitudeState], None, bool]:
        """It returns whether that was enough."""
        first = standing.best
        if self._has_many_minima(first):
            return False
        if self.problem.chosen is not None:  # the pairs know nothing of that state
            return True
        self.tried.append(first.point.orbitals)
        yield list(self.new([self.mean_field]))
        if not self._may_have_other_minima(standing.best):
            return True
        if not standing.all_agree or standing.curvature().is_negative:
            return False
        soft = _SOFT if self.spins.is_restricted else _SOFT_IF_UNRESTRICTED
        if standing.curvature().value >= soft:
            return True
        yield self._excited(first.point)
        return self.spins.is_restricted and standing.best is first

    def other_starts(self, best: Minimum) -> list[AmplitudeState]:
        if not self._may_have_other_minima(best):
            return list(self.new([self.mean_field]))
        if not self.spins.has_amplitudes:
            return []
        return [self.mean_field, *self.other_pairs(best.point), *self._excited(best.point)]

    def hop_count(self, best: Minimum) -> int:
        return self.usual_hops(best, has_many_minima=not self.spins.is_restricted)

    def rounds(self, standing: Standing) -> Iterator[list[AmplitudeState]]:
        if self.left is not None or not (yield from self._short_search(standing)):
            yield from super().rounds(standing)
