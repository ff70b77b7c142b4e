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
from pyscf_diva.run.listener import Listener
from pyscf_diva.run.matrix import MatrixRun
from pyscf_diva.run.orbital import OrbitalRun
from pyscf_diva.run.progress import Progress
from pyscf_diva.run.settings import Options


def run(
    hamiltonian: Hamiltonian,
    options: Options,
    dm0: Any,
    log: logger.Logger,
    adopt: Callable[[Results], None],
    reviewed: bool = False,
    previous: Results | None = None,
) -> None:
    """Minimise, and hand the results to ``adopt``, again and again as they improve.

    A restart from the ``previous`` results goes on where they ended.
    """
    reference, progress = Reference(hamiltonian), Progress(log)
    kind = OrbitalRun if options.by_orbital else MatrixRun
    job = kind(reference, options, dm0, progress, previous)
    writer = None
    if options.chkfile:
        writer = chkfile.Writer(options.chkfile, hamiltonian.fingerprint, hamiltonian.mol)
    e_reference = review(hamiltonian, reference, log, trusted=reviewed)
    if not hamiltonian.basis.has_sites:
        log.warn("v_hxc is None: %s", NO_SITES)
    listener = Listener(options, adopt, progress, writer, partial(job.results, e_reference))
    try:
        job.minimise(listener, log)
    finally:
        listener.flush()
