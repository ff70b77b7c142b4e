"""The search for the lowest minimum: one minimisation, and then rounds of further ones.

The searches of a round are rough, and need nothing of one another. So an executor can take them
all at once, and the result is the same. If one of them wins, it is then converged.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from pyscf_diva.cumulant.energy import AmplitudePoint, evaluate
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState
from pyscf_diva.records import Cycle
from pyscf_diva.solvers.amplitude.curvature import SoftestDirection, lowest_curvature
from pyscf_diva.solvers.amplitude.minimum import Minimum, converge, minimise_roughly
from pyscf_diva.solvers.outcome import Callbacks, Outcome, Settings, in_turn, silent
from pyscf_diva.solvers.racing import LOWER

# A round that gains more than this has found new ground, from which further hops may pay.
_NEW = 2e-5
# Searches that end closer than this have found the same minimum, as far as rough ones can tell.
_SAME = 1e-4
# So many cycles of a minimisation are single steps. Only a flat valley needs more.
_SHORT_CYCLES = 100
# Each later cycle has so many steps.
_LONG_CYCLE = 10


@dataclass
class Standing:
    """The ``best`` minimum after so many ``rounds``, and whether the last one ``has_gained``.

    ``ends`` holds the energy at which each search has ended, with its fault if it has one.
    """

    problem: AmplitudeProblem
    best: Minimum
    ends: list[tuple[float, str | None]] = field(default_factory=list)
    rounds: int = 0
    has_gained: bool = True
    evaluations: int = 0
    _examined: tuple[Minimum, SoftestDirection] | None = None

    @property
    def all_agree(self) -> bool:
        return bool(np.ptp([energy for energy, _ in self.ends]) < _SAME * self.problem.scale)

    def curvature(self) -> SoftestDirection:
        """The lowest one at the best minimum."""
        if self._examined is None or self._examined[0] is not self.best:
            self._examined = self.best, lowest_curvature(self.problem, self.best.point)
            self.evaluations += self._examined[1].evaluations
        return self._examined[1]


class Starts(Protocol):
    def first(self) -> AmplitudeState: ...

    def rounds(self, standing: Standing) -> Iterator[list[AmplitudeState]]:
        """The starts of further searches. The standing is brought up to date after each round."""


class AmplitudeSearch:
    def __init__(
        self,
        problem: AmplitudeProblem,
        settings: Settings,
        callbacks: Callbacks[Outcome[AmplitudePoint]],
        executor: Executor | None = None,
    ) -> None:
        self._problem = problem
        self._executor = executor
        long_cycles = max(settings.max_cycle - _SHORT_CYCLES, 0)
        steps = settings.max_cycle + (_LONG_CYCLE - 1) * long_cycles
        self._settings = replace(settings, max_cycle=steps)
        self._rough_steps = settings.max_cycle
        self._callbacks = callbacks
        self._cycles: list[Cycle] = []
        self._ends: list[tuple[float, str | None]] = []
        self._evaluations = 0

    def _outcome(self, point: AmplitudePoint) -> Outcome[AmplitudePoint]:
        """A search that ended very slightly lower had found the same minimum."""
        margin = LOWER * self._problem.scale
        kept = [energy for energy, fault in self._ends if not fault]
        minima = sorted(max(each, point.energy) for each in kept if each > point.energy - margin)
        return Outcome(
            point=point,
            history=list(self._cycles),
            minima=[point.energy, *minima[1:]],
            evaluations=self._evaluations,
        )

    def _converged(self, state: AmplitudeState) -> Minimum:
        steps: list[Cycle] = []  # those of the present cycle
        before = len(self._cycles)

        def end_cycle(point: AmplitudePoint) -> None:
            inner = tuple(steps) if len(steps) > 1 else ()
            self._cycles.append(replace(steps[-1], cycle=len(self._cycles) + 1, inner=inner))
            steps.clear()
            self._callbacks.cycle(self._cycles[-1], self._outcome(point))

        def after_step(step: Cycle, point: AmplitudePoint) -> None:
            steps.append(step)
            if len(self._cycles) - before < _SHORT_CYCLES or len(steps) == _LONG_CYCLE:
                end_cycle(point)
            else:
                self._callbacks.other_step(step, self._outcome(point))

        found = converge(self._problem, state, self._settings, after_step)
        if steps:
            end_cycle(found.point)
        self._evaluations += found.evaluations
        return found

    def _record(self, found: Minimum) -> None:
        self._ends.append((found.point.energy, found.fault))
        self._callbacks.search(len(self._ends), found.point.energy, None)

    def _exact(self, found: Minimum, best: Minimum) -> Minimum:
        """With a reaction field that follows it, and in double precision if it may have won."""
        is_good = found.point.is_precise or found.rank > best.rank
        if is_good and self._problem.solvent is None:
            return found
        point = evaluate(self._problem, found.point.state)
        assert point is not None
        rank = found.rank + point.energy - found.point.energy
        return replace(found, point=point, rank=rank, evaluations=found.evaluations + 1)

    def _after_round(self, starts: list[AmplitudeState], best: Minimum) -> Minimum:
        problem = self._problem.in_fixed_solvent(best.point.matrix)
        outcome = self._outcome(best.point)

        def report(step: Cycle) -> None:
            self._callbacks.other_step(step, outcome)

        # A search that runs elsewhere is reported once it has ended.
        at_once, afterwards = (silent, report) if self._executor else (report, silent)
        search = partial(minimise_roughly, problem, target=best.rank, max_steps=self._rough_steps)
        jobs = [partial(search, start, after_step=at_once) for start in starts]
        winner = best
        with in_turn(jobs, self._executor) as results:
            for result in results:
                found = self._exact(result(), best)
                for step in found.steps:
                    afterwards(step)
                self._evaluations += found.evaluations
                self._record(found)
                if found.rank < winner.rank - LOWER * problem.scale:
                    winner = found
        if winner is best:
            return best
        place = [energy for energy, _ in self._ends].index(winner.point.energy)
        winner = self._converged(winner.point.state)
        self._ends[place] = winner.point.energy, winner.fault
        # On the way it may have turned out to be false. The history then returns to the best.
        return winner if winner.rank < best.rank else self._converged(best.point.state)

    def run(self, plan: Starts) -> Outcome[AmplitudePoint]:
        standing = Standing(self._problem, self._converged(plan.first()), self._ends)
        self._record(standing.best)
        for starts in filter(None, plan.rounds(standing)):
            before = standing.best.rank
            standing.best = self._after_round(starts, standing.best)
            standing.rounds += 1
            standing.has_gained = before - standing.best.rank > _NEW * self._problem.scale
        self._evaluations += standing.evaluations
        best = standing.best
        return replace(self._outcome(best.point), stop_reason=best.stop_reason, fault=best.fault)
