"""``calc.kohn_sham()`` and ``diva.kohn_sham``: V_Hxc in space."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from pyscf import scf
from pyscf.lib import logger

from pyscf_diva.addons import nearby
from pyscf_diva.hamiltonian.mean_field import MeanField, refuse_nonlocal
from pyscf_diva.hamiltonian.reader import read
from pyscf_diva.method import DIVA, results_of, solution_of
from pyscf_diva.progress import Progress
from pyscf_diva.results.amplitude_results import AmplitudeResults
from pyscf_diva.results.correlated_state import of_solution
from pyscf_diva.results.given_matrices import of_matrices
from pyscf_diva.results.ionisation import refuse_scaling
from pyscf_diva.results.kohn_sham import KohnSham
from pyscf_diva.threads import threads_for

# A larger density_error than this, for one electron, is worth a warning.
_LARGE_ERROR = 0.01


def _refuse_unsupported(mf: MeanField) -> None:
    refuse_nonlocal(
        mf,
        "kohn_sham",
        "It needs all electrons of a molecule in a local potential, without relativity. The "
        "potential on the sites is calc.v_hxc, or diva.invert.",
    )


def _logged(
    mf: MeanField, log: logger.Logger, cure: str, work: Callable[[Callable[[str], None]], KohnSham]
) -> KohnSham:
    progress = Progress(log)

    def report(news: str) -> None:
        (log.info if news.startswith("cycle") else log.debug)("%s", news)
        progress.show_progress(news)

    with threads_for(mf.mol.nao):
        found = work(report)
    if not found.converged:
        log.warn("The Kohn-Sham potential has not converged, and is only its best cycle. %s", cure)
    if found.density_error > _LARGE_ERROR * mf.mol.nelectron:
        log.warn(
            "The Kohn-Sham density is off by %.2g electrons, so the potential is rough. %s",
            found.density_error,
            cure,
        )
    log.note(
        "Kohn-Sham T_s = %.8f  E_xc = %.8f  density error = %.2g",
        found.t_s,
        found.e_xc,
        found.density_error,
    )
    return found


def of_calculation(calc: DIVA) -> KohnSham:
    """The Kohn–Sham system with this density, for any functional that has a 2-RDM.

    Returns:
        A record with its levels and orbitals, and with ``v_xc(coords)`` and ``v_hxc(coords)``.

    Examples:
        >>> mol = gto.M(atom="He", basis="cc-pvtz", verbose=0)
        >>> system = diva.DIVA(mol.RHF(), "cumulant").run().kohn_sham()
        >>> print(f"{system.e_xc:.2f}", system.v_xc([[0, 0, 2]]).round(1))
        -1.06 [-0.5]
    """
    _refuse_unsupported(calc._scf)
    nearby.refuse_unconverged(calc)
    results = results_of(calc)
    refuse_scaling(results)
    cure = "Take a larger basis" + (
        "." if isinstance(results, AmplitudeResults) else ', or "cumulant".'
    )
    solution = solution_of(calc)
    return _logged(calc._scf, logger.new_logger(calc), cure, lambda x: of_solution(solution, x))


def kohn_sham(mf: MeanField, mo_coeff: ArrayLike, dm1: Any, dm2: Any) -> KohnSham:
    """The Kohn–Sham system of the density matrices of FCI, CASSCF or CCSD.

    Args:
        mf: The mean field, for its molecule and integrals.
        mo_coeff: The orbitals of the matrices. If those are of an active space, its core comes
            first, as in PySCF's CASSCF.
        dm1: Summed over spin, or (up, down).
        dm2: In PySCF's order, dm2[p,q,r,s] = <p† r† s q>. Summed over spin, or (up-up, up-down,
            down-down).

    Returns:
        The same record as ``calc.kohn_sham()``.

    Examples:
        >>> from pyscf import fci
        >>> mf = gto.M(atom="He", basis="cc-pvtz", verbose=0).RHF().run()
        >>> solver = fci.FCI(mf).run()
        >>> dm1, dm2 = solver.make_rdm12(solver.ci, mf.mol.nao, 2)
        >>> print(f"{diva.kohn_sham(mf, mf.mo_coeff, dm1, dm2).e_xc:.2f}")
        -1.06
    """
    if not isinstance(mf, scf.hf.SCF):
        raise TypeError(
            f"diva.kohn_sham takes a PySCF mean field, not a {type(mf).__name__}. For a DIVA "
            "calculation, call calc.kohn_sham()."
        )
    _refuse_unsupported(mf)
    hamiltonian = read(mf, mf.max_memory)
    cure = "Take a larger basis, or matrices with more of the correlation."
    return _logged(
        mf, logger.new_logger(mf), cure, lambda x: of_matrices(hamiltonian, mo_coeff, dm1, dm2, x)
    )


DIVA.kohn_sham = of_calculation
