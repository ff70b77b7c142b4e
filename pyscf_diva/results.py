"""From a solver's outcome to what a user reads, in PySCF's conventions."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyscf_diva.density import (
    Array,
    Density,
    angles_of,
    diagonal,
    spin_summed,
    unstack,
)
from pyscf_diva.functionals import Functional
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.records import Cycle, PseudoKohnSham, StopReason
from pyscf_diva.solvers.diva import Outcome
from pyscf_diva.solvers.pks import Ensemble, Inversion

# Natural orbitals whose occupations differ by less than this may be mixed.
_DEGENERATE = 1e-10


@dataclass
class Results:
    """``DIVA`` shows the fields without an underscore as its own attributes.

    The pKS system is built from ``_inversion`` when it is first asked for.
    """

    e_tot: float
    e_corr: float
    converged: bool
    stop_reason: StopReason
    cycles: int
    gap: float
    mu: float | Array
    mo_coeff: Array
    mo_occ: Array
    mo_energy: Array
    history: list[Cycle]
    jk_builds: int
    e_lower_bound: float | None = None
    oao_coeff: Array | None = None
    site_occ: Array | None = None
    double_occupation: Array | None = None
    weights: Array | None = None
    trial_matrices: Array | None = None
    _functional: Functional = field(default_factory=Functional)
    _onsite: Array | None = None
    _inversion: Inversion | None = None
    _ensemble: Ensemble | None = None

    def public(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key[0] != "_"}

    def density(self, from_ao: Array | None = None) -> Density:
        """The natural orbitals and occupations of each spin, in the AO basis or another."""
        occupations = np.atleast_2d(self.mo_occ)
        orbitals = self.mo_coeff.reshape(len(occupations), *self.mo_coeff.shape[-2:])
        orbitals = orbitals if from_ao is None else from_ao @ orbitals
        return Density(orbitals, angles_of(occupations * len(occupations) / 2))

    def ensemble(self) -> Ensemble | None:
        if self._ensemble is None and self._inversion is not None:
            self._ensemble = self._inversion.solve()
        return self._ensemble

    def pks(self) -> PseudoKohnSham | None:
        ensemble = self.ensemble()
        if ensemble is None or self.oao_coeff is None:
            return None
        return PseudoKohnSham(
            unstack(ensemble.levels),
            unstack(self.oao_coeff @ ensemble.orbitals),
            spin_summed(ensemble.occupations),
        )


def _natural_orbitals(point: Evaluation) -> tuple[Array, Array, Array]:
    """Orbitals, descending occupations, and G_pp. G decides among degenerate ones."""
    density = point.density
    order = np.argsort(-density.angles, kind="stable")
    occupations = np.take_along_axis(density.occupations, order, -1)
    energies = np.take_along_axis(diagonal(point.gradient), order, -1)
    orbitals = np.take_along_axis(density.orbitals, order[:, None], -1)
    for spin, row in enumerate(occupations):
        for group in (row > 1 - _DEGENERATE, row < _DEGENERATE**1.5):
            if group.sum() > 1:
                block = np.ix_(order[spin, group], order[spin, group])
                energies[spin, group], vectors = np.linalg.eigh(point.gradient[spin][block])
                orbitals[spin][:, group] = orbitals[spin][:, group] @ vectors
                row[group] = row[group].mean()
    return orbitals, occupations, energies


def collect(
    hamiltonian: Hamiltonian, functional: Functional, problem: Problem, outcome: Outcome
) -> Results:
    point, basis = outcome.point, hamiltonian.basis
    orbitals, occupations, energies = _natural_orbitals(point)
    inversion = Inversion.at(problem, point)
    if outcome.mu is not None:
        inversion = replace(inversion, mu=outcome.mu)
    results = Results(
        e_tot=point.energy,
        e_corr=point.energy - hamiltonian.scf_energy,
        converged=outcome.stop_reason == "converged",
        stop_reason=outcome.stop_reason,
        cycles=len(outcome.history),
        gap=outcome.gap,
        mu=float(inversion.mu[0]) if len(inversion.mu) == 1 else inversion.mu,
        mo_coeff=unstack(basis.orbitals_to_ao(orbitals)),
        mo_occ=spin_summed(occupations),
        mo_energy=unstack(energies),
        history=list(outcome.history),
        jk_builds=hamiltonian.builds,
        e_lower_bound=point.energy - outcome.gap if problem.convex else None,
        weights=outcome.weights,
        _functional=functional,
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
