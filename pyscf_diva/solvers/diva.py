"""Mono-parameter and multi-parameter DIVA: propose a trial matrix, interpolate, test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pyscf_diva.density import Array, distance
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.records import Cycle, StopReason
from pyscf_diva.solvers.interpolation import Hull
from pyscf_diva.solvers.pks import Ensemble
from pyscf_diva.solvers.stationarity import certified_gap, gap, lagrangian
from pyscf_diva.solvers.trials import trial_source

# So many cycles without a gain in the energy or in the gap are a jam.
_PATIENCE = 8
# The least gain in the energy that counts, relative to the energy scale.
_GAIN = 1e-10
# The rounding error of an energy in a nearly dependent basis, on the same scale.
_WORST_NOISE = 1e-6
# SLSQP steps on the weights: after a ray, and after a guess at the minimum.
_WEIGHT_STEPS = {True: 100, False: 5}


@dataclass(frozen=True)
class Settings:
    conv_tol: float
    conv_tol_dm: float
    conv_tol_gap: float
    max_cycle: int
    trial: str = "model"
    multi: bool = False

    def settled(self, cycle: Cycle) -> bool:
        """The paper's test: the energy and γ have stopped changing."""
        return abs(cycle.delta_e) < self.conv_tol and cycle.delta_dm < self.conv_tol_dm

    def converged(self, cycle: Cycle) -> bool:
        return self.settled(cycle) and cycle.gap < self.conv_tol_gap


@dataclass
class Outcome:
    """The best point so far.

    Multi-parameter DIVA has γ = Σ weights · trials. An algorithm that knows ``mu`` or
    ``pks`` sets them; otherwise they follow from the point.
    """

    point: Evaluation
    gap: float = np.inf
    stop_reason: StopReason = "interrupted"
    history: list[Cycle] = field(default_factory=list)
    weights: Array | None = None
    trials: list[Array] = field(default_factory=list)
    mu: Array | None = None
    pks: Ensemble | None = None


Report = Callable[[Cycle, Outcome], None]


def _silent(cycle: Cycle, outcome: Outcome) -> None:
    """The report that tells nobody."""


def _is_better(trial: Evaluation, trial_gap: float, state: Outcome, scale: float) -> bool:
    """Where rounding may decide which energy is lower, gap and slopes decide instead."""
    rise = trial.energy - state.point.energy
    noise = 1e-14 * (scale + abs(trial.energy))
    if rise <= noise:
        return True
    if trial_gap >= state.gap or rise > _WORST_NOISE * scale:
        return False
    if rise < max(10 * _GAIN * scale, 100 * noise):
        return True
    step = trial.density.matrix - state.point.density.matrix
    slopes = [np.vdot(end.gradient, end.density.to_natural(step)) for end in (state.point, trial)]
    return trial.kinks is None and bool(sum(slopes) < 0)


def _interpolate(
    problem: Problem, state: Outcome, trial: Evaluation, exact: bool, better: bool
) -> tuple[Evaluation, float]:
    """The next point on the line to the trial matrix, and the trial's weight z."""
    if better and not exact:
        return trial, 1.0
    ends = [state.point.density.matrix, trial.density.matrix]
    line = Hull(problem.evaluate, ends, state.point, np.eye(2)[0], trial.multipliers)
    line.offer(trial, np.eye(2)[1])
    if exact:
        line.bisect(state.point, trial)
    else:
        line.backtrack(trial)
    return line.best, line.weights[1]


def _reweigh(problem: Problem, state: Outcome, exact: bool, whole_gap: float) -> None:
    """Minimise over all weights, unless the trial matrices have little left to give."""
    assert state.weights is not None
    point = state.point
    hull = Hull(problem.evaluate, state.trials, point, state.weights, point.multipliers)
    if exact or hull.gap > max(whole_gap / 10, 1e-9):
        hull.refine(_WEIGHT_STEPS[exact])
    state.point, state.weights = hull.best, hull.weights


def minimise(
    problem: Problem,
    start: Evaluation,
    settings: Settings,
    report: Report = _silent,
    sites: Array | None = None,
) -> Outcome:
    """Run DIVA from ``start``. With ``sites``, every γ has that diagonal, as it must."""
    fixed = sites is not None
    resolution = min(problem.resolution, settings.conv_tol_dm / 100, settings.conv_tol_gap / 1000)
    problem = replace(problem, resolution=resolution)

    def plain_gap(point: Evaluation) -> float:
        return max(0.0, gap(lagrangian(point, fixed), problem.nelec))

    def proof(point: Evaluation, at_start: bool) -> float:
        return certified_gap(problem, point, settings.conv_tol_gap, fixed, at_start)

    source = trial_source(problem, settings.trial, start, sites)
    state = Outcome(start, plain_gap(start))
    if settings.multi:
        state.weights, state.trials = np.ones(1), [start.density.matrix]
    lowest_gap, idle = np.inf, 0
    for number in range(1, settings.max_cycle + 1):
        before = state.point
        stationary = state.gap < min(settings.conv_tol, settings.conv_tol_gap, 1e-8) / 100
        stationary = stationary and proof(before, before is start) < settings.conv_tol_gap
        trial = None if stationary else source.propose(before)
        if trial is not None:
            new_gap = plain_gap(trial)
            better = _is_better(trial, new_gap, state, problem.scale)
            state.point, share = _interpolate(problem, state, trial, source.exact, better)
            if state.weights is not None:
                state.weights = np.append((1 - share) * state.weights, share)
                state.trials.append(trial.density.matrix)
                _reweigh(problem, state, source.exact, new_gap)
            state.gap = new_gap if state.point is trial else plain_gap(state.point)

        change = state.point.energy - before.energy
        gained = change < -_GAIN * problem.scale or state.gap < 0.9 * lowest_gap
        lowest_gap, idle = min(lowest_gap, state.gap), 0 if gained else idle + 1
        jammed = trial is None or idle >= _PATIENCE
        # While the search goes on, a guess that was turned down shows that γ is not at rest.
        reached = state.point if trial is None or jammed or source.exact else trial
        moved = distance(before.density, reached.density)
        cycle = Cycle(number, state.point.energy, change, moved, state.gap)
        if settings.settled(cycle) or jammed or number == settings.max_cycle:
            state.gap = proof(state.point, source.exact and state.point is start)
            cycle = replace(cycle, gap=state.gap)
        if settings.converged(cycle):
            state.stop_reason = "converged"
        elif jammed:
            state.stop_reason = "jammed"
        elif number == settings.max_cycle:
            state.stop_reason = "max_cycle"
        state.history.append(cycle)
        report(cycle, state)
        if state.stop_reason != "interrupted":
            break
    return state
