"""The run of a functional of amplitudes: from its origin to the lowest minimum."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from pyscf.lib import logger

from pyscf_diva.cumulant.energy import Point, evaluate
from pyscf_diva.cumulant.problem import Problem, State, determinant_of, spins_of
from pyscf_diva.density import Array, diagonal, diagonal_matrix, is_variable, spin_summed, unstack
from pyscf_diva.functionals import FunctionalOfAmplitudes
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.integrals.for_amplitudes import ForAmplitudes
from pyscf_diva.hamiltonian.standard_lattice import StandardLattice
from pyscf_diva.records import SiteFunctional
from pyscf_diva.results import FrozenOrbitals, Results, of_amplitudes
from pyscf_diva.run.amplitude_origin import given_state
from pyscf_diva.run.listener import Listener
from pyscf_diva.run.origin import Origin
from pyscf_diva.run.progress import Progress
from pyscf_diva.run.settings import Options
from pyscf_diva.solvers.amplitude import fixed_sites
from pyscf_diva.solvers.amplitude.check import finite_difference_error
from pyscf_diva.solvers.amplitude.search import AmplitudeOutcome, Callbacks, MinimumSearch, Submit
from pyscf_diva.solvers.outcome import Settings
from pyscf_diva.starts.amplitude_plan import AmplitudePlan
from pyscf_diva.starts.fragments import fragment_projectors
from pyscf_diva.starts.perfect_pairing import PerfectPairing
from pyscf_diva.threads import on_one_thread

# The starts break a molecule's symmetry. Its orbitals get their irreps back if γ is converged to
# this share of conv_tol_dm.
_WITH_SYMMETRY = 0.1
# A probability that is further below zero than this is no error of convergence.
_NEGATIVE = 1e-4
# Amplitudes that rounding has pushed over ODC-12's limit come back by this factor.
_INSIDE = 1 - 1e-7
# A site that is closer than this to empty or full cannot be held there by a potential.
_WHOLE_SITE = 1e-9


def _bound(
    hamiltonian: Hamiltonian, functional: FunctionalOfAmplitudes
) -> tuple[Problem, ForAmplitudes]:
    size = hamiltonian.hcore.shape[-1]
    spins = spins_of(hamiltonian.nelec, size)
    source = functional.integrals_to_take(hamiltonian.integrals)
    integrals = source.for_amplitudes(hamiltonian.oao_coeff, spins, hamiltonian.max_memory)
    background = hamiltonian.background
    problem = Problem(
        spins=spins,
        link=functional.link,
        hcore=hamiltonian.hcore - background * np.eye(size),
        constant=hamiltonian.energy_nuc + background * float(hamiltonian.nelec.mean()),
        integrals=integrals.contraction,
        scale=hamiltonian.scale,
        solvent=hamiltonian.reaction_field if hamiltonian.solvent else None,
        fragments=fragment_projectors(hamiltonian),
    )
    return problem, integrals


def _refuse_sites(functional: FunctionalOfAmplitudes, sites: Array, nelec: Array) -> None:
    if not functional.keeps_the_trace:
        raise NotImplementedError(
            f"{functional!r} does not keep the number of electrons, so it is no functional of site "
            'occupations. Use "cumulant".'
        )
    free = sites[is_variable(nelec, sites.shape[-1])]
    if (np.minimum(free, 1 - free) < _WHOLE_SITE).any():
        raise ValueError(
            "site_occ has a site that is empty or full, which would take an infinite potential. "
            'Move it inside, or use "muller".'
        )


def _warn_of_overcorrelation(
    point: Point, hamiltonian: Hamiltonian, log: logger.Logger, of_holes: bool = False
) -> None:
    """A site is doubly occupied, holds either spin alone, or is empty. No chance is negative."""
    double = point.double_occupation
    if double is None:
        return
    up, down = diagonal(hamiltonian.basis.density_to_ao(point.matrix))[[0, -1]]
    chances = [double, np.minimum(up, down) - double, 1 - up - down + double]
    names = [
        "The double occupation",
        "The chance of a singly occupied site",
        "The chance of an empty site",
    ]
    for name, chance in zip(names, chances[::-1] if of_holes else chances, strict=True):
        if chance.min() < -_NEGATIVE:
            log.warn(
                "%s is negative, down to %.2g, which no state allows. The functional "
                "overcorrelates at large |U|, on a doped or a polarised lattice, and its energy "
                "is too low.",
                name,
                chance.min(),
            )


class AmplitudeRun:
    """A ``kinds.Run``."""

    def __init__(
        self,
        reference: Reference,
        options: Options,
        origin: Origin,
        progress: Progress,
        frozen: FrozenOrbitals,
    ) -> None:
        options.refuse_those_of_matrices("orbitals and amplitudes")
        self._reference = reference
        self._hamiltonian = hamiltonian = reference.hamiltonian
        self._options = options
        self._origin = origin
        self._progress = progress
        self._functional = cast(FunctionalOfAmplitudes, options.functional)
        self._spins = spins_of(hamiltonian.nelec, hamiltonian.hcore.shape[-1])
        self._given = given_state(origin, frozen, hamiltonian, self._spins, self._functional.link)
        self._guess = None
        if origin.dm0 is not None and self._given is None:
            self._guess = reference.from_guess(origin.dm0)
        # What is searched in place of a lattice, unless the user has said where to start.
        # Its constant potential is another, which matters unless the electrons are kept.
        self._lattice = None
        has_start = self._given is not None or self._guess is not None
        if hamiltonian.onsite is not None and self._functional.keeps_the_trace and not has_start:
            self._lattice = StandardLattice.of(hamiltonian)

    def _on_own_sites(self, point: Point) -> Point:
        """Its energy and its gap stay as the search has reported them."""
        if self._lattice is None:
            return point
        problem = _bound(self._hamiltonian, self._functional)[0]
        state = self._lattice.to_original(point.state)
        while (own := evaluate(problem, state, point.gradient.dtype)) is None:
            state = state.scaled(_INSIDE)
        return replace(own, energy=point.energy, gradient=point.gradient)

    def results(self, e_reference: float, outcome: AmplitudeOutcome) -> Results:
        outcome = replace(outcome, point=self._on_own_sites(outcome.point))
        return of_amplitudes.collect(
            self._hamiltonian, self._functional, self._spins, e_reference, outcome
        )

    @staticmethod
    def gradient_error(
        reference: Reference, functional: FunctionalOfAmplitudes, seed: int
    ) -> float:
        problem = _bound(reference.hamiltonian, functional)[0]
        return finite_difference_error(problem, np.random.default_rng(seed))

    def _plan(
        self, problem: Problem, pairs: PerfectPairing, given: State | None, is_followed: bool
    ) -> AmplitudePlan:
        return AmplitudePlan(
            problem=problem,
            hamiltonian=self._hamiltonian,
            gamma=(self._guess or self._reference).matrix,
            is_guess=self._guess is not None,
            pairs=pairs,
            given=given or self._given,
            is_followed=is_followed,
            searches=self._options.searches,
        )

    def _plan_of_lattice(
        self, problem: Problem, pairs: PerfectPairing, lattice: StandardLattice
    ) -> AmplitudePlan:
        """An SCF can hang on the order of the sites. So free electrons take its place at first."""
        return AmplitudePlan(
            problem=problem,
            hamiltonian=lattice.hamiltonian,
            gamma=-problem.hcore,
            pairs=pairs,
            given=None,
            is_followed=False,
            searches=self._options.searches,
            last=lattice.from_original(determinant_of(self._spins, self._reference.matrix)),
        )

    def at_occupations(self, sites: Array, log: logger.Logger) -> SiteFunctional:
        """For the occupations (spins, n) of one spin. V_Hxc is that of a run in their potential."""
        hamiltonian = self._hamiltonian
        _refuse_sites(self._functional, sites, hamiltonian.nelec)
        problem, integrals = _bound(hamiltonian, self._functional)
        pairs = PerfectPairing(self._reference, self._guess, self._progress, integrals.rough)
        plan_from = partial(self._plan, problem, pairs, is_followed=False)
        history = integrals.room.history
        found = fixed_sites.minimise(problem, sites, plan_from, history, self._options.solver)
        point = found.minimum.point
        in_potential = replace(
            hamiltonian, hcore=hamiltonian.hcore + diagonal_matrix(found.potential)
        )
        outcome = AmplitudeOutcome(point)
        results = of_amplitudes.collect(in_potential, self._functional, self._spins, 0.0, outcome)
        assert results.pks_inversion is not None
        pks = results.pks_inversion.solve(self._progress.show_progress)
        one_body = pks.one_body_energy - self._spins.weight * float(np.vdot(found.potential, sites))
        _warn_of_overcorrelation(point, hamiltonian, log)
        return SiteFunctional(
            e_tot=point.energy,
            e_hxc=point.energy - hamiltonian.energy_nuc - one_body,
            v_hxc=unstack(pks.potential),
            site_occ=spin_summed(sites),
            gap=point.gap,
            converged=found.converged and pks.converged,
        )

    def _settings(self) -> Settings:
        settings = self._options.solver
        if self._hamiltonian.irreps is None:
            return settings
        return replace(settings, conv_tol_dm=_WITH_SYMMETRY * settings.conv_tol_dm)

    def _submit(self) -> Submit | None:
        executor = self._options.executor
        return None if executor is None else lambda job: executor.submit(on_one_thread, job)

    def minimise(self, listener: Listener, log: logger.Logger) -> None:
        own = self._hamiltonian.integrals
        if self._functional.integrals_to_take(own) is not own:
            log.warn(
                "%r needs J and K from the same integrals, and takes exact ones.", self._functional
            )
        lattice = self._lattice
        reference = self._reference if lattice is None else Reference(lattice.hamiltonian)
        problem, integrals = _bound(reference.hamiltonian, self._functional)
        pairs = PerfectPairing(reference, self._guess, self._progress, integrals.rough)
        if lattice is None:
            origin = self._origin
            is_restart = self._given is not None and origin.has_converged_with(self._functional)
            plan = self._plan(problem, pairs, None, origin.is_followed or is_restart)
        else:
            plan = self._plan_of_lattice(problem, pairs, lattice)
        callbacks = Callbacks(
            cycle=listener.costly_cycle,
            other_step=listener.other_step,
            search=self._progress.search,
        )
        search = MinimumSearch(problem, self._settings(), integrals.room.history, callbacks)
        outcome = search.run(plan, self._submit())
        listener.finish(outcome)
        of_holes = lattice is not None and lattice.of_holes
        _warn_of_overcorrelation(outcome.point, self._hamiltonian, log, of_holes)
