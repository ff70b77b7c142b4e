"""What DIVA drops or approximates of a mean field, and what it cannot rebuild."""

from __future__ import annotations

import numpy as np
from pyscf import scf
from pyscf.lib import logger

from pyscf_diva.hamiltonian.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.mean_field import MeanField, as_given, has_k_symmetry, is_customised
from pyscf_diva.hamiltonian.reference import Reference

# The constants that PySCF adds to an energy: their names in ``scf_summary``, and the methods
# that tell whether they are switched on.
_CORRECTIONS = {"dispersion": "do_disp", "gcp": "do_gcp"}
# Through these a user can add to the energy without changing h, J or K.
_ENERGY_METHODS = ("get_veff", "energy_elec", "energy_tot")
# The share of γ at which the slope of the energy is taken. Any would do for a parabola.
_STEP = 1e-2
# A one-electron term below this many Eh may come from the screening of integrals.
_HIDDEN = 1e-6
# The slope also holds the rounding error of the nuclear repulsion, up to this share of it.
_ROUNDING = 1e-12


def _correction(mf: MeanField) -> float | None:
    """The sum of the corrections in ``mf.e_tot``. None if it is unknown, as after a chkfile."""
    for term, method in _CORRECTIONS.items():
        switched_on = hasattr(type(mf), method) and getattr(mf, method)()
        if switched_on and term not in mf.scf_summary:
            return None
    return float(sum(mf.scf_summary.get(term, 0.0) for term in _CORRECTIONS))


def _check_energy(
    hamiltonian: Hamiltonian, reference: Reference, rebuilt: float, log: logger.Logger
) -> None:
    """Raise if the mean field's energy differs from ``rebuilt``: it has terms that we drop."""
    mf = hamiltonian.mf
    correction = _correction(mf)
    tolerance = 1e-7 * hamiltonian.scale + 1e-10 * abs(rebuilt)
    if abs(rebuilt + (correction or 0.0) - mf.e_tot) < tolerance:
        return
    hamiltonian.builds += 1
    uncorrected = mf.copy().set(scf_summary=dict.fromkeys(_CORRECTIONS, 0.0))
    own = float(uncorrected.energy_tot(reference.dm))
    if not abs(rebuilt - own) < tolerance:
        raise NotImplementedError(
            f"The mean field's energy is {own:.9f}, but its get_hcore, get_jk and "
            f"energy_nuc rebuild {rebuilt:.9f}. DIVA would drop the rest. Put every "
            "term into those three methods, not into get_veff or energy_tot."
        )
    if correction is not None and has_k_symmetry(as_given(mf)):
        log.warn(
            "mf.e_tot is not the energy of its density on the whole mesh: mf breaks the symmetry "
            "of its k-points, as a metal can, or has changed since it ran. DIVA "
            "works on the whole mesh, and measures e_corr from that energy."
        )
    elif correction is not None:
        log.warn(
            "mf.e_tot is out of date: mf has changed since it ran. DIVA uses mf as it is "
            "now, and starts from the old orbitals."
        )


def _refuse_hidden_potential(hamiltonian: Hamiltonian, reference: Reference) -> None:
    """Raise if the energy of a Kohn–Sham mean field has a term linear in γ that is not in h.

    A negative density has no XC energy. So along −tγ the energy is a parabola, whose slope at
    t = 0 is the one-electron energy.
    """
    gamma = reference.matrix
    if hamiltonian.integrals.mesh is None:  # by symmetry, γ itself may not feel a field
        probe = np.cos((1 + np.arange(gamma.shape[-1])) ** 1.5)
        gamma = gamma + np.outer(probe, probe) / (probe @ probe)
    dm = hamiltonian.basis.density_to_ao(gamma)
    dm = 2 * dm[0] if len(dm) == 1 else dm
    mf = hamiltonian.mf.copy().set(scf_summary=dict.fromkeys(_CORRECTIONS, 0.0))
    with np.errstate(all="ignore"):
        zero, one, two = (float(np.real(mf.energy_tot(-t * _STEP * dm))) for t in range(3))
    hamiltonian.builds += 3
    _, field = hamiltonian.reaction_field(np.zeros_like(gamma[0]))
    expected = 2 / len(gamma) * float(np.vdot(hamiltonian.hcore + field, gamma))
    hidden = (3 * zero - 4 * one + two) / (2 * _STEP) - expected
    if abs(hidden) > _HIDDEN + _ROUNDING * abs(zero):
        raise NotImplementedError(
            "The energy of this Kohn–Sham mean field has a one-electron term that is not in its "
            "get_hcore, and DIVA would drop it. Put it into get_hcore. If it is only to shape the "
            "start, pass mf.make_rdm1() as dm0, with a plain mean field."
        )


def _may_hide_potential(mf: MeanField) -> bool:
    """+U has a linear term of its own, which is dropped with the rest of it."""
    numint = type(mf._numint)
    is_custom = any(is_customised(mf, name) for name in _ENERGY_METHODS)
    return (is_custom or not numint.__module__.startswith("pyscf.")) and not hasattr(mf, "U_val")


def _review_kohn_sham(hamiltonian: Hamiltonian, reference: Reference, log: logger.Logger) -> None:
    """Refuse a custom one-electron term, and warn of others, which cannot be told from XC."""
    mf = as_given(hamiltonian.mf)
    if _may_hide_potential(mf):
        _refuse_hidden_potential(hamiltonian, reference)
    log.info("Kohn-Sham is the start only: its XC, +U and dispersion are dropped.")
    for name in _ENERGY_METHODS:
        if is_customised(mf, name):
            log.warn(
                "The custom mf.%s shapes the start only. A term that DIVA is to keep belongs "
                "in get_hcore, get_jk or energy_nuc.",
                name,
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
    given = as_given(mf)
    if isinstance(given, scf.hf.KohnShamDFT):
        _review_kohn_sham(hamiltonian, reference, log)
        return reference.hartree_fock[0]
    correction = _correction(mf)
    if correction != 0:
        log.info("The mean field's dispersion correction is dropped.")
    if trusted and correction is not None:
        return float(mf.e_tot - correction)
    energy = reference.hartree_fock[0]
    _check_energy(hamiltonian, reference, energy, log)
    return energy
