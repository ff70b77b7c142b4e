"""The search for the lowest minimum: rough minimisations from the starts, then from hops.

Each hop leaves from the lowest minimum so far. An executor works ahead, on the guess that this
stays the lowest, and its work is dropped where the guess fails. So the result is the same.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyscf_diva.orbital_objective import Coefficients, Filling, Interaction, OrbitalProblem, State
from pyscf_diva.records import Cycle
from pyscf_diva.solvers.orbital.descent import Descent, gap
from pyscf_diva.solvers.orbital.energy import EnergyFunction, Point
from pyscf_diva.solvers.orbital.finish import finish
from pyscf_diva.solvers.orbital.sigma_pi import straightened, with_sigma_and_pi
from pyscf_diva.solvers.outcome import Callbacks, Outcome, Settings, submit
from pyscf_diva.solvers.racing import LOWER, cannot_reach

# A rough minimisation ends at this expected gain, relative to the energy scale.
_ROUGH_GAIN = 3e-6
# That of a helper functional ends at this one, since it only has to find the basin.
_HELPER_GAIN = 1e-4
# A rough minimisation takes at most so many steps, and leaves the rest to the finish.
_ROUGH_STEPS = 150
# A rough minimum may have its σ and π mixed by this angle.
_ROUGH_BEND = 0.05
# The winner may have them mixed by this one, which moves AC0 by less than 1e-6 Eh.
_FINAL_BEND = 1e-4
# They are straightened at most so many times. Each time leaves a small part of the angle.
_STRAIGHTENINGS = 4
# So many searches are handed to an executor that does not tell its size.
_WORKERS = 4


@dataclass(frozen=True)
class Start:
    """Where a minimisation begins. With a ``helper`` it goes to that functional's minimum first.

    One that ``may_give_up`` does so if it will not get below the lowest minimum so far. One with a
    ``head_start`` stays the winner against any minimum that is lower by less than that.
    """

    state: State
    helper: Callable[[Filling], Coefficients] | None = None
    may_give_up: bool = False
    head_start: float = 0.0


# Between two searches it has the exact evaluation of the best state, and on the way only the state.
OrbitalOutcome = Outcome[Point | State]


def _descend(
    descent: Descent,
    scale: float,
    target: float,
    max_steps: int,
    after_step: Callable[[Cycle, State], None],
) -> None:
    # It ends when it has settled twice in a row. A start that is settled already takes no step,
    # since rough integrals would only lead it away from the minimum.
    was_settled = True
    while len(descent.steps) < max_steps and not cannot_reach(descent.steps, target):
        is_settled = descent.expected_gain < _ROUGH_GAIN * scale
        if is_settled and was_settled:
            break
        was_settled = is_settled
        step = descent.step()
        if step is None:
            break
        after_step(step, descent.point.state)


def minimise_roughly(
    problem: OrbitalProblem,
    rough: Interaction,
    start: Start,
    target: float,
    max_steps: int,
    after_step: Callable[[Cycle, State], None] = lambda step, state: None,
) -> Descent:
    """It gives up if it will not get below ``target``."""
    if start.helper is None:
        state = with_sigma_and_pi(problem, rough, start.state, _ROUGH_BEND)
        descent = Descent(problem, rough, state or start.state)
    else:
        helper = Descent(replace(problem, coefficients=start.helper), rough, start.state)
        helper.run(_HELPER_GAIN * problem.scale, max_steps)
        descent = Descent(problem, rough, helper.point.state)
        descent.evaluations += helper.evaluations
    _descend(descent, problem.scale, target, max_steps, after_step)
    # Double bonds may have formed or opened on the way.
    for _ in range(_STRAIGHTENINGS):
        state = with_sigma_and_pi(problem, rough, descent.point.state, _ROUGH_BEND)
        if state is None or descent.point.energy > target:
            break
        before = descent
        descent = Descent(problem, rough, state)
        descent.evaluations += before.evaluations
        descent.steps += before.steps
        _descend(descent, problem.scale, np.inf, max_steps, after_step)
    return descent


class OrbitalSearch:
    """``hop(point, number)`` gives the start of a search from the lowest point so far.

    ``nudge(point)`` gives a state beside the winner, if that may be a saddle point.
    """

    def __init__(
        self,
        energy: EnergyFunction,
        starts: list[Start],
        hop: Callable[[Point, int], State],
        nudge: Callable[[Point], State | None] | None,
        settings: Settings,
        callbacks: Callbacks[OrbitalOutcome],
    ) -> None:
        self._energy = energy
        self._starts = starts
        # So many searches do not depend on the lowest minimum so far.
        self._independent = sum(not start.may_give_up for start in starts)
        self._hop = hop
        self._nudge = nudge
        self._settings = settings
        self._callbacks = callbacks
        self._problem = energy.problem_at(starts[0].state)
        self._outcome: OrbitalOutcome = Outcome(starts[0].state)
        self._best: Descent | None = None
        self._number_of_best = 0

    def _job(self, number: int) -> partial[Descent]:
        if number < self._independent:
            start = self._starts[number]
            target = np.inf
        else:
            assert self._best is not None
            target = self._best.point.energy - self._head_start
            if number < len(self._starts):
                start = self._starts[number]
            else:
                start = Start(self._hop(self._best.point, number - len(self._starts)))
        steps = min(_ROUGH_STEPS, self._settings.max_cycle)
        rough = self._energy.integrals.rough
        return partial(minimise_roughly, self._problem, rough, start, target, steps)

    def _after_step(self, step: Cycle, state: State) -> None:
        if self._best is None:
            self._callbacks.best_step(step, replace(self._outcome, point=state))
        else:
            self._callbacks.other_step(step, self._outcome)

    def _in_this_process(self, count: int) -> Generator[Descent, None, None]:
        for number in range(count):
            yield self._job(number)(self._after_step)

    def _on_workers(self, count: int, executor: Executor) -> Generator[Descent, None, None]:
        workers = getattr(executor, "_max_workers", _WORKERS)
        pending: deque[Future[Descent]] = deque()
        origin = self._best
        try:
            for number in range(count):
                if origin is not self._best:  # the pending hops are outdated
                    origin = self._best
                    while len(pending) > max(self._independent - number, 0):
                        pending.pop().cancel()
                ready = count if self._best else min(count, self._independent)
                for ahead in range(number + len(pending), min(number + workers, ready)):
                    pending.append(submit(executor, self._job(ahead)))
                descent = pending.popleft().result()
                for step in descent.steps:
                    self._callbacks.other_step(step, self._outcome)
                yield descent
        finally:
            for future in pending:
                future.cancel()

    def _record(self, before: Point | State, steps: list[Cycle]) -> Cycle:
        """A record holds the lowest minimum so far, and its change."""
        point = self._outcome.point
        assert isinstance(point, Point)
        before = before if isinstance(before, Point) else point
        return Cycle(
            cycle=len(self._outcome.history) + 1,
            e_tot=point.energy,
            delta_e=point.energy - before.energy,
            delta_dm=2 * float(np.linalg.norm(point.matrix - before.matrix)),
            gap=gap(point),
            inner=tuple(steps),
        )

    @property
    def _head_start(self) -> float:
        """That of the winner so far."""
        number = self._number_of_best
        return self._starts[number].head_start if number < len(self._starts) else 0.0

    def _keep_if_lowest(self, descent: Descent) -> None:
        outcome = self._outcome
        point = self._energy.exact(descent.point.state)
        outcome.evaluations += descent.evaluations + 1
        margin = LOWER * self._problem.scale + self._head_start
        if not isinstance(outcome.point, Point) or point.energy < outcome.point.energy - margin:
            outcome.point = point
            self._best = descent
            self._number_of_best = len(outcome.minima)
        outcome.minima.append(point.energy)

    def _leave_saddle(self, point: Point) -> tuple[Point, list[Cycle]]:
        """The converged point, or a lower one beside it with the steps that led there."""
        state = self._nudge(point) if self._nudge else None
        if state is None:
            return point, []
        descent = Descent(self._problem, self._energy.integrals.rough, state)
        found, stop_reason = finish(
            self._energy,
            descent,
            self._energy.exact(state),
            self._settings,
            lambda step: self._callbacks.other_step(step, self._outcome),
        )
        self._outcome.evaluations += descent.evaluations + 1
        if found.energy > point.energy - 2 * self._settings.conv_tol:
            return point, []
        self._outcome.stop_reason = stop_reason
        return found, descent.steps

    def _straightened(self, point: Point) -> Point | None:
        """None if the σ and π that it holds are straight already."""
        exact = self._energy.integrals.exact
        state = straightened(self._problem, exact, point.state, _FINAL_BEND)
        if state is None:
            return None
        self._outcome.evaluations += 1
        return self._energy.exact(state)

    def _finish(self) -> list[Cycle]:
        """Converge the winner. Returns the steps that it took."""
        outcome = self._outcome
        best = self._best
        assert best is not None and isinstance(outcome.point, Point)
        steps_before = len(best.steps)
        evaluations_before = best.evaluations

        def after_step(step: Cycle) -> None:
            self._callbacks.best_step(step, replace(outcome, point=best.point.state))

        point = self._straightened(outcome.point) or outcome.point
        for _ in range(_STRAIGHTENINGS):
            point, outcome.stop_reason = finish(
                self._energy, best, point, self._settings, after_step
            )
            straight = self._straightened(point) if outcome.stop_reason == "converged" else None
            if straight is None:
                break
            point = straight
            outcome.stop_reason = "jammed"  # unless another round follows
        steps = best.steps[steps_before:]
        if outcome.stop_reason == "converged":
            point, further_steps = self._leave_saddle(point)
            steps += further_steps
        outcome.point = point
        outcome.evaluations += best.evaluations - evaluations_before
        outcome.minima[self._number_of_best] = point.energy
        # A search that ended very slightly lower had found the same minimum.
        if not self._head_start:
            outcome.minima = [max(energy, point.energy) for energy in outcome.minima]
        return steps

    def run(self, count: int, executor: Executor | None = None) -> OrbitalOutcome:
        """Each search is one cycle. The last one also converges the winner."""
        outcome = self._outcome
        descents = self._on_workers(count, executor) if executor else self._in_this_process(count)
        with closing(descents):
            for descent in descents:
                before = outcome.point
                steps = list(descent.steps)
                self._keep_if_lowest(descent)
                if len(outcome.minima) == count:
                    steps += self._finish()
                outcome.history.append(self._record(before, steps))
                self._callbacks.search(len(outcome.minima), outcome.minima[-1], None)
                self._callbacks.cycle(outcome.history[-1], outcome)
        return outcome
