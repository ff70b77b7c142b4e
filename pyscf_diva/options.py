"""The options of a calculation: their valid values, and what the solvers make of them."""

from __future__ import annotations

import warnings
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from pyscf_diva import start
from pyscf_diva.density import Array
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.solvers.diva import Settings

if TYPE_CHECKING:
    from pyscf_diva.method import DIVA

_CHOICES = {
    "algorithm": ("soft", "multi", "mono", "scaling"),
    "trial": ("model", "ray"),
    "init_potential": ("direct", "scf"),
}
_TOLERANCES = ("conv_tol", "conv_tol_dm", "conv_tol_gap")
NAMES = ("functional", *_CHOICES, *_TOLERANCES, "max_cycle", "chkfile", "callback")

NO_SITES = (
    "the basis is linearly dependent, so it has no Löwdin orbitals to serve as sites. "
    "Use a smaller basis to get site occupations and v_hxc."
)


def check_choice(name: str, value: object) -> None:
    if name == "init_potential" and not (value is None or isinstance(value, str)):
        return
    if not isinstance(value, str) or value not in _CHOICES[name]:
        valid = ", ".join(f'"{choice}"' for choice in _CHOICES[name])
        array = ", or an array" if name == "init_potential" else ""
        raise ValueError(f"Unknown {name} {value!r}. Use one of {valid}{array}.")


def settings(calc: DIVA) -> Settings:
    """Check every option that needs no Hamiltonian."""
    for name in _CHOICES:
        check_choice(name, getattr(calc, name))
    for name in _TOLERANCES:
        value = getattr(calc, name)
        if not (isinstance(value, Real) and float(value) > 0):
            raise ValueError(f"{name} must be a positive number, not {value!r}.")
    if not (isinstance(calc.max_cycle, Integral) and calc.max_cycle > 0):
        raise ValueError(f"max_cycle must be a positive integer, not {calc.max_cycle!r}.")
    if not (calc.callback is None or callable(calc.callback)):
        raise TypeError(f"callback must be a function or None, not {calc.callback!r}.")
    return Settings(
        calc.conv_tol,
        calc.conv_tol_dm,
        calc.conv_tol_gap,
        calc.max_cycle,
        calc.trial,
        multi=calc.algorithm == "multi" or (calc.algorithm, calc.trial) == ("soft", "ray"),
    )


def _is_direct(init_potential: object) -> bool:
    return isinstance(init_potential, str) and init_potential == "direct"


def warn_unused(calc: DIVA) -> None:
    if calc.algorithm != "soft" and not _is_direct(calc.init_potential):
        warnings.warn('init_potential has no effect unless algorithm="soft".', stacklevel=3)
    if calc.algorithm == "scaling" and calc.trial != "model":
        warnings.warn('trial has no effect with algorithm="scaling".', stacklevel=3)


def by_site(values: Any, hamiltonian: Hamiltonian, name: str, shared: bool = False) -> Array:
    """One finite number for each spin and site. ``shared`` lets one row serve both spins."""
    if not hamiltonian.basis.has_sites:
        raise ValueError(f"{name} cannot be used: {NO_SITES}")
    channels, size = hamiltonian.hcore.shape[:2]
    shape = (size,) if channels == 1 else (channels, size)
    if np.shape(values) != shape and not (shared and np.shape(values) == (size,)):
        raise ValueError(f"{name} must have the shape {shape}, not {np.shape(values)}.")
    if np.asarray(values).dtype.kind not in "fiu" or not np.isfinite(values).all():
        raise ValueError(f"{name} must hold finite real numbers, and no NaN.")
    return np.broadcast_to(values, (channels, size)).astype(float)


def first_potential(init_potential: Any, hamiltonian: Hamiltonian, dm0: Any) -> Array | None:
    """SOFT-DIVA's first potential, or None for the direct start."""
    if _is_direct(init_potential):
        return None
    if isinstance(init_potential, str):
        init_potential = start.scf_potential(hamiltonian, dm0)
    return by_site(init_potential, hamiltonian, "init_potential", shared=True)
