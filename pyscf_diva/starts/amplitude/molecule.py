"""The plan of a molecule, or of any model that has no sites with an on-site interaction.

Near equilibrium there is one minimum, and the pairs lead to it. Where a bond is broken, the other
minima of the pairs and the mean field follow, and then hops from the winner.
"""

from __future__ import annotations

from pyscf_diva.broken_bonds import has_open_orbitals
from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import AmplitudeState
from pyscf_diva.solvers.amplitude.minimum import Minimum
from pyscf_diva.starts.amplitude import hops, states
from pyscf_diva.starts.amplitude.plan import MOST_PAIRS, AmplitudePlan

# Where orbitals are open but no bond is broken, there are at most so many hops.
_FEW_HOPS = 2


class MoleculePlan(AmplitudePlan):
    schedule = hops.ON_ORBITALS

    @property
    def _has_broken_bonds(self) -> bool:
        return self.spins.has_amplitudes and self.pairs.has_broken_bonds

    def _may_have_other_minima(self, best: Minimum) -> bool:
        fraction = max(best.point.largest_weak, best.point.largest_hole)
        return bool(best.fault) or has_open_orbitals(fraction) or self._has_broken_bonds

    def _excited(self, best: AmplitudePoint) -> list[AmplitudeState]:
        """Before its bonds break, a closed shell can change its configuration, as C2 does."""
        is_opening = has_open_orbitals(best.largest_weak) and not states.can_be_flipped(best)
        if not (self.spins.is_restricted and is_opening):
            return []
        return states.doubly_excited(self.spins, best)[: self.affordable(MOST_PAIRS)]

    def other_starts(self, best: Minimum) -> list[AmplitudeState]:
        """The mean field is tried anywhere, if it is in another state."""
        if not self._may_have_other_minima(best):
            return list(self.new([self.mean_field]))
        if not self.spins.has_amplitudes:
            return []
        return [self.mean_field, *self.other_pairs(best.point), *self._excited(best.point)]

    def hop_count(self, best: Minimum) -> int:
        if not self._may_have_other_minima(best):
            return 0
        count = self.usual_hops(best, has_many_minima=not self.spins.is_restricted)
        is_broken = len(self.problem.fragments) or best.fault or self._has_broken_bonds
        return count if is_broken else min(count, _FEW_HOPS)
