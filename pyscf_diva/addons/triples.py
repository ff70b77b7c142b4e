"""``calc.triples()``: the fourth-order triples of the cumulant's amplitudes."""

from __future__ import annotations

import numpy as np
from pyscf.lib import logger

from pyscf_diva.method import DIVA, results_of, solution_of
from pyscf_diva.progress import Progress
from pyscf_diva.results.amplitude_results import AmplitudeResults
from pyscf_diva.results.triples_energy import triples_energy
from pyscf_diva.threads import threads_for

# Beyond this occupation of a weak spin orbital, the plain triples overshoot.
_STRETCHED = 0.1


def triples(calc: DIVA, fading: bool = False) -> float:
    """The correction for triple excitations, for "cumulant" and "odc12".

    It leaves out the frozen orbitals, and changes no result of the calculation.

    Args:
        fading: Whether they fade as a bond breaks. The plain ones overshoot there.

    Returns:
        The energy to add to ``e_tot``, in Eh.

    Examples:
        >>> mf = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0).RHF()
        >>> calc = diva.DIVA(mf, "cumulant").run()
        >>> calc.triples() < calc.triples(fading=True) < 0
        True
    """
    if not isinstance(fading, bool | np.bool_):
        raise TypeError(f"fading must be True or False, not {fading!r}.")
    results = results_of(calc)
    if not isinstance(results, AmplitudeResults):
        raise NotImplementedError(
            f'{results.functional!r} has no amplitudes, and so no triples. Use "cumulant".'
        )
    solution = solution_of(calc)
    log = logger.new_logger(calc)
    if not results.converged:
        log.warn("The run has not converged, so its triples are rough.")
    largest_weak = results.weak_occupations()[0]
    if largest_weak > _STRETCHED and not fading:
        log.warn(
            "A weak occupation of one spin is %.2f. Beyond %g the triples overshoot, by 20 mEh "
            "and more where a bond is broken. Take triples(fading=True).",
            largest_weak,
            _STRETCHED,
        )
    progress = Progress(log)
    with threads_for(solution.hamiltonian.size):
        energy = triples_energy(
            solution, fading, lambda done, of: progress.show_progress(f"{done} of {of} triples")
        )
    log.note("DIVA triples correction = %.15g", energy)
    return energy


DIVA.triples = triples
