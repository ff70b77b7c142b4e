"""The search over the minima of an energy that is not convex.

The first search is the user's algorithm. Each later one starts from a nudge of the best γ
so far, and the nudges grow while they gain nothing. Where one gets below that γ, the user's
algorithm takes over, and its cycles join the history. No state is reported as converged
before the last search has ended.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pyscf_diva.density import Density
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.records import Cycle
from pyscf_diva.solvers.matrix import nudge
from pyscf_diva.solvers.matrix.stationarity import gap_of_coupled_sites
from pyscf_diva.solvers.matrix.uniform import is_symmetric
from pyscf_diva.solvers.outcome import Callbacks, MatrixOutcome, Settings

Algorithm = Callable[[Problem, Evaluation, Callbacks[MatrixOutcome]], MatrixOutcome]
# Where the first γ is from: the user, a converged SCF of a molecule or a model, or any other SCF.
FirstGamma = Literal["given", "molecule", "model", "unconverged"]

# The strengths of the first two nudges, which test for a saddle.
_TESTS = (nudge.GENTLE, 0.1)
# The strengths of the later nudges, taken in turn, which hop to another minimum.
_HOPS = (0.3, 0.5)
# Up to this many orbitals a search takes a fraction of a second.
_SMALL = 32
# By default a run on a small system ends after so many searches in a row without a gain.
# A model's SCF has many solutions, and one that did not converge may have stopped anywhere.
_SMALL_PATIENCE: dict[FirstGamma, int] = {"given": 2, "molecule": 2, "model": 3, "unconverged": 10}
# The same for a large system, where searches take longer.
_LARGE_PATIENCE: dict[FirstGamma, int] = {"given": 1, "molecule": 1, "model": 1, "unconverged": 3}
# A default run that still gains after so many searches is not converged.
_MOST_SEARCHES = 100


def _is_small(problem: Problem) -> bool:
    return problem.hcore.shape[-1] <= _SMALL and not problem.expensive


@dataclass(frozen=True)
class MatrixPlan:
    """How many searches a run makes.

    ``searches`` is the user's number, or None for as many as it takes.
    ``checked`` holds the ascending minima of an earlier run, if this one restarts from its end.
    """

    searches: int | None
    origin: FirstGamma
    checked: tuple[float, ...] = ()

    def is_single(self, problem: Problem) -> bool:
        """Whether it is clear from the start that there is one search."""
        if problem.convex:
            return True
        if self.searches is not None:
            return self.searches == 1
        symmetric = problem.shells is not None and self.origin != "given"
        return not problem.check_saddles or (symmetric and not _is_small(problem))

    def is_known(self, problem: Problem, settings: Settings, energy: float) -> bool:
        """Whether the earlier run has already checked the minimum of this energy."""
        if self.searches is not None or len(self.checked) < 2:
            return False
        lower, higher = sorted([energy, self.checked[0]])
        return not nudge.is_lower(problem, settings, lower, than=higher)

    def is_met(self, problem: Problem, count: int, failures: int) -> bool:
        """Whether ``count`` searches are enough, the last ``failures`` of them without a gain."""
        if self.searches is not None:
            return count >= self.searches
        patience = _SMALL_PATIENCE if _is_small(problem) else _LARGE_PATIENCE
        return failures >= patience[self.origin]


class _Searches:
    """The state of the run: the best outcome, the cycles that led to it, and each search's end."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        descend: Algorithm,
        reports: Callbacks[MatrixOutcome],
    ) -> None:
        self._problem = problem
        self._settings = settings
        self._descend = descend
        self._reports = reports
        self._history: list[Cycle] = []
        self._tried_core_guess = False
        self.minima: list[float] = []
        self.failures = 0

    def _unfinished(self, outcome: MatrixOutcome) -> MatrixOutcome:
        minima = [*self.minima, outcome.point.energy]
        history = list(self._history)
        return replace(outcome, stop_reason="interrupted", history=history, minima=minima)

    def _cycle(self, cycle: Cycle, outcome: MatrixOutcome) -> None:
        self._history.append(replace(cycle, cycle=len(self._history) + 1))
        self._reports.cycle(self._history[-1], self._unfinished(outcome))

    def _free_step(self, step: Cycle, outcome: MatrixOutcome) -> None:
        self._reports.best_step(step, self._unfinished(outcome))

    def descend(self, problem: Problem, start: Evaluation) -> None:
        """Run the user's algorithm, and keep its outcome as the best."""
        reports = replace(self._reports, cycle=self._cycle, best_step=self._free_step)
        self.best = self._descend(problem, start, reports)
        self.failures = 0
        self.minima.append(self.best.point.energy)

    def _next_start(self) -> tuple[Density, float]:
        """The γ to nudge, and how hard. The first hop is to the state without interaction."""
        problem = self._problem
        density = self.best.point.density
        if self.failures < len(_TESTS):
            return density, _TESTS[self.failures]
        if self._tried_core_guess:
            return density, _HOPS[len(self.minima) % len(_HOPS)]
        self._tried_core_guess = True
        levels, orbitals = np.linalg.eigh(problem.hcore)
        return Density.filled(orbitals, levels, problem.nelec), nudge.GENTLE

    def search_again(self) -> None:
        problem = replace(self._problem, shells=None)
        known = self.best.point
        centre, strength = self._next_start()
        start = nudge.nudged(centre, problem, seed=len(self.minima), strength=strength)
        found = nudge.search(problem, start, known, self._settings, self._reports.other_step)
        if nudge.is_lower(problem, self._settings, found.point.energy, known.energy):
            self.descend(problem, found.point)
        else:
            self.failures += 1
            self.minima.append(max(found.point.energy, known.energy))

    def accept_singular_minimum(self) -> None:
        """Accept a run that stalled at isolated sites as converged.

        The other sites must be stationary, and no nudge may have lowered the energy.
        """
        best = self.best
        tested = self.failures >= len(_TESTS) and (best.pks is None or best.pks.converged)
        if best.stop_reason == "jammed" and tested:
            gap = gap_of_coupled_sites(best.point)
            if gap < self._settings.conv_tol_gap:
                best.gap = gap
                best.stop_reason = "converged"

    def outcome(self) -> MatrixOutcome:
        return replace(self.best, history=self._history, minima=self.minima)


