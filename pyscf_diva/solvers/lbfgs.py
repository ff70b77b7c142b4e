"""Preconditioned L-BFGS on a surface of constant trace.

SciPy's L-BFGS takes no preconditioner and no retraction, and it stops where rounding
hides the change in energy, which is long before the gap is small.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyscf_diva.density import Array
from pyscf_diva.objective import Evaluation, Problem

_MEMORY = 10
# An energy that is not convex has directions that the preconditioner misjudges by far, as at
# a large U. A longer memory learns them, and is cheap up to this many variables.
_LONG_MEMORY, _FEW_VARIABLES = 40, 5000
_TRIES = 12
# No angle moves further than this in one step: sin² is far from quadratic beyond.
_MAX_ANGLE = 0.4
# Relative rounding error of an energy. Below it, slopes decide in its place.
_NOISE = 1e-14


@dataclass(frozen=True)
class Iterate:
    """A position, with the derivatives of the value and of each spin's trace there."""

    position: Array
    value: float
    gradient: Array
    normal: Array
    point: Evaluation


def _spin_dot(first: Array, second: Array) -> Array:
    products = np.array([np.vdot(*pair) for pair in zip(first, second, strict=True)])
    return products.reshape((-1,) + (1,) * (first.ndim - 1))


def _is_close(first: Array, second: Array) -> bool:
    difference = first - second
    return bool((_spin_dot(difference, difference) <= 1e-4 * _spin_dot(first, first)).all())


class _Tangent:
    """The gradient and the preconditioner within the surface, at one iterate."""

    def __init__(
        self, iterate: Iterate, precondition: Callable[[Array], Array], near: _Tangent | None = None
    ) -> None:
        self._precondition = precondition
        self._normal = iterate.normal
        # Any direction that leaves the surface serves to project, so an old one may do.
        self._anchor: tuple[Array, Array]
        if near and _is_close(near._anchor[0], iterate.normal):
            self._anchor = near._anchor
        else:
            self._anchor = iterate.normal, precondition(iterate.normal)
        shift = self._anchor[1]
        self._shift = shift / (_spin_dot(shift, iterate.normal) + 1e-28)
        mu = _spin_dot(self._shift, iterate.gradient)
        self.gradient = iterate.gradient - mu * iterate.normal

    def project(self, step: Array) -> Array:
        return step - _spin_dot(self._normal, step) * self._shift

    def precondition(self, vector: Array) -> Array:
        return self.project(self._precondition(vector))


def _direction(tangent: _Tangent, memory: deque[tuple[Array, Array, float]]) -> Array:
    """The two-loop recursion."""
    vector = tangent.gradient.copy()
    factors = []
    for step, change, curvature in reversed(memory):
        factors.append(np.vdot(step, vector) / curvature)
        vector -= factors[-1] * change
    vector = tangent.precondition(vector)
    for step, change, curvature in memory:
        vector += (factors.pop() - np.vdot(change, vector) / curvature) * step
    return -tangent.project(vector)


def _line_search(
    visit: Callable[[Array], Iterate], start: Iterate, direction: Array, slope: float, scale: float
) -> Iterate | None:
    by_orbital = direction.reshape(*direction.shape[:2], -1)
    longest = _MAX_ANGLE / np.linalg.norm(by_orbital, axis=-1).max()
    length, noise = min(1.0, longest), _NOISE * (abs(start.value) + scale * direction.shape[1])
    best = None
    for _ in range(_TRIES):
        found = visit(start.position + length * direction)
        rise = found.value - start.value
        if best is not None and found.value > best.value:
            break
        if rise <= 1e-4 * length * slope + noise:
            best = found
            # Where the slope has not flattened at all, the preconditioner is too timid.
            if length < 1 or 4 * length > longest or rise > 0.95 * length * slope - noise:
                break
            length *= 4
        else:
            length *= max(0.1, -slope * length / (2 * (rise - slope * length)))
    return best


def minimise(
    visit: Callable[[Array], Iterate],
    start: Iterate,
    precondition: Callable[[Array], Array],
    reduction: float,
    max_steps: int,
    problem: Problem,
) -> tuple[Iterate, bool]:
    """Descend until the error has shrunk by ``reduction``, and say whether it has.

    ``visit`` maps any position back to the surface, and evaluates it there.
    """
    current, tangent = start, _Tangent(start, precondition)
    long = not problem.convex and start.position.size <= _FEW_VARIABLES
    memory: deque[tuple[Array, Array, float]] = deque(maxlen=_LONG_MEMORY if long else _MEMORY)
    target = None
    for _ in range(max_steps):
        direction = _direction(tangent, memory)
        slope = float(np.vdot(direction, tangent.gradient))
        if slope > 0 and memory:
            memory.clear()
            continue
        if target is None:
            target = reduction**2 * -slope + 1e-26
        if -slope <= target:
            return current, True
        found = _line_search(visit, current, direction, slope, problem.scale)
        if found is None:
            if not memory:
                break
            memory.clear()
            continue
        found_tangent = _Tangent(found, precondition, tangent)
        step = found.position - current.position
        change = found_tangent.gradient - tangent.gradient
        curvature = float(np.vdot(step, change))
        if curvature > 1e-8 * np.linalg.norm(step) * np.linalg.norm(change):
            memory.append((step, change, curvature))
        if -slope < problem.resolution**2 * problem.scale:
            return found, True
        current, tangent = found, found_tangent
    return current, False
