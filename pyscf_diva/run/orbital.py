"""The run of a functional of the orbitals: from its origin to the lowest minimum."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.functionals import FunctionalOfOrbitals
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.holes import StandardForm
from pyscf_diva.orbital_objective import Pairing, State
from pyscf_diva.results import Results, of_orbitals
from pyscf_diva.results.resumption import resumed
from pyscf_diva.run.base import Run
from pyscf_diva.run.listener import Listener
from pyscf_diva.run.settings import Options
from pyscf_diva.solvers.differences import gradient_error
from pyscf_diva.solvers.orbital.energy import EnergyFunction, evaluate
from pyscf_diva.solvers.orbital.rotations import rotated
from pyscf_diva.solvers.orbital.search import OrbitalOutcome, OrbitalSearch
from pyscf_diva.starts.occupations import with_best_occupations
from pyscf_diva.starts.plan import OrbitalPlan, Planner, orbital_problem

# Steps of one minimisation that one unit of max_cycle allows.
_STEPS_PER_CYCLE = 10
# The length of a step where the gradient is checked. The error of a difference is about its square.
_CHECKED_STEP = 2e-5


def _refuse_options(options: Options, hcore: Array) -> None:
    options.refuse_those_of_matrices("orbitals")
    if np.ptp(hcore, axis=0).any():
        raise NotImplementedError(
            f"{options.functional!r} has one set of orbitals for both spins, so it cannot take a "
            'get_hcore that depends on spin. Use "cumulant" or "muller".'
        )


def energy_function(
    hamiltonian: Hamiltonian,
    functional: FunctionalOfOrbitals,
    pairing: Pairing | None,
    reference: Reference,
) -> EnergyFunction:
    size = hamiltonian.size
    source = hamiltonian.integrals.for_orbitals
    active = pairing.active if pairing else size
    floats = source.floats_for_orbitals(size, active)
    max_memory = hamiltonian.max_memory
    memory.refuse_large_orbital_run(floats, size, source.onsite is not None, max_memory)
    gamma = reference.matrix.mean(axis=0)
    integrals = source.tiers(hamiltonian.oao_coeff, gamma, active, max_memory)
    solvent = hamiltonian.reaction_field if hamiltonian.solvent else None
    return EnergyFunction(orbital_problem(hamiltonian, functional, pairing), integrals, solvent)


class OrbitalRun(Run[OrbitalOutcome]):
    def __post_init__(self) -> None:
        _refuse_options(self.options, self.hamiltonian.hcore)
        self._functional = cast(FunctionalOfOrbitals, self.options.functional)
        self._form = StandardForm.of(self.hamiltonian, self._functional.has_pairs)
        self._pairing = self._functional.pairing(self._form.hamiltonian)
        given = self.origin.orbitals
        # Orbitals for each spin cannot serve, nor can those without pairs where we have some.
        is_fit = (
            given and given.mo_coeff.ndim == 2 and (given.pairs is not None or not self._pairing)
        )
        convert = partial(resumed, form=self._form, pairing=self._pairing)
        self._resumed = self._from_origin(convert) if is_fit else None
        self._guess = None if self._resumed else self._guessed_density()

    @cached_property
    def _bound(self) -> of_orbitals.BoundFunctional:
        energy = energy_function(
            self._form.hamiltonian, self._functional, self._pairing, self.reference
        )
        return of_orbitals.BoundFunctional(
            hamiltonian=self.hamiltonian,
            functional=self._functional,
            form=self._form,
            pairing=self._pairing,
            energy=energy,
        )

    def results(self, e_reference: float, outcome: OrbitalOutcome) -> Results:
        return of_orbitals.collect(self._bound, e_reference, outcome)

    def gradient_error(self, generator: np.random.Generator) -> float:
        """The larger one of those for the orbitals and for the occupations."""
        problem = self._bound.energy.problem
        size = self.hamiltonian.size
        orbitals = np.linalg.qr(generator.normal(size=(size, size)))[0]
        if self._pairing is None:
            angles = generator.uniform(0.5, 1.3, (size,))
        else:  # small holes, where every term of a pair functional counts
            angles = generator.uniform(0.2, 0.35, (self._pairing.pairs * self._pairing.weak,))
        at = partial(evaluate, problem, self._bound.energy.integrals.leading)
        point = at(State(orbitals, angles))
        angles = point.filling.angles

        def after_rotation(step: Array) -> float:
            lower = np.tril(step, -1)
            return at(State(rotated(point.orbitals, lower - lower.T), angles)).electronic

        def after_filling(step: Array) -> float:
            return at(State(point.orbitals, angles + step)).electronic

        error = partial(
            gradient_error, length=_CHECKED_STEP, scale=problem.scale, generator=generator
        )
        of_orbitals = error(np.tril(point.orbital_gradient, -1), after_rotation)
        return max(of_orbitals, error(point.angle_gradient, after_filling))

    def _plan(self) -> OrbitalPlan:
        planner = Planner(
            functional=self._functional,
            form=self._form,
            pairing=self._pairing,
            problem=self._bound.energy.problem,
            rough=self._bound.energy.integrals.rough,
            reference=self.reference,
            guess=self._guess,
            progress=self.progress,
        )
        searches = self.options.searches
        if self._resumed is None:
            return planner.searching(None, searches or (1 if self.origin.is_followed else None))
        orbitals, angles = self._resumed
        if angles is None:
            energy = self._bound.energy
            state = with_best_occupations(energy.problem, energy.integrals.truncated, orbitals)
        else:
            state = State(orbitals, angles)
        if self.origin.is_followed or self.origin.has_converged_with(self._functional):
            return planner.following(state, searches)
        return planner.searching(state, searches)

    def _announce(self) -> None:
        pairing = self._pairing
        if pairing is not None:
            what = "hole" if self._form.of_holes else "electron"
            self.log.info(
                "%d %s pairs, each with %d weak orbitals.", pairing.pairs, what, pairing.weak
            )
        for doubt in self._functional.doubts(self._form.hamiltonian):
            self.log.warn("%s", doubt)

    def minimise(self, listener: Listener[OrbitalOutcome]) -> None:
        self._announce()
        max_steps = _STEPS_PER_CYCLE * self.options.max_cycle
        plan = self._plan()
        search = OrbitalSearch(
            energy=self._bound.energy,
            starts=plan.starts,
            hop=plan.hop,
            nudge=plan.nudge,
            settings=replace(self.options.solver, max_cycle=max_steps),
            callbacks=listener.callbacks(listener.cycle),
        )
        search.run(plan.searches, self.options.executor)
