"""One run: the chosen algorithm, with the log, the chkfile and the callback listening."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from pyscf.lib import logger

from pyscf_diva import chkfile, options, results, start
from pyscf_diva.functionals import Functional
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.records import Cycle
from pyscf_diva.solvers import diva, scaling, soft

if TYPE_CHECKING:
    from pyscf_diva.method import DIVA

# At PySCF's default verbosity, a run reports after so many seconds of silence.
_QUIET_SECONDS = 5.0
# A free step is saved if the last save is this old. A write can cost more than a step.
_UNSAVED_SECONDS = 1.0


class _Listener:
    """Hears of every step, and keeps the calculation and its chkfile up to date."""

    def __init__(
        self,
        calc: DIVA,
        writer: chkfile.Writer | None,
        collect: Callable[[diva.Outcome], results.Results],
    ) -> None:
        self._calc, self._writer, self._collect = calc, writer, collect
        self._log = logger.new_logger(calc)
        self._spoke, self._saved = time.monotonic(), -math.inf
        self._unsaved: diva.Outcome | None = None

    def _say(self, label: str, cycle: Cycle) -> None:
        overdue = time.monotonic() - self._spoke > _QUIET_SECONDS
        if overdue:
            self._spoke = time.monotonic()
        (self._log.note if overdue else self._log.info)(
            "%s %d E= %.15g  delta_E= %4.3g  |ddm|= %4.3g  gap= %4.3g",
            *(label, cycle.cycle, cycle.e_tot, cycle.delta_e, cycle.delta_dm, cycle.gap),
        )

    def _save(self, outcome: diva.Outcome) -> None:
        self._unsaved = None
        collected = self._collect(outcome)
        self._calc._adopt(collected)
        if self._writer:
            self._writer.write(collected)
        self._saved = time.monotonic()

    def flush(self) -> None:
        """Save the last free step of a run that an exception has cut short."""
        if self._unsaved is not None:
            self._save(self._unsaved)

    def cycle(self, cycle: Cycle, outcome: diva.Outcome) -> None:
        self._say("cycle=", cycle)
        self._save(outcome)
        if self._calc.callback:
            self._calc.callback(cycle)

    def free_step(self, step: Cycle, outcome: diva.Outcome) -> None:
        self._say("  free step", step)
        self._unsaved = outcome
        if time.monotonic() - self._saved > _UNSAVED_SECONDS:
            self._save(outcome)

    def other_step(self, step: Cycle, outcome: diva.Outcome) -> None:
        self._say("  inner step", step)


def run(
    calc: DIVA,
    hamiltonian: Hamiltonian,
    functional: Functional,
    settings: diva.Settings,
    dm0: Any,
) -> None:
    """Minimise, and leave the results on ``calc``."""
    log, basis = logger.new_logger(calc), hamiltonian.basis
    problem = functional._problem(hamiltonian)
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
    listener = _Listener(calc, writer, collect)
    if calc.algorithm == "scaling":
        scaling.minimise(problem, first, settings, hamiltonian.fock, listener.cycle)
    elif calc.algorithm == "soft" and basis.has_sites:
        reports = soft.Reports(listener.cycle, listener.free_step, listener.other_step)
        try:
            soft.minimise(problem, first, settings, potential, reports)
        finally:
            listener.flush()
    else:
        multi = settings.multi or (calc.algorithm == "soft" and calc.trial == "ray")
        diva.minimise(problem, first, replace(settings, multi=multi), listener.cycle)
