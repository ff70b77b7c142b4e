"""How many floats a run holds, and what it does with those that it has to spare."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from pyscf_diva import memory
from pyscf_diva.cumulant import ladder
from pyscf_diva.cumulant.spins import Spins

# From so many orbitals on, single precision saves time.
_WORTH_ROUNDING = 36
# The copies of the amplitudes that a step and an evaluation hold, without those of L-BFGS.
_COPIES = 14
# Those that a search holds beside them: its best point, the results so far, and the next starts.
_SEARCH_COPIES = 6
# The arrays (n, n, P) for each set of orbitals: the vectors in them, Y, and blocks of both.
_VECTOR_ARRAYS = 2.5
# The matrices (n, n) for each pair of strong orbitals, in the particle ladder.
_LADDER_MATRICES = 5
# The arrays (n, n, sites) of the on-site terms.
_SITE_ARRAYS = 6
# L-BFGS remembers at least so many steps.
_SHORTEST_HISTORY = 3
# A long memory finds the soft directions of broken bonds, and this one is cheap in any system.
_LONGEST_HISTORY = 100
# Beyond so many floats, it remembers only as many steps as a molecule at equilibrium takes.
_CHEAP_HISTORY = 2**24
_USUAL_HISTORY = 12


def rough_precision(spins: Spins) -> np.dtype:
    """That of the search directions, and of all evaluations but the last."""
    return np.dtype(np.float32 if spins.size >= _WORTH_ROUNDING else float)


def _amplitudes(spins: Spins) -> int:
    return sum(map(prod, spins.shapes))


def _one_step(spins: Spins) -> int:
    """The floats of a step and of its change of the gradient, which are packed."""
    return 1 + _amplitudes(spins) * rough_precision(spins).itemsize // 8


def least_floats(spins: Spins, vectors: int | None) -> int:
    """With so many ``vectors`` of factorised integrals. None stands for on-site ones."""
    size = spins.size
    floats = (_COPIES + _SEARCH_COPIES) * _amplitudes(spins) + _SHORTEST_HISTORY * _one_step(spins)
    if vectors is None:
        # A closed shell is expanded to three blocks.
        return floats + 4 * _amplitudes(spins) * (spins.weight - 1) + _SITE_ARRAYS * size**3
    pairs = sum(spins.strong) ** 2 // 2
    arrays = 0.5 + _VECTOR_ARRAYS * len(spins.strong)
    in_turn = max(int(arrays * size**2 * vectors), _LADDER_MATRICES * pairs * size**2)
    return floats + in_turn + ladder.least_floats(size)


@dataclass(frozen=True)
class Room:
    """The steps that L-BFGS remembers, and the floats that are left to keep integrals in."""

    history: int = _SHORTEST_HISTORY
    spare: float = 0.0

    @classmethod
    def of(cls, spins: Spins, vectors: int | None, max_memory: float) -> Room:
        """It refuses a run that does not fit. Kept integrals save more than a longer history."""
        floats = least_floats(spins, vectors)
        memory.refuse_many_amplitudes(floats, spins.size, vectors is None, max_memory)
        spare = memory.floats_for_orbitals(max_memory) - floats
        kept = 0.0 if vectors is None else min(spare, ladder.all_floats(spins.size))
        step = _one_step(spins)
        wanted = min(_LONGEST_HISTORY, max(_USUAL_HISTORY, _CHEAP_HISTORY // step))
        affordable = _SHORTEST_HISTORY + (spare - kept) / step
        return cls(history=int(min(wanted, affordable)), spare=kept)
