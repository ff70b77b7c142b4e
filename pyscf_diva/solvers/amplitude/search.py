"""The search for the lowest minimum: one minimisation, and then rounds of further ones.

The searches of a round are rough, and need nothing of one another. So an executor can take them
all at once, and the result is the same. If one of them wins, it is then converged.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

from pyscf_diva.cumulant.energy import Point, evaluate
from pyscf_diva.cumulant.problem import Problem, State
from pyscf_diva.records import Cycle, StopReason
from pyscf_diva.solvers.amplitude.false_minima import Fault
from pyscf_diva.solvers.amplitude.minimum import Minimum, converge, minimise_roughly
from pyscf_diva.solvers.outcome import Settings
from pyscf_diva.solvers.racing import LOWER

# A round that gains more than this has found new ground, from which further hops may pay.
_NEW = 2e-5
# So many cycles of a minimisation are single steps. Only a flat valley needs more.
_SHORT_CYCLES = 100
# Each later cycle has so many steps.
_LONG_CYCLE = 10


class Plan(Protocol):
    def first(self) -> State: ...

    def next_round(self, best: Minimum, has_gained: bool) -> list[State]:
        """The starts of further searches, if any. ``has_gained`` if the last round had a winner."""


@dataclass
class AmplitudeOutcome:
    """The best point so far. ``history`` holds the steps that have led to it."""

    point: Point
    stop_reason: StopReason = "interrupted"
    history: list[Cycle] = field(default_factory=list)
    minima: list[float] = field(default_factory=list)
    evaluations: int = 0
    fault: Fault | None = None


@dataclass(frozen=True)
class Callbacks:
    """After each step to the best point, after any other step, and after each search."""

    cycle: Callable[[Cycle, AmplitudeOutcome], None]
    other_step: Callable[[Cycle, AmplitudeOutcome], None]
    search: Callable[[int, float], None]

    @classmethod
    def silent(cls) -> Callbacks:
        def nothing(*arguments: object) -> None:
            pass

        return cls(nothing, nothing, nothing)


# Runs a function elsewhere.
Submit = Callable[[Callable[[], Minimum]], Future[Minimum]]


class MinimumSearch:
    """L-BFGS remembers so many steps of ``history``."""

    def __init__(
        self, problem: Problem, settings: Settings, history: int, callbacks: Callbacks
    ) -> None:
        self._problem = problem
        long_cycles = max(settings.max_cycle - _SHORT_CYCLES, 0)
        steps = settings.max_cycle + (_LONG_CYCLE - 1) * long_cycles
        self._settings = replace(settings, max_cycle=steps)
        self._rough_steps = settings.max_cycle
        self._history = history
        self._callbacks = callbacks
        self._cycles: list[Cycle] = []
        self._ends: list[tuple[float, Fault | None]] = []
        self._evaluations = 0

    def _outcome(self, point: Point) -> AmplitudeOutcome:
        """A search that ended very slightly lower had found the same minimum."""
        margin = LOWER * self._problem.scale
        kept = [energy for energy, fault in self._ends if not fault]
        minima = sorted(max(each, point.energy) for each in kept if each > point.energy - margin)
        return AmplitudeOutcome(
            point=point,
            history=list(self._cycles),
            minima=[point.energy, *minima[1:]],
            evaluations=self._evaluations,
        )

    def _converged(self, state: State) -> Minimum:
        steps: list[Cycle] = []  # those of the present cycle

        def end_cycle(point: Point) -> None:
            inner = tuple(steps) if len(steps) > 1 else ()
            self._cycles.append(replace(steps[-1], cycle=len(self._cycles) + 1, inner=inner))
            steps.clear()
            self._callbacks.cycle(self._cycles[-1], self._outcome(point))

        def after_step(step: Cycle, point: Point, number: int) -> None:
            steps.append(step)
            if number <= _SHORT_CYCLES or len(steps) == _LONG_CYCLE:
                end_cycle(point)
            else:
                self._callbacks.other_step(step, self._outcome(point))

        found = converge(self._problem, state, self._history, self._settings, after_step)
        if steps:
            end_cycle(found.point)
        self._evaluations += found.evaluations
        return found

    def _record(self, found: Minimum) -> None:
        self._ends.append((found.point.energy, found.fault))
        self._callbacks.search(len(self._ends), found.point.energy)

    def _round(
        self, starts: list[State], best: Minimum, submit: Submit | None
    ) -> Iterator[Minimum]:
        problem = self._problem.in_fixed_solvent(best.point.matrix)
        jobs = [
            partial(minimise_roughly, problem, start, self._history, best.rank, self._rough_steps)
            for start in starts
        ]
        outcome = self._outcome(best.point)

        def after_step(step: Cycle) -> None:
            self._callbacks.other_step(step, outcome)

        if submit is None:
            yield from (job(after_step) for job in jobs)
            return
        futures = [submit(job) for job in jobs]
        try:
            while futures:
                found = futures.pop(0).result()
                for step in found.steps:
                    after_step(step)
                yield found
        finally:
            for future in futures:
                future.cancel()

    def _exact(self, found: Minimum, best: Minimum) -> Minimum:
        """With a reaction field that follows it, and in double precision if it may have won."""
        is_good = found.point.is_precise or found.rank > best.rank
        if is_good and self._problem.solvent is None:
            return found
        point = evaluate(self._problem, found.point.state)
        assert point is not None
        rank = found.rank + point.energy - found.point.energy
        return replace(found, point=point, rank=rank, evaluations=found.evaluations + 1)

    def _after_round(self, starts: list[State], best: Minimum, submit: Submit | None) -> Minimum:
        margin = LOWER * self._problem.scale
        winner = best
        with closing(self._round(starts, best, submit)) as searches:  # type: ignore[type-var]
            for rough in searches:
                found = self._exact(rough, best)
                self._evaluations += found.evaluations
                self._record(found)
                if found.rank < winner.rank - margin:
                    winner = found
        if winner is best:
            return best
        place = [energy for energy, _ in self._ends].index(winner.point.energy)
        winner = self._converged(winner.point.state)
        self._ends[place] = winner.point.energy, winner.fault
        # On the way it may have turned out to be false. The history then returns to the best.
        return winner if winner.rank < best.rank else self._converged(best.point.state)

    def run(self, plan: Plan, submit: Submit | None = None) -> AmplitudeOutcome:
        best = self._converged(plan.first())
        self._record(best)
        has_gained = True
        while starts := plan.next_round(best, has_gained):
            before = best.rank
            best = self._after_round(starts, best, submit)
            has_gained = before - best.rank > _NEW * self._problem.scale
        return replace(self._outcome(best.point), stop_reason=best.stop_reason, fault=best.fault)
