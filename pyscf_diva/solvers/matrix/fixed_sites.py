"""The minimum at given site occupations: E[n], and its derivative.

An augmented Lagrangian holds the diagonal during the search. A scaling of γ/(1 − γ), with one
factor for each site, then makes it exact. The gap is that of G − diag y, with y = ∂E/∂n. Any y
gives a valid bound, so a tangent plane at a nearby γ keeps the y of the minimum.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyscf_diva.density import (
    INTEGER,
    RIGHT_ANGLE,
    Array,
    Density,
    angles_of,
    diagonal_matrix,
    is_variable,
    restore_diagonal,
    restore_trace,
)
from pyscf_diva.objective import Evaluation, Multipliers, Objective, Problem, chemical_potential
from pyscf_diva.solvers.matrix import diva
from pyscf_diva.solvers.matrix.angles import leave_corner
from pyscf_diva.solvers.matrix.stationarity import site_potential, without_potential
from pyscf_diva.solvers.outcome import MatrixOutcome, Settings
from pyscf_diva.solvers.pks import Ensemble, Inversion

# A scaling of the sites cannot move an orbital that is exactly empty, so angles start above this.
_MIN_ANGLE = 1e-4
# Nor can it move one that is exactly full.
_MAX_ANGLE = RIGHT_ANGLE - 1e-3


def with_site_occupations(problem: Problem, density: Density, sites: Array) -> Density:
    """A γ near the given one, with the diagonal ``sites`` of shape (spin, n)."""
    error = abs(density.site_occupations - sites).max()
    if error < 1e-13:
        return density
    if density.idempotent or error > 0.1:
        angles = leave_corner(density.angles)
    else:
        angles = np.clip(density.angles, _MIN_ANGLE, _MAX_ANGLE)
    inside = Density(density.orbitals, restore_trace(angles, problem.nelec))
    return restore_diagonal(inside, sites)


def _energy_derivative(problem: Problem, point: Evaluation) -> Array:
    """∂E/∂n of one spin, at a minimum with fixed n."""
    potential = site_potential(point)
    rest = chemical_potential(without_potential(point, potential), problem.nelec)
    return potential + rest[:, None]


def updated_potential(problem: Problem, point: Evaluation, pks: Ensemble) -> Array:
    """The paper's update of v: V_Hxc = ∂E/∂n − ∂T_s/∂n, (spin, n), with ∂T_s/∂n = μ_pKS − v."""
    one_body = pks.highest_occupied[:, None] - pks.potential
    return _energy_derivative(problem, point) - one_body


@dataclass(frozen=True)
class SiteMinimum:
    """The minimum at given n, with T_s[n] as ``one_body_energy``.

    ``v_hxc`` is (spin, n). It is NaN on a site that is exactly empty or full, where E[n] has
    a cusp.
    """

    outcome: MatrixOutcome
    one_body_energy: float
    v_hxc: Array
    converged: bool


