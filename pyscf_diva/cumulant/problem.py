"""What a functional of amplitudes hands to its solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pyscf_diva.cumulant.chosen import ChosenState
from pyscf_diva.cumulant.closed_shell import ClosedShell
from pyscf_diva.cumulant.open_shell import OpenShell
from pyscf_diva.cumulant.room import Room
from pyscf_diva.cumulant.spins import Blocks, Spins
from pyscf_diva.density import Array
from pyscf_diva.factors import Factors


class Link(Protocol):
    """From c to γ and t. Its argument x holds the eigenvalues of P, or those of Q.

    The first two methods return their values, and the matrix of their divided differences by x.
    """

    # Every x must be below this.
    limit: float

    def fractions(self, x: Array) -> tuple[Array, Array]:
        """The holes 1 − n of the strong orbitals, or the occupations n of the weak ones."""

    def damping(self, x: Array) -> tuple[Array, Array]:
        """The factor that each of its four indices gives to t_ijab / c_ijab."""

    def fractions_curvature(self, x: Array, first: Array, second: Array) -> Array:
        """The second derivative of that function of a matrix, at diag(x) along two matrices."""

    def damping_curvature(self, x: Array, first: Array, second: Array) -> Array: ...

    def pair_amplitude(self, n: float) -> float:
        """The way back: |c| of a single pair whose weak orbital has this occupation."""


@dataclass(frozen=True)
class AmplitudeFields:
    """What the integrals make of γ and t. Matrices are in the natural orbitals, (spins, n, n).

    Attributes:
        potential: J − K of γ.
        energy: That of the cumulant.
        residual: Its derivative by t.
        lagrangian: Its part of λ.
        double_occupation: <n↑ n↓> of each site, if the interaction is on-site.
    """

    potential: Array
    energy: float
    residual: Blocks
    lagrangian: Array
    double_occupation: Array | None = None


class Contraction(Protocol):
    """Each kind of two-electron integrals contracts the amplitudes in its own way."""

    @property
    def room(self) -> Room: ...

    @property
    def factors(self) -> Factors:
        """Packed."""

    def with_room(self, room: Room) -> Contraction: ...

    def ladder(self, matrices: Array, antisymmetric: int) -> Array:
        """Σ (pr|qs) x_rs for a stack, of which the first so many are ``antisymmetric``."""

    def fields(
        self, spins: Spins, orbitals: Array, occupations: Array, t: Blocks
    ) -> AmplitudeFields:
        """For natural orbitals (spins, n, n) with their occupations (spins, n)."""


@dataclass(frozen=True)
class _FixedField:
    """A solvent whose reaction field does not follow γ."""

    constant: float
    potential: Array

    def __call__(self, total: Array) -> tuple[float, Array]:
        return self.constant + float(np.vdot(self.potential, total)), self.potential


@dataclass(frozen=True, kw_only=True)
class AmplitudeProblem:
    """All in an orthonormal basis.

    Attributes:
        hcore: h, of the shape (spins, n, n).
        scale: A typical difference of orbital energies.
        solvent: The energy and the potential of a solvent, for γ of both spins together.
        fragments: The projector on each, if the molecule is in pieces.
        constraint: A further energy of γ (spins, n, n), with its potential for each spin.
        chosen: The state to stay in, if it is not simply the lowest.
    """

    spins: Spins
    link: Link
    hcore: Array
    constant: float
    integrals: Contraction
    scale: float
    solvent: Callable[[Array], tuple[float, Array]] | None = None
    fragments: Sequence[Array] = ()
    constraint: Callable[[Array], tuple[float, Array]] | None = None
    chosen: ChosenState | None = None

    def in_fixed_solvent(self, gamma: Array) -> AmplitudeProblem:
        """With the reaction field of this γ (spins, n, n). It is plain data, which can travel."""
        if self.solvent is None:
            return self
        total = self.spins.weight * gamma.sum(axis=0)
        energy, potential = self.solvent(total)
        return replace(self, solvent=_FixedField(energy - np.vdot(potential, total), potential))


@dataclass(frozen=True)
class AmplitudeState:
    """The variables: orbitals (spins, n, n) with the strong ones first, and c_ijab in them."""

    orbitals: Array
    amplitudes: Blocks

    def scaled(self, factor: float) -> AmplitudeState:
        return AmplitudeState(self.orbitals, tuple(factor * block for block in self.amplitudes))


def determinant_of(spins: Spins, gamma: Array) -> AmplitudeState:
    """That of the most occupied natural orbitals of γ (spins, n, n)."""
    return AmplitudeState(np.linalg.eigh(-gamma)[1], spins.zeros())


def spins_of(nelec: Array, size: int) -> Spins:
    """``nelec`` holds the electrons of each spin, or of one spin for a closed shell."""
    strong = tuple(round(count) for count in nelec)
    return ClosedShell(strong, size) if len(strong) == 1 else OpenShell(strong, size)
