"""The excited states of a minimum, as plain data, and the way to them from a ``Solution``."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyscf_diva.cumulant.chosen import ChosenState
from pyscf_diva.cumulant.energy import AmplitudePoint
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState
from pyscf_diva.cumulant.room import rough_precision
from pyscf_diva.density import Array, transpose
from pyscf_diva.progress import Progress
from pyscf_diva.response import davidson
from pyscf_diva.response.footprint import Footprint
from pyscf_diva.response.hessian import ResponseHessian
from pyscf_diva.response.orbitals import SpinOrbitals
from pyscf_diva.response.pencil import Pencil, overlaps
from pyscf_diva.response.spaces import Space
from pyscf_diva.response.spin_tensor import Symmetry
from pyscf_diva.results.amplitude_results import AmplitudeResults
from pyscf_diva.results.amplitude_solution import AmplitudeSolution
from pyscf_diva.results.state_irreps import labelled
from pyscf_diva.solvers.amplitude.minimum import converge
from pyscf_diva.solvers.outcome import Settings

# Single precision moves a root by about this many Eh, so it serves no smaller conv_tol.
_SINGLE_PRECISION = 1e-7
# The error of a root is well below the minimum's gap, which is brought to so many times conv_tol.
_GAP = 10
# That takes about five steps, and more than these would be spent in a flat valley.
_POLISH_CYCLES = 100
# A minimum that stays so many times above that gap gives no converged root.
_ROUGH_MINIMUM = 30
# A root at 0 is the square root of a small error. It can be this imaginary, by the energy scale.
_ZERO = 1e-3


@dataclass(frozen=True, kw_only=True)
class Request:
    """What is asked of a response. ``symmetry`` and ``flips`` are those of its ``Space``."""

    symmetry: Symmetry
    flips: int = 0
    states: int = 3
    conv_tol: float = 1e-7
    max_cycle: int = 100
    max_memory: float

    def space(self, results: AmplitudeResults) -> Space:
        spins = results.terms.spins
        precision = (
            rough_precision(spins) if self.conv_tol >= _SINGLE_PRECISION else np.dtype(float)
        )
        return Space(SpinOrbitals.of(spins, precision), self.symmetry, self.flips)

    def footprint(self, results: AmplitudeResults, vectors: int = 0) -> Footprint:
        """It raises if the response does not fit."""
        spins = results.terms.spins
        return Footprint.of(spins, self.space(results), self.states, vectors, self.max_memory)


@dataclass(frozen=True, kw_only=True)
class ExcitedStates:
    """Each array has one entry for each state.

    Attributes:
        dipoles: The transition dipoles. None if the system has no dipole.
        irreps: None without symmetry.
        orbitals: All natural orbitals (2, nao, n): the full and the strong ones, and then the rest.
        occupied: The number of the former, for each spin.
        rotations: √S κ_ai of X, by the spins of a and of i.
    """

    e: Array
    converged: NDArray[np.bool_]
    is_imaginary: NDArray[np.bool_]
    singles: Array
    dipoles: Array | None
    irreps: list[str] | None
    orbitals: Array
    occupied: tuple[int, int]
    rotations: dict[tuple[int, ...], Array]
    products: int


def _polished(
    problem: AmplitudeProblem, state: AmplitudeState, gap: float, progress: Progress
) -> AmplitudePoint:
    settings = Settings(np.inf, np.inf, gap, _POLISH_CYCLES)
    return converge(problem, state, settings, lambda step, _: progress.step("polish", step)).point


class LinearResponse:
    """That of a copy of the minimum, which is converged as far as the ``request`` needs."""

    def __init__(self, solution: AmplitudeSolution, request: Request, progress: Progress) -> None:
        self._solution = solution
        self._request = request
        self._progress = progress
        results = solution.results
        problem, state = solution.problem_and_state()
        terms = problem.integrals
        self._footprint = footprint = request.footprint(results, len(terms.factors))
        room = replace(terms.room, spare=min(terms.room.spare, footprint.ladder))
        problem = replace(problem, integrals=terms.with_room(room))
        if results.is_kept:
            problem = replace(problem, chosen=ChosenState(problem.spins, state.orbitals, True))
        gap = _GAP * request.conv_tol * problem.scale
        point = _polished(problem, state, gap, progress)
        self._is_stationary = point.gap < _ROUGH_MINIMUM * gap
        self.fall = results.e_tot - point.energy
        self._orbitals = solution.active.hamiltonian.oao_coeff @ point.orbitals[[0, -1]]
        space = request.space(results)
        self._pencil = Pencil(
            ResponseHessian(problem, point, space.orbitals.precision),
            space,
            problem.scale,
            footprint.batch,
            lambda products: progress.show_progress(f"{products} products with the Hessian"),
        )

    def _in_spin_orbitals(self, operators: Array) -> Array:
        """From a stack of matrices in the AO basis."""
        joined = self._pencil.hessian.orbitals.joined
        return np.array([joined(transpose(self._orbitals) @ x @ self._orbitals) for x in operators])

    def polarizability(self, positions: Array, frequency: float) -> Array | None:
        """None if it does not converge."""
        request = self._request
        return davidson.response(
            self._pencil,
            self._pencil.of_operators(self._in_spin_orbitals(positions)),
            frequency,
            tolerance=request.conv_tol**0.5 / 10,
            max_cycle=request.max_cycle,
            capacity=self._footprint.capacity,
        )

    def _report(self, cycle: int, energies: Array, errors: Array) -> None:
        line = f"cycle {cycle}  e= {energies.round(6)}  max|r|= {errors.max():.3g}"
        self._progress.log.info("%s", line)
        self._progress.show_progress(line)

    def _all_orbitals(self) -> Array:
        results = self._solution.results
        every = results.density().orbitals[[0, -1]].copy()
        every[..., results.frozen.active(every.shape[-1])] = self._orbitals
        return every

    def _rotations(self, x: Array) -> dict[tuple[int, ...], Array]:
        frozen = self._solution.results.frozen
        padding = (0, 0), (0, frozen.empty), (frozen.full, 0)
        blocks = self._pencil.kets.space.blocks_of_rotations(x.astype(float))
        return {key: np.pad(block, padding) for key, block in blocks.items()}

    def states(self, positions: Array | None) -> ExcitedStates:
        """``positions`` are the matrices of x, y and z in the AO basis, if there is a dipole."""
        request, pencil = self._request, self._pencil
        count = request.states
        roots, converged, subspace = davidson.lowest_roots(
            pencil,
            count,
            tolerance=request.conv_tol**0.5 * pencil.scale,
            max_cycle=request.max_cycle,
            capacity=self._footprint.capacity,
            report=self._report,
        )
        # Spare roots complete a degenerate set, which can then be sorted into irreps.
        known = count + int(np.argmin(np.append(converged[count:], False)))
        roots = roots[:known]
        z = subspace.vectors(roots.coefficients.real + roots.coefficients.imag)
        del subspace  # to lower the peak memory
        mixing, irreps = labelled(
            self._solution.hamiltonian,
            self._orbitals,
            pencil.kets,
            pencil.split(z)[0],
            roots.energies,
        )
        z = [mixing[:count].astype(part.dtype) @ part for part in z]
        roots = roots[:count]
        has_norm = roots.frequencies.imag == 0
        is_imaginary = roots.frequencies.imag > _ZERO * pencil.scale

        x, y = pencil.split(z)
        shares = [
            overlaps([own[:, :singles] * model.metric[:singles]], [own[:, :singles]])
            for own, model in ((x, pencil.kets), (y, pencil.bras))
            for singles in [model.space.singles]
        ]
        singles = np.where(
            has_norm, shares[0] - shares[1], (shares[0] + shares[1]) / overlaps(z, z)
        )
        dipoles = None if positions is None else np.zeros((len(roots), 3))
        if dipoles is not None and request.symmetry != "triplet" and not request.flips:
            fields = pencil.of_operators(self._in_spin_orbitals(np.asarray(positions)))
            dipoles += sum(part @ field.T for part, field in zip(z, fields, strict=True))
            dipoles[~has_norm] = 0
            dipoles[is_imaginary] = np.nan
        full = self._solution.results.frozen.full
        strong = pencil.hessian.orbitals.strong
        return ExcitedStates(
            e=np.where(is_imaginary, roots.energies, roots.frequencies.real),
            converged=converged[:count] & ~is_imaginary & self._is_stationary,
            is_imaginary=is_imaginary,
            singles=singles.clip(0, 1),
            dipoles=dipoles,
            irreps=irreps and irreps[:count],
            orbitals=self._all_orbitals(),
            occupied=(full + strong[0], full + strong[1]),
            rotations=self._rotations(x),
            products=pencil.products,
        )
