"""The infinite Hubbard chain with t = 1: the Bethe ansatz, and BALDA's fit to it.

n is the number of electrons on a site. Above half filling, particle–hole symmetry gives
e(n) = e(2 − n) + U(n − 1) and v_xc(n) = −v_xc(2 − n). At n = 1 the potential jumps, and
we return the middle of the jump, which is 0.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from pyscf_diva.density import Array

# Below this U the kernel is too narrow to integrate, and correlation is scaled by U².
_WEAK = 0.05


def _kernel(x: Array, U: float) -> Array:
    """R(x) = ∫ dω e^(iωx) / (1 + e^(U|ω|/2)) / 2π."""
    return (special.psi(1 + 1j * x / U) - special.psi(0.5 + 1j * x / U)).real / (np.pi * U)


def _lieb_wu(limit: float, U: float) -> tuple[float, float, float]:
    """n, e and μ of the state that fills the momenta |k| < ``limit``.

    The density of momenta solves ρ(k) = 1/2π + cos k ∫ R(sin k − sin k') ρ(k') dk'. The
    dressed energy solves the transposed equation for −2 cos k − μ, and is 0 at the limit.
    """
    nodes, weights = special.roots_legendre(24 + int(10 * limit / U))
    # The limit itself is a last node, of weight zero.
    k, weights = limit * np.append(nodes + 1, 2) / 2, limit * np.append(weights, 0) / 2
    sine, cosine = np.sin(k), np.cos(k)
    rows, columns = np.triu_indices(len(k))
    kernel = np.empty((len(k), len(k)))
    values = _kernel(sine[rows] - sine[columns], U) + _kernel(sine[rows] + sine[columns], U)
    kernel[rows, columns] = kernel[columns, rows] = values
    kernel *= weights
    identity, ones = np.eye(len(k)), np.ones(len(k))
    rho = np.linalg.solve(identity - cosine[:, None] * kernel, ones / (2 * np.pi))
    band, charge = np.linalg.solve(identity - kernel * cosine, np.c_[-2 * cosine, ones])[-1]
    return 2 * weights @ rho, -4 * weights @ (cosine * rho), band / charge


def _mean_field(n: float, U: float) -> Array:
    """e and μ in Hartree–Fock."""
    angle = np.pi * n / 2
    return np.array([-4 / np.pi * np.sin(angle) + U * n**2 / 4, -2 * np.cos(angle) + U * n / 2])


@lru_cache(maxsize=4096)
def _bethe(n: float, U: float) -> tuple[float, float]:
    """e and μ for n ≤ 1."""
    if U < _WEAK:
        correlation = _bethe(n, _WEAK) - _mean_field(n, _WEAK) if U else 0.0
        return tuple(_mean_field(n, U) + (U / _WEAK) ** 2 * correlation)
    solve = cache(partial(_lieb_wu, U=U))
    # The limit lies between that of free electrons and that of an infinite U.
    low, limit = 0.499 * np.pi * n, np.pi * n
    if n < 1 and solve(limit)[0] > n:
        limit = optimize.brentq(lambda q: solve(q)[0] - n, low, limit, xtol=1e-12)
    return solve(limit)[1:]


def _balda(n: float, U: float) -> tuple[float, float]:
    """e and μ for n ≤ 1, with the β that makes e(1) exact."""

    def energy(filling: float, beta: float) -> float:
        return -2 * beta / np.pi * np.sin(np.pi * filling / beta)

    exact = _bethe(1.0, U)[0]
    beta = optimize.brentq(lambda beta: energy(1, beta) - exact, 0.9, 2.1, xtol=1e-14)
    return energy(n, beta), -2 * np.cos(np.pi * n / beta)


def _tabulate(
    solve: Callable[[float, float], tuple[float, float]], n: ArrayLike, U: ArrayLike
) -> tuple[Any, Any]:
    """e and v_xc, for scalars or arrays."""
    n, U = np.broadcast_arrays(np.asarray(n, dtype=float), np.asarray(U, dtype=float))
    if not ((n >= 0) & (n <= 2)).all():
        raise ValueError("The filling n must lie between 0 and 2 electrons on a site.")
    if not ((U >= 0) & np.isfinite(U)).all():
        raise ValueError("U must be finite and not negative.")
    energy, v_xc = np.empty(n.shape), np.empty(n.shape)
    for index in np.ndindex(n.shape):
        below, repulsion = float(min(n[index], 2 - n[index])), float(U[index])
        energy[index], mu = solve(below, repulsion)
        v_xc[index] = mu - _mean_field(below, repulsion)[1]
    return (energy + U * np.maximum(n - 1, 0))[()], (np.sign(1 - n) * v_xc + 0.0)[()]


def bethe_energy(n: ArrayLike, U: ArrayLike) -> Any:
    """The exact energy per site, from the Lieb–Wu equation."""
    return _tabulate(_bethe, n, U)[0]


def bethe_v_xc(n: ArrayLike, U: ArrayLike) -> Any:
    """The exact v_xc = de/dn + 2 cos(πn/2) − Un/2. It is 0 at n = 1, within its jump."""
    return _tabulate(_bethe, n, U)[1]


def balda_energy(n: ArrayLike, U: ArrayLike) -> Any:
    """BALDA's energy per site, −(2β/π) sin(πn/β) for n ≤ 1."""
    return _tabulate(_balda, n, U)[0]


def balda_v_xc(n: ArrayLike, U: ArrayLike) -> Any:
    """BALDA's v_xc. It is 0 at n = 1, within its jump."""
    return _tabulate(_balda, n, U)[1]
