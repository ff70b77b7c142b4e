"""From a start to a minimum, and away from the false ones.

Once a strong and a weak orbital have changed places, a descent starts again from the determinant of
its most occupied natural orbitals.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState, determinant_of
from pyscf_diva.records import Cycle, StopReason
from pyscf_diva.solvers.amplitude.descent import AmplitudeDescent
from pyscf_diva.solvers.amplitude.false_minima import LOST, has_changed_places, judged
from pyscf_diva.solvers.amplitude.stationary import StationarySearch
from pyscf_diva.solvers.outcome import Settings, silent
from pyscf_diva.solvers.racing import cannot_reach

# A descent that returns there more often than this has no true minimum to find.
_RESTARTS = 2
# Within this share of the link's limit for P and Q, a descent has run into it.
_AT_LIMIT = 1e-7
# A rough minimisation ends at this gradient, relative to the energy scale.
_ROUGH_GAP = 3e-4


@dataclass(frozen=True)
class Minimum:
    """Where a minimisation has ended, after these ``steps``. Minima are compared by ``rank``."""

    point: AmplitudePoint
    stop_reason: StopReason
    steps: list[Cycle]
    evaluations: int
    fault: str | None
    rank: float


def _descend(
    problem: AmplitudeProblem,
    state: AmplitudeState,
    max_steps: int,
    is_done: Callable[[AmplitudeDescent], bool],
    after_step: Callable[[Cycle, AmplitudePoint], None],
    kind: type[AmplitudeDescent] = AmplitudeDescent,
) -> Minimum:
    """It counts as converged once it ``is_done``, and as jammed if it can go no further."""
    descent = kind(problem, state)
    steps: list[Cycle] = []
    restarts = 0
    stop_reason: StopReason = "max_cycle"
    while len(steps) < max_steps:
        if has_changed_places(descent.point):
            restarts += 1
            if restarts > _RESTARTS:
                stop_reason = "jammed"
                break
            descent.restart(determinant_of(problem.spins, descent.point.matrix))
        steps.append(descent.step())
        after_step(steps[-1], descent.point)
        if has_changed_places(descent.point):
            continue
        if descent.point.frame.largest > (1 - _AT_LIMIT) * problem.link.limit:
            stop_reason = "jammed"
            break
        if is_done(descent):
            stop_reason = "converged"
            break
        if descent.is_stuck:
            stop_reason = "jammed"
            break
    fault, handicap = judged(problem, descent.point)
    return Minimum(
        point=descent.point,
        stop_reason="jammed" if fault else stop_reason,
        steps=steps,
        evaluations=descent.evaluations,
        fault=fault,
        rank=descent.point.energy + handicap,
    )


def converge(
    problem: AmplitudeProblem,
    state: AmplitudeState,
    settings: Settings,
    after_step: Callable[[Cycle, AmplitudePoint], None] = silent,
) -> Minimum:
    """If a descent leaves the chosen state, it goes back, to the nearest stationary point."""
    chosen = problem.chosen
    least_gap = np.inf
    nearest = state

    def is_converged(descent: AmplitudeDescent) -> bool:
        if not settings.converged(descent.steps[-1]):
            return False
        was_precise = descent.point.is_precise
        descent.raise_precision()
        return was_precise

    def is_over(descent: AmplitudeDescent) -> bool:
        nonlocal least_gap, nearest
        assert chosen is not None
        point = descent.point
        if point.gap < least_gap and not chosen.is_left(point.orbitals):
            least_gap, nearest = point.gap, point.state
        return chosen.is_left(point.orbitals) or is_converged(descent)

    run = partial(_descend, problem, max_steps=settings.max_cycle, after_step=after_step)
    if chosen is None:
        return run(state, is_done=is_converged)
    spent = 0
    if chosen.is_near:
        found = run(state, is_done=is_converged, kind=StationarySearch)
        if found.stop_reason == "converged":
            return found
        spent = found.evaluations
    found = run(state, is_done=is_over)
    if chosen.is_left(found.point.orbitals) or has_changed_places(found.point):
        spent += found.evaluations
        found = run(nearest, is_done=is_converged, kind=StationarySearch)
    return replace(found, evaluations=found.evaluations + spent)


def minimise_roughly(
    problem: AmplitudeProblem,
    state: AmplitudeState,
    target: float,
    max_steps: int,
    after_step: Callable[[Cycle], None] = silent,
) -> Minimum:
    """It gives up if it will not get below ``target``."""

    def is_done(descent: AmplitudeDescent) -> bool:
        return descent.point.gap < _ROUGH_GAP * problem.scale or cannot_reach(descent.steps, target)

    found = _descend(problem, state, max_steps, is_done, lambda step, _: after_step(step))
    if problem.chosen is not None and problem.chosen.is_left(found.point.orbitals):
        return replace(found, fault=LOST, rank=np.inf)
    return found
