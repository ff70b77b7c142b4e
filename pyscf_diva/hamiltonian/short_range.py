"""A density functional of the short-range interaction, on PySCF's grids and with libxc."""

from __future__ import annotations

import numpy as np
from pyscf import dft, scf
from pyscf.grad import rks, uks

from pyscf_diva.density import Array, spin_summed
from pyscf_diva.hamiltonian.integrals.orbital_forces import by_atom
from pyscf_diva.hamiltonian.mean_field import MeanField


def check_xc(xc: object) -> None:
    example = '"GGA_X_ITYH,GGA_C_LYPR"'
    try:
        kind = dft.libxc.xc_type(xc) if isinstance(xc, str) else None
    except (KeyError, ValueError, NotImplementedError):
        kind = None
    if kind is None:
        raise ValueError(f"libxc does not know xc = {xc!r}. Give a name such as {example}.")
    extras = dft.libxc.hybrid_coeff(xc) or any(dft.libxc.rsh_coeff(xc)[1:]) or dft.libxc.is_nlc(xc)
    if extras or kind not in ("LDA", "GGA", "MGGA") or dft.libxc.needs_laplacian(xc):
        raise ValueError(
            f"xc = {xc!r} must be a semilocal functional of the short range alone, such as "
            f"{example}. The long-range exchange is added to it, so leave out HF and LR_HF."
        )


class ShortRange:
    """Works on γ of each spin, in the AO basis. A Kohn–Sham mean field lends its grid."""

    def __init__(self, mf: MeanField, xc: str, omega: float, max_memory: float) -> None:
        self._mol, self._xc, self._max_memory = mf.mol, xc, min(max_memory, mf.max_memory)
        own = isinstance(mf, scf.hf.KohnShamDFT)
        self._grids = mf.grids.copy() if own else dft.Grids(mf.mol)
        if self._grids.coords is None:
            self._grids.build(with_non0tab=True)
        self._numint = dft.numint.NumInt()
        self._numint.omega = omega

    def __call__(self, gamma: Array) -> tuple[float, Array]:
        """E_xc, and V_xc of each spin."""
        integrate = self._numint.nr_rks if len(gamma) == 1 else self._numint.nr_uks
        _, energy, potential = integrate(
            self._mol, self._grids, self._xc, spin_summed(gamma), max_memory=self._max_memory
        )
        return float(energy), np.reshape(potential, gamma.shape)

    def derivative(self, gamma: Array) -> Array:
        """The nuclear gradient of E_xc, with the grid moving too."""
        module, dm = rks if len(gamma) == 1 else uks, spin_summed(gamma)
        force, potential = module.get_vxc_full_response(
            self._numint, self._mol, self._grids, self._xc, dm, max_memory=self._max_memory
        )
        potential = np.reshape(potential, (len(gamma), 3, *gamma.shape[1:]))
        by_function = 2 * np.einsum("sxij,sij->ix", potential, dm.reshape(gamma.shape))
        return force + by_atom(self._mol, by_function)
