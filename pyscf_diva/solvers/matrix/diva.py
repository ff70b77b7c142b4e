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
from pyscf_diva.solvers.outcome import Outcome, Report, Settings, silent

# SLSQP steps on the weights: after a ray, and after a guess at the minimum.
_WEIGHT_STEPS = {True: 100, False: 5}


def _along_line(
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


def _interpolate(
    problem: Problem, state: Outcome, trial: Evaluation, exact: bool, test: Convergence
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
    enough: Callable[[Outcome], bool] = lambda state: False,
) -> Outcome:
    """Run DIVA from ``start``, to its end or until the caller has seen ``enough``.

    With ``sites``, every γ has that diagonal, as it must.
    """
    resolution = min(problem.resolution, settings.conv_tol_dm / 100, settings.conv_tol_gap / 1000)
    problem = replace(problem, resolution=resolution)
    source = trial_source(problem, settings.trial, start, sites)
    test = Convergence(problem, settings, start, sites, source.exact)

    # 1. Start from γ⁽⁰⁾.
    state = Outcome(start, test.gap(start))
    if settings.multi:
        state.weights, state.trials = np.ones(1), [start.density.matrix]
    while not (state.finished or (state.history and enough(state))):
        before = state.point
        # 2. Find a trial matrix.
        trial = None if test.is_stationary(state) else source.propose(before)
        # 3. Interpolate.
        if trial is not None:
            _interpolate(problem, state, trial, source.exact, test)
        # 4. Test for convergence.
        report(test.record(state, before, trial), state)
    return state