def _needs_no_check(problem: Problem, settings: Settings, best: MatrixOutcome) -> bool:
    """Whether the run has hit a limit that the user chose, or has converged on equivalent sites."""
    if best.stop_reason != "converged":
        return best.stop_reason == "max_cycle" or settings.trial == "ray"
    return problem.shells is not None and is_symmetric(problem.shells, best.point.density)


def minimise(
    problem: Problem,
    start: Evaluation,
    settings: Settings,
    plan: MatrixPlan,
    descend: Algorithm,
    reports: Callbacks[MatrixOutcome],
) -> MatrixOutcome:
    """Minimise with ``descend`` from ``start``, and search on for as long as ``plan`` says."""
    if plan.is_single(problem):
        return descend(problem, start, reports)
    if plan.searches is not None:
        problem.reserve()
    run = _Searches(problem, settings, descend, reports)
    run.descend(problem, start)
    energy = run.minima[0]
    if plan.is_known(problem, settings, energy):
        run.minima += [max(energy, other) for other in plan.checked[1:]]
        reports.search(1, energy, run.outcome())
        return run.outcome()
    while not plan.is_met(problem, len(run.minima), run.failures):
        if plan.searches is None and _needs_no_check(problem, settings, run.best):
            break
        if plan.searches is None and len(run.minima) >= _MOST_SEARCHES and not run.failures:
            run.best.stop_reason = "max_cycle"
            break
        reports.search(len(run.minima), run.minima[-1], None)
        run.search_again()
    run.accept_singular_minimum()
    reports.search(len(run.minima), run.minima[-1], run.outcome())
    return run.outcome()
