"""From a correlated state to its Kohn–Sham systems, and their potential at any point."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyscf import gto

from pyscf_diva.density import Array
from pyscf_diva.real_space.anchor import Anchor
from pyscf_diva.real_space.hole import Correlated, Points
from pyscf_diva.real_space.iteration import Grid, Known, OneSystem, batches, self_consistent
from pyscf_diva.real_space.local import Local


@dataclass(frozen=True)
class Target:
    """The ``spins`` that have electrons, each of which counts ``weight`` times.

    The vectors of the fit are ``whitening`` times the functions of ``auxmol``.
    """

    mol: gto.Mole
    auxmol: gto.Mole
    whitening: Array
    spins: Sequence[Correlated]
    weight: int

    @property
    def total(self) -> Array:
        """γ of both spins, in the AO basis."""
        return self.weight * np.sum([spin.orbitals.matrix for spin in self.spins], axis=0)

    def on(self, coords: Array) -> Iterator[tuple[Points, Array, list[Known]]]:
        """For some points at a time: the Hartree potential, and what each spin fixes."""
        total = self.total
        electrons = self.weight * sum(np.mean(spin.counts) for spin in self.spins)
        for some in batches(len(coords), self.mol.nao**2 + 4 * self.auxmol.nao):
            points = Points.of(self.mol, self.auxmol, self.whitening, coords[some])
            hartree = points.hartree(total)
            yield points, hartree, [Known(*x.at(points), -hartree / electrons) for x in self.spins]


@dataclass(frozen=True)
class Potential:
    """That of the ``systems``, one for each spin of the ``state``."""

    state: Target
    systems: Sequence[OneSystem]

    @property
    def total(self) -> Array:
        """γ_s of both spins, in the AO basis."""
        return self.state.weight * np.sum([x.occupied.matrix for x in self.systems], axis=0)

    def at(self, coords: Array) -> tuple[Array, Array]:
        """v_Hxc of each spin, and the Hartree potential of ρ_s."""
        parts = [np.zeros((len(self.systems) + 1, 0))]
        total = self.total
        for points, hartree, known in self.state.on(coords):
            rows = [
                hartree
                + points.of_vectors @ system.filled.multipliers
                + own.potential(system.occupied.at(points.functions))
                for own, system in zip(known, self.systems, strict=True)
            ]
            parts.append(np.array([*rows, points.hartree(total)]))
        values = np.hstack(parts)
        return values[:-1], values[-1]


@dataclass(frozen=True)
class Found:
    potential: Potential
    t_s: float
    e_xc: float
    density_error: float


def _joined(parts: Sequence[Known]) -> Known:
    rows = np.hstack([[*vars(x.local).values(), x.hole, x.far] for x in parts])
    return Known(Local(*rows[:3]), *rows[3:])


def kohn_sham_systems(
    state: Target,
    basis: Array,
    vectors: Array,
    hamiltonian: Array,
    max_memory: float,
    report: Callable[[str], None],
) -> Found:
    """``vectors`` are L_pqP in the orthonormal ``basis``. ``hamiltonian`` is each h + J[ρ]."""
    mol = state.mol
    grid = Grid(mol, max_memory)
    parts: list[list[Known]] = []
    for _, _, known in state.on(grid.coords):
        parts.append(known)
        report(f"the hole at {sum(len(x[0].hole) for x in parts)} of {len(grid.weights)} points")
    to_basis = basis.T @ mol.intor_symmetric("int1e_ovlp")

    def show(cycle: int, error: float) -> None:
        report(f"cycle {cycle}  |dv|= {error:.3g}")

    systems = []
    e_hole = density_error = 0.0
    for spin, own, h in zip(state.spins, zip(*parts, strict=True), hamiltonian, strict=True):
        fixed = _joined(own)
        anchor = Anchor(vectors, to_basis @ spin.orbitals.matrix @ to_basis.T, spin.counts)
        highest = max(spin.counts) - 1, -spin.ionisation
        systems.append(self_consistent(fixed, grid, anchor, basis, h, highest, show))
        density = fixed.local.density
        e_hole += state.weight * grid.weights @ (density * fixed.hole) / 2
        difference = grid.local(systems[-1].occupied).density - density
        density_error += state.weight * grid.weights @ abs(difference)
    potential = Potential(state, systems)
    kinetic = partial(np.vdot, mol.intor_symmetric("int1e_kin"))
    t_s = float(kinetic(potential.total))
    return Found(potential, t_s, float(e_hole + kinetic(state.total) - t_s), float(density_error))
