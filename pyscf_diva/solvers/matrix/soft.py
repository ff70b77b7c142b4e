"""SOFT-DIVA. A cycle builds the pKS system, minimises at its site occupations, and
updates the potential.

The paper's update is kept for as long as it lowers the energy and the gap. Where it does
not, or where no first potential is given, the next occupations come from DIVA steps that
leave the diagonal free, and the potential is the one that yields them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyscf_diva.density import (
    Array,
    Density,
    angles_of,
    diagonal_matrix,
    distance,
    is_variable,
    spin_summed,
    unstack,
)
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.records import Cycle, StopReason
from pyscf_diva.solvers.matrix import diva
from pyscf_diva.solvers.matrix.fixed_sites import updated_potential, with_site_occupations
from pyscf_diva.solvers.matrix.stationarity import certified_gap
from pyscf_diva.solvers.outcome import Callbacks, MatrixOutcome, Settings
from pyscf_diva.solvers.pks import Ensemble, Inversion

# A site this close to empty or full has a potential that is as good as infinite.
_NEARLY_INTEGER = 1e-6
# This share of a uniform filling is then mixed in, which keeps the potential finite.
_UNIFORM_SHARE = 0.01
# The paper's update must shrink the gap by this factor in a cycle.
_CONTRACTION = 0.5
# Free steps stop when they have shrunk the gap by this factor.
_FREE_GAIN = 0.01
# The least number of steps that a minimisation within a cycle may take.
_INNER_STEPS = 200


def _ground_state(problem: Problem, potential: Array) -> Ensemble:
    """The pKS system of a potential (spin, n), adjusted so that no site is empty or full."""
    levels, orbitals = np.linalg.eigh(problem.hcore + diagonal_matrix(potential))
    filling = Density.filled(orbitals, levels, problem.nelec).occupations
    pks = Ensemble(potential=potential, levels=levels, orbitals=orbitals, occupations=filling)
    sites = pks.site_occupations
    variable = is_variable(problem.nelec, sites.shape[-1])[:, None]
    if not (variable & (np.minimum(sites, 1 - sites) < _NEARLY_INTEGER)).any():
        return pks
    sites = sites + _UNIFORM_SHARE * (sites.mean(axis=-1, keepdims=True) - sites)
    inversion = Inversion(
        hcore=problem.hcore,
        site_occupations=sites,
        guess=potential,
        mu=pks.highest_occupied,
        scale=problem.scale,
    )
    return inversion.solve(problem.show_progress)


@dataclass(frozen=True)
class _CycleResult:
    """What one cycle found. ``stop_reason`` is set if no further cycle can do better."""

    pks: Ensemble
    point: Evaluation
    gap: float
    steps: list[Cycle]
    stop_reason: StopReason | None = None

    def record(self, number: int, before: Evaluation) -> Cycle:
        if self.stop_reason:
            delta_e = self.steps[-1].delta_e
            delta_dm = self.steps[-1].delta_dm
        else:
            delta_e = self.point.energy - before.energy
            delta_dm = distance(before.density, self.point.density)
        return Cycle(
            cycle=number,
            e_tot=self.point.energy,
            delta_e=delta_e,
            delta_dm=delta_dm,
            gap=self.gap,
            site_occ=spin_summed(self.point.density.site_occupations),
            v_hxc=unstack(self.pks.potential).copy(),
            inner=tuple(self.steps),
        )


class _Loop:
    """The cycles of one SOFT-DIVA run."""

    def __init__(
        self,
        problem: Problem,
        start: Evaluation,
        settings: Settings,
        reports: Callbacks[MatrixOutcome],
    ) -> None:
        self._problem = problem
        self._start = start
        self._reports = reports
        self._settings = settings
        self._inner = replace(self._settings, max_cycle=max(settings.max_cycle, _INNER_STEPS))
        self._state = MatrixOutcome(start)

    def _at_fixed_sites(self, pks: Ensemble, guess: Evaluation, steps: list[Cycle]) -> _CycleResult:
        """Minimise at the site occupations of the pKS system."""
        problem = self._problem
        sites = pks.site_occupations
        sites *= (problem.nelec / np.maximum(sites.sum(axis=-1), 1e-300))[:, None]
        density = guess.density
        if self._settings.trial == "ray" or density.idempotent:
            density = Density(pks.orbitals, angles_of(pks.occupations))
        start = problem.evaluate(with_site_occupations(problem, density, sites), guess.multipliers)
        found = diva.minimise(problem, start, self._inner, self._reports.other_step, sites)
        gap = certified_gap(problem, found.point, self._settings.conv_tol_gap)
        return _CycleResult(pks=pks, point=found.point, gap=gap, steps=steps + found.history)

    def _report_free_step(self, step: Cycle, outcome: MatrixOutcome) -> None:
        so_far = MatrixOutcome(outcome.point, gap=outcome.gap, history=self._state.history)
        self._reports.best_step(step, so_far)

    def _from_free_steps(self, last: bool) -> _CycleResult:
        """A cycle whose potential comes from steps with a free diagonal, to the end if ``last``."""
        problem = self._problem
        state = self._state
        settings = self._inner if state.history else self._settings
        target = _FREE_GAIN * state.gap
        last = last or not state.history or target < settings.conv_tol_gap
        if not last:
            settings = replace(settings, conv_tol=np.inf, conv_tol_dm=np.inf, conv_tol_gap=target)
        free = diva.minimise(problem, state.point, settings, self._report_free_step)
        if free.stop_reason == "jammed" and state.history:
            # The paper's update has led to a γ where DIVA stalls. A run from γ⁽⁰⁾ may avoid it.
            again = diva.minimise(problem, self._start, self._inner, self._reports.other_step)
            if again.point.energy < free.point.energy:
                free = again
            last = True
        pks = Inversion.at(problem, free.point).solve(problem.show_progress)
        if free.stop_reason == "converged" and not last:
            return self._at_fixed_sites(pks, free.point, free.history)
        # A free minimum is also the minimum at its own occupations.
        stop_reason = free.stop_reason
        if stop_reason == "converged" and not pks.converged:
            stop_reason = "jammed"
        return _CycleResult(
            pks=pks, point=free.point, gap=free.gap, steps=free.history, stop_reason=stop_reason
        )

    def _record(self, found: _CycleResult) -> None:
        """Keep what a cycle found if it is lower, test for convergence, and report."""
        state = self._state
        number = len(state.history) + 1
        cycle = found.record(number, state.point)
        stop_reason = found.stop_reason
        if stop_reason is None and self._settings.converged(cycle):
            stop_reason = "converged"
        if stop_reason or self._is_lower(found):
            state.point = found.point
            state.gap = found.gap
            state.pks = found.pks if found.stop_reason else None
        if stop_reason:
            state.stop_reason = stop_reason
        elif number == self._settings.max_cycle:
            state.stop_reason = "max_cycle"
        state.history.append(cycle)
        self._reports.cycle(cycle, state)

    def _is_lower(self, found: _CycleResult) -> bool:
        return not self._state.history or found.point.energy < self._state.point.energy

    def run(self, potential: Array | None) -> MatrixOutcome:
        problem = self._problem
        state = self._state
        # The paper's cycles, for as long as they help.
        while potential is not None and not state.finished:
            # 1. The pKS system gives n.
            pks = _ground_state(problem, potential)
            # 2. DIVA minimises at that n.
            found = self._at_fixed_sites(pks, state.point, [])
            # 3. ∂E/∂n updates the potential.
            helped = self._is_lower(found) and found.gap < _CONTRACTION * state.gap
            potential = updated_potential(problem, found.point, pks) if helped else None
            self._record(found)
        stalled = False
        while not state.finished:
            before = state.gap
            self._record(self._from_free_steps(last=stalled))
            stalled = state.gap > _CONTRACTION * before
        return state


def minimise(
    problem: Problem,
    start: Evaluation,
    settings: Settings,
    potential: Array | None,
    reports: Callbacks[MatrixOutcome],
) -> MatrixOutcome:
    """Run SOFT-DIVA from a first V_Hxc, (spin, n), or without one from the minimum near γ."""
    return _Loop(problem, start, settings, reports).run(potential)
