"""``diva.invert``: the pKS system and V_Hxc of any density matrix."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from pyscf.lib import logger

from pyscf_diva.density import Array, as_array, diagonal, spin_summed, transpose, unstack
from pyscf_diva.hamiltonian import Hamiltonian, Reference, read
from pyscf_diva.hamiltonian.basis import NO_SITES
from pyscf_diva.hamiltonian.guess import nearest_matrices
from pyscf_diva.hamiltonian.mean_field import MeanField, has_k_points, molecule_of, real_symmetric
from pyscf_diva.progress import Progress
from pyscf_diva.records import ExactPotential
from pyscf_diva.results.results import pseudo_kohn_sham
from pyscf_diva.solvers.pks import Inversion
from pyscf_diva.threads import threads_for

# How far an occupation of one spin may leave [0, 1], as those of CCSD and MP2 do.
_OUTSIDE = 0.025
# How far the sum of one spin's occupations may be off, as that of a truncated DMRG is.
_COUNT = 1e-3
_ADVICE = "Pass it in the AO basis: C @ dm @ C.T for one in the orbitals C."


def _is_multiplet(gamma: Array) -> bool:
    """Whether the spins differ by whole orbitals, as in ROHF."""
    spin_density = gamma[0] - gamma[-1]
    # Its eigenvalues are then 0 and ±1.
    return bool(abs(spin_density @ spin_density @ spin_density - spin_density).max() < 1e-8)


def _gamma(hamiltonian: Hamiltonian, dm: ArrayLike, one_mu: bool) -> tuple[Array, Array]:
    """γ (channels, size, size) and the electrons of each channel, from a user's ``dm``.

    There is one channel for each potential that is to be found.
    """
    size = len(hamiltonian.oao_coeff)
    nelec = hamiltonian.nelec
    if np.shape(dm) not in ((size, size), (2, size, size)):
        raise ValueError(
            f"dm has the shape {np.shape(dm)}, and not {(size, size)} or {(2, size, size)}. "
            f"{_ADVICE}"
        )
    dm = as_array(dm)
    # A coupled-cluster density is not quite symmetric.
    if abs(dm - transpose(dm)).max() < _OUTSIDE * abs(dm).max():
        dm = (dm + transpose(dm)) / 2
    channels = 1 if dm.ndim == 2 else 2
    gamma = hamiltonian.basis.density_from_ao(real_symmetric(dm, "dm"), channels)
    h_depends_on_spin = np.ptp(hamiltonian.hcore, axis=0).any()
    if channels == 1 and h_depends_on_spin:
        raise ValueError("h depends on spin, so dm needs a spin axis.")
    counts = nelec.mean(keepdims=True) if channels == 1 else np.broadcast_to(nelec, 2)
    _refuse_impossible(gamma, counts)
    if h_depends_on_spin or not _is_multiplet(gamma):
        return gamma, counts
    # The spins share a potential: an open shell's given one mu, a closed shell's if they are equal.
    is_open_shell = len(nelec) == 2
    one_potential = one_mu if is_open_shell else np.allclose(gamma[0], gamma[-1], atol=1e-7)
    if one_potential:
        return gamma.mean(axis=0, keepdims=True), nelec.mean(keepdims=True)
    return gamma, counts


def _refuse_impossible(gamma: Array, nelec: Array) -> None:
    """Raise if the trace or the occupations of γ are too far from those of any state."""
    weight = 2 // len(nelec)
    occupations = np.linalg.eigvalsh(gamma)
    if abs(occupations.sum(axis=-1) - nelec).max() > _COUNT:
        raise ValueError(
            f"dm has the trace {spin_summed(occupations.sum(axis=-1)).round(6)}, but the mean "
            f"field has {spin_summed(nelec)} electrons. {_ADVICE}"
        )
    if occupations.min() < -_OUTSIDE or occupations.max() > 1 + _OUTSIDE:
        raise ValueError(
            f"dm has occupations from {weight * occupations.min():.4g} to "
            f"{weight * occupations.max():.4g}, which no state has: they must lie in "
            f"[0, {weight}]. {_ADVICE}"
        )


def _site_occupations(gamma: Array, nelec: Array) -> Array:
    """The diagonal of the nearest valid γ."""
    sites = diagonal(gamma)
    # A diagonal strictly inside is that of some valid γ, and is kept as it is.
    if abs(sites.sum(axis=-1) - nelec).max() < 1e-10 and 0 < sites.min() <= sites.max() < 1:
        return sites
    return diagonal(nearest_matrices(spin_summed(gamma), nelec))


def _highest_occupied(hamiltonian: Hamiltonian, channels: int) -> Array:
    """The mean field's highest occupied level for each channel.

    A single channel gets that of the spin with more electrons.
    """
    levels = hamiltonian.mf.mo_energy
    nelec = hamiltonian.nelec.astype(int)
    # ROHF's levels belong to neither spin, so the Fock matrices are diagonalised for it too.
    if levels is None or (len(nelec) == 2 and np.ndim(levels[0]) == 0):
        _, fock = Reference(hamiltonian).hartree_fock
        levels = np.linalg.eigvalsh(fock)
    levels = np.sort(np.broadcast_to(levels, (len(nelec), np.shape(levels)[-1])))
    highest = levels[np.arange(len(nelec)), np.maximum(nelec - 1, 0)]
    return np.broadcast_to(highest, 2) if channels == 2 else highest[[nelec.argmax()]]


def _checked_mu(mu: ArrayLike, channels: int) -> Array:
    values = np.asarray(mu)
    fits = values.shape in ((), (channels,)) and values.dtype.kind in "fiu"
    if not (fits and np.isfinite(values).all()):
        raise ValueError(f"mu must be one finite number, or one for each spin of dm, not {mu!r}.")
    return np.broadcast_to(values, channels).astype(float)


def invert(mf: MeanField, dm: ArrayLike, mu: ArrayLike | None = None) -> ExactPotential:
    """Find the potential for which h + diag(v_hxc) has the site occupations of ``dm``.

    The sites are those of a lattice, or a molecule's Löwdin orbitals. For ``calc.make_rdm1()``
    and ``calc.mu`` the result is ``calc.v_hxc``. In a molecule the problem is ill-conditioned:
    mistrust the potential on any site that is nearly empty or full.

    Args:
        mf: The RHF, ROHF or UHF object, or the lattice model, that gives h and the electrons.
        dm: A one-particle density matrix in the AO basis, as from FCI, CCSD, CASSCF or DMRG.
            Summed over spin, with the shape (nao, nao), it gives one potential. With the shape
            (2, nao, nao) it gives one for each spin, except that equal spins of a closed shell
            share one, and so do those of a restricted multiplet if ``mu`` is a single number.
            Natural occupations may lie up to 0.05 outside [0, 2], and their sum may be off
            by 0.002.
        mu: The highest occupied pKS level in Eh, which fixes the constant in the potential.
            One number, or one for each spin. By default it is that level of ``mf``.

    Returns:
        An ``ExactPotential``, with ``site_occ``, ``v_hxc``, ``mu``, ``pks`` and ``converged``.
        ``site_occ`` and ``v_hxc`` have the shape (nao,), or (2, nao) for two potentials.

    Raises:
        ValueError: If ``dm`` or ``mu`` does not fit ``mf``, as a matrix in the MO basis does
            not, or if the basis is linearly dependent.

    Examples:
        >>> from pyscf import fci
        >>> mf = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0).RHF().run()
        >>> solver = fci.FCI(mf).run()
        >>> dm = mf.mo_coeff @ solver.make_rdm1(solver.ci, 4, 2) @ mf.mo_coeff.T
        >>> exact = diva.invert(mf, dm)
        >>> print(exact.site_occ.round(3))
        [0.497 0.503 0.497 0.503]
        >>> print(exact.v_hxc.round(3))
        [0.812 0.496 0.812 0.496]
    """
    if has_k_points(mf):
        raise NotImplementedError(
            "invert does not take k-points. Use pbc.tools.super_cell(cell, mesh).RHF(), at Γ."
        )
    hamiltonian = read(mf, getattr(mf, "max_memory", np.inf))
    basis = hamiltonian.basis
    log = logger.new_logger(mf)
    if not basis.has_sites:
        raise ValueError(f"There is no potential: {NO_SITES}")
    with threads_for(molecule_of(mf).nao):
        one_mu = mu is not None and np.ndim(mu) == 0
        gamma, nelec = _gamma(hamiltonian, dm, one_mu)
        channels = len(gamma)
        sites = _site_occupations(gamma, nelec)
        mu = _highest_occupied(hamiltonian, channels) if mu is None else _checked_mu(mu, channels)
        coulomb, exchange = hamiltonian.get_jk(2 * gamma.mean(axis=0), gamma)
        hcore = np.broadcast_to(hamiltonian.hcore[:channels], gamma.shape)
        guess = diagonal(coulomb - exchange)
        inversion = Inversion(hcore, sites, guess, mu, hamiltonian.scale)
        found = inversion.solve(Progress(log).show_progress)
    if not found.converged:
        log.warn("invert not converged: the pKS system misses the site occupations of dm.")
    return ExactPotential(
        site_occ=spin_summed(sites),
        v_hxc=unstack(found.potential),
        mu=float(mu[0]) if len(mu) == 1 else mu,
        pks=pseudo_kohn_sham(found, basis.coefficients),
        converged=found.converged,
    )
