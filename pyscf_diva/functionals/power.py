"""The power functionals. With P = γ^α for each spin,

    W = ½ tr(ρ J[ρ]) − ½ Σ_spin tr(P K[P]),    ρ = Σ_spin γ
    G = F − D[K],                              F = h + J[ρ]

D is the derivative of γ → γ^α. In the natural-orbital basis it multiplies K_pq by the
divided difference of η^α. α = ½ is Müller's functional and α = 1 is Hartree–Fock.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from numbers import Real

import numpy as np

from pyscf_diva.density import Array, Density, compose, diagonal, pair_difference, pair_sum
from pyscf_diva.functionals.base import BuiltIn
from pyscf_diva.functionals.response import KnownResponse
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.objective import Evaluation, Multipliers, Objective, Problem

# The least √η in a denominator. It keeps G finite at a determinant.
_FLOOR = 1e-10


def _forget(responses: tuple[KnownResponse, KnownResponse]) -> None:
    for response in responses:
        response.forget()


class Power(BuiltIn):
    """The power functional, with the exchange weight (η_p η_q)^α and ½ ≤ α ≤ 1."""

    _has_forces = True

    def __init__(self, alpha: float) -> None:
        if not (isinstance(alpha, Real) and 0.5 <= float(alpha) <= 1):
            raise ValueError(
                f"alpha must lie between 0.5 (Müller) and 1 (Hartree–Fock), not {alpha!r}."
            )
        self._alpha: float = float(alpha)
        self.convex = self._alpha == 0.5

    @property
    def alpha(self) -> float:
        return self._alpha

    @property
    def _arguments(self) -> tuple[object, ...]:
        return (self.alpha,)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.alpha!r})"

    def _pair_weights(self, density: Density) -> Array:
        return np.sin(density.angles) ** (2 * self.alpha)

    def _double_occupation(self, density: Density) -> Array:
        power = np.einsum("sip,sp->si", density.orbitals**2, self._pair_weights(density))
        total = density.weight * density.site_occupations.sum(axis=0)
        return (total**2 - density.weight * (power**2).sum(axis=0)) / 2

    def _divided_differences(self, density: Density) -> Array:
        roots = np.maximum(np.sin(density.angles), _FLOOR)
        if self.alpha == 0.5:
            return 1 / pair_sum(roots)
        logs = 2 * np.log(roots)
        larger = np.maximum(logs[..., :, None], logs[..., None, :])
        ratio = -abs(pair_difference(logs)) - 1e-100
        quotient = np.expm1(self.alpha * ratio) / np.expm1(ratio)
        return np.exp((self.alpha - 1) * larger) * quotient

    def _frozen(self, fields: Array, density: Density) -> Evaluation:
        """Σ_spin [tr(Fγ) − tr(K γ^α)]. With γ's own fields, its gradient is that of E."""
        fock, exchange = density.to_natural(fields)
        energy = np.vdot(diagonal(fock), density.occupations)
        energy -= np.vdot(diagonal(exchange), self._pair_weights(density))
        exchange *= self._divided_differences(density)
        return Evaluation(
            density,
            density.weight * float(energy),
            fock - exchange,
            fields=fields,
            cusp=(2 - 2 * self.alpha) * exchange,
        )

    def _sources(self, density: Density) -> tuple[Array, Array]:
        """γ and P, of which the fields F and K are linear functions."""
        return density.matrix, compose(density.orbitals, self._pair_weights(density))

    def _evaluate(
        self,
        hamiltonian: Hamiltonian,
        density: Density,
        multipliers: Multipliers | None = None,
        responses: tuple[KnownResponse, KnownResponse] | None = None,
    ) -> Evaluation:
        gamma, power = self._sources(density)
        coulomb, exchange = hamiltonian.get_jk(density.weight * gamma.sum(axis=0), power)
        fields = np.array([hamiltonian.hcore + coulomb, exchange])
        if responses:
            responses[0].learn(gamma, fields[0])
            responses[1].learn(power, fields[1])
        point = self._frozen(fields, density)
        # Frozen fields count the interaction twice.
        one_body = density.weight * np.vdot(hamiltonian.hcore, gamma)
        energy = hamiltonian.energy_nuc + (point.energy + float(one_body)) / 2
        return replace(point, energy=energy)

    def _model(
        self, responses: tuple[KnownResponse, KnownResponse], centre: Evaluation
    ) -> Objective:
        """The energy, up to a constant, with F and K moving from ``centre`` as far as is known."""
        fields = np.asarray(centre.fields)
        old_gamma, old_power = self._sources(centre.density)

        def model(density: Density, multipliers: Multipliers | None = None) -> Evaluation:
            gamma, power = self._sources(density)
            coulomb, exchange = responses[0](gamma - old_gamma), responses[1](power - old_power)
            point = self._frozen(fields + np.array([coulomb, exchange]), density)
            twice = np.vdot(coulomb, gamma + old_gamma) - np.vdot(exchange, power + old_power)
            return replace(point, energy=point.energy - density.weight * float(twice) / 2)

        return model

    def _evaluate_shells(
        self,
        hamiltonian: Hamiltonian,
        density: Density,
        multipliers: Multipliers | None = None,
    ) -> Evaluation:
        """On equivalent sites J and K are multiples of the unit matrix."""
        shells, repulsion = hamiltonian.shells, hamiltonian.onsite
        assert shells is not None and repulsion is not None
        shares = shells.counts / len(repulsion)
        filling = density.weight * (density.occupations @ shares).sum()
        power = self._pair_weights(density) @ shares
        energy = repulsion.sum() * (filling**2 - density.weight * power @ power) / 2
        roots = np.maximum(np.sin(density.angles), _FLOOR)
        exchange = repulsion[0] * power[:, None] * self.alpha * roots ** (2 * self.alpha - 2)
        return Evaluation(
            density,
            hamiltonian.shell_energy(density) + float(energy),
            shells.energies + repulsion[0] * filling - exchange,
            cusp=(2 - 2 * self.alpha) * exchange,
        )

    def _problem(self, hamiltonian: Hamiltonian, reference: Reference) -> Problem:
        problem = super()._problem(hamiltonian, reference)
        # Hartree–Fock is asked for to get the mean field's own state, stable or not.
        problem = replace(problem, check_saddles=self.alpha < 1)
        if hamiltonian.onsite is not None:  # the energy is as cheap as its model
            return problem
        size = hamiltonian.hcore.size
        responses = KnownResponse(size, hamiltonian.rough_coulomb), KnownResponse(size)
        evaluate = partial(self._evaluate, hamiltonian, responses=responses)
        model, forget = partial(self._model, responses), partial(_forget, responses)
        return replace(problem, evaluate=evaluate, model=model, forget=forget)
