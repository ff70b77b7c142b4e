"""The hops of the cumulant functionals: from the lowest minimum so far to further starts."""

from __future__ import annotations

import numpy as np

from pyscf_diva.cumulant.energy import Point
from pyscf_diva.cumulant.problem import Problem, State
from pyscf_diva.density import transpose
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.solvers.amplitude.minimum import Minimum
from pyscf_diva.starts import amplitudes

# A bond is flipped only if its weak orbital holds more than this.
_FLIPPABLE = 0.33
# The first hop turns the orbitals by this angle, which leaves a saddle point.
_NUDGE = 0.3
# The others turn them by these, in turn. Smaller ones mostly fall back.
_ANGLES = (1.2, 1.6)
# On a lattice, random bond orders have these sizes, in turn.
_BOND_CHANGES = (0.15, 0.3)


def can_be_flipped(point: Point) -> bool:
    return point.largest_weak > _FLIPPABLE


class Hops:
    """``count`` is the number made so far."""

    def __init__(
        self, problem: Problem, hamiltonian: Hamiltonian, generator: np.random.Generator
    ) -> None:
        self._problem = problem
        self._hamiltonian = hamiltonian
        self._generator = generator
        self.count = 0

    def _turned(self, state: State, angle: float, point: Point) -> State:
        fock = point.orbitals @ point.fock @ transpose(point.orbitals) / self._problem.scale
        return amplitudes.turned(self._problem.spins, state, fock, angle, self._generator)

    def nudged(self, state: State, point: Point) -> State:
        """Off a saddle point. The levels of this ``point`` tell which rotations are soft."""
        return self._turned(state, _NUDGE, point)

    def next(self, best: Minimum) -> State:
        """Random turns alternate with flips of a bond, and with new places for the spins."""
        spins = self._problem.spins
        point = best.point
        turns, kind = divmod(self.count, 4)
        self.count += 1
        if kind == 3 and (len(spins.strong) == 2 or best.fault):
            field = amplitudes.random_field(self._hamiltonian, self._generator)
            return amplitudes.polarised(spins, point.matrix, field)
        if kind == 1 and can_be_flipped(point) and not best.fault:
            return amplitudes.flipped(spins, point.state, self._generator)
        angle = _ANGLES[kind // 2] if turns or kind else _NUDGE
        return self._turned(point.state, angle, point)


class LatticeHops(Hops):
    """The minima of a lattice differ in which bonds are strong. So most hops change those."""

    def next(self, best: Minimum) -> State:
        spins = self._problem.spins
        point = best.point
        kind = self.count % 5
        if kind in (1, 3):
            self.count += 1
            strength = _BOND_CHANGES[kind // 2]
            hcore = self._problem.hcore[0]
            return amplitudes.with_random_bonds(
                spins, point.matrix, hcore, strength, self._generator
            )
        if kind == 2 and (excited := amplitudes.doubly_excited(spins, point)):
            self.count += 1
            return excited[self._generator.integers(len(excited))]
        return super().next(best)
