"""The potential of one spin, made self-consistent on a grid."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from pyscf import dft, gto

from pyscf_diva import memory
from pyscf_diva.cumulant.tensors import dots
from pyscf_diva.density import Array
from pyscf_diva.real_space.anchor import EMPTY, Anchor, Filled
from pyscf_diva.real_space.local import Local, NaturalOrbitals

# That of PySCF's grid.
_LEVEL = 2
# The points are taken so many floats of one array at a time.
_BATCH = 2**22
# The AOs on the grid are kept if they take no more than this share of max_memory.
_SHARE_OF_MEMORY = 0.3
# Below about this density the basis says nothing, and the potential goes over into −1/r.
_OUT_OF_REACH = 1e-8
# τ_s is too sharp for any grid near a node of ρ_s. It is damped below this share of ρ.
_NODE = 0.25
# Changes of the potential are in Eh, as the root mean square over the density.
# It is mixed by halves down to this one, and then by DIIS.
_NEAR = 0.03
# It has converged at this one.
_TOLERANCE = 1e-5
# DIIS remembers so many cycles.
_REMEMBERED = 10
_MOST_CYCLES = 150


def batches(count: int, floats: int) -> Iterator[slice]:
    """Of so many points, each of which takes so many floats."""
    length = 1 + _BATCH // floats
    return (slice(start, start + length) for start in range(0, count, length))


class Grid:
    def __init__(self, mol: gto.Mole, max_memory: float) -> None:
        grid = dft.Grids(mol).set(level=_LEVEL, verbose=0).build(sort_grids=False)
        self.coords, self.weights = grid.coords, grid.weights
        self._mol = mol
        self._kept = None
        if 4 * len(self.weights) * mol.nao < _SHARE_OF_MEMORY * memory.floats_in(max_memory):
            self._kept = list(self.blocks())

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """Some points, and the AOs there with their gradients."""
        if self._kept is not None:
            yield from self._kept
            return
        for some in batches(len(self.weights), 32 * self._mol.nao):
            yield some, dft.numint.eval_ao(self._mol, self.coords[some], deriv=1)

    def matrix(self, potential: Array) -> Array:
        """In the AO basis."""
        weighted = self.weights * potential
        return np.sum([dots(x[0].T * weighted[some], x[0].T) for some, x in self.blocks()], axis=0)

    def local(self, orbitals: NaturalOrbitals) -> Local:
        parts = (vars(orbitals.at(functions)).values() for _, functions in self.blocks())
        return Local(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Known:
    """What the correlated state fixes at each point. ``far`` is the potential beyond the basis."""

    local: Local
    hole: Array
    far: Array

    def _within_reach(self, potential: Array) -> Array:
        share = self.local.density / (self.local.density + _OUT_OF_REACH)
        return share * potential + (1 - share) * self.far

    def start(self) -> Array:
        return self._within_reach(self.hole)

    def potential(self, own: Local) -> Array:
        """v_xc without the anchor's part, from what the Kohn–Sham orbitals give."""
        true = self.local
        damping = own.density**2 / np.hypot(own.density**2, (_NODE * true.density) ** 2)
        return self._within_reach(
            self.hole + (true.pauli - true.level) - (damping * own.pauli - own.level)
        )


@dataclass(frozen=True)
class OneSystem:
    """The Kohn–Sham system of one spin. Its ``levels`` are shifted to the ionisation energy."""

    filled: Filled
    coefficients: Array
    levels: Array
    converged: bool

    @property
    def occupied(self) -> NaturalOrbitals:
        n = self.filled.occupations
        kept = n > EMPTY
        return NaturalOrbitals(
            self.coefficients[:, kept], n[kept], np.diag((n * self.levels)[kept])
        )


def _extrapolated(history: list[tuple[Array, Array]], weights: Array) -> Array:
    """Pulay's, from potentials and their changes. It goes half of the way that is left."""
    potentials, changes = map(np.array, zip(*history, strict=True))
    differences = changes[:-1] - changes[-1]
    overlaps = differences * weights @ differences.T
    shares = np.linalg.lstsq(overlaps, -differences @ (weights * changes[-1]), 1e-12)[0]
    return np.append(shares, 1 - shares.sum()) @ (potentials + changes / 2)


def self_consistent(
    known: Known,
    grid: Grid,
    anchor: Anchor,
    basis: Array,
    hamiltonian: Array,
    highest: tuple[int, float],
    report: Callable[[int, float], None],
) -> OneSystem:
    """``hamiltonian`` is h + J[ρ] in the AOs, and ``basis`` (nao, n) the orthonormal one.

    ``highest`` is the index of the highest occupied level, and the energy that it must have.
    """
    weights = abs(grid.weights) * known.local.density
    weights /= weights.sum()
    potential = known.start()
    history: list[tuple[Array, Array]] = []
    found: list[tuple[float, OneSystem]] = []
    for cycle in range(1, _MOST_CYCLES + 1):
        filled, is_solved = anchor.solve(basis.T @ (hamiltonian + grid.matrix(potential)) @ basis)
        levels = filled.levels + highest[1] - filled.levels[highest[0]]
        system = OneSystem(filled, basis @ filled.orbitals, levels, converged=False)
        change = known.potential(grid.local(system.occupied)) - potential
        error = float(np.sqrt(weights @ change**2))
        report(cycle, error)
        if error < _TOLERANCE and is_solved:
            return OneSystem(filled, system.coefficients, levels, converged=True)
        found = [min([*found, (error, system)], key=lambda each: each[0])]
        history = [*history[1 - _REMEMBERED :], (potential, change)]
        if error > _NEAR:
            history = history[-1:]
        potential = _extrapolated(history, weights)
    return found[0][1]
