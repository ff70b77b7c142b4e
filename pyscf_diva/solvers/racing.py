"""When a further search has beaten the lowest minimum so far, and when it is given up."""

from __future__ import annotations

from pyscf_diva.records import Cycle

# A minimum must be lower by this much to count as another, relative to the energy scale.
LOWER = 1e-6
# A search's progress is measured over so many steps.
_LAST_STEPS = 5
# It is given up when this many times that progress would not win. Winners often stay near a
# saddle point for a while, so a smaller factor loses them.
_EXTRAPOLATION = 40


def cannot_reach(steps: list[Cycle], target: float) -> bool:
    if len(steps) <= _LAST_STEPS:
        return False
    energy = steps[-1].e_tot
    progress = steps[-1 - _LAST_STEPS].e_tot - energy
    return energy - _EXTRAPOLATION * progress > target
