"""One search from near a stationary point: it comes back to a minimum, and leaves a saddle.

A nudge mixes a share of a uniform filling into γ = sin²X, and adds seeded noise to X. Unlike a
rotation of the orbitals, that also splits degenerate occupations. The sequence of searches is in
``minima``.

The search takes model steps with no memory of earlier builds, which would lead it back to the
saddle. It is given up once it is back at the best γ, or stuck above it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyscf_diva.density import (
    Density,
    angles_of,
    compose,
    distance,
    restore_trace,
    transpose,
)
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.solvers.matrix import diva
from pyscf_diva.solvers.matrix.angles import fold
from pyscf_diva.solvers.outcome import MatrixOutcome, Report, Settings, silent

# The noise on each element of X, and the uniform share, of a nudge that stays near its point.
GENTLE = 0.02
# With more orbitals than this the noise shrinks, so that each orbital moves no further in all.
_FEW_ORBITALS = 20
# The nudge moves γ by about its noise along every direction, and along an unstable one that
# can only grow. A search that has come back within this share of it has met none.
_RETURNED = 0.01
# This share suffices for an expensive energy, since an unstable direction grows in every step.
_EXPENSIVE_RETURNED = 0.25
# A search has found a higher minimum if its gap is below this share of its height above the
# known one.
_GAP_PER_HEIGHT = 0.05
# Its gap must also be below this, in units of the energy scale.
_ROUGH_GAP = 1e-2
# A small max_cycle must not end a search before it has decided.
_LEAST_STEPS = 200
# A lower energy counts from this gain on, relative to the energy scale.
_GAIN = 2e-8
# The same for an expensive energy. It is integrated on a grid or a surface, so a rotation of γ
# in space changes it by that much.
_EXPENSIVE_GAIN = 2e-6
# A search has come to rest if a cycle gains less than this share of that.
_AT_REST = 0.25


def is_lower(problem: Problem, settings: Settings, energy: float, than: float) -> bool:
    """Whether ``energy`` is lower by more than two searches for the same minimum would differ."""
    gain = _EXPENSIVE_GAIN if problem.expensive else _GAIN
    noise = 1e-13 * abs(than)
    return energy < than - max(gain * problem.scale, 2 * settings.conv_tol, noise)


def _is_turned_copy(problem: Problem, state: MatrixOutcome, known: Evaluation) -> bool:
    """Whether a search on a grid or a surface has come to rest at the known energy.

    An atom or a linear molecule with a partly filled shell turns almost freely, so γ never
    comes back from that part of the nudge. Going on would only explore the grid's error.
    """
    resolution = _EXPENSIVE_GAIN * problem.scale
    at_rest = 0 < -state.history[-1].delta_e < _AT_REST * resolution
    return problem.expensive and at_rest and state.point.energy < known.energy + resolution


def _noise_level(strength: float, size: int) -> float:
    return strength * min(1.0, (_FEW_ORBITALS / size) ** 0.5)


def nudged(density: Density, problem: Problem, seed: int, strength: float) -> Density:
    """A γ with no symmetry that it may lose. A ``strength`` near 1 leaves little of the old one."""
    eta = density.occupations
    angles = angles_of(eta + strength * (eta.mean(axis=-1, keepdims=True) - eta))
    noise = np.random.default_rng(seed).normal(size=density.orbitals.shape)
    noise = _noise_level(strength, eta.shape[-1]) * (noise + transpose(noise)) / np.sqrt(2)
    moved = compose(density.orbitals, angles) + noise
    angles, orbitals = np.linalg.eigh(problem.symmetrised(moved) if problem.symmetrised else moved)
    return Density(orbitals, restore_trace(fold(angles), problem.nelec))


def search(
    problem: Problem,
    start: Density,
    known: Evaluation,
    settings: Settings,
    report: Report = silent,
) -> MatrixOutcome:
    """Run DIVA from ``start`` until it is clear whether it gets below ``known``."""
    share = _EXPENSIVE_RETURNED if problem.expensive else _RETURNED
    near = share * _noise_level(GENTLE, start.angles.shape[-1]) * start.weight

    def decided(state: MatrixOutcome) -> bool:
        point = state.point
        height = point.energy - known.energy
        lower = is_lower(problem, settings, point.energy, known.energy)
        higher_minimum = state.gap < min(_GAP_PER_HEIGHT * height, _ROUGH_GAP * problem.scale)
        returned = distance(point.density, known.density) < near
        return lower or higher_minimum or returned or _is_turned_copy(problem, state, known)

    steps = max(settings.max_cycle, _LEAST_STEPS)
    settings = replace(settings, trial="model", multi=False, max_cycle=steps)
    # A model built from the steps towards a saddle, with none away from it, leads straight back.
    problem.forget()
    # So may the known multipliers, but with many sites they save much of the work.
    multipliers = None
    if known.multipliers is not None and start.angles.shape[-1] > _FEW_ORBITALS:
        multipliers = known.multipliers.widened()
    first = problem.evaluate(start, multipliers)
    return diva.minimise(problem, first, settings, report, enough=decided)
