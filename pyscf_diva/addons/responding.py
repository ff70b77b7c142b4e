"""What excitations and polarisabilities ask of a calculation."""

from __future__ import annotations

from pyscf_diva import functionals
from pyscf_diva.addons import nearby
from pyscf_diva.functionals import FunctionalOfAmplitudes
from pyscf_diva.hamiltonian.mean_field import is_model, is_periodic
from pyscf_diva.method import DIVA, results_if_any, results_of, solution_of
from pyscf_diva.results.amplitude_results import AmplitudeResults
from pyscf_diva.results.amplitude_solution import AmplitudeSolution
from pyscf_diva.results.excited_states import Request


def why_no_response(calc: DIVA) -> str | None:
    results = results_if_any(calc)
    functional = results.functional if results else functionals.resolve(calc.functional)
    if not isinstance(results or functional, AmplitudeResults | FunctionalOfAmplitudes):
        return f'{functional!r} has no amplitudes that could move in time. Use "cumulant".'
    if getattr(calc._scf, "with_solvent", None) is not None:
        return (
            "only a part of a solvent follows so fast a change, and that part is not known here. "
            "Take the gas phase, or point charges."
        )
    return None


def refuse_unsupported(calc: DIVA, what: str) -> None:
    if reason := why_no_response(calc):
        raise NotImplementedError(f"{what} cannot be had: {reason}")


def why_no_dipole(calc: DIVA) -> str | None:
    if is_periodic(calc._scf):
        return "the position is no operator in a crystal. Take a cluster of it."
    if is_model(calc._scf):
        return "the sites of a model have no positions. Its energies, singles and get_nto hold."
    return None


def results_with_amplitudes(calc: DIVA) -> AmplitudeResults:
    """It runs the calculation if need be."""
    if calc.e_tot is None:
        calc.kernel()
    results = results_of(calc)
    assert isinstance(results, AmplitudeResults)
    return results


def solution_for(calc: DIVA, request: Request) -> AmplitudeSolution:
    """Within the request's memory. What cannot fit is refused before any integral is made."""
    request.footprint(results_with_amplitudes(calc))
    nearby.refuse_unconverged(calc)
    solution = solution_of(calc.copy().set(max_memory=request.max_memory))
    assert isinstance(solution, AmplitudeSolution)
    return solution
