"""One run: the chosen algorithm, with the log, the chkfile and the callback listening."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from pyscf.lib import logger

from pyscf_diva import chkfile, options, results, start
from pyscf_diva.functionals import Functional
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.progress import Progress
from pyscf_diva.records import Cycle
from pyscf_diva.solvers import diva, scaling, soft

if TYPE_CHECKING:
    from pyscf_diva.method import DIVA

# A free step is saved if the last save is this old. A write can cost more than a step.
_UNSAVED_SECONDS = 1.0


class _Listener:
    """Hears of every step, and keeps the calculation and its chkfile up to date."""

    def __init__(
        self,
        calc: DIVA,
        progress: Progress,
        writer: chkfile.Writer | None,
        collect: Callable[[diva.Outcome], results.Results],
    ) -> None:
        self._calc, self._writer, self._collect = calc, writer, collect
        self._progress, self._saved = progress, -math.inf
        self._unsaved: diva.Outcome | None = None

    def _save(self, outcome: diva.Outcome) -> None:
        self._unsaved = None
        try:
            collected = self._collect(outcome)
            self._calc._adopt(collected)
            if self._writer:
                self._writer.write(collected)
        except KeyboardInterrupt:
            self._unsaved = outcome
            raise
        self._saved = time.monotonic()

    def flush(self) -> None:
        """Save the last state of a run that an exception has cut short."""
        if self._unsaved is not None:
            self._save(self._unsaved)

    def cycle(self, cycle: Cycle, outcome: diva.Outcome) -> None:
        self._progress.step("cycle=", cycle)
        self._save(outcome)
        if self._calc.callback:
            self._calc.callback(cycle)

    def free_step(self, step: Cycle, outcome: diva.Outcome) -> None:
        self._progress.step("  free step", step)
        self._unsaved = outcome
        if time.monotonic() - self._saved > _UNSAVED_SECONDS:
            self._save(outcome)

    def other_step(self, step: Cycle, outcome: diva.Outcome) -> None:
        self._progress.step("  inner step", step)


def run(
    calc: DIVA,
    hamiltonian: Hamiltonian,
    functional: Functional,
    settings: diva.Settings,
    dm0: Any,
) -> None:
    """Minimise, and leave the results on ``calc``."""
    log, basis = logger.new_logger(calc), hamiltonian.basis
    progress = Progress(log)
    problem = progress.watch(functional._problem(hamiltonian))
    given = None if dm0 is None else basis.user_density(dm0, hamiltonian.nelec, "dm0")
    writer = None
    if calc.chkfile:
        writer = chkfile.Writer(calc.chkfile, hamiltonian.fingerprint, hamiltonian.mol)
    reference = start.review(hamiltonian, log, trusted=calc._reviewed)
    potential = None
    if calc.algorithm == "soft":
        potential = options.first_potential(calc.init_potential, hamiltonian, dm0)
    if not basis.has_sites:
        log.warn("v_hxc is None: %s", options.NO_SITES)
    if calc.algorithm == "scaling" and given is None:
        start.review_for_scaling(hamiltonian, log)
    density = given or hamiltonian.scf_density
    functional._announce(hamiltonian, density, log.warn)
    first = problem.evaluate(density)

    collect = partial(results.collect, hamiltonian, functional, calc.algorithm, problem, reference)
    listener = _Listener(calc, progress, writer, collect)
    try:
        if calc.algorithm == "scaling":
            scaling.minimise(problem, first, settings, hamiltonian.fock, listener.cycle)
        elif calc.algorithm == "soft" and basis.has_sites:
            reports = soft.Reports(listener.cycle, listener.free_step, listener.other_step)
            soft.minimise(problem, first, settings, potential, reports)
        else:
            diva.minimise(problem, first, settings, listener.cycle)
    finally:
        listener.flush()
