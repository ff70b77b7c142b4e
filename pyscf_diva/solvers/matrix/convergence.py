"""The test that ends a DIVA run: converged, jammed, or out of cycles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_diva.density import Array, distance
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.records import Cycle
from pyscf_diva.solvers.matrix.barrier import central_gap, only_faint_orbitals_fail
from pyscf_diva.solvers.matrix.stationarity import certified_gap, gap, lagrangian
from pyscf_diva.solvers.matrix.uniform import keeps_symmetry
from pyscf_diva.solvers.outcome import Outcome, Settings

# So many cycles without a gain in the energy or in the gap are a jam.
_PATIENCE = 8
# The least gain in the energy that counts, relative to the energy scale.
_GAIN = 1e-10
# The rounding error of an energy in a nearly dependent basis, on the same scale.
_WORST_NOISE = 1e-6
# The barrier costs several cycles. It waits for one more, and is then tried once in so many.
_RETRY = 6


def is_better(trial: Evaluation, trial_gap: float, state: Outcome, scale: float) -> bool:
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


class Convergence:
    """``sites``: the diagonal, if it is held. ``exact``: trial matrices are mere directions."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        start: Evaluation,
        sites: Array | None,
        exact: bool,
    ) -> None:
        self._problem, self._settings, self._start = problem, settings, start
        self._sites, self._fixed_sites, self._exact = sites, sites is not None, exact
        self._failed_proofs = 0
        self._lowest_gap, self._idle = np.inf, 0

    def gap(self, point: Evaluation) -> float:
        return max(0.0, gap(lagrangian(point, self._fixed_sites), self._problem.nelec))

    def _proof(self, point: Evaluation, at_start: bool) -> float:
        tolerance = self._settings.conv_tol_gap
        return certified_gap(self._problem, point, tolerance, self._fixed_sites, at_start)

    def _sharpened(self, state: Outcome, last: bool) -> float:
        """The gap of a settled γ, by the barrier if faint orbitals keep it from closing."""
        problem, tolerance = self._problem, self._settings.conv_tol_gap
        if state.gap < tolerance or self._exact or state.point.kinks:
            return state.gap
        if keeps_symmetry(problem, self._sites):  # whole matrices may not fit into memory
            return state.gap
        self._failed_proofs += 1
        due = last or self._failed_proofs % _RETRY == 2
        seen = lagrangian(state.point, self._fixed_sites)
        if not (due and only_faint_orbitals_fail(seen, problem.nelec, tolerance)):
            return state.gap
        return min(state.gap, central_gap(problem, state.point, tolerance, self._sites))

    def is_stationary(self, state: Outcome) -> bool:
        """Whether there is no point in asking for a trial matrix."""
        settings = self._settings
        tiny = state.gap < min(settings.conv_tol, settings.conv_tol_gap, 1e-8) / 100
        return tiny and self._proof(state.point, state.point is self._start) < settings.conv_tol_gap

    def _is_stuck(self, change: float, new_gap: float) -> bool:
        gained = change < -_GAIN * self._problem.scale or new_gap < 0.9 * self._lowest_gap
        self._lowest_gap = min(self._lowest_gap, new_gap)
        self._idle = 0 if gained else self._idle + 1
        return self._idle >= _PATIENCE

    def record(self, state: Outcome, before: Evaluation, trial: Evaluation | None) -> Cycle:
        """Add the cycle from ``before`` to ``state``, and set its stop reason if it is the last."""
        settings, number = self._settings, len(state.history) + 1
        change = state.point.energy - before.energy
        jammed = self._is_stuck(change, state.gap) or trial is None
        # While the search goes on, a guess that was turned down shows that γ is not at rest.
        reached = state.point if trial is None or jammed or self._exact else trial
        moved = distance(before.density, reached.density)
        cycle = Cycle(number, state.point.energy, change, moved, state.gap)
        if settings.settled(cycle) or jammed or number == settings.max_cycle:
            state.gap = self._proof(state.point, self._exact and state.point is self._start)
            if settings.settled(cycle):
                state.gap = self._sharpened(state, jammed or number == settings.max_cycle)
            cycle = replace(cycle, gap=state.gap)
        if settings.converged(cycle):
            state.stop_reason = "converged"
        elif jammed:
            state.stop_reason = "jammed"
        elif number == settings.max_cycle:
            state.stop_reason = "max_cycle"
        state.history.append(cycle)
        return cycle
