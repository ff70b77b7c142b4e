"""Mono-parameter and multi-parameter DIVA: propose a trial matrix, interpolate, test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.solvers.matrix.convergence import Convergence, is_better
from pyscf_diva.solvers.matrix.interpolation import Hull
from pyscf_diva.solvers.matrix.trials import trial_source
from pyscf_diva.solvers.outcome import MatrixOutcome, Report, Settings, silent

# SLSQP steps on the weights after a ray, which gives only a direction.
_WEIGHT_STEPS_AFTER_RAY = 100
# The same after a guess at the minimum, which leaves them little to gain.
_WEIGHT_STEPS_AFTER_GUESS = 5


def _along_line(
    problem: Problem, state: MatrixOutcome, trial: Evaluation, exact: bool, better: bool
) -> tuple[Evaluation, float]:
    """The next point on the line to the trial matrix, and the trial's weight z."""
    if better and not exact:
        return trial, 1.0
    ends = [state.point.density.matrix, trial.density.matrix]
    line = Hull(problem.evaluate, ends, state.point, np.array([1.0, 0.0]), trial.multipliers)
    line.offer(trial, np.array([0.0, 1.0]))
    if exact:
        line.bisect(state.point, trial)
    else:
        line.backtrack(trial)
    return line.best, line.weights[1]


def _reweigh(problem: Problem, state: MatrixOutcome, exact: bool, whole_gap: float) -> None:
    """Minimise over all weights, unless their gap is a small part of the gap over Ω."""
    assert state.weights is not None
    point = state.point
    hull = Hull(problem.evaluate, state.trials, point, state.weights, point.multipliers)
    if exact or hull.gap > max(whole_gap / 10, 1e-9):
        hull.refine(_WEIGHT_STEPS_AFTER_RAY if exact else _WEIGHT_STEPS_AFTER_GUESS)
    state.point = hull.best
    state.weights = hull.weights


def _interpolate(
    problem: Problem, state: MatrixOutcome, trial: Evaluation, exact: bool, test: Convergence
) -> None:
    """γ ← (1 − z) γ + z γ_trial. Multi-parameter DIVA then frees all weights."""
    trial_gap = test.gap(trial)
    better = is_better(trial, trial_gap, state, problem.scale)
    state.point, share = _along_line(problem, state, trial, exact, better)
    if state.weights is not None:
        state.weights = np.append((1 - share) * state.weights, share)
        state.trials.append(trial.density.matrix)
        _reweigh(problem, state, exact, trial_gap)
    state.gap = trial_gap if state.point is trial else test.gap(state.point)


def minimise(
    problem: Problem,
    start: Evaluation,
    settings: Settings,
    report: Report = silent,
    sites: Array | None = None,
    enough: Callable[[MatrixOutcome], bool] = lambda state: False,
) -> MatrixOutcome:
    """Run DIVA from γ⁽⁰⁾ = ``start``, until it ends or ``enough`` is true after a cycle.

    ``report`` is called after each cycle. ``sites``, of shape (spin, n), holds the diagonal of
    γ fixed. The start must then have that diagonal already.
    """
    resolution = min(problem.resolution, settings.conv_tol_dm / 100, settings.conv_tol_gap / 1000)
    problem = replace(problem, resolution=resolution)
    source = trial_source(problem, settings.trial, start, sites)
    test = Convergence(problem, settings, start, sites, source.exact)

    # 1. Start from γ⁽⁰⁾.
    state = MatrixOutcome(start, gap=test.gap(start))
    if settings.multi:
        state.weights = np.ones(1)
        state.trials = [start.density.matrix]
    while not state.finished:
        if state.history and enough(state):
            break
        before = state.point
        # 2. Find a trial matrix.
        trial = None if test.is_stationary(state) else source.propose(before)
        # 3. Interpolate.
        if trial is not None:
            _interpolate(problem, state, trial, source.exact, test)
        # 4. Test for convergence.
        cycle = test.record(state, before, trial)
        report(cycle, state)
    return state
