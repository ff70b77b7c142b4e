"""The base class of all functionals, and what turns one into an energy on Ω."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pyscf_diva.density import Array, Density, diagonal, transpose
from pyscf_diva.functionals.finite_difference import numerical_gradient
from pyscf_diva.hamiltonian import Hamiltonian, Reference
from pyscf_diva.hamiltonian.derivatives import Derivatives
from pyscf_diva.objective import Evaluation, Multipliers, Objective, Problem


class Functional:
    """The electron–electron energy W[γ]. Subclass it, and write ``interaction``.

    Set ``convex = True`` only if W is proven convex for a repulsive interaction: it
    turns the gap into a lower bound.
    """

    convex = False
    _has_forces = False
    # Whether it is known to lie at or below Hartree–Fock at any determinant.
    _below_hartree_fock = False

    def interaction(self, gamma: Density, hamiltonian: Hamiltonian) -> float | tuple[float, Array]:
        """Return W, or better the pair of W and ∂W/∂γ.

        W is summed over spin. The gradient has the shape of ``gamma.matrix`` and is
        that of a single spin: dW = gamma.weight · Σ_channels tr(gradient · dγ).
        Without it, one gradient costs about n² energies for n orbitals.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define interaction(self, gamma, hamiltonian)."
        )

    def __repr__(self) -> str:
        return type(self).__name__

    # The methods below are private. The built-in functionals override them for speed.

    @property
    def _arguments(self) -> tuple[object, ...]:
        """What its class must be given to make it again."""
        return ()

    def _problem(self, hamiltonian: Hamiltonian, reference: Reference) -> Problem:
        """Check that the functional fits the Hamiltonian, and bind the two."""
        evaluate, on_shells = self._objectives(hamiltonian, reference)
        return Problem(
            evaluate=evaluate,
            hcore=hamiltonian.hcore,
            nelec=hamiltonian.nelec,
            scale=hamiltonian.scale,
            convex=self.convex and hamiltonian.repulsive,
            shells=hamiltonian.shells,
            on_shells=on_shells,
            reserve=hamiltonian.reserve,
        )

    def _objectives(
        self, hamiltonian: Hamiltonian, reference: Reference
    ) -> tuple[Objective, Objective]:
        """The energy of any γ, and that of the shells of a uniform lattice."""
        evaluate = partial(self._from_interaction, hamiltonian, reference)
        return evaluate, partial(_through_whole_matrices, evaluate, hamiltonian)

    def _announce(
        self, hamiltonian: Hamiltonian, density: Density, warn: Callable[[str], None]
    ) -> None:
        """Say what finite differences will cost, if they are needed."""
        if not isinstance(self, BuiltIn) and self._checked(density, hamiltonian)[1] is None:
            channels, size = density.angles.shape
            warn(
                f"{self!r} has no analytic gradient. Finite differences cost "
                f"{channels * size * (size + 1)} energies for each gradient."
            )

    def _exchange_weights(self, density: Density) -> Array:
        """The B_pq of each spin in the 2-RDM η_p η_q − B_pq, if it has that form."""
        raise NotImplementedError(
            f'{self!r} defines no two-particle density matrix. "muller", "gnof" and most other '
            "built-in functionals do."
        )

    def _lagrangian(self, hamiltonian: Hamiltonian, density: Density) -> Array:
        """λ of each spin, in the natural orbitals: the field on orbital p, along q."""
        raise NotImplementedError(
            f"{self!r} defines no two-particle density matrix, which the ionisation energies "
            'need. "muller", "gnof" and most other built-in functionals do.'
        )

    def _derivative(
        self, hamiltonian: Hamiltonian, density: Density, derivatives: Derivatives
    ) -> Array:
        """The nuclear gradient of W at fixed AO coefficients, if it ``_has_forces``."""
        raise NotImplementedError

    def _double_occupation(self, density: Density) -> Array | None:
        """<n_i↑ n_i↓> on a lattice, if the functional defines it."""
        return None

    def _checked(self, gamma: Density, hamiltonian: Hamiltonian) -> tuple[float, Array | None]:
        """``interaction``, with a clear error for anything that it may not return."""
        value = self.interaction(gamma, hamiltonian)
        pair = value if isinstance(value, (tuple, list)) and len(value) == 2 else None
        energy, gradient = pair or (value, None)
        name = f"{type(self).__name__}.interaction"
        if isinstance(energy, (tuple, list)) or not (
            np.ndim(energy) == 0 and np.asarray(energy).dtype.kind in "fi"
        ):
            raise ValueError(
                f"{name} must return one real energy, summed over spin, or the pair "
                f"(energy, gradient). Its energy has the wrong shape or type: {energy!r}."
            )
        if gradient is not None:
            gradient = np.asarray(gradient)
            if gradient.shape != gamma.orbitals.shape or not np.isrealobj(gradient):
                raise ValueError(
                    f"{name} returned a gradient of shape {gradient.shape}. It must be "
                    f"real, with the shape {gamma.orbitals.shape} of gamma.matrix."
                )
            gradient = (gradient + transpose(gradient)) / 2
        if not (np.isfinite(energy) and (gradient is None or np.isfinite(gradient).all())):
            raise ValueError(
                f"{name} returned NaN or infinity. Occupations can be exactly 0 or 1: "
                "guard roots, logarithms and quotients there."
            )
        return float(energy), gradient

    def _from_interaction(
        self,
        hamiltonian: Hamiltonian,
        reference: Reference,
        density: Density,
        multipliers: Multipliers | None = None,
    ) -> Evaluation:
        energy, gradient = self._checked(density, hamiltonian)
        if gradient is None:
            gradient = numerical_gradient(
                lambda gamma: self._checked(gamma, hamiltonian)[0], density
            )
        else:
            gradient = density.to_natural(gradient)
        one_body, hcore = hamiltonian.one_body(density)
        gradient = gradient + hcore
        # Correlation fills a weak orbital until G has come down from the Fock level to μ.
        fock = density.to_natural(reference.fock_from_fermi)
        weak = density.occupations < 0.5
        cusp = fock * (weak[..., None] & weak[..., None, :])
        cusp = cusp + 0.3 * hamiltonian.scale * np.eye(weak.shape[-1])
        return Evaluation(density, one_body + energy, gradient, cusp=cusp)


