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
from pyscf_diva.records import Cycle
from pyscf_diva.solvers import diva
from pyscf_diva.solvers.fixed_sites import carried_to, updated_potential
from pyscf_diva.solvers.pks import Ensemble, Inversion
from pyscf_diva.solvers.stationarity import certified_gap

# A site this close to empty or full has a potential that is as good as infinite. The
# second number is the share of a uniform filling that is then mixed in.
_NEARLY_INTEGER, _UNIFORM_SHARE = 1e-6, 0.01
# The paper's update must shrink the gap by this factor in a cycle.
_CONTRACTION = 0.5
# Free steps stop when they have shrunk the gap by this factor.
_FREE_GAIN = 0.01
# The least number of steps that a minimisation within a cycle may take.
_INNER_STEPS = 200


@dataclass(frozen=True)
class Reports:
    """Who hears of a cycle, of a free step, and of a step whose γ is not one to keep."""

    cycle: diva.Report
    free_step: diva.Report
    other_step: diva.Report


def _ground_state(problem: Problem, potential: Array) -> Ensemble:
    """The pKS build, kept away from sites that are empty or full."""
    levels, orbitals = np.linalg.eigh(problem.hcore + diagonal_matrix(potential))
    filling = Density.filled(orbitals, levels, problem.nelec).occupations
    pks = Ensemble(potential, levels, orbitals, filling)
    sites = pks.site_occupations
    variable = is_variable(problem.nelec, sites.shape[-1])[:, None]
    if not (variable & (np.minimum(sites, 1 - sites) < _NEARLY_INTEGER)).any():
        return pks
    sites = sites + _UNIFORM_SHARE * (sites.mean(axis=-1, keepdims=True) - sites)
    mu = pks.highest_occupied
    return Inversion(problem.hcore, sites, potential, mu, problem.scale).solve()


class _Loop:
    def __init__(self, problem: Problem, settings: diva.Settings, reports: Reports) -> None:
        self._problem, self._reports = problem, reports
        self._settings = replace(settings, multi=settings.trial == "ray")
        self._inner = replace(self._settings, max_cycle=max(settings.max_cycle, _INNER_STEPS))

    def _free(self, state: diva.Outcome, start: Evaluation) -> tuple[diva.Outcome, bool]:
        """Steps with a free diagonal, and whether they were meant to reach the minimum."""
        settings, target = self._settings, _FREE_GAIN * state.gap
        final = not state.history or target < settings.conv_tol_gap
        if state.history:
            settings = self._inner
        if not final:
            settings = replace(settings, conv_tol=np.inf, conv_tol_dm=np.inf, conv_tol_gap=target)

        def report(step: Cycle, outcome: diva.Outcome) -> None:
            so_far = diva.Outcome(outcome.point, outcome.gap, history=state.history)
            self._reports.free_step(step, so_far)

        found = diva.minimise(self._problem, state.point, settings, report)
        if found.stop_reason == "jammed" and state.history:
            # The paper's update has led into a corner. The first γ may know a way round it.
            again = diva.minimise(self._problem, start, self._inner, self._reports.other_step)
            if again.point.energy < found.point.energy:
                return again, True
        return found, final

    def _fixed(self, pks: Ensemble, guess: Evaluation) -> diva.Outcome:
        problem = self._problem
        sites = pks.site_occupations
        sites *= (problem.nelec / np.maximum(sites.sum(axis=-1), 1e-300))[:, None]
        if self._settings.trial == "ray" or guess.density.idempotent:
            density = Density(pks.orbitals, angles_of(pks.occupations))
        else:
            density = guess.density
        start = problem.evaluate(carried_to(problem, density, sites), guess.multipliers)
        return diva.minimise(problem, start, self._inner, self._reports.other_step, sites)

    def run(self, start: Evaluation, potential: Array | None) -> diva.Outcome:
        problem, settings = self._problem, self._settings
        state = diva.Outcome(start)
        for number in range(1, settings.max_cycle + 1):
            steps: list[Cycle] = []
            before, ended = state.point, None
            if potential is None:
                found, final = self._free(state, start)
                steps += found.history
                pks = Inversion.at(problem, found.point).solve()
                # A free minimum is also the minimum at its own occupations.
                if final or found.stop_reason != "converged":
                    ended = found.stop_reason
                if ended == "converged" and not pks.converged:
                    ended = "jammed"
            else:
                pks = _ground_state(problem, potential)
            if ended is None:
                found = self._fixed(pks, before if potential is not None else found.point)
                steps += found.history
                found.gap = certified_gap(problem, found.point, settings.conv_tol_gap)

            point = found.point
            change = point.energy - before.energy, distance(before.density, point.density)
            cycle = Cycle(
                number,
                point.energy,
                *((steps[-1].delta_e, steps[-1].delta_dm) if ended else change),
                found.gap,
                site_occ=spin_summed(point.density.site_occupations),
                v_hxc=unstack(pks.potential),
                inner=tuple(steps),
            )
            settled = settings.converged(cycle)
            lower = number == 1 or point.energy < before.energy
            trusted = lower and potential is not None and found.gap < _CONTRACTION * state.gap
            potential = updated_potential(problem, point, pks) if trusted else None
            if lower or ended or settled:
                state.point, state.gap = point, found.gap
                state.pks = pks if ended else None
            if ended or settled:
                state.stop_reason = ended or "converged"
            elif number == settings.max_cycle:
                state.stop_reason = "max_cycle"
            state.history.append(cycle)
            self._reports.cycle(cycle, state)
            if state.stop_reason != "interrupted":
                break
        return state


def minimise(
    problem: Problem,
    start: Evaluation,
    settings: diva.Settings,
    potential: Array | None,
    reports: Reports,
) -> diva.Outcome:
    """Run SOFT-DIVA from a first potential, or without one from the minimum near γ."""
    return _Loop(problem, settings, reports).run(start, potential)
