"""From the lowest minimum so far to further starts, by a change of its orbitals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.solvers.amplitude.minimum import Minimum
from pyscf_diva.starts.amplitude import states

# The orbitals turn by one of these angles. Smaller ones mostly fall back.
_TURN = 1.2
_WIDE_TURN = 1.6

Hop = Callable[["Hops", Minimum], AmplitudeState]


@dataclass
class Hops:
    """They follow the ``schedule`` round and round."""

    problem: AmplitudeProblem
    hamiltonian: Hamiltonian
    schedule: tuple[Hop, ...]
    count: int = 0
    generator: np.random.Generator = field(default_factory=partial(np.random.default_rng, 0))

    def next(self, best: Minimum) -> AmplitudeState:
        self.count += 1
        return self.schedule[(self.count - 1) % len(self.schedule)](self, best)


def turn(hop: Hops, best: Minimum, angle: float = _TURN) -> AmplitudeState:
    return states.turned(hop.problem, best.point.state, best.point, angle, hop.generator)


def _flip_a_bond(hop: Hops, best: Minimum) -> AmplitudeState:
    if best.fault or not states.can_be_flipped(best.point):
        return turn(hop, best)
    return states.flipped(hop.problem.spins, best.point.state, hop.generator)


def _move_spins(hop: Hops, best: Minimum) -> AmplitudeState:
    """In a restricted run it moves charges, which serves only to leave a false minimum."""
    spins = hop.problem.spins
    if spins.is_restricted and not best.fault:
        return turn(hop, best, _WIDE_TURN)
    potential = states.random_field(hop.hamiltonian, hop.generator)
    return states.polarised(spins, best.point.matrix, potential)


ON_ORBITALS: tuple[Hop, ...] = (turn, _flip_a_bond, partial(turn, angle=_WIDE_TURN), _move_spins)
