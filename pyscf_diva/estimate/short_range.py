"""The correlation at short range that the basis lacks.

P.-F. Loos, B. Pradines, A. Scemama, J. Toulouse and E. Giner, J. Phys. Chem. Lett. 10, 2931 (2019).
With the strong orbitals i and j of the two spins, and all orbitals p and q,

    μ(r) = (√π / 2) Σ φ_p φ_q (pi|qj) φ_i φ_j / (Σ φ_i² Σ φ_j²)
    E = ∫ n ε / (1 + β μ³)            β = 3 n ε / [2 √π (1 − √2) · 4 n↑ n↓ g]

n is the density without the core, ε PBE's correlation energy, and g the gas's on-top pair function.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from pyscf import df, dft, gto

from pyscf_diva.cumulant.tensors import as_matrix
from pyscf_diva.density import Array
from pyscf_diva.estimate.orbitals import Orbitals
from pyscf_diva.hamiltonian.integrals.own_fit import Fit
from pyscf_diva.parallel import product

# On PySCF's grid of this level, turning a molecule moves the term by about 1e-6 Eh.
_LEVEL = 2
# The products of two orbitals are held for so many floats at a time.
_BATCH = 2**22
# Where a spin has less density than this, nothing is added.
_EMPTY = 1e-12


def _on_top(density: Array) -> Array:
    """g of the uniform gas: P. Gori-Giorgi and J. P. Perdew, Phys. Rev. B 64, 155102 (2001)."""
    radius = np.cbrt(3 / (4 * np.pi * density))
    series = np.polynomial.polynomial.polyval(radius, [1, 0.02074, 0.08193, -0.01277, 0.001859])
    return series * np.exp(-0.7524 * radius) / 2


def _energy_density(up: Array, down: Array, mu: Array) -> Array:
    """From the density of each spin with its gradient, (4, points)."""
    density = up[0] + down[0]
    correlation = density * dft.libxc.eval_xc(",pbe", (up, down), spin=1, deriv=0)[0]
    pairs = 4 * up[0] * down[0] * _on_top(density)
    denominator = pairs + 3 * abs(correlation) * mu**3 / (2 * np.sqrt(np.pi) * (np.sqrt(2) - 1))
    return correlation * pairs / denominator.clip(min=np.finfo(float).tiny)


def short_range_energy(mol: gto.Mole, spins: Sequence[Orbitals], max_memory: float) -> float:
    """``spins`` has one entry for a closed shell."""
    if not all(own.strong.size for own in spins):
        return 0.0
    with warnings.catch_warnings():  # a basis without a set of its own gets an even-tempered one
        warnings.simplefilter("ignore")
        quiet = mol.copy().set(verbose=0)
        auxmol = df.make_auxmol(quiet, df.make_auxbasis(quiet, mp2fit=True))
    fits = Fit(mol, auxmol).between([(own.strong, own.coefficients) for own in spins], max_memory)
    vectors = [as_matrix(each.vectors) for each in fits]

    def on_points(own: Orbitals, vectors: Array, functions: Array) -> tuple[Array, Array, Array]:
        """The density with its gradient, Σ φ_i², and Σ φ_i φ_p L_ipP over that."""
        roots = functions @ own.roots(own.core)
        density = np.einsum("xrk,rk->xr", roots, roots[0]) * np.array([[1], [2], [2], [2]])
        every = functions[0] @ own.coefficients
        strong = every[:, own.core : own.occupied]
        norm = np.sum(strong**2, axis=1)
        scaled = (strong / norm.clip(min=_EMPTY)[:, None]).astype(vectors.dtype)
        pairs = scaled[:, :, None] * every.astype(vectors.dtype)[:, None, :]
        return density, norm, product(as_matrix(pairs, 1), vectors)

    grid = dft.Grids(quiet).set(level=_LEVEL).build(sort_grids=False)
    points = 1 + _BATCH // max(map(len, vectors))
    energy = 0.0
    for start in range(0, len(grid.weights), points):
        functions = dft.numint.eval_ao(mol, grid.coords[start : start + points], deriv=1)
        found = [on_points(*each, functions) for each in zip(spins, vectors, strict=True)]
        (up, up_norm, up_field), (down, down_norm, down_field) = found[0], found[-1]
        mu = np.sqrt(np.pi) / 2 * np.einsum("rk,rk->r", up_field, down_field).astype(float)
        counts = (mu > 0) & (np.minimum(up_norm, down_norm) > _EMPTY)
        if counts.any():
            weights = grid.weights[start : start + points][counts]
            energy += weights @ _energy_density(up[:, counts], down[:, counts], mu[counts])
    return float(energy)
