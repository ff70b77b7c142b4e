"""What follows from the minimum of a functional of amplitudes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyscf_diva.cumulant.correlations import between_sites
from pyscf_diva.cumulant.problem import AmplitudeProblem, AmplitudeState
from pyscf_diva.cumulant.room import rough_precision
from pyscf_diva.cumulant.tensors import along, as_matrix, product
from pyscf_diva.cumulant.two_rdm import CumulantRows
from pyscf_diva.density import Array, transpose
from pyscf_diva.hamiltonian import Hamiltonian
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.hamiltonian.integrals.row_forces import TwoRDM
from pyscf_diva.results.amplitude_results import AmplitudeResults
from pyscf_diva.results.density_matrices import TwoParticle, pair_density
from pyscf_diva.results.solution import Solution

# The copies of the amplitudes that the cumulant's rows need: c, t, and the weights of the ring.
_COPIES_FOR_RDM2 = 8


class AmplitudeSolution(Solution[AmplitudeResults]):
    def problem_and_state(self) -> tuple[AmplitudeProblem, AmplitudeState]:
        """Those of the active orbitals, from which a solver can go on."""
        hamiltonian = self.active.hamiltonian
        terms = self.results.terms
        orbitals = self.active.density.orbitals @ terms.rotation
        return self.results.known_functional.problem(hamiltonian), AmplitudeState(
            orbitals, terms.amplitudes
        )

    def lagrangian(self) -> Array:
        return self.results.terms.lagrangian

    def _found_and_stored(self) -> list[tuple[float, float]]:
        results = self.results
        hamiltonian = self.hamiltonian
        energy = self._energy_from_lagrangian(*hamiltonian.neutralised())
        if hamiltonian.onsite is not None:
            # Version 0.4 ran ODC-12, which misses a few electrons, in another constant potential.
            missed = abs(results.electrons_by_spin - hamiltonian.nelec).sum()
            margin = missed * (abs(hamiltonian.hcore).max() + abs(hamiltonian.onsite).max())
            energy = float(np.clip(results.e_tot, energy - margin, energy + margin))
        return [(self._repulsion(), results.terms.repulsion), (energy, results.e_tot)]

    def interaction_lagrangian(self, bare: Hamiltonian, others: Array) -> Array:
        """The others count as weak orbitals without any amplitudes."""
        natural = self.results.natural_state()
        extra = (0, others.shape[-1])
        orbitals = np.concatenate([bare.basis.dual.T @ natural.orbitals, others], axis=-1)
        n = np.pad(natural.occupations, ((0, 0), extra))
        t = tuple(np.pad(block, ((0, 0), (0, 0), extra, extra)) for block in natural.t)
        problem = self.results.known_functional.problem(bare)
        fields = problem.integrals.fields(problem.spins, orbitals, n, t)
        lagrangian = fields.potential * n[:, None, :] + fields.lagrangian
        return orbitals @ lagrangian @ transpose(orbitals)

    def interaction_gradient(self, derivatives: Derivatives) -> Array:
        natural = self.results.natural_state()
        # Single precision moves a force by about 5e-8.
        t = tuple(block.astype(rough_precision(natural.spins)) for block in natural.t)
        row = CumulantRows(natural.spins, t).row
        return derivatives.of_two_rdm(TwoRDM(self.results.density().matrix, natural.orbitals, row))

    def between_sites(self) -> tuple[Array, Array]:
        natural = self.results.natural_state()
        orbitals = self.hamiltonian.basis.dual.T @ natural.orbitals
        densities, flips = between_sites(natural.spins, natural.t, orbitals)
        up, down = gamma = self.density.matrix[[0, -1]]
        densities += np.einsum("smm,tnn->stmn", gamma, gamma)
        equal = densities[0, 0] + densities[1, 1] - up**2 - down**2
        return equal + densities[0, 1] + densities[1, 0], 2 * (flips + up * down) - equal

    @staticmethod
    def cumulant_on(results: AmplitudeResults, stacks: Sequence[Array]) -> list[Array]:
        natural = results.natural_state()
        precision = rough_precision(natural.spins)
        cumulant = CumulantRows(natural.spins, tuple(x.astype(precision) for x in natural.t))
        active = results.frozen.active(len(stacks[0]))
        turned = [
            as_matrix(along(own.T, along(own.T, x[active, active], 0), 1)).astype(precision)
            for own, x in zip(natural.rotation, stacks, strict=True)
        ]
        applied = [np.zeros(x.shape) for x in stacks]
        for first, rotation in enumerate(natural.rotation):
            for rows, vector in zip(applied[first][active], rotation, strict=True):
                for second, x in enumerate(turned):
                    row = product(as_matrix(cumulant.row(first, second, vector), 1), x)
                    rows[active] += rotation @ row / natural.spins.weight
        return applied

    @staticmethod
    def floats_beside_rdm2(results: AmplitudeResults) -> int:
        return _COPIES_FOR_RDM2 * sum(block.size for block in results.terms.amplitudes)

    @staticmethod
    def rdm2(results: AmplitudeResults) -> TwoParticle:
        natural = results.natural_state()
        cumulant = CumulantRows(natural.spins, natural.t)
        n = np.atleast_2d(results.mo_occ)
        active = results.frozen.active(n.shape[1])
        parts = []
        for first, second in natural.spins.blocks:
            exchange = np.outer(n[first], n[first]) / natural.spins.weight * (first == second)
            part = pair_density(n[first], n[second], exchange)
            left = natural.rotation[first]
            right = natural.rotation[second]
            for row, vector in zip(part[active], left, strict=True):
                own = cumulant.row(first, second, vector)
                row[active, active, active] += along(left, along(right, along(right, own, 2), 1), 0)
            parts.append(part)
        return parts[0] if len(parts) == 1 else (parts[0], parts[1], parts[2])
