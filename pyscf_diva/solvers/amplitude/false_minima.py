"""The two kinds of false minimum. Both lie below the exact energy, by up to tens of mEh.

In one, a strong and a weak orbital have changed places. In the other, an electron is smeared over
distant fragments: see ``cumulant.charges``.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.broken_bonds import has_open_orbitals
from pyscf_diva.cumulant.charges import missing_variance
from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import AmplitudeProblem

# Orbitals have changed places if a weak one holds more than this. True minima stay below it.
_MOST_MOVED = 0.7
# A strong one may lack this much, since its pair can spread over a shell of weak ones.
_MOST_SPREAD = 0.8
# An electron is smeared if the fragments lack more variance than this, which is a fifth of all
# that two can lack. Beyond it, minima lie up to 70 mEh below FCI.
_MISSING_VARIANCE = 0.05
# A false minimum ranks as if it lay up to this much higher, relative to the energy scale.
# A true one that is higher still is an excited state, and no better an answer.
HANDICAP = 0.15
# A weak orbital that is fuller than a strong one by more than this is on its way to changed places.
_USUAL_INVERSION = 0.25
# It has gained about this much for each unit beyond, which is its handicap.
_GAIN_BY_INVERSION = 0.05
# The handicap is at least this. A stretched bond has an inverted twin, a mEh or two lower.
_GAIN_OF_A_TWIN = 0.003
# A minimum that lacks more variance than this is on its way to a smeared electron.
_USUAL_VARIANCE = 0.025
# Each unit that it lacks spares it about this much: the repulsion of two electrons on one atom.
_GAIN_BY_VARIANCE = 0.5


LOST = "the chosen state is lost"


def _limits(point: AmplitudePoint) -> tuple[float, float]:
    """The most that a weak orbital may hold, and the most that a strong one may lack.

    A lattice has a mirror image, with holes for electrons, and its limits must be mirrored too.
    """
    if point.double_occupation is None:
        return _MOST_MOVED, _MOST_SPREAD
    values = point.frame.values
    surplus = sum(map(len, values.strong)) - sum(map(len, values.weak))
    return (
        _MOST_SPREAD if surplus > 0 else _MOST_MOVED,
        _MOST_SPREAD if surplus < 0 else _MOST_MOVED,
    )


def has_changed_places(point: AmplitudePoint) -> bool:
    fullest_weak, largest_hole = _limits(point)
    return point.largest_weak > fullest_weak or point.largest_hole > largest_hole


def judged(problem: AmplitudeProblem, point: AmplitudePoint) -> tuple[str | None, float]:
    """Its fault, if it is false, and what is added to its energy when minima are compared."""
    if problem.chosen is not None and problem.chosen.is_lost(point.orbitals):
        return LOST, np.inf
    if has_changed_places(point):
        return "strong and weak orbitals have changed places", HANDICAP * problem.scale
    may_be_smeared = len(problem.fragments) and has_open_orbitals(point.largest_weak)
    missing = missing_variance(problem, point) if may_be_smeared else 0.0
    if missing > _MISSING_VARIANCE:
        gain = min(_GAIN_BY_VARIANCE * missing, HANDICAP)
        return "an electron is smeared over distant fragments", gain * problem.scale
    handicap = _GAIN_BY_VARIANCE * max(missing - _USUAL_VARIANCE, 0.0)
    if point.inversion > _USUAL_INVERSION:
        handicap += max(_GAIN_OF_A_TWIN, _GAIN_BY_INVERSION * (point.inversion - _USUAL_INVERSION))
    return None, handicap * problem.scale
