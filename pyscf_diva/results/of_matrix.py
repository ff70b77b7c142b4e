"""From the outcome of a search over Ω to what a user reads."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_diva.density import spin_summed, unstack
from pyscf_diva.functionals import Functional
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.objective import Problem
from pyscf_diva.results.natural_orbitals import in_phase, natural_orbitals
from pyscf_diva.results.results import Results
from pyscf_diva.solvers.outcome import Outcome
from pyscf_diva.solvers.pks import Inversion


def collect(
    hamiltonian: Hamiltonian,
    functional: Functional,
    algorithm: str,
    problem: Problem,
    reference: float,
    outcome: Outcome,
) -> Results:
    """``reference`` is the Hartree–Fock energy of the mean field's density."""
    point, basis = outcome.point, hamiltonian.basis
    orbitals, occupations, energies = natural_orbitals(point, hamiltonian.irreps)
    inversion = Inversion.at(problem, point)
    if outcome.mu is not None:
        inversion = replace(inversion, mu=outcome.mu)
    results = Results(
        e_tot=point.energy,
        e_corr=point.energy - reference,
        converged=outcome.stop_reason == "converged",
        stop_reason=outcome.stop_reason,
        cycles=len(outcome.history),
        gap=outcome.gap,
        mu=float(inversion.mu[0]) if len(inversion.mu) == 1 else inversion.mu,
        mo_coeff=in_phase(hamiltonian.mol, unstack(basis.orbitals_to_ao(orbitals))),
        mo_occ=spin_summed(occupations),
        mo_energy=unstack(energies),
        history=list(outcome.history),
        jk_builds=hamiltonian.builds,
        e_lower_bound=point.energy - outcome.gap if problem.convex else None,
        weights=outcome.weights,
        minima=np.sort(outcome.minima or [point.energy]),
        _functional=functional,
        _algorithm=algorithm,
        _onsite=hamiltonian.onsite,
    )
    if basis.has_sites:
        results.oao_coeff = basis.coefficients
        results.site_occ = spin_summed(point.density.site_occupations)
        results._inversion, results._ensemble = inversion, outcome.pks
    if hamiltonian.onsite is not None:
        results.double_occupation = functional._double_occupation(point.density)
    if outcome.trials:
        matrices = [spin_summed(basis.density_to_ao(trial)) for trial in outcome.trials]
        results.trial_matrices = np.array(matrices)
    return results