def _through_whole_matrices(
    evaluate: Objective,
    hamiltonian: Hamiltonian,
    density: Density,
    multipliers: Multipliers | None = None,
) -> Evaluation:
    shells = hamiltonian.shells
    assert shells is not None
    point = evaluate(shells.expand(density.angles))
    gradient, cusp = (
        shells.average(diagonal(np.asarray(part))) for part in (point.gradient, point.cusp)
    )
    return Evaluation(density, point.energy, gradient, cusp=cusp)


class BuiltIn(Functional):
    """A functional that supplies ``_evaluate`` itself, with all its hints to the solver."""

    _below_hartree_fock = True

    def __init_subclass__(cls) -> None:
        if "interaction" in vars(cls):
            raise TypeError(
                f"{cls.__name__}.interaction would be ignored, because the built-in "
                "functionals do not go through it. Subclass diva.Functional instead, and "
                "call the built-in's interaction from there."
            )

    def _evaluate(
        self, hamiltonian: Hamiltonian, density: Density, multipliers: Multipliers | None = None
    ) -> Evaluation:
        raise NotImplementedError

    def _evaluate_shells(
        self, hamiltonian: Hamiltonian, density: Density, multipliers: Multipliers | None = None
    ) -> Evaluation:
        return _through_whole_matrices(partial(self._evaluate, hamiltonian), hamiltonian, density)

    def _objectives(
        self, hamiltonian: Hamiltonian, reference: Reference
    ) -> tuple[Objective, Objective]:
        return partial(self._evaluate, hamiltonian), partial(self._evaluate_shells, hamiltonian)

    def interaction(self, gamma: Density, hamiltonian: Hamiltonian) -> tuple[float, Array]:
        point = self._evaluate(hamiltonian, gamma)
        one_body, hcore = hamiltonian.one_body(gamma)
        return point.energy - one_body, gamma.from_natural(point.gradient - hcore)
