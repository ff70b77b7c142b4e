"""An analytic gradient against central differences, for any kind of functional."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyscf_diva.density import Array

_DIRECTIONS = 6


def gradient_error(
    gradient: Array,
    energy_after: Callable[[Array], float],
    length: float,
    scale: float,
    generator: np.random.Generator,
) -> float:
    """The relative error of the slopes along random steps of this length.

    A step has the shape of the gradient, and ``scale`` is a typical energy.
    """
    analytic = []
    numerical = []
    for step in generator.normal(size=(_DIRECTIONS, *gradient.shape)):
        step *= length / (np.linalg.norm(step) or 1)
        analytic.append(np.vdot(gradient, step))
        numerical.append((energy_after(step) - energy_after(-step)) / 2)
    size = np.linalg.norm([numerical, analytic], axis=1).max() + length * scale / 100
    return float(np.linalg.norm(np.subtract(analytic, numerical)) / size)
