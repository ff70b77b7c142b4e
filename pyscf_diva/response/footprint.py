"""How many floats a response holds, and how it shares out those that it has to spare."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import numpy as np

from pyscf_diva import memory
from pyscf_diva.cumulant import ladder
from pyscf_diva.cumulant.spins import Spins
from pyscf_diva.response.model import most_guesses
from pyscf_diva.response.spaces import Space

# The arrays of the size of the amplitudes that the minimum, the Hessian and its model hold.
_HELD = 40
# Those that one product needs.
_IN_A_PRODUCT = 36
# The matrices (n, n) for each pair of strong orbitals, in the ladder of one product.
_LADDER_MATRICES = 5
# The arrays (v, o, v, v) of a closed shell, and of an open one.
_THREE_WEAK = 2, 6
# The stacks of z that are alive beside the subspace, each as long as there are guesses.
_BESIDE_SUBSPACE = 2.5
# Products are made together up to so many amplitudes. More would leave the cache.
_BATCH = 2**21
# Beyond its guesses, the subspace needs so many vectors for each state, and gains up to so many.
_ROOM_PER_STATE = 3, 16


@dataclass(frozen=True)
class Footprint:
    """The floats for the ``ladder`` to keep, the products in a ``batch``, and the subspace."""

    ladder: float
    batch: int
    capacity: int

    @classmethod
    def of(
        cls, spins: Spins, space: Space, states: int, vectors: int, max_memory: float
    ) -> Footprint:
        """With so many ``vectors`` of the integrals. It refuses what does not fit."""
        size = spins.size
        unit = space.orbitals.precision.itemsize / np.dtype(float).itemsize
        amplitudes = unit * sum(map(prod, spins.shapes))
        three_weak = _THREE_WEAK[not spins.is_restricted] * max(spins.strong) * max(spins.weak) ** 3
        factors = size**2 * vectors * (0.5 + 2 * unit * len(spins.strong))
        held = _HELD * amplitudes + unit * three_weak + factors + ladder.least_floats(size)

        pairs = sum(spins.strong) ** 2 // 2
        one_product = _IN_A_PRODUCT * amplitudes + unit * _LADDER_MATRICES * pairs * size**2
        one_product *= 2 if space.symmetry == "triplet" else 1
        z = 2 * unit * len(space) + 1
        guesses = min(sum(most_guesses(states)), 2 * len(space))
        fewest, most = (guesses + each * states for each in _ROOM_PER_STATE)
        least = held + one_product + z * (2 * fewest + _BESIDE_SUBSPACE * guesses)
        memory.refuse_large_response(int(least), size, max_memory)

        spare = memory.floats_for_orbitals(max_memory) - least
        kept = min(spare, ladder.all_floats(size))
        further = int(min(most - fewest, (spare - kept) / (2 * z)))
        spare -= kept + 2 * z * further
        wanted = _BATCH * unit / (amplitudes + 1)
        return cls(kept, int(max(1, min(wanted, 1 + spare / (one_product + 1)))), fewest + further)
