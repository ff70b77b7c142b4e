"""Each kind of functional, with the kind of run that minimises it."""

from __future__ import annotations

from pyscf_diva import functionals
from pyscf_diva.run.amplitude import AmplitudeRun
from pyscf_diva.run.base import Run
from pyscf_diva.run.matrix import MatrixRun
from pyscf_diva.run.orbital import OrbitalRun

_RUNS: dict[type[functionals.AnyFunctional], type[Run]] = {
    functionals.FunctionalOfMatrix: MatrixRun,
    functionals.FunctionalOfOrbitals: OrbitalRun,
    functionals.FunctionalOfAmplitudes: AmplitudeRun,
}


def run_class(functional: functionals.AnyFunctional) -> type[Run]:
    return next(run for kind, run in _RUNS.items() if isinstance(functional, kind))
