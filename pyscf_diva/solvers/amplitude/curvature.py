"""The lowest curvature at a stationary point: is it a minimum, and how stiff is it?

It is the lowest eigenvalue of the Hessian in units of the preconditioner's, so an ordinary
direction has about 1. Lanczos's method finds it, from differences of the gradient.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyscf_diva.cumulant.energy import AmplitudePoint, evaluate
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState
from pyscf_diva.cumulant.room import rough_precision
from pyscf_diva.density import Array
from pyscf_diva.solvers.amplitude.path import Path
from pyscf_diva.solvers.amplitude.preconditioner import Preconditioner

# A difference takes a step of this length, which is far above the errors of single precision.
_STEP = 3e-3
# The preconditioner is applied so often to a random rotation, which leaves the soft ones.
_FILTERS = 3
# It takes at least so many evaluations, and at most so many.
_FEWEST = 4
_MOST = 12
# A new direction that is shorter than this is rounding error: there are no more.
_EXHAUSTED = 1e-6
# It ends once an evaluation lowers the curvature by less than this share of its size.
_SETTLED = 0.1
# Within this of zero a direction is flat, as where a symmetry lets the orbitals turn.
_FLAT = 1e-3
# A saddle point is left by a step of this length.
_DOWNHILL = 0.3


@dataclass(frozen=True)
class SoftestDirection:
    """``beside`` is a state along its direction."""

    value: float
    beside: AmplitudeState
    evaluations: int

    @property
    def is_negative(self) -> bool:
        return self.value < -_FLAT


def lowest_curvature(problem: AmplitudeProblem, point: AmplitudePoint) -> SoftestDirection:
    spins = problem.spins
    precision = rough_precision(spins)
    precondition = Preconditioner(problem, point)
    rotations = sum(np.multiply(spins.strong, spins.weak))
    if not rotations:
        return SoftestDirection(np.inf, point.state, 0)
    force = np.zeros(len(point.gradient), precision)
    force[:rotations] = np.random.default_rng(0).normal(size=rotations)
    for _ in range(_FILTERS):
        force = precondition(force) * problem.scale
    # Each direction is the preconditioner's answer to its force. They are dual to one another.
    directions: list[Array] = []
    forces: list[Array] = []
    hessian = np.zeros((_MOST, _MOST))
    values = [np.inf]
    for count in range(min(_MOST, len(force))):
        direction = precondition(force)
        norm = np.sqrt(direction @ force)
        if not norm > _EXHAUSTED * bool(count):
            break
        directions.append(direction / norm)
        forces.append(force / norm)
        length = _STEP / np.linalg.norm(directions[-1])
        beside = evaluate(problem, Path(spins, point, directions[-1]).at(length), precision)
        if beside is None:  # the point lies at the limit of its link
            return SoftestDirection(0.0, point.state, count)
        force = ((beside.gradient - point.gradient) / length).astype(precision)
        hessian[count, : count + 1] = [each @ force for each in directions]
        force -= sum(element * each for element, each in zip(hessian[count], forces, strict=False))
        levels, vectors = np.linalg.eigh(hessian[: count + 1, : count + 1])
        values.append(levels[0])
        if count + 1 >= _FEWEST and values[-2] - values[-1] < _SETTLED * abs(values[-1]):
            break
    softest = vectors[:, 0] @ directions
    path = Path(spins, point, softest)
    return SoftestDirection(float(values[-1]), path.at(_DOWNHILL / path.reach), len(directions))
