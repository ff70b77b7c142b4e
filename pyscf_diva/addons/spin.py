"""``calc.spin_square()`` and ``calc.correlations()``, which need no whole 2-RDM."""

from __future__ import annotations

import numpy as np

from pyscf_diva.hamiltonian.basis import NO_SITES
from pyscf_diva.method import DIVA, results_of, solution_of
from pyscf_diva.records import Correlations


def _refuse(calc: DIVA, what: str) -> NotImplementedError:
    return NotImplementedError(
        f"{results_of(calc).functional!r} has no {what}: it has no 2-RDM that keeps the spin. "
        'Use "cumulant" or a pair functional.'
    )


def spin_square(calc: DIVA) -> tuple[float, float]:
    """<S²>, for "cumulant", "odc12" and the pair functionals.

    A restricted run and a pair functional have a pure spin. Any other fixes only S_z.

    Returns:
        <S²> and the multiplicity 2S + 1, as in PySCF.
    """
    square = results_of(calc).spin_square()
    if square is None:
        raise _refuse(calc, "spin_square")
    return square, float(np.sqrt(max(1 + 4 * square, 0)))


def correlations(calc: DIVA) -> Correlations:
    """Those of spin and charge between the sites, which in a molecule are its Löwdin orbitals.

    Returns:
        A record with the matrices ``spin``, <S_i·S_j>, and ``charge``, <n_i n_j>.
    """
    site_occ = results_of(calc).site_occ
    if site_occ is None:
        raise ValueError(f"There are no correlations: {NO_SITES}")
    solution = solution_of(calc)
    found = solution.between_sites()
    if found is None:
        raise _refuse(calc, "correlations")
    direct, exchange = ((each + each.T) / 2 for each in found)
    n = np.diag(np.atleast_2d(site_occ).sum(axis=0))
    return Correlations(spin=0.75 * n - exchange / 2 - direct / 4, charge=n + direct)


DIVA.spin_square = spin_square
DIVA.correlations = correlations
