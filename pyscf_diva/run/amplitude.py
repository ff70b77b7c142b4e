"""The run of a functional of amplitudes: from its origin to the lowest minimum."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from pyscf_diva.cumulant.chosen import ChosenIrreps, ChosenState
from pyscf_diva.cumulant.energy import AmplitudePoint, NaturalFrame, evaluate
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState, determinant_of, spins_of
from pyscf_diva.density import Array, diagonal_matrix, is_variable, spin_summed, unstack
from pyscf_diva.functionals import FunctionalOfAmplitudes
from pyscf_diva.hamiltonian import Reference
from pyscf_diva.hamiltonian.standard_lattice import StandardLattice
from pyscf_diva.records import SiteFunctional
from pyscf_diva.results import Results, of_amplitudes
from pyscf_diva.run.amplitude_origin import chosen_irreps, given_state, refuse_frozen_holes
from pyscf_diva.run.base import Run
from pyscf_diva.run.listener import Listener
from pyscf_diva.solvers.amplitude import fixed_sites
from pyscf_diva.solvers.amplitude.path import Path
from pyscf_diva.solvers.amplitude.search import AmplitudeSearch
from pyscf_diva.solvers.differences import gradient_error
from pyscf_diva.solvers.outcome import Outcome
from pyscf_diva.starts.amplitude.lattice import LatticePlan
from pyscf_diva.starts.amplitude.molecule import MoleculePlan
from pyscf_diva.starts.amplitude.perfect_pairing import PerfectPairing
from pyscf_diva.starts.amplitude.plan import AmplitudePlan

# The starts break a molecule's symmetry. Its orbitals get their irreps back if γ is converged to
# this share of conv_tol_dm.
_WITH_SYMMETRY = 0.1
# A site that is closer than this to empty or full cannot be held there by a potential.
_WHOLE_SITE = 1e-9
# Where the gradient is checked, P and Q reach this share of their limit.
_CHECKED_SIZE = 0.4
_CHECKED_STEP = 1e-5


class AmplitudeRun(Run[Outcome[AmplitudePoint]]):
    def __post_init__(self) -> None:
        self.options.refuse_those_of_matrices("orbitals and amplitudes")
        hamiltonian = self.hamiltonian
        self._functional = cast(FunctionalOfAmplitudes, self.options.functional)
        self._spins = spins_of(hamiltonian.nelec, hamiltonian.size)
        link = self._functional.link
        self._given = self._from_origin(partial(given_state, hamiltonian, self._spins, link))
        self._guess = None if self._given else self._guessed_density()
        self._chosen = self._chosen_state()
        # What is searched in place of a lattice, unless the user has said where to start.
        # Its constant potential is another, which matters unless the electrons are kept.
        self._lattice = None
        has_start = self._given is not None or self._guess is not None
        if hamiltonian.onsite is not None and self._functional.keeps_the_trace and not has_start:
            self._lattice = StandardLattice.of(hamiltonian)

    def _chosen_state(self) -> ChosenState | None:
        """A state that is kept starts from its determinant, unless it has amplitudes."""
        origin = self.origin
        own = determinant_of(self._spins, self.reference.matrix)
        start = self._given or (self._guess and determinant_of(self._spins, self._guess.matrix))
        irreps = chosen_irreps(self.hamiltonian, self._spins, own.orbitals)
        if irreps is not None and start and irreps.is_lost(start.orbitals):
            self.log.warn("irrep_nelec has no effect: the start that you gave is another state.")
            irreps = None
        if origin.is_kept and origin.orbitals is None:
            refuse_frozen_holes(self.hamiltonian, origin.dm0)
            irreps = None
        if irreps is None and not origin.is_kept:
            if self.hamiltonian.irreps is None:
                self.warn_of_unkept_state()
            return None
        is_near = self._given is not None
        self._given = start or own
        return irreps or ChosenState(self._spins, self._given.orbitals, is_near)

    def _on_own_sites(self, point: AmplitudePoint) -> AmplitudePoint:
        """Its energy and its gap stay as the search has reported them."""
        if self._lattice is None:
            return point
        problem = self._functional.problem(self.hamiltonian)
        own = evaluate(problem, self._lattice.to_original(point.state), point.gradient.dtype)
        assert own is not None
        return replace(own, energy=point.energy, gradient=point.gradient)

    def results(self, e_reference: float, outcome: Outcome[AmplitudePoint]) -> Results:
        outcome = replace(outcome, point=self._on_own_sites(outcome.point))
        if outcome.finished:
            of_amplitudes.warn_of_overcorrelation(outcome.point, self.hamiltonian, self.log)
        results = of_amplitudes.collect(self.hamiltonian, self._functional, e_reference, outcome)
        return replace(results, is_kept=self._chosen is not None)

    def gradient_error(self, generator: np.random.Generator) -> float:
        problem = self._functional.problem(self.hamiltonian)
        spins = problem.spins
        orbitals = np.linalg.qr(generator.normal(size=problem.hcore.shape))[0]
        state = AmplitudeState(
            orbitals, spins.unpack(generator.normal(size=spins.pack(spins.zeros()).size))
        )
        largest = NaturalFrame.of(spins, state.amplitudes).largest or 1
        start = evaluate(
            problem, state.scaled(np.sqrt(_CHECKED_SIZE * problem.link.limit / largest))
        )
        assert start is not None

        def energy_after(step: Array) -> float:
            point = evaluate(problem, Path(spins, start, step).at(1))
            return point.energy if point else np.nan

        return gradient_error(start.gradient, energy_after, _CHECKED_STEP, problem.scale, generator)

    def _plan(
        self, problem: AmplitudeProblem, pairs: PerfectPairing, **known: Any
    ) -> AmplitudePlan:
        """``known`` holds a ``given`` state, and whether that ``is_followed``."""
        own = determinant_of(self._spins, (self._guess or self.reference).matrix)
        common: dict[str, Any] = known | {"problem": problem, "pairs": pairs}
        common["searches"] = self.options.searches
        if self.hamiltonian.onsite is None:
            return MoleculePlan(mean_field=own, **common)
        if self._lattice is None or pairs.hamiltonian is self.hamiltonian:
            return LatticePlan(mean_field=own, is_guess=self._guess is not None, **common)
        # An SCF can hang on the order of the sites. So free electrons take its place at first.
        free = determinant_of(problem.spins, -problem.hcore)
        return LatticePlan(mean_field=free, last=self._lattice.from_original(own), **common)

    def at_occupations(self, sites: Array) -> SiteFunctional:
        """V_Hxc is that of a run in the potential that gives these occupations."""
        hamiltonian = self.hamiltonian
        free = sites[is_variable(hamiltonian.nelec, hamiltonian.size)]
        if (np.minimum(free, 1 - free) < _WHOLE_SITE).any():
            raise ValueError(
                "site_occ has a site that is empty or full, which would take an infinite "
                'potential. Move it inside, or use "muller".'
            )
        problem = self._functional.problem(hamiltonian)
        pairs = PerfectPairing(self.reference, problem, self._guess, self.progress)

        def plan_from(state: AmplitudeState | None) -> AmplitudePlan:
            return self._plan(problem, pairs, given=state or self._given)

        found = fixed_sites.minimise(problem, sites, plan_from, self.options.solver)
        point = found.minimum.point
        in_potential = replace(
            hamiltonian, hcore=hamiltonian.hcore + diagonal_matrix(found.potential)
        )
        results = of_amplitudes.collect(in_potential, self._functional, 0.0, Outcome(point))
        assert results.pks_inversion is not None
        pks = results.pks_inversion.solve(self.progress.show_progress)
        one_body = pks.one_body_energy - self._spins.weight * float(np.vdot(found.potential, sites))
        of_amplitudes.warn_of_overcorrelation(point, hamiltonian, self.log)
        return SiteFunctional(
            e_tot=point.energy,
            e_hxc=point.energy - hamiltonian.energy_nuc - one_body,
            v_hxc=unstack(pks.potential),
            site_occ=spin_summed(sites),
            gap=point.gap,
            converged=found.converged and pks.converged,
        )

    def minimise(self, listener: Listener[Outcome[AmplitudePoint]]) -> None:
        reference = Reference(self._lattice.hamiltonian) if self._lattice else self.reference
        problem = replace(self._functional.problem(reference.hamiltonian), chosen=self._chosen)
        pairs = PerfectPairing(reference, problem, self._guess, self.progress)
        origin = self.origin
        is_restart = origin.orbitals is not None and origin.has_converged_with(self._functional)
        is_unique = origin.is_kept and not isinstance(self._chosen, ChosenIrreps)
        is_followed = origin.is_followed or is_unique or (is_restart and self._given is not None)
        plan = self._plan(problem, pairs, given=self._given, is_followed=is_followed)
        settings = self.options.solver
        if self.hamiltonian.irreps is not None:
            settings = replace(settings, conv_tol_dm=_WITH_SYMMETRY * settings.conv_tol_dm)
        callbacks = listener.callbacks(listener.costly_cycle)
        listener.save(
            AmplitudeSearch(problem, settings, callbacks, self.options.executor).run(plan)
        )
