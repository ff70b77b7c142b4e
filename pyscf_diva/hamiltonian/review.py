"""What DIVA drops or approximates of a mean field, and what it cannot rebuild."""

from __future__ import annotations

import numpy as np
from pyscf import scf
from pyscf.lib import logger

from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.reference import Reference


def _check_energy(
    hamiltonian: Hamiltonian, reference: Reference, rebuilt: float, log: logger.Logger
) -> None:
    """A Hartree–Fock energy that differs from ours has terms that we would drop."""
    mf = hamiltonian.mf
    tolerance = 1e-7 * hamiltonian.scale + 1e-10 * abs(rebuilt)
    if abs(rebuilt - mf.e_tot) < tolerance:
        return
    hamiltonian.builds += 1
    own = float(mf.energy_tot(reference.dm))
    if not abs(rebuilt - own) < tolerance:
        raise NotImplementedError(
            f"The mean field's energy is {own:.9f}, but its get_hcore, get_jk and "
            f"energy_nuc rebuild {rebuilt:.9f}. DIVA would drop the rest. Put every "
            "term into those three methods, not into get_veff or energy_tot."
        )
    log.warn(
        "mf.e_tot is out of date: mf has changed since it ran. DIVA uses mf as it is "
        "now, and starts from the old orbitals."
    )


def review(
    hamiltonian: Hamiltonian, reference: Reference, log: logger.Logger, trusted: bool = False
) -> float:
    """Say what DIVA drops or approximates, and refuse what it cannot rebuild.

    Returns the Hartree–Fock energy of the mean field's density. ``trusted`` spares the
    J/K build for a mean field that passed at another geometry.
    """
    mf = hamiltonian.mf
    hamiltonian.integrals.review(log)
    counts = np.trace(reference.matrix, axis1=1, axis2=2)
    if abs(counts - hamiltonian.nelec).max() > 1e-3:
        log.warn("mf has %s electrons by spin, but DIVA keeps %s.", counts, hamiltonian.nelec)
    if getattr(mf, "irrep_nelec", None):
        log.warn("irrep_nelec shapes the start only: DIVA moves electrons between irreps.")
    if isinstance(mf, scf.hf.KohnShamDFT):
        log.info("Kohn-Sham is the start only: its XC, +U and dispersion are dropped.")
        return reference.hartree_fock[0]
    dropped = sum(mf.scf_summary.get(term, 0.0) for term in ("dispersion", "gcp"))
    if dropped:
        log.info("The mean field's dispersion correction is dropped.")
    if trusted:
        return float(mf.e_tot - dropped)
    energy = reference.hartree_fock[0]
    _check_energy(hamiltonian, reference, energy + dropped, log)
    return energy
