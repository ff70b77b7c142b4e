"""Whether the charge of each fragment fluctuates as much as its mean demands.

A fragment holds whole electrons. If their mean number has the fractional part f, its variance is
at least f (1 − f). A 2-RDM that is not N-representable can fall short of that. It then smears an
electron over distant fragments, and gains the repulsion that it ought to pay.
"""

from __future__ import annotations

import numpy as np

from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.factorised import FactorisedTerms
from pyscf_diva.cumulant.problem import AmplitudeProblem
from pyscf_diva.cumulant.room import Room
from pyscf_diva.density import diagonal
from pyscf_diva.factors import Factors
from pyscf_diva.packing import triangle


def missing_variance(problem: AmplitudeProblem, point: AmplitudePoint) -> float:
    """Half of what all fragments lack together, since each gains its own share of the repulsion.

    It is 0 for a true state, and (k − 1) / 2k for an electron that is smeared over k fragments.
    """
    spins = problem.spins
    n = point.occupations
    t = point.frame.cumulant_amplitudes(spins, problem.link, point.state.amplitudes)
    missing = 0.0
    for projector in problem.fragments:
        # With (pq|rs) = P_pq P_rs, the repulsion is ½ <N (N − 1)>.
        factors = Factors.of_rows(projector[triangle(spins.size)][None])
        fields = FactorisedTerms(factors, Room()).fields(spins, point.orbitals, n, t)
        repulsion = fields.energy + spins.weight * np.vdot(n, diagonal(fields.potential)) / 2
        mean = spins.weight * np.vdot(projector, point.matrix.sum(axis=0))
        variance = 2 * repulsion + mean - mean**2
        fraction = mean % 1
        missing += max(0.0, float(fraction * (1 - fraction) - variance)) / 2
    return missing
