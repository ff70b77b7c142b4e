"""Which searches a functional of amplitudes gets.

Near equilibrium there is one minimum, and the pairs lead to it. Where a bond is broken, and on a
lattice, the other minima of the pairs and the mean field follow, and then hops from the winner.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyscf_diva.broken_bonds import has_open_orbitals
from pyscf_diva.cumulant.energy import Point
from pyscf_diva.cumulant.problem import Problem, State, determinant_of
from pyscf_diva.density import Array, compose
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.solvers.amplitude.minimum import Minimum
from pyscf_diva.starts import amplitudes
from pyscf_diva.starts.amplitude_hops import Hops, LatticeHops, can_be_flipped
from pyscf_diva.starts.perfect_pairing import Pairs, PerfectPairing

# Two starts whose strong orbitals overlap by more than this lead to the same minimum.
_ALIKE = 0.9
# The pairs confirm a mean field whose orbitals overlap theirs by more than this.
_CONFIRMED = 0.97
# Minima of the pairs that are further apart than this hold the fragments in other states.
_OTHER_STATE = 3e-3
# Minima of the pairs that are closer than this are images of one another, relative to the scale.
_SAME_ENERGY = 2e-5
# The most starts from the pairs' states in a small basis, and as many from their variants.
_MOST_PAIRS = 10
# The most random fields that sort the spins of the lowest pairs.
_MOST_FIELDS = 4
# The hops of one round in a small basis.
_MOST_HOPS = 12
# The same where there are more minima: with orbitals for each spin, and on a lattice at large U.
_MOST_OPEN_HOPS = 20
# Where orbitals are open but no bond is broken, there are at most so many.
_FEW_HOPS = 2
# Beyond so many orbitals all these numbers fall like 1/N², down to one.
_SMALL = 20
# Beyond so many orbitals, no search is spent on a small chance.
_LARGE = 60
# Hops go on for as long as they gain, but for no more rounds than this.
_MOST_ROUNDS = 5


def _spaced(minima: list[Pairs], spacing: float) -> list[Pairs]:
    """Of ascending minima, the lowest and each that lies so far above the last one taken."""
    taken = minima[:1]
    for pairs in minima:
        if pairs.energy > taken[-1].energy + spacing:
            taken.append(pairs)
    return taken


class AmplitudePlan:
    """The plan of ``solvers.amplitude.search``.

    Args:
        gamma: The density of a mean field, or the user's guess.
        is_guess: Whether it is the latter. Then it goes before a Néel state.
        given: The state of an earlier run, which is then the first start.
        is_followed: Whether to stay on its minimum. Further ``searches`` are then hops.
        last: A start that comes after all others, so that those do not depend on it.
    """

    def __init__(
        self,
        *,
        problem: Problem,
        hamiltonian: Hamiltonian,
        gamma: Array,
        pairs: PerfectPairing,
        given: State | None,
        is_followed: bool,
        searches: int | None,
        is_guess: bool = False,
        last: State | None = None,
    ) -> None:
        self._problem = problem
        self._spins = problem.spins
        self._hamiltonian = hamiltonian
        self._mean_field = determinant_of(problem.spins, gamma)
        self._is_guess = is_guess
        self._pairs = pairs
        self._given = given
        self._is_followed = is_followed
        self._searches = searches or (1 if is_followed else None)
        self._last = last
        self._generator = np.random.default_rng(0)
        self._is_lattice = hamiltonian.integrals.onsite is not None
        self._tried: list[State] = []
        self._count = 1
        self._rounds = 0
        kind_of_hops = Hops if hamiltonian.onsite is None else LatticeHops
        self._hops = kind_of_hops(problem, hamiltonian, self._generator)

    def _from_pairs(self, pairs: Pairs) -> State:
        return amplitudes.from_pairs(self._spins, self._problem.link, pairs)

    @property
    def _is_determinant(self) -> bool:
        """Whether there are no amplitudes at all."""
        return not self._spins.pack(self._spins.zeros()).size

    @cached_property
    def _staggered(self) -> State | None:
        """On a bipartite lattice. A restricted one has only the wave of the charge."""
        repulsion = self._hamiltonian.onsite
        if repulsion is None or (len(self._spins.strong) == 1 and repulsion.min() >= 0):
            return None
        hcore = self._hamiltonian.hcore
        signs = amplitudes.sublattices(hcore[0])
        return None if signs is None else amplitudes.staggered(self._spins, hcore, repulsion, signs)

    @property
    def _is_large_antiferromagnet(self) -> bool:
        """Half filled, with equal numbers of both spins. The pairs lie far above its Néel state."""
        spins = self._spins
        is_half_filled = spins.strong == (spins.size / 2, spins.size / 2)
        return spins.size > _LARGE and is_half_filled and self._staggered is not None

    def _first_of_own(self) -> State:
        """If the pairs confirm the mean field, its orbitals save a few steps."""
        if self._is_determinant:
            return self._mean_field
        pairs = self._pairs.first()
        state = self._from_pairs(pairs)
        is_closed = not has_open_orbitals(pairs.largest_weak)
        is_alike = amplitudes.strong_overlap(self._spins, state, self._mean_field) > _CONFIRMED
        return self._mean_field if is_closed and is_alike else state

    def first(self) -> State:
        if self._staggered and self._is_guess:
            state = self._given or self._mean_field
        else:
            state = self._given or self._staggered or self._first_of_own()
        self._tried.append(State(state.orbitals, ()))
        return state

    def _affordable(self, most: int) -> int:
        return int(np.clip(round(most * (_SMALL / self._spins.size) ** 2), 1, most))

    def _is_tried(self, state: State) -> bool:
        overlaps = (amplitudes.strong_overlap(self._spins, state, old) for old in self._tried)
        return any(overlap > _ALIKE for overlap in overlaps)

    def _is_new(self, state: State) -> bool:
        """If so, it counts as tried from now on."""
        if self._is_tried(state):
            return False
        self._tried.append(State(state.orbitals, ()))
        return True

    def _may_have_other_minima(self, best: Minimum) -> bool:
        fraction = max(best.point.largest_weak, best.point.largest_hole)
        if self._is_lattice or best.fault or has_open_orbitals(fraction):
            return True
        return not self._is_determinant and self._pairs.has_broken_bonds

    def _with_spins_apart(self, pairs: Pairs) -> list[State]:
        """Determinants in which the two electrons of each broken bond sit on different atoms."""
        gamma = compose(pairs.orbitals, pairs.occupations)[None]
        starts: list[State] = []
        for _ in range(self._affordable(_MOST_FIELDS)):
            field = amplitudes.random_field(self._hamiltonian, self._generator)
            both = [amplitudes.polarised(self._spins, gamma, sign * field) for sign in (1, -1)]
            starts += filter(self._is_new, both)
        return starts

    def _other_pairs(self, best: Point) -> list[State]:
        """First the lowest of each state of the fragments, and then the variants of those."""
        minima = self._pairs.minima()
        states = _spaced(minima, _OTHER_STATE * self._problem.scale)
        variants = _spaced(minima, _SAME_ENERGY * self._problem.scale)
        starts = [self._from_pairs(pairs) for pairs in states[: self._affordable(_MOST_PAIRS)]]
        self._tried += [State(state.orbitals, ()) for state in starts]
        most = len(starts) + self._affordable(_MOST_PAIRS)
        for pairs in variants:
            if len(starts) < most:
                starts += filter(self._is_new, [self._from_pairs(pairs)])
        if len(self._spins.strong) == 2:
            # Pairs have equal spins, which may be a saddle point.
            starts = [self._hops.nudged(state, best) for state in starts]
            starts += self._with_spins_apart(states[0])
        return starts

    def _excited(self, best: Point) -> list[State]:
        """Before its bonds break, a closed shell can change its configuration, as C2 does."""
        is_closed_molecule = len(self._spins.strong) == 1 and not self._is_lattice
        is_opening = has_open_orbitals(best.largest_weak) and not can_be_flipped(best)
        if not (is_closed_molecule and is_opening):
            return []
        return amplitudes.doubly_excited(self._spins, best)[: self._affordable(_MOST_PAIRS)]

    def _other_starts(self, best: Minimum) -> list[State]:
        """The mean field is tried anywhere, if it is in another state."""
        self._tried.append(State(best.point.orbitals, ()))
        neel = list(filter(self._is_new, [self._staggered])) if self._staggered else []
        if self._is_large_antiferromagnet:
            return neel
        if not self._may_have_other_minima(best):
            return list(filter(self._is_new, [self._mean_field]))
        if self._is_determinant:
            return []
        return [self._mean_field, *neel, *self._other_pairs(best.point), *self._excited(best.point)]

    def _hop_count(self, best: Minimum, has_gained: bool) -> int:
        if self._searches is not None:
            return _MOST_HOPS
        is_due = self._hops.count == 0 or (has_gained and self._rounds <= _MOST_ROUNDS)
        if not (is_due and self._may_have_other_minima(best)):
            return 0
        if self._is_large_antiferromagnet:
            return 1
        is_open_lattice = self._is_lattice and has_open_orbitals(best.point.largest_weak)
        has_many_minima = len(self._spins.strong) == 2 or is_open_lattice
        count = self._affordable(_MOST_OPEN_HOPS if has_many_minima else _MOST_HOPS)
        if can_be_flipped(best.point):  # the second hop is the one for broken bonds
            count = max(count, 2)
        if self._is_lattice or len(self._problem.fragments) or best.fault:
            return count
        is_broken = not self._is_determinant and self._pairs.has_broken_bonds
        return count if is_broken else min(count, _FEW_HOPS)

    def _last_round(self) -> list[State]:
        """Where both spins are alike, a start counts as tried if its mirror image is."""
        last, self._last = self._last, None
        if last is None:
            return []
        images = [last]
        if np.ptp(self._spins.strong) == 0 and not np.ptp(self._problem.hcore, axis=0).any():
            images.append(State(last.orbitals[::-1], ()))
        return [] if any(map(self._is_tried, images)) else [last]

    def next_round(self, best: Minimum, has_gained: bool) -> list[State]:
        self._rounds += 1
        left = None if self._searches is None else self._searches - self._count
        if left == 0:
            return []
        starts = []
        if self._rounds == 1 and not self._is_followed:
            starts = self._other_starts(best)
        if not starts:
            starts = [self._hops.next(best) for _ in range(self._hop_count(best, has_gained))]
        if left is not None:
            starts = starts[: left - (self._last is not None)]
        if not starts and self._last is not None:
            starts = self._last_round()
            if not starts:
                return self.next_round(best, has_gained)
        self._count += len(starts)
        return starts
