"""From an outcome to what users read. StoredPart pickles look for ``Results`` here."""

from pyscf_diva.results.results import FrozenOrbitals, OrbitalResults, Results
from pyscf_diva.results.solution import Solution

__all__ = ["FrozenOrbitals", "OrbitalResults", "Results", "Solution"]
