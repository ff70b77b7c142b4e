"""What the plans of molecules and of lattices share.

A first search is followed by one round of other starts, and then by rounds of hops from the winner.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import ClassVar

import numpy as np

from pyscf_diva.broken_bonds import has_open_orbitals
from pyscf_diva.cumulant.chosen import strong_overlap
from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState
from pyscf_diva.density import Array, compose
from pyscf_diva.solvers.amplitude.minimum import Minimum
from pyscf_diva.solvers.amplitude.search import Standing
from pyscf_diva.starts.amplitude import states
from pyscf_diva.starts.amplitude.hops import Hop, Hops
from pyscf_diva.starts.amplitude.perfect_pairing import Pairs, PerfectPairing

# Two starts whose strong orbitals overlap by more than this lead to the same minimum.
_ALIKE = 0.9
# The pairs confirm a mean field whose orbitals overlap theirs by more than this.
_CONFIRMED = 0.97
# Minima of the pairs that are further apart than this hold the fragments in other states.
_OTHER_STATE = 3e-3
# Minima of the pairs that are closer than this are images of one another, relative to the scale.
_SAME_ENERGY = 2e-5
# The most starts from the pairs' states in a small basis, and as many from their variants.
MOST_PAIRS = 10
# The most random fields that sort the spins of the lowest pairs.
_MOST_FIELDS = 4
# Pairs are turned by this angle, to part their spins.
_NUDGE = 0.3
# The hops of one round in a small basis.
_MOST_HOPS = 12
# The same where there are more minima: with orbitals for each spin, and on a lattice at large U.
_MOST_OPEN_HOPS = 20
# Beyond so many orbitals all these numbers fall like 1/N², down to one.
_SMALL = 20
# Hops go on for as long as they gain, but for no more rounds than this.
_MOST_ROUNDS = 5


def _spaced(minima: list[Pairs], spacing: float) -> list[Pairs]:
    """Of ascending minima, the lowest and each that lies so far above the last one taken."""
    taken = minima[:1]
    for pairs in minima:
        if pairs.energy > taken[-1].energy + spacing:
            taken.append(pairs)
    return taken


@dataclass(kw_only=True)
class AmplitudePlan(ABC):
    """The plan of ``solvers.amplitude.search``.

    Attributes:
        mean_field: Its determinant, or that of the user's guess.
        given: The state of an earlier run, which is then the first start.
        is_followed: Whether to stay on its minimum. Further ``searches`` are then hops.
        tried: The orbitals of the starts so far.
    """

    problem: AmplitudeProblem
    pairs: PerfectPairing
    mean_field: AmplitudeState
    given: AmplitudeState | None = None
    is_followed: bool = False
    searches: int | None = None
    tried: list[Array] = field(default_factory=list, init=False)

    schedule: ClassVar[tuple[Hop, ...]]

    def __post_init__(self) -> None:
        self.spins = self.problem.spins
        self.hamiltonian = self.pairs.hamiltonian
        self.hops = Hops(self.problem, self.hamiltonian, self.schedule)
        searches = self.searches or (1 if self.is_followed else None)
        # How many searches the user wants after the first.
        self.left = None if searches is None else searches - 1
        self._examined: Minimum | None = None

    @abstractmethod
    def other_starts(self, best: Minimum) -> list[AmplitudeState]:
        """Those of the first round."""

    @abstractmethod
    def hop_count(self, best: Minimum) -> int:
        """The hops of one round, unless the user has set ``searches``."""

    def _from_pairs(self, pairs: Pairs) -> AmplitudeState:
        return states.from_pairs(self.spins, self.problem.link, pairs)

    def own_first(self) -> AmplitudeState:
        """If the pairs confirm the mean field, its orbitals save a few steps."""
        if not self.spins.has_amplitudes:
            return self.mean_field
        pairs = self.pairs.first()
        state = self._from_pairs(pairs)
        overlap = strong_overlap(self.spins, state.orbitals, self.mean_field.orbitals)
        is_confirmed = overlap > _CONFIRMED and not has_open_orbitals(pairs.largest_weak)
        return self.mean_field if is_confirmed else state

    def first(self) -> AmplitudeState:
        state = self.given or self.own_first()
        self.tried.append(state.orbitals)
        return state

    def affordable(self, most: int) -> int:
        return int(np.clip(round(most * (_SMALL / self.spins.size) ** 2), 1, most))

    def usual_hops(self, best: Minimum, has_many_minima: bool) -> int:
        count = self.affordable(_MOST_OPEN_HOPS if has_many_minima else _MOST_HOPS)
        # The second hop is the one for broken bonds.
        return max(count, 2) if states.can_be_flipped(best.point) else count

    def is_tried(self, orbitals: Array) -> bool:
        return any(strong_overlap(self.spins, orbitals, old) > _ALIKE for old in self.tried)

    def new(self, starts: Iterable[AmplitudeState]) -> Iterator[AmplitudeState]:
        """Those that are unlike all before. They count as tried from now on."""
        for start in starts:
            if not self.is_tried(start.orbitals):
                self.tried.append(start.orbitals)
                yield start

    def _with_spins_apart(self, pairs: Pairs) -> Iterator[AmplitudeState]:
        """Determinants in which the two electrons of each broken bond sit on different atoms."""
        gamma = compose(pairs.orbitals, pairs.occupations)[None]
        for _ in range(self.affordable(_MOST_FIELDS)):
            field = states.random_field(self.hamiltonian, self.hops.generator)
            yield from self.new(states.polarised(self.spins, gamma, s * field) for s in (1, -1))

    def other_pairs(self, best: AmplitudePoint) -> list[AmplitudeState]:
        """First the lowest of each state of the fragments, and then the variants of those."""
        problem = self.problem
        minima = self.pairs.minima()
        most = self.affordable(MOST_PAIRS)
        distinct = _spaced(minima, _OTHER_STATE * problem.scale)[:most]
        starts = [self._from_pairs(pairs) for pairs in distinct]
        self.tried += [state.orbitals for state in starts]
        variants = _spaced(minima, _SAME_ENERGY * problem.scale)
        starts += islice(self.new(map(self._from_pairs, variants)), most)
        if self.spins.is_restricted:
            return starts
        # Pairs have equal spins, which may be a saddle point.
        nudged = [
            states.turned(problem, each, best, _NUDGE, self.hops.generator) for each in starts
        ]
        return [*nudged, *self._with_spins_apart(distinct[0])]

    def allowed(self, starts: list[AmplitudeState]) -> list[AmplitudeState]:
        """As many as the user's ``searches`` leave room for. They are counted."""
        starts = starts[: self.left]
        if self.left is not None:
            self.left -= len(starts)
        return starts

    def _off_a_saddle(self, standing: Standing) -> list[AmplitudeState]:
        """Once for each winner. A chosen state may be a saddle point."""
        best = self._examined = standing.best
        if best.stop_reason != "converged" or self.problem.chosen is not None:
            return []
        return [standing.curvature().beside] if standing.curvature().is_negative else []

    def hop_rounds(self, standing: Standing) -> Iterator[list[AmplitudeState]]:
        while self.left != 0:
            is_due = not self.hops.count or (standing.has_gained and standing.rounds < _MOST_ROUNDS)
            count = _MOST_HOPS if self.left else is_due * self.hop_count(standing.best)
            starts = [] if standing.best is self._examined else self._off_a_saddle(standing)
            starts += [self.hops.next(standing.best) for _ in range(count)]
            if not starts:
                return
            yield self.allowed(starts)

    def rounds(self, standing: Standing) -> Iterator[list[AmplitudeState]]:
        if self.left != 0 and not self.is_followed:
            self.tried.append(standing.best.point.orbitals)
            yield self.allowed(self.other_starts(standing.best))
        yield from self.hop_rounds(standing)
