"""The minima of perfect pairing, from which the cumulant functionals start."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyscf_diva.cumulant.problem import AmplitudeProblem
from pyscf_diva.density import Array, Density
from pyscf_diva.functionals import ValencePairs
from pyscf_diva.hamiltonian import Reference
from pyscf_diva.hamiltonian.holes import StandardForm
from pyscf_diva.orbital_objective import Interaction
from pyscf_diva.progress import Progress
from pyscf_diva.solvers.orbital.energy import Point
from pyscf_diva.solvers.orbital.search import Start, minimise_roughly
from pyscf_diva.starts.plan import OrbitalPlan, Planner, orbital_problem

# A rough minimum is only a start, so it gets at most so many steps.
_STEPS = 100
# The pairs can rank the best start this far above their lowest, relative to the energy scale.
_WINDOW = 0.15


@dataclass(frozen=True)
class Pairs:
    """Orbitals (n, n) in the user's Hamiltonian, with the mean occupation of their two spins.

    Each of the ``pairs`` lists its columns by descending occupation. The other orbitals are full,
    single or empty.
    """

    orbitals: Array
    occupations: Array
    pairs: list[list[int]]
    energy: float = 0.0

    @property
    def largest_weak(self) -> float:
        """The largest occupation of a weak orbital, where each pair has one."""
        return max((float(self.occupations[weak]) for _, weak in self.pairs), default=0.0)


class PerfectPairing:
    """Nothing is computed until it is asked for.

    ``guess`` is the user's γ, which takes the place of Müller's in the first start. The integrals
    are those of the ``amplitudes``.
    """

    def __init__(
        self,
        reference: Reference,
        amplitudes: AmplitudeProblem,
        guess: Density | None,
        progress: Progress,
    ) -> None:
        self._functional = ValencePairs()
        self._reference = reference
        self._guess = guess
        self._progress = progress
        self._terms = amplitudes.integrals
        self.hamiltonian = reference.hamiltonian
        self._form = StandardForm.of(reference.hamiltonian, may_take_holes=True)
        self._pairing = self._functional.pairing(self._form.hamiltonian)
        self._problem = orbital_problem(self._form.hamiltonian, self._functional, self._pairing)

    @cached_property
    def _rough(self) -> Interaction:
        integrals = self.hamiltonian.integrals
        return integrals.for_first_pairs(self._terms, self._reference.matrix.mean(axis=0))

    @cached_property
    def _planner(self) -> Planner:
        return Planner(
            functional=self._functional,
            form=self._form,
            pairing=self._pairing,
            problem=self._problem,
            rough=self._rough,
            reference=self._reference,
            guess=self._guess,
            progress=self._progress,
        )

    def _minimum(self, start: Start, target: float = np.inf) -> Point:
        self._progress.show_progress("looking for the pairs")
        return minimise_roughly(self._problem, self._rough, start, target, _STEPS).point

    def _as_pairs(self, point: Point) -> Pairs:
        n = np.zeros(self._pairing.size)
        n[: self._pairing.active] = point.filling.occupations
        members = self._pairing.members
        if self._form.of_holes:
            n = 1 - n
            members = members[:, ::-1]
        return Pairs(self._form.signs * point.orbitals, n, members.tolist(), point.energy)

    def first(self) -> Pairs:
        """The minimum next to their first start."""
        return self._as_pairs(self._minimum(self._planner.searching(None, 1).starts[0]))

    @cached_property
    def _plan(self) -> OrbitalPlan:
        return self._planner.searching(None, None)

    @cached_property
    def has_broken_bonds(self) -> bool:
        return self._plan.found_broken_bonds

    def minima(self) -> list[Pairs]:
        """The low ones of a whole search, by ascending energy. Many may be alike."""
        plan = self._plan
        window = _WINDOW * self._problem.scale
        found = [self._minimum(plan.starts[0])]
        for number in range(1, plan.searches):
            lowest = min(found, key=lambda point: point.energy)
            if number < len(plan.starts):
                start = plan.starts[number]
            else:
                start = Start(plan.hop(lowest, number - len(plan.starts)))
            found.append(self._minimum(start, lowest.energy + window))
        found.sort(key=lambda point: point.energy)
        return [self._as_pairs(point) for point in found if point.energy < found[0].energy + window]
