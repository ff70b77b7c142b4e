"""The SCF that DIVA starts from: what we drop of it, its energy, and its potential."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from pyscf import df, scf
from pyscf.lib import logger

from pyscf_diva.density import Array, diagonal, unstack
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.integrals import is_fitted
from pyscf_diva.mean_field import MeanField, real_symmetric

# The names of the auxiliary sets that were made for J alone, without their punctuation.
_J_ONLY = re.compile("jfit|cfit|^weigend(etb)?$|^ahlrichs|^demon|^dgauss")


def _review_fitting(mf: MeanField, log: logger.Logger) -> None:
    """Name the auxiliary set, and warn if it was not made for exchange."""
    if mf.only_dfj:
        log.info("J is density-fitted, and K is exact.")
        return
    chosen = mf.with_df.auxbasis or getattr(mf.with_df.auxmol, "basis", None)
    chosen = chosen or df.addons.make_auxbasis(mf.mol)
    sets = chosen.values() if isinstance(chosen, dict) else [chosen]
    names = sorted({name for name in sets if isinstance(name, str)})
    log.info("J and K are density-fitted with %s.", ", ".join(names) or "a generated set")
    if any(_J_ONLY.search(re.sub("[^a-z0-9]", "", name.lower())) for name in names):
        log.warn(
            "The auxiliary set %s is J-only: made for the Coulomb term, not for exchange. "
            "Expect errors of 0.01 Eh. Use density_fit(auxbasis='cc-pvqz-jkfit'), or "
            "only_dfj=True.",
            ", ".join(names),
        )


def _check_energy(hamiltonian: Hamiltonian, rebuilt: float, log: logger.Logger) -> None:
    """A Hartree–Fock energy that differs from ours has terms that we would drop."""
    mf = hamiltonian.mf
    tolerance = 1e-7 * hamiltonian.scale + 1e-10 * abs(rebuilt)
    if abs(rebuilt - mf.e_tot) < tolerance:
        return
    hamiltonian.builds += 1
    own = float(mf.energy_tot(hamiltonian.scf_dm))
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


def review(hamiltonian: Hamiltonian, log: logger.Logger, trusted: bool = False) -> float:
    """Say what DIVA drops or approximates, and refuse what it cannot rebuild.

    Returns the Hartree–Fock energy of the mean field's density. ``trusted`` spares the
    J/K build for a mean field that passed at another geometry.
    """
    mf = hamiltonian.mf
    if is_fitted(mf):
        _review_fitting(mf, log)
    elif getattr(mf, "with_df", None):
        log.warn(
            "K from %s is not the exact derivative of an energy, so the gap may not "
            "close. Use exact or density-fitted integrals.",
            type(mf.with_df).__name__,
        )
    counts = np.trace(hamiltonian.scf_matrix, axis1=1, axis2=2)
    if abs(counts - hamiltonian.nelec).max() > 1e-3:
        log.warn("mf has %s electrons by spin, but DIVA keeps %s.", counts, hamiltonian.nelec)
    if getattr(mf, "irrep_nelec", None):
        log.warn("irrep_nelec shapes the start only: DIVA moves electrons between irreps.")
    if isinstance(mf, scf.hf.KohnShamDFT):
        log.info("Kohn-Sham is the start only: its XC, +U and dispersion are dropped.")
        return hamiltonian.hartree_fock[0]
    dropped = sum(mf.scf_summary.get(term, 0.0) for term in ("dispersion", "gcp"))
    if dropped:
        log.info("The mean field's dispersion correction is dropped.")
    if trusted:
        return float(mf.e_tot - dropped)
    energy = hamiltonian.hartree_fock[0]
    _check_energy(hamiltonian, energy + dropped, log)
    return energy


def review_for_scaling(hamiltonian: Hamiltonian, log: logger.Logger) -> None:
    if hamiltonian.shells is None and not hamiltonian.mf.converged:
        log.warn(
            'The SCF is not converged, and "scaling" keeps its orbitals and site occupations: '
            "the result depends on where the SCF stopped. Converge it, or pass dm0. A degenerate "
            "Fermi level needs scf.addons.smearing(mf, 0.01)."
        )


def scf_potential(hamiltonian: Hamiltonian, dm0: Any) -> Array:
    """The paper's first potential: the diagonal of the mean field's own."""
    dm = hamiltonian.scf_dm if dm0 is None else real_symmetric(dm0, "dm0")
    potential = np.asarray(hamiltonian.mf.get_veff(hamiltonian.mol, dm))
    hamiltonian.builds += 1
    sites = diagonal(hamiltonian.basis.operator(potential))
    if hamiltonian.shells is not None:
        sites = sites.mean(axis=-1, keepdims=True)
    return unstack(np.broadcast_to(sites, hamiltonian.hcore.shape[:2]))
