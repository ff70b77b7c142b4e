"""The minimum at given site occupations n₀, by the method of multipliers.

Each round minimises, with r = n − n₀ on the sites of each spin,

    E + v·r + ½ r·M r

and then sets v to v + M r. At the end r = 0, and v is the potential in which the state is free.
M is a multiple of the inverse response, so that all sites converge alike, however full they are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState
from pyscf_diva.cumulant.tensors import as_matrix
from pyscf_diva.density import Array, diagonal, diagonal_matrix, pair_sum
from pyscf_diva.solvers.amplitude.minimum import Minimum, converge, minimise_roughly
from pyscf_diva.solvers.amplitude.search import AmplitudeSearch, Starts
from pyscf_diva.solvers.outcome import Callbacks, Settings
from pyscf_diva.solvers.racing import LOWER

# M is this multiple at first. A larger one needs fewer rounds, but more steps in each.
_STIFFNESS = 10.0
# It grows by this factor after a round that does not shrink r by as much.
_GROWTH = 3.0
# Added to each difference of levels in the response, relative to the energy scale.
_SOFTEST = 0.5
# The sites have their occupations to within this.
_TOLERANCE = 1e-7
_MOST_ROUNDS = 25
# max_cycle allows so many times as many steps in a round, which is stiffer than a free run.
_STEPS_PER_CYCLE = 5


@dataclass(frozen=True)
class _Constraint:
    """``target`` and ``multipliers`` have the shape (spins, n), and M the shape (spins, n, n)."""

    target: Array
    multipliers: Array
    stiffness: Array

    def potential(self, gamma: Array) -> Array:
        misfit = diagonal(gamma) - self.target
        return self.multipliers + np.einsum("spq,sq->sp", self.stiffness, misfit)

    def __call__(self, gamma: Array) -> tuple[float, Array]:
        potential = self.potential(gamma)
        energy = np.vdot(diagonal(gamma) - self.target, self.multipliers + potential) / len(gamma)
        return float(energy), diagonal_matrix(potential)


def _inverse_response(point: AmplitudePoint, scale: float) -> Array:
    """A guess at −∂v/∂n for each spin, as if each two natural orbitals made one excitation."""
    inverses = []
    for orbitals, n, levels in zip(
        point.orbitals, point.occupations, diagonal(point.fock), strict=True
    ):
        gaps = abs(np.subtract.outer(levels, levels)) + _SOFTEST * scale
        weights = (pair_sum(n) - 2 * np.outer(n, n)) / gaps
        products = as_matrix(orbitals[:, :, None] * orbitals[:, None, :], 1)
        response = products * weights.ravel() @ products.T
        inverses.append(np.linalg.pinv(response, 1e-9, hermitian=True))
    return np.array(inverses)


@dataclass(frozen=True)
class ConstrainedMinimum:
    """The energy of the ``minimum`` is E[n₀]. It is stationary in h + diag(``potential``).

    ``problem`` is that of the last round.
    """

    problem: AmplitudeProblem
    minimum: Minimum
    potential: Array
    converged: bool


def _nearest(
    problem: AmplitudeProblem, state: AmplitudeState, sites: Array, settings: Settings
) -> ConstrainedMinimum:
    """The minimum that this state leads to."""
    steps = _STEPS_PER_CYCLE * settings.max_cycle
    settings = replace(settings, conv_tol_dm=min(settings.conv_tol_dm, _TOLERANCE), max_cycle=steps)
    # A few free steps give the amplitudes that the response needs.
    found = minimise_roughly(problem, state, np.inf, max_steps=3)
    multipliers = np.zeros_like(sites)
    multiple = _STIFFNESS
    last_misfit = np.inf
    for _ in range(_MOST_ROUNDS):
        stiffness = multiple * _inverse_response(found.point, problem.scale)
        constraint = _Constraint(sites, multipliers, stiffness)
        constrained = replace(problem, constraint=constraint)
        found = converge(constrained, found.point.state, settings)
        multipliers = constraint.potential(found.point.matrix)
        misfit = abs(diagonal(found.point.matrix) - sites).max()
        if misfit < _TOLERANCE or found.stop_reason != "converged":
            break
        if misfit > last_misfit / _GROWTH:
            multiple *= _GROWTH
        last_misfit = misfit
    converged = bool(misfit < _TOLERANCE) and found.stop_reason == "converged"
    return ConstrainedMinimum(constrained, found, multipliers, converged)


def minimise(
    problem: AmplitudeProblem,
    sites: Array,
    plan_from: Callable[[AmplitudeState | None], Starts],
    settings: Settings,
) -> ConstrainedMinimum:
    """For ``sites`` (spins, n). The further searches of a plan feel the last round's constraint."""
    found = _nearest(problem, plan_from(None).first(), sites, settings)
    search = AmplitudeSearch(found.problem, settings, Callbacks())
    point = search.run(plan_from(found.minimum.point.state)).point
    if point.energy > found.minimum.point.energy - LOWER * problem.scale:
        return found
    other = _nearest(problem, point.state, sites, settings)
    return min(found, other, key=lambda each: (not each.converged, each.minimum.rank))
