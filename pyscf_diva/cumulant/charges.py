"""Whether the charge of each fragment fluctuates as much as its mean demands.

A fragment holds whole electrons. If their mean number has the fractional part f, its variance is
at least f (1 − f). A 2-RDM that is not N-representable can fall short of that. It then smears an
electron over distant fragments, and gains the repulsion that it ought to pay.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.cumulant.energy import Point
from pyscf_diva.cumulant.factorised import Factorised
from pyscf_diva.cumulant.problem import Problem
from pyscf_diva.cumulant.tensors import triangle
from pyscf_diva.cumulant.vectors import Vectors
from pyscf_diva.density import diagonal


def missing_variance(problem: Problem, point: Point) -> float:
    """Half of what all fragments lack together, since each gains its own share of the repulsion.

    It is 0 for a true state, and (k − 1) / 2k for an electron that is smeared over k fragments.
    """
    spins = problem.spins
    n = point.occupations
    t = point.frame.cumulant_amplitudes(spins, problem.link, point.state.amplitudes)
    missing = 0.0
    for projector in problem.fragments:
        # With (pq|rs) = P_pq P_rs, the repulsion is ½ <N (N − 1)>.
        vectors = Vectors(projector[triangle(spins.size)][:, None], spins.size, positive=1)
        fields = Factorised(vectors, spare=0).fields(spins, point.orbitals, n, t)
        repulsion = fields.energy + spins.weight * np.vdot(n, diagonal(fields.potential)) / 2
        mean = spins.weight * np.vdot(projector, point.matrix.sum(axis=0))
        variance = 2 * repulsion + mean - mean**2
        fraction = mean % 1
        missing += max(0.0, float(fraction * (1 - fraction) - variance)) / 2
    return missing