class _OpenSites:
    """The problem on the sites that are neither empty nor full. The rest decouple."""

    def __init__(self, sites: Array, open_sites: NDArray[np.bool_]) -> None:
        self._open = open_sites
        self._size = int(open_sites.sum())
        self._closed = angles_of(sites[:, ~open_sites].round())

    def embed(self, density: Density) -> Density:
        orbitals = np.zeros((len(density.angles), len(self._open), len(self._open)))
        orbitals[:, self._open, : self._size] = density.orbitals
        orbitals[:, ~self._open, self._size :] = np.eye(self._closed.shape[-1])
        return Density(orbitals, np.concatenate([density.angles, self._closed], axis=-1))

    def _block(self, values: Array | float) -> Array | float:
        """The part of a vector or matrix of each spin that belongs to the open orbitals."""
        if not isinstance(values, np.ndarray):
            return values
        orbital_axes = [slice(self._size)] * (values.ndim - 1)
        return values[(slice(None), *orbital_axes)]

    def objective(self, whole: Objective) -> Objective:
        def evaluate(density: Density, multipliers: Multipliers | None = None) -> Evaluation:
            point = whole(self.embed(density), multipliers)
            kinks = point.kinks
            if kinks and kinks.derivatives:
                derivatives = replace(
                    kinks.derivatives,
                    amplitudes=kinks.derivatives.amplitudes[:, : self._size],
                    occupations=density.occupations[0],
                )
                kinks = replace(kinks, derivatives=derivatives)
            return replace(
                point,
                density=density,
                gradient=point.gradient[:, : self._size, : self._size],
                kinks=kinks,
                cusp=self._block(point.cusp),
                curvature=self._block(point.curvature),
            )

        return evaluate

    def problem(self, whole: Problem, sites: Array) -> Problem:
        def model(centre: Evaluation) -> Objective:
            assert whole.model is not None
            embedded = replace(centre, density=self.embed(centre.density))
            return self.objective(whole.model(embedded))

        return Problem(
            evaluate=self.objective(whole.evaluate),
            hcore=whole.hcore[:, self._open][:, :, self._open],
            nelec=sites[:, self._open].sum(axis=-1).round(),
            scale=whole.scale,
            convex=whole.convex,
            model=None if whole.model is None else model,
            show_progress=whole.show_progress,
            reserve=whole.reserve,
        )


def _interior(problem: Problem, guess: Density, sites: Array, settings: Settings) -> SiteMinimum:
    """The minimum at site occupations that are moved just inside (0, 1), at the same trace."""
    variable = is_variable(problem.nelec, sites.shape[-1])[:, None]
    sites = np.where(variable, np.clip(sites, INTEGER / 10, 1 - INTEGER / 10), sites)
    spread = sites * (1 - sites) + 1e-300
    excess = sites.sum(axis=-1, keepdims=True) - problem.nelec[:, None]
    sites = sites - excess * spread / spread.sum(axis=-1, keepdims=True)
    start = problem.evaluate(with_site_occupations(problem, guess, sites))
    outcome = diva.minimise(problem, start, settings, sites=sites)
    inversion = Inversion.at(problem, outcome.point)
    pks = inversion.solve(problem.show_progress)
    converged = outcome.stop_reason == "converged" and pks.converged
    converged &= abs(inversion.site_occupations - sites).max() < INTEGER
    v_hxc = updated_potential(problem, outcome.point, pks)
    return SiteMinimum(
        outcome=outcome, one_body_energy=pks.one_body_energy, v_hxc=v_hxc, converged=bool(converged)
    )


def minimise(problem: Problem, guess: Density, sites: Array, settings: Settings) -> SiteMinimum:
    """E[n] and V_Hxc[n] for n = ``sites``, (spin, n). Sites may be exactly empty or full."""
    open_sites = np.minimum(sites, 1 - sites).max(axis=0) > 1e-14
    if open_sites.all():
        return _interior(problem, guess, sites, settings)
    closed = sites * ~open_sites
    one_body = guess.weight * float(np.vdot(problem.hcore, diagonal_matrix(closed)))
    v_hxc = np.full(sites.shape, np.nan)
    if not open_sites.any():
        density = Density(diagonal_matrix(np.ones_like(sites)), angles_of(sites.round()))
        outcome = MatrixOutcome(problem.evaluate(density), gap=0.0, stop_reason="converged")
        return SiteMinimum(outcome=outcome, one_body_energy=one_body, v_hxc=v_hxc, converged=True)
    reduced = _OpenSites(sites, open_sites).problem(problem, sites)
    block = Density.from_matrix(guess.matrix[:, open_sites][:, :, open_sites])
    found = _interior(reduced, block, sites[:, open_sites], settings)
    v_hxc[:, open_sites] = found.v_hxc
    return replace(found, one_body_energy=found.one_body_energy + one_body, v_hxc=v_hxc)
