"""Runs at a slightly changed Hamiltonian that stay on one minimum, for finite differences."""

from __future__ import annotations

from pyscf.lib import logger

from pyscf_diva.density import Array
from pyscf_diva.functionals import NotStored
from pyscf_diva.hamiltonian.mean_field import MeanField, detached, run, without_symmetry
from pyscf_diva.method import DIVA, options_of, results_of, solution_of
from pyscf_diva.results import Solution
from pyscf_diva.results.frozen_forces import refuse_other_core
from pyscf_diva.run import summary

# A difference of first derivatives needs them far better than an energy does.
TOLERANCES = {"conv_tol": 1e-10, "conv_tol_dm": 1e-6, "conv_tol_gap": 2e-5}
# For a force, the gap is brought down to this share of conv_tol_gap.
_POLISH = 0.01
# A gap below this leaves an error of less than 1e-6 Eh/bohr, and needs no more.
_FINE_GAP = 1e-6
# Beyond so many orbitals the gap is shared among many atoms, and a further run is dear.
_LARGE = 80
# Then this gap leaves that error.
_FINE_GAP_IF_LARGE = 2e-5
# It takes three to five cycles. More would be spent in a flat valley, for little.
_POLISH_CYCLES = 15


def refuse_unconverged(calc: DIVA) -> None:
    """Run the calculation if it has not run. Its results must be up to date and converged."""
    if calc.e_tot is None:
        calc.kernel()
    solution_of(calc)
    if not calc.converged:
        cure = summary.cure(results_of(calc), options_of(calc))
        raise RuntimeError(f"The calculation has not converged ({calc.stop_reason}). {cure}")


def with_its_core(calc: DIVA) -> Solution:
    """Its solution, once it is known that a new run would freeze the same orbitals."""
    is_frozen = results_of(calc).frozen.option is not None
    if is_frozen and calc._scf.mo_coeff is None:
        run(calc._scf)  # the results are from a chkfile, and the core follows the SCF
    solution = solution_of(calc)
    if is_frozen:
        refuse_other_core(solution, options_of(calc).mo_coeff)
    return solution


def own_mean_field(calc: DIVA) -> MeanField:
    """A quiet copy to change, without the symmetry that the change would break."""
    mf = without_symmetry(calc._scf) if calc.mol.symmetry else detached(calc._scf)
    return mf.set(verbose=min(mf.verbose, logger.ERROR))


def _follower(calc: DIVA, mf: MeanField, mo_coeff: Array | None = None) -> DIVA:
    """It has the functional and the frozen orbitals of the results, whatever the options are."""
    results = results_of(calc)
    functional = (
        calc.functional if isinstance(results.functional, NotStored) else results.functional
    )
    follower = DIVA(mf, functional, frozen=results.frozen.option, mo_coeff=mo_coeff)
    return follower.set(max_cycle=calc.max_cycle, max_memory=calc.max_memory, chkfile=None)


def followed(calc: DIVA, mf: MeanField, cure: str, mo_coeff: Array | None = None) -> DIVA:
    """The minimum of ``calc`` for another mean field, tightly converged.

    ``mo_coeff`` holds the orbitals that are frozen, if they are not those of ``mf``.
    """
    nearby = _follower(calc, mf, mo_coeff)
    nearby.set(**{name: min(getattr(calc, name), value) for name, value in TOLERANCES.items()})
    nearby.kernel(start=calc)
    if not nearby.converged:
        cure = results_of(nearby).cure or cure
        raise RuntimeError(
            f"A run for a finite difference did not converge ({nearby.stop_reason}). {cure}"
        )
    return nearby


def polished(calc: DIVA) -> DIVA:
    """A copy that has gone on for a few steps, or ``calc`` itself if that gains nothing.

    The error of an energy is of the second order in the gap, but that of a force is of the first.
    """
    results = results_of(calc)
    target = max(_POLISH * calc.conv_tol_gap, _FINE_GAP)
    is_fine = results.gap < (max(target, _FINE_GAP_IF_LARGE) if calc.mol.nao > _LARGE else target)
    if not results.converged or is_fine or isinstance(results.functional, NotStored):
        return calc
    mf = own_mean_field(calc)
    if mf.mo_coeff is None:  # the results are from a chkfile, and any orbitals will do
        mf.set(max_cycle=1).kernel()
    copy = _follower(calc, mf).set(conv_tol_gap=target, max_cycle=_POLISH_CYCLES)
    copy.run(start=calc, conv_tol=calc.conv_tol, conv_tol_dm=calc.conv_tol_dm)
    return copy if results_of(copy).gap < results.gap else calc
