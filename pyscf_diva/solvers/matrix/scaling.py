"""DIVA's first direction alone: γ = (1 − z) γ⁽⁰⁾ + z diag(γ⁽⁰⁾), at the best z."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.optimize

from pyscf_diva.density import Array, Density, angles_of, diagonal_matrix, distance, shell_labels
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.records import Cycle
from pyscf_diva.solvers.matrix.stationarity import certified_gap
from pyscf_diva.solvers.matrix.uniform import is_symmetric, shell_angles
from pyscf_diva.solvers.outcome import MatrixOutcome, Report, Settings


def _best_scaling(problem: Problem, start: Density) -> tuple[Density, float, bool]:
    """The best γ on the line, its energy, and whether the search converged."""
    sites = start.site_occupations
    shells = problem.shells
    if shells is not None and problem.on_shells is not None:
        objective = problem.on_shells
        occupations = np.sin(shell_angles(shells, start)) ** 2

        def scaled(share: float) -> Density:
            mixed = (1 - share) * occupations + share * sites.mean(axis=-1, keepdims=True)
            return Density(np.empty(0), angles_of(mixed))
    else:
        objective = problem.evaluate

        def scaled(share: float) -> Density:
            mixed = (1 - share) * start.matrix + share * diagonal_matrix(sites)
            return Density.from_matrix(mixed)

    # The energy goes like −√z at first, so the variable is √z.
    found = scipy.optimize.minimize_scalar(
        lambda root: objective(scaled(root**2)).energy,
        bounds=(0, 1),
        method="bounded",
        options={"xatol": 1e-10},
    )
    density = scaled(found.x**2)
    if shells is not None:
        density = shells.expand(density.angles)
    return density, float(found.fun), bool(found.success)


def _chemical_potential(problem: Problem, fock: Array) -> Array:
    """μ = dE/dN of the restricted energy, as γ⁽⁰⁾ gains and loses whole shells.

    Its one-body part is the level of the highest occupied shell. The rest, which is
    smooth in N, is a central difference between the nearest closed shells.
    """
    levels, orbitals = np.linalg.eigh(fock)
    filling = Density.filled(orbitals, levels, problem.nelec).occupations
    mu = np.empty(len(levels))
    for spin, nelec in enumerate(np.round(problem.nelec).astype(int)):
        closed = np.cumsum([0, *np.bincount(shell_labels(levels[spin]))])
        below = closed[closed < nelec].max(initial=0)
        above = closed[closed > nelec].min(initial=closed[-1])
        energies = []
        for count in (below, above):
            occupations = filling.copy()
            occupations[spin] = np.arange(closed[-1]) < count
            counts = problem.nelec.copy()
            counts[spin] = count
            start = Density(orbitals, angles_of(occupations))
            _, energy, _ = _best_scaling(replace(problem, nelec=counts), start)
            energies.append(energy / start.weight - levels[spin, :count].sum())
        highest_occupied = levels[spin, max(nelec - 1, 0)]
        mu[spin] = highest_occupied + (energies[1] - energies[0]) / (above - below)
    return mu


def minimise(
    problem: Problem,
    start: Evaluation,
    settings: Settings,
    fock: Array,
    report: Report,
) -> MatrixOutcome:
    """Minimise over z, in one cycle.

    ``fock``, (spin, n, n), orders the orbitals that γ⁽⁰⁾ would gain or lose with an electron.
    """
    if problem.shells is not None and not is_symmetric(problem.shells, start.density):
        problem = replace(problem, shells=None)
    density, _, converged = _best_scaling(problem, start.density)
    point = min(start, problem.evaluate(density), key=lambda point: point.energy)
    gap = certified_gap(problem, point, settings.conv_tol_gap)
    moved = distance(start.density, point.density)
    cycle = Cycle(
        cycle=1, e_tot=point.energy, delta_e=point.energy - start.energy, delta_dm=moved, gap=gap
    )
    outcome = MatrixOutcome(
        point=point, gap=gap, stop_reason="converged" if converged else "max_cycle", history=[cycle]
    )
    outcome.mu = _chemical_potential(problem, fock)
    report(cycle, outcome)
    return outcome
