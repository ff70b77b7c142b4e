"""One log line a step, and now and then a line from a long run at PySCF's default verbosity."""

from __future__ import annotations

import time
from dataclasses import replace

from pyscf.lib import logger

from pyscf_diva.density import Density
from pyscf_diva.objective import Evaluation, Multipliers, Problem
from pyscf_diva.records import Cycle

# A step is shown after so many seconds without one.
_STEP_SECONDS = 5.0
# Work within a step is shown after so many seconds without any line.
_SILENT_SECONDS = 15.0


class Progress:
    """Energies are shown for one of the ``cells``."""

    def __init__(self, log: logger.Logger, cells: int = 1) -> None:
        self._cells = cells
        self.log = log
        self._began = time.monotonic()
        self._last_step = self._began
        self._last_line = self._began

    def step(self, label: str, cycle: Cycle) -> None:
        overdue = time.monotonic() - self._last_step > _STEP_SECONDS
        if overdue:
            self._last_step = time.monotonic()
            self._last_line = self._last_step
        write = self.log.note if overdue else self.log.info
        write(
            "%s %d E= %.15g  delta_E= %4.3g  |ddm|= %4.3g  gap= %4.3g",
            label,
            cycle.cycle,
            cycle.e_tot / self._cells,
            cycle.delta_e / self._cells,
            cycle.delta_dm / self._cells**0.5,
            cycle.gap / self._cells,
        )

    def search(self, number: int, energy: float) -> None:
        self.log.info("search %d ended at E= %.15g", number, energy / self._cells)

    def show_progress(self, news: str) -> None:
        if time.monotonic() - self._last_line > _SILENT_SECONDS:
            self._last_line = time.monotonic()
            self.log.note("    after %.0f s: %s", self._last_line - self._began, news)

    def watch(self, problem: Problem, news: str = "") -> Problem:
        """The same problem, which shows the ``news``, or else its energy, at each evaluation."""

        def evaluate(density: Density, multipliers: Multipliers | None = None) -> Evaluation:
            point = problem.evaluate(density, multipliers)
            self.show_progress(news or f"trial E= {point.energy / self._cells:.15g}")
            return point

        return replace(problem, evaluate=evaluate, show_progress=self.show_progress)
