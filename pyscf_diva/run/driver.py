"""One run: the chosen algorithm, with the log, the chkfile and the callback listening."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from pyscf.lib import logger

from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.basis import NO_SITES
from pyscf_diva.hamiltonian.review import review
from pyscf_diva.results import Results, chkfile
from pyscf_diva.results.results import collect
from pyscf_diva.run import start
from pyscf_diva.run.listener import Listener
from pyscf_diva.run.progress import Progress
from pyscf_diva.run.settings import Options
from pyscf_diva.solvers.matrix import diva, scaling, soft


def run(
    hamiltonian: Hamiltonian,
    options: Options,
    dm0: Any,
    log: logger.Logger,
    adopt: Callable[[Results], None],
    reviewed: bool = False,
) -> None:
    """Minimise, and hand the results to ``adopt``, again and again as they improve."""
    basis, functional, settings = hamiltonian.basis, options.functional, options.solver
    reference, progress = Reference(hamiltonian), Progress(log)
    problem = progress.watch(functional._problem(hamiltonian, reference))
    given = None if dm0 is None else basis.user_density(dm0, hamiltonian.nelec, "dm0")
    writer = None
    if options.chkfile:
        writer = chkfile.Writer(options.chkfile, hamiltonian.fingerprint, hamiltonian.mol)
    e_reference = review(hamiltonian, reference, log, trusted=reviewed)
    potential = start.first_potential(options, hamiltonian, reference, dm0)
    if not basis.has_sites:
        log.warn("v_hxc is None: %s", NO_SITES)
    if options.algorithm == "scaling" and given is None:
        start.review_for_scaling(hamiltonian, reference, log)
    density = given or reference.density
    functional._announce(hamiltonian, density, log.warn)
    first = problem.evaluate(density)

    results = partial(collect, hamiltonian, functional, options.algorithm, problem, e_reference)
    listener = Listener(options, adopt, progress, writer, results)
    try:
        if options.algorithm == "scaling":
            scaling.minimise(problem, first, settings, reference.fock, listener.cycle)
        elif options.algorithm == "soft" and basis.has_sites:
            reports = soft.Reports(listener.cycle, listener.free_step, listener.other_step)
            soft.minimise(problem, first, settings, potential, reports)
        else:
            diva.minimise(problem, first, settings, listener.cycle)
    finally:
        listener.flush()
