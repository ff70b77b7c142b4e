"""What the log says of excited states: their table, and the limits that they have met."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from pyscf.data import nist
from pyscf.lib import logger

from pyscf_diva.broken_bonds import has_open_orbitals, is_broken
from pyscf_diva.results import transitions
from pyscf_diva.results.amplitude_solution import AmplitudeSolution
from pyscf_diva.results.excited_states import ExcitedStates, Request

# Beside an open orbital, a second one with this occupation marks a molecule such as C2.
_SECOND_OPEN = 0.035
# A state with a smaller share of single excitations counts as a double one.
_DOUBLE = 0.3
# A lower root than this, relative to the energy scale, is not just the error of a root at 0.
_BELOW = -1e-3
# A minimum that falls by more when it is converged further, by that scale, was none.
_FALL = 1e-5


def table(states: ExcitedStates) -> str:
    """A model has its own units, and no wavelengths."""
    columns = {"state": [str(k + 1) for k in range(len(states.e))]}
    if states.irreps:
        columns["irrep"] = states.irreps
    columns["e"] = [f"{e:.6f}" for e in states.e]
    if states.dipoles is not None:
        columns["eV"] = [f"{e * nist.HARTREE2EV:.4f}" for e in states.e]
        wavenumbers = states.e * nist.HARTREE2WAVENUMBER
        columns["cm^-1"] = [f"{each:.1f}" for each in wavenumbers]
        columns["nm"] = [f"{1e7 / each:.1f}" if each > 100 else "" for each in wavenumbers]
        columns["f"] = [f"{f:.4f}" for f in transitions.strengths(states.e, states.dipoles)]
    columns["singles"] = [f"{share:.2f}" for share in states.singles]
    remarks = np.where(states.is_imaginary, "imaginary", "not converged")
    columns[""] = list(np.where(states.converged, "", remarks))
    cells = [[name, *column] for name, column in columns.items()]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return "\n".join("  ".join(row).rstrip() for row in zip(*aligned, strict=True))


def _named(noun: str, chosen: NDArray[np.bool_]) -> str:
    numbers = ", ".join(str(k + 1) for k in np.flatnonzero(chosen))
    return f"{noun}s {numbers}" if chosen.sum() > 1 else f"{noun} {numbers}"


def _of_the_roots(states: ExcitedStates, request: Request, lowest: float) -> list[str]:
    to_flips = 'Run the high-spin state, with mol.spin = 2 or more, and take Excitations("flip").'
    to_minimum = "Run it again with more searches, without symmetry, or from UHF."
    cure = to_flips if request.symmetry == "triplet" or request.flips else to_minimum
    doubts = []
    if states.is_imaginary.any():
        doubts.append(
            f"The ground state is unstable: the energy of {_named('root', states.is_imaginary)} is "
            f"imaginary, and stands as -|omega|. The others are unsure too. {cure}"
        )
    elif states.e[0] < lowest and not request.flips:
        doubts.append(f"A state lies below the one that was minimised, so all are unsure. {cure}")
    if (unfinished := ~states.converged & ~states.is_imaginary).any():
        doubts.append(
            f"The search has not converged for {_named('root', unfinished)}. Raise max_cycle, or "
            "conv_tol if the minimum is flat."
        )
    if (doubles := states.converged & (states.singles < _DOUBLE)).any():
        doubts.append(
            f"A double excitation can lie too low by 0.6 eV. That concerns "
            f"{_named('state', doubles)}."
        )
    return doubts


def _of_the_minimum(solution: AmplitudeSolution, request: Request) -> list[str]:
    first, second = solution.results.weak_occupations()
    if has_open_orbitals(first) and second > _SECOND_OPEN:
        return [
            f"The ground state is strongly correlated in several orbitals (weak occupations of "
            f"{first:.2f} and {second:.2f} for one spin), as in C2, with several broken bonds, or "
            'from U = 4t on. States can then be off by 1.5 to 3 eV. Take Excitations("flip") of '
            "a high-spin state, or to_casscf()."
        ]
    if is_broken(2 * first) and request.symmetry == "triplet":
        return [
            "A bond is broken. Its triplet then stays near 1 eV, where it should fall to 0. For "
            'that gap run the triplet, and take Excitations("flip").'
        ]
    return []


def log_states(
    log: logger.Logger,
    states: ExcitedStates,
    request: Request,
    solution: AmplitudeSolution,
    fall: float,
) -> None:
    """The minimum has had this ``fall`` in energy, as it was converged further."""
    scale = solution.hamiltonian.scale
    lowest = -np.inf if solution.results.is_kept else _BELOW * scale
    doubts = _of_the_roots(states, request, lowest) + _of_the_minimum(solution, request)
    if abs(fall) > _FALL * scale:
        doubts.append(
            f"These are the states of a minimum {fall:.2g} below the calculation's e_tot. "
            "Run that again with a smaller conv_tol_gap."
        )
    for doubt in doubts:
        log.warn("%s", doubt)
    log.info("%d products with the Hessian", states.products)
    if solution.hamiltonian.is_model:
        log.note("Excitation energies %s", states.e)
    else:
        log.note("Excitation energies (eV) %s", states.e * nist.HARTREE2EV)
