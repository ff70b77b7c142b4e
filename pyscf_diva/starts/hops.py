"""Ways out of a local minimum. Each is random, and gives the start of a new minimisation.

The minima of electron pairs differ mostly in how the pairs share out the virtual space, and in
how neighbouring strong orbitals are hybridised.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyscf_diva.broken_bonds import OPEN_RATIO, is_open
from pyscf_diva.density import Indices
from pyscf_diva.orbital_objective import Pairing, State
from pyscf_diva.solvers.orbital.constraints import FixedSum, PairSums
from pyscf_diva.solvers.orbital.energy import Point
from pyscf_diva.solvers.orbital.rotations import randomly_rotated

# Every hop ends with a random rotation of this size, which leaves saddle points.
_NOISE = 0.01
# The y that a weak orbital starts from in a new place.
_FRESH = 0.025
# The y that a hop gives to a bond that it breaks.
OPENED = 0.6
# The hole of a core pair. Pairs with a smaller one are all as likely to be traded.
_CORE_HOLE = 3e-4
# So many neighbouring pairs take part in a hop.
_NEIGHBOURS = 4
# If only some pairs are correlated, one hop in so many tries another.
_TRADE_EVERY = 4
# The rotation of two orbitals by 45°.
HALF_TURN = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)


class Hop:
    """Edits copies of the orbitals and of y."""

    def __init__(self, pairing: Pairing, state: State, generator: np.random.Generator) -> None:
        self._pairing = pairing
        self._random = generator
        self.orbitals = state.orbitals.copy()
        self.ratios = PairSums(pairing).ratios(state.angles)

    def _mix(self, columns: Indices) -> None:
        turn = np.linalg.qr(self._random.normal(size=(len(columns),) * 2))[0]
        self.orbitals[:, columns] = self.orbitals[:, columns] @ turn

    def result(self) -> State:
        orbitals = randomly_rotated(self.orbitals, _NOISE, self._random)
        return State(orbitals, PairSums(self._pairing).angles(self.ratios))


class _PairHop(Hop):
    """Moves among neighbouring pairs."""

    def __init__(self, pairing: Pairing, point: Point, generator: np.random.Generator) -> None:
        super().__init__(pairing, point.state, generator)
        self._point = point

    def _neighbours(self, count: int) -> Indices:
        """Correlated pairs that exchange much with one of them."""
        pairs = self._pairing.pairs
        weights = np.sqrt(self._point.filling.holes[:pairs]) + 1e-9
        centre = self._random.choice(pairs, p=weights / weights.sum())
        weights *= abs(self._point.fields.exchange_integrals[centre, :pairs]) + 1e-30
        return self._random.choice(pairs, min(count, pairs), False, weights / weights.sum())

    def _pool(self, pairs: Indices, count: int, with_empty: bool) -> None:
        """Deal out anew the ``count`` weakest orbitals of these pairs."""
        pairing = self._pairing
        ranks = self.ratios.argsort(axis=0, kind="stable")[:count, pairs]
        empty = np.arange(pairing.active, pairing.size if with_empty else 0)
        self._mix(np.append(pairing.members[pairs, 1 + ranks], empty))
        old = self.ratios[ranks, pairs]
        self.ratios[ranks, pairs] = np.where(is_open(old), OPEN_RATIO, _FRESH)

    def pool_weaker(self) -> None:
        """Neighbours keep their leading weak orbital, if they have three or more."""
        weak = self._pairing.weak
        self._pool(self._neighbours(_NEIGHBOURS), weak - (weak > 2), with_empty=True)

    def pool_all(self) -> None:
        self._pool(self._neighbours(_NEIGHBOURS), self._pairing.weak, with_empty=True)

    def pass_round(self) -> None:
        """Some of the larger weak orbitals of neighbours each move on to the next place."""
        near = self._neighbours(_NEIGHBOURS)
        places = self._pairing.members[near, 1:].T.ravel()
        weights = np.minimum(self.ratios[:, near].ravel(), 2.4 * _FRESH) ** 2
        count = min(len(places), _NEIGHBOURS)
        chosen = self._random.choice(places, count, False, weights / weights.sum())
        self.orbitals[:, chosen] = self.orbitals[:, np.roll(chosen, 1)]
        self.ratios.flat[chosen - self._pairing.occupied] = _FRESH

    def hybridise(self) -> None:
        """Turn two strong orbitals by 45°, as from σ and π to two bent bonds."""
        both = self._neighbours(2)
        if len(both) == 2:
            self.orbitals[:, both] = self.orbitals[:, both] @ HALF_TURN
        self._pool(both, self._pairing.weak, with_empty=False)

    def trade(self) -> None:
        """A pair that gains little becomes a full orbital, and a full one takes its place."""
        pairing = self._pairing
        full = pairing.full_places
        # Among the full orbitals λ is the Fock matrix. Its lowest levels are the core.
        canonical = np.linalg.eigh(self._point.lagrangian[np.ix_(full, full)])[1]
        self.orbitals[:, full] = self.orbitals[:, full] @ canonical
        candidates = full[pairing.core :]
        self._mix(candidates[-_NEIGHBOURS:])
        weights = 1 / (self._point.filling.holes[: pairing.pairs] + _CORE_HOLE)
        pair = self._random.choice(pairing.pairs, p=weights / weights.sum())
        both = [pair, candidates[-1]]
        self.orbitals[:, both] = self.orbitals[:, both[::-1]]
        self._pool(np.array([pair]), pairing.weak, with_empty=True)

    def swap(self) -> None:
        """Twice, a weak orbital trades places with any weak or empty one."""
        pairing = self._pairing
        for _ in range(2):
            both = self._random.integers(pairing.occupied, [pairing.active, pairing.size])
            self.orbitals[:, both] = self.orbitals[:, both[::-1]]
            self.ratios.flat[both[both < pairing.active] - pairing.occupied] = _FRESH


# Pooling gains most for its cost, about twice as much as swapping.
_MOVES: tuple[Callable[[_PairHop], None], ...] = (
    _PairHop.pool_weaker,
    _PairHop.hybridise,
    _PairHop.pass_round,
    _PairHop.pool_all,
    _PairHop.pool_weaker,
    _PairHop.pool_all,
    _PairHop.pass_round,
    _PairHop.pool_all,
    _PairHop.swap,
)


def pair_hop(pairing: Pairing, point: Point, number: int) -> State:
    hop = _PairHop(pairing, point, np.random.default_rng(number))
    if hop.ratios.size and pairing.full > pairing.core and number % _TRADE_EVERY == 1:
        hop.trade()
    elif hop.ratios.size:
        _MOVES[number % len(_MOVES)](hop)
    return hop.result()


def free_hop(point: Point, number: int) -> State:
    """Without pairs: mix the strong orbitals and the weak ones, and free pinned occupations."""
    generator = np.random.default_rng(number)
    n = point.filling.occupations
    orbitals = point.orbitals.copy()
    for group in (n > 0.5, n <= 0.5):
        size = (1 + number % 3) / 3 / np.sqrt(max(group.sum(), 1))
        orbitals[:, group] = randomly_rotated(orbitals[:, group], size, generator)
    return State(randomly_rotated(orbitals, _NOISE, generator), FixedSum.angles_inside(n))
