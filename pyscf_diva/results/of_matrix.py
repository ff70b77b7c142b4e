"""From the outcome of a search over Ω to what a user reads."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_diva.density import spin_summed, unstack
from pyscf_diva.functionals import FunctionalOfMatrix
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.objective import Problem
from pyscf_diva.results.natural_orbitals import in_phase, natural_orbitals
from pyscf_diva.results.results import Results, fields_of_run
from pyscf_diva.solvers.outcome import MatrixOutcome
from pyscf_diva.solvers.pks import Inversion


def collect(
    hamiltonian: Hamiltonian,
    functional: FunctionalOfMatrix,
    algorithm: str,
    problem: Problem,
    e_reference: float,
    outcome: MatrixOutcome,
) -> Results:
    """``e_reference`` is the Hartree–Fock energy of the mean field's density."""
    point = outcome.point
    basis = hamiltonian.basis
    orbitals, occupations, energies = natural_orbitals(point, hamiltonian.irreps)
    inversion = Inversion.at(problem, point)
    if outcome.mu is not None:
        inversion = replace(inversion, mu=outcome.mu)
    on_site = hamiltonian.onsite is not None
    trials = [spin_summed(basis.density_to_ao(trial)) for trial in outcome.trials]
    results = Results(
        **fields_of_run(point.energy, e_reference, outcome, hamiltonian),
        gap=outcome.gap,
        mu=float(inversion.mu[0]) if len(inversion.mu) == 1 else inversion.mu,
        mo_coeff=in_phase(hamiltonian.mol, unstack(basis.orbitals_to_ao(orbitals))),
        mo_occ=spin_summed(occupations),
        mo_energy=unstack(energies),
        e_lower_bound=point.energy - outcome.gap if problem.convex else None,
        double_occupation=functional.double_occupation(point.density) if on_site else None,
        weights=outcome.weights,
        trial_matrices=np.array(trials) if trials else None,
        functional=functional,
        algorithm=algorithm,
    )
    if not basis.has_sites:
        return results
    return replace(
        results,
        oao_coeff=basis.coefficients,
        site_occ=spin_summed(point.density.site_occupations),
        pks_inversion=inversion,
        pks_ensemble=outcome.pks,
    )
