"""The run of a functional of γ: DIVA, SOFT-DIVA or the first direction."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np

from pyscf_diva.density import (
    Array,
    Density,
    compose,
    restore_trace,
    spin_summed,
    transpose,
    unstack,
)
from pyscf_diva.objective import Evaluation, Problem
from pyscf_diva.records import SiteFunctional
from pyscf_diva.results import Results
from pyscf_diva.results.of_matrix import collect
from pyscf_diva.results.resumption import StartMisfit
from pyscf_diva.run import start
from pyscf_diva.run.base import Run
from pyscf_diva.run.listener import Listener
from pyscf_diva.run.solvation import solvated
from pyscf_diva.solvers.differences import gradient_error
from pyscf_diva.solvers.matrix import diva, fixed_sites, minima, scaling, soft
from pyscf_diva.solvers.outcome import Callbacks, MatrixOutcome

# Where the gradient is checked, no occupation is nearer than this to 0 or 1.
_CHECKED_INSIDE = 1e-3
# A step of that check goes this share of the way there.
_CHECKED_STEP = 1e-4


class MatrixRun(Run[MatrixOutcome]):
    def __post_init__(self) -> None:
        self._functional = self.options.functional_of_matrix
        if self.origin.is_followed and self.origin.dm0 is None:
            raise StartMisfit(f"{self._functional!r} has no pairs. Pass a calculation, or dm0.")
        problem = self._functional.problem(self.hamiltonian, self.reference)
        self.problem = self.progress.watch(solvated(problem, self.hamiltonian))
        self._given = self._guessed_density()

    def results(self, e_reference: float, outcome: MatrixOutcome) -> Results:
        algorithm = self.options.algorithm
        return collect(
            self.hamiltonian, self._functional, algorithm, self.problem, e_reference, outcome
        )

    def gradient_error(self, generator: np.random.Generator) -> float:
        hamiltonian = self.hamiltonian
        shape = hamiltonian.hcore.shape
        angles = restore_trace(generator.uniform(0.5, 1.1, shape[:2]), hamiltonian.nelec)
        n = np.clip(np.sin(angles) ** 2, _CHECKED_INSIDE, 1 - _CHECKED_INSIDE)
        gamma = hamiltonian.symmetrised(compose(np.linalg.qr(generator.normal(size=shape))[0], n))
        evaluate = partial(self._functional.energy_and_gradient, hamiltonian)
        gradient = evaluate(Density.from_matrix(gamma))[1]
        if gradient is None:
            raise ValueError(
                f"{self._functional!r} returns no gradient, so there is none to check."
            )

        def energy_after(step: Array) -> float:
            return evaluate(Density.from_matrix(gamma + (step + transpose(step)) / 2))[0]

        gradient = (gradient + transpose(gradient)) / len(gamma)
        length = _CHECKED_STEP * min(n.min(), 1 - n.max())
        return gradient_error(gradient, energy_after, length, hamiltonian.scale, generator)

    def at_occupations(self, sites: Array) -> SiteFunctional:
        options = self.options
        if options.algorithm == "scaling":
            warnings.warn(
                'at_occupations finds the minimum: "scaling" has no effect.', stacklevel=4
            )
        self._warn_of_searches("on at_occupations, which makes one search")
        guess = self._given or self.reference.density
        found = fixed_sites.minimise(self.problem, guess, sites, options.solver)
        energy = found.outcome.point.energy
        return SiteFunctional(
            e_tot=energy,
            e_hxc=energy - self.hamiltonian.energy_nuc - found.one_body_energy,
            v_hxc=unstack(found.v_hxc),
            site_occ=spin_summed(sites),
            gap=found.outcome.gap,
            converged=found.converged,
        )

    def _warn_of_finite_differences(self, density: Density) -> None:
        if not self._functional.has_analytic_gradient(self.hamiltonian, density):
            channels, size = density.angles.shape
            self.log.warn(
                "%r has no analytic gradient. Finite differences cost %d energies for each "
                "gradient.",
                self._functional,
                channels * size * (size + 1),
            )

    def minimise(self, listener: Listener[MatrixOutcome]) -> None:
        hamiltonian = self.hamiltonian
        reference = self.reference
        options = self.options
        problem = self.problem
        settings = options.solver
        potential = start.first_potential(options, hamiltonian, reference, self.origin.dm0)
        if options.algorithm == "scaling" and self._given is None:
            start.review_for_scaling(hamiltonian, reference, self.log)
        density = self._given or reference.density
        self._warn_of_finite_differences(density)
        first = problem.evaluate(density)
        if options.algorithm == "scaling":
            self._warn_of_searches('with algorithm="scaling"')
            scaling.minimise(problem, first, settings, reference.fock, listener.one_step_cycle)
            return
        if problem.convex:
            self._warn_of_searches("on a convex energy, which has one minimum")
        if problem.model is not None and options.trial == "model":
            hamiltonian.integrals.expect_search()
        pseudo_kohn_sham = options.algorithm == "soft" and hamiltonian.basis.has_sites
        cycle = listener.cycle if pseudo_kohn_sham else listener.one_step_cycle
        callbacks = listener.callbacks(cycle)

        def descend(
            problem: Problem, point: Evaluation, callbacks: Callbacks[MatrixOutcome]
        ) -> MatrixOutcome:
            if not pseudo_kohn_sham:
                return diva.minimise(problem, point, settings, callbacks.cycle)
            guess = potential if point is first else None
            return soft.minimise(problem, point, settings, guess, callbacks)

        searches = options.searches or (1 if self.origin.is_followed else None)
        plan = minima.MatrixPlan(searches, self._kind_of_start(), self._checked_minima())
        minima.minimise(problem, first, settings, plan, descend, callbacks)

    def _kind_of_start(self) -> minima.FirstGamma:
        if self._given is not None:
            return "given"
        if not self.reference.converged:
            return "unconverged"
        return "model" if self.hamiltonian.is_model else "molecule"

    def _checked_minima(self) -> tuple[float, ...]:
        last = self.origin.previous
        if self._given is None or last is None or not last.converged or last.minima is None:
            return ()
        return tuple(last.minima)

    def _warn_of_searches(self, reason: str) -> None:
        if (self.options.searches or 1) > 1:
            warnings.warn(f"searches has no effect {reason}.", stacklevel=5)
