"""Each kind of results, with the kind of solution that it has."""

from __future__ import annotations

from typing import Any

from pyscf_diva import memory
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.results.amplitude_results import AmplitudeResults
from pyscf_diva.results.amplitude_solution import AmplitudeSolution
from pyscf_diva.results.density_matrices import TwoParticle, to_ao
from pyscf_diva.results.matrix_solution import MatrixSolution
from pyscf_diva.results.orbital_solution import OrbitalSolution
from pyscf_diva.results.results import OrbitalResults, Results, StoredPart
from pyscf_diva.results.solution import Solution

# The arrays of N³ floats that are alive while a row of the 2-RDM is made or transformed.
_ROWS = 6
# The base class, which is that of the functionals of γ, comes last.
_SOLUTIONS: dict[type[Results], type[Solution]] = {
    AmplitudeResults: AmplitudeSolution,
    OrbitalResults: OrbitalSolution,
    Results: MatrixSolution,
}


def _solution_class(results: Results) -> type[Solution]:
    return next(solution for kind, solution in _SOLUTIONS.items() if isinstance(results, kind))


def solution_for(results: Results, hamiltonian: Hamiltonian) -> Solution:
    return _solution_class(results)(results, hamiltonian)


def restored(common: dict[str, Any], stored: StoredPart) -> Results:
    """Results from a chkfile, of the kind that wrote it. ``common`` holds the fields of all."""
    kind = next(kind for kind in _SOLUTIONS if kind.wrote(stored))
    return kind(**common, **kind.own_fields(stored))


def make_rdm2(results: Results, max_memory: float, ao_repr: bool) -> TwoParticle:
    kind = _solution_class(results)
    orbitals = results.density().orbitals
    channels, nao, size = orbitals.shape
    parts = 2 * channels - 1
    floats = parts * size**4 + _ROWS * nao**3
    if ao_repr and nao > size:  # else it is transformed in place
        floats += parts * nao**4
    memory.refuse_excess(
        f"The 2-RDM of {size} orbitals",
        floats + kind.floats_beside_rdm2(results),
        max_memory,
        "Raise it. Forces and the other results need no whole 2-RDM.",
    )
    return to_ao(kind.rdm2(results), orbitals) if ao_repr else kind.rdm2(results)
