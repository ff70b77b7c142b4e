"""What a functional of orbitals and occupations hands to its solver.

With real orbitals, the occupations n of one spin, J_pq = (pp|qq) and K_pq = (pq|pq),

    E = E_nuc + Σ 2 n_p h_pp + Σ (A_pq J_pq − B_pq K_pq)

Such a functional is nothing but A(n), B(n) and a constraint on n. The orbitals are the
columns of a square matrix. Those that can hold electrons come first, and the rest are empty.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from pyscf_diva.density import Array, Indices


@dataclass(frozen=True)
class Filling:
    """n and 1 − n, each with its full precision, and the free angles that they come from."""

    angles: Array
    occupations: Array
    holes: Array


class Constraint(Protocol):
    """The allowed occupations, as a smooth function of angles.

    An angle of 0 or π/2 lies on the boundary of the allowed set.
    """

    def filling(self, angles: Array) -> Filling: ...

    def pull_back(self, filling: Filling, slopes: Array) -> Array:
        """∂E/∂angles from ∂E/∂n."""

    def groups(self) -> list[Indices]:
        """Sets of angles that hardly feel one another."""

    def equivalent_orbitals(self) -> list[Indices]:
        """Sets of orbitals that can be mixed without changing the energy."""


@dataclass(frozen=True)
class Coefficients:
    """A and B, and ``slopes(J, K)``: the derivative of Σ (A J − B K) by n."""

    coulomb_weights: Array
    exchange_weights: Array
    slopes: Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Fields:
    """J_pq and K_pq, of the shape (active, active). ``field_on_orbitals`` has the shape
    (size, active), and holds Σ_r (A_pr J[r] − B_pr K[r]) |p> in column p.
    """

    coulomb_integrals: Array
    exchange_integrals: Array
    field_on_orbitals: Array


class Interaction(Protocol):
    """The two-electron integrals, seen from a set of orbitals.

    ``noise`` is the relative rounding error of an energy.
    """

    @property
    def noise(self) -> float: ...

    @property
    def affords_operators(self) -> bool:
        """False if ``operators`` would cost far more than all the evaluations of a search."""

    def fields(self, orbitals: Array, coulomb_weights: Array, exchange_weights: Array) -> Fields:
        """For the coefficients A and B of these orbitals."""

    def operators(self, orbitals: Array, count: int) -> tuple[Array, Array]:
        """J[p]_qr = (pp|qr) and K[p]_qr = (pq|pr) for the first ``count`` p, roughly."""

    def get_jk(self, dm_j: Array, dm_k: Array) -> tuple[Array, Array]:
        """J of one symmetric matrix, and K of each in a stack."""

    def within(self, orbitals: Array) -> Interaction:
        """The same in the basis of these orbitals, which need not be all."""


@dataclass(frozen=True)
class IntegralTiers:
    """The same integrals at several accuracies and costs.

    Attributes:
        rough: The leading vectors in single precision, for the searches.
        truncated: More vectors, and no rounding noise, for converging the winner.
        exact: All vectors. It may be the same object as ``truncated``.
        leading: The leading vectors in double precision, for finite differences.
    """

    rough: Interaction
    truncated: Interaction
    exact: Interaction
    leading: Interaction


@dataclass(frozen=True)
class OrbitalProblem:
    """``scale`` is a typical difference of orbital energies."""

    hcore: Array
    constant: float
    scale: float
    constraint: Constraint
    coefficients: Callable[[Filling], Coefficients]


@dataclass(frozen=True)
class State:
    """All that a minimisation starts from. The two orbitals of an entry in ``held`` are not mixed
    with each other.
    """

    orbitals: Array
    angles: Array
    held: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class Atoms:
    """Where in a molecule the orbitals lie.

    Attributes:
        functions: Orthonormal atomic orbitals as rows, of the shape (functions, size).
        members: 1 where a function belongs to an atom, of the shape (atoms, functions).
        cores: How many orbitals of each atom lie below its valence.
    """

    functions: Array
    members: Array
    cores: Indices

    def shares(self, orbitals: Array) -> Array:
        """Of each atom in each orbital, of the shape (atoms, orbitals)."""
        return self.members @ (self.functions @ orbitals) ** 2


@dataclass(frozen=True, kw_only=True)
class Pairing:
    """The roles of ``size`` orbitals. In order: one strong orbital for each pair, the singles,
    the full ones, the first weak orbital of each pair, the second, …, and the empty ones.

    Attributes:
        pairs: The number of correlated pairs.
        weak: The number of weak orbitals in each.
        singles: The number of orbitals with an unpaired electron.
        full: The number of doubly occupied orbitals that belong to no pair.
        core: So many of those are the lowest in energy, whatever they would gain as pairs.
        may_bend: Whether two bent bonds are as welcome as σ and π.
        atoms: If they are given, they tell the core and the double bonds.
        trusts_first_start: Whether one search is enough where no bond is stretched.
    """

    pairs: int
    weak: int
    size: int
    singles: int = 0
    full: int = 0
    core: int = 0
    may_bend: bool = True
    atoms: Atoms | None = field(default=None, compare=False, repr=False)
    trusts_first_start: bool = False

    @property
    def occupied(self) -> int:
        return self.pairs + self.singles + self.full

    @property
    def active(self) -> int:
        return self.occupied + self.pairs * self.weak

    @property
    def single_places(self) -> Indices:
        return np.arange(self.pairs, self.pairs + self.singles)

    @property
    def full_places(self) -> Indices:
        return np.arange(self.pairs + self.singles, self.occupied)

    @property
    def members(self) -> Indices:
        """One row for each pair: its strong orbital, then its weak ones."""
        weak = np.arange(self.occupied, self.active).reshape(self.weak, self.pairs)
        return np.vstack([np.arange(self.pairs), weak]).T
