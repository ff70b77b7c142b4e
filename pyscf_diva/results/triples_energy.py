"""The triples of a ``Solution``."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyscf_diva import memory
from pyscf_diva.cumulant.spins import Blocks
from pyscf_diva.results.amplitude_results import AmplitudeResults
from pyscf_diva.results.solution import Solution
from pyscf_diva.triples.closed_shell import BothSpins
from pyscf_diva.triples.frame import OneSpin, faded, koopmans_frame
from pyscf_diva.triples.loop import SpinCase, slabs_that_fit, total_energy
from pyscf_diva.triples.open_shell import EqualSpins, TwoAndOne

# The copies of the amplitudes that are held, as c, t and the matrices of the pairs.
_COPIES = 6
# The copies of each spin's vectors: they, and their blocks for each case of the spins.
_VECTOR_COPIES = 2, 4


def spin_cases(each_spin: list[OneSpin], t: Blocks) -> list[SpinCase]:
    if len(each_spin) == 1:
        return [BothSpins(each_spin[0], t[0])]
    up, down = each_spin
    return [
        EqualSpins(up, t[0]),
        TwoAndOne(up, down, t[0], t[1]),
        TwoAndOne(down, up, t[2], t[1].transpose(1, 0, 3, 2)),
        EqualSpins(down, t[2]),
    ]


def triples_energy(
    solution: Solution[AmplitudeResults], fading: bool, report: Callable[[int, int], None]
) -> float:
    """``report`` is told how many triples of strong orbitals are done, and of how many."""
    natural = solution.results.natural_state()
    spins = natural.spins
    max_memory = solution.hamiltonian.max_memory
    if not any(block.any() for block in natural.t):
        return 0.0
    levels, rotations = koopmans_frame(spins, natural.occupations, natural.fock, natural.lagrangian)
    t = faded(spins, natural.occupations, natural.t) if fading else natural.t
    t = spins.rotated(t, rotations)
    copies = len(spins.strong) * _VECTOR_COPIES[not spins.is_restricted]

    def held(vectors: float) -> int:
        return int(copies * vectors + _COPIES * sum(block.size for block in t))

    def reserve(vectors: int) -> None:
        memory.refuse_large_triples(held(vectors), max_memory)

    # In a crystal the strong levels always have Madelung's shift, as in PySCF's (T).
    shift = solution.integrals.madelung - solution.integrals.ewald
    each_spin = [
        OneSpin(levels.strong[spin] - shift, levels.weak[spin], solution.factors(c, c, reserve))
        for spin, c in enumerate(natural.orbitals @ rotations.joined())
    ]
    vectors = each_spin[0].factors.vectors
    unit = vectors.itemsize / np.dtype(float).itemsize
    weak = max(spins.weak)
    room = slabs_that_fit(weak, spins.size, unit, held(unit * vectors.size), max_memory)
    cases = spin_cases(each_spin, tuple(block.astype(vectors.dtype) for block in t))
    return total_energy(cases, room, weak**3, report)
