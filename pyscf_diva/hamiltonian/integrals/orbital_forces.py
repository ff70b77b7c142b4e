"""The derivative of Σ (A_pq J_pq − B_pq K_pq) by the nuclei, at fixed AO coefficients."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import gto, lib
from pyscf.ao2mo.outcore import balance_partition

from pyscf_diva.density import Array

# Elements of the integrals that are held at a time, unless one shell needs more.
_BATCH = 2**23
# PySCF drops the directions of an auxiliary set whose Coulomb norm is smaller.
_DEPENDENT = 1e-7


def _batches(mol: Any, elements: int, limit: float = _BATCH) -> Iterator[tuple[int, int, slice]]:
    """Ranges of shells, with their functions, given the elements for each function."""
    starts = mol.ao_loc_nr()
    for first, last, _ in balance_partition(starts, max(1, int(limit // elements))):
        yield first, last, slice(starts[first], starts[last])


def by_atom(mol: Any, by_function: Array) -> Array:
    return np.array([by_function[start:stop].sum(0) for *_, start, stop in mol.aoslice_by_atom()])


def exact_derivative(mol: Any, orbitals: Array, a: Array, b: Array, max_memory: float) -> Array:
    """The 2-RDM is brought to the AOs for one first index μ at a time."""
    size = len(orbitals)
    rows, columns = np.tril_indices(size)
    products = (orbitals[:, None] * orbitals).reshape(size**2, -1)
    coulomb, exchange = a @ products[rows * size + columns].T, b @ products.T
    twice = np.where(rows == columns, 1.0, 2.0)
    force = np.zeros((size, 3))
    limit = min(_BATCH, max_memory * 1e5 / 8)
    for first, last, functions in _batches(mol, 3 * size * len(rows), limit):
        shells = (first, last) + (0, mol.nbas) * 3
        slopes = mol.intor("int2e_ip1", aosym="s2kl", shls_slice=shells)
        for place, mu in enumerate(range(functions.start, functions.stop)):
            left = orbitals[mu] * orbitals
            crossed = (left @ exchange).reshape(size, size, size)  # by λ, ν, σ
            pair_density = (
                left @ coulomb - (crossed[rows, :, columns] + crossed[columns, :, rows]).T / 2
            )
            force[mu] = -4 * np.tensordot(slopes[:, place], pair_density * twice)
    return by_atom(mol, force)


def _solve_metric(metric: Array, right_side: Array) -> Array:
    try:
        return scipy.linalg.cho_solve(scipy.linalg.cho_factor(metric), right_side)
    except np.linalg.LinAlgError:
        return scipy.linalg.pinvh(metric, atol=_DEPENDENT) @ right_side


def fitted_derivative(mol: Any, auxmol: Any, orbitals: Array, a: Array, b: Array) -> Array:
    """With the fit c_P of each pair of orbitals, and W_P = diag(A diag c_P) − B ∘ c_P,

    dE = 2 Σ_P <d(P|··), W_P> − Σ_PQ d(P|Q) <c_P, W_Q>
    """
    (size, count), both = orbitals.shape, gto.conc_mol(mol, auxmol)

    def three_centre(name: str, first: int, last: int) -> Array:
        shells = (0, mol.nbas, 0, mol.nbas, mol.nbas + first, mol.nbas + last)
        return both.intor(name, shls_slice=shells)

    batches = list(_batches(auxmol, 3 * size**2))
    fits = np.empty((auxmol.nao_nr(), count * (count + 1) // 2))
    for first, last, functions in batches:
        fits[functions] = lib.pack_tril(
            orbitals.T @ three_centre("int3c2e", first, last).T @ orbitals
        )
    fits = _solve_metric(auxmol.intor("int2c2e"), fits)
    metric_slopes, own = auxmol.intor("int2c2e_ip1"), np.arange(count)
    by_ao, by_auxiliary = np.zeros((size, 3)), np.zeros((len(fits), 3))
    for first, last, functions in batches:
        fit = lib.unpack_tril(np.ascontiguousarray(fits[functions]))
        weights = -b * fit
        weights[:, own, own] += fit[:, own, own] @ a
        overlaps = lib.pack_tril(weights * (2 - np.eye(count))) @ fits.T
        weights = orbitals @ weights @ orbitals.T
        by_ao -= 4 * np.einsum("xijp,pji->ix", three_centre("int3c2e_ip1", first, last), weights)
        slopes = three_centre("int3c2e_ip2", first, last)
        by_auxiliary[functions] = 2 * np.einsum("xpq,pq->px", metric_slopes[:, functions], overlaps)
        by_auxiliary[functions] -= 2 * np.einsum("xijp,pji->px", slopes, weights)
    return by_atom(mol, by_ao) + by_atom(auxmol, by_auxiliary)
