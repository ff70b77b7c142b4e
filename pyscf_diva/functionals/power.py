"""The power functionals: the exchange of P = γ^α, in the form of ``separable``.

α = ½ is Müller's functional and α = 1 is Hartree–Fock.
"""

from __future__ import annotations

from dataclasses import replace
from numbers import Real

import numpy as np

from pyscf_diva.density import Array, Density, pair_difference, pair_sum
from pyscf_diva.functionals.separable import FLOOR, Separable
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.objective import Evaluation, Multipliers, Problem


class Power(Separable):
    """The power functional, with the exchange weight (η_p η_q)^α and ½ ≤ α ≤ 1."""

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

    @property
    def _cusps(self) -> tuple[float, ...]:  # type: ignore[override]
        return (2 - 2 * self.alpha,)

    def _factors(self, density: Density) -> Array:
        return np.sin(density.angles[None]) ** (2 * self.alpha)

    def _divided_differences(self, density: Density) -> Array:
        roots = np.maximum(np.sin(density.angles[None]), FLOOR)
        if self.alpha == 0.5:
            return 1 / pair_sum(roots)
        logs = 2 * np.log(roots)
        larger = np.maximum(logs[..., :, None], logs[..., None, :])
        ratio = -abs(pair_difference(logs)) - 1e-100
        quotient = np.expm1(self.alpha * ratio) / np.expm1(ratio)
        return np.exp((self.alpha - 1) * larger) * quotient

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
        power = self._factors(density)[0] @ shares
        energy = repulsion.sum() * (filling**2 - density.weight * power @ power) / 2
        roots = np.maximum(np.sin(density.angles), FLOOR)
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
        return replace(problem, check_saddles=self.alpha < 1)
