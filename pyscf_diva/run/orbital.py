"""The run of a functional of the orbitals: from its origin to the lowest minimum."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from pyscf.lib import logger

from pyscf_diva import memory
from pyscf_diva.density import Array
from pyscf_diva.functionals import FunctionalOfOrbitals
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.holes import StandardForm
from pyscf_diva.orbital_objective import Pairing, State
from pyscf_diva.records import Cycle
from pyscf_diva.results import FrozenOrbitals, Results, of_orbitals
from pyscf_diva.results.resumption import StartMisfit, active_part, resumed
from pyscf_diva.run.listener import Listener
from pyscf_diva.run.origin import Origin
from pyscf_diva.run.progress import Progress
from pyscf_diva.run.settings import Options
from pyscf_diva.solvers.orbital.check import finite_difference_error
from pyscf_diva.solvers.orbital.energy import EnergyFunction
from pyscf_diva.solvers.orbital.search import (
    MinimumSearch,
    OrbitalOutcome,
    SearchCallbacks,
    Workers,
)
from pyscf_diva.starts.occupations import with_best_occupations
from pyscf_diva.starts.plan import Plan, Planner, orbital_problem
from pyscf_diva.threads import on_one_thread

# Steps of one minimisation that one unit of max_cycle allows.
_STEPS_PER_CYCLE = 10
# So many searches are handed to an executor that does not tell its size.
_WORKERS = 4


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
    size = hamiltonian.hcore.shape[-1]
    source = hamiltonian.integrals.for_orbitals
    active = pairing.active if pairing else size
    floats = source.floats_for_orbitals(size, active)
    max_memory = hamiltonian.max_memory
    memory.refuse_large_orbital_run(floats, size, source.onsite is not None, max_memory)
    gamma = reference.matrix.mean(axis=0)
    integrals = source.tiers(hamiltonian.oao_coeff, gamma, active, max_memory)
    solvent = hamiltonian.reaction_field if hamiltonian.solvent else None
    return EnergyFunction(orbital_problem(hamiltonian, functional, pairing), integrals, solvent)


class OrbitalRun:
    """A ``kinds.Run``."""

    def __init__(
        self,
        reference: Reference,
        options: Options,
        origin: Origin,
        progress: Progress,
        frozen: FrozenOrbitals,
    ) -> None:
        _refuse_options(options, reference.hamiltonian.hcore)
        self._reference = reference
        self._options = options
        self._origin = origin
        self._progress = progress
        self._functional = cast(FunctionalOfOrbitals, options.functional)
        self._form = StandardForm.of(reference.hamiltonian, self._functional.has_pairs)
        self._pairing = self._functional.pairing(self._form.hamiltonian)
        self._resumed = self._given_state(frozen)
        self._guess = None
        if origin.dm0 is not None and self._resumed is None:
            self._guess = reference.from_guess(origin.dm0)

    def _given_state(self, frozen: FrozenOrbitals) -> tuple[Array, Array | None] | None:
        """The orbitals of the origin, and their angles. None if its density must serve."""
        given = self._origin.orbitals
        if given is None or given.mo_coeff.ndim == 3:  # it has orbitals for each spin
            return None
        if given.pairs is None and self._pairing is not None:
            return None
        try:
            return resumed(active_part(given, frozen), self._form, self._pairing)
        except StartMisfit:
            if self._origin.is_followed:
                raise
            return None

    @cached_property
    def _bound(self) -> of_orbitals.BoundFunctional:
        energy = energy_function(
            self._form.hamiltonian, self._functional, self._pairing, self._reference
        )
        return of_orbitals.BoundFunctional(
            hamiltonian=self._reference.hamiltonian,
            functional=self._functional,
            form=self._form,
            pairing=self._pairing,
            energy=energy,
        )

    def results(self, e_reference: float, outcome: OrbitalOutcome) -> Results:
        return of_orbitals.collect(self._bound, e_reference, outcome)

    @staticmethod
    def gradient_error(reference: Reference, functional: FunctionalOfOrbitals, seed: int) -> float:
        """For the orbitals and for the occupations."""
        hamiltonian = StandardForm.of(reference.hamiltonian, functional.has_pairs).hamiltonian
        pairing = functional.pairing(hamiltonian)
        energy = energy_function(hamiltonian, functional, pairing, reference)
        size = hamiltonian.hcore.shape[-1]
        generator = np.random.default_rng(seed)
        orbitals = np.linalg.qr(generator.normal(size=(size, size)))[0]
        if pairing is None:
            angles = generator.uniform(0.5, 1.3, (size,))
        else:  # small holes, where every term of a pair functional counts
            angles = generator.uniform(0.2, 0.35, (pairing.pairs * pairing.weak,))
        return finite_difference_error(energy, State(orbitals, angles), generator)

    def _plan(self) -> Plan:
        planner = Planner(
            functional=self._functional,
            form=self._form,
            pairing=self._pairing,
            problem=self._bound.energy.problem,
            rough=self._bound.energy.integrals.rough,
            reference=self._reference,
            guess=self._guess,
            progress=self._progress,
        )
        searches = self._options.searches
        if self._resumed is None:
            return planner.searching(None, searches or (1 if self._origin.is_followed else None))
        orbitals, angles = self._resumed
        if angles is None:
            energy = self._bound.energy
            state = with_best_occupations(energy.problem, energy.integrals.truncated, orbitals)
        else:
            state = State(orbitals, angles)
        if self._origin.is_followed or self._origin.has_converged_with(self._functional):
            return planner.following(state, searches)
        return planner.searching(state, searches)

    def _workers(self) -> Workers | None:
        executor = self._options.executor
        if executor is None:
            return None
        count = getattr(executor, "_max_workers", _WORKERS)
        return Workers(lambda job: executor.submit(on_one_thread, job), count)

    def _announce(self, log: logger.Logger) -> None:
        pairing = self._pairing
        integrals = self._form.hamiltonian.integrals
        if integrals.for_orbitals is not integrals:
            log.warn(
                "%r needs J and K from the same integrals, and takes exact ones.", self._functional
            )
        if pairing is not None:
            what = "hole" if self._form.of_holes else "electron"
            log.info("%d %s pairs, each with %d weak orbitals.", pairing.pairs, what, pairing.weak)
        for doubt in self._functional.doubts(self._form.hamiltonian):
            log.warn("%s", doubt)

    def minimise(self, listener: Listener, log: logger.Logger) -> None:
        self._announce(log)
        energy = self._bound.energy
        max_steps = _STEPS_PER_CYCLE * self._options.max_cycle

        def after_search(cycle: Cycle, outcome: OrbitalOutcome) -> None:
            listener.search(cycle.cycle, outcome.minima[-1], None)
            listener.cycle(cycle, outcome)

        plan = self._plan()
        search = MinimumSearch(
            energy=energy,
            starts=plan.starts,
            hop=plan.hop,
            nudge=plan.nudge,
            settings=replace(self._options.solver, max_cycle=max_steps),
            callbacks=SearchCallbacks(after_search, listener.free_step, listener.other_step),
        )
        search.run(plan.searches, self._workers())
