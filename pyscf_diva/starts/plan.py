"""Which searches a functional of the orbitals gets: how many, and where the first ones start."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice

import numpy as np

from pyscf_diva.density import Array, Density
from pyscf_diva.functionals import FunctionalOfOrbitals
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.fragments import has_fragments
from pyscf_diva.hamiltonian.holes import StandardForm
from pyscf_diva.orbital_objective import Interaction, OrbitalProblem, Pairing, State
from pyscf_diva.progress import Progress
from pyscf_diva.solvers.orbital.constraints import FixedSum, PairSums
from pyscf_diva.solvers.orbital.energy import Point
from pyscf_diva.solvers.orbital.saddles import with_split_holes
from pyscf_diva.solvers.orbital.search import Start
from pyscf_diva.starts import bonds, high_spin, hops, start
from pyscf_diva.starts.muller_start import muller_density
from pyscf_diva.starts.open_hops import open_hop
from pyscf_diva.starts.system import System
from pyscf_diva.starts.valence import Valence

# The default number of searches in a small basis.
_MOST_SEARCHES = 20
# Beyond so many orbitals the number falls like 1/N³.
_SMALL = 36
# It falls no further than this.
_FEWEST_SEARCHES = 5
# Without pairs, minima are fewer and further apart.
_SEARCHES_WITHOUT_PAIRS = 4
# A determinant has fewer still.
_SEARCHES_OF_DETERMINANT = 3
# Where bonds are broken, each fractional orbital adds so many random starts.
_STARTS_PER_ORBITAL = 2
# There are no more than the most searches, and beyond so many orbitals that bound falls like 1/N³.
_SMALL_IF_BROKEN = 56
# It falls no further than this.
_FEWEST_STARTS = 2
# For each of those starts there are so many hops among the open orbitals.
_OPEN_HOPS_PER_START = 1.5


@dataclass(frozen=True)
class OrbitalPlan:
    """After the ``starts``, ``hop(point, number)`` makes up the number of ``searches``.

    ``nudge`` tests the winner for a saddle point. ``found_broken_bonds`` is true if a bond is
    broken, or an open shell lies in fragments. Only a plan that is ``searching``, and has searches
    left after its first starts, looks for either.
    """

    starts: list[Start]
    hop: Callable[[Point, int], State]
    searches: int
    nudge: Callable[[Point], State | None] | None = None
    found_broken_bonds: bool = False


def orbital_problem(
    hamiltonian: Hamiltonian, functional: FunctionalOfOrbitals, pairing: Pairing | None
) -> OrbitalProblem:
    hcore, constant = hamiltonian.neutralised()
    return OrbitalProblem(
        hcore=hcore[0],
        constant=constant,
        scale=hamiltonian.scale,
        constraint=PairSums(pairing)
        if pairing
        else FixedSum(hamiltonian.nelec[0], hamiltonian.size),
        coefficients=functional.terms(pairing),
    )


def _affordable(size: int, small: int, fewest: int) -> int:
    count = round(_MOST_SEARCHES * (small / size) ** 3)
    return int(np.clip(count, fewest, _MOST_SEARCHES))


def _default_searches(pairing: Pairing | None) -> int:
    if pairing is None:
        return _SEARCHES_WITHOUT_PAIRS
    if not pairing.pairs:
        return _SEARCHES_OF_DETERMINANT
    return _affordable(pairing.size, _SMALL, _FEWEST_SEARCHES)


class Planner:
    """``problem`` is that of the ``functional`` with this ``pairing``, in the standard ``form``.

    ``guess`` is the user's γ, which takes the place of Müller's in the first start.
    """

    def __init__(
        self,
        *,
        functional: FunctionalOfOrbitals,
        form: StandardForm,
        pairing: Pairing | None,
        problem: OrbitalProblem,
        rough: Interaction,
        reference: Reference,
        guess: Density | None,
        progress: Progress,
    ) -> None:
        self._functional = functional
        self._form = form
        self._pairing = pairing
        self._reference = reference
        self._guess = guess
        self._progress = progress
        self._problem = problem
        self._rough = rough
        self._is_lattice = form.hamiltonian.onsite is not None

    @cached_property
    def _muller(self) -> Array:
        hamiltonian = self._form.hamiltonian
        return muller_density(hamiltonian, self._reference, self._rough, self._progress)

    @cached_property
    def _system(self) -> System:
        """With Müller's γ, which is not computed until a start or a hop needs it."""
        assert self._pairing is not None
        return System(self._problem, self._rough, self._pairing, self._muller)

    def _first_gamma(self) -> Array:
        if self._guess is None:
            return self._muller
        form = self._form
        gamma = self._guess.matrix.mean(axis=0) * form.signs * form.signs.T
        return np.eye(gamma.shape[-1]) - gamma if form.of_holes else gamma

    def _from_gamma(self, count: int) -> list[Start]:
        gamma = self._first_gamma()
        if self._pairing is None:
            return [
                Start(state) for state in start.without_pairs(self._problem, self._rough, gamma)
            ]
        system = System(self._problem, self._rough, self._pairing, gamma)
        starts = start.of_lattice(system) if self._is_lattice else start.of_molecule(system)
        return list(islice(starts, count))

    def _with_helper(self, starts: list[Start]) -> list[Start]:
        helper = self._functional.helper_terms(self._pairing)
        if helper:
            starts.insert(1, Start(starts[0].state, helper))
        return starts

    def _high_spin_determinants(self) -> list[high_spin.Determinant]:
        if self._pairing is None or self._is_lattice:
            return []
        self._progress.show_progress("looking for broken bonds")
        return high_spin.determinants(self._system)

    def _has_radical_fragments(self) -> bool:
        """Then no pair need be broken, but it is still open where the singles sit."""
        pairing = self._pairing
        hamiltonian = self._form.hamiltonian
        if pairing is None or not (pairing.singles and pairing.pairs * pairing.weak):
            return False
        return hamiltonian.has_atoms and not self._is_lattice and has_fragments(hamiltonian.mol)

    def _from_determinant(self, determinant: high_spin.Determinant) -> Start:
        structure = bonds.with_bonds(self._system, determinant)
        state = start.from_structure(self._system, structure, np.random.default_rng(0))
        return Start(state, may_give_up=True)

    def _hop(self, open_hops: int, point: Point, number: int) -> State:
        """The first ``open_hops`` settle the open orbitals, and the others the weak ones."""
        pairing = self._pairing
        if pairing is None:
            return hops.free_hop(point, number)
        if number < open_hops:
            return open_hop(self._system, point, number)
        return hops.pair_hop(pairing, point, number - open_hops)

    def following(self, state: State, searches: int | None) -> OrbitalPlan:
        """One search, unless the user asks for more. Those are hops."""
        return OrbitalPlan(self._with_helper([Start(state)]), partial(self._hop, 0), searches or 1)

    def _of_broken_bonds(
        self, starts: list[Start], pair_hops: int, searches: int | None
    ) -> OrbitalPlan:
        """Adds random starts and open hops. The user's ``searches`` scales all three numbers."""
        valence = Valence(self._system)
        most = _affordable(self._system.pairing.size, _SMALL_IF_BROKEN, _FEWEST_STARTS)
        random = min(_STARTS_PER_ORBITAL * valence.size, most)
        open_hops = int(_OPEN_HOPS_PER_START * random)
        further = random + open_hops + pair_hops
        if searches is None:
            searches = len(starts) + further
        left = max(searches - len(starts), 0)
        random_starts = [
            Start(valence.random_start(number), may_give_up=True)
            for number in range(random * left // further)
        ]
        hop = partial(self._hop, open_hops * left // further)
        return OrbitalPlan(
            [*starts[:searches], *random_starts], hop, searches, found_broken_bonds=True
        )

    def searching(self, resumed: State | None, searches: int | None) -> OrbitalPlan:
        """For the lowest minimum. ``resumed`` is where an earlier run has stopped."""
        default = _default_searches(self._pairing)
        count = searches or default
        starts = self._with_helper([Start(resumed)] if resumed else self._from_gamma(count))
        pairing = self._pairing
        is_trusted = searches is None and pairing is not None and pairing.trusts_first_start
        if count > len(starts):
            pair_hops = max(default - len(starts), 1)
            determinants = self._high_spin_determinants()
            starts += map(self._from_determinant, determinants)
            if (determinants and determinants[0].bonds) or self._has_radical_fragments():
                return self._of_broken_bonds(starts, pair_hops, searches)
            if is_trusted and not determinants:  # no bond is even stretched
                count = 1
        # No bond is broken, and any starts from determinants take the place of hops.
        nudge = with_split_holes if self._pairing is None else None
        return OrbitalPlan(starts[:count], partial(self._hop, 0), count, nudge)
