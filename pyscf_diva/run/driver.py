"""One run: the chosen algorithm, with the log, the chkfile and the callbacks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from pyscf.lib import logger

from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.basis import NO_SITES
from pyscf_diva.hamiltonian.frozen import Partition, active_hamiltonian
from pyscf_diva.hamiltonian.mean_field import as_given
from pyscf_diva.hamiltonian.review import review
from pyscf_diva.progress import Progress
from pyscf_diva.results import FrozenOrbitals, Results, chkfile
from pyscf_diva.results.embedding import embedded
from pyscf_diva.results.per_cell import per_cell
from pyscf_diva.run.cells import for_supercell
from pyscf_diva.run.kinds import run_class
from pyscf_diva.run.listener import Listener
from pyscf_diva.run.origin import Origin
from pyscf_diva.run.settings import Options
from pyscf_diva.solvers.outcome import Outcome

# Frozen orbitals that overlap active ones by more than this are other ones.
_OTHER_ORBITALS = 0.1


def _warn_of_other_core(
    origin: Origin, options: Options, frozen: Partition, whole: Hamiltonian, log: logger.Logger
) -> None:
    """A chkfile restores ``frozen``, but not the ``mo_coeff`` that it counted."""
    last = origin.previous
    if last is None or origin.dm0 is None or last.frozen.option != options.frozen:
        return
    is_restart = last.matches_density(origin.dm0)
    if is_restart and last.partition.distance(frozen, whole.basis) > _OTHER_ORBITALS:
        log.warn(
            "This run freezes other orbitals than the results that it goes on from. Give DIVA "
            "the mo_coeff that those were frozen from."
        )


def run(
    hamiltonian: Hamiltonian,
    options: Options,
    origin: Origin,
    log: logger.Logger,
    adopt: Callable[[Results], None],
    reviewed: bool = False,
) -> None:
    """Minimise, and hand the results to ``adopt``, again and again as they improve."""
    mesh = hamiltonian.integrals.mesh
    if mesh is not None:
        options = for_supercell(options, mesh, hamiltonian.mol.nao)
    progress = Progress(log, 1 if mesh is None else len(mesh))
    functional = options.functional
    integrals = functional.integrals_to_take(hamiltonian.integrals)
    whole = Reference(hamiltonian)
    reference = whole
    partition = None
    frozen = FrozenOrbitals()
    if options.frozen:
        partition = Partition.of_mean_field(hamiltonian, options.frozen, options.mo_coeff)
        _warn_of_other_core(origin, options, partition, hamiltonian, log)
        reference = Reference(active_hamiltonian(hamiltonian, partition, integrals))
        frozen = FrozenOrbitals(options.frozen, partition.full.shape[1], partition.empty.shape[1])
    job = run_class(functional)(reference, options, progress, origin, frozen)
    writer = None
    if options.chkfile:
        mol = as_given(hamiltonian.mf).mol
        writer = chkfile.Writer(options.chkfile, hamiltonian.fingerprint, mol)
    e_reference = review(hamiltonian, whole, log, trusted=reviewed)
    if integrals is not hamiltonian.integrals:
        log.warn("%r needs J and K from the same integrals, and takes exact ones.", functional)
    if not functional.can_keep_a_state:
        job.warn_of_unkept_state()
    if not hamiltonian.basis.has_sites:
        log.warn("v_hxc is None: %s", NO_SITES)

    def collect(outcome: Outcome) -> Results:
        results = replace(job.results(e_reference, outcome), fingerprint=hamiltonian.fingerprint)
        if mesh is not None:
            return per_cell(results, mesh, hamiltonian.basis)
        return embedded(results, partition, whole, frozen) if partition else results

    listener = Listener(options, adopt, progress, writer, collect)
    try:
        job.minimise(listener)
    finally:
        listener.flush()
