"""The test that ends a DIVA run: converged, stalled ("jammed"), or out of cycles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_diva.density import Array, distance
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.records import Cycle
from pyscf_diva.solvers.matrix.barrier import central_gap, only_nearly_empty_orbitals_fail
from pyscf_diva.solvers.matrix.stationarity import certified_gap, gap, lagrangian
from pyscf_diva.solvers.matrix.uniform import keeps_symmetry
from pyscf_diva.solvers.outcome import MatrixOutcome, Settings

# After so many cycles without a gain in the energy or in the gap, a run has stalled.
_PATIENCE = 8
# The least gain in the energy that counts, relative to the energy scale.
_GAIN = 1e-10
# The rounding error of an energy in a nearly dependent basis, on the same scale.
_WORST_NOISE = 1e-6
# The barrier costs several cycles. It is tried at the second failure, then once in so many.
_RETRY = 6


def is_better(trial: Evaluation, trial_gap: float, state: MatrixOutcome, scale: float) -> bool:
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
    slope_here = np.vdot(state.point.gradient, state.point.density.to_natural(step))
    slope_there = np.vdot(trial.gradient, trial.density.to_natural(step))
    return trial.kinks is None and bool(slope_here + slope_there < 0)


class Convergence:
    """The convergence test of one run.

    ``sites`` is the diagonal of γ, (spin, n), if it is held fixed. ``exact`` says that trial
    matrices are only directions, along which an exact line search is made.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: Evaluation,
        sites: Array | None,
        exact: bool,
    ) -> None:
        self._problem = problem
        self._settings = settings
        self._start = start
        self._sites = sites
        self._fixed_sites = sites is not None
        self._exact = exact
        self._failed_gap_tests = 0
        self._lowest_gap = np.inf
        self._cycles_without_gain = 0

    def gap(self, point: Evaluation) -> float:
        return max(0.0, gap(lagrangian(point, self._fixed_sites), self._problem.nelec))

    def _certified_gap(self, point: Evaluation, at_start: bool) -> float:
        tolerance = self._settings.conv_tol_gap
        return certified_gap(self._problem, point, tolerance, self._fixed_sites, at_start)

    def _tightened_gap(self, state: MatrixOutcome, last: bool) -> float:
        """The gap of a settled γ, by the barrier if nearly empty orbitals keep it open."""
        problem = self._problem
        tolerance = self._settings.conv_tol_gap
        if state.gap < tolerance or self._exact or state.point.kinks:
            return state.gap
        if keeps_symmetry(problem, self._sites):  # whole matrices may not fit into memory
            return state.gap
        self._failed_gap_tests += 1
        due = last or self._failed_gap_tests % _RETRY == 2
        constrained = lagrangian(state.point, self._fixed_sites)
        if not (due and only_nearly_empty_orbitals_fail(constrained, problem.nelec, tolerance)):
            return state.gap
        return min(state.gap, central_gap(problem, state.point, tolerance, self._sites))

    def is_stationary(self, state: MatrixOutcome) -> bool:
        """Whether there is no point in asking for a trial matrix."""
        settings = self._settings
        tiny = state.gap < min(settings.conv_tol, settings.conv_tol_gap, 1e-8) / 100
        at_start = state.point is self._start
        return tiny and self._certified_gap(state.point, at_start) < settings.conv_tol_gap

    def _has_stalled(self, change: float, new_gap: float) -> bool:
        gained = change < -_GAIN * self._problem.scale or new_gap < 0.9 * self._lowest_gap
        self._lowest_gap = min(self._lowest_gap, new_gap)
        self._cycles_without_gain = 0 if gained else self._cycles_without_gain + 1
        return self._cycles_without_gain >= _PATIENCE

    def record(self, state: MatrixOutcome, before: Evaluation, trial: Evaluation | None) -> Cycle:
        """Add the cycle from ``before`` to ``state``, and set its stop reason if it is the last."""
        settings = self._settings
        number = len(state.history) + 1
        change = state.point.energy - before.energy
        stalled = self._has_stalled(change, state.gap) or trial is None
        last = stalled or number == settings.max_cycle
        # While the search goes on, a rejected trial matrix shows that γ has not settled.
        reached = state.point if trial is None or stalled or self._exact else trial
        moved = distance(before.density, reached.density)
        cycle = Cycle(
            cycle=number, e_tot=state.point.energy, delta_e=change, delta_dm=moved, gap=state.gap
        )
        if settings.settled(cycle) or last:
            at_start = self._exact and state.point is self._start
            state.gap = self._certified_gap(state.point, at_start)
            if settings.settled(cycle):
                state.gap = self._tightened_gap(state, last)
            cycle = replace(cycle, gap=state.gap)
        if settings.converged(cycle):
            state.stop_reason = "converged"
        elif stalled:
            state.stop_reason = "jammed"
        elif number == settings.max_cycle:
            state.stop_reason = "max_cycle"
        state.history.append(cycle)
        return cycle
