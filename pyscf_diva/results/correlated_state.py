"""From γ and a cumulant to the Kohn–Sham system."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyscf_diva import memory
from pyscf_diva.cumulant.tensors import along, as_matrix
from pyscf_diva.density import Array, transpose
from pyscf_diva.factors import Factors
from pyscf_diva.hamiltonian import Hamiltonian, bases
from pyscf_diva.hamiltonian.integrals import Integrals
from pyscf_diva.hamiltonian.integrals.own_fit import Fit
from pyscf_diva.packing import folded
from pyscf_diva.real_space.hole import Correlated
from pyscf_diva.real_space.local import NaturalOrbitals
from pyscf_diva.real_space.potential import Found, Target, kohn_sham_systems
from pyscf_diva.results.ionisation import ionisation_lines
from pyscf_diva.results.kohn_sham import KohnSham
from pyscf_diva.results.solution import Solution

# Gives Σ Δ_pqrs x_rsP for each spin of p, from symmetric x (n, n, P) in the orbitals of each spin.
Cumulant = Callable[[Sequence[Array]], list[Array]]

# The arrays (n, n, P) that are held at once, and the further ones for each spin.
_ARRAYS = 2, 2


@dataclass(frozen=True)
class CorrelatedState:
    """A state by its natural ``orbitals`` (spins, nao, n), ``occupations`` and ``cumulant``."""

    hamiltonian: Hamiltonian
    integrals: Integrals
    orbitals: Array
    occupations: Array
    cumulant: Cumulant

    def fields(self) -> tuple[Array, Array]:
        """h + J, and K, for each spin in the AO basis. h has the field of a solvent."""
        hamiltonian = self.hamiltonian
        gamma = self.orbitals * self.occupations[:, None] @ transpose(self.orbitals)
        total = 2 * gamma.mean(axis=0)
        coulomb, exchange = self.integrals.get_jk(total, gamma)
        dual = hamiltonian.basis.dual
        hcore = dual @ hamiltonian.hcore[: len(gamma)] @ dual.T
        if hamiltonian.solvent:
            hcore = hcore + hamiltonian.solvent(total)[1]
        return hcore + coulomb + np.zeros(gamma.shape), exchange

    def lagrangian(self, fock: Array, factors: Sequence[Factors], applied: list[Array]) -> Array:
        """λ = Fγ + gΔ. The cumulant has been ``applied`` to the ``factors`` of each spin."""
        own = [
            x.vectors.reshape(len(w), -1) @ as_matrix(x.signed(w), 1).T
            for x, w in zip(factors, applied, strict=True)
        ]
        return transpose(self.orbitals) @ fock @ self.orbitals * self.occupations[:, None] + own


def kohn_sham_of(
    state: CorrelatedState, known: Array, active: slice, report: Callable[[str], None]
) -> KohnSham:
    """λ is ``known`` for the ``active`` orbitals. Earlier ones are full, and later ones empty."""
    hamiltonian = state.hamiltonian
    mol = hamiltonian.mol.copy()
    auxmol = bases.for_all_products(mol)
    basis = hamiltonian.oao_coeff
    floats = (_ARRAYS[0] + _ARRAYS[1] * len(known)) * auxmol.nao * mol.nao**2
    memory.refuse_large_fit(floats, hamiltonian.max_memory)
    fit = Fit(mol, auxmol)
    (factors,) = fit.between([(basis, basis)], hamiltonian.max_memory, float)
    rotations = transpose(state.orbitals) @ hamiltonian.basis.dual
    turned = [along(each, along(each, factors.vectors, 0), 1) for each in rotations]
    applied = state.cumulant(turned)
    hartree, exchange = state.fields()
    lagrangian = state.lagrangian(
        hartree - exchange, [Factors(x, factors.signs) for x in turned], applied
    )
    lagrangian[:, active, active] = known
    lagrangian = (lagrangian + transpose(lagrangian)) / 2

    is_shared = len(known) == 1  # one potential serves both spins
    nelec = tuple(round(count) for count in hamiltonian.mf.mol.nelec) if is_shared else ()
    counts = [nelec] if is_shared else [(round(n.sum()),) for n in state.occupations]
    # A multiplet that averages the spins has the exchange of its open orbitals in its cumulant.
    unpaired = np.zeros(state.occupations.shape[1])
    if is_shared:
        unpaired[np.argsort(abs(state.occupations[0] - 0.5))[: np.ptp(nelec)]] = 0.5
        applied[0] += np.outer(unpaired, unpaired)[:, :, None] * turned[0]
    del turned  # to lower the peak memory
    filled = [spin for spin, own in enumerate(counts) if max(own)]
    kept = slice(active.stop)

    def correlated(spin: int) -> Correlated:
        n = state.occupations[spin]
        own = lagrangian[spin, kept, kept]
        lines = ionisation_lines(known[spin], n[active])[0]
        if not len(lines):  # all electrons of this spin are frozen
            lines = ionisation_lines(own, n[kept])[0]
        cumulant = folded(applied[spin][kept, kept].transpose(2, 0, 1)).T
        return Correlated(
            NaturalOrbitals(state.orbitals[spin][:, kept], n[kept], own),
            cumulant.astype(np.float32, order="C"),
            unpaired[kept],
            counts[spin],
            float(lines[0]),
        )

    spins = [correlated(spin) for spin in filled]
    target = Target(mol, auxmol, fit.whitening, spins, weight=2 if is_shared else 1)
    applied.clear()  # to lower the peak memory
    found = kohn_sham_systems(
        target, basis, factors.vectors, hartree[filled], hamiltonian.max_memory, report
    )
    return _record(found, rows=[0, 1] if is_shared else filled, is_closed=len(set(nelec)) == 1)


def _record(found: Found, rows: list[int], is_closed: bool) -> KohnSham:
    """The systems fill the spins of these ``rows``. Any other has the first one's potential."""
    systems = found.potential.systems
    up, down = systems[0], systems[-1]
    levels = np.array([up.filled.levels, down.filled.levels])
    orbitals = np.array([up.coefficients, down.coefficients])
    occupations = np.zeros(levels.shape)
    occupations[rows] = np.vstack([system.filled.fillings for system in systems]).round(10)
    if is_closed:
        levels, orbitals, occupations = levels[0], orbitals[0], occupations.sum(axis=0)
    return KohnSham(
        mo_energy=levels,
        mo_coeff=orbitals,
        mo_occ=occupations,
        t_s=found.t_s,
        e_xc=found.e_xc,
        density_error=found.density_error,
        converged=all(system.converged for system in systems),
        _potential=found.potential,
    )


def of_solution(solution: Solution, report: Callable[[str], None]) -> KohnSham:
    results = solution.results
    lagrangian = solution.lagrangian()
    density = results.density()
    state = CorrelatedState(
        solution.hamiltonian,
        solution.integrals,
        density.orbitals,
        density.occupations,
        partial(solution.cumulant_on, results),
    )
    return kohn_sham_of(state, lagrangian, results.frozen.active(results.mo_occ.shape[-1]), report)
