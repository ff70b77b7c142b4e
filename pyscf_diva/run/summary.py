"""The last lines of a run's log: the result, and what to try if it is in doubt."""

from __future__ import annotations

import math

import numpy as np
from pyscf.lib import logger

from pyscf_diva.functionals import recipe
from pyscf_diva.hamiltonian.mean_field import MeanField, is_model
from pyscf_diva.results import Results
from pyscf_diva.run.settings import Options

# An energy that is higher than the mean field's by less than this share is the same.
_SAME_ENERGY = 1e-7
# With so much more <S²> than was asked for, about a tenth of the state has a higher spin.
_OTHER_SPIN = 0.25


def cure(results: Results, options: Options) -> str:
    """What to try, for results that have not converged."""
    if results.cure:
        return results.cure
    if results.stop_reason == "interrupted":
        return "Go on with kernel(make_rdm1())."
    if results.stop_reason == "max_cycle":
        return "Raise max_cycle, or go on with kernel(make_rdm1())."
    ensemble = results.pks_ensemble
    if ensemble and not ensemble.converged and results.gap < options.conv_tol_gap:
        return 'No pKS system was found for site_occ. algorithm="mono" does without one.'
    if options.trial == "ray":
        return 'The ray cannot move on once an occupation is 0 or 1. Use trial="model".'
    advice = "The tolerances may be below the rounding error: raise them, or try another dm0."
    if recipe(results.functional) is None:
        return f"If the functional returns a gradient, test it with diva.check_gradient. {advice}"
    return advice


def log_result(results: Results, options: Options, log: logger.Logger) -> None:
    above = results.e_corr > _SAME_ENERGY * (1 + abs(results.e_tot))
    if not results.converged:
        log.warn("DIVA not converged (%s). %s", results.stop_reason, cure(results, options))
    elif above and not results.is_kept and results.functional.lies_below_hartree_fock:
        log.warn(
            "The result lies %.3g above the mean field, so it is not the lowest state. %s"
            "Raise searches, or go on from the mean field: use kernel(mf.make_rdm1()) and "
            'init_potential="direct".',
            results.e_corr,
            "" if results.onsite is None else "By default equivalent sites stay equivalent. ",
        )
    log.note(
        "%s DIVA energy = %.15g  E_corr = %.10g  gap = %.2g%s",
        "converged" if results.converged else "unconverged",
        results.e_tot,
        results.e_corr,
        results.gap,
        '  ("scaling", not the minimum)' if results.algorithm == "scaling" else "",
    )


def log_spin(results: Results, mf: MeanField, log: logger.Logger) -> None:
    """Of a run with an open shell or with two sets of orbitals. A magnet may break its spin."""
    _, occupations = results.by_spin(results.mo_coeff, results.mo_occ)
    has_spins = np.ndim(occupations) == 2
    square = results.spin_square() if log.verbose >= logger.WARN and has_spins else None
    if square is None:
        return
    spin = abs(round(np.sum(occupations[0] - occupations[1]))) / 2
    log.note("<S^2> = %.6g  2S+1 = %.6g", square, math.sqrt(max(1 + 4 * square, 0)))
    if not is_model(mf) and square - spin * (spin + 1) > _OTHER_SPIN:
        log.warn(
            "<S^2> is %.2f, where the spin that was asked for has %.2f: only S_z is fixed, and "
            "this state holds higher spins. For a singlet start from RHF, or take "
            'Excitations("flip") of the high-spin state.',
            square,
            spin * (spin + 1),
        )
