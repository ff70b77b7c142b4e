"""The run of a functional of γ: DIVA, SOFT-DIVA or the first direction."""

from __future__ import annotations

from typing import Any

from pyscf.lib import logger

from pyscf_diva.hamiltonian import Reference
from pyscf_diva.results import Results
from pyscf_diva.results.results import collect
from pyscf_diva.run import start
from pyscf_diva.run.listener import Listener
from pyscf_diva.run.progress import Progress
from pyscf_diva.run.settings import Options
from pyscf_diva.solvers.matrix import diva, scaling, soft
from pyscf_diva.solvers.outcome import Outcome


class MatrixRun:
    """Setting it up checks the input, and ``minimise`` does the work."""

    def __init__(
        self, reference: Reference, options: Options, dm0: Any, progress: Progress
    ) -> None:
        hamiltonian = self._hamiltonian = reference.hamiltonian
        self._reference, self._options, self._dm0 = reference, options, dm0
        self._problem = progress.watch(options.functional._problem(hamiltonian, reference))
        self._given = None
        if dm0 is not None:
            self._given = hamiltonian.basis.user_density(dm0, hamiltonian.nelec, "dm0")

    def results(self, e_reference: float, outcome: Outcome) -> Results:
        functional, algorithm = self._options.functional, self._options.algorithm
        return collect(
            self._hamiltonian, functional, algorithm, self._problem, e_reference, outcome
        )

    def minimise(self, listener: Listener, log: logger.Logger) -> None:
        hamiltonian, reference, options = self._hamiltonian, self._reference, self._options
        problem, settings = self._problem, options.solver
        potential = start.first_potential(options, hamiltonian, reference, self._dm0)
        if options.algorithm == "scaling" and self._given is None:
            start.review_for_scaling(hamiltonian, reference, log)
        density = self._given or reference.density
        options.functional._announce(hamiltonian, density, log.warn)
        first = problem.evaluate(density)
        if options.algorithm == "scaling":
            scaling.minimise(problem, first, settings, reference.fock, listener.one_step_cycle)
        elif options.algorithm == "soft" and hamiltonian.basis.has_sites:
            reports = soft.Reports(listener.cycle, listener.free_step, listener.other_step)
            soft.minimise(problem, first, settings, potential, reports)
        else:
            diva.minimise(problem, first, settings, listener.one_step_cycle)
